"""The ephemeris tables inside a FIELD subtable, and the frames of their positions."""

import logging
import warnings
from contextlib import closing
from pathlib import Path

import erfa
import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.io.frames import apparent_to_j2000, frame_named
from brfp_radio.io.vis.dataset import Ephemeris
from brfp_radio.io.vis.ms.table import OpenTable, Table, whole
from brfp_radio.measure.grid import SPEED_OF_LIGHT, Frame

logger = logging.getLogger(__name__)

# What `posrefsys` may hold, as in "ICRF/J2000.0", in the order in which casacore looks for them.
_SYSTEMS = ("J2000", "B1950", "APP", "ICRS", "TOPO")
# Enough rows to catch the body away from the Sun and from opposition, where the test is blind.
_TESTED_ROWS = 16
# In casadata's tables, the right frame misses the distance from the Sun by far less than this share
# of what the wrong one does.
_CLEARLY_LESS = 0.3
_LEAST_HEIGHT_KM = 1e-3


def read_ephemeris(
    folder: Path, body: int, open_table: OpenTable
) -> tuple[Ephemeris, Frame] | None:
    """A body's track, and the frame to place it in. None if it is missing or cannot be used."""
    path = next(iter(sorted(folder.glob(f"EPHEM{body}_*.tab"))), None)
    if path is None:
        return None
    with closing(open_table(path)) as table:
        days, ra, dec = (np.array(whole(table, column)) for column in ("MJD", "RA", "DEC"))
        if len(days) == 0:
            return None
        ra, dec = np.unwrap(np.radians(ra)), np.radians(dec)
        stated = str(table.keywords().get("posrefsys", "")).upper()
        stated = stated or _unstated_system(table, path.name, days, ra, dec)
        recession, seen_from = _recession(table), _observer(table)
    if (system := next((name for name in _SYSTEMS if name in stated), None)) is None:
        return None
    frame = frame_named(system)
    track = Ephemeris(
        time_s=days * 86400,
        ra_rad=ra,
        dec_rad=dec,
        is_apparent=frame is None,
        recession_m_s=recession,
        seen_from=seen_from,
    )
    return track, frame or "J2000"


def _recession(table: Table) -> Floats | None:
    """In m/s. CASA's tables give it in AU a day."""
    if "RadVel" not in table.columns:
        return None
    speeds = np.array(whole(table, "RadVel"), float) * erfa.DAU / 86400
    return speeds if (np.abs(speeds) < SPEED_OF_LIGHT).all() else None


def _observer(table: Table) -> str:
    """As CASA tells them apart: a geocentric table gives its observer no height."""
    return "TOPO" if abs(table.keywords().get("GeoDist", 0.0)) > _LEAST_HEIGHT_KM else "GEO"


def _unstated_system(table: Table, name: str, days: Floats, ra: Floats, dec: Floats) -> str:
    """Apparent, as CASA assumes, unless the table's distances show that it is in J2000.

    casadata has both kinds. Seen from the Earth in the right frame, the body lies as far from the
    Sun as the table says.
    """
    if not {"Rho", "r"} <= table.columns:
        return "APP"
    rows = np.linspace(0, len(days) - 1, _TESTED_ROWS).astype(int)
    from_earth, from_sun = (np.array(whole(table, column))[rows] for column in ("Rho", "r"))
    with warnings.catch_warnings(action="ignore"):
        earth = erfa.epv00(erfa.DJM0, days[rows])[0]["p"]
        as_given, as_apparent = (
            np.median(np.abs(np.linalg.norm(earth + erfa.s2p(*at, from_earth), axis=1) - from_sun))
            for at in ((ra[rows], dec[rows]), apparent_to_j2000(ra[rows], dec[rows], days[rows]))
        )
    if not as_given < _CLEARLY_LESS * as_apparent:
        return "APP"
    logger.warning(
        "The ephemeris %s names no frame. Its distances show it to be in J2000, though CASA takes "
        "it for apparent, and labels its own images with another position.",
        name,
    )
    return "J2000"
