"""Which of the data to read, in the names and the syntax of CASA's tclean."""

from dataclasses import dataclass, fields, replace
from typing import Any

from brfp_radio.errors import InputError
from brfp_radio.settings.keywords import converted
from brfp_radio.settings.option import COMMON, option

_TABLES = "uv tables"
_PER_FILE: dict[str, Any] = {"metavar": "TEXT", "repeatable": True}
POLARISED_CHOICES = ("IQUV", "IQU", "IQ", "IV", "QU", "UV", "Q", "U", "V")


def polarised_of(stokes: str) -> str:
    """Those of Q, U and V that a choice of --stokes names."""
    return stokes.removeprefix("I") if stokes in POLARISED_CHOICES else ""


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The data to read. An empty string selects everything that is science data.

    `field`, `spw`, `uvrange`, `antenna`, `scan`, `observation`, `intent` and `timerange` take one
    string for all files, or one string for each file.
    """

    subject = "Data selection"

    field: str | tuple[str, ...] = option(
        (), "Fields, by ID, name or pattern: '3', '0~2', 'HD*'.", subject=COMMON, **_PER_FILE
    )
    spw: str | tuple[str, ...] = option(
        (),
        "Windows and channels: '0,2', '1:5~60;70~90', '230~231GHz'.",
        subject=COMMON,
        **_PER_FILE,
    )
    uvrange: str | tuple[str, ...] = option(
        (), "Baseline lengths: '15~500m', '>40klambda'.", **_PER_FILE
    )
    antenna: str | tuple[str, ...] = option(
        (), "Antennas and baselines: 'DA41&DV02', '!DV14', 'CM*'.", **_PER_FILE
    )
    scan: str | tuple[str, ...] = option((), "Scan numbers: '4~9,12'.", **_PER_FILE)
    observation: str | tuple[str, ...] = option((), "Observation IDs: '0,2~3'.", **_PER_FILE)
    intent: str | tuple[str, ...] = option(
        (), "Scan intents, as patterns: '*OBSERVE_TARGET*'.", **_PER_FILE
    )
    timerange: str | tuple[str, ...] = option(
        (), "Times in UTC: '2019/06/05/03:10:00~03:50:00'.", **_PER_FILE
    )
    cont_dat: str = option(
        "",
        "The ALMA pipeline's cont.dat. A continuum image takes only its line-free channels, and a "
        "cube's continuum is fitted to them.",
        metavar="FILE",
    )
    datacolumn: str = option(
        "auto",
        "Column of a Measurement Set to read; auto is corrected if there is one, else data.",
        choices=("auto", "corrected", "data", "model"),
    )
    stokes: str = option(
        "I",
        "The Stokes parameters, or one hand. They drop a sample if any correlation is flagged; "
        "pseudoI keeps what it can.",
        choices=("I", "pseudoI", *POLARISED_CHOICES, "XX", "YY", "RR", "LL"),
    )
    phasecenter: str = option(
        "",
        "Centre of the image: a field ID, or 'ICRS 15h56m41.9 -42d19m23.3'. "
        "By default the field's centre, or the middle of a mosaic.",
        metavar="TEXT",
    )
    reader: str = option(
        "auto",
        "Library that reads Measurement Sets; auto is arcae, or casatools if arcae cannot be used.",
        choices=("auto", "arcae", "casatools"),
    )
    uv_unit: str = option(
        "",
        "Unit of u and v in a uv table: m, km, lambda, klambda or Mlambda.",
        metavar="UNIT",
        subject=_TABLES,
    )
    frequency: str = option(
        "",
        "Frequency or wavelength of a uv table: '230GHz', '1.3mm'.",
        metavar="TEXT",
        subject=_TABLES,
    )
    pbmodel: str = option(
        "standard",
        "ALMA's primary beam as tclean's standard gridder has it, or as its mosaic gridder, whose "
        "beam is lower by 1% for 12 m dishes and by 3% for 7 m ones.",
        choices=("standard", "mosaic"),
        subject="Sky and noise",
    )
    conjugate: bool = option(
        False, "Conjugate the visibilities, which turns the sky by 180 degrees.", kind=bool
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            about, value = setting.metadata["description"], getattr(self, setting.name)
            if about.repeatable:
                value = _as_texts(value)
            elif about.kind is str:
                value = converted(setting, "" if value is None else value)
            object.__setattr__(self, setting.name, value)

    @property
    def polarised(self) -> str:
        return polarised_of(self.stokes)

    def for_file(self, index: int, n_files: int) -> "Selection":
        """The selection that applies to one of the files."""
        own = {}
        for setting in fields(self):
            texts = getattr(self, setting.name)
            if not isinstance(texts, tuple):
                continue
            if len(texts) != n_files:
                raise InputError(
                    f"--{setting.name} was given {len(texts)} times for {n_files} file(s). "
                    "Give it once, or once for each file; commas join alternatives."
                )
            own[setting.name] = texts[index]
        return replace(self, **own)

    def text(self, name: str) -> str:
        """One of the selection strings, once `for_file` has picked it."""
        value = getattr(self, name)
        if not isinstance(value, str):
            raise ValueError(f"{name} holds a string for each file, got {value!r}")
        return value


def _as_texts(value: object) -> str | tuple[str, ...]:
    """A plain string where all files share it. Numbers are welcome: field=3."""
    if not isinstance(value, tuple | list):
        return "" if value is None else str(value).strip()
    texts = tuple(str(each).strip() for each in value)
    return texts if len(texts) > 1 else "".join(texts)
