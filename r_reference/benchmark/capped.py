"""Running a measurement in its own process, under caps on time and memory."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).parents[2]


class Caps(NamedTuple):
    seconds: float
    gib: float


def run_capped(arguments: list[str], caps: Caps, python: str = sys.executable) -> dict[str, Any]:
    """What Python prints as JSON when given these arguments, or a note of the cap that it passed."""
    started = time.monotonic()
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([python, *arguments], stdout=subprocess.PIPE, cwd=ROOT, env=environment) as process:
        root = psutil.Process(process.pid)
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                output, _ = process.communicate(timeout=0.25)
                return (
                    {"note": f"failed with status {process.returncode}"}
                    if process.returncode
                    else json.loads(output)
                )
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [root, *root.children(recursive=True)]
                too_large = sum(each.memory_info().rss for each in family) > caps.gib * 2**30
                if too_large or time.monotonic() - started > caps.seconds:
                    for each in family:
                        each.kill()
                    return {"note": f"over {caps.gib:g} GiB" if too_large else f"over {caps.seconds:g} s"}
