import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from r_reference.accuracy import scores
from rocsurv import RocsurvError, icon, importance, rocForest, rocLandmark, rocTree, simu
from rocsurv.evaluation.importance.permutation import shuffle
from rocsurv.evaluation.risksets import list_risk_sets
from rocsurv.evaluation.sample import read_scored
from tests.evaluation.pairs import OUTCOME, at_risk, messy_cohort

DATA = messy_cohort(1, 60).assign(flat=1.0)


@pytest.fixture(scope="module")
def fit():
    control = {"numTree": 40, "minSplitNode": 8, "minSplitTerm": 4, "h": 0.6}
    return rocForest(f"{OUTCOME} ~ x + g + flat", DATA, "id", control=control, seed=1, n_jobs=1)


def donors_at(permutation, time):
    """The lender's row by own row."""
    sets, donors = permutation.sets, {}
    for spells, rows in [(sets.cases, permutation.case_donors), (sets.controls, permutation.control_donors)]:
        held = (spells.first <= time) & (time < spells.end)
        donors |= dict(zip(spells.row[held], rows[held], strict=True))
    return donors


@pytest.mark.parametrize("seed", range(4))
def test_every_risk_set_is_permuted_within_itself(seed):
    data = messy_cohort(seed)
    sample = read_scored(f"{OUTCOME} ~ x", data, "id", None)
    sets, x = list_risk_sets(sample, None), sample.cohort.values[:, 0]
    permutation = shuffle(sets, sample.cohort.subject, np.random.default_rng(seed))
    for index, time in enumerate(sets.times):
        donors, expected = donors_at(permutation, index), sorted(row.x for row in at_risk(data, time))
        assert sorted(x[list(donors)]) == sorted(x[list(donors.values())]) == expected
        assert len(donors) == 1 or all(own != donor for own, donor in donors.items())


def test_in_a_sample_only_its_own_subjects_lend():
    sample = read_scored(f"{OUTCOME} ~ x", DATA, "id", None)
    sets, subject = list_risk_sets(sample, 20), sample.cohort.subject
    permutation = shuffle(sets, subject, np.random.default_rng(0))
    for index in np.unique(sets.controls.first):
        donors = list(donors_at(permutation, index).values())
        assert np.isin(subject[donors], sets.sampled).all()
        assert (sample.cohort.start[donors] < sets.times[index]).all()
        assert (sample.cohort.stop[donors] >= sets.times[index]).all()


def test_importance_and_its_error_equal_those_from_predicting_the_permuted_risk_sets(fit):
    new = messy_cohort(2, 20, decimals=6).assign(flat=1.0).query("stop < 3")
    sample = read_scored(fit._model, new, None, None)
    sets, cohort = list_risk_sets(sample, None), sample.cohort
    permutation = shuffle(sets, cohort.subject, np.random.default_rng(7))

    def concordance(values, time, is_case):
        hazard = fit.predict(pd.DataFrame(values, columns=fit.vNames), "hazard", times=time).to_numpy()[:, 0]
        return np.mean(np.sign(np.round(hazard[is_case] - hazard[~is_case], 12)) + 1) / 2

    losses = []
    for index, time in enumerate(sets.times):
        own, donor = np.array(list(donors_at(permutation, index).items())).T
        is_case = cohort.event[own] & (cohort.stop[own] == time)
        permuted = np.column_stack([cohort.values[donor, 0], cohort.values[own, 1:]])
        if not is_case.all():
            losses.append(
                concordance(cohort.values[own], time, is_case) - concordance(permuted, time, is_case)
            )
    result = importance(fit, new, seed=7)
    assert result.measuredOn == "new data"
    assert_allclose(result.table.loc["x"], [np.mean(losses), pd.Series(losses).sem()])


def test_the_table_is_sorted_and_repeats_with_its_seed(fit):
    result = importance(fit)
    assert result.table["importance"].is_monotonic_decreasing and result.byTime is None
    assert result.table.loc["flat"].tolist() == [0, 0]
    assert result.icon == pytest.approx(icon(fit).value)
    assert result.table.equals(importance(fit, seed=result.seed).table)
    assert not result.table.equals(importance(fit, seed=result.seed + 1).table)


def test_repeats_average_out_the_permutations(fit):
    def spread(repeats):
        return np.std(
            [importance(fit, seed=seed, repeats=repeats).table.importance["x"] for seed in range(6)]
        )

    assert spread(9) < spread(1)


def test_a_group_is_permuted_as_one(fit):
    alone = importance(fit, seed=1).table
    grouped = importance(fit, groups={"with flat": ["flat", "x"], "same": "x"}, seed=1).table
    assert set(grouped.index) == {"with flat", "same", "g"}
    assert_allclose(grouped.loc[["with flat", "same", "g"]], alone.loc[["x", "x", "g"]])


def test_more_groups_than_one_reading_takes(fit):
    alone = importance(fit, seed=1).table
    groups = {f"copy {j}": "xg"[j % 2] for j in range(40)}
    found = importance(fit, groups=groups, seed=1).table
    assert_allclose(found.loc[list(groups)], alone.loc[list(groups.values())], atol=1e-14)


def test_a_landmark_model_is_ranked_within_each_landmark():
    data = scores.early_cohort(300, 0)
    fit = rocLandmark(
        scores.FORMULA, data, control={"forestShare": 0, "additive": "cox"}, horizon=0.3, landmarks=[0, 0.3]
    )
    new = scores.early_cohort(200, 1)
    risk, placed = fit.predict(new, "risk", landmark=0, horizon=0.3).to_numpy()[:, 0], []
    for landmark in fit.landmarks:
        for case in new[new["status"] & new["time"].between(landmark, landmark + 0.3)].itertuples():
            placed.append(np.mean(risk[new["time"] > case.time] < risk[case.Index]))
    assert importance(fit, new, seed=1).icon == pytest.approx(np.mean(placed))
    held_out = importance(fit, seed=1, byTime=[0.1])
    assert set(held_out.table.index[:2]) == {"z1", "z2"} and len(held_out.table) == 5
    assert held_out.byTime["stop"].max() <= 0.3


def test_copies_share_credit_unless_grouped():
    data = scores.censored_cohort(300, 0).eval("copy = z1")
    fit = rocForest(scores.FORMULA, data, control={"numTree": 50, "mtry": 1}, seed=1, n_jobs=1)
    groups = {"both": ["z1", "copy"], "z1": "z1", "copy": "copy"}
    assert importance(fit, groups=groups, seed=1).table.index[0] == "both"


def test_periods_add_up_to_the_whole():
    fit = rocTree(
        scores.FORMULA, scores.early_cohort(300, 0), ensemble=False, control={"numFold": 0}, n_jobs=1
    )
    result = importance(fit, byTime=True, seed=1)
    assert result.measuredOn == "apparent" and list(result.byTime.index.unique()) == list(result.table.index)
    periods = result.byTime.loc["z1"]
    assert len(periods) == 4 and np.ptp(periods.events) <= 1
    assert periods.start.tolist() == [0, *periods.stop[:-1]]
    assert np.average(periods.importance, weights=periods.events) == pytest.approx(
        result.table.importance["z1"]
    )


def test_an_early_effect_shows_early_only():
    fit = rocForest(scores.FORMULA, scores.early_cohort(1_000, 1), control={"numTree": 200}, seed=1, n_jobs=1)
    by_time = importance(fit, byTime=[0, scores.EFFECT_ENDS], seed=1).byTime
    early, late = (by_time.importance / by_time.se)["z1"]
    assert early > 5 and abs(late) < 2.5


def test_scenario_iii_has_its_true_covariates_on_top():
    data = simu(1_000, 0.25, "III", seed=1, form="intervals")
    fit = rocForest(scores.INTERVALS, data, "id", control={"numTree": 200}, seed=1, n_jobs=1)
    assert importance(fit, seed=1).table.index[:5].isin(scores.TRUE_IN_III).sum() >= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["x", "g"]}, "must be a dict"),
        ({"groups": {"a": ["flt"]}}, "Did you mean 'flat'"),
        ({"groups": {"a": []}}, "is empty"),
        ({"groups": {"g": ["x"]}}, "name of a covariate outside it"),
        ({"byTime": [99]}, "each have events"),
        ({"byTime": [1.01, 1.02]}, "each have events"),
        ({"byTime": "yes"}, "byTime must be"),
        ({"repeats": 0}, "repeats must be"),
        ({"fit": f"{OUTCOME} ~ x"}, "Expected a fit"),
    ],
)
def test_bad_input(fit, options, message):
    with pytest.raises(RocsurvError, match=message):
        importance(**({"fit": fit} | options))
