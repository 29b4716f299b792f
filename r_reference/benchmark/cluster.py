"""Fit and predict on a Dask cluster whose hosts are network namespaces, killing a worker during each.

It needs Linux, root and iproute2. The namespaces reach only each other, and are removed afterwards.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import joblib
import numpy as np
from dask.distributed import Client

from rocsurv import rocForest, simu

_SCHEDULER = "tcp://10.77.0.1:8786"
_TASKS_BEFORE_THE_KILL = 2


def _ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


def _python_in(host: str, *arguments: str) -> list[str]:
    return ["ip", "netns", "exec", host, sys.executable, "-m", *arguments]


def _connect(hosts: list[str], stack: ExitStack) -> None:
    """The first has the bridge."""
    for host in hosts:
        _ip(f"netns add {host}")
        stack.callback(_ip, f"netns delete {host}")
        _ip(f"-n {host} link set lo up")
    _ip(f"-n {hosts[0]} link add eth0 type bridge")
    for number, host in enumerate(hosts, 1):
        if number > 1:
            _ip(f"-n {hosts[0]} link add port{number} type veth peer name eth0 netns {host}")
            _ip(f"-n {hosts[0]} link set port{number} master eth0 up")
        _ip(f"-n {host} address add 10.77.0.{number}/24 dev eth0")
        _ip(f"-n {host} link set eth0 up")


def _start(stack: ExitStack, host: str, role: str, *arguments: str) -> subprocess.Popen[bytes]:
    command = _python_in(host, "dask", role, *arguments, "--interface", "eth0", "--no-dashboard")
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)
    return process


def _kill_once_at_work(client: Client, name: str, worker: subprocess.Popen[bytes]) -> None:
    def tasks_done(dask_worker: Any) -> int:
        return dask_worker.state.executed_count if dask_worker.name == name else 0

    while sum(client.run(tasks_done).values()) < _TASKS_BEFORE_THE_KILL:
        time.sleep(0.05)
    worker.kill()


def _try_jobs(hosts: list[str]) -> None:
    data, new = (simu(n, 0.25, "III", seed=n, form="intervals") for n in (3_000, 6_000))

    def fit() -> Any:
        return rocForest("Surv(start, stop, death) ~ .", data, "id", seed=1, n_jobs=2)

    forest = fit()
    jobs: dict[str, Callable[[], np.ndarray]] = {
        "A fit": lambda: fit().predict(new[:20]).to_numpy(),
        "Predictions": lambda: forest.predict(new).to_numpy(),
    }
    options = [_SCHEDULER, "--no-nanny", "--nthreads", "2", "--name"]
    with ExitStack() as stack:
        _start(stack, hosts[0], "scheduler", "--dashboard-address", "127.0.0.1:0")
        client = stack.enter_context(Client(_SCHEDULER, timeout=120))
        _start(stack, hosts[1], "worker", *options, "survivor")
        for name, job in jobs.items():
            doomed = _start(stack, hosts[2], "worker", *options, name)
            client.wait_for_workers(2, timeout=120)
            addresses = list(client.nthreads())
            threading.Thread(target=_kill_once_at_work, args=(client, name, doomed), daemon=True).start()
            with joblib.parallel_config(backend="dask"):
                result = job()
            was_killed = doomed.poll() is not None
            is_same = np.array_equal(result, job())
            print(f"{name} on {addresses}: one killed meanwhile: {was_killed}; as on threads: {is_same}")
            if not (was_killed and is_same):
                sys.exit(1)


def main() -> None:
    if sys.argv[1:]:
        _try_jobs(sys.argv[1:])
        return
    hosts = [f"rocsurv-{os.getpid()}-{role}" for role in ("scheduler", "worker1", "worker2")]
    with ExitStack() as stack:
        _connect(hosts, stack)
        sys.exit(subprocess.run(_python_in(hosts[0], "r_reference.benchmark.cluster", *hosts)).returncode)


if __name__ == "__main__":
    main()
