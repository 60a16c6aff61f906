"""Files, windows and fields that have nothing to give, beside others that have."""

from dataclasses import replace

import numpy as np
import pytest

import brfp_radio
from brfp_radio.errors import InputError
from tests.support import observing as obs
from tests.support.casa import casatools
from tests.support.uvfits import write_uvfits

INTENTS = ("OBSERVE_TARGET#ON_SOURCE", "CALIBRATE_ATMOSPHERE#OFF_SOURCE")


def flagged_ms(path, column):
    """Far from the others, and in another band: none of that may show."""
    centre = obs.shifted(obs.CENTRE, 4000, 0)
    obs.write_ms(path, [obs.window(first_hz=100e9)], fields=[("other", centre)])
    table = casatools().table()
    table.open(str(path), nomodify=False)
    table.putcol(column, np.ones_like(table.getcol(column)))
    table.close()
    return path


def weightless_uvfits(path, _):
    return write_uvfits(path.with_suffix(".uvfits"), lambda array: array[..., 2].fill(0))


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(
    ("make", "column"), [(flagged_ms, "FLAG"), (flagged_ms, "FLAG_ROW"), (weightless_uvfits, "")]
)
def test_a_flagged_file_is_left_out_and_keeps_its_number(tmp_path, caplog, make, column, place):
    paths = [obs.write_ms(tmp_path / "good.ms")]
    paths.insert(place, make(tmp_path / "bad.ms", column))
    observation = obs.opened(paths)
    assert "Going on without bad." in caplog.text
    assert {each.dataset for each in (*observation.pointings, *observation.windows)} == {1 - place}
    obs.assert_shows_source(observation)
    with pytest.raises(InputError, match="flagged"):
        obs.opened([paths[place], make(tmp_path / "worse.ms", column)])


@pytest.mark.parametrize("specmode", ["mfs", "cube"])
def test_the_image_is_that_of_the_other_files(tmp_path, specmode):
    good, bad = obs.write_ms(tmp_path / "good.ms"), flagged_ms(tmp_path / "bad.ms", "FLAG")
    settings = {"imsize": 32, "specmode": specmode, "threads": 1, "noise_scale": 1}
    both, alone = (brfp_radio.image(vis, **settings) for vis in ([bad, good], good))
    assert np.array_equal(both.mean, alone.mean)
    assert both.summary["frequency_hz"] == alone.summary["frequency_hz"]


def test_a_file_that_the_selection_misses_is_left_out(tmp_path, caplog):
    late = obs.write_ms(tmp_path / "late.ms", blocks=[obs.scan_of(obs.window(), scan=5)])
    observation = obs.opened([obs.write_ms(tmp_path / "early.ms"), late], scan="5")
    assert {each.dataset for each in observation.pointings} == {1}
    assert "Going on without early.ms" in caplog.text


def test_a_flagged_table_is_left_out(tmp_path):
    for name, weight in (("a.txt", 0), ("b.txt", 1)):
        (tmp_path / name).write_text(f"1e5 2e5 1 0 {weight}\n3e5 1e5 1 0 {weight}\n")
    observation = obs.opened([tmp_path / "a.txt", tmp_path / "b.txt"])
    assert [each.dataset for each in observation.pointings] == [1]


@pytest.mark.parametrize(("stokes", "windows"), [("I", [0, 1]), ("XX", [0]), ("YY", [1])])
def test_hands_in_separate_windows(tmp_path, caplog, stokes, windows):
    path = obs.write_ms(tmp_path / "a.ms", [obs.window(), obs.window(first_hz=232e9)])
    table = casatools().table()
    table.open(str(path / "POLARIZATION"), nomodify=False)
    table.copyrows(str(path / "POLARIZATION"), nrow=1)
    # Each window has one parallel hand, and a crossed one.
    table.putcol("CORR_TYPE", np.array([[9, 12], [10, 11]]))
    table.open(str(path / "DATA_DESCRIPTION"), nomodify=False)
    table.putcol("POLARIZATION_ID", [0, 1])
    table.close()
    observation = obs.opened(path, stokes=stokes)
    assert [each.spw for each in observation.windows] == windows
    obs.assert_shows_source(observation)
    assert len(caplog.records) == 1


def with_atmosphere(path, fields):
    """Field 0 is the source. Field 1 has its name, and only a scan of the atmosphere."""
    centres = [obs.CENTRE, obs.shifted(obs.CENTRE, 5, 0)]
    scans = [obs.scan_of(obs.window(), centres[n], field=n, intent=n) for n in fields]
    blocks = [replace(each, data=each.data + 100 * each.field) for each in scans]
    return obs.write_ms(path, None, blocks, [("disc", each) for each in centres], intents=INTENTS)


@pytest.mark.parametrize("field", ["disc", "d*", "0,1", ""])
def test_a_field_of_atmosphere_scans_is_no_part_of_the_target(tmp_path, field):
    paths = [with_atmosphere(tmp_path / "a.ms", [0, 1]), with_atmosphere(tmp_path / "b.ms", [1])]
    for observation in (obs.opened(paths[0], field=field), obs.opened(paths, field=field)):
        assert len(observation.pointings) == 1
        obs.assert_shows_source(observation)


def test_atmosphere_scans_alone_draw_a_warning_unless_asked_for(tmp_path, caplog):
    path = with_atmosphere(tmp_path / "a.ms", [0, 1])
    obs.opened(path, field="1", intent="*ATMOSPHERE*")
    assert not caplog.records
    obs.opened(path, field="1")
    assert "none of the source" in caplog.text
