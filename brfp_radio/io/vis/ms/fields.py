"""The FIELD subtable: frames that may change from row to row, and moving bodies."""

from pathlib import Path

import numpy as np

from brfp_radio.io.frames import frame_named
from brfp_radio.io.vis.dataset import Ephemeris, Field
from brfp_radio.io.vis.ms.ephemerides import read_ephemeris
from brfp_radio.io.vis.ms.table import OpenTable, Table, cell, whole
from brfp_radio.measure.grid import Direction, Frame

# casacore's MDirection::Types, for tables that carry codes but no list of their meanings.
FRAME_CODES = {0: "J2000", 4: "B1950", 21: "ICRS"}


def read_fields(table: Table, folder: Path, open_table: OpenTable) -> tuple[Field, ...]:
    """Every field. Ephemerides are tables inside `folder`."""
    names, frames = whole(table, "NAME"), _frame_names(table)
    bodies = whole(table, "EPHEMERIS_ID") if "EPHEMERIS_ID" in table.columns else [-1] * len(names)
    ephemerides = {
        body: read_ephemeris(folder, body, open_table) for body in set(bodies) if body >= 0
    }
    fields = []
    for row, name in enumerate(names):
        polynomial = cell(table, "PHASE_DIR", row)
        if bodies[row] >= 0:
            fields.append(_moving_field(name, polynomial[0], ephemerides[bodies[row]]))
        else:
            fields.append(_fixed_field(name, polynomial, frames[row]))
    return tuple(fields)


def _frame_names(table: Table) -> list[str]:
    measure = table.keywords("PHASE_DIR").get("MEASINFO", {})
    if "VarRefCol" not in measure:
        return [str(measure.get("Ref", "J2000"))] * table.n_rows
    listed = zip(measure.get("TabRefCodes", ()), measure.get("TabRefTypes", ()), strict=True)
    meanings = {int(code): str(name) for code, name in listed} or FRAME_CODES
    return [meanings.get(code, str(code)) for code in whole(table, measure["VarRefCol"])]


def _fixed_field(name: str, polynomial: np.ndarray, frame_name: str) -> Field:
    frame, (ra, dec) = frame_named(frame_name), polynomial[0].tolist()
    if frame is None:
        problem = (
            f"has its position in the frame {frame_name}, not in ICRS, J2000 or B1950. "
            "Give it a celestial position with CASA's phaseshift or fixplanets"
        )
    elif polynomial[1:].any():
        problem = "moves along a polynomial. Attach an ephemeris with CASA's fixplanets"
    elif not (np.isfinite(ra) and abs(dec) <= np.pi / 2):
        problem = f"has the impossible position ({ra}, {dec}) rad. Repair its PHASE_DIR"
    else:
        return Field(name=name, centre=Direction(ra_rad=ra % (2 * np.pi), dec_rad=dec, frame=frame))
    return Field(name=name, centre=None, problem=problem)


def _moving_field(name: str, offset: np.ndarray, body: tuple[Ephemeris, Frame] | None) -> Field:
    if body is None:
        problem = (
            "follows an ephemeris that is missing from the FIELD folder, or is in an unknown "
            "frame. Attach one with CASA's fixplanets"
        )
        return Field(name=name, centre=None, problem=problem)
    centre = Direction(ra_rad=float(offset[0]), dec_rad=float(offset[1]), frame=body[1])
    return Field(name=name, centre=centre, ephemeris=body[0])
