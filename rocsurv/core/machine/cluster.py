"""Data that every worker of a Dask cluster holds while a job lasts. Imported only when there is a cluster.

A plugin reaches each worker once, and also any that joins later. Scattered data would be lost with a
worker that dies, and a task's result may be dropped and fetched again.
"""

import copyreg
import io
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import joblib
from distributed import WorkerPlugin, get_worker


class _AsInMemory(cloudpickle.Pickler):
    """A model is otherwise pickled as it is saved, and every worker would have to fill its leaves again."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) in copyreg.dispatch_table and hasattr(value, "without_training"):
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)


class _Holder(WorkerPlugin):
    def __init__(self, content: Any) -> None:
        with io.BytesIO() as file:
            _AsInMemory(file).dump(content)
            self._pickled = file.getvalue()

    def setup(self, worker: Any) -> None:
        self.content = pickle.loads(self._pickled)
        del self._pickled


@contextmanager
def held_by_workers(client: Any, content: Any) -> Iterator[str]:
    """Yields the name under which `work_with_held` finds the content."""
    name = f"rocsurv-data-{uuid.uuid4().hex}"
    try:
        try:
            client.register_plugin(_Holder(content), name=name)
        except OSError:  # a worker died as the data went out
            client.register_plugin(_Holder(content), name=name)
        yield name
    finally:
        with suppress(OSError, KeyError, ValueError):  # a worker has just died, or the data never arrived
            client.unregister_worker_plugin(name)


def work_with_held(work: Callable[[Any, Any], Any], name: str, task: Any) -> Any:
    holder: Any = get_worker().plugins[name]
    # A task that fits or predicts does so where it is, and sends nothing back out to the cluster.
    with joblib.parallel_config(backend="sequential"):
        return work(holder.content, task)
