"""Data that every worker of a Dask cluster holds while a fit lasts. Imported only when there is a cluster.

A plugin reaches each worker once, and also any that joins later. Scattered data would be lost with a
worker that dies, and a task's result may be dropped and fetched again.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin, get_worker


class _Holder(WorkerPlugin):
    def __init__(self, content: Any) -> None:
        self.content = content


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
        with suppress(OSError, ValueError):  # a worker has just died, or the data never arrived
            client.unregister_worker_plugin(name)


def work_with_held(work: Callable[[Any, Any], Any], name: str, task: Any) -> Any:
    holder: Any = get_worker().plugins[name]
    return work(holder.content, task)
