"""Every file's units and axes, as astropy and CASA read them."""

import shutil
import subprocess
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import brfp_radio
from brfp_radio import InputError
from brfp_radio.results.stack import SUFFIXES
from tests.support import casa, gains, lines, observing

BRIGHTNESS = {"Jy/beam": u.Jy / u.beam, "K": u.K}
CASA_NAMES = {"RA---SIN": "Right Ascension", "DEC--SIN": "Declination", "STOKES": "Stokes"}
CASA_NAMES |= {"FREQ": "Frequency", "VOPT": "Frequency"}


def right_unit(name, brightness):
    """By the product's name. Errors and corrected images have the unit of their image."""
    units = {
        "mean mean-tt1 mean-tt2 std samples": u.Jy / u.pixel,
        "image residual restored clean clean-residual difference dirty": brightness,
        "residual-tt1 residual-tt2 residual-uncorrected": brightness,
        "tt1 tt2 pol-intensity peak-brightness pv": brightness,
        "mask psf pb uvmask alpha beta clean-alpha pol-fraction significance": u.one,
        "moment0": brightness * u.km / u.s,
        "moment1 moment2 peak-velocity": u.km / u.s,
        "pol-angle": u.deg,
    }
    stem = name.removesuffix("-pbcor").removesuffix("-std")
    (unit,) = (unit for names, unit in units.items() if stem in names.split())
    return unit


def parsed(text, **options):
    with warnings.catch_warnings(action="error"):
        return u.Unit(text, **options)


@pytest.fixture(scope="module", params=BRIGHTNESS)
def runs(request, tmp_path_factory):
    """A folder that holds every product, and the unit of brightness there."""
    folder, is_kelvin = tmp_path_factory.mktemp("units"), request.param == "K"
    options = {"brightness_unit": request.param, "samples": 2, "threads": 1, "plot": False}
    spw = replace(lines.lsrk_window(6, 12e9), correlations=("XX", "XY", "YX", "YY"))
    rows = lines.track_of(spw, np.ones_like)
    rows = replace(rows, data=np.repeat(rows.data, 2, axis=2) * [1, 0.1, 0.1, 1])
    wide = lines.write_line(folder / "wide.ms", [spw], [rows])
    options |= lines.GRID
    plane = brfp_radio.image(wide, stokes="IQUV", selfcal="auto", **options)
    plane.write(folder / "stokes")
    plane = brfp_radio.image(wide, nterms=3, **options)
    plane.write(folder / "terms")
    plane.compare(folder / "terms.clean.fits").write(folder / "compared")
    spw = observing.window(1)
    blocks = [gains.rows_of(spw, [gains.SKY], gains.offsets(1), 0.1, n_times=10)]
    vis = observing.write_ms(folder / "gains.ms", [spw], blocks, layout=gains.LAYOUT)
    brfp_radio.image(vis, **options | {"imsize": 48}).write(folder / "miscalibrated")
    axis = {"veltype": "optical", "width": "1.4km/s"} if is_kelvin else {}
    cube = lines.cube_of(lines.write_line(folder / "line.ms"), nchan=3, start=3, **axis, **options)
    cube.write(folder / "cube")
    cube.pv(pa=30).write(folder / "cut.pv")
    return folder, BRIGHTNESS[request.param]


def images(folder):
    paths = [each for each in sorted(folder.glob("*.fits")) if ".gains." not in each.name]
    return [(path, path.suffixes[0][1:], fits.getheader(path)) for path in paths]


def test_every_image_has_the_right_unit(runs):
    folder, brightness = runs
    written = {"".join(each.suffixes) for each in folder.iterdir()}
    assert {each for each in SUFFIXES if each.endswith((".fits", ".ecsv"))} <= written
    for path, name, header in images(folder):
        # A comparison is always in Jy/beam.
        right = right_unit(name, u.Jy / u.beam if "compared" in path.name else brightness)
        assert parsed(header.get("BUNIT", "")) == right, path.name
        assert parsed(header.get("BUNIT", ""), format="fits") == right, path.name


def test_every_column_has_the_right_unit(runs):
    endings = {"km_s": u.km / u.s, "deg": u.deg, "arcsec": u.arcsec, "arcsec2": u.arcsec**2}
    endings |= {"jy": u.Jy, "jy_per_beam": u.Jy / u.beam, "channel": None}
    with warnings.catch_warnings(action="error"):
        sources = [Table.read(each) for each in runs[0].glob("*.ecsv")]
        solved = Table.read(runs[0] / "stokes.gains.fits")
        beams = Table.read(runs[0] / "cube.image.fits", "BEAMS")
    assert len(sources) == 4
    for column in (column for table in sources for column in table.itercols()):
        assert [column.unit] == [v for k, v in endings.items() if column.name.endswith(k)]
    assert {c.name: c.unit for table in (solved, beams) for c in table.itercols() if c.unit} == {
        **{"time": u.s, "interval": u.s, "phase": u.deg, "phase_std": u.deg},
        **{"BMAJ": u.arcsec, "BMIN": u.arcsec, "BPA": u.deg},
    }


def test_casa_reads_every_images_axes_and_unit(runs):
    image, quanta = casa.casatools().image(), casa.casatools().quanta()
    for path, _, header in images(runs[0]):
        image.open(str(path))
        axes, unit = image.coordsys(), image.brightnessunit()
        corner = image.toworld((image.shape() - 1).tolist())["numeric"]
        image.close()
        assert unit == header.get("BUNIT", ""), path.name
        wcs = WCS(header, fix=False)
        kinds = list(wcs.wcs.ctype)
        names = [CASA_NAMES.get(each, each).lower() for each in kinds]
        assert [each.lower() for each in axes.names()] == names, path.name
        expected = wcs.pixel_to_world_values(*np.subtract(wcs.pixel_shape, 1))
        for at, kind in enumerate(kinds):
            right = expected[at] * wcs.wcs.cunit[at]
            if kind == "VOPT":
                right = right.to("Hz", u.doppler_optical(header["RESTFRQ"] * u.Hz))
            found = quanta.convert(quanta.quantity(corner[at], axes.units()[at]), str(right.unit))
            assert found["value"] == pytest.approx(right.value, rel=1e-9), (path.name, kind)


def test_casa_measures_the_integrated_flux(runs, tmp_path):
    path = runs[0] / "cube.moment0.fits"
    data, header = fits.getdata(path, header=True)
    area = np.pi / (4 * np.log(2)) * header["BMAJ"] * header["BMIN"] / header["CDELT2"] ** 2
    # Of an image in kelvin, CASA gives the integral over square arcseconds.
    per_pixel = (3600 * header["CDELT2"]) ** 2 if runs[1] == u.K else 1 / area
    (flux,) = casa.run_task("imstat", tmp_path, imagename=path)["flux"]
    assert flux == pytest.approx(data.sum() * per_pixel, rel=1e-4)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
def test_every_file_passes_fitsverify(runs):
    paths = list(runs[0].glob("*.fits"))
    report = subprocess.run(
        ["fitsverify", "-q", *paths], capture_output=True, text=True, check=False
    )
    assert report.stdout.count("verification OK") == len(paths), report.stdout


@pytest.mark.parametrize("spelling", ["Jy/beam.km/s", "km.s-1.Jy/beam"])
def test_an_integrated_map_is_not_taken_for_a_brightness(runs, tmp_path, spelling):
    path = shutil.copy(runs[0] / "cube.moment0.fits", tmp_path)
    fits.setval(path, "BUNIT", value=spelling)
    with pytest.raises(InputError, match="BUNIT"):
        brfp_radio.load(runs[0] / "terms").compare(path)
    with pytest.raises(InputError, match="BUNIT"):
        brfp_radio.image(runs[0] / "line.ms", single_dish=path, **lines.GRID)
