"""Line-free channels that are found in the data, and what the user is told of them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.errors import InputError
from brfp_radio.io.vis.observation import Observation, Part
from brfp_radio.io.vis.parts import RowRange
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.measure.rebinning import Spectra
from brfp_radio.measure.visibilities import Chunk, NoiseGroup
from brfp_radio.progress import track
from brfp_radio.settings.advice import advice
from brfp_radio.settings.cube import MAX_FIT_ORDER
from brfp_radio.spectral.search.boxes import Channels
from brfp_radio.spectral.search.lines import free_channels
from brfp_radio.spectral.search.views import CellSums, RoughCube
from brfp_radio.spectral.windows import CubeWindow

logger = logging.getLogger(__name__)

# Fewer channels cannot show both a line and a straight continuum.
LEAST_CHANNELS = 8
# Windows that share this much of their channels are one tuning, and are searched together.
LEAST_SHARED = 0.9
# With less of a window free, lines fill most of it; with less again, the rest cannot be trusted.
CROWDED, FULL = 0.5, 0.05
# A line that takes this share of a window, from its edge, has continuum on one side only.
EDGE = 0.1
# A bend over this share of the continuum's peak is a wide line, however wide the band.
MOST_BEND = 0.02
# A bend that is taken for lines takes at least this share of the channels, in one run or two.
LEAST_BENT = 1 / 3
# A grid has this many voxels for each visibility, so that the search costs about what reading does.
VOXELS_PER_SAMPLE, LEAST_VOXELS, MOST_VOXELS = 4, 2**21, 2**24

Read = Callable[[Part], Iterator[Chunk]]


@dataclass(frozen=True, eq=False)
class LineSearch:
    """Looks for lines within `field_rad` of sky, for a continuum of this `order`."""

    observation: Observation
    read: Read
    field_rad: float
    order: int

    def line_free(self, windows: Mapping[int, CubeWindow]) -> dict[int, CubeWindow]:
        """The windows, of which all the channels are read, with those that they have free."""
        found = {}
        for columns in _tunings(windows):
            first = windows[next(iter(columns))]
            free = self._free(columns, first)
            for index, shared in columns.items():
                own = shared.copy()
                own[shared] = free
                found[index] = replace(windows[index], line_free=own)
        return found

    def _free(self, columns: Mapping[int, Bools], first: CubeWindow) -> Bools:
        count = int(next(iter(columns.values())).sum())
        if count < LEAST_CHANNELS:
            raise InputError(advice("too_few_to_search", window=first.name, count=count))
        cubes = self._summed(columns, count)
        if not cubes.weights.any():
            return np.ones(count, bool)
        if not (views := list(cubes.views())):
            raise InputError(advice("lines_everywhere", window=first.name))
        correlations = (self.observation.windows[index].correlation for index in columns)
        band = Channels(
            weights=cubes.weights / cubes.weights.max(),
            correlation=max(correlations, key=sum),
            order=max(self.order, 1),
        )
        hertz = first.data.frequency_hz
        # A source at the field's edge turns by this phase across the band, and so seems to bend.
        turn = np.pi * self._reach * self.field_rad * np.ptp(hertz) / hertz.mean()
        most_bend = min(turn**2 / 12, MOST_BEND)
        free = _allowing_for_bends(views, band, most_bend, first.name)
        _judge(free[band.weights > 0], band.order, first.name)
        return free

    @property
    def _reach(self) -> float:
        """The length in wavelengths that few baselines pass."""
        return float(np.percentile(np.hypot(*self.observation.uvw_sample[:, :2].T), 80))

    def _summed(self, columns: Mapping[int, Bools], count: int) -> CellSums:
        observation, scales = self.observation, dict[tuple[int, NoiseGroup], float]()
        voxels = min(max(VOXELS_PER_SAMPLE * observation.n_samples, LEAST_VOXELS), MOST_VOXELS)
        cubes = CellSums(count, self.field_rad, self._reach, voxels)
        for part in track(observation.parts, "Looking for lines", len(observation.parts)):
            assert isinstance(part, RowRange)
            for chunk in self.read(part.narrowed(columns)):
                key = chunk.window, chunk.pointing.noise_group
                if scale := scales.get(key) or _variance(chunk):
                    scales[key] = scale
                    uv = chunk.uvw_m[:, :2] * chunk.frequency_hz.mean() / SPEED_OF_LIGHT
                    cubes.add(uv, Spectra(values=chunk.values.T, weights=chunk.weights.T / scale))
        return cubes


def _variance(chunk: Chunk) -> float:
    """Roughly, at unit weight, so that files whose weights are on other scales can be added."""
    weights = np.minimum(chunk.weights[:, 1:], chunk.weights[:, :-1])
    steps = (weights * np.abs(np.diff(chunk.values)) ** 2)[weights > 0]
    return float(np.median(steps) or weights.max()) if len(steps) else 0.0


def _tunings(windows: Mapping[int, CubeWindow]) -> Iterator[dict[int, Bools]]:
    """Each set of windows that see the same frequencies, with the channels that they all have."""
    hertz = {k: w.data.frequency_hz * w.factors_over_time().mean() for k, w in windows.items()}
    while hertz:
        first = next(iter(hertz.values()))
        shifts = {k: s for k, each in hertz.items() if (s := _shift(first, each)) is not None}
        low, high = max(shifts.values()), min(shifts.values()) + len(first)
        places = {
            index: np.arange(len(hertz.pop(index))) + shift for index, shift in shifts.items()
        }
        yield {index: (low <= each) & (each < high) for index, each in places.items()}


def _shift(first: Floats, other: Floats) -> int | None:
    """The channel of `first` at which `other` starts, if they are of one tuning."""
    if other is first:
        return 0
    if len(other) != len(first) or len(first) < LEAST_CHANNELS:
        return None
    shifts = (other - first) / (first[1] - first[0])
    is_alike = np.ptp(shifts) < 1 and abs(shifts[0]) <= (1 - LEAST_SHARED) * len(first)
    return round(shifts.mean()) if is_alike else None


def _allowing_for_bends(
    views: Sequence[RoughCube], band: Channels, most_bend: float, name: str
) -> Bools:
    """The free channels, at a higher order if a bright continuum's bend looks like wide lines."""
    free, usable = free_channels(views, band), band.weights > 0
    n_taken = (usable & ~free).sum()
    widest = np.diff(np.flatnonzero(np.pad(free | ~usable, 1, constant_values=True))).max()
    if min(n_taken, 2 * widest) < LEAST_BENT * usable.sum():
        return free
    for order in range(band.order + 1, MAX_FIT_ORDER + 1):
        curved = replace(band, order=order)
        freer = free_channels(views, curved)
        fitter = curved.fitter(freer)[band.order + 1 :]
        bend = max(np.abs(fitter @ view.spectra).max() for view in views)
        if bend > most_bend * max(view.continuum_peak for view in views):
            break
        if 2 * (usable & ~freer).sum() < n_taken:
            logger.warning("%s", advice("continuum_bends", window=name, degree=order))
            return freer
    return free


def _judge(free: Bools, order: int, name: str) -> None:
    """Refuse, or warn, where the channels that have data leave the continuum in doubt."""
    if free.sum() < max(2 * (order + 1), FULL * len(free)):
        raise InputError(advice("lines_everywhere", window=name))
    first, last = np.flatnonzero(free)[[0, -1]]
    if free.mean() < CROWDED:
        logger.warning("%s", advice("lines_crowd", window=name, share=1 - free.mean()))
    elif max(first, len(free) - 1 - last) > EDGE * len(free):
        logger.warning("%s", advice("line_at_edge", window=name))
    elif not free[[0, -1]].any():
        logger.warning("%s", advice("ends_differ", window=name))
