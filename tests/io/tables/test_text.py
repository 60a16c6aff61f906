import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from brfp_radio.errors import InputError
from brfp_radio.io.tables import text
from brfp_radio.io.tables.text import read_table

VALUES = [[1.5, -2000.0, 3.0], [4.25, 5.0, 0.006]]
CLEAN = "a b c\n1.5 -2e3 3\n4.25 5 0.006\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "table.txt"

    def save_and_read(content, **limits):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **limits)

    return save_and_read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", " | "),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(".", ","),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n  \n"),
        CLEAN.replace("-2e3", "−2D+03"),
        CLEAN.rstrip(),
        "# " + CLEAN,
        f"```\n{CLEAN}```\n",
        "a,b,c,d\n-,-,-,-\n1.5,-2e3,3,\n4.25,5,0.006,\n",
        "Run 7 of 2019, second night\n\n" + CLEAN,
        "Three word title\n" + CLEAN,
        "# Columns are: A [m], B (s), C\n1.5 -2e3 3 # first\n% aside\n4.25 5 0.006\n",
        "a b c\nm m Jy\n1.5 -2e3 3\n4.25 5 0.006\n",
        "a b c\n1.5 -2e3 3\na b c\n4.25 5 0.006\n",
        "Title,,,\n,,,\na,b,c,\n1.5,-2e3,3,\n,,,\n4.25,5,0.006,\n",
        '"a","b","c"\n"1,5","-2000","3"\n"4,25","5","0,006"\n',
        "id,a,b,c\nDV01,1.5,-2e3,3\nDV02,4.25,5,0.006\n",
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("# 5 µJy\n" + CLEAN).encode("cp1252"),
        *(module.compress(CLEAN.encode("utf-16")) for module in (gzip, bz2, lzma)),
    ],
    ids=lambda _: "",
)
def test_every_way_of_saving_gives_the_same_table(read, content):
    table = read(content)
    assert_array_equal(table.values, VALUES)
    assert [table.find(name) for name in "CBAd"] == [2, 1, 0, None]


def test_units_labels_and_missing_cells(read):
    table = read("u [klambda];Re(V) (Jy);pad\n1;2;A1\n3;;A2\n5;6;A3\n")
    assert_array_equal(table.values, [[1, 2], [3, np.nan], [5, 6]])
    assert (table.unit(0), table.unit(1), table.find("re")) == ("klambda", "Jy", 1)
    assert table.labels == (("A1",), ("A2",), ("A3",))


@pytest.mark.parametrize("separator", ",\t")
def test_a_spreadsheet_error_is_a_missing_value_and_not_a_comment(read, separator):
    table = read("#DIV/0!,2,3\n4,#N/A,6\n7,8,9\n1,2,3\n".replace(",", separator))
    assert_array_equal(table.values[:2], [[np.nan, 2, 3], [4, np.nan, 6]])


def test_a_heading_settles_whether_a_comma_is_a_decimal_mark(read):
    assert_array_equal(read("rate\n91,5\n92,25\n").values, [[91.5], [92.25]])
    assert_array_equal(read("t,rate\n91,5\n92,25\n").values, [[91, 5], [92, 25]])
    assert_array_equal(read("91,5\n92,25\n", min_columns=2).values, [[91, 5], [92, 25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("a b c\n", "no rows of numbers"),
        ("91,5\n92,25\n", "two columns, or one"),
        ("1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("1.234;5,5\n2;6,5\n", "mixes '1.234' and '5,5'"),
        ("1;1.234,5\n2;2.345,5\n", "'1.234,5'. Save it with no thousands"),
        ("A,1,2\nB,3,4\nTotal,4,6\n", "'Total' on line 3"),
        ("1 2 3\n4 5 6\n7 8\n", "2 cell.* on line 3"),
        ("1 2 3\n4 5 6\n7 8 9 10\n", "4 cell.* on line 3"),
        ("1 2 x\n4 5 6\n7 8 9\n", "'x' on line 1"),
        ("1 2\n4 5\n6 7\nTotal 9\n", "'Total' on line 4"),
        (b"\x89PNG\0\0\0\r", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        ("1 " * text.MAX_LINE, "a line of over"),
    ],
    ids=lambda _: "",
)
def test_doubtful_tables_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limits_and_missing_files(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="more than 1 rows"):
        read(CLEAN, max_rows=1)
    with pytest.raises(InputError, match="needs 5 columns of numbers but has 3"):
        read(CLEAN, min_columns=5)
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent")
    monkeypatch.setattr(text, "MAX_CHARACTERS", 1000)
    with pytest.raises(InputError, match="of text, the limit"):
        read(gzip.compress(b"1 2\n" * 1000))


def test_line_numbers_hold_across_blocks(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 50)
    assert read("1.5 2\n" * 100).values.shape == (100, 2)
    with pytest.raises(InputError, match="line 101"):
        read("1.5 2\n" * 100 + "3 x\n")


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=6),
    marks=st.sampled_from([" .", ",.", "\t.", ";.", ";,", "|."]),
    comment=st.sampled_from(["", " # which makes the fast parser give way"]),
)
def test_numbers_survive_exactly(read, rows, marks, comment):
    lines = [marks[0].join(repr(x).replace(".", marks[1]) for x in row) + comment for row in rows]
    assert_array_equal(read("\n".join(lines)).values, rows)


@given(st.text('0123456789.,;\t -e"#x\n\n') | st.text() | st.binary())
@example(' \x0b"1,2,3')
def test_anything_gives_a_table_or_an_input_error(read, content):
    try:
        table = read(content)
    except InputError:
        return
    assert table.values.size > 0
    assert len(table.names) in (0, table.values.shape[1])


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("date", ["30 Jan 2024", "January 30, 2024", "2024 Jan 30", "Jan 2024"])
def test_the_numbers_in_a_worded_date_are_not_columns(read, date, separator):
    table = read(f"{date}{separator}1.5\n{date}{separator}25\n")
    assert_array_equal(table.values, [[1.5], [25]])
