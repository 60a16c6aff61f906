"""Sky coordinates in the frames that CRTF names, converted as CASA's regions are.

Astropy puts J2000 up to 30 mas from CASA's, and B1950 and galactic positions up to 0.5″. A region
must take the pixels that it took where it was drawn.
"""

import erfa
import numpy as np

from brfp_radio.io.frames import convert
from brfp_radio.measure.grid import Direction

FRAMES = ("ICRS", "J2000", "B1950", "GALACTIC")

# The galactic axes as rows, fitted to the results of CASA 6.7, which they repeat to 0.1 mas.
_GALACTIC_IN = {
    "J2000": np.array(
        [
            [-0.05487776211, -0.87343695910, -0.48383500260],
            [0.49410832142, -0.44483086101, 0.74698224330],
            [-0.86766663984, -0.19807418711, 0.45598379190],
        ]
    ),
    "B1950": np.array(
        [
            [-0.06698873941, -0.87275576587, -0.48353891460],
            [0.49272846609, -0.45034695799, 0.74458463330],
            [-0.86760081115, -0.18837460171, 0.46019978480],
        ]
    ),
}
# The year in which CASA takes a B1950 position to hold.
_EPOCH = 2000.0


def converted(longitude: float, latitude: float, old: str, new: str) -> tuple[float, float]:
    """A position in radians, from one of `FRAMES` to another."""
    if old == new:
        return float(longitude), float(latitude)
    if old == "GALACTIC" and new in _GALACTIC_IN:
        place = erfa.c2s(erfa.s2c(longitude, latitude) @ _GALACTIC_IN[new])
    elif new == "GALACTIC" and old in _GALACTIC_IN:
        place = erfa.c2s(_GALACTIC_IN[old] @ erfa.s2c(longitude, latitude))
    elif "J2000" not in (old, new):
        place = converted(*converted(longitude, latitude, old, "J2000"), "J2000", new)
    elif "B1950" in (old, new):
        place = (erfa.fk45z if old == "B1950" else erfa.fk54z)(longitude, latitude, _EPOCH)
    else:
        given = Direction(
            ra_rad=longitude, dec_rad=latitude, frame="ICRS" if old == "ICRS" else "J2000"
        )
        moved = convert(given, "J2000" if old == "ICRS" else "ICRS")
        place = moved.ra_rad, moved.dec_rad
    return float(place[0]), float(place[1])
