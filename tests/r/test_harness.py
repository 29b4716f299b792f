"""The comparison can fail, and a run without R says what it left out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from r_reference import bridge
from r_reference.recorded import load_case, long_form
from r_reference.validate import __main__ as command
from r_reference.validate.checks import LIVE, RECORDED
from r_reference.validate.compare import Pair, compare
from rocsurv import rocTree

pytestmark = pytest.mark.without_r

FOLDER = Path(__file__).parent


@pytest.mark.parametrize(
    ("ours", "theirs", "difference"),
    [
        ([1, np.nan, np.inf], [1, np.nan, np.inf], 0),
        ([[1, 2], [3, 4]], [[1, 2], [3, 4.5]], 0.5),
        ([True, False], [1, 1], 1),
        ([1, np.nan], [1, 2], np.inf),
        ([1, 2], [1, np.nan], np.inf),
        ([np.inf], [-np.inf], np.inf),
        ([1], [1, 1], np.inf),
        (["a", None], ["a", None], 0),
        (["a", "b"], ["a", "c"], np.inf),
        (["1"], [1], np.inf),
    ],
)
def test_the_largest_difference(ours, theirs, difference):
    result = compare([Pair("equal", [0], [0]), Pair("tried", ours, theirs)])
    assert result.difference == difference
    assert result.agrees == (difference == 0)
    assert result.n_values == 1 + np.size(theirs)


def test_comparing_nothing_is_no_agreement():
    assert not compare([]).agrees
    assert not compare([Pair("empty", [], [])]).agrees


def test_the_command_without_r_fails_and_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setattr(bridge, "why_no_bridge", lambda: "R is not installed")
    assert command.main([]) == 2
    assert "bash r_reference/install_r.sh" in capsys.readouterr().err


def replayed(name, monkeypatch):
    """Make rocTree's rerun return what was recorded."""
    expected = load_case(name).expected
    replay = {"Frame": expected["Frame"][0]}
    for type in ("survival", "hazard"):
        replay[type] = [np.column_stack([expected[type]["times"], row]) for row in expected[type]["values"]]
    monkeypatch.setattr(bridge, "call", lambda function, **arguments: replay)
    return replay


@pytest.mark.parametrize("name", LIVE.data)
def test_the_live_rerun_agrees_in_every_value_if_roctree_returns_what_was_recorded(name, monkeypatch):
    replay = replayed(name, monkeypatch)
    result = LIVE.run(name)
    assert result.agrees
    assert result.n_values == RECORDED.run(name).n_values
    replay["hazard"][-1][-1, 1] += 1e-9
    assert not LIVE.run(name).agrees


def hazards_as_r_reads_them(case):
    """By path: times, our hazard, and that of the leaf which the path was in at the last follow-up time."""
    follow_up, data = case.data.groupby("id")["stop"].max(), long_form(case.data)
    fit = rocTree("Surv(Time, death) ~ z1 + z2 + z3 + z4", data, "id", ensemble=False, control=case.control)
    for _, path in long_form(case.newdata, follow_up).groupby("id"):
        times = fit.predict(path.drop(columns="id"), "hazard").times
        times = times[times >= fit.bandwidth]
        leaves = fit.predict(path, "node", times=[follow_up[follow_up <= t].max() for t in times]).to_numpy()
        nodes, hazards = (fit.predict(None, type, times=times).to_numpy() for type in ("node", "hazard"))
        assert (nodes == leaves).any(axis=0).all()
        theirs = hazards[(nodes == leaves).argmax(axis=0), np.arange(len(times))]
        yield times, fit.predict(path, "hazard", times=times).to_numpy()[0], theirs


def test_the_live_hazard_is_compared_only_where_both_readings_give_one_leaf(monkeypatch):
    replay = replayed("tree_baseline", monkeypatch)
    times, ours, theirs = np.stack(list(hazards_as_r_reads_them(load_case("tree_baseline"))), axis=1)
    assert np.abs(ours - theirs).max() == pytest.approx(3.1, abs=0.05)
    replay["hazard"] = np.stack([times, theirs], axis=2)
    assert LIVE.run("tree_baseline").agrees
    compared = sum(len(pair.theirs) for pair in LIVE.pairs("tree_baseline") if pair.what == "hazard")
    assert 0.95 * times.size < compared < times.size
    replay["hazard"][0, -1, 1] += 1e-9
    assert not LIVE.run("tree_baseline").agrees


@pytest.fixture
def run_without_r(tmp_path):
    """Run pytest, with nothing on the PATH, on this folder's conftest and a test for each way to skip."""
    folder = tmp_path / "tests" / "r"
    folder.mkdir(parents=True)
    shutil.copy(FOLDER / "conftest.py", folder)
    shutil.copy(FOLDER.parent / "conftest.py", folder.parent)
    (folder / "test_a.py").write_text(
        '"""Curves against survfit."""\nimport pytest\ndef test_bridge(): assert 0\n'
        "@pytest.mark.rscript\ndef test_script(): assert 0\n"
    )
    (folder / "test_b.py").write_text("import pytest\npytest.importorskip('not_a_module')\n")
    (tmp_path / "tests" / "test_c.py").write_text(
        "import pytest\ndef test_passes(): assert 1\ndef test_elsewhere(): pytest.skip('no concern of R')\n"
    )

    def run(required):
        settings = {"PATH": "", "PYTHONPATH": str(FOLDER.parents[1]), "ROCSURV_REQUIRE_R": required}
        return subprocess.run(
            [sys.executable, *["-m", "pytest", "-p", "xdist", "-n", "1", "--import-mode=importlib"]],
            cwd=tmp_path,
            env=os.environ | settings | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )

    return run


def test_without_r_the_run_passes_and_ends_with_what_was_left_out(run_without_r):
    ran = run_without_r("")
    assert ran.returncode == 0, ran.stdout
    ending = ran.stdout.partition("checks against R that were left out")[2]
    for text in (
        "2 in tests/r/test_a.py: Curves against survfit.",
        "1 in tests/r/test_b.py",
        "R is not installed",
        "bash r_reference/install_r.sh",
        "1 passed, 4 skipped",
    ):
        assert text in ending


def test_when_r_is_required_each_skip_in_this_folder_fails(run_without_r):
    ran = run_without_r("1")
    assert ran.returncode == 1
    assert "1 passed, 1 skipped, 3 errors" in ran.stdout
