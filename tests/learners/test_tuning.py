import numpy as np
import pandas as pd
import pytest

from r_reference.accuracy import tuning as command
from rocsurv import RocForest, RocsurvError, predict, rocForest
from rocsurv.models.fitting import tuneForest
from tests.cohorts import FORMULA, messy_cohort, two_groups

DATA = messy_cohort(0, n=150)
RESULTS = ["varied", "gain", "se", "kept", "chosen"]


def tune(data=DATA, formula=FORMULA, id="id", n_jobs=1, **control):
    return tuneForest(formula, data, id, control={"numTree": 40} | control, seed=1, n_jobs=n_jobs)


@pytest.fixture(scope="module")
def tuned():
    return tune()


def test_its_controls_and_seed_repeat_it_without_the_search(tuned):
    again = rocForest(FORMULA, DATA, "id", control=tuned.control, seed=tuned.seed, n_jobs=1)
    assert isinstance(tuned, RocForest) and tuned.control["calibrate"] and again.tuning is None
    for type in ("survival", "hazard"):
        np.testing.assert_array_equal(*(predict(x, DATA, type).to_numpy() for x in (again, tuned)))


def test_hgrow_places_the_splits_as_h_does_and_smooths_nothing():
    def grown(**control):
        return rocForest(FORMULA, DATA, "id", control={"numTree": 5} | control, seed=1, n_jobs=1)

    plain, by_h, by_hgrow = grown(), grown(h=2.0), grown(hGrow=2.0)
    assert by_hgrow.Frame[0].equals(by_h.Frame[0]) and not by_hgrow.Frame[0].equals(plain.Frame[0])
    assert by_hgrow.bandwidth == plain.bandwidth != 2.0


def sparse_signal(seed, n):
    """Two covariates among 144 matter, together, so that the default 12 draws seldom find both."""
    random = np.random.default_rng(seed)
    z = random.random((n, 144))
    time = random.exponential(np.where((z[:, 0] > 0.5) & (z[:, 1] > 0.5), 0.03, 1))
    return pd.DataFrame(z).add_prefix("z").assign(time=time, status=1)


def test_a_sparse_signal_raises_mtry_and_the_table_tells_how():
    fit = tune(sparse_signal(0, 600), "Surv(time, status) ~ .", None)
    table = fit.tuning
    assert fit.control["mtry"] > 12 and "refresh" not in table
    controls = table.drop(columns=RESULTS)
    best = 0
    for row in range(1, len(table)):
        assert controls.columns[controls.loc[row] != controls.loc[best]].tolist() == [table.varied[row]]
        assert table.kept[row] == (table.gain[row] - table.gain[best] > 1.5 * table.se[row] + 1e-7)
        best = row if table.kept[row] else best
    assert table.index[table.chosen].tolist() == [best]
    assert {name: fit.control[name] for name in controls} == controls.loc[best].to_dict()
    assert fit.control["minSplitNode"] == 2 * fit.control["minSplitTerm"]


def test_the_gain_is_the_partial_likelihood_of_the_out_of_bag_predictions():
    data = two_groups(0, 120, hazard_ratio=3.0)
    fit = tune(data, "Surv(time, status) ~ x + noise", None)  # so few trees that the pilot is the forest
    times = np.sort(data.time[data.status])
    increments = np.diff(predict(fit, type="cumhaz", times=times).to_numpy(), prepend=0)
    at_risk = data.time.to_numpy()[:, None] >= times
    own = increments[data.time.to_numpy()[:, None] == times]  # in order of subject, which a mean ignores
    by_hand = np.mean(np.log(own)) - np.mean(np.log(increments.mean(axis=0, where=at_risk)))
    assert fit.tuning.gain[fit.tuning.chosen].item() == pytest.approx(by_hand, abs=1e-8)


def test_maxnode_is_tried_only_where_it_stops_the_trees(tuned):
    large = tune(two_groups(0, 4000, 3.0), "Surv(time, status) ~ x + noise", None, numTree=8, minSplitNode=2)
    assert "maxNode" not in set(tuned.tuning.varied)
    assert large.tuning.loc[1, ["varied", "maxNode"]].tolist() == ["maxNode", 2000]


@pytest.mark.parametrize(
    ("given", "not_searched"),
    [
        ({"mtry": 1, "minSplitTerm": 7}, ["mtry", "minSplitTerm"]),
        ({"M": 9, "minSplitNode": 41, "refresh": "exact"}, ["maxNode", "refresh"]),
        ({"h": 0.7, "normalize": True}, ["hGrow", "normalize"]),
        ({"hGrow": 0.7, "sampling": "honest", "calibrate": False}, ["hGrow"]),
    ],
)
def test_given_controls_stay(given, not_searched):
    fit = tune(**given)
    assert {name: fit.control["maxNode" if name == "M" else name] for name in given} == given
    assert not set(not_searched) & set(fit.tuning)
    assert ("calibrated" not in repr(fit)) == ("calibrate" in given)


def test_with_every_control_given_there_is_one_pilot(tuned):
    fit = tune(**tuned.control)
    assert list(fit.tuning) == RESULTS and fit.tuning.chosen.tolist() == [True]


def test_given_samples_are_used():
    inbag = np.random.default_rng(0).integers(3, size=(200, 150))
    np.testing.assert_array_equal(tune(inbag=inbag, numTree=200).inbag, inbag)


def test_threads_row_order_and_ids_change_nothing(tuned):
    other = tune(DATA.sample(frac=1, random_state=0).assign(id=lambda x: -x.id), n_jobs=2)
    pd.testing.assert_frame_equal(other.tuning, tuned.tuning, check_exact=True)
    np.testing.assert_array_equal(*(predict(x, DATA).to_numpy() for x in (other, tuned)))


def test_the_table_cannot_be_changed_from_outside(tuned):
    table = tuned.tuning
    table["gain"] = -1.0
    assert (tuned.tuning.gain > 0).all()


def test_where_nothing_can_split_the_start_is_kept():
    fit = tune({"time": [1, 2, 3], "status": [0, 1, 0], "x": [1, 2, 3]}, "Surv(time, status) ~ x", None)
    assert fit.tuning.chosen[0] and not fit.tuning.gain.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"control": {"mtyr": 2}}, "Did you mean 'mtry'"),
        ({"control": {"mtry": 6}}, "from 1 to 5"),
        ({"control": {"hGrow": 0}}, "'hGrow' must be a number above 0"),
        ({"control": {"h": "node"}}, "single tree"),
        ({"control": {"sampling": "subsample", "fsz": 150}}, "every subject is in every tree"),
        ({"control": {"sampling": "subsample", "fsz": 150, "calibrate": False}}, "every subject is in every"),
        ({"splitBy": "logrank"}, "splitBy must be"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(RocsurvError, match=message):
        tuneForest(FORMULA, DATA, "id", **arguments)


def test_the_accuracy_table_is_worked_out_right():
    records = pd.DataFrame(
        {"n": 200, "scenario": ["I", "I", "II", "II"], "plain": [0.1, 0.3, 0.2, 0.2]}
        | {"calibrated": [0.1, 0.3, 0.2, 0.2], "tuned": [0.04, 0.06, 0.2, 0.2]}
        | {"plain seconds": 1.0, "calibrated seconds": 1.0, "tuned seconds": [1, 3, 8, 8]}
    )
    lines = command.report(command.summarise(records)).splitlines()
    assert lines[2] == "| 200 | I | 2 | 200.0 | 1.000 | 0.250 (0.075) | 1.0 | 2.0 |"
    assert lines[4] == "| Geometric mean | | | | 1.000 | 0.500 (0.075) | 1.0 | 4.0 |"


def test_tuning_beats_the_plain_forest_where_risks_are_spread_over_many_covariates():
    # One data set's ratio has a mean near 0.8 and a standard deviation of 0.1, so four are pooled.
    records = pd.DataFrame(command.measure("I", 150, replicate, visits=20) for replicate in range(4))
    assert records.tuned.sum() < 0.92 * records.plain.sum()
