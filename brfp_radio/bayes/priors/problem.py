"""What a prior is trained on."""

from collections.abc import Callable
from dataclasses import dataclass

from brfp_radio.arrays import Floats
from brfp_radio.bayes.data.likelihood import Likelihood
from brfp_radio.bayes.lattice import Shape
from brfp_radio.bayes.solvers.solver import DENSE, Solver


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
    noise_model : callable, optional
        Given a model on the canvas and the number of parameters fitted, returns the likelihood
        with its noise measured against that model. Without it, the noise is taken as known.
    """

    likelihood: Likelihood
    field: Shape
    resolution: float
    solver: Solver = DENSE
    hint: Floats | None = None
    noise_model: Callable[[Floats, float], Likelihood] | None = None

    def remeasure(self, model: Floats, fitted_parameters: float) -> Likelihood:
        if self.noise_model is None:
            return self.likelihood
        return self.noise_model(model, fitted_parameters)
