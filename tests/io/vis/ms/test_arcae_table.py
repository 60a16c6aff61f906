"""The quick way of reading cells, against arcae's own."""

import subprocess
import sys
from contextlib import closing

import arcae
import numpy as np
import pytest

from brfp_radio.io.vis.ms.arcae_table import ArcaeTable
from brfp_radio.io.vis.ms.table import TableError
from tests.support import observing as obs


@pytest.fixture
def path(tmp_path):
    return obs.write_ms(tmp_path / "a.ms", [obs.window(4), obs.window(16, 218e9)])


@pytest.mark.parametrize("rows", [slice(3, 9), np.array([1, 2, 7])])
@pytest.mark.parametrize(
    ("column", "channels"),
    [
        *(("TIME", None), ("UVW", None), ("FLAG_ROW", None), ("ANTENNA1", None)),
        *(("DATA", None), ("DATA", slice(0, 4)), ("DATA", slice(1, 3)), ("FLAG", slice(2, 4))),
    ],
)
def test_cells_are_those_of_getcol(path, column, rows, channels):
    with closing(ArcaeTable(path)) as table:
        found = table.read(column, rows, channels)
    with arcae.table(str(path)) as table:
        index = (rows,) if channels is None else (rows, channels, None)
        np.testing.assert_array_equal(found, table.getcol(column, index=index), strict=True)


def test_cells_of_two_shapes_are_refused(path):
    with closing(ArcaeTable(path)) as table, pytest.raises(TableError):
        table.read("DATA", slice(0, table.n_rows))


def test_a_small_run_imports_no_slow_library_that_it_can_do_without(path):
    code = (
        "import sys, brfp_radio; brfp_radio.image(sys.argv[1], imsize=32); "
        "print(*{'pandas', 'scipy.optimize', 'astropy.table', 'matplotlib'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "")
