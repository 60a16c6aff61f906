from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest
import regions
from astropy.wcs import WCS

from brfp_radio import InputError
from brfp_radio.io.images.fits import ImageMetadata, sky_header, write_image
from brfp_radio.io.regions.apertures import apertures_of
from brfp_radio.io.regions.casa_frames import FRAMES, converted
from brfp_radio.measure.grid import ARCSEC, Direction, Grid
from tests.support.casa import casatools, run_task

# Far south, so that a lost cos(dec) shows.
GRID = Grid(ny=90, nx=120, cell_rad=0.1 * ARCSEC)
CENTRE = Direction(ra_rad=np.radians(240), dec_rad=np.radians(-60), frame="ICRS")
HEADER = sky_header(ImageMetadata(grid=GRID, centre=CENTRE), "Jy/pixel")
COORDINATES = WCS(HEADER, fix=False)
# One arcsecond east and half of one north: the pixel (row 50, column 50).
PLACE = "[16:00:00.133332774, -059.59.59.49999580]"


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
        "circle[[1arcsec, 0.5arcsec], 1.2arcsec]",
        'circle(1", 500mas, 1.2") # text={a (b)}',
        "icrs; circle(1arcsec,0.5arcsec,0.02')",
        "mask='circle [ [ 50 pix , 50pix] , 12pix ]',",
        "mask = ['circle[[1arcsec, .5arcsec], 12pix]']",
        "#CRTFv0\nglobal coord=J2000\ncircle [[50pix, 50pix], 1.2arcsec]",
        f"circle[{PLACE}, 1.2arcsec]",
        f"circle[{PLACE}, 12pix] coord=ICRS, label='x (y)', corr=[I]\nann circle[{PLACE}, 1arcsec]",
        'circle[[240.00055555322deg, -59.99986110994deg], 1.2"]\nsymbol[[1pix, 1pix], .]',
    ],
)
def test_every_spelling_of_a_circle_covers_the_same_pixels(text):
    (cover,) = covers(text)
    if text.startswith(("circle[", "#CRTF", "mask")):
        assert np.array_equal(cover, np.hypot(*np.indices(GRID.shape) - 50) <= 12)
    else:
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
        f"rotbox[{PLACE}, [3arcsec, 1arcsec], 100deg] coord=J2000",
        "ellipse[[238.9451deg, -59.8586deg], [2arcsec, 1arcsec], 10deg] coord=B1950",
        "box[[10pix, 10pix], [14pix, 14pix]]",
        "box[[14.3pix, 10.5pix], [10.3pix, 14.5pix]]",
        "box[[10pix, 10pix], [10pix, 10pix]]",
        "box[[-3pix, -3pix], [4pix, 4pix]]",
        "centerbox[[20pix, 20pix], [4pix, 0.4arcsec]]",
        "rotbox[[20pix, 20pix], [8pix, 4pix], 90deg]",
        "circle[[20pix, 20pix], 0.5arcsec]",
        "annulus[[20pix, 20pix], [3pix, 5pix]]",
        "ellipse[[20pix, 20pix], [9pix, 3pix], 0deg] coord=GALACTIC",
        "ellipse[[20pix, 20pix], [3pix, 9pix], 20deg] coord=GALACTIC",
        "poly[[10pix, 10pix], [14pix, 10pix], [14pix, 14pix]]",
        "poly[[10pix, 10pix], [30pix, 30pix], [30pix, 10pix], [10pix, 30pix]]",
        "circle[[20pix, 20pix], 5pix]\n-box[[20pix, 20pix], [30pix, 30pix]]",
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
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    "text",
    [
        "circle(51,51,20)\n-circle(51,51,10)",
        "annulus(51,51,10,20)",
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


@pytest.mark.parametrize("own", ["ICRS", "J2000", "B1950"])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_region_in_any_frame_takes_imstats_pixels_of_five_mas(tmp_path, own, frame):
    grid = Grid(ny=40, nx=50, cell_rad=0.005 * ARCSEC)
    header = sky_header(ImageMetadata(grid=grid, centre=replace(CENTRE, frame=own)), "Jy/pixel")
    values = np.random.default_rng(0).integers(1, 1000, grid.shape).astype(float)
    write_image(tmp_path / "a.fits", values, header)
    x, y = converted(CENTRE.ra_rad + 3e-8, CENTRE.dec_rad + 1e-8, own, frame)
    line = f"rotbox[[{x % (2 * np.pi)}rad, {y}rad], [0.06arcsec, 0.03arcsec], 20deg] coord={frame}"
    theirs = run_task("imstat", tmp_path, imagename=tmp_path / "a.fits", region=line)
    (ours,) = apertures_of(line, WCS(header, fix=False), grid.shape)
    assert (ours.cover.sum(), (ours.cover * values[ours.box]).sum()) == (
        theirs["npts"][0],
        theirs["sum"][0],
    )


def test_a_crtf_exclusion_spares_the_regions_that_follow_it():
    lines = [f"{sign}circle[[50pix,50pix],{r}pix]" for sign, r in (("", 5), ("-", 3), ("", 1))]
    assert [each.sum() for each in covers("\n".join(lines))] == [81 - 29, 5]
    assert [each.sum() for each in covers([lines[1], lines[0]])] == [81 - 29]


def test_what_crtf_leaves_unused_is_said(caplog):
    covers("circle[[9.5pix,9.5pix],0.2pix] range=[1GHz, 2GHz]")
    assert "holds no pixel's centre" in caplog.text
    assert "range= is not applied" in caplog.text


@pytest.mark.parametrize("line", ["circle(9,9,3)", "-circle(9,9,3)", "circle[[9pix,9pix],3pix]"])
def test_too_many_regions_are_refused_before_any_is_read(line):
    with pytest.raises(InputError, match="give 5,000 at a time"):
        covers("\n".join(["circle(oops)", *[line] * 5001]))


def test_an_endless_supply_of_regions_is_refused():
    with pytest.raises(InputError, match="too many regions"):
        covers(repeat(regions.CirclePixelRegion(regions.PixCoord(9, 9), 3)))


@pytest.mark.parametrize(
    ("offsets", "pixels"),
    [
        ("circle(0, 0, 1arcsec)", "circle(61,46,10)"),
        ("circle(0, 0, 5)", "image; circle(0,0,5)"),
        (
            'ellipse(-1", 0, 2", 1", 30)\n-box(-1",0,.5",.3")',
            "ellipse(71,46,20,10,30);-box(71,46,5,3)",
        ),
        ('polygon(0",0",1",0,0,2")', "polygon(61,46,51,46,61,66)"),
        (
            'icrs\nannulus(0",1",1",2")\ncircle(240,-60,1")',
            'annulus(61,56,10,20)\nicrs;circle(240,-60,1")',
        ),
        ("box[[1arcsec,-1arcsec],[0,2arcsec]]", "box[[50pix,35pix],[60pix,65pix]]"),
        ("ellipse[[0,0],[2arcsec,1arcsec],30deg]", "ellipse[[60pix,45pix],[20pix,10pix],30deg]"),
        (
            "['box[[1pix,2pix],[5pix,6pix]]', 'circle[[9pix,9pix],3pix]']",
            "box[[1pix,2pix],[5pix,6pix]]\ncircle[[9pix,9pix],3pix]",
        ),
    ],
)
def test_regions_as_people_type_them(offsets, pixels):
    np.testing.assert_allclose(covers(offsets), covers(pixels), atol=0.03)


def test_offsets_need_no_position_on_the_sky():
    plain = WCS(sky_header(ImageMetadata(grid=GRID), "Jy/pixel"), fix=False)
    (point,) = apertures_of('point(1", 0.5")', plain, GRID.shape)
    assert point.point == pytest.approx((50, 50))
