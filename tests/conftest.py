"""Fixtures for the real observations, which are read in place and never committed."""

import logging
import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from scripts.archives import unpack

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, which the programs under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

TEST_DATA = Path(os.environ.get("BRFP_TEST_DATA", Path(__file__).parents[2] / "shared"))


@pytest.fixture(autouse=True)
def _own_logging():
    """The manual's examples set up logging, on a stream that closes with their test."""
    package = logging.getLogger("brfp_radio")
    handlers, level = list(package.handlers), package.level
    yield
    package.handlers[:] = handlers
    package.setLevel(level)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """`shared("data/x.ms")` is that file's path, unpacked if need be; absent, the test skips."""
    scratch = tmp_path_factory.mktemp("shared")

    def locate(name):
        path = TEST_DATA / name
        archive = path.with_name(path.name + ".tar.xz")
        if path.exists():
            return path
        if not archive.exists():
            pytest.skip(f"{name} is not under BRFP_TEST_DATA ({TEST_DATA})")
        if not (scratch / path.name).exists():
            unpack(archive, scratch)
        return scratch / path.name

    return locate


@pytest.fixture(params=["CHOLMOD", "SuperLU"])
def each_library(request, monkeypatch):
    """Runs a test with each library that can make a sparse Cholesky factor."""
    from brfp_radio.bayes.solvers import sparse_cholesky

    if request.param == "SuperLU":
        monkeypatch.setattr(sparse_cholesky, "_cholmod", lambda: None)
    elif sparse_cholesky.library() != "CHOLMOD":
        pytest.skip("needs scikit-sparse: pip install '.[sparse]'")
    return request.param


def pytest_addoption(parser):
    parser.addoption(
        "--passed",
        type=Path,
        help="Leave out the tests that this file lists, and add those that pass now.",
    )


def pytest_collection_modifyitems(config, items):
    if (record := config.getoption("passed")) and record.exists():
        passed = set(record.read_text().splitlines())
        config.hook.pytest_deselected(items=[each for each in items if each.nodeid in passed])
        items[:] = [each for each in items if each.nodeid not in passed]


def pytest_terminal_summary(terminalreporter, config):
    if (record := config.getoption("passed")) and not hasattr(config, "workerinput"):
        with record.open("a") as file:
            file.writelines(f"{each.nodeid}\n" for each in terminalreporter.stats.get("passed", ()))
