"""What a prior is trained on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Shape, on_canvas
from brfp_radio.bayes.priors.tuning import DEFAULT, Tuning
from brfp_radio.bayes.solvers.solver import DENSE, Fit, Solver


@dataclass(frozen=True)
class Refit:
    """A likelihood whose own unknowns were fitted to an image.

    That may have multiplied the data by `scale`. `is_moving` if another fit would change them.
    `is_quieter` if the noise has fallen markedly, so that much of it was sky.
    """

    likelihood: Likelihood
    scale: float = 1.0
    is_moving: bool = False
    is_quieter: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Data, and the image wanted from them.

    Attributes
    ----------
    field : (int, int)
        The image's shape; it lies in the middle of the likelihood's canvas.
    resolution : float
        The full width at half maximum of the PSF's main lobe, in pixels.
    hint : ndarray, optional
        A non-negative image on the canvas where emission is expected from other evidence. The
        adaptive prior follows it, or its own image where that is brighter.
    mask : ndarray of bool, optional
        Where on the canvas the adaptive prior may put emission; without it, in all the field.
    refit : callable, optional
        Given a fit, returns the likelihood with its own unknowns, such as the noise, fitted to
        that. Without it, they are taken as known.
    """

    likelihood: Likelihood
    field: Shape
    resolution: float
    solver: Solver = DENSE
    hint: Floats | None = None
    mask: Bools | None = None
    refit: Callable[[Fit], Refit] | None = None
    tuning: Tuning = DEFAULT

    def after(self, fit: Fit) -> tuple["Problem", Refit]:
        """The problem with what this fit teaches of the data."""
        refit = Refit(self.likelihood) if self.refit is None else self.refit(fit)
        return replace(self, likelihood=refit.likelihood), refit


def joined_hints(hints: Iterable[Floats | None], canvas: Shape) -> Floats | None:
    """Return the brightest of any hints at each pixel of the canvas. They may be of the field."""
    given = [on_canvas(each, canvas) for each in hints if each is not None]
    return np.max(given, axis=0) if given else None
