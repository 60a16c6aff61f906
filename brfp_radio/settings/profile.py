"""The settings of `brfp profile`."""

from dataclasses import dataclass
from math import isfinite

from brfp_radio.errors import InputError
from brfp_radio.quantities import parse_angle
from brfp_radio.settings.option import option


@dataclass(frozen=True, kw_only=True)
class ProfileSettings:
    """A thin disc's geometry, and the rings."""

    centre: str = option(
        "",
        "The disc's centre: arcsec east and north of the image's, '0.1,-0.05', or a position, "
        "'ICRS 15h56m41.9 -42d19m23.3'. By default the image's centre.",
        metavar="POSITION",
    )
    inclination: float = option(0.0, "In degrees; 0 is face-on.", kind=float, metavar="DEG")
    pa: float = option(
        0.0,
        "Position angle of the major axis, in degrees east of north.",
        kind=float,
        metavar="DEG",
    )
    width: str = option(
        "", "Width of a ring: '0.05arcsec'. By default a third of the beam.", metavar="ANGLE"
    )
    rmax: str = option(
        "", "Outermost radius. By default a little beyond the emission.", metavar="ANGLE"
    )
    pbcor: bool = option(True, "Correct for the primary beam.", kind=bool)

    def __post_init__(self) -> None:
        for name in ("inclination", "pa"):
            angle = getattr(self, name)
            if hasattr(angle, "unit") or isinstance(angle, str) or not isfinite(angle):
                raise InputError(f"--{name} must be a plain number of degrees, not {angle!r}")
        if not 0 <= self.inclination <= 180 or abs(self.inclination - 90) < 1:
            raise InputError(
                f"--inclination {self.inclination:g} must lie between 0 and 180 degrees, and not "
                "within 1 of edge-on"
            )
        if any(size is not None and size <= 0 for size in (self.width_rad, self.rmax_rad)):
            raise InputError("--width and --rmax must be positive")

    @property
    def width_rad(self) -> float | None:
        return parse_angle(self.width, "--width") if str(self.width) else None

    @property
    def rmax_rad(self) -> float | None:
        return parse_angle(self.rmax, "--rmax") if str(self.rmax) else None
