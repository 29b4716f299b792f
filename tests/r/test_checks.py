"""Curves, concordance, input forms, formulas and comparators against survival and rpart."""

import subprocess
import sys

import pytest

from r_reference.validate import __main__ as command
from r_reference.validate.checks import CHECKS, RECORDED
from r_reference.validate.compare import Check, Pair

RUNS = [(check, data) for check in (*CHECKS, RECORDED) for data in check.data]


@pytest.mark.parametrize(("check", "data"), RUNS, ids=[f"{c.name}-{c.against}-{data}" for c, data in RUNS])
def test_agrees_with_r(check, data):
    result = check.run(data)
    assert result.agrees, result


def test_the_command_prints_each_check_and_rparts_tree(capsys):
    assert command.main(["--data", "veteran"]) == 0
    printed = capsys.readouterr().out
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in printed.splitlines()]
    assert [row[0] for row in rows if row[-1:] == ["agrees"]] == [check.name for check in CHECKS]
    (_, our_root, rpart_root, *scores) = next(row for row in rows if row[:1] == ["veteran"])
    assert our_root.startswith("karno")
    assert rpart_root.startswith("karno")
    assert all(0.6 < float(score) < 0.8 for score in scores)


def test_the_command_fails_on_a_difference_or_an_error_and_goes_on(capsys, monkeypatch):
    checks = [
        Check("Differs", "R", lambda data: [Pair("hazard", [1, 2], [1, 2 + 1e-9])], ("lung",)),
        Check("Raises", "R", lambda data: [Pair("ratio", 1 / 0, 1)], ("lung",)),
        Check("Agrees", "R", lambda data: [Pair("hazard", [1], [1])], ("lung",)),
    ]
    monkeypatch.setattr(command, "CHECKS", checks)
    assert command.main(["--data", "lung"]) == 1
    printed = capsys.readouterr().out
    assert printed.count("FAILS") == 2
    for text in ("1.0e-09", "apart in hazard", "ZeroDivisionError", "1 of 3 checks agree"):
        assert text in printed


def test_starting_r_does_not_change_which_python_a_subprocess_gets():
    ran = subprocess.run(
        [sys.executable, "-c", "import sys; print(sys.version)"], capture_output=True, text=True
    )
    assert ran.stdout.strip() == sys.version
