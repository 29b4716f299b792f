"""A fit is the same wherever its trees grow, and stops when asked."""

import copyreg
import ctypes
import os
import signal
import subprocess
import sys
import threading
from functools import partial

import joblib
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, WorkerPlugin

from rocsurv import compare, importance, rocBlend, rocForest, rocTree, simu
from rocsurv.core.machine.workers import progress_bar
from rocsurv.core.splitting import Growth
from rocsurv.learners.trees import forest as forest_module

FORMULA = "Surv(start, stop, death) ~ ."
DATA = simu(300, 0.25, "VI", seed=1, form="intervals")


def grow(n_jobs=-1, n_trees=400, **options):
    return rocForest(FORMULA, DATA, "id", control={"numTree": n_trees}, seed=5, n_jobs=n_jobs, **options)


def assert_identical(one, other):
    np.testing.assert_array_equal(one._model.trees.nodes, other._model.trees.nodes)
    np.testing.assert_array_equal(one.predict().to_numpy(), other.predict().to_numpy())


@pytest.fixture
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_dask_gives_the_same_fits_and_gets_the_data_once(client, tmp_path, monkeypatch):
    def arrive(*fields):
        with open(tmp_path / "arrivals", "a") as file:
            print(os.getpid(), file=file)
        return Growth(*fields)

    monkeypatch.setitem(copyreg.dispatch_table, Growth, lambda growth: (arrive, tuple(growth)))
    with joblib.parallel_config(backend="dask"):
        forest = grow()
        arrivals = (tmp_path / "arrivals").read_text().split()
        tree = rocTree(FORMULA, DATA, "id", ensemble=False, seed=5)
        blend = rocBlend(FORMULA, DATA, "id", control={"numTree": 50}, seed=5)
    assert blend.parts.equals(rocBlend(FORMULA, DATA, "id", control={"numTree": 50}, seed=5).parts)
    assert_identical(forest, grow(n_jobs=2))
    assert tree.cptable.equals(rocTree(FORMULA, DATA, "id", ensemble=False, seed=5).cptable)
    assert sorted(map(int, arrivals)) == sorted(client.run(os.getpid).values())
    assert "rocsurv" not in str(client.run(lambda dask_worker: list(dask_worker.plugins)))


def test_dask_workers_predict_what_threads_do(client):
    fits = grow(n_trees=30), rocBlend(FORMULA, DATA, "id", control={"numTree": 30}, seed=5)
    new = simu(1500, 0.25, "VI", seed=2, form="intervals")
    for fit, type in zip(fits, ["survival", "hazard"], strict=True):
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        with joblib.parallel_config(backend="dask"):
            there = fit.predict(new, type).to_numpy()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before
        np.testing.assert_array_equal(there, fit.predict(new, type).to_numpy())


def test_dask_workers_permute_and_compare_as_threads_do(client):
    fit, options = grow(n_trees=30), {"horizon": 0.5, "models": ["cox", "tree"], "folds": 2, "repeats": 1}
    for run in (partial(importance, fit), partial(compare, FORMULA, DATA, "id", **options)):
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        with joblib.parallel_config(backend="dask"):
            there = run(seed=1).table
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before
        assert there.equals(run(seed=1).table)


def test_dask_makes_and_reads_the_refits(client, monkeypatch):
    monkeypatch.setattr("rocsurv.core.half_samples.N_HALVES", 8)  # for speed
    here, there = (rocBlend(FORMULA, DATA, "id", control={"numTree": 16}, seed=5) for _ in range(2))
    asked = {"newdata": DATA[DATA.id < 4], "times": [1, 2], "confInt": 0.95}
    expected = here.predict(**asked).pred
    # The workers are other processes, so only they can still refit a blend.
    monkeypatch.setattr("rocsurv.learners.additive.part.fit_on_half", None)
    with joblib.parallel_config(backend="dask"):
        assert there.predict(**asked).pred.equals(expected)


@pytest.mark.parametrize("tasks_before_dying", [1, 4])
def test_a_killed_dask_worker_changes_nothing(client, tmp_path, tasks_before_dying):
    death_notice = tmp_path / "died"

    class DieOnce(WorkerPlugin):
        finished = 0

        def transition(self, key, start, finish, **details):
            self.finished += (start, finish) == ("executing", "memory")
            if self.finished == tasks_before_dying and not death_notice.exists():
                death_notice.touch()
                os._exit(1)

    client.register_plugin(DieOnce())
    with joblib.parallel_config(backend="dask"):
        forest = grow()
    assert death_notice.exists()
    assert_identical(forest, grow(n_jobs=2))


def test_a_dask_cluster_of_one_thread():
    """joblib then runs the tasks itself."""
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with Client(**options), joblib.parallel_config(backend="dask"):
        forest = grow(n_trees=40)
    assert_identical(forest, grow(n_jobs=1, n_trees=40))


class ListsOnly(joblib.parallel.ThreadingBackend):
    supports_return_generator = False


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "lists only", "sequential"])
def test_every_backend_gives_the_same_fits(backend, monkeypatch):
    monkeypatch.setitem(joblib.parallel.BACKENDS, "lists only", ListsOnly)
    with joblib.parallel_config(backend=backend, max_nbytes=1000):
        forest = grow(n_jobs=2, n_trees=300)
        tree = rocTree(FORMULA, DATA, "id", ensemble=False, seed=5, n_jobs=2)
    assert_identical(forest, grow(n_jobs=1, n_trees=300))
    assert tree.cptable.equals(rocTree(FORMULA, DATA, "id", ensemble=False, seed=5, n_jobs=1).cptable)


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


def test_a_notebook_without_widgets_gets_a_text_bar_and_no_warning():
    code = f"""
import sys, types
from {progress_bar.__module__} import progress_bar
shell = types.SimpleNamespace(config={{"IPKernelApp": {{}}}})
ipython = types.SimpleNamespace(get_ipython=lambda: shell)
sys.modules |= {{"IPython": ipython, "ipykernel": ipython, "ipykernel.zmqshell": ipython, "ipywidgets": None}}
with progress_bar(True, 1, "Growing") as advance:
    advance(1)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert "100%" in said and "IProgress" not in said
