"""Fields that follow a moving body."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from brfp_radio.errors import InputError
from brfp_radio.measure.grid import ARCSEC
from tests.support import observing as obs
from tests.support.casa import casatools

DEGREES_A_DAY = 0.5


def moving_ms(path, *, name="Titan", scan=1, offset_arcsec=0.0, days=(-1.0, 1.0), with_table=True):
    """The body passes `CENTRE` at `START_S`, and the data follow it."""
    centre = obs.shifted(obs.CENTRE, offset_arcsec, 0)
    offset = replace(obs.CENTRE, ra_rad=offset_arcsec * ARCSEC, dec_rad=0.0)
    obs.write_ms(path, None, [obs.scan_of(obs.window(), centre, scan=scan)], [(name, offset)])
    table = casatools().table()
    table.open(str(path / "FIELD"), nomodify=False)
    table.addcols({"EPHEMERIS_ID": table.getcoldesc("NUM_POLY")})
    table.putcell("EPHEMERIS_ID", 0, 0)
    table.close()
    if with_table:
        columns = {
            "MJD": obs.START_S / 86400 + np.array(days),
            "RA": np.degrees(obs.CENTRE.ra_rad) + DEGREES_A_DAY * np.array(days),
            "DEC": np.full(2, np.degrees(obs.CENTRE.dec_rad)),
        }
        description = {name: {"valueType": "double"} for name in columns}
        table.create(str(path / "FIELD" / "EPHEM0_Titan_60491.tab"), description, nrow=2)
        for name, values in columns.items():
            table.putcol(name, values)
        table.putkeyword("posrefsys", "ICRF/ICRS")
        table.close()
    return path


@pytest.mark.parametrize("reader", ["arcae", "casatools"])
def test_epochs_stack_on_the_body_at_its_first_position(tmp_path, caplog, reader):
    paths = [moving_ms(tmp_path / "a.ms"), moving_ms(tmp_path / "b.ms", scan=60, offset_arcsec=1.0)]
    observation = obs.opened(paths, reader=reader)
    assert observation.phase_centre.ra_rad == pytest.approx(obs.CENTRE.ra_rad, abs=1e-10)
    assert observation.phase_centre.dec_rad == pytest.approx(obs.CENTRE.dec_rad, abs=1e-10)
    obs.assert_shows_source(observation, within=1e-3)
    assert "Titan moves" in caplog.text


@pytest.mark.parametrize(
    ("fault", "words"), [({"with_table": False}, "missing"), ({"days": (3, 4)}, "does not cover")]
)
def test_a_body_that_cannot_be_placed_is_refused(tmp_path, fault, words):
    with pytest.raises(InputError, match=words):
        obs.opened(moving_ms(tmp_path / "a.ms", **fault))


def test_two_bodies_in_one_beam_are_two_targets(tmp_path):
    paths = [moving_ms(tmp_path / f"{name}.ms", name=name) for name in ("Io", "Europa")]
    with pytest.raises(InputError, match="2 targets"):
        obs.opened(paths)


def stock_ephemeris(path, name):
    """`moving_ms` with one of casadata's tables of Titan, and its times moved into the table's."""
    casadata = pytest.importorskip("casadata")
    moving_ms(path, with_table=False)
    stock = Path(casadata.datapath, "ephemerides", "JPL-Horizons", name)
    shutil.copytree(stock, path / "FIELD" / "EPHEM0_Titan.tab")
    table = casatools().table()
    table.open(str(path), nomodify=False)
    day = int(name[6:11]) + 803
    table.putcol("TIME", table.getcol("TIME") - obs.START_S + day * 86400)
    table.close()
    return path


def test_a_table_that_names_no_frame_is_apparent_as_in_casa(tmp_path):
    centre = obs.opened(
        stock_ephemeris(tmp_path / "a.ms", "Titan_55437-56293dUTC.tab")
    ).phase_centre
    # On that day, MJD 56240, by the table of the same years that is in J2000.
    assert np.degrees([centre.ra_rad, centre.dec_rad]) == pytest.approx(
        (212.48972, -10.72007), abs=3e-5
    )


def test_a_table_in_j2000_that_does_not_say_so_is_told_by_its_distances(tmp_path, caplog):
    path = stock_ephemeris(tmp_path / "a.ms", "Titan_59214-62866dUTC_J2000.tab")
    centre = obs.opened(path).phase_centre
    assert np.degrees([centre.ra_rad, centre.dec_rad]) == pytest.approx(
        (332.92693, -12.52343), abs=3e-5
    )
    assert "CASA takes it for apparent" in caplog.text
