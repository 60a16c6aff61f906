"""The settings of `brfp spectrum`."""

from dataclasses import dataclass, fields
from math import isfinite

from brfp_radio.errors import InputError
from brfp_radio.settings.option import flag_of, option


@dataclass(frozen=True, kw_only=True)
class SpectrumSettings:
    """How a series is read and modelled, and where its posterior is wanted."""

    rate: float | None = option(
        None, "Samples per unit of time, for a table of values alone.", kind=float
    )
    columns: str | None = option(
        None, "The columns to read, by heading or by number from 1.", metavar="TIME,VALUE[,ERROR]"
    )
    noise: float | None = option(
        None,
        "Standard deviation of the values. By default the error column, or else trained.",
        kind=float,
    )
    kernel: str = option(
        "auto",
        "The prior's covariance; auto lets the data choose.",
        choices=("auto", "squared-exponential", "matern", "periodic", "quasi-periodic"),
    )
    start: float | None = option(
        None, "First time to read and to reconstruct. By default the first sample's.", kind=float
    )
    stop: float | None = option(None, "Last time, likewise.", kind=float)
    points: int | None = option(
        None, "Number of even times from --start to --stop. By default, from the data.", kind=int
    )
    max_frequency: float | None = option(
        None, "Highest frequency. By default the Nyquist frequency of those times.", kind=float
    )
    oversample: int = option(4, "Frequencies for each one of the DFT.", kind=int)
    keep_mean: bool = option(
        False, "Leave the series' average in the spectrum, as --spectrum does too.", kind=bool
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value, flag = getattr(self, each.name), flag_of(each.name)
            if isinstance(value, float) and not isfinite(value):
                raise InputError(f"{flag} must be finite, got {value}")
            must_be_positive = each.name in ("rate", "max_frequency", "oversample")
            if must_be_positive and value is not None and value <= 0:
                raise InputError(f"{flag} must be positive, got {value:g}")
        if self.noise is not None and self.noise < 0:
            raise InputError(f"--noise cannot be negative, got {self.noise:g}")
        if self.points is not None and self.points < 2:
            raise InputError(f"--points must be 2 or more, got {self.points}")
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise InputError(f"--start {self.start:g} must come before --stop {self.stop:g}")
