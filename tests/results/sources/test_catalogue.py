"""The mask, the table and the headline of whole runs, in Python, in files and at the terminal."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable

import brfp_radio
from brfp_radio.cli.commands.image import closing_table
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from tests.released.pin import RELEASES
from tests.support import lines, runs
from tests.support.observing import shifted
from tests.support.point_sources import CENTRE, GRID, Scene


def headline_row(summary):
    return next(line for line in closing_table(summary) if line.startswith(("Source", "Flux")))


def test_a_plane_lists_its_sources_where_they_are(tmp_path):
    result = runs.two_sources(tmp_path, report=True)
    table = QTable.read(tmp_path / "run.sources.ecsv")
    for row, (flux, east, north) in zip(table, runs.SOURCES, strict=True):
        true = shifted(CENTRE, east, north)
        place = SkyCoord(row["ra_deg"], row["dec_deg"])
        assert place.separation(SkyCoord(true.ra_rad, true.dec_rad, unit="rad")).arcsec < 0.03
        assert abs(row["flux_jy"] - flux * units.Jy) < 2.5 * row["flux_std_jy"]
        factor = 1 / result.pb[24 + round(north / 0.16), 32 - round(east / 0.16)]
        assert (row["pbcor_flux_jy"] / row["flux_jy"]).value == pytest.approx(factor, rel=0.005)
    np.testing.assert_array_equal(fits.getdata(tmp_path / "run.mask.fits").squeeze(), result.mask)
    assert result.summary["source_flux_jy"] == pytest.approx(np.sum(result.mean * result.mask))
    assert headline_row(result.summary).startswith("Source flux")
    assert result.figure().texts[1].get_text().startswith("source flux")
    assert "2 separate sources" in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert (brfp_radio.load(tmp_path / "run").sources == result.sources).all()


def test_an_empty_field_has_an_empty_table(tmp_path):
    result = runs.two_sources(tmp_path, Scene(sources=()))
    assert len(QTable.read(tmp_path / "run.sources.ecsv")) == 0
    assert "not detected" in headline_row(result.summary)
    assert "nothing detected" in repr(result)


def test_a_mosaics_source_flux_is_corrected_for_its_beam(tmp_path):
    result = runs.two_pointings(tmp_path)
    summary, (source,) = result.summary, result.sources
    flux, std = summary["pbcor_source_flux_jy"], summary["pbcor_source_flux_std_jy"]
    assert flux == pytest.approx(1, abs=max(2.5 * std, 0.005))
    assert summary["source_flux_jy"] < flux
    assert (source["pbcor_flux_jy"], source["pbcor_flux_std_jy"]) == pytest.approx(
        (flux, std), rel=0.05
    )


@pytest.mark.parametrize("peak_jy", [0.09, 1.0])
def test_a_lines_flux_includes_the_channels_too_faint_for_a_mask(tmp_path, peak_jy):
    spw, spectrum = lines.lsrk_window(15), lines.line(sigma_hz=2.5e6, peak_jy=peak_jy)
    vis = lines.write_line(tmp_path / "a.ms", [spw], [lines.track_of(spw, spectrum)])
    result = lines.cube_of(vis)
    summary, true = result.summary, spectrum(spw.frequency_hz)
    width = lines.STEP_HZ / lines.REST_HZ * SPEED_OF_LIGHT / 1e3
    flux, std = (summary[f"integrated_source_flux{end}_jy_km_s"] for end in ("", "_std"))
    assert flux == pytest.approx(width * true.sum(), abs=2 * std)
    assert std <= summary["integrated_flux_std_jy_km_s"]
    found = np.isfinite(result.source_spectrum)
    assert 0 < found.sum() < 15
    assert (abs(result.source_spectrum - true) < 3 * result.source_spectrum_std)[found].all()
    np.testing.assert_array_equal(result.mask.any(axis=(1, 2)), found)
    np.testing.assert_array_equal(result.sources["channel"], np.flatnonzero(found))
    masked = width * np.nansum(result.source_spectrum)
    assert flux == pytest.approx(masked + summary["integrated_unmasked_flux_jy_km_s"])
    assert headline_row(summary).startswith("Source")


def test_a_run_says_when_it_cannot_explain_the_data(tmp_path):
    vis = Scene(sources=((5.0, 5.5, 1.0),)).write(tmp_path / "a.ms")
    summary = brfp_radio.image(vis, plot=False, **GRID).summary
    assert (summary["explains_data"], summary["upper_limit_jy"]) == (False, None)
    assert any(each.startswith("The model cannot explain") for each in summary["warnings"])
    assert not any("Nothing was detected" in each for each in summary["warnings"])
    assert "cannot explain" in closing_table(summary)[-1]


def test_negative_sky_beside_emission_is_warned_of(tmp_path):
    result = runs.two_sources(tmp_path, Scene(sources=((0.5, 2.0, 1.0), (-0.2, -1.5, -0.5))))
    assert any("negative sky of -" in each for each in result.summary["warnings"])


def test_a_run_that_the_release_saved_is_still_shown(tmp_path):
    result = brfp_radio.load(RELEASES / "0.1.0" / "plane")
    assert result.sources is result.mask is None
    assert headline_row(result.summary).startswith("Flux")
    assert "flux" in repr(result)
    assert "<img" in result._repr_html_()
    result.summary["settings"] |= {"plot": True, "report": True}
    names = {path.name for path in result.write(tmp_path / "a")}
    assert {"a.png", "a.html"} <= names
    assert not {"a.mask.fits", "a.sources.ecsv"} & names
