"""Optical velocities, and the frame of a moving body."""

import shutil
import subprocess
from dataclasses import replace

import erfa
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.images.fits import SpectralAxis
from brfp_radio.measure.doppler import doppler_factor
from brfp_radio.measure.grid import SPEED_OF_LIGHT
from brfp_radio.settings.cube import CubeSettings
from brfp_radio.settings.selection import Selection
from brfp_radio.spectral.pipeline_ranges import line_free_windows
from brfp_radio.spectral.regridding import Regridder
from brfp_radio.spectral.windows import ChannelSelection, cube_windows
from tests.spectral.test_spectral_axis import axis_of
from tests.support import lines
from tests.support.casa import casatools, pixels, run_task, working_copy
from tests.support.lines import REST_HZ, STEP_HZ, cube_of, line, lsrk_window, track_of, write_line
from tests.support.observing import CENTRE, START_S, opened, write_ms

# The line is at cz = 13,034 km/s, where the radio velocity is 12,491 km/s.
FAR_HZ, WIDE_HZ = 240e9, 40e6
OPTICAL = {"veltype": "optical", "restfreq": "240GHz"}
IN_VELOCITY = {**OPTICAL, "start": "13300km/s", "width": "-60km/s", "nchan": 9}


def optical_km_s(hertz):
    return (hertz * units.Hz).to_value("km/s", units.doppler_optical(FAR_HZ * units.Hz))


def casa_frequencies(path):
    image = casatools().image()
    image.open(str(path))
    axis = image.coordsys().findaxisbyname("spectral")
    places = np.eye(4)[axis] * np.arange(image.shape()[axis])[:, None]
    hertz = [image.toworld(each.tolist())["numeric"][axis] for each in places]
    image.close()
    return np.array(hertz)


@pytest.fixture(scope="module")
def galaxy(tmp_path_factory):
    spw = lsrk_window(15, WIDE_HZ)
    rows = track_of(spw, line(sigma_hz=WIDE_HZ, peak_jy=0.3))
    return write_line(tmp_path_factory.mktemp("galaxy") / "a.ms", [spw], [rows])


@pytest.fixture(scope="module")
def optical(galaxy):
    result = cube_of(galaxy, **IN_VELOCITY, save_posterior=True, noise_scale=1, threads=1)
    result.write(galaxy.parent / "run")
    return result, galaxy.parent / "run"


@pytest.mark.parametrize("is_even_in_wavelength", [False, True])
def test_an_axis_is_consistent_with_itself(is_even_in_wavelength):
    axis = SpectralAxis(first_hz=230e9, step_hz=-1e8, n_channels=50, rest_hz=FAR_HZ)
    axis = replace(axis, veltype="optical", is_even_in_wavelength=is_even_in_wavelength)
    assert axis.velocity_km_s == pytest.approx(optical_km_s(axis.frequency_hz))
    assert axis.channel_at(axis.frequency_hz) == pytest.approx(np.arange(50), abs=1e-9)
    assert axis.of_channel(49).edges_hz == pytest.approx(axis.edges_hz[-2:], abs=1)
    assert (np.ptp(axis.width_km_s) < 1e-6) == is_even_in_wavelength


def test_every_velocity_is_optical(optical):
    result, prefix = optical
    assert result.velocity_km_s == pytest.approx(13300 - 60 * np.arange(9))
    assert optical_km_s(result.frequency_hz) == pytest.approx(result.velocity_km_s)
    spectrum = lines.on_source(result.dirty)
    centre = np.average(result.velocity_km_s, weights=spectrum)
    assert centre == pytest.approx(optical_km_s(REST_HZ), abs=10)
    assert result.peak_velocity[lines.PIXEL] == pytest.approx(optical_km_s(REST_HZ), abs=10)
    assert result.summary["integrated_flux_jy_km_s"] == pytest.approx(60 * result.spectrum.sum())
    assert brfp_radio.load(prefix, channel=8).summary["frequency_hz"] == result.frequency_hz[8]


def test_astropy_and_fitsverify_read_an_optical_axis(optical):
    result, prefix = optical
    header = fits.getheader(f"{prefix}.image.fits")
    assert (header["CTYPE3"], header["VELREF"]) == ("VOPT", 1)
    speeds = WCS(header, fix=False).spectral.pixel_to_world_values(np.arange(9))
    assert speeds / 1e3 == pytest.approx(result.velocity_km_s)
    if shutil.which("fitsverify"):
        files = [f"{prefix}.{name}.fits" for name in ("image", "moment0")]
        subprocess.run(["fitsverify", "-q", *files], check=True)


def test_casa_reads_an_optical_axis(optical):
    result, prefix = optical
    assert casa_frequencies(f"{prefix}.image.fits") == pytest.approx(result.frequency_hz, abs=10)


@pytest.mark.parametrize("channels", [IN_VELOCITY, {**OPTICAL, "width": "58.1km/s"}], ids=str)
def test_an_optical_axis_agrees_with_tclean(galaxy, tmp_path, channels):
    cheap = {"specmode": "cube", "calcres": False, "restoration": False, **lines.GRID}
    vis = working_copy(galaxy, tmp_path)
    run_task("tclean", tmp_path, vis=vis, imagename="t", **cheap, **channels)
    theirs = casa_frequencies(tmp_path / "t.psf")
    assert axis_of(galaxy, **channels).frequency_hz == pytest.approx(theirs, abs=0.1 * WIDE_HZ)


def test_channels_of_the_data_stay_even_in_frequency(galaxy):
    axis = axis_of(galaxy, **OPTICAL)
    assert axis.frequency_hz == pytest.approx(axis_of(galaxy).frequency_hz, abs=1)
    assert axis.velocity_km_s == pytest.approx(optical_km_s(axis.frequency_hz))


def test_a_velocity_that_no_frequency_has_is_refused(galaxy):
    with pytest.raises(InputError, match="no frequency has"):
        axis_of(galaxy, **OPTICAL, start="-299792.458km/s")


def recession_m_s(time_s):
    """Four channels, and three more in the two hours of the track."""
    return 5e3 + 0.6 * (time_s - START_S)


def comet(path, seen_from="GEO", columns=("RadVel",), days=1.0):
    """Its line is at REST_HZ in its own frame."""
    spw = lsrk_window(21, frame="TOPO", centre_hz=REST_HZ - 5 * STEP_HZ)
    time_s = track_of(spw, line()).time_s[:, None]
    to_body = doppler_factor("TOPO", seen_from, CENTRE, time_s[:, 0], lines.SITE)[:, None]
    to_body = to_body * (1 + recession_m_s(time_s) / SPEED_OF_LIGHT)
    rows = track_of(spw, lambda _: line(sigma_hz=STEP_HZ)(to_body * spw.frequency_hz), noise=0.02)
    field = "Comet", replace(CENTRE, ra_rad=0.0, dec_rad=0.0)
    write_ms(path, [spw], [rows], [field], layout=lines.LAYOUT)
    table = casatools().table()
    table.open(str(path / "FIELD"), nomodify=False)
    table.addcols({"EPHEMERIS_ID": table.getcoldesc("NUM_POLY")})
    table.putcell("EPHEMERIS_ID", 0, 0)
    table.close()
    mjd = START_S / 86400 + np.linspace(-days, days, 5)
    values = {"MJD": mjd, "RA": np.degrees(CENTRE.ra_rad), "DEC": np.degrees(CENTRE.dec_rad)}
    values |= {"Rho": 1e4} | dict.fromkeys(columns, recession_m_s(mjd * 86400) * 86400 / erfa.DAU)
    description = {name: {"valueType": "double"} for name in values}
    table.create(str(path / "FIELD" / "EPHEM0_Comet_60491.tab"), description, nrow=5)
    for name, each in values.items():
        table.putcol(name, each * np.ones(5))
    place = (-67.755, -23.029, 5.05) if seen_from == "TOPO" else (0.0, 0.0, 0.0)
    table.putkeywords(
        dict(zip(("GeoLong", "GeoLat", "GeoDist"), place, strict=True))
        | {"posrefsys": "ICRF/ICRS", "NAME": "Comet", "MJD0": mjd[0] - days / 2, "dMJD": days / 2}
        | {"VS_CREATE": "2024/01/01/00:00", "VS_DATE": "2024/01/01/00:00"}
        | {"VS_VERSION": "0004.0001", "VS_TYPE": "Table of comet/planetary positions"}
    )
    table.putinfo({"type": "IERS", "subType": "Comet", "readme": ""})
    table.close()
    return path


BODY = {"specmode": "cubesource", "start": "-4.2km/s", "width": "1.4km/s", "nchan": 7}


@pytest.mark.parametrize("seen_from", ["GEO", "TOPO"])
def test_a_bodys_line_is_at_rest_in_its_frame(tmp_path, seen_from):
    vis = comet(tmp_path / "a.ms", seen_from)
    observation, cube = opened(vis), CubeSettings(**BODY)
    windows = cube_windows(observation, ChannelSelection([vis], Selection(), [""]), cube)
    regridder = Regridder(windows, axis_of(vis, **BODY), cube, fits_continuum=False)
    spectra = np.abs(regridder.regrid(next(observation.chunks())).spectra.values)
    centres = (np.arange(7) - 3) @ spectra / spectra.sum(axis=0)
    # Rebinning alone moves a line this narrow by 0.03 channels; the Earth's spin, by up to 0.3.
    assert centres.reshape(lines.N_TIMES, -1).mean(axis=1) == pytest.approx(0, abs=0.04)


def test_a_bodys_cube_is_tcleans(tmp_path):
    vis, call = (
        comet(tmp_path / "a.ms"),
        {"phasecenter": "TRACKFIELD", "restfreq": "230GHz", **BODY},
    )
    result = cube_of(vis, **call, selfcal="off", threads=1)
    run_task("tclean", tmp_path, vis=vis, imagename="t", **call, **lines.GRID, restoration=False)
    assert result.wcs.wcs.specsys == "SOURCE"
    theirs = casa_frequencies(tmp_path / "t.residual")
    assert result.frequency_hz == pytest.approx(theirs, abs=0.01 * STEP_HZ)
    spectrum = lines.on_source(pixels(tmp_path / "t.residual"))
    assert lines.on_source(result.dirty) == pytest.approx(spectrum, abs=0.02)


@pytest.mark.parametrize(
    ("fault", "words"), [({"columns": ()}, "no radial velocity"), ({"days": 0.02}, "not cover")]
)
def test_an_ephemeris_that_cannot_give_the_velocity_is_refused(tmp_path, fault, words):
    with pytest.raises(InputError, match=words):
        axis_of(comet(tmp_path / "a.ms", **fault), **BODY)


def test_the_pipelines_ranges_may_be_in_the_bodys_frame(tmp_path):
    """The line drifts from channel 11 to 8."""
    (tmp_path / "cont.dat").write_text("Field: Comet\nSpectralWindow: 0\n229~229.9985GHz SOURCE\n")
    selection = Selection(cont_dat=str(tmp_path / "cont.dat"))
    (window,) = line_free_windows([comet(tmp_path / "a.ms")], selection)
    assert window.channels == tuple(range(7))


def test_a_fixed_field_has_no_frame_of_its_own(galaxy):
    with pytest.raises(InputError, match="ephemeris, but the data have none"):
        axis_of(galaxy, **BODY)


def test_a_body_in_another_frame_draws_a_warning(tmp_path, caplog):
    axis_of(comet(tmp_path / "a.ms"))
    assert "--specmode cubesource follows" in caplog.text
