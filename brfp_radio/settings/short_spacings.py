"""The settings that supply the scales an interferometer does not see."""

import re
from dataclasses import dataclass
from pathlib import Path

from brfp_radio import quantities
from brfp_radio.errors import InputError
from brfp_radio.paths import expanded
from brfp_radio.settings.option import option

# Without --total-flux-error, the flux is trusted as far as a typical flux calibration.
USUAL_FLUX_ERROR = 0.1
# A tighter error than this share would only strain the arithmetic.
LEAST_FLUX_ERROR = 1e-4
NOISE_UNITS = {
    **{f"{unit}/beam": factor for unit, factor in quantities.FLUX_UNITS.items()},
    **quantities.FLUX_UNITS,
    "K": 1.0,
    "mK": 1e-3,
}
# Numbers, with or without units. A file's name is told from them by its suffix or its folder.
_VALUES = re.compile(
    r"(?>[\s,\[\]()']*+[+−-]?\.?\d[\d.]*+(?:[eE][+-]?\d+)?[\s\]]*+[^\W\d]*+)+[\])']*"
)


@dataclass(frozen=True, kw_only=True)
class ShortSpacingSettings:
    """A single-dish image and a total flux, which join the visibilities in the likelihood."""

    subject = "Short spacings"

    single_dish: str = option(
        "", "A single-dish FITS image or cube, in Jy/beam or K, to fit as well.", metavar="FITS"
    )
    single_dish_noise: str = option(
        "",
        "The rms of one of its pixels: '0.2Jy/beam' or '30mK'. By default it is measured.",
        metavar="RMS",
    )
    single_dish_correlation: str = option(
        "auto",
        "Its noise is independent between pixels, or smoothed by its beam. By default measured.",
        choices=("auto", "none", "beam"),
    )
    single_dish_scale: float = option(
        1.0, "Factor on the single-dish image, like feather's sdfactor.", kind=float, metavar="X"
    )
    total_flux: str = option(
        "",
        "The known flux of the whole field, to fit as well: '5.5Jy'. For a cube, a table of its "
        "spectrum, or one for each channel: '0.1,0.8,0.3Jy'.",
        metavar="FLUX",
    )
    total_flux_error: str = option(
        "",
        "Its standard error: '0.5Jy'. By default the table's, or 10% of the largest flux.",
        metavar="FLUX",
    )

    def __post_init__(self) -> None:
        tuning = (self.single_dish_noise, self.single_dish_correlation, self.single_dish_scale)
        if not self.single_dish and tuning != ("", "auto", 1.0):
            raise InputError("the --single-dish-* options need an image: give --single-dish")
        if not 1e-6 < self.single_dish_scale < 1e6:
            raise InputError("--single-dish-scale must be positive, from 1e-6 to 1e6")
        if self.noise is not None and not self.noise[0] > 0:
            raise InputError("--single-dish-noise must be positive")
        if self.total_flux_error and not self.total_flux:
            raise InputError("--total-flux-error needs --total-flux")
        fluxes, errors = self.fluxes_jy, self.flux_errors_jy
        if len(fluxes) == 1 and not fluxes[0] > 0:
            raise InputError(f"--total-flux {self.total_flux} must be positive")
        least = LEAST_FLUX_ERROR * max(map(abs, fluxes), default=0.0)
        if not all(each > 0 and each >= least for each in errors):
            raise InputError(f"--total-flux-error must be {LEAST_FLUX_ERROR:g} of the flux or more")

    @property
    def noise(self) -> tuple[float, bool] | None:
        """The given rms, and whether it is in kelvin rather than Jy/beam."""
        text = self.single_dish_noise
        if not text:
            return None
        value = quantities.parse_quantity(text, NOISE_UNITS, "--single-dish-noise")
        return value, quantities.unit_of(text).upper().endswith("K")

    @property
    def flux_table(self) -> Path | None:
        """The file of a spectrum, unless the total flux is given in numbers."""
        is_table = self.total_flux and not _VALUES.fullmatch(self.total_flux)
        return expanded(self.total_flux) if is_table else None

    @property
    def fluxes_jy(self) -> list[float]:
        """The total flux, or each channel's, if given in numbers."""
        return [] if self.flux_table else _fluxes(self.total_flux, "--total-flux")

    @property
    def flux_errors_jy(self) -> list[float]:
        """None, one for all the channels, or one for each."""
        return _fluxes(self.total_flux_error, "--total-flux-error")


def _fluxes(text: str, flag: str) -> list[float]:
    """Of a list, or an array's Quantity, whose last unit serves the items that have none."""
    if not text:
        return []
    if array := re.fullmatch(r"\[([^,]*)\] *(\w+)", text):
        text = ",".join(array[1].split()) + array[2]
    items = [item.strip(" '") for item in text.strip("[]() ").split(",")]
    unit = quantities.unit_of(items[-1])
    return [quantities.parse_flux(x if quantities.unit_of(x) else x + unit, flag) for x in items]
