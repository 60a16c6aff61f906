"""CASA for tests: offline, with no log files, and in this process, which it shares with arcae.

CASA writes to the files it is given, and drops scratch files in the working folder. So give it
a `working_copy`, and call tasks through `run_task`.
"""

import shutil
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import pytest

from brfp_radio.io.casa import import_casa


def casatools():
    """The module; the test skips without the extra [casa]."""
    return _imported("casatools")


def run_task(task, folder, /, **parameters):
    """Run one of casatasks, such as "tclean", in `folder`. Parameters may be paths."""
    plain = {key: str(each) if isinstance(each, Path) else each for key, each in parameters.items()}
    function = getattr(_imported("casatasks"), task)
    with chdir(folder):
        return function(**plain)


def working_copy(path, folder):
    """A copy of a Measurement Set, in `folder`, that CASA may write to."""
    return shutil.copytree(path, Path(folder, path.name), symlinks=True)


def _imported(name):
    if find_spec(name) is None:
        pytest.skip(f"needs {name}: pip install '.[casa]'")
    return import_casa(name)
