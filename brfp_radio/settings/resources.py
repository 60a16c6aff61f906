"""Settings for the solver and the memory of a run."""

from dataclasses import dataclass

from brfp_radio.errors import InputError
from brfp_radio.quantities import parse_quantity
from brfp_radio.settings.option import RESOURCES, option

MEMORY_UNITS = {
    **{"GB": 1e9, "MB": 1e6, "TB": 1e12},
    **{"GiB": 2.0**30, "MiB": 2.0**20, "TiB": 2.0**40},
    **{"G": 2.0**30, "M": 2.0**20, "T": 2.0**40},
}


@dataclass(frozen=True, kw_only=True)
class ResourceSettings:
    """How a large image is solved, and in how much memory."""

    subject = RESOURCES

    solver: str = option(
        "auto",
        "The dense solver is exact; the sparse one takes any size. auto picks the quicker.",
        choices=("auto", "dense", "sparse"),
    )
    max_memory: str = option(
        "",
        "Stay within this much memory, or refuse at once: '8GB'. By default most of what is free.",
        metavar="SIZE",
    )

    def __post_init__(self) -> None:
        if self.max_bytes is not None and self.max_bytes <= 0:
            raise InputError(f"--max-memory {self.max_memory} must be positive")

    @property
    def max_bytes(self) -> float | None:
        if not self.max_memory:
            return None
        return parse_quantity(self.max_memory.upper(), MEMORY_UNITS, "--max-memory")
