"""Which dish looked where."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import brfp_radio
from brfp_radio.measure.beams.primary import power_pattern
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.visibilities import Pointing
from brfp_radio.workflows.checks.inputs import report_beams
from tests.support import casa, lines, mosaics
from tests.support.lines import point_dishes, track, write_tracks
from tests.support.observing import CENTRE, opened, shifted, window, write_ms
from tests.support.point_sources import Scene
from tests.support.uvfits import write_uvfits

SPW = window(1)


def aims(path, **selection):
    """East and north of each pointing, in arcsec."""
    pointings = opened(path, **selection).pointings
    ordered = sorted(pointings, key=lambda each: each.north_rad)
    return np.array([(each.east_rad, each.north_rad) for each in ordered]) / ARCSEC


def beam_warnings(result):
    return [text for text in result.summary["warnings"] if "primary beam" in text]


@pytest.mark.parametrize("specmode", ["mfs", "cube"])
def test_the_beam_stays_where_the_dishes_pointed(tmp_path, specmode):
    spw, aim = lines.lsrk_window(1), shifted(lines.SOURCE, 0, 13)
    level = float(power_pattern(Pointing(telescope="ALMA"), 230e9, np.array(13 * ARCSEC)))
    path = point_dishes(write_tracks(tmp_path / "a.ms", [spw], [track(spw, flux_jy=level)]), [aim])
    result = lines.cube_of(path, specmode=specmode)
    assert np.squeeze(result.pb)[lines.PIXEL] == pytest.approx(0.5, abs=0.01)
    assert np.squeeze(result.image_pbcor)[lines.PIXEL] == pytest.approx(1, abs=0.06)


def test_a_mosaic_that_casa_shifted_to_one_centre_gives_the_same_image(tmp_path):
    mosaics.Array().observe(tmp_path / "a.ms", mosaics.blob(1, 9, 2, 0))
    centre = mosaics.OPTIONS["phasecenter"]
    casa.run_task("phaseshift", tmp_path, vis="a.ms", outputvis="b.ms", phasecenter=centre)
    before, after = (brfp_radio.image(tmp_path / n, **mosaics.OPTIONS) for n in ("a.ms", "b.ms"))
    np.testing.assert_allclose(after.pb, before.pb, atol=0.003)
    assert after.summary["pbcor_flux_jy"] == pytest.approx(1, abs=0.03)


def test_far_pointings_of_a_shifted_mosaic_count(tmp_path):
    path = write_ms(tmp_path / "a.ms", fields=[("a", CENTRE), ("a", CENTRE)])
    point_dishes(path, [CENTRE, shifted(CENTRE, 0, 300)])
    np.testing.assert_allclose(aims(path), [[0, 0], [0, 300]], atol=1e-3)
    np.testing.assert_allclose(aims(path, field="1"), [[0, 300]], atol=1e-3)


def test_a_reference_that_is_only_the_middle_of_a_mosaic_is_no_aim(tmp_path):
    fields = [("a", shifted(CENTRE, 0, north)) for north in (-9, 9)]
    path = point_dishes(write_ms(tmp_path / "a.ms", fields=fields), [CENTRE] * 2, ["REFERENCE_DIR"])
    np.testing.assert_allclose(aims(path), [[0, -9], [0, 9]], atol=1e-3)


@pytest.mark.parametrize(
    ("north", "found", "is_doubted"), [(9, 9, False), (2000, 0, True), (None, 0, False)]
)
def test_uvfits_points_at_obsra_and_obsdec(tmp_path, caplog, north, found, is_doubted):
    aim = shifted(CENTRE, 0, north or 0)
    ra, dec = np.degrees([aim.ra_rad, aim.dec_rad]) * bool(north)
    path = write_uvfits(tmp_path / "a.uvfits", header={"OBSRA": ra, "OBSDEC": dec})
    np.testing.assert_allclose(aims(path)[0], [0, found], atol=1e-3)
    assert ("far outside their beam" in caplog.text) == is_doubted


def test_each_observation_has_its_own_telescope(tmp_path):
    blocks = [track(SPW, observation=n, seed=n, day=n) for n in range(2)]
    path = write_tracks(tmp_path / "a.ms", [SPW], blocks, ["ALMA", "OTHER"])
    assert [each.telescope for each in opened(path).pointings] == ["ALMA", "OTHER"]
    (warning,) = beam_warnings(brfp_radio.image(path, **lines.GRID))
    assert "'OTHER' is not known" in warning


def test_an_uncorrected_image_says_so(tmp_path):
    layout = replace(lines.LAYOUT, diameter_m=0 * lines.LAYOUT.diameter_m)
    path = write_tracks(tmp_path / "a.ms", [SPW], [track(SPW, flux_jy=0)], ["?"], layout=layout)
    for specmode in ("mfs", "cubedata"):
        result = lines.cube_of(path, specmode=specmode, restfreq="230GHz" * (specmode != "mfs"))
        (warning,) = beam_warnings(result)
        assert "the pbcor images are not corrected" in warning
    result.write(tmp_path / "out")
    assert "was not corrected" in "".join(
        fits.getheader(tmp_path / "out.image-pbcor.fits")["HISTORY"]
    )


@pytest.mark.parametrize(("cell", "is_warned"), [(0.001, False), (0.12, True)])
def test_vlbi_needs_no_beam_only_in_a_small_field(tmp_path, caplog, cell, is_warned):
    path = Scene(telescope="VLBA").write(tmp_path / "a.ms")
    notes = report_beams(opened(path), Grid(ny=64, nx=64, cell_rad=cell * ARCSEC), 230e9)
    assert ("not corrected" in caplog.text) == is_warned
    assert bool(notes) == is_warned


def test_a_wide_mosaic_s_cube_keeps_w(tmp_path):
    spw = lines.lsrk_window(1, centre_hz=50e9)
    centres = [shifted(CENTRE, 0, north) for north in (-880, 880)]
    blocks = [track(spw, flux_jy=0, centre=c, field=n, seed=n) for n, c in enumerate(centres)]
    blocks[1] = replace(blocks[1], data=blocks[1].data + 1)
    path = write_tracks(tmp_path / "a.ms", [spw], blocks, fields=[("a", c) for c in centres])
    result = lines.cube_of(path, imsize="32,1000", cell="2arcsec", field="0,1")
    image = result.image[0]
    assert np.unravel_index(image.argmax(), image.shape) == (940, 16)
    assert image.max() == pytest.approx(1, abs=0.04)
    assert not any("residuals add up" in text for text in result.summary["warnings"])


def test_each_observation_has_the_beam_of_its_band(tmp_path):
    paths, aim = [], shifted(lines.SOURCE, 0, 14)
    for seed, hertz in enumerate([100e9, 260e9]):
        spw = window(1, hertz)
        level = float(power_pattern(Pointing(telescope="ALMA"), hertz, np.array(14 * ARCSEC)))
        rows = track(spw, flux_jy=level, seed=seed, noise=0.1)
        paths.append(point_dishes(write_tracks(tmp_path / f"{seed}.ms", [spw], [rows]), [aim]))
    result = brfp_radio.image(paths, noise_scale=0.1, **lines.GRID)
    assert (result.dirty / result.pb)[lines.PIXEL] == pytest.approx(1, abs=0.01)
