"""How the suite is spread over cores, and what it says at the end."""

import gc
import os
from collections import Counter

import pytest

from r_reference import bridge

# With Numba, pandas and matplotlib loaded, collecting at Python's usual pace takes a tenth of the time.
gc.set_threshold(50_000, 20, 20)


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """The whole suite runs on up to four cores, and chosen tests in this process."""
    cores = yield
    if config.args_source == pytest.Config.ArgsSource.ARGS or config.option.keyword:
        return 0
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # idle BLAS threads would spin on the others' cores
    return min(cores, 4)


def pytest_terminal_summary(terminalreporter):
    left_out = [x.needs_r for x in terminalreporter.stats.get("skipped", []) if hasattr(x, "needs_r")]
    if not left_out:
        return
    terminalreporter.section("checks against R that were left out", yellow=True)
    for module, count in sorted(Counter(module for module, _ in left_out).items()):
        terminalreporter.line(f"{count:4} in {module}")
    terminalreporter.line(f"Why: {'; '.join(sorted({reason for _, reason in left_out}))}.")
    terminalreporter.line(f"To add them on Debian, run: {bridge.INSTALL}", bold=True)
