"""Training by the evidence: a coarse search from the data's own scales, then gradient ascent."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log
from typing import Protocol, Self

import numpy as np

from brfp_radio.arrays import Floats, Ints
from brfp_radio.errors import InputError
from brfp_radio.pairs.evidence import Design, Evidence, Hyperparameters, Readings
from brfp_radio.pairs.kernels import Kernel
from brfp_radio.progress import track

# The search for a start sees this many values; only the last ascent sees more.
SEARCH_SIZE = 400
# The evidence often has one peak that calls the data signal and one that calls them noise, so an
# unknown noise starts at each of these shares of the data's scatter.
NOISE_STARTS = (0.05, 0.5)
# Differences in log evidence below this mean nothing.
NEGLIGIBLE = 1e-2


@dataclass(frozen=True, kw_only=True, eq=False)
class DataScales:
    """What the data suggest, before any model.

    Attributes
    ----------
    amplitude : float
        The signal's scatter.
    scatters : ndarray
        The scatter of the values that have each unknown noise.
    spacing, span : float
        The shortest and the longest lag that the data probe.
    periods : tuple of float
        Periods worth trying, the likeliest first.
    """

    amplitude: float
    scatters: Floats
    spacing: float
    span: float
    periods: tuple[float, ...]

    @classmethod
    def of(
        cls, readings: Readings, gain: float, lags: tuple[float, float], periods: tuple[float, ...]
    ) -> Self:
        """`gain` is the mean square of a row of A; `lags` are the spacing and the span."""
        squares = readings.varying() ** 2
        # Constant data have no scatter, and then any scale serves.
        overall = squares.mean() or np.mean(readings.values**2) or 1.0
        scatters = [np.average(squares, weights=each) or overall for each in readings.shares.T]
        return cls(
            amplitude=float(np.sqrt(overall / gain)),
            scatters=np.sqrt(np.array(scatters)),
            spacing=lags[0],
            span=lags[1],
            periods=periods,
        )


class Trainable(Design, Protocol):
    """A design that can suggest where to start, and offer a smaller version of itself."""

    def scales(self) -> DataScales: ...

    def thinned(self, size: int) -> Self:
        """About `size` of the values; the design itself if it has no more."""
        ...


def train(design: Trainable, kernels: Sequence[Kernel], limit: int) -> Hyperparameters:
    """Fill in the unset parameters and noises, from at most about `limit` of the values.

    Of several kernels, the best by the Bayesian information criterion is taken.
    """
    n_noises = design.readings.shares.shape[1]
    if len(kernels) == 1 and not n_noises and not _unset(kernels[0]):
        return Hyperparameters(kernels[0], np.empty(0))
    if len(design.readings) < 3:
        raise InputError(
            f"training needs at least 3 observed values, got {len(design.readings)}: "
            "give more, or give the noise and every parameter of the kernel"
        )
    scales, few = design.scales(), design.thinned(min(SEARCH_SIZE, limit))
    shares = NOISE_STARTS if n_noises else NOISE_STARTS[:1]
    climbs = [_Climb(kernel, scales, share) for kernel in kernels for share in shares]
    for climb in track(climbs, "Searching for a model", len(climbs)):
        climb.scan(few)
        climb.ascend(few)
    price = log(len(few.readings)) / 2
    best = max(climbs, key=lambda climb: climb.height - price * _unset(climb.kernel))
    if few is not design:
        for many in track([design.thinned(limit)], "Training", 1):
            best.ascend(many)
    return best.model(best.position)


def foveated(distance: Floats, size: int) -> Ints:
    """Choose `size` entries: all of the nearest, and ever fewer further out.

    Such a subset holds close pairs and distant ones, so it constrains every scale of a kernel.
    """
    rank = np.argsort(np.argsort(distance, kind="stable"))
    lottery = np.random.default_rng(0).random(len(rank)) * (rank + 1)
    return np.sort(np.argsort(lottery)[:size])


def _unset(kernel: Kernel) -> int:
    return sum(value is None for _, value in kernel.parameters())


def _range_of(name: str, scales: DataScales) -> tuple[Sequence[float], float, float]:
    """Starting values for a kernel's parameter, the first by default, and its bounds."""
    amplitude, spacing, span = scales.amplitude, scales.spacing, scales.span
    lengths = np.geomspace(span, spacing, 8).tolist()
    return {
        "sigma": ([amplitude, amplitude / 5, amplitude * 5], amplitude / 1e5, amplitude * 1e3),
        "length": (lengths, spacing / 10, span * 100),
        "period": (scales.periods, spacing, span * 10),
        "smoothness": ([1.0, 0.4, 3.0], 0.03, 30.0),
    }[name]


class _Climb:
    """One attempt to reach the evidence's peak, in the logarithms of the free parameters."""

    def __init__(self, kernel: Kernel, scales: DataScales, noise_share: float) -> None:
        self.kernel, self._span = kernel, scales.span
        given = kernel.parameters() + [("noise", None)] * len(scales.scatters)
        self._values = np.array([value or np.nan for _, value in given])
        self._free = np.isnan(self._values)
        self._names = [name for name, value in given if value is None]
        ranges = [_range_of(name, scales) for name in self._names if name != "noise"]
        ranges += [([s * noise_share], s / 1e5, s * 10) for s in scales.scatters]
        self._bounds = np.log([bounds for _, *bounds in ranges]).reshape(-1, 2)
        self._starts = [np.log(np.clip(*each)) for each in ranges]
        self.position = np.array([starts[0] for starts in self._starts])
        self.height = -inf
        # The amplitudes of a product multiply, so all but the first of each term start at one.
        for _, places in kernel._terms():
            for place in [i for i in places if given[i][0] == "sigma"][1:]:
                if self._free[place]:
                    index = self._free[:place].sum()
                    self._starts[index], self.position[index] = np.zeros(1), 0.0
                    self._bounds[index] = -log(1e5), log(1e5)

    def model(self, position: Floats) -> Hyperparameters:
        values = self._values.copy()
        values[self._free] = np.exp(position)
        split = len(self.kernel.parameters())
        return Hyperparameters(self.kernel._with(values[:split].tolist()), values[split:])

    def scan(self, design: Design) -> None:
        """Try each parameter's starting values in turn, keeping the best."""
        self._try(design, self.position)
        order = ["period", "length", "smoothness", "sigma", "noise"]
        for index in np.argsort([order.index(name) for name in self._names], kind="stable"):
            for start in self._starts[index][1:]:
                trial = self.position.copy()
                trial[index] = start
                self._try(design, trial)

    def _try(self, design: Design, position: Floats) -> Evidence | None:
        try:
            evidence = Evidence(design, self.model(position))
        except np.linalg.LinAlgError:
            return None
        if evidence.log > self.height:
            self.position, self.height = position, evidence.log
        return evidence

    def ascend(self, design: Design) -> None:
        """Follow the gradient to the nearest peak."""
        from scipy.optimize import minimize

        self.height, origin = -inf, self.position
        if not origin.size:
            self._try(design, origin)
            return
        units = self._units(len(design.readings))

        def descent(step: Floats) -> tuple[float, Floats]:
            evidence = self._try(design, origin + units * step)
            if evidence is None:
                return 1e100, np.zeros_like(step)
            return -evidence.log, -evidence.gradient()[self._free] * units

        minimize(
            descent,
            np.zeros_like(origin),
            jac=True,
            method="L-BFGS-B",
            bounds=(self._bounds - origin[:, None]) / units[:, None],
            options={"gtol": NEGLIGIBLE**0.5 / 2, "ftol": 1e-9, "maxfun": 150},
        )

    def _units(self, size: int) -> Floats:
        """Roughly how well each parameter will be known, which evens out the peak's shape."""
        known_to = np.full(len(self._names), 0.3)
        for index, name in enumerate(self._names):
            if name == "noise":
                known_to[index] = size**-0.5
            elif name == "period":
                known_to[index] = min(np.exp(self.position[index]) / self._span, 1) * size**-0.5 / 2
        return known_to
