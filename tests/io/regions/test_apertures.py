import numpy as np
import pytest
from astropy.wcs import WCS

from brfp_radio import InputError
from brfp_radio.io.images.fits import ImageMetadata, sky_header, write_image
from brfp_radio.io.regions.apertures import apertures_of
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from tests.support.casa import casatools

# Far south, so that a lost cos(dec) shows.
GRID = Grid(ny=90, nx=120, cell_rad=0.1 * ARCSEC)
CENTRE = Direction(ra_rad=np.radians(240), dec_rad=np.radians(-60), frame="ICRS")
HEADER = sky_header(ImageMetadata(grid=GRID, centre=CENTRE), "Jy/pixel")
COORDINATES = WCS(HEADER, fix=False)
# One arcsecond east and half of one north: the pixel (row 50, column 50).
PLACE = "[16:00:00.133333, -059.59.59.5]"


def covers(given):
    images = []
    for aperture in apertures_of(given, COORDINATES, GRID.shape):
        images.append(np.zeros(GRID.shape))
        images[-1][aperture.box] = aperture.cover
    return images


@pytest.mark.parametrize(
    "text",
    [
        "circle(51,51,12)",
        "physical\ncircle(51,51,12)",
        'icrs; circle(16:00:00.133333,-59:59:59.5,1.2")',
        "# Region file format: DS9 version 4.1\nglobal color=green include=1\nicrs\n"
        "circle(240.00055556,-59.99986111,0.02') # text={a [[b}\n# text(240,-60) text={note}",
        "circle[[50pix, 50pix], 12pix]",
        "#CRTFv0\nglobal coord=J2000\ncircle [[50pix, 50pix], 1.2arcsec]",
        f"circle[{PLACE}, 1.2arcsec]",
        f"circle[{PLACE}, 12pix] coord=ICRS, label='x (y)', corr=[I]\nann circle[{PLACE}, 1arcsec]",
        'circle[[240.00055556deg, -59.99986111deg], 1.2"]\nsymbol[[1pix, 1pix], .]',
    ],
)
def test_every_spelling_of_a_circle_covers_the_same_pixels(text):
    (cover,) = covers(text)
    assert cover.sum() == pytest.approx(np.pi * 12**2, rel=2e-3)
    centre = [np.average(index, weights=cover) for index in np.indices(GRID.shape)]
    assert centre == pytest.approx([50, 50], abs=0.01)


@pytest.mark.parametrize(
    "line",
    [
        f"ellipse[{PLACE}, [2.5arcsec, 1arcsec], 30deg]",
        f"ellipse[{PLACE}, [1arcsec, 2.5arcsec], 30deg]",
        f"rotbox[{PLACE}, [5arcsec, 2arcsec], 25deg]",
        f"centerbox[{PLACE}, [5.1arcsec, 2.1arcsec]]",
        f"annulus[{PLACE}, [1arcsec, 2.5arcsec]]",
        "box[[16:00:00.313, -060.00.01.05], [15:59:59.74, -059.59.57.95]]",
        f"poly[{PLACE}, [15:59:59.6, -060.00.02.0], [15:59:59.7, -059.59.57.0]]",
        f"circle[{PLACE}, 2arcsec] coord=J2000",
    ],
)
def test_crtf_covers_what_casa_takes_it_to(tmp_path, line):
    tools = casatools()
    write_image(tmp_path / "ones.fits", np.ones(GRID.shape), HEADER)
    image = tools.image()
    image.open(str(tmp_path / "ones.fits"))
    inside = image.getregion(region=line, getmask=True).T
    column, row = image.boundingbox(region=line)["blc"]
    image.done()
    theirs = np.zeros(GRID.shape, bool)
    theirs[row : row + inside.shape[0], column : column + inside.shape[1]] = inside
    (ours,) = covers(line)
    assert ours[theirs].sum() > 0.93 * max(ours.sum(), theirs.sum())


@pytest.mark.parametrize(
    "text",
    [
        "circle(51,51,20)\n-circle(51,51,10)",
        "annulus(51,51,10,20)",
        "circle[[50pix,50pix],20pix]\n-circle[[50pix,50pix],10pix]",
    ],
)
def test_an_exclusion_is_cut_out(text):
    (cover,) = covers(text)
    assert cover.sum() == pytest.approx(np.pi * 300, rel=2e-3)
    assert cover[50, 50] == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_come_from_the_file(tmp_path, encoding):
    path = tmp_path / "my (1).reg"
    path.write_bytes("image\r\ncircle(9,9,3) # text={β Pic}\r\nbox(9,9,3,3)\r\n".encode(encoding))
    names = [each.name for each in apertures_of(str(path), COORDINATES, GRID.shape)]
    assert names == ["β Pic", "box 2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("missing.reg", "No such file"),
        ("circle(9,9,3)\npanda(9,9,0,360,4,1,2,1)", "panda"),
        ("circle(9,9,3)\ncirle(9,9,3)", "cirle"),
        ("circle(9,9)", "as DS9"),
        ('circle(9,9,3); circle(240,-60,1")', "as DS9"),
        ("-circle(9,9,3)", "no region to measure"),
        ("circle[[9pix,9pix],3]", "line 1.*needs a unit"),
        ("circle[[16:00:00,-60:00:00],3arcsec]", "colons mean hours"),
        ("circle[[9pix,9pix],3pix] coord=AZEL", "AZEL"),
        ("circle[[9pix,9pix],-3pix]", "positive"),
        ("oval[[9pix,9pix],3pix]", "oval is not among"),
    ],
)
def test_what_cannot_be_read_is_never_skipped(text, message):
    with pytest.raises(InputError, match=message):
        covers(text)


def test_an_angle_is_from_the_north_of_its_own_frame():
    place = COORDINATES.pixel_to_world(50, 50).galactic
    line = f"ellipse[[{place.l.deg}deg, {place.b.deg}deg], [25pix, 10pix], 0deg] coord=GALACTIC"
    (cover,) = covers(line)
    north, west = np.linalg.eigh(np.cov(np.nonzero(cover > 0.5)))[1][:, 1]
    # CASA 6.7 draws this ellipse at 139.0°.
    assert np.degrees(np.arctan2(-west, north)) % 180 == pytest.approx(139.0, abs=0.5)
