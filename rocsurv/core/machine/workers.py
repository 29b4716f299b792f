"""Running independent tasks: on this machine's threads, or wherever joblib is set to send them."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from rocsurv.engine.ranges import batches

Task = TypeVar("Task")
Shared = TypeVar("Shared")
Result = TypeVar("Result")

Advance = Callable[[int], object]

_SECONDS_BEFORE_A_BAR = 2.0
_TASKS_PER_WORKER_AND_ROUND = 8
_MOST_TASKS_SENT = 64  # in one message to a cluster


@cache
def _core_count() -> int:
    import joblib

    return joblib.cpu_count()


def on_threads(work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int) -> Iterator[Result]:
    """Results in order. For work on tables too large to be worth sending anywhere."""
    if len(tasks) < 2 or n_jobs == 1:
        yield from map(work, tasks)
    else:
        with ThreadPoolExecutor(n_jobs if n_jobs > 0 else max(1, _core_count() + 1 + n_jobs)) as pool:
            yield from pool.map(work, tasks)


def on_cluster_or_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int
) -> Iterator[Result]:
    """As `on_threads`, but on the Dask cluster if joblib is set to one.

    `work` goes to each worker once, with all that it refers to, so it may be a closure over a model. It
    must return what it finds: what it changes there is lost.
    """
    client = None if len(tasks) < 2 else _dask_client(n_jobs)
    if client is None:
        yield from on_threads(work, tasks, n_jobs)
        return
    import joblib

    size = len(tasks) // (_TASKS_PER_WORKER_AND_ROUND * joblib.effective_n_jobs(n_jobs))
    groups = [tasks[each.start : each.stop] for each in batches(len(tasks), min(size, _MOST_TASKS_SENT))]
    for results in on_workers(_do_each, work, groups, n_jobs):
        yield from results


def _do_each(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [work(task) for task in tasks]


def _dask_client(n_jobs: int) -> Any:
    if n_jobs == 1 or "distributed" not in sys.modules:
        return None
    import joblib

    client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    # joblib runs a lone job here, even on Dask.
    return None if client is None or joblib.effective_n_jobs(n_jobs) == 1 else client


def on_workers(
    work: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task], n_jobs: int
) -> Iterator[Result]:
    """Results in order, from threads or `joblib.parallel_config`'s backend. One job stays in this thread."""
    if n_jobs == 1:
        yield from (work(shared, task) for task in tasks)
        return
    import joblib

    if (client := _dask_client(n_jobs)) is None:
        yield from _run([joblib.delayed(work)(shared, task) for task in tasks], n_jobs)
        return
    from rocsurv.core.machine.cluster import held_by_workers, work_with_held

    with held_by_workers(client, shared) as name:
        yield from _run([joblib.delayed(work_with_held)(work, name, task) for task in tasks], n_jobs)


def _run(calls: list[Any], n_jobs: int) -> Iterator[Any]:
    import joblib

    options = {"n_jobs": n_jobs, "prefer": "threads", "batch_size": 1}
    if getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
        yield from joblib.Parallel(return_as="generator", **options)(calls)
        return
    # Such a backend returns all its results at once, so it gets them in rounds, between which a bar moves.
    with joblib.Parallel(**options) as parallel:
        for some in batches(len(calls), _TASKS_PER_WORKER_AND_ROUND * joblib.effective_n_jobs(n_jobs)):
            yield from parallel(calls[some.start : some.stop])


@contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """Repeats a Ctrl-C that Python drops because it lands in one of LLVM's callbacks, as a kernel loads."""
    previous = sys.unraisablehook

    def repeat(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            previous(dropped)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous


@contextmanager
def progress_bar(progress: bool | None, total: int, title: str) -> Iterator[Advance]:
    """Yields a function that moves the bar on. By default it shows only where a person is waiting."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda steps: None
        return
    with warnings.catch_warnings():  # without ipywidgets a notebook gets the text bar, which serves as well
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm(
        total=total, desc=title, delay=0 if progress else _SECONDS_BEFORE_A_BAR, bar_format=layout
    ) as bar:
        yield bar.update
