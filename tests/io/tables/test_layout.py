import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from brfp_radio.errors import InputError
from brfp_radio.io.tables.layout import is_layout, read_layout
from brfp_radio.io.tables.utm import utm_to_itrf
from brfp_radio.measure.antennas.example_layouts import EXAMPLE_LAYOUTS
from brfp_radio.measure.antennas.synthesis import ALMA, Site

OFFSETS = np.array([[10.5, -20, 1], [300, 40, -2], [-50, 600, 3]])
ROWS = "10.5 -20 1\n300 40 -2\n-50 600 3\n"
XYZ = "".join(f"{x} {y} {z} 12\n" for x, y, z in ALMA.itrf_m + OFFSETS @ ALMA.axes)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")

    def write(content, name="array.txt"):
        (folder / name).write_text(content)
        return folder / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "# observatory = ALMA\n# coordsys=LOC (local tangent plane)\n#1 2 3 12 a=b\n" + ROWS,
        "# coordsys=XYZ\n" + XYZ,
        "My array\nName;up_m;north_m;east_m\nA;1;-20;10,5\nB;-2;40;300\nC;3;600;-50\n",
        "id,east [km],north [km],up [m]\n1,0.0105,-0.02,1\n2,0.3,0.04,-2\n3,-0.05,0.6,3\n",
    ],
    ids=["plain", "LOC", "XYZ", "spreadsheet", "kilometres"],
)
def test_each_form_gives_the_same_positions(save, content):
    assert is_layout(save(content))
    layout = read_layout(save(content))
    assert_allclose((layout.itrf_m - ALMA.itrf_m) @ ALMA.axes.T, OFFSETS, atol=1e-6)
    assert list(layout.diameter_m) == [12, 12, 12]


def test_a_cfg_file_gives_site_dishes_and_names(save):
    rows = "0 0 0 7. 101 CM01 # a note\n0 0 10 12. N602 DV02\n"
    layout = read_layout(save(f"# observatory=VLA\n# COFA=90,0\n# coordsys=LOC\n{rows}", "a.cfg"))
    assert_allclose(layout.itrf_m, [[0, 6378137, 0], [0, 6378147, 0]], atol=1e-6)
    assert (layout.pads, layout.names) == (("101", "N602"), ("CM01", "DV02"))
    assert (layout.telescope, list(layout.diameter_m)) == ("VLA", [7, 12])


def test_utm_on_the_central_meridian():
    # The meridian arc from the equator to 45° is 4,984,944.378 m on WGS84.
    northing = 10e6 - 0.9996 * 4_984_944.378
    (position,) = utm_to_itrf(np.array([[500e3, northing, 100]]), 19, "WGS84", southern=True)
    assert_allclose(position, Site.from_degrees(-69, -45, 100).itrf_m, rtol=0, atol=2e-3)


@pytest.mark.parametrize("name", EXAMPLE_LAYOUTS)
def test_our_layouts_match_their_files_and_no_dishes_touch(name):
    layout = read_layout(name)
    stored = read_layout(Path(__file__).parents[3] / "data" / "layouts" / f"{name}.cfg")
    assert_allclose(stored.itrf_m, layout.itrf_m, rtol=0, atol=1e-6)
    assert pdist(layout.itrf_m).min() > 1.25 * layout.diameter_m.max()


def test_names_are_found_in_casadata():
    pytest.importorskip("casadata", reason="needs the extra [casa]")
    layout = read_layout("alma.cycle10.5")
    assert (len(layout.names), layout.pads[0]) == (43, "A007")
    assert pdist(layout.itrf_m).max() == pytest.approx(1398, abs=1)
    with pytest.raises(InputError, match=r"one of: alma\.cycle10\.5"):
        read_layout("alma.cycle10_5")


def test_without_casadata_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadata", None)
    with pytest.raises(InputError, match="pip install casadata"):
        read_layout("alma.cycle10.5")


def test_uv_tables_are_not_taken_for_layouts(save, tmp_path):
    assert not is_layout(save("1 2 3 4 5\n6 7 8 9 10\n"))
    assert not is_layout(save("u v re im\n1 2 3 4\n6 7 8 9\n"))
    assert not is_layout(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 0 0 12\n", "two antennas or more, got 1"),
        ("5 5 5\n5 5 5\n", "one position"),
        (ROWS + "1 nan 3\n", "row 4 needs a finite position"),
        ("5 2 3 12\n9 5 6 -12\n", "row 2 .* positive diameter"),
        ("1 10 20 0\n2 50 -4 0\n3 9 9 0\n", "number the rows"),
        ("lon lat height\n" + ROWS, "longitudes"),
        (XYZ, "coordsys=XYZ"),
        ("# coordsys=XYZ\n" + ROWS, "Earth-centred"),
        ("# coordsys=GEO\n" + ROWS, "use LOC, XYZ or UTM"),
        ("# coordsys=LOC\n# observatory=Moon\n" + ROWS, "need a site"),
        ("# COFA=10\n" + ROWS, "longitude,latitude"),
        ("# coordsys=UTM\n# zone=19\n" + ROWS, "hemisphere"),
    ],
    ids=lambda _: "",
)
def test_bad_layouts_are_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_layout(save(content))


KEYS = ["coordsys=XYZ", "coordsys=UTM", "zone=19", "datum=SAM56", "hemisphere=S", "COFA=1,nan"]


@given(
    keys=st.lists(st.sampled_from(KEYS) | st.text(max_size=9)),
    rows=st.lists(st.tuples(*[st.floats() | st.floats(1, 1e4)] * 4), max_size=4),
)
def test_any_text_gives_a_layout_or_an_input_error(save, keys, rows):
    lines = [*(f"# {key}" for key in keys), *(" ".join(map(str, row)) for row in rows)]
    try:
        layout = read_layout(save("\n".join(lines)))
    except InputError:
        return
    assert np.isfinite(layout.itrf_m).all()
