"""Requests are held against the memory that this process may really use."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from rocsurv import RocsurvError, rocForest
from rocsurv.core.machine import allowance
from rocsurv.core.machine.memory import check_memory

GIB = 2**30
V1 = "36 32 0:33 {root} {mount} rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "42 32 0:39 {root} {mount} rw,relatime - cgroup2 cgroup2 rw"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One of 64 GiB with no limits, on which this process takes 1 GiB."""
    monkeypatch.delenv("ROCSURV_MEMORY_GIB", raising=False)
    monkeypatch.setattr(allowance, "_PROCESS", tmp_path)
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: SimpleNamespace(rss=GIB))
    return tmp_path


def assert_allows(n_gib, message):
    check_memory("This", 0.74 * n_gib * GIB, "")
    with pytest.raises(RocsurvError, match=f"{message}.*ROCSURV_MEMORY_GIB"):
        check_memory("This", 0.76 * n_gib * GIB, "")


def test_a_machine_without_sysconf(machine, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert_allows(64, "this machine has 64 GiB")


@pytest.mark.parametrize(
    ("mount", "root", "group", "files"),
    [
        (V2, "/", "0::/", {"memory.max": 3 * GIB}),
        (V2, "/", "0::/job/step", {"job/memory.max": 3 * GIB, "job/step/memory.max": "max"}),
        (V2, "/", "0::/job/step", {"job/memory.max": 9 * GIB, "job/step/memory.max": 3 * GIB}),
        (V1, "/", "4:memory:/a", {"memory.limit_in_bytes": 2**63, "a/memory.limit_in_bytes": 3 * GIB}),
        (V1, "/docker/a", "4:memory:/docker/a\n3:cpu:/\n0::/", {"memory.limit_in_bytes": 3 * GIB}),
    ],
)
def test_a_container(machine, mount, root, group, files):
    (machine / "cgroup").write_text(group)
    (machine / "mountinfo").write_text(mount.format(root=root, mount=machine / "groups"))
    for name, limit in files.items():
        (machine / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / "groups" / name).write_text(f"{limit}\n")
    assert_allows(2, "container or job .* 2.0 GiB")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
def test_ulimit_refuses_a_fit_that_the_machine_could_hold():
    code = """
import numpy, psutil, rocsurv
process, data = psutil.Process(), {"time": numpy.arange(1, 5001), "x": numpy.arange(5000.0)}
for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + 2**29, before[1]))
    try:
        rocsurv.rocForest("Surv(time) ~ x", data, control={"refresh": "exact"}, n_jobs=1)
    except rocsurv.RocsurvError as error:
        print(error)
    process.rlimit(kind, before)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "(ulimit -v) leaves" in said and "(ulimit -d) leaves" in said


def test_the_override_raises_and_lowers_the_limit(machine, monkeypatch):
    monkeypatch.setenv("ROCSURV_MEMORY_GIB", "200")
    assert_allows(200, "allows 200 GiB")
    monkeypatch.setenv("ROCSURV_MEMORY_GIB", "inf")
    check_memory("This", 1e30, "")
    monkeypatch.setenv("ROCSURV_MEMORY_GIB", "0.01")
    with pytest.raises(RocsurvError, match="about 9 MiB.*allows 10 MiB.*numTree"):
        rocForest("Surv(time) ~ x", {"time": np.arange(1, 101), "x": 1}, control={"numTree": 10_000})


@pytest.mark.parametrize("text", ["8G", "0", "-1", "nan"])
def test_a_wrong_override(monkeypatch, text):
    monkeypatch.setenv("ROCSURV_MEMORY_GIB", text)
    with pytest.raises(RocsurvError, match="must be a number of GiB"):
        check_memory("This", 1, "")


def test_the_advice_is_not_what_was_already_done(monkeypatch):
    monkeypatch.setenv("ROCSURV_MEMORY_GIB", "0.001")
    with pytest.raises(RocsurvError, match="refresh=20 .*Lower control 'refresh'"):
        rocForest("Surv(time) ~ x", {"time": np.arange(1, 2001), "x": 1})
