import json
import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from radio_beam import Beam as RadioBeam

from brfp_radio.io.images.fits import (
    ImageMetadata,
    SpectralAxis,
    sky_header,
    uv_header,
    write_image,
)
from brfp_radio.io.summary import write_summary
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from brfp_radio.results.products import PRODUCTS

GRID = Grid(ny=21, nx=32, cell_rad=0.1 * ARCSEC)
BEAM = Beam(major_rad=0.5 * ARCSEC, minor_rad=0.3 * ARCSEC, angle_rad=np.radians(-30))
AWKWARD = "β Pic 'b'\n" + "'" * 80


def metadata(frame):
    if frame is None:
        return ImageMetadata(grid=GRID)
    return ImageMetadata(
        grid=GRID,
        centre=Direction(ra_rad=-0.5, dec_rad=-0.7, frame=frame),
        spectral=SpectralAxis(first_hz=230e9, step_hz=-1e6, frame="LSRK", rest_hz=230.538e9),
        target=AWKWARD,
        start_mjd_s=5e9,
        site_itrf_m=(2225142.0, -5440307.0, -2481029.0),
        history=(AWKWARD,),
    )


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
@pytest.mark.parametrize("frame", ["ICRS", "J2000", "B1950", None])
def test_every_product_passes_fitsverify(tmp_path, frame):
    data = np.where(np.eye(*GRID.shape), np.nan, 1.0)
    for product in PRODUCTS:
        write_image(tmp_path / product.name, data, product.header(metadata(frame), BEAM))
    report = subprocess.run(
        ["fitsverify", "-q", *tmp_path.iterdir()], capture_output=True, text=True, check=False
    )
    assert report.stdout.count("verification OK") == len(PRODUCTS), report.stdout


@pytest.mark.parametrize(("frame", "name"), [("ICRS", "icrs"), ("J2000", "fk5"), ("B1950", "fk4")])
def test_a_header_reads_back(tmp_path, frame, name):
    write_image(tmp_path / "x", np.zeros((3, *GRID.shape)), sky_header(metadata(frame), "K", BEAM))
    data, header = fits.getdata(tmp_path / "x", header=True)
    assert data.shape == (1, 3, 21, 32)
    wcs = WCS(header, fix=False)
    centre = wcs.celestial.pixel_to_world(16, 10)
    assert centre.frame.name == name
    assert (centre.ra.rad, centre.dec.rad) == pytest.approx((2 * np.pi - 0.5, -0.7), abs=1e-12)
    assert wcs.spectral.pixel_to_world_values(2) == pytest.approx(229.998e9, abs=1)
    beam = RadioBeam.from_fits_header(header)
    assert (beam.major.to_value("arcsec"), beam.pa.to_value("deg")) == pytest.approx((0.5, -30))
    assert header["OBJECT"].startswith(r"\u03b2 Pic 'b'\n")
    assert header["DATE-OBS"].startswith("2017-04-27T08:53:20")


def test_no_position_gives_offsets():
    wcs = WCS(sky_header(metadata(None), "Jy/beam"))
    assert not wcs.has_celestial
    assert np.multiply(wcs.pixel_to_world_values(6, 15), 3600) == pytest.approx([1.0, 0.5])


def test_the_fourier_axes_are_in_wavelengths():
    u, v = WCS(uv_header(metadata(None))).pixel_to_world_values(15, 11)
    assert (u, v) == pytest.approx((1 / (3.2 * ARCSEC), 1 / (2.1 * ARCSEC)))


def test_a_summary_is_strict_json(tmp_path):
    write_summary(tmp_path / "x", {"a": np.array([1.0, np.nan]), "b": (np.int64(2), np.inf, "β")})
    assert json.loads((tmp_path / "x").read_text()) == {"a": [1.0, None], "b": [2, None, "β"]}
