"""A spectrum of total flux, from a text table onto a cube's channels."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.io.images.single_dish import COARSEST_CHANNEL, LEAST_COVERED
from brfp_radio.io.spectral_frames import STEADY_FRAMES, frame_factor
from brfp_radio.io.tables.headings import plain_name, unit_in
from brfp_radio.io.tables.text import TextTable, read_table
from brfp_radio.measure.doppler import frequency_of
from brfp_radio.measure.grid import Direction
from brfp_radio.measure.rebinning import overlaps
from brfp_radio.quantities import (
    FLUX_UNITS,
    FREQUENCY_UNITS,
    VELOCITY_UNITS,
    parse_quantity,
    split_spectral,
)

logger = logging.getLogger(__name__)

MAX_ROWS = 1_000_000
_EXAMPLE = "head the columns as in 'velocity [km/s], flux [Jy], error [Jy]'"
_FREQUENCY = "(sky|obs|observed)?(frequency|freq|nu|ν)"
_VELOCITY = "(radial)?(velocity|velo?|v|cz)"
_FLUX = "(total)?(flux(density)?|snu|fnu|s)"
_ERROR = f"({_FLUX})?(std|error|err|sigma|σ|rms|noise|uncertainty|unc)({_FLUX})?|[ed]{_FLUX}"
_KM_S = re.compile(r"[_/ ]km_?/?s$", re.I)
_PER_SECOND = re.compile(r"[ ._]?s(\^?-1|⁻¹)$|(?<=km)_?s$")
# In prose, words such as "radio", "source" and "rest" name a frame or a convention only in context.
_SPECTRAL_REMARK = re.compile(
    r"\b(v_?)?(lsr|bary|helio|topo|galacto)\w*|\bv_?(hel|gsr|cmb|opt)\w*|\bgeocentr\w*|"
    r"\b(radio|optical|relativistic)(?=\W+(velocit|convention|definition))|"
    r"\b(frame|specsys|veltype|convention|definition)\W*[:=]\W*\w+",
    re.I,
)
_OTHER_BRIGHTNESS = re.compile(r"\b(m?K|[muµμ]Jy|T_?(mb|MB|A|a)|[Kk]elvin|beam)\b")


@dataclass(frozen=True, kw_only=True)
class _Heading:
    """What the heading of a spectral column says. `remarks` are brackets that were not read."""

    name: str
    unit: str
    frames: set[str]
    veltypes: set[str]
    remarks: list[str]


def read_fluxes(
    path: Path, axis: SpectralAxis, centre: Direction | None
) -> tuple[Floats, Floats | None]:
    """The mean flux in each channel, in Jy or NaN, and its error if the table gives one."""
    table = read_table(path, min_columns=2, max_rows=MAX_ROWS)
    try:
        place, flux, error = _columns(table, axis.frame)
        rows = table.values[np.isfinite(table.values[:, place])]
        heading = _heading(table.names[place] if table.names else "")
        frame, veltype = _frame_and_veltype(heading, table)
        try:
            shift = frame_factor(frame, axis.frame, centre)
        except InputError as problem:
            raise InputError(f"cannot be converted: {problem}") from None
        hertz = _frequencies(rows[:, place], heading, veltype or axis.veltype, shift, axis)
        to_jy = _jy_per_unit(table, flux, path)
        errors = None
        if error is not None:
            factor = _jy_per_unit(table, error, path) if table.unit(error) else to_jy
            errors = rows[:, error] * factor
            if (errors <= 0).any():
                raise InputError("has an error that is not positive")
        return _resampled(hertz, rows[:, flux] * to_jy, errors, axis)
    except InputError as problem:
        raise InputError(f"{path} {problem}") from None


def _columns(table: TextTable, frame: str) -> tuple[int, int, int | None]:
    """Those of the frequency or velocity, the flux, and any error."""
    names, width = [plain_name(_KM_S.sub("", each)) for each in table.names], table.values.shape[1]

    def named(pattern: str, among: list[str] = names) -> list[int]:
        return [column for column, name in enumerate(among) if re.fullmatch(pattern, name)]

    headings = [_heading(each) for each in table.names]
    spectral = [each.name for each in headings]
    places = named(_FREQUENCY, spectral) + named(_VELOCITY, spectral)
    # A single dish may list its topocentric frequency beside a velocity that can be converted.
    places.sort(key=lambda column: not headings[column].frames <= {frame, *STEADY_FRAMES})
    fluxes, errors = named(_FLUX), named(_ERROR)
    if places and len(fluxes) == 1 and len(errors) <= 1:
        return places[0], fluxes[0], next(iter(errors), None)
    if places or fluxes or errors or named("chan(nel)?") or width > 3:
        raise InputError(f"needs a column of frequency or velocity, and one of flux; {_EXAMPLE}")
    return 0, 1, 2 if width == 3 else None


def _heading(written: str) -> _Heading:
    """Read a heading such as "v_bary", "V (LSRK, km/s)" or "velocity (heliocentric) [km/s]"."""
    text, frames, veltypes = split_spectral(written)
    text = re.sub(r"(?<=[\[(])[\s,;]+|[\s,;]+(?=[\])])", "", text)
    text = re.sub(r"\(\)|\[\]", "", text).strip("_ ")
    name = plain_name(_KM_S.sub("", text))
    unit = "km/s" if _KM_S.search(text) else unit_in(text)
    return _Heading(
        name=name,
        unit=_PER_SECOND.sub("/s", unit).replace(" ", ""),
        frames=frames,
        veltypes=veltypes | ({"optical"} if name == "cz" else set()),
        remarks=[each for each in re.findall(r"[\[(]([^\])]*)", text) if each.strip() != unit],
    )


def _frame_and_veltype(heading: _Heading, table: TextTable) -> tuple[str, str]:
    """Return those that the heading names, or else the lines above the table, or else ""."""
    if heading.remarks:
        raise InputError(
            f"says {heading.remarks[0]!r} of its spectral column, which is no frame or convention "
            "that is known; name one such as LSRK, BARY, radio or optical"
        )
    lines = (line for line in table.preamble if not _is_heading_line(line, table))
    remarks = (found[0] for line in lines for found in _SPECTRAL_REMARK.finditer(line))
    _, frames, veltypes = split_spectral(" ".join(remarks))
    stated = heading.frames or frames, heading.veltypes or veltypes
    for names in stated:
        if len(names) > 1:
            raise InputError(
                f"speaks of {' and '.join(sorted(names))}; name the one that holds in the "
                "column's heading, as in 'velocity (LSRK, radio) [km/s]'"
            )
    return "".join(stated[0]), "".join(stated[1])


def _is_heading_line(line: str, table: TextTable) -> bool:
    """Return whether a line holds the headings, each of which speaks only of its own column."""
    return bool(table.names) and all(name.partition(" [")[0] in line for name in table.names)


def _frequencies(
    values: Floats, heading: _Heading, veltype: str, shift: float, axis: SpectralAxis
) -> Floats:
    """In Hz. With no unit in the heading, it is the only one in which the table meets the cube."""
    name, stated, units = heading.name, heading.unit, FREQUENCY_UNITS | VELOCITY_UNITS

    def read_as(unit: str) -> Floats:
        scaled = values * parse_quantity(f"1{unit}", units, "has a column that")
        with np.errstate(divide="ignore", invalid="ignore"):
            is_speed = unit.lower().endswith("/s")
            return frequency_of(scaled, axis.rest_hz or np.nan, veltype) if is_speed else scaled

    if len(np.unique(values)) < max(len(values), 2):
        raise InputError("needs two rows or more, each at its own frequency or velocity")
    tried = [] if re.fullmatch(_VELOCITY, name) else [*FREQUENCY_UNITS]
    tried += [] if re.fullmatch(_FREQUENCY, name) else ["km/s"]
    low, high = axis.edges_hz.min(), axis.edges_hz.max()
    readings = {unit: shift * read_as(unit) for unit in ([stated] if stated else tried)}
    meeting = [unit for unit, hz in readings.items() if hz.min() < high and hz.max() > low]
    # No spectrum spans an octave, as velocities would if they were read as frequencies.
    meeting = [
        unit for unit in meeting if stated or 2 * readings[unit].min() > readings[unit].max()
    ]
    if len(meeting) > 1:
        raise InputError(f"may be in {' or '.join(meeting)}; {_EXAMPLE}")
    if not meeting:
        slowest, fastest = axis.velocity_of(np.array([high, low]))
        raise InputError(
            f"spans {values.min():.9g} to {values.max():.9g} {stated or '(with no unit)'}, but the "
            f"cube {low / 1e9:.6f} to {high / 1e9:.6f} GHz ({slowest:.2f} to {fastest:.2f} km/s)"
        )
    if not stated:
        logger.warning("The table of total fluxes gives no spectral unit: taking %s", meeting[0])
    return readings[meeting[0]]


def _jy_per_unit(table: TextTable, column: int, path: Path) -> float:
    if unit := table.unit(column):
        return parse_quantity(f"1{unit}", FLUX_UNITS, "has a flux that")
    if other := _OTHER_BRIGHTNESS.search(" ".join(table.preamble).replace("_K", " K")):
        raise InputError(f"speaks of {other[0]}, and its flux has no unit; {_EXAMPLE}")
    logger.warning("%s gives no unit of flux: taking Jy", path.name)
    return 1.0


def _resampled(
    hertz: Floats, fluxes: Floats, errors: Floats | None, axis: SpectralAxis
) -> tuple[Floats, Floats | None]:
    order = np.argsort(centres := axis.channel_at(hertz))
    centres, fluxes = centres[order], fluxes[order]
    variances = np.ones(len(order)) if errors is None else errors[order] ** 2
    # A row is as wide as the step to its nearer neighbour, so that gaps stay gaps.
    steps = np.diff(centres, prepend=-np.inf, append=np.inf)
    widths = np.minimum(steps[:-1], steps[1:])
    used = np.isfinite(fluxes + variances) & (centres + widths / 2 > -0.5)
    used &= centres - widths / 2 < axis.n_channels - 0.5
    if not used.any():
        raise InputError("has no flux in any channel of the cube")
    if (widest := widths[used].max()) > COARSEST_CHANNEL:
        raise InputError(
            f"has channels {widest:.3g} times as wide as the cube's, and so cannot give the flux "
            f"of each; use --width {widest * abs(axis.step_hz) / 1e6:.6g}MHz"
        )
    widths = widths[used]
    shares = overlaps(centres[used], widths, axis.n_channels, nearest=False) * np.minimum(widths, 1)
    cover = shares.sum(axis=1)
    cover = np.where(cover > LEAST_COVERED, cover, np.nan)
    if np.isnan(cover).all():
        raise InputError("covers no channel of the cube by half")
    # A row that two channels share counts in each for its part alone.
    errors = None if errors is None else np.sqrt(shares @ (variances[used] * widths)) / cover
    return shares @ fluxes[used] / cover, errors
