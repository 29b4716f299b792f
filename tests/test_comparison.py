"""The scoring behind vignettes/comparison.md."""

import shutil

import numpy as np
import pytest

from r_reference.accuracy import cohorts, comparison, contenders
from rocsurv import brier, datasets, icon


@pytest.fixture(scope="module")
def study():
    data = datasets.simu_aids(200, seed=1).rename(columns={"patient": "id"})
    return cohorts.Study(data[[*cohorts.OUTCOME, "karnofsky", "CD4", "drug"]], (0, 3, 4), 6)


def split(study):
    is_test = study.data.id % 2 == 0
    return study._replace(data=study.data[~is_test]), study._replace(data=study.data[is_test])


def test_folds_keep_subjects_whole_and_spread_the_events(study):
    data = study.data.assign(fold=comparison.assign_folds(study.data, 5, seed=1))
    assert (data.groupby("id").fold.nunique() == 1).all()
    assert np.ptp(data.groupby("fold").event.sum()) <= 1
    assert list(data.groupby("fold").id.nunique()) == [40] * 5


def test_a_forest_gets_the_scores_that_icon_and_brier_give_it(study):
    train, test = split(study)
    model = contenders.Forest(train, test.data, seed=1)
    held_out = [(test.data, model)]
    expected = icon(model.fit, test.data, weight="pairs").value
    assert comparison.concordance(held_out).value == pytest.approx(expected, abs=1e-12)
    expected = brier(model.fit, test.data, landmark=study.landmarks, horizon=study.horizon).value
    assert comparison.brier_score(test, held_out).value == pytest.approx(expected, abs=1e-12)


def test_concordance_and_its_standard_error_are_those_of_r():
    """concordance(coxph(Surv(start, stop, event) ~ CD4 + drug + gender + prevOI + AZT, ties = "breslow"),
    cluster = patient), in R's survival 3.5."""
    aids = cohorts.load("aids")
    found = comparison.concordance([(aids.data, contenders.Cox(aids, aids.data, 1))])
    assert (found.value, found.se) == pytest.approx((0.718820303, 0.018291152), abs=1e-7)


def test_the_brier_standard_error_is_that_of_a_mean_when_nobody_is_censored(study):
    data = study.data.drop_duplicates("id", keep="last").assign(start=0.0, event=1)
    study = cohorts.Study(data, (0,), 6)
    model, times = contenders.Cox(study, data, 1), np.arange(1, 101) * 0.06
    errors = (model.survival(data, 0, times) - (data.stop.to_numpy()[:, None] > times + 1e-9)) ** 2
    losses = (errors[:, 1:] + errors[:, :-1]).mean(axis=1) / 2
    found = comparison.brier_score(study, [(data, model)])
    assert (found.value, found.se) == pytest.approx((losses.mean(), losses.std() / np.sqrt(len(data))))


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_the_baseline_forest_sees_only_entry_and_conditions_on_the_landmark(study):
    train, test = split(study)
    later = test.data.assign(karnofsky=test.data.karnofsky.where(test.data.start == 0, 10))
    model, rows = contenders.BaselineForest(train, test.data, 1), test.data.query("start == 4")
    from_entry = model.survival(rows, 0, np.array([4.0, 9.0]))
    found = contenders.BaselineForest(train, later, 1).survival(rows, 4, np.array([9.0]))
    np.testing.assert_allclose(found[:, 0], from_entry[:, 1] / from_entry[:, 0])
    assert from_entry[:, 0].min() < 0.9


def test_the_command_prints_its_tables(capsys):
    comparison.main(["--cohorts", "csl", "--methods", "cox", "none", "--folds", "2"])
    lines = capsys.readouterr().out.splitlines()
    assert "| Brier score | Cox | No covariates |" in lines
    assert lines[-1].startswith("| csl | +0.0")
    assert "prot" not in cohorts.load("csl").covariates
