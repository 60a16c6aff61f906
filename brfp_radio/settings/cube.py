"""The settings of a cube, in the names and the syntax of tclean."""

import re
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from brfp_radio import quantities
from brfp_radio.errors import InputError
from brfp_radio.settings.option import COMMON, flag_of, option

MAX_CHANNELS = 65_536
MAX_FIT_ORDER = 3
FRAMES = ("LSRK", "BARY", "TOPO", "GEO", "LSRD", "GALACTO", "LGROUP", "CMB")


class Spectral(NamedTuple):
    """A place or a step along the spectral axis."""

    value: float
    unit: Literal["channel", "Hz", "m/s"]


@dataclass(frozen=True, kw_only=True)
class CubeSettings:
    """The channels of a cube."""

    subject = "Cubes"

    specmode: str = option(
        "mfs",
        "mfs makes one continuum image; cube makes channels in --outframe; cubedata makes them in "
        "the data's own frame, with no Doppler correction; cubesource in a moving body's.",
        choices=("mfs", "cube", "cubedata", "cubesource"),
        subject=COMMON,
    )
    start: str = option(
        "", "First channel: a data channel '10', '230.5GHz' or '-5km/s'.", metavar="TEXT"
    )
    width: str = option(
        "", "Step between channels: data channels '2', '122kHz' or '0.3km/s'.", metavar="TEXT"
    )
    nchan: int = option(-1, "Number of channels; -1 covers the selection.", kind=int, metavar="N")
    restfreq: str = option(
        "",
        "Frequency of zero velocity: '230.538GHz'. By default the file's, or else mid-band. A "
        "continuum image only has it in its header.",
        metavar="FREQUENCY",
    )
    veltype: str = option(
        "radio",
        "Convention of every velocity, given or reported: radio is c (1 - f/f0), optical is cz.",
        choices=("radio", "optical"),
    )
    outframe: str = option(
        "LSRK",
        "Standard of rest of the channels.",
        choices=FRAMES,
    )
    interpolation: str = option(
        "linear",
        "linear shares a data channel between those it overlaps; nearest keeps it whole, which "
        "keeps their noise independent but may misplace it by half a channel.",
        choices=("linear", "nearest"),
    )
    continuum_spw: str = option(
        "",
        "Line-free channels, written as for --spw: '0:0~20;100~127', or 'auto' to find them. The "
        "continuum is fitted to them and subtracted; the input is not changed.",
        metavar="TEXT",
    )
    fitorder: int = option(1, "Order of the continuum's polynomial.", kind=int, metavar="N")
    spectral_prior: str = option(
        "joint",
        "joint lets neighbouring channels share their sky, which finds faint lines; independent "
        "images each channel as a plane is.",
        choices=("joint", "independent"),
    )
    resume: bool = option(False, "Go on with a cube that was interrupted.", kind=bool)
    workdir: str = option(
        "",
        "Folder for a cube's unfinished work. By default PREFIX.work; it goes when all is written.",
        metavar="FOLDER",
    )

    def __post_init__(self) -> None:
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        # A continuum image only records its rest frequency.
        if (for_cubes := [name for name in given if name != "restfreq"]) and not self.is_cube:
            raise InputError(f"{flag_of(for_cubes[0])} is for cubes; add --specmode cube")
        if "outframe" in given and self.specmode != "cube":
            raise InputError(
                f"--specmode {self.specmode} {self.own_frame}; use cube for --outframe"
            )
        if not (self.nchan == -1 or 0 < self.nchan <= MAX_CHANNELS):
            raise InputError(f"--nchan {self.nchan} must be 1 to {MAX_CHANNELS}, or -1 for all")
        if not 0 <= self.fitorder <= MAX_FIT_ORDER:
            raise InputError(f"--fitorder {self.fitorder} must be 0 to {MAX_FIT_ORDER}")
        if self.first and self.first.unit != "m/s" and self.first.value < 0:
            raise InputError(f"--start {self.start} is negative; a velocity needs its unit, km/s")
        if self.first == Spectral(0.0, "Hz"):
            raise InputError("--start must not be a frequency of zero")
        if self.step and not self.step.value:
            raise InputError("--width must not be zero")
        if self.rest_hz is not None and self.rest_hz <= 0:
            raise InputError("--restfreq must be positive")

    @property
    def is_cube(self) -> bool:
        return self.specmode != "mfs"

    @property
    def finds_line_free(self) -> bool:
        return self.continuum_spw.lower() == "auto"

    @property
    def own_frame(self) -> str:
        """Why `outframe` does not apply, if the mode has a frame of its own."""
        reasons = {"cubedata": "keeps the data's frame", "cubesource": "takes the body's frame"}
        return reasons.get(self.specmode, "")

    @property
    def first(self) -> Spectral | None:
        return self._spectral(self.start, "--start")

    @property
    def step(self) -> Spectral | None:
        return self._spectral(self.width, "--width")

    @property
    def rest_hz(self) -> float | None:
        """Of a list, the first, as in tclean."""
        first = self.restfreq.strip("[] ").split(",")[0].strip(" '")
        return quantities.parse_frequency(first, "--restfreq") if self.restfreq else None

    def _spectral(self, given: str, flag: str) -> Spectral | None:
        """Read a channel or a quantity. A frame or a convention in it must be the cube's."""
        if not given:
            return None
        if re.fullmatch(r"[+-]?[0-9]{1,9}", given):
            return Spectral(int(given), "channel")
        text, frames, veltypes = quantities.split_spectral(given)
        if frames - {self.outframe if self.specmode == "cube" else ""}:
            raise InputError(
                f"{flag} {given} is not in the cube's frame; give it in that, or make the cube in "
                f"its own with --specmode cube --outframe {min(frames)}"
            )
        if veltypes - {self.veltype}:
            raise InputError(f"{flag} {given} is not a {self.veltype} velocity; see --veltype")
        units = quantities.VELOCITY_UNITS | quantities.FREQUENCY_UNITS
        value = quantities.parse_quantity(text, units, flag)
        return Spectral(value, "m/s" if quantities.unit_of(text).lower().endswith("/s") else "Hz")
