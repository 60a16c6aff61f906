"""The simulator against CASA and WSClean."""

import os
import shutil
import subprocess
from contextlib import chdir

import arcae
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import brfp_radio
from brfp_radio.io.casa import import_casa
from brfp_radio.io.images.sky_model import SkyModel
from brfp_radio.io.tables.layout import find_layout, read_layout
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw
from brfp_radio.measure.grid import ARCSEC, Direction
from brfp_radio.settings.simulation import Receiver, Track
from brfp_radio.workflows.simulation.observe import observe
from tests.support.casa import casatools, run_task, working_copy

LAYOUT = Layout.from_local(np.random.default_rng(4).normal(0, 100, (12, 3)) * [1, 1, 0.02])
CENTRE = Direction(ra_rad=4.2, dec_rad=-0.8, frame="J2000")
TRACK = Track(duration="2h", hour_angle="1h", integration="5min", nchan=4, width="1GHz")


@pytest.fixture(scope="module")
def two_points(tmp_path_factory):
    """A Measurement Set, and our dirty image of it."""
    planes = np.zeros((1, 64, 64))
    planes[0, 32 + 10, 32 - 20], planes[0, 25, 36] = 1.0, 0.4
    sky = SkyModel(planes=planes, cell_rad=0.1 * ARCSEC, centre=CENTRE)
    folder = tmp_path_factory.mktemp("peers")
    observe(sky, LAYOUT, TRACK, Receiver(noise="0.3Jy")).write(folder / "points.ms")
    result = brfp_radio.image(folder / "points.ms", imsize=64, cell="0.1arcsec", plot=False)
    result.write(folder / "ours")
    dirty = fits.getdata(folder / "ours.dirty.fits")[0, 0]
    assert np.unravel_index(dirty.argmax(), dirty.shape) == (42, 12)
    return folder / "points.ms", dirty


def test_tclean_makes_the_same_dirty_image(two_points, tmp_path):
    vis, ours = two_points
    grid = {"imsize": 64, "cell": "0.1arcsec", "niter": 0, "restoration": False}
    run_task("tclean", tmp_path, vis=working_copy(vis, tmp_path), imagename="casa", **grid)
    run_task("exportfits", tmp_path, imagename="casa.residual", fitsimage="casa.fits")
    assert_allclose(fits.getdata(tmp_path / "casa.fits")[0, 0], ours, atol=0.005)


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs wsclean")
def test_wsclean_makes_the_same_dirty_image(two_points, tmp_path):
    vis, ours = two_points
    options = ["-size", "64", "64", "-scale", "0.1asec", "-weight", "natural", "-j", "1"]
    # Its default grid is too tight for so small a field: sidelobes alias in at the edges.
    options += ["-no-small-inversion", "-padding", "2"]
    subprocess.run(
        ["wsclean", *options, working_copy(vis, tmp_path)],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        check=True,
    )
    assert_allclose(fits.getdata(tmp_path / "wsclean-dirty.fits")[0, 0], ours, atol=0.005)


def test_gaincal_finds_the_gain_of_a_point_source(tmp_path):
    sky = SkyModel(planes=np.full((1, 1, 1), 4.0), cell_rad=0.1 * ARCSEC)
    observe(sky, LAYOUT, TRACK, Receiver(noise="10mJy")).write(tmp_path / "point.ms")
    run_task("gaincal", tmp_path, vis="point.ms", caltable="gains", refant="A00")
    with arcae.table(str(tmp_path / "gains")) as gains:
        assert_allclose(gains.getcol("CPARAM"), np.full((12, 1, 2), 2.0), atol=0.002)


def test_uvw_match_casas_simulator(tmp_path):
    tools = casatools()
    simulator, measures = tools.simulator(), tools.measures()
    x, y, z = LAYOUT.itrf_m.T.tolist()
    with chdir(tmp_path):
        simulator.open("casa.ms")
        simulator.setconfig(
            *("ALMA", x, y, z, list(LAYOUT.diameter_m)),
            mount=["alt-az"],
            antname=list(LAYOUT.names),
            coordsystem="global",
            referencelocation=measures.observatory("ALMA"),
        )
        simulator.setspwindow("band", "230GHz", "1MHz", "1MHz", "LSRK", 1, "XX YY")
        simulator.setfield("target", measures.direction("J2000", "4.2rad", "-0.8rad"))
        simulator.setfeed("perfect X Y")
        simulator.setauto(0.0)
        simulator.settimes("300s", True, measures.epoch("UTC", "2024/07/01"))
        simulator.observe("target", "band", "0h", "2h")
        simulator.close()
    with arcae.table(str(tmp_path / "casa.ms")) as theirs:
        time_s, uvw_m = np.unique(theirs.getcol("TIME")), theirs.getcol("UVW")
    error_m = baseline_uvw(LAYOUT, CENTRE, time_s).reshape(-1, 3) - uvw_m
    # CASA also turns baselines by the annual aberration, which is up to 1e-4 radians.
    assert (np.linalg.norm(error_m, axis=1) < 1.5e-4 * np.linalg.norm(uvw_m, axis=1)).all()


@pytest.mark.parametrize(
    "name", ["alma.cycle10.5", "aca.cycle10", "alma.out10", "carma.c", "vla.a"]
)
def test_layouts_match_casas_reader(name):
    casatools()
    simutil = import_casa("casatasks.private.simutil").simutil()
    x, y, z, diameter_m, pads, *_ = simutil.readantenna(str(find_layout(name)))
    layout = read_layout(name)
    assert_allclose(layout.itrf_m, np.transpose([x, y, z]), rtol=0, atol=1e-3)
    assert list(layout.diameter_m) == list(diameter_m)
    assert name == "carma.c" or list(layout.pads) == pads
