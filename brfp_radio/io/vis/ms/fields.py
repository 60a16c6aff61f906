"""The FIELD subtable: frames that may change from row to row, and moving bodies."""

from collections import Counter
from dataclasses import replace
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
    names, frames = whole(table, "NAME"), _frame_names(table, "PHASE_DIR")
    bodies = whole(table, "EPHEMERIS_ID") if "EPHEMERIS_ID" in table.columns else [-1] * len(names)
    ephemerides = {
        body: read_ephemeris(folder, body, open_table) for body in set(bodies) if body >= 0
    }
    fields, aims = [], _aims(table)
    for row, name in enumerate(names):
        polynomial = cell(table, "PHASE_DIR", row)
        if bodies[row] >= 0:
            fields.append(_moving_field(name, polynomial[0], ephemerides[bodies[row]]))
        else:
            fields.append(replace(_fixed_field(name, polynomial, frames[row]), aim=aims[row]))
    return tuple(fields)


def _aims(table: Table) -> list[Direction | None]:
    """REFERENCE_DIR, which phaseshift and fixvis leave as it was, and DELAY_DIR with it."""
    reference, delay, phase = (
        _directions(table, column) for column in ("REFERENCE_DIR", "DELAY_DIR", "PHASE_DIR")
    )
    # Where the delays followed several phase centres, their one reference is a mosaic's middle.
    tracked = Counter(
        middle
        for middle, own, centre in {*zip(reference, delay, phase, strict=True)}
        if own == centre
    )
    return [None if tracked[each] > 1 else each for each in reference]


def _directions(table: Table, column: str) -> list[Direction | None]:
    """None for a cell that is empty, or was left at zero."""
    if column not in table.columns:
        return [None] * table.n_rows
    return [
        _fixed_field("", polynomial, frame).centre
        if table.is_filled(column, row) and (polynomial := cell(table, column, row)).any()
        else None
        for row, frame in enumerate(_frame_names(table, column))
    ]


def _frame_names(table: Table, column: str) -> list[str]:
    measure = table.keywords(column).get("MEASINFO", {})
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
