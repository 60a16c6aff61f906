import bz2
import gzip
import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import brfp_radio
from brfp_radio.cli.main import run
from brfp_radio.errors import InputError
from brfp_radio.io.vis.uvtable import columns as uvtable_columns
from brfp_radio.io.vis.uvtable.reader import open_uv_tables
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.gridding.measurement import grid_chunks
from brfp_radio.settings.selection import Selection

RANDOM = np.random.default_rng(3)
U, V = RANDOM.normal(0, 1e5, (2, 400)).round(1)
# 1.5 Jy, 2″ east and 1″ north.
SIGNAL = 1.5 * np.exp(2j * np.pi * (2 * U + V) * ARCSEC)
VIS = (SIGNAL + RANDOM.normal(0, 0.05, (400, 2)) @ [1, 1j]).round(6)
WEIGHT = RANDOM.uniform(300, 500, 400).round(2)
USUAL = (U, V, VIS.real, VIS.imag, WEIGHT)
METRES = (U / 1e3, V / 1e3, *USUAL[2:])
ONE_MM_HZ = SPEED_OF_LIGHT * 1e3


def text(columns=USUAL, heading="", separator=" "):
    rows = (separator.join(map(repr, row)) for row in np.column_stack(columns).tolist())
    return "\n".join([heading, *rows]) + "\n"


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def write(content, name="table é.txt"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write


def samples(path, **selection):
    """u, v, Re, Im and weight, in order of weight and u."""
    rows = [
        np.hstack([*chunk.uv_wavelengths(), chunk.values.real, chunk.values.imag, chunk.weights])
        for chunk in open_uv_tables([path], Selection(**selection)).chunks()
    ]
    return in_order(np.vstack(rows))


def in_order(rows):
    return rows[np.lexsort((rows[:, 0], rows[:, 4].round(2)))]


def tabbed(heading, first_cell):
    rows = text(separator="\t").splitlines()[1:]
    return "\n".join([heading, *(f"{first_cell(n)}\t{row}" for n, row in enumerate(rows))])


MILLI = (U, V, 1e3 * VIS.real, 1e3 * VIS.imag, 1e3 * WEIGHT**-0.5)
UNIT_LINES = [
    "# u v Re Im sigma\n# [lambda] [lambda] [mJy] [mJy] [mJy]",
    "# u v Re Im sigma\n# (lambda) (lambda) (mJy) (mJy)",
    "# u v Re Im sigma\n# units: - - mJy mJy mJy\n# written by our script today",
    "# lambda lambda mJy mJy mJy\nu v Re Im sigma",
    "u v Re Im sigma\n# lambda lambda mJy mJy mJy",
    "u v Re Im sigma\nlambda lambda mJy mJy mJy\n--- --- --- --- ---",
    "u v Re[mJy] Im[mJy] sigma[mJy]\n-- -- ------- ------- ----------",
    "# u v Re[mJy] Im[mJy] sigma[mJy]\n# - - - - -",
    "# Visibilities in mJy\n# u v Re Im sigma",
]
LAYOUTS = {
    "frank": (text(), {}),
    **{f"units in {heading!r}": (text(MILLI, heading), {}) for heading in UNIT_LINES},
    "units alone": (text(MILLI, "# lambda lambda mJy mJy mJy"), {}),
    "errors with no unit": (text(MILLI, "u v Re[mJy] Im sigma"), {}),
    "weights in mJy": (text((*MILLI[:4], WEIGHT / 1e6), "u v Re[mJy] Im[mJy] w[1/mJy^2]"), {}),
    "a flux in a note": (text(heading="# Peak 15 mJy, rms in mJy/beam\n# u v Re Im w"), {}),
    "tabbed units": (text(MILLI, "#u\tv\tRe\tIm\tsigma\n#\t\tmJy\tmJy\tmJy", "\t"), {}),
    "a closing rule": (text(heading="u v Re Im w\n=====") + "-----  -----\n", {}),
    "degrees": (text((U, V, abs(VIS), np.angle(VIS, True), WEIGHT), "u v amp phase(d) wt"), {}),
    "bare degrees": (text((U, V, abs(VIS), np.angle(VIS, True), WEIGHT), "u v amp phase wt"), {}),
    "bare radians": (text((U, V, abs(VIS), np.angle(VIS), WEIGHT), "u v amp phase wt"), {}),
    "polar npz": (npz(u=U, v=V, amp_mJy=1e3 * abs(VIS), phase_rad=np.angle(VIS), w=WEIGHT), {}),
    "a note in the first cell of some rows": (
        tabbed("id\tu\tv\tRe\tIm\tweight", lambda row: "" if row % 3 else "7"),
        {},
    ),
    "an empty first column": (tabbed("id\tu\tv\tRe\tIm\tweight", lambda row: ""), {}),
    "an indent": (tabbed("# u v Re Im weight", lambda row: ""), {}),
    "gzip": (gzip.compress(text().encode()), {}),
    "bzip2": (bz2.compress(text().encode()), {}),
    "commas": (text(heading="u,v,Re,Im,w", separator=","), {}),
    "decimal commas": (text(separator=";").replace(".", ","), {}),
    "tabs in UTF-16": (text(separator="\t").encode("utf-16"), {}),
    "mark and CRLF": (text().replace("\n", "\r\n").encode("utf-8-sig"), {}),
    "title of five words": (text(heading="Our disc in Band six").replace("\n", "\n\n"), {}),
    "another order": (text(USUAL[::-1], "WEIGHT Imag real V U"), {}),
    "w as a coordinate": (text((U, V, U - V, *USUAL[2:]), "# u v w Re Im weights"), {}),
    "sigma": (text((*USUAL[:4], WEIGHT**-0.5), "u v re im sigma"), {}),
    "units in headings": (
        text((*METRES[:2], 1e3 * VIS.real, 1e3 * VIS.imag, WEIGHT), "u[kλ] v[kλ] Re_mJy Im_mJy wt"),
        {},
    ),
    "frequency column": (
        text((*METRES, 0 * U + ONE_MM_HZ / 1e9), "u_m v_m re im weight freq[GHz]"),
        {},
    ),
    "uvplot": (text(METRES, "# wavelength[m] = 0.001\n# Columns:\tu[m]\tv[m]\tRe\tIm\tweight"), {}),
    "uvplot without units": (text(METRES, "# wavelength[m] = 1e-3"), {}),
    "galario": (text(METRES), {"uv_unit": "m", "frequency": "1mm"}),
    "frank npz": (npz(u=U, v=V, V=VIS, weights=WEIGHT, units={"u": "lambda"}), {}),
    "MPoL": (
        npz(
            uu=U.reshape(4, -1),
            vv=V.reshape(4, -1),
            data=VIS.conj().reshape(4, -1),
            weight=WEIGHT.reshape(4, -1),
        ),
        {"conjugate": True},
    ),
    "older MPoL": (
        npz(uu=U / 1e3, vv=V / 1e3, data_re=VIS.real, data_im=VIS.imag, weight=WEIGHT),
        {"uv_unit": "klambda"},
    ),
    "DSHARP": (npz(u=U / 1e3, v=V / 1e3, Vis=VIS, Wgt=WEIGHT, freq=ONE_MM_HZ), {"uv_unit": "m"}),
    "DSHARP in parts": (npz(u=U, v=V, Re=VIS.real, Im=VIS.imag, Wt=WEIGHT), {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_samples(save, name):
    content, selection = LAYOUTS[name]
    assert_allclose(samples(save(content), **selection), in_order(np.column_stack(USUAL)), 1e-12)


@pytest.mark.parametrize(("conjugate", "peak"), [(False, (32 + 5, 32 - 10)), (True, (27, 42))])
def test_a_source_east_and_north_lands_there(save, conjugate, peak):
    observation = open_uv_tables([save(text())], Selection(conjugate=conjugate))
    assert (observation.phase_centre, observation.has_frequency) == (None, False)
    grid = Grid(ny=64, nx=64, cell_rad=0.2 * ARCSEC)
    (exposure,) = grid_chunks(observation.chunks(), grid).exposures.values()
    margin = (exposure.canvas.nx - 64) // 2
    dirty = exposure.dirty[margin:, margin:] / exposure.weight_sum
    assert np.unravel_index(dirty.argmax(), dirty.shape) == peak
    assert dirty.max() == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("transposed", [False, True])
def test_each_channel_of_an_archive_has_its_own_frequency(save, transposed):
    values = np.outer([1, 2], VIS)
    content = npz(u=U, v=V, Vis=values.T if transposed else values, Wgt=WEIGHT, freq=[3e9, 6e9])
    observation = open_uv_tables([save(content)], Selection(uv_unit="m"))
    assert [window.frequency_hz[0] for window in observation.windows] == [3e9, 6e9]
    for factor, chunk in enumerate(pickle.loads(pickle.dumps(observation)).chunks(), 1):
        assert_allclose(chunk.uv_wavelengths()[0][:, 0], U * factor * 3e9 / SPEED_OF_LIGHT)
        assert_array_equal(chunk.values[:, 0], factor * VIS)


def test_conjugate_copies_do_not_shrink_the_error_bars(save, caplog):
    mirrored = (-U, -V, VIS.real, -VIS.imag, WEIGHT)
    settings = {"imsize": 32, "cell": "0.2arcsec", "noise_scale": 1}
    once = brfp_radio.image(save(text()), **settings)
    twice = brfp_radio.image(save(text(np.hstack([USUAL, mirrored]))), **settings)
    assert "400 conjugate copies" in caplog.text
    assert twice.summary["n_visibilities"] == 400
    assert_allclose(twice.std, once.std, rtol=1e-3)


def test_independent_samples_at_mirrored_points_are_kept(save):
    mirrored = (-U, -V, SIGNAL.real, -SIGNAL.imag, WEIGHT)
    assert len(samples(save(text(np.hstack([USUAL, mirrored]))))) == 800


def test_bad_rows_are_left_out_and_counted(save):
    bad = "1 2 nan 0 1\n1 2 1 0 0\n1 2 1 0 -1\ninf 2 1 0 1\n1 2 1 0 nan\n"
    (chunk,) = open_uv_tables([save(text() + bad)], Selection()).chunks()
    assert (chunk.n_invalid, len(chunk.values)) == (5, 400)
    flagged = npz(u=U, v=V, V=VIS, weights=WEIGHT, flag=U < 0)
    assert len(samples(save(flagged))) == (U >= 0).sum()


def test_two_tables_are_two_data_sets(save):
    paths = [save(text(), "a"), save(text(heading="# wavelength[m] = 0.001"), "b")]
    observation = open_uv_tables(paths, Selection())
    assert [chunk.pointing.dataset for chunk in observation.chunks()] == [0, 1]
    assert np.hypot(*observation.uvw_sample.T[:2]).max() == pytest.approx(np.hypot(U, V).max())
    assert not observation.has_frequency


REFUSED = [
    (text(METRES), {}, "gives no unit.*Give --uv-unit"),
    (text(METRES), {"frequency": "230GHz"}, "Give --uv-unit"),
    (text(METRES), {"uv_unit": "m"}, "Give --frequency"),
    (text(), {"uv_unit": "furlong"}, "--uv-unit 'furlong' is unknown"),
    (text(), {"frequency": "230"}, "needs a unit"),
    (text(), {"frequency": "-1mm"}, "out of range"),
    (text(heading="u[ns] v[ns] re im w"), {}, "in 'ns'; give --uv-unit"),
    (text(heading="u[m] v[km] re im w"), {}, "u is in m but v in km"),
    (text(heading="u v amp phase[rad] weight"), {}, "negative amplitude"),
    (text(heading="u v amp im weight"), {}, "cannot tell which columns"),
    (text((U, V, abs(VIS), 0 * U + 0.1, WEIGHT), "u v amp phase wt"), {}, "could be either"),
    (text(heading="# u v re im w\n# [m] [m] [K] [K] [-]"), {}, "has the unit 'K'"),
    (text(heading="u v re re weight"), {}, "two columns are headed"),
    (text((*USUAL, U)), {}, "6 columns without headings"),
    (text((U, V, U - V, VIS.real, VIS.imag)), {}, "weights are negative"),
    (text((*USUAL[:4], 0 * U)), {}, "no unflagged row"),
    (npz(u=U, v=V), {}, "holds the arrays u, v;"),
    (npz(u=U, v=V[1:], V=VIS, weights=WEIGHT), {}, r"v has shape \(399,\)"),
    (npz(u=U, v=V, V=VIS.real, weights=WEIGHT), {}, "V must hold complex"),
    (npz(u=U, v=V, V=VIS, weights=WEIGHT, freq=230.0), {}, "give every one in Hz"),
    (npz(u=U, v=V, V=VIS, weights=WEIGHT)[:-100], {}, "damaged or cut short"),
]


@pytest.mark.parametrize(("content", "selection", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_doubtful_tables_are_refused(save, content, selection, message):
    with pytest.raises(InputError, match=message):
        samples(save(content), **selection)


def test_an_archive_is_never_unpickled(save, tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(InputError, match="Python objects"):
        samples(save(npz(u=np.array([Payload()]), v=V, V=VIS, weights=WEIGHT)))
    assert not (tmp_path / "unpickled").exists()


def test_an_archive_over_the_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr(uvtable_columns, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="over 100 samples"):
        samples(save(LAYOUTS["frank npz"][0]))


def test_the_command_asks_for_the_unit(save, tmp_path, capsys):
    assert run(["image", str(save(text(METRES))), "-o", str(tmp_path / "out")]) == 2
    assert "--uv-unit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "selection", "per_unit", "frequency_hz"),
    [
        ("as209-subsample.txt", {}, 1, None),
        ("mock-rings.txt.bz2", {}, 1, 230e9),
        ("mock-galario-metres.txt", {"frequency": "1mm"}, 1e3, ONE_MM_HZ),
    ],
)
def test_real_tables_match_numpy(shared, name, selection, per_unit, frequency_hz):
    path = shared(f"data/{name}")
    observation = open_uv_tables([path], Selection(**selection))
    (chunk,) = observation.chunks()
    expected = np.loadtxt(path)
    assert_allclose(np.hstack(chunk.uv_wavelengths()), expected[:, :2] * per_unit)
    assert_array_equal(chunk.values[:, 0], expected[:, 2] + 1j * expected[:, 3])
    assert_array_equal(chunk.weights[:, 0], expected[:, 4])
    assert observation.has_frequency == bool(frequency_hz)
    assert chunk.frequency_hz[0] == pytest.approx(frequency_hz or SPEED_OF_LIGHT)


WORDS = ["u", "v", "w", "re", "im", "weight", "sigma", "flag", "freq", "u[m]", "v_km", "#", "x"]
ROWS = st.lists(st.lists(st.floats() | st.floats(1e5, 1e7), min_size=5, max_size=6), max_size=4)
ARCHIVE = npz(u=U[:9], v=V[:9], V=VIS[:9], weights=WEIGHT[:9])


def with_byte(place, value):
    damaged = bytearray(ARCHIVE)
    damaged[place] = value
    return bytes(damaged)


def as_lines(words, rows):
    return "\n".join(" ".join(map(str, row)) for row in [words, *rows])


@given(
    st.builds(as_lines, st.lists(st.sampled_from(WORDS), max_size=6), ROWS)
    | st.builds(with_byte, st.integers(-300, 99), st.integers(0, 255))
    | st.text()
)
def test_any_file_gives_finite_samples_or_an_input_error(save, content):
    try:
        rows = samples(save(content))
    except InputError:
        return
    assert np.isfinite(rows).all()
    assert (rows[:, 4] > 0).all()
