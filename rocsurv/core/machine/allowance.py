"""How much memory this process may use: the least that the machine, its container and its limits allow."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from rocsurv.errors import RocsurvError

GIB = 2**30
OVERRIDE = "ROCSURV_MEMORY_GIB"

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


class Allowance(NamedTuple):
    n_bytes: float
    source: str  # words that the amount completes


def memory_allowance() -> Allowance:
    if text := os.environ.get(OVERRIDE, "").strip():
        return Allowance(_read_override(text) * GIB, f"{OVERRIDE} allows")
    found = [Allowance(math.inf, "nothing limits it to")]
    for limits in (_machine, _container, _process):
        with suppress(OSError, ValueError, psutil.Error):  # a system that has no such limit, or hides it
            found += limits()
    return min(found)


def _read_override(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise RocsurvError(f"{OVERRIDE} must be a number of GiB above 0, or inf for no limit, not {text!r}.")


def _machine() -> Iterator[Allowance]:
    yield Allowance(psutil.virtual_memory().total, "this machine has")


def _process() -> Iterator[Allowance]:
    """The libraries alone take much of an address space, so only what is left of it counts."""
    if not hasattr(psutil, "RLIMIT_AS"):  # Windows and macOS enforce no such limits
        return
    process = psutil.Process()
    for kind, measure, option in ((psutil.RLIMIT_AS, "vms", "-v"), (psutil.RLIMIT_DATA, "data", "-d")):
        limit = process.rlimit(kind)[0]
        if limit != psutil.RLIM_INFINITY:
            left = max(limit - getattr(process.memory_info(), measure), 0)
            yield Allowance(left, f"this process's limit (ulimit {option}) leaves")


def _container() -> Iterator[Allowance]:
    limits = []
    for path in _limit_files():
        with suppress(OSError, ValueError):  # no file, or "max"
            limits.append(int(path.read_text()))
    if limits:
        left = max(min(limits) - psutil.Process().memory_info().rss, 0)
        yield Allowance(left, "the limit on this container or job (cgroup) leaves")


def _limit_files() -> Iterator[Path]:
    """Those of this process's control group and of each group above it, since any of them binds."""
    groups = {}
    for line in os.fsdecode((_PROCESS / "cgroup").read_bytes()).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(name)
    for line in os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines():
        fields = line.split(" ")
        root, mount, kind, options = *fields[3:5], fields[-3], fields[-1].split(",")
        if kind in groups and (kind == "cgroup2" or "memory" in options):
            # A container is often shown only its own group, at the top of the mount.
            inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(mount, folder, _LIMIT_FILES[kind]) for folder in (inside, *inside.parents))
