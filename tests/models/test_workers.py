"""A fit is the same wherever its trees grow, and stops when asked."""

import ctypes
import os
import signal
import threading

import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, WorkerPlugin

from rocsurv import rocForest, rocTree, simu
from rocsurv.models import forest as forest_module

FORMULA = "Surv(start, stop, death) ~ ."
DATA = simu(300, 0.25, "VI", seed=1, form="intervals")


def grow(n_jobs=-1, n_trees=400, **options):
    return rocForest(FORMULA, DATA, "id", control={"numTree": n_trees}, seed=5, n_jobs=n_jobs, **options)


def assert_identical(one, other):
    np.testing.assert_array_equal(one._trees.nodes, other._trees.nodes)
    np.testing.assert_array_equal(one.predict().to_numpy(), other.predict().to_numpy())


@pytest.fixture
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def keys_received(dask_worker):
    return [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]


def test_dask_gives_the_same_fits_and_gets_the_data_once(client):
    with joblib.parallel_config(backend="dask"):
        forest = grow()
        received = client.run(keys_received)
        tree = rocTree(FORMULA, DATA, "id", ensemble=False, seed=5)
    assert_identical(forest, grow(n_jobs=2))
    assert tree.cptable.equals(rocTree(FORMULA, DATA, "id", ensemble=False, seed=5).cptable)
    # One worker has the data from the scheduler, and the other fetches it from that one.
    assert sorted(len(keys) for keys in received.values()) == [0, 1]


@pytest.mark.parametrize("tasks_before_dying", [1, 4])
def test_a_killed_dask_worker_changes_nothing(client, tmp_path, tasks_before_dying):
    """After one task the worker has the only copy of the data; after four it has grown some trees."""
    death_notice = tmp_path / "died"

    class DieOnce(WorkerPlugin):
        finished = []

        def transition(self, key, start, finish, **details):
            if (start, finish) == ("executing", "memory"):
                self.finished.append(key)
            had_the_data = self.finished and str(self.finished[0]).startswith("rocsurv-data")
            if had_the_data and len(self.finished) == tasks_before_dying and not death_notice.exists():
                death_notice.touch()
                os._exit(1)

    client.register_plugin(DieOnce())
    with joblib.parallel_config(backend="dask"):
        forest = grow()
    assert death_notice.exists()
    assert_identical(forest, grow(n_jobs=2))


def test_processes_give_the_same_forest():
    with joblib.parallel_config(backend="loky", max_nbytes=1000):
        forest = grow(n_jobs=2, n_trees=40)
    assert_identical(forest, grow(n_jobs=1, n_trees=40))


@pytest.fixture
def terminal():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore Ctrl-C
    yield
    signal.signal(signal.SIGINT, previous)


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.parametrize(
    ("n_jobs", "interrupt"),
    [(1, press_ctrl_c), (2, press_ctrl_c), (1, ctypes.CFUNCTYPE(None)(press_ctrl_c))],
    ids=["one thread", "two threads", "in a callback from C"],
)
def test_ctrl_c_leaves_the_remaining_trees_ungrown(terminal, monkeypatch, n_jobs, interrupt):
    started, grow_batch = [], forest_module._grow_batch

    def interrupt_the_third(growth, batch):
        started.append(batch.trees)
        if batch.trees.start == 2 * len(batch.trees):
            interrupt()
        return grow_batch(growth, batch)

    monkeypatch.setattr(forest_module, "_grow_batch", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        grow(n_jobs, n_trees=50_000)
    assert sum(map(len, started)) < 5_000


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_the_bar_shows_when_asked_for_and_not_in_a_log(capsys, progress, shown):
    grow(n_trees=20, progress=progress)
    assert ("100%" in capsys.readouterr().err) == shown
