"""A slice of the grid in which the mean predicted risk on new subjects is set against the truth."""

import numpy as np
import pytest

from r_reference.accuracy import levels


@pytest.mark.parametrize(
    ("model", "outcome", "shape"),
    [
        ("blend", "competing", "coarse"),
        ("blend", "repeated", "coarse"),
        ("calibrated", "weights", "strong"),
        ("blend", "entry", "peak"),
        ("blend", "one", "strong"),
        ("ridge", "weights", "wide"),
        ("ridge", "clusters", "few"),
        ("cox", "competing", "coarse"),
        ("coxph", "competing", "coarse"),
        ("landmark", "competing", "peak"),
        ("ridge", "states", "coarse"),
        ("ridge", "tails", "coarse"),
    ],
)
def test_the_mean_risk_is_right(model, outcome, shape):
    found = levels.cell(model, outcome, shape)
    assert found["excess"] <= 1 and not found["refused"], found


def test_the_simulated_truth_is_that_of_the_formula():
    new, questions = levels.questions_of(levels.SHAPES["peak"], levels.OUTCOMES["one"], (1.9,))
    before, after = np.exp(-np.outer([0.095, 0.5 + 0.2 * 1.8 / 3.9], np.exp(0.6 * new["x0"])))
    assert questions[0].truth == pytest.approx(1 - after.sum() / before.sum(), abs=0.004)


def test_the_script_reports_a_wrong_level_and_a_refusal(monkeypatch, capsys):
    def too_late(formula, data, *arguments, **options):
        return levels.rocBlend(formula, data.eval("stop = 2 * stop"), *arguments, **options)

    monkeypatch.setitem(levels.MODELS, "late", levels.Model(too_late, {"additive": "cox"}))
    cells = ["--models", "late", "--outcomes", "competing", "--shapes", "peak", "wide"]
    assert levels.main([*cells, "--cohorts", "4"]) == 1
    printed = capsys.readouterr().out
    assert "1 of 1 cells are outside" in printed and "cohorts: late, competing, wide" in printed
