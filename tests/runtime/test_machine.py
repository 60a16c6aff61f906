"""The limits of containers, read from trees like those that Linux shows."""

import numpy as np
import psutil
import pytest
from scipy import fft
from threadpoolctl import threadpool_info

from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.runtime.machine import limited_to, usable_cores, usable_memory

VERSION_2 = {
    "proc/self/cgroup": "0::/jobs/42\n",
    "sys/fs/cgroup/jobs/42/memory.max": "max\n",
    "sys/fs/cgroup/jobs/42/cpu.max": "max 100000\n",
    "sys/fs/cgroup/jobs/memory.max": "90000000\n",
    "sys/fs/cgroup/jobs/memory.current": "70000000\n",
    "sys/fs/cgroup/jobs/memory.stat": "anon 4\ninactive_file 20000000\nactive_file 10000000\n",
    "sys/fs/cgroup/jobs/cpu.max": "50000 100000\n",
}
# A container sees its own group at the mount point, under the name that it has on the host.
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n0::/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "90000000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "70000000\n",
    "sys/fs/cgroup/memory/memory.stat": "total_rss 40000000\ntotal_inactive_file 30000000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def test_a_containers_limits_count_and_its_file_cache_does_not(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    room = usable_memory(tmp_path) - psutil.Process().memory_info().rss
    assert room == pytest.approx(50e6, abs=5e6)
    assert usable_cores(tmp_path) == 1


def test_without_control_groups_the_machine_is_the_limit(tmp_path):
    assert 50e6 < usable_memory(tmp_path) <= psutil.virtual_memory().total
    assert 1 <= usable_cores(tmp_path) <= psutil.cpu_count()


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_are_held_to_the_limit_and_then_released(threads):
    before = fft.get_workers()
    with limited_to(threads):
        assert fft.get_workers() == threads
        assert max(pool["num_threads"] for pool in threadpool_info()) == threads
    assert fft.get_workers() == before


def test_a_pipelines_thread_count_is_the_default(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with limited_to(None):
        assert fft.get_workers() == 1


def test_more_threads_than_cores_print_nothing(capfd):
    with limited_to(psutil.cpu_count() + 1):
        sum_on_pixels(np.ones(3), np.arange(3.0), np.arange(3.0), (8, 8), 0.1)
    assert capfd.readouterr() == ("", "")
