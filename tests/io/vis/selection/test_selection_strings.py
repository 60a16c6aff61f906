"""tclean's selection strings: their values, CASA's reading of them, and any text at all."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brfp_radio.errors import InputError
from brfp_radio.io.vis.dataset import Antenna
from brfp_radio.io.vis.open import open_dataset
from brfp_radio.io.vis.selection.antenna import select_baselines
from brfp_radio.io.vis.selection.rows import row_filter, select_fields, select_scans
from brfp_radio.io.vis.selection.spw import select_channels
from brfp_radio.io.vis.selection.syntax import as_ranges, within
from brfp_radio.io.vis.selection.timerange import format_time, select_times
from brfp_radio.settings.selection import Selection
from tests.support import observing as obs
from tests.support.casa import casatools, working_copy


def clock(seconds):
    return format_time(obs.START_S + seconds)[11:]


STRINGS = {
    "field": ["2", "0~1", "0,HD 142527", "J1*", ">0", "<2", '"HD 142527"', "0~7", "/J1.*/"],
    "spw": [
        *("1,3", "<2", "*", "230~231GHz", "1:0~3;10~12,3:1", "1~3:0", "1:1~14^3", "1:10~99"),
        *("1:230.02~230.1GHz", "3:217.82~217.95GHz", "1:230.05GHz", "*FULL_RES", "1;3:2~4"),
    ],
    "uvrange": ["100~200", "<0.15km", ">150klambda", "0~0.1Mlambda,0.2~0.3Mlambda"],
    "antenna": [
        *("DA41", "DA41&DV02", "0,1,2&", "0&1;2&3", "!DV14", "CM*", "CM*&&", "0~2&3~4"),
        *("DA41@P00", "P01", "!DA41&DV02", "DA*;!DV14", "!DV14;DA*", "!DV14,CM01"),
    ],
    "scan": ["4", "2~3,5", "<3", ">4"],
    "intent": ["*OBSERVE_TARGET*", "*PHASE*,*BANDPASS*", "CALIBRATE_WVR#ON_SOURCE"],
    "timerange": [
        f"{format_time(obs.START_S + 100)}~{clock(700)}",
        f"{clock(120)}~{clock(720)}",
        f">{clock(600)}",
        f"<{clock(600)}",
        f"{clock(100)}+00:10:00",
        clock(130),
        f"{clock(0)}~{clock(130)},{clock(1100)}~{clock(1300)}",
    ],
}
CASA_NAMES = {
    "antenna": "baseline",
    "timerange": "time",
    "uvrange": "uvdist",
    "intent": "scanintent",
}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    path = obs.write_pipeline_ms(tmp_path_factory.mktemp("strings") / "uid.ms")
    return open_dataset(path, Selection())


@pytest.fixture(scope="module")
def casa_ms(dataset, tmp_path_factory):
    tool = casatools().ms()
    tool.open(str(working_copy(dataset.catalogue.path, tmp_path_factory.mktemp("casa"))))
    yield tool
    tool.close()


def casa_samples(tool, windows, name, text):
    """Each selected cross-correlation: its time, antennas, window and channel."""
    selection, samples = {CASA_NAMES.get(name, name): text}, set()
    tool.reset()
    assert tool.msselect(selection, onlyparse=True)
    ranges = tool.msselectedindices()["channel"].tolist()
    for spw, first, last, step in ranges or [
        (n, 0, len(w.frequency_hz) - 1, 1) for n, w in windows
    ]:
        tool.reset()
        tool.selectinit(datadescid=spw)
        if spw and tool.msselect(selection):
            rows = zip(*tool.getdata(["antenna1", "antenna2", "time"]).values(), strict=True)
            channels = range(first, last + 1, step)
            samples |= {(*row, spw, n) for row in rows if row[0] != row[1] for n in channels}
    return samples


@pytest.mark.parametrize(("name", "text"), [(k, text) for k in STRINGS for text in STRINGS[k]])
def test_we_select_the_same_samples_as_casatools(dataset, casa_ms, name, text):
    catalogue, ours = dataset.catalogue, set()
    wanted = row_filter(Selection(**{name: text}), catalogue)
    with dataset.source.open() as reader:
        every = reader.rows(0, catalogue.n_rows)
    for spw, channels in wanted.channels.items():
        in_range = wanted.uvrange.holds(every.uvw_m, catalogue.windows[spw].reference_hz)
        rows = every[wanted.keeps(every) & (every.setup == spw) & in_range]
        described = zip(rows.antenna1, rows.antenna2, rows.time_s, strict=True)
        ours |= {(*row, spw, n) for row in described for n in channels}
    assert ours
    assert ours == casa_samples(casa_ms, enumerate(catalogue.windows), name, text)


def test_digits_name_an_antenna_before_they_number_one_but_never_a_field():
    antennas = [Antenna(name=name) for name in ("1", "2", "3")]
    assert np.argwhere(np.triu(select_baselines("1&3", antennas))).tolist() == [[0, 2]]
    assert np.argwhere(np.triu(select_baselines("0&3", antennas))).tolist() == [[0, 2]]
    assert select_fields("0", ["1", "0"]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1:0~8^4", {1: [0, 4, 8]}),
        ("1~3:6~7", {1: [6, 7], 3: [6, 7]}),
        ("3:217.9~218GHz", {3: [0, 1, 2, 3]}),
        ("230.2~231GHz", {1: list(range(16))}),
    ],
)
def test_channels(dataset, text, expected):
    channels = select_channels(text, dataset.catalogue.windows)
    assert {spw: each.tolist() for spw, each in channels.items()} == expected


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("25:00:00~26:30:00", (25, 26.5)),
        ("2019/06/06/03:00~04:00", (27, 28)),
        ("2019-06-05T23:00:00~2019-06-06T01:00:00", (23, 25)),
        ("03:00:00+00:30:00", (3, 3.5)),
    ],
)
def test_times(text, hours):
    midnight_s = 58_639 * 86_400.0
    (interval,) = select_times(text, midnight_s + 7200, 6.0)
    assert (interval.low, interval.high) == pytest.approx(
        midnight_s + 3600 * np.array(hours), abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("spw", text) for text in ("1:", "1:9~2", "1:2:3", "1:0~9^0", "1,,3", "1:5km/s", "3~1")),
        *(("uvrange", text) for text in ("far", "5~2", "1~2parsec", "1m~2klambda", "-5~9")),
        *(("antenna", text) for text in ("&", "0&1&2", "0;", "!", "DA41,")),
        *(("timerange", text) for text in ("noon", "3:70", "2019/13/01/03:00", "4:00~3:00")),
        ("scan", "1.5"),
        ("field", "0,"),
        ("field", "/(/"),
    ],
)
def test_malformed_strings_are_refused(dataset, name, text):
    with pytest.raises(InputError):
        row_filter(Selection(**{name: text}), dataset.catalogue)


TOKENS = [
    *"0123~,;:&!*^<>=@/.+-\"'[]( e",
    "GHz",
    "km",
    "klambda",
    "DA41",
    "1e999",
    "9" * 30,
    "٣",
    "²",
]
ANY_TEXT = st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=9).map("".join)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", STRINGS)
@given(text=ANY_TEXT, choice=st.data())
def test_any_text_gives_a_selection_or_our_own_error(dataset, name, text, choice):
    valid = choice.draw(st.sampled_from(STRINGS[name]))
    cut = choice.draw(st.integers(0, len(valid)))
    for each in (text, valid[:cut] + text[:3] + valid[cut:], valid[:cut]):
        with suppress(InputError):
            wanted = row_filter(Selection(**{name: each}), dataset.catalogue)
            assert wanted.field_states.any()
            assert wanted.channels
            assert (wanted.baselines == wanted.baselines.T).all()


@given(st.sets(st.integers(0, 40), min_size=1))
def test_printed_ranges_select_the_numbers_they_came_from(numbers):
    assert set(np.flatnonzero(within(select_scans(as_ranges(numbers)), np.arange(50)))) == numbers


def test_settings_are_normalised_and_checked():
    selection = Selection(field=3, spw=["1"], scan=("1", "2"), stokes="pseudoi")
    assert (selection.field, selection.spw, selection.stokes) == ("3", "1", "pseudoI")
    assert selection.for_file(1, 2).scan == "2"
    with pytest.raises(InputError, match="choose I, pseudoI"):
        Selection(stokes="XXYY")
