"""The channels of a cube, from their start, width and number as tclean reads them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import copysign, floor

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.doppler import frequency_of
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.settings.advice import advice
from brfp_radio.settings.cube import MAX_CHANNELS, CubeSettings
from brfp_radio.spectral.windows import CubeWindow

logger = logging.getLogger(__name__)

# Left to itself, an axis that spends more channels than this between windows is a slip.
MOST_GAP_CHANNELS = 256


@dataclass(frozen=True)
class DataChannels:
    """A window's channels in the cube's frame, at the time of its first integration."""

    numbers: Floats
    centres_hz: Floats
    step_hz: float

    @classmethod
    def of(cls, window: CubeWindow) -> "DataChannels":
        data, factor = window.data, window.factors_over_time()[0]
        numbers = np.array(data.channels, float)[window.imaged]
        centres = data.frequency_hz[window.imaged] * factor
        if len(centres) == 1:
            return cls(numbers, centres, float(data.width_hz[window.imaged][0] * factor) or 1.0)
        return cls(numbers, centres, float((centres[-1] - centres[0]) / (numbers[-1] - numbers[0])))

    @property
    def edges_hz(self) -> tuple[float, float]:
        half = abs(self.step_hz) / 2
        return float(self.centres_hz.min() - half), float(self.centres_hz.max() + half)


def axis_for(windows: Sequence[CubeWindow], cube: CubeSettings) -> SpectralAxis:
    """Return the channels of a cube of these windows, if they can be imaged."""
    natives = [DataChannels.of(window) for window in windows]
    rest_hz = _rest_frequency(windows, cube, sum(_edges(natives)) / 2)
    axis = axis_over(natives, cube, rest_hz, windows[0].frame)
    check_axis(axis, natives, counts_gaps=cube.nchan < 0)
    return axis


def axis_over(
    natives: Sequence[DataChannels], cube: CubeSettings, rest_hz: float, frame: str
) -> SpectralAxis:
    """Lay a cube's channels over the data's.

    Channel numbers and the default width are those of the first window, or of a wider one.
    """
    widest = max(abs(each.step_hz) for each in natives)
    native = next(each for each in natives if abs(each.step_hz) > 0.99 * widest)
    low, high = _edges(natives)
    step = _step(cube, native, rest_hz, (low + high) / 2)
    near, far = (low, high) if step > 0 else (high, low)
    if cube.first:
        first = _first(cube, native, rest_hz)
    else:
        first = near + _step(cube, native, rest_hz, near) / 2
    step, spacing = _step(cube, native, rest_hz, first), cube.step or cube.first
    in_velocity = spacing is not None and spacing.unit == "m/s"
    axis = SpectralAxis(
        first_hz=first,
        step_hz=step,
        n_channels=cube.nchan,
        frame=frame,
        rest_hz=rest_hz,
        veltype=cube.veltype,
        is_even_in_wavelength=in_velocity and cube.veltype == "optical",
    )
    if cube.nchan < 0:
        # The last channel may lack half a data channel, and no more.
        spare = min(abs(native.step_hz / step), 1) / 2
        axis = replace(axis, n_channels=floor(axis.channel_at(np.array(far)) + 0.5 + spare))
    return axis


def _edges(natives: Sequence[DataChannels]) -> tuple[float, float]:
    return min(each.edges_hz[0] for each in natives), max(each.edges_hz[1] for each in natives)


def _rest_frequency(windows: Sequence[CubeWindow], cube: CubeSettings, middle_hz: float) -> float:
    stated = (cube.rest_hz, *(window.data.rest_frequency_hz for window in windows))
    if rest_hz := next(filter(None, stated), None):
        return rest_hz
    if any(each and each.unit == "m/s" for each in (cube.first, cube.step)):
        raise InputError(
            f"the data give no rest frequency to measure velocities from; {advice('rest_needed')}"
        )
    warn_of_no_rest(middle_hz)
    return middle_hz


def warn_of_no_rest(middle_hz: float) -> None:
    logger.warning(
        "The data give no rest frequency, so velocities are from mid-band, %.6f GHz. %s",
        *(middle_hz / 1e9, advice("rest_assumed")),
    )


def _step(cube: CubeSettings, native: DataChannels, rest_hz: float, at_hz: float) -> float:
    """A velocity or a frequency runs upward, and data channels in the order of the file."""
    if cube.step is None:
        signs = {"Hz": 1.0, "m/s": -1.0, "channel": native.step_hz}
        return copysign(native.step_hz, signs[cube.first.unit if cube.first else "channel"])
    stretch = (at_hz / rest_hz) ** 2 if cube.veltype == "optical" else 1.0
    hertz = {"Hz": 1.0, "m/s": -stretch * rest_hz / SPEED_OF_LIGHT, "channel": native.step_hz}
    return cube.step.value * hertz[cube.step.unit]


def _first(cube: CubeSettings, native: DataChannels, rest_hz: float) -> float:
    """A frequency or a velocity is the first channel's centre; a data channel is its beginning."""
    start = cube.first
    assert start is not None
    if start.unit == "Hz":
        return start.value
    if start.unit == "m/s":
        if not (-start.value if cube.veltype == "optical" else start.value) < SPEED_OF_LIGHT:
            raise InputError(f"no frequency has the {cube.veltype} velocity {cube.start}")
        return float(frequency_of(np.array(start.value), rest_hz, cube.veltype))
    centre = native.centres_hz[0] + (start.value - native.numbers[0]) * native.step_hz
    step_hz = _step(cube, native, rest_hz, centre)
    return float(centre + (step_hz - copysign(native.step_hz, step_hz)) / 2)


def check_axis(axis: SpectralAxis, natives: Sequence[DataChannels], counts_gaps: bool) -> None:
    """Refuse an axis that misses the data, or if it `counts_gaps` one that is mostly blank."""
    edges = np.array([each.edges_hz for each in natives])
    speeds = axis.velocity_of(np.array([edges.max(), edges.min()]))
    data = (
        f"the data span {edges.min() / 1e9:.6f} to {edges.max() / 1e9:.6f} GHz "
        f"({speeds[0]:.2f} to {speeds[1]:.2f} km/s, {axis.veltype}) "
        f"in {axis.frame or 'their frame'}"
    )
    if axis.n_channels > MAX_CHANNELS:
        raise InputError(
            f"the cube would have {axis.n_channels:,} channels; {advice('too_many_channels')}"
        )
    centres = axis.frequency_hz[:, None]
    reach = abs(axis.step_hz) / 2
    n_covered = ((centres > edges[:, 0] - reach) & (centres < edges[:, 1] + reach)).any(1).sum()
    if not n_covered or centres.min() <= 0:
        raise InputError(f"{advice('axis_misses_data')}: {data}")
    if counts_gaps and axis.n_channels - n_covered > MOST_GAP_CHANNELS:
        raise InputError(
            f"{axis.n_channels - n_covered:,} of the cube's {axis.n_channels:,} channels would "
            f"have no data: {data}. {advice('axis_has_gaps')}"
        )
