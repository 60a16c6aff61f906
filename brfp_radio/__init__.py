"""Radio-interferometric images with error bars, by Bayesian Reconstruction of Fourier Pairs.

The names in ``__all__`` are the public interface. They load on first use, so that importing
the package, or asking the command for help, stays instant.
"""

import logging
from importlib import import_module
from typing import Any

from brfp_radio.errors import InputError

__version__ = "0.3.0"

_HOME_OF = {
    "Comparison": "brfp_radio.results.analysis.comparison",
    "CubeResult": "brfp_radio.results.result",
    "ImageResult": "brfp_radio.results.result",
    "PositionVelocity": "brfp_radio.results.analysis.position_velocity",
    "Simulation": "brfp_radio.workflows.simulation.observe",
    "image": "brfp_radio.workflows.image",
    "load": "brfp_radio.results.result",
    "simulate": "brfp_radio.workflows.simulation.observe",
    "tclean": "brfp_radio.workflows.pipeline.dropin",
}

__all__ = ["InputError", "__version__", *_HOME_OF]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
