"""A peer: a log-normal sky whose power spectrum is learnt, sampled with NIFTy's geoVI."""

import logging
from time import process_time

import nifty.cl as ift
import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.bayes.fourier import predict, sum_on_pixels
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT
from scripts.family.cases import FREQUENCY_HZ, SIDE, Case
from scripts.family.peer import Cleaned
from scripts.family.scoring import beam_gain

# Mirrored pairs of samples. The first rounds are linear and cheap, and find the neighbourhood.
PAIRS, LINEAR_ROUNDS, MOST_ROUNDS = 2, 5, 20
# The means of this many last rounds are averaged, since each has the scatter of its few samples.
AVERAGED = 3
# It has converged once as many rounds change that average's `beam_gain` by less than this share.
SETTLED = 0.05


class Interferometer(ift.LinearOperator):
    """From Jy/pixel to visibilities."""

    def __init__(self, sky: ift.RGSpace, u: Floats, v: Floats, cell_rad: float) -> None:
        self._domain = ift.makeDomain(sky)
        self._target = ift.makeDomain(ift.UnstructuredDomain(len(u)))
        self._capability = self.TIMES | self.ADJOINT_TIMES
        self._u, self._v, self._cell_rad = u, v, cell_rad

    def apply(self, x: ift.Field, mode: int) -> ift.Field:
        self._check_input(x, mode)
        if mode == self.TIMES:
            values = predict(x.asnumpy(), self._cell_rad, self._u, self._v)
        else:
            values = sum_on_pixels(x.asnumpy(), self._u, self._v, (SIDE, SIDE), self._cell_rad)
        return ift.makeField(self._tgt(mode), values)


def beside(case: Case, cleaned: Cleaned) -> dict[str, float]:
    """The peer's columns. It is stopped by the truth, which only favours it."""
    ift.logger.setLevel(logging.ERROR)
    start, chunk = process_time(), case.chunk
    space = ift.RGSpace((SIDE, SIDE), 1 / SIDE)
    u, v = chunk.uvw_m[:, :2].T * FREQUENCY_HZ / SPEED_OF_LIGHT
    response = Interferometer(space, u, v, case.cell_arcsec * ARCSEC)
    level = np.log(np.abs(chunk.values[np.argsort(np.hypot(u, v))[:200]].mean()) / SIDE**2) - 2
    sky = ift.SimpleCorrelatedField(
        space,
        offset_mean=level,
        offset_std=(2.0, 1.0),
        fluctuations=(3.0, 1.0),
        flexibility=(1.0, 0.4),
        asperity=(0.2, 0.2),
        loglogavgslope=(-3.5, 0.7),
    ).exp()
    data, weights = (
        ift.makeField(response.target, x.ravel()) for x in (chunk.values, chunk.weights)
    )
    precision = ift.makeOp(weights, sampling_dtype=np.complex128)
    means, gains = [], []

    def note(samples: ift.SampleListBase) -> None:
        means.append(samples.average(sky).asnumpy())
        gains.append(beam_gain(case, np.mean(means[-AVERAGED:], axis=0), cleaned))

    def has_settled(done: int) -> bool:
        is_ripe = done >= LINEAR_ROUNDS + 2 * AVERAGED - 1
        return is_ripe and abs(gains[-1] / gains[-1 - AVERAGED] - 1) < SETTLED

    def newton(steps: int) -> ift.NewtonCG:
        controller = ift.AbsDeltaEnergyController(0.5, iteration_limit=steps, convergence_level=2)
        return ift.NewtonCG(controller, max_cg_iterations=40)

    ift.random.push_sseq_from_seed(0)
    ift.optimize_kl(
        ift.GaussianEnergy(data, precision) @ response @ sky,
        MOST_ROUNDS,
        PAIRS,
        newton(10),
        ift.AbsDeltaEnergyController(0.05, iteration_limit=100),
        nonlinear_sampling_minimizer=lambda at: newton(3) if at >= LINEAR_ROUNDS else None,
        inspect_callback=note,
        terminate_callback=has_settled,
        plot_energy_history=False,
        plot_minisanity_history=False,
    )
    return {
        "NIFTy's beam_gain": gains[-1],
        "its rounds": len(gains),
        "its CPU s": process_time() - start,
    }
