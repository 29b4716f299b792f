"""Tests that ask R. Without it they are left out, and the run says so; ROCSURV_REQUIRE_R=1 forbids that.

A test in this folder needs R and rpy2. Mark it `rscript` if it needs only the Rscript command, naming any
packages, as in `@pytest.mark.rscript("ranger")`; with none named it asks for survival, rpart and ranger.
Mark it `without_r` if it needs neither.
"""

import os
from pathlib import Path

import pytest

from r_reference import bridge

FOLDER = Path(__file__).parent


def pytest_configure(config):
    config.addinivalue_line("markers", "rscript(*packages): needs Rscript with these packages, but not rpy2")
    config.addinivalue_line("markers", "without_r: runs whether or not R is installed")


def pytest_runtest_setup(item):
    if item.get_closest_marker("without_r"):
        return
    marker = item.get_closest_marker("rscript")
    if marker is None:
        reason = bridge.why_no_bridge()
    else:
        reason = bridge.why_no_rscript(*(marker.args or ("survival", "rpart", "ranger")))
    if reason:
        pytest.skip(reason)


@pytest.fixture
def rscript(request):
    """The command, for tests marked `rscript`."""
    assert request.node.get_closest_marker("rscript"), "Mark the test with @pytest.mark.rscript."
    return "Rscript"


def _note_or_forbid_skip(report, node):
    if report.skipped and FOLDER in node.path.parents:
        is_skip = isinstance(report.longrepr, tuple)  # the other kind is an expected failure
        reason = report.longrepr[2].removeprefix("Skipped: ") if is_skip else "it is expected to fail"
        if os.environ.get("ROCSURV_REQUIRE_R", "0") not in ("", "0"):
            vars(report).pop("wasxfail", None)
            report.outcome = "failed"
            report.longrepr = f"ROCSURV_REQUIRE_R forbids skipping, but {reason}. Run: {bridge.INSTALL}"
        elif is_skip:
            module = node.getparent(pytest.Module)
            report.needs_r = [f"{module.nodeid}: {_first_line(module)}", reason]  # for tests/conftest.py
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _note_or_forbid_skip((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _note_or_forbid_skip((yield), collector)


def _first_line(module):
    """Read from the file, since a module that skipped itself cannot be imported."""
    text = module.path.read_text(encoding="utf-8")
    return text.partition("\n")[0].strip('"') if text.startswith('"""') else ""
