"""--uvrange: rings in the uv plane."""

from dataclasses import dataclass

import numpy as np

from brfp_radio.arrays import Bools, Floats
from brfp_radio.io.vis.selection import syntax
from brfp_radio.io.vis.selection.syntax import Interval
from brfp_radio.measure.grid import SPEED_OF_LIGHT

_METRES = {"": 1.0, "m": 1.0, "km": 1e3}
_WAVELENGTHS = {
    prefix + unit: size
    for prefix, size in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("lambda", "l", "λ")
}
_EXAMPLES = "'15~500m', '<2km', '>40klambda' or '0~1Mlambda,2~3Mlambda'"


@dataclass(frozen=True, kw_only=True)
class UvRange:
    """Projected baseline lengths to keep. With no interval at all, every length is kept."""

    metres: tuple[Interval, ...] = ()
    wavelengths: tuple[Interval, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.metres or self.wavelengths)

    def holds(self, uvw_m: Floats, frequency_hz: float) -> Bools:
        """Which rows to keep. As in CASA, one frequency decides for all channels of a row."""
        if not self:
            return np.ones(len(uvw_m), bool)
        length = np.hypot(uvw_m[:, 0], uvw_m[:, 1])
        in_wavelengths = syntax.within(self.wavelengths, length * (frequency_hz / SPEED_OF_LIGHT))
        return in_wavelengths | syntax.within(self.metres, length)


def parse_uvrange(text: str) -> UvRange:
    """Read a list of rings. With no unit, a ring is in metres."""
    metres, wavelengths = [], []
    for item in syntax.split(text) if text else []:
        if ring := syntax.quantities(item, _METRES):
            metres.append(ring)
        elif ring := syntax.quantities(item, _WAVELENGTHS):
            wavelengths.append(ring)
        else:
            raise syntax.unreadable("uvrange", item, _EXAMPLES)
    return UvRange(metres=tuple(metres), wavelengths=tuple(wavelengths))
