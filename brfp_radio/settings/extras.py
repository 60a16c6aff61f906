"""Settings for what a run writes beside its images."""

from dataclasses import dataclass

from brfp_radio.errors import InputError
from brfp_radio.settings.option import PRODUCTS, option

MAX_SAMPLES = 100_000


@dataclass(frozen=True, kw_only=True)
class ExtraSettings:
    """The saved posterior, draws from it, and the report."""

    subject = PRODUCTS

    save_posterior: bool | None = option(
        None,
        "Write PREFIX.posterior.npz, which flux, profile and compare read. "
        "By default a cube writes only the far smaller PREFIX.cube.npz, for flux, profile and pv.",
        kind=bool,
    )
    samples: int = option(
        0, "Write this many draws from the posterior to PREFIX.samples.fits.", kind=int, metavar="N"
    )
    seed: int = option(0, "Seed of the draws.", kind=int, metavar="S")
    report: bool = option(False, "Write PREFIX.html, a self-contained report.", kind=bool)

    def __post_init__(self) -> None:
        if not 0 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"--samples {self.samples} must lie between 0 and {MAX_SAMPLES}")
        if self.seed < 0:
            raise InputError(f"--seed {self.seed} must not be negative")
