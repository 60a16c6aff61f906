"""Other people's programs read our products, and we read theirs."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits

from tests.support import runs
from tests.support.casa import run_task, working_copy
from tests.support.observing import fingerprint, shifted
from tests.support.point_sources import CENTRE

SOURCE = shifted(CENTRE, 2, 1)
SOURCE_DEG = np.degrees([SOURCE.ra_rad, SOURCE.dec_rad])
HALF_PIXEL_DEG = 0.55 * runs.CELL_ARCSEC / 3600 / np.cos(SOURCE.dec_rad)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tools")


@pytest.fixture(scope="module")
def result(folder):
    return runs.two_sources(folder, samples=2)


def test_casa_reads_our_beam_position_and_flux(result, folder):
    run_task("importfits", folder, fitsimage="run.image.fits", imagename="run.im")
    statistics = run_task("imstat", folder, imagename="run.im")
    header = run_task("imhead", folder, imagename="run.im")
    beam = [header["restoringbeam"][key]["value"] for key in ("major", "minor", "positionangle")]
    assert beam == pytest.approx(list(result.summary["beam"].values()), rel=1e-5)
    assert statistics["flux"][0] == pytest.approx(result.summary["flux_jy"], rel=2e-3)
    ra, dec = statistics["maxposf"].split(", ")[:2]
    (row,) = result.flux(f"circle[[{ra}, {dec}], 0.5arcsec]", pbcor=False)
    assert row["flux_jy"] == pytest.approx(0.5, abs=0.02)
    before = fingerprint(folder / "run.im")
    assert result.compare(folder / "run.im").summary["difference_rms_jy_per_beam"] < 1e-6
    assert fingerprint(folder / "run.im") == before


@pytest.mark.filterwarnings("ignore")
def test_spectral_cube_and_radio_beam_read_them_too(result, folder):
    from radio_beam import Beam

    cube = pytest.importorskip("spectral_cube").SpectralCube.read(folder / "run.image.fits")
    assert cube.beam == result.beam == Beam.from_fits_header(str(folder / "run.clean.fits"))
    assert cube.spectral_axis[0].to_value("GHz") == pytest.approx(230)
    flux = cube.unmasked_data[0].value.sum() / cube.pixels_per_beam
    assert flux == pytest.approx(result.summary["flux_jy"], rel=2e-3)
    _, dec, ra = cube.world[np.unravel_index(cube.argmax(), cube.shape)]
    assert [ra.value, dec.value] == pytest.approx(SOURCE_DEG, abs=HALF_PIXEL_DEG)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
def test_the_samples_are_valid_fits(result, folder):
    checked = subprocess.run(["fitsverify", "-q", folder / "run.samples.fits"], capture_output=True)
    assert b"verification OK" in checked.stdout


@pytest.mark.skipif(not shutil.which("wsclean"), reason="needs WSClean")
def test_wscleans_image_and_model_agree_with_ours(result, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    options = "-j 1 -size 96 96 -scale 0.12asec -weight natural -niter 500 -auto-threshold 2"
    vis = working_copy(folder / "data.ms", tmp_path)
    subprocess.run(
        ["wsclean", *options.split(), vis], cwd=tmp_path, check=True, capture_output=True
    )
    restored = result.compare(tmp_path / "wsclean-image.fits").summary
    width_arcsec = fits.getheader(tmp_path / "wsclean-image.fits")["BMAJ"] * 3600
    assert restored["beam"]["major_arcsec"] == pytest.approx(width_arcsec)
    assert restored["other_peak_jy_per_beam"] == pytest.approx(
        restored["peak_jy_per_beam"], rel=0.03
    )
    model = result.compare(tmp_path / "wsclean-model.fits").summary["field"]
    in_our_field = np.squeeze(fits.getdata(tmp_path / "wsclean-model.fits"))[16:80, 5:91].sum()
    assert model["other_flux_jy"] == pytest.approx(in_our_field, rel=0.01)
