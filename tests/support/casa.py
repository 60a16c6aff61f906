"""CASA for tests: offline, with no log files, and in this process, which it shares with arcae.

CASA writes to the files it is given, and drops scratch files in the working folder. So give it
a `working_copy`, and call tasks through `run_task`.
"""

import shutil
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from brfp_radio.io.casa import import_casa

BEAM_UNITS = {"major": "arcsec", "minor": "arcsec", "positionangle": "deg"}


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


def pixels(path):
    """A CASA image's values as FITS has them, without axes of length one. NaN where masked."""
    image = casatools().image()
    image.open(str(path))
    values = np.where(image.getchunk(getmask=True), image.getchunk(), np.nan)
    image.close()
    return values.T.squeeze()


def beams(path):
    """Each plane's major and minor axes in arcsec, and position angle in degrees."""
    image = casatools().image()
    image.open(str(path))
    found = [image.restoringbeam(channel, 0) for channel in range(image.shape()[3])]
    image.close()
    convert = casatools().quanta().convert
    return np.array(
        [[convert(x[k], unit)["value"] for k, unit in BEAM_UNITS.items()] for x in found]
    )


def assert_like_tclean(result, prefix, term=""):
    """The dirty images agree within 1% of the peak, and the beams within 2% and 2 degrees."""
    theirs = pixels(f"{prefix}.residual{term}")
    differences = np.abs(result.dirty - theirs)
    assert np.nanmax(differences) < 0.01 * np.nanmax(theirs)
    planes = result.summary.get("channels", [result.summary])
    ours, theirs = (
        np.array([[*each["beam"].values()] for each in planes]),
        beams(f"{prefix}.image{term}"),
    )
    np.testing.assert_allclose(ours[:, :2], theirs[:, :2], rtol=0.02)
    assert np.abs((ours[:, 2] - theirs[:, 2] + 90) % 180 - 90).max() < 2
