"""The comparators: rpart and ranger against curves worked out here, and Cox against coxph."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from r_reference import comparators
from r_reference.study import tasks
from rocsurv import simu

pytestmark = pytest.mark.rscript

TIMES = [0, 0.5, 1, 2.5, 100]


def kaplan_meier(rows, times):
    return [
        np.prod([1 - 1 / (rows.stop >= u).sum() for u in rows.stop[(rows.death == 1) & (rows.stop <= time)]])
        for time in times
    ]


@pytest.fixture(scope="module")
def two_arms():
    """Hazards of 5 and 0.2, under a name and levels that R would misread if they reached it as they are."""
    rng = np.random.default_rng(1)
    arm = np.repeat(["NA", "1"], 100)
    event_time, censoring_time = rng.exponential(np.where(arm == "NA", 0.2, 5)), rng.uniform(0, 15, 200)
    return pd.DataFrame(
        {
            "stop": np.minimum(event_time, censoring_time),
            "death": event_time <= censoring_time,
            "the arm": arm,
            "noise": rng.random(200),
        }
    )


NEW = pd.DataFrame({"the arm": ["1", "NA", "1"], "noise": 0.5})


def test_rpart_gives_the_kaplan_meier_curve_of_each_leaf(two_arms):
    curves = comparators.rpart_curves(two_arms, ["the arm"], NEW, TIMES)
    expected = [kaplan_meier(two_arms[two_arms["the arm"] == arm], TIMES) for arm in NEW["the arm"]]
    np.testing.assert_allclose(curves.survival, expected, atol=1e-12)


def test_rpart_with_nothing_to_split_on_gives_one_curve(two_arms):
    curves = comparators.rpart_curves(two_arms.assign(noise=0.5), ["noise"], NEW.head(1), TIMES)
    np.testing.assert_allclose(curves.survival, [kaplan_meier(two_arms, TIMES)], atol=1e-12)


def test_ranger_is_close_to_the_kaplan_meier_curve_of_each_arm(two_arms):
    # Each tree splits once, so the forest is a mean of bootstrapped Nelson-Aalen curves.
    curves = comparators.ranger_curves(two_arms, ["the arm"], NEW, TIMES[:-1], num_trees=200)
    expected = [kaplan_meier(two_arms[two_arms["the arm"] == arm], TIMES[:-1]) for arm in NEW["the arm"]]
    np.testing.assert_allclose(curves.survival, expected, atol=0.02)
    assert curves.min_node_size == 3


def test_ranger_repeats_itself_for_one_seed_only(two_arms):
    first, again, other = (
        comparators.ranger_curves(two_arms, list(NEW), NEW, TIMES, num_trees=10, seed=seed).survival
        for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


def test_tuning_prefers_a_size_that_allows_the_split(two_arms):
    curves = comparators.ranger_curves(
        two_arms, ["the arm"], NEW, TIMES, num_trees=10, min_node_size=[1000, 40, 2000]
    )
    assert curves.min_node_size == 40


def test_an_error_in_r_is_reported_and_the_next_job_runs(two_arms):
    with pytest.raises(RuntimeError, match="(?s)R stopped.*mtry"):
        comparators.ranger_curves(two_arms, ["noise"], NEW, TIMES, mtry=9)
    assert comparators.rpart_curves(two_arms, ["the arm"], NEW, TIMES).survival.shape == (3, 5)


def error_of(method, scenario):
    return tasks.run_task(tasks.Task(scenario, 150, 0.25, 1, method, 20))["error"]


@pytest.mark.parametrize("method", ["rpart", "rsf_tuned"])
def test_covariates_lower_the_error(method):
    assert 0 < error_of(method, "1.4") < 0.8 * error_of("tree_dCON:root", "1.4")


def test_tuning_helps_where_rangers_default_leaves_are_too_small():
    # A Nelson-Aalen curve of three subjects cannot fall below 0.16, and here most true curves reach 0.
    assert error_of("rsf_tuned", "1.4") < 0.8 * error_of("rsf_default", "1.4")


def test_last_values_matter_only_where_covariates_change():
    assert error_of("rpart:last", "1.4") == error_of("rpart", "1.4")
    assert error_of("rpart:last", "VI") > 1.5 * error_of("rpart", "VI")


COX_IN_R = """
library(survival)
fit <- coxph(Surv(start, stop, death) ~ ., read.csv("train.csv"), ties = "breslow", timefix = FALSE)
curves <- survfit(fit, read.csv("new.csv"), id = id, se.fit = FALSE)
writeBin(summary(curves, scan("times"), extend = TRUE)$surv, "survival")
"""


@pytest.mark.parametrize("scenario", ["V", "VI", "VII"])
def test_the_studys_cox_curves_are_survfits(scenario, rscript, tmp_path):
    train = simu(200, 0.5, scenario, seed=1, form="intervals")
    holdout = tasks.draw_holdout(scenario, 5, seed=1)
    train.drop(columns="id").to_csv(tmp_path / "train.csv", index=False)
    holdout.paths.assign(death=0).to_csv(tmp_path / "new.csv", index=False)
    np.savetxt(tmp_path / "times", holdout.times)
    (tmp_path / "cox.R").write_text(COX_IN_R)
    subprocess.run([rscript, "cox.R"], cwd=tmp_path, check=True)
    expected = np.fromfile(tmp_path / "survival").reshape(holdout.survival.shape)
    np.testing.assert_allclose(tasks.METHODS["cox"](train, holdout, 1), expected, atol=1e-6)
