"""Every input that names a standard of rest or a convention meets the right channel, or is refused.

The expected shifts are astropy's, and the conventions are written out here.
"""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import ICRS, CartesianDifferential, SkyCoord, SpectralCoord
from astropy.io import fits

from brfp_radio import InputError
from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header
from brfp_radio.io.images.flux_table import read_fluxes
from brfp_radio.io.images.mask import read_masks
from brfp_radio.io.images.other import read_other_image
from brfp_radio.io.images.single_dish import read_single_dish
from brfp_radio.io.images.sky_model import read_sky
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.settings.image import Settings
from tests.support import lines
from tests.support.observing import CENTRE

KM_S, C = units.km / units.s, SPEED_OF_LIGHT / 1e3
# At 2,000 km/s, radio and optical velocities differ by ten of these channels.
REST_HZ = 231.5e9
AXIS = SpectralAxis(first_hz=229.999e9, step_hz=1e6, n_channels=3, frame="LSRK", rest_hz=REST_HZ)
METADATA = ImageMetadata(grid=Grid(ny=8, nx=8, cell_rad=ARCSEC), centre=CENTRE, spectral=AXIS)
TARGET = SkyCoord(
    *(CENTRE.ra_rad * units.rad, CENTRE.dec_rad * units.rad, 1 * units.kpc),
    pm_ra_cosdec=0 * units.mas / units.yr,
    pm_dec=0 * units.mas / units.yr,
    radial_velocity=0 * KM_S,
)
SUN = ICRS(
    *np.zeros(3) * units.km, *np.zeros(3) * KM_S,
    representation_type="cartesian",
    differential_type=CartesianDifferential,
)  # fmt: skip
UNIT_HERTZ = SpectralCoord(1 * units.Hz, observer=SUN, target=TARGET)
# A frequency in each frame, over the same in LSRK.
FACTORS = {"LSRK": 1.0, "BARY": 1 / UNIT_HERTZ.with_observer_stationary_relative_to("lsrk").value}


def values(lsrk_hz, frame, kind):
    """The same channels in GHz, or in km/s of a convention."""
    ratio = np.asarray(lsrk_hz) * FACTORS[frame] / REST_HZ
    return {
        "GHz": ratio * REST_HZ / 1e9,
        "radio": C * (1 - ratio),
        "optical": C * (1 / ratio - 1),
        "relativistic": C * (1 - ratio**2) / (1 + ratio**2),
    }[kind]


# Wider than the cube by more than any of the shifts, so that a misreading gives wrong numbers.
WIDE_HZ = 230e9 + 1e6 * np.arange(-30, 31)
WANTED = [29, 30, 31]


def write_table(folder, head, column):
    rows = "".join(f"{value!r};{row}\n" for row, value in enumerate(column.tolist()))
    (folder / "a.txt").write_text(f"{head};flux [Jy]\n{rows}")
    return folder / "a.txt"


@pytest.mark.parametrize(
    ("head", "frame", "kind"),
    [
        ("velocity [km/s]", "LSRK", "radio"),
        ("VLSR (km/s)", "LSRK", "radio"),
        ("v_rad", "LSRK", "radio"),
        ("radial velocity [km/s]", "LSRK", "radio"),
        ("v_bary", "BARY", "radio"),
        ("vhel_km_s", "BARY", "radio"),
        ("v_bary_kms", "BARY", "radio"),
        ("velocity (heliocentric)", "BARY", "radio"),
        ("velocity (heliocentric) [km/s]", "BARY", "radio"),
        ("velocity [km/s] (BARYCENT)", "BARY", "radio"),
        ("Barycentric velocity (km s-1)", "BARY", "radio"),
        ("V (km/s, helio, optical)", "BARY", "optical"),
        ("vopt", "LSRK", "optical"),
        ("cz_helio [km/s]", "BARY", "optical"),
        ("velocity (optical) [km/s]", "LSRK", "optical"),
        ("velocity (relativistic) [km/s]", "LSRK", "relativistic"),
        ("frequency (BARY) [GHz]", "BARY", "GHz"),
        ("freq_lsrk_ghz", "LSRK", "GHz"),
        ("# SPECSYS = 'BARYCENT'\nfrequency [GHz]", "BARY", "GHz"),
        ("# Heliocentric, optical convention\nv [km/s]", "BARY", "optical"),
        ("# A radio source, and the rest of the optical disc\nv [km/s]", "LSRK", "radio"),
        ("# Converted from TOPO\nv_lsr [km/s]", "LSRK", "radio"),
    ],
)
def test_a_flux_table(tmp_path, head, frame, kind):
    path = write_table(tmp_path, head, values(WIDE_HZ, frame, kind))
    assert read_fluxes(path, AXIS, CENTRE)[0] == pytest.approx(WANTED, abs=0.01)


def test_a_column_that_can_be_converted_is_preferred(tmp_path):
    rows = np.column_stack([WIDE_HZ / 1e9 + 0.005, values(WIDE_HZ, "BARY", "radio"), range(61)])
    np.savetxt(tmp_path / "a.txt", rows, header="freq_topo v_bary flux_jy")
    assert read_fluxes(tmp_path / "a.txt", AXIS, CENTRE)[0] == pytest.approx(WANTED, abs=0.01)


@pytest.mark.parametrize(
    ("head", "words"),
    [
        ("frequency (TOPO) [GHz]", "frame TOPO and the cube in LSRK"),
        ("rest frequency [GHz]", "frame REST"),
        ("# frame: GEO\nfrequency [GHz]", "frame GEO"),
        ("# From TOPO to LSRK\nfrequency [GHz]", "speaks of LSRK and TOPO"),
        ("frequency (Jupiter) [GHz]", "says 'Jupiter'"),
    ],
)
def test_a_flux_table_that_cannot_be_converted_is_refused(tmp_path, head, words):
    with pytest.raises(InputError, match=words):
        read_fluxes(write_table(tmp_path, head, WIDE_HZ / 1e9), AXIS, CENTRE)


def write_cube(path, cards, column):
    """Each plane holds its own number, in the pixel of that number alone."""
    header = sky_header(replace(METADATA, spectral=None), "Jy/beam")
    header.update(BMAJ=2 / 3600, BMIN=2 / 3600, RESTFRQ=REST_HZ)
    scale = 1e9 if cards["CTYPE3"].startswith("FREQ") else 1e3
    header.update(CRPIX3=31, CRVAL3=scale * column[30], CDELT3=scale * (column[31] - column[30]))
    header.update(cards)
    fits.writeto(path, np.diag(np.arange(64.0))[:61].reshape(61, 8, 8), header)
    return path


@pytest.mark.parametrize(
    ("cards", "frame", "kind"),
    [
        ({"CTYPE3": "FREQ"}, "LSRK", "GHz"),
        ({"CTYPE3": "FREQ", "SPECSYS": "BARYCENT"}, "BARY", "GHz"),
        ({"CTYPE3": "FREQ", "SPECSYS": "HELIOCEN"}, "BARY", "GHz"),
        ({"CTYPE3": "FREQ", "SPECSYS": "LSR-K"}, "LSRK", "GHz"),
        ({"CTYPE3": "FREQ-HEL"}, "BARY", "GHz"),
        ({"CTYPE3": "FREQ", "SPECSYS": "SOURCE", "SSYSSRC": "BARY", "ZSOURCE": 0}, "BARY", "GHz"),
        ({"CTYPE3": "VRAD", "VELREF": 258}, "BARY", "radio"),
        ({"CTYPE3": "VOPT", "SPECSYS": "BARYCENT"}, "BARY", "optical"),
        ({"CTYPE3": "VELO-LSR", "VELREF": 257}, "LSRK", "radio"),
        ({"CTYPE3": "FELO-HEL"}, "BARY", "optical"),
        ({"CTYPE3": "VELO", "SPECSYS": "LSRK"}, "LSRK", "relativistic"),
    ],
    ids=str,
)
def test_a_cube_from_another_program(tmp_path, cards, frame, kind):
    path = write_cube(tmp_path / "a.fits", cards, values(WIDE_HZ, frame, kind))
    masks = read_masks(str(path), path, METADATA, AXIS)
    assert [masks[channel].argmax() for channel in range(3)] == WANTED
    assert read_other_image(path, 230e9, "LSRK", CENTRE).data.sum() == 30
    planes = read_single_dish(path, CENTRE, METADATA.grid).planes(AXIS)
    assert [each.values.sum() for each in planes] == pytest.approx(WANTED, abs=0.01)
    sky = read_sky(path)
    assert sky.frame == frame
    assert sky.frequency_hz[30] == pytest.approx(230e9 * FACTORS[frame], abs=1e3)


@pytest.mark.parametrize(
    ("cards", "kind", "words"),
    [
        ({"CTYPE3": "FREQ", "SPECSYS": "TOPOCENT"}, "GHz", "frame TOPO"),
        ({"CTYPE3": "FREQ", "SPECSYS": "SOURCE"}, "GHz", "frame REST"),
        ({"CTYPE3": "FREQ", "SPECSYS": "JUPITER"}, "GHz", "frame JUPITER"),
        ({"CTYPE3": "VELO-LSR"}, "radio", "radio or optical"),
        ({"CTYPE3": "VELOCITY"}, "radio", "no spectral axis"),
    ],
)
def test_a_cube_that_cannot_be_converted_is_refused(tmp_path, cards, kind, words):
    path = write_cube(tmp_path / "a.fits", cards, values(WIDE_HZ, "LSRK", kind))
    for read in (
        lambda: read_masks(str(path), path, METADATA, AXIS),
        lambda: read_other_image(path, 230e9, "LSRK", CENTRE),
        lambda: read_single_dish(path, CENTRE, METADATA.grid).planes(AXIS),
    ):
        with pytest.raises(InputError, match=words):
            read()


@pytest.mark.parametrize(("name", "frame"), [("LSRD", "LSRD"), ("CMBDIPOL", "CMB")])
def test_a_sky_model_keeps_its_frame(tmp_path, name, frame):
    cards = {"CTYPE3": "FREQ", "SPECSYS": name}
    assert read_sky(write_cube(tmp_path / "a.fits", cards, WIDE_HZ / 1e9)).frame == frame


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = lines.write_line(tmp_path_factory.mktemp("frames") / "a.ms")
    settings = {"start": 2, "nchan": 5, "spectral_prior": "independent", "threads": 1}
    return lines.cube_of(path, restfreq=f"{REST_HZ}Hz", **settings)


# Just outside the centres of the middle three channels.
ENDS_HZ = np.array([229.9989e9, 230.0011e9])


def text(frame, kind, words):
    return "{}~{}".format(*values(ENDS_HZ, frame, kind)) + words


def coordinate(frame, kind, **details):
    if kind == "GHz":
        return SpectralCoord(values(ENDS_HZ, frame, kind) * units.GHz, **details)
    return SpectralCoord(values(ENDS_HZ, frame, kind) * KM_S, doppler_convention=kind, **details)


SEEN = {"observer": SUN, "target": TARGET}
RANGES = {
    "array": values(ENDS_HZ, "LSRK", "radio"),
    "quantity": values(ENDS_HZ, "LSRK", "radio") * KM_S,
    "own frame": text("LSRK", "radio", "km/s LSRK"),
    "heliocentric": text("BARY", "radio", " km/s heliocentric"),
    "both named": text("BARY", "optical", "km/s BARY optical"),
    "frequency": text("BARY", "GHz", "GHz bary"),
    "optical": coordinate("LSRK", "optical"),
    "pair": tuple(coordinate("LSRK", "relativistic")),
    "other line": coordinate("LSRK", "GHz").to(
        KM_S, doppler_rest=230 * units.GHz, doppler_convention="radio"
    ),
    "wavelength": coordinate("LSRK", "GHz").to("mm"),
    "observer": coordinate("BARY", "optical", doppler_rest=REST_HZ * units.Hz, **SEEN),
    "in LSRK": coordinate("BARY", "GHz", **SEEN).with_observer_stationary_relative_to("lsrk"),
}


@pytest.mark.parametrize("name", RANGES)
def test_a_range_of_velocities(cube, name):
    wanted = cube.velocity_km_s[1:4]
    assert cube.flux(velocity=RANGES[name]).meta["velocity_km_s"] == pytest.approx(wanted)
    assert cube.pv(velocity=RANGES[name], pa=0).velocity_km_s == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("velocity", "words"),
    [
        ("1940~1945km/s TOPO", "frame TOPO"),
        ("1940km/s LSRK~1945km/s BARY", "mixes"),
        ("1940km/s~230GHz", "mixes"),
        ("1940~1945km/s Jupiter", "unit"),
        (coordinate("BARY", "radio", **SEEN), "incomplete"),
    ],
)
def test_a_range_that_cannot_be_converted_is_refused(cube, velocity, words):
    with pytest.raises(InputError, match=words):
        cube.flux(velocity=velocity)


def test_the_summary_names_its_frame(cube):
    assert cube.summary["spectral_frame"] == "LSRK"


def test_other_settings_do_not_lose_a_spectral_coordinates_frame():
    frequency = coordinate("BARY", "GHz", **SEEN)[0]
    model = Settings.from_keywords({"reffreq": frequency}).model
    assert (model.reference_hz, model.reference_frame) == (frequency.to_value("Hz"), "BARY")
    with pytest.raises(InputError, match="--start"):
        Settings.from_keywords({"specmode": "cube", "start": frequency})
