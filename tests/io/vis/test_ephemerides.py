"""Fields that follow a moving body."""

from dataclasses import replace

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
