"""A real scheduler and workers, on loopback."""

import logging
import os
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

import brfp_radio
from brfp_radio import InputError
from brfp_radio.io.vis import survey
from brfp_radio.results.store import DiskStore
from brfp_radio.runtime import spreading, workers
from brfp_radio.runtime.warnings import withheld_warnings
from tests.support import mosaics
from tests.support.lines import GRID, cube_of, write_line
from tests.support.observing import opened

pytest.importorskip("distributed", reason="needs pip install '.[cluster]'")


def listening():
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in family for each in process.net_connections()]
    return {each.laddr for each in sockets if each.status == "LISTEN"}


@pytest.fixture(scope="module")
def listening_before():
    """CASA, if an earlier test loaded it, has sockets of its own."""
    return listening()


@pytest.fixture(scope="module")
def client(listening_before):
    with workers.local_client(2) as client:
        yield client


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("workers") / "a.ms")


@pytest.fixture(scope="module")
def serial(data):
    return cube_of(data)


@pytest.fixture
def many_parts(monkeypatch, data):
    monkeypatch.setattr(survey, "_PART_SAMPLES", 1000)
    assert len(opened(data).parts) > 4


def assert_same(ours, theirs, names=("dirty", "mean", "image_std", "clean")):
    # Local solves are in single precision: a change of 1e-12 in the data moves a mosaic's error map
    # by up to 3e-4 of its peak. A cube has fewer rounds.
    share = 2e-4 if "channels" in theirs.summary else 1e-5
    share = 5e-4 if theirs.summary["settings"]["solver"] == "sparse" else share
    for name in names:
        expected = getattr(theirs, name)
        np.testing.assert_allclose(getattr(ours, name), expected, atol=share * expected.max())
    assert ours.summary["n_visibilities"] == theirs.summary["n_visibilities"]
    assert ours.summary["warnings"] == theirs.summary["warnings"]


def test_the_local_cluster_listens_on_loopback_only(client, listening_before):
    assert {each.ip for each in listening() - listening_before} == {"127.0.0.1"}


def test_gridding_on_a_scheduler_equals_the_serial(client, data, many_parts, monkeypatch):
    monkeypatch.chdir(data.parent)
    spread = brfp_radio.image(data.name, scheduler=client.scheduler.address, **GRID)
    assert_same(spread, brfp_radio.image(data, **GRID))


@pytest.fixture
def kill_one(client):
    """Ends one of the workers, the first time that it is called."""
    client.wait_for_workers(2, timeout=60)
    first = set(client.nthreads())
    victims = [psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))]
    yield lambda: victims and victims.pop().kill()
    assert len(first - set(client.nthreads())) == 1


def test_a_cube_survives_the_loss_of_a_worker(
    client, data, serial, many_parts, kill_one, monkeypatch
):
    def track(items, description, count):
        for item in items:
            if description == "Imaging channels":
                kill_one()
            yield item

    monkeypatch.setattr("brfp_radio.workflows.cube.plan.track", track)
    # The workers write the planes themselves.
    monkeypatch.delattr(DiskStore, "put")
    assert_same(cube_of(data, client=client), serial, ("dirty", "mean", "std", "moment0_std"))


def test_a_mosaic_is_solved_on_the_workers_though_one_is_lost(
    client, kill_one, tmp_path, monkeypatch
):
    path, sent, spread = tmp_path / "mosaic.ms", [], spreading._Spreader.map
    mosaics.Array().observe(path, mosaics.blob(1.0, 2, 1, 2.0))
    settings = mosaics.OPTIONS | {"solver": "sparse", "selfcal": "off"}
    alone = brfp_radio.image(path, **settings)

    def watched(spreader, function, items, identity):
        sent.append(type(items[0]).__name__)
        if len(sent) == 20:
            kill_one()
        return spread(spreader, function, items, identity)

    monkeypatch.setattr(spreading, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(spreading._Spreader, "map", watched)
    assert_same(brfp_radio.image(path, client=client, **settings), alone)
    assert {"View", "GroupRoot"} < set(sent)


def test_a_worker_that_cannot_see_the_files_says_so(client, tmp_path):
    cluster = workers.Cluster(client, threads=1).needing(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="file system that all the workers share"):
        list(cluster.map(abs, [1]))


def test_a_local_cluster_is_started_and_stopped(data, serial):
    def family():
        return {each.pid for each in psutil.Process().children() if "spawn" in str(each.cmdline())}

    before, environment = family(), dict(os.environ)
    assert_same(cube_of(data, workers=1), serial)
    assert family() <= before
    assert dict(os.environ) == environment


@pytest.mark.parametrize("listens", [False, True])
def test_a_silent_scheduler_is_an_error(data, monkeypatch, listens):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        with pytest.raises(InputError, match="no Dask scheduler answered"):
            cube_of(data, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_workers_no_dask_is_needed(data):
    code = (
        "import sys, brfp_radio; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        f"settings = dict(specmode='cube', nchan=1, **{GRID})\n"
        "print(brfp_radio.image(sys.argv[1], **settings))\n"
        "brfp_radio.image(sys.argv[1], workers=2, **settings)"
    )
    done = subprocess.run([sys.executable, "-c", code, data], capture_output=True, text=True)
    assert "CubeResult" in done.stdout
    assert "pip install '.[cluster]'" in done.stderr


def test_withheld_warnings_are_returned_and_not_shown(caplog):
    logger = logging.getLogger("brfp_radio.anything")
    with withheld_warnings() as warnings:
        logger.warning("%d held", 1)
    logger.warning("shown")
    assert warnings == {"%d held": "1 held"}
    assert caplog.messages == ["shown"]
