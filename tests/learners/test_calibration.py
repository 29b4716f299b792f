"""A calibrated forest against a slow version of vignettes/method.md's formulas, and in every use."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import rocsurv
from rocsurv import RocsurvError, RocsurvWarning, predict, rocForest
from rocsurv.core.cox import Exposure, PartialLikelihood
from rocsurv.core.readers import Subjects
from tests.cohorts import FORMULA, messy_cohort, two_groups

SMALL = {"calibrate": True, "numTree": 25, "minSplitNode": 8, "minSplitTerm": 3}
TIMES = [0.25, 0.6, 1.0, 2.1, 3.0]


def calibrated(data, formula=FORMULA, id="id", seed=1, n_jobs=1, **control):
    return rocForest(formula, data, id=id, control=SMALL | control, seed=seed, n_jobs=n_jobs)


class Slow:
    """One row for each subject at risk at each event time. Covariates are discrete, so nothing is ranked."""

    def __init__(self, fit, data, filling):
        self.times = np.unique(data.stop[data.event == 1])
        table = data.merge(pd.DataFrame({"time": self.times}), how="cross")
        self.rows = rows = table[(table.start < table.time) & (table.time <= table.stop)].copy()
        rows["case"] = (rows.event == 1) & (rows.time == rows.stop)
        rows["expected"] = rows.groupby("time").case.transform("mean")
        deaths = rows.time[rows.case]
        cuts = np.quantile(deaths, np.arange(1, 10) / 10)
        period = (rows.time.to_numpy()[:, None] > cuts + 1e-9).sum(axis=1)
        of_deaths = period[rows.case]
        self.late = np.array([np.mean(of_deaths < p) + np.mean(of_deaths == p) / 2 for p in period])
        self.near = np.exp(-(((self.late[:, None] - self.late) / 0.2) ** 2) / 2)
        self.by_tree = np.array(
            [
                self._scores(frame, fit.vNames, w[rows.id - 1])
                for frame, w in zip(fit.Frame, filling, strict=True)
            ]
        )
        self.is_out = fit.inbag[:, rows.id - 1] == 0

    def _scores(self, frame, names, weight):
        def log_risk(inside):
            seen, expected = (inside * weight * self.rows[x].to_numpy() for x in ("case", "expected"))
            overall = np.full(len(seen), (seen.sum() + 1) / (expected.sum() + 1))
            return np.log([overall, (self.near @ seen + 1) / (self.near @ expected + 1)])

        def below(row, inside):
            node = frame.loc[row]
            if node["is.terminal"]:
                return np.zeros((2, len(inside)))
            values = self.rows[names[node.p - 1]]
            left = (values.isin(node.leftLevels) if node.leftLevels else values <= node.cutVal).to_numpy()
            events = np.sum(inside * weight * self.rows.case)
            return sum(
                part * (events / (events + 30) * (log_risk(part) - log_risk(inside)) + below(child, part))
                for child, part in [(node.left, inside & left), (node.right, inside & ~left)]
            )

        return below(1, np.ones(len(weight), dtype=bool))

    def scores(self, out_of_bag):
        counted = (self.is_out | (not out_of_bag))[:, None, :]
        overall, local = (self.by_tree * counted).sum(axis=0) / counted.sum(axis=0)
        return np.column_stack([overall * (1 - self.late), overall * self.late, local - overall])

    def baseline(self, slopes):
        increments = []
        for _, at in self.rows.assign(risk=np.exp(self.scores(True) @ slopes)).groupby("time"):
            d, failing = at.case.sum(), at.risk[at.case].sum()
            increments.append(sum(1 / (at.risk.sum() - (j + 0.5) / d * failing) for j in range(d)))
        return np.array(increments)


@pytest.mark.parametrize(
    ("seed", "control"),
    [(0, {}), (1, {"refresh": "exact"}), (2, {"refresh": 3}), (3, {"sampling": "honest"})],
)
def test_it_follows_the_formulas_with_ties_entry_and_gaps(seed, control):
    data = messy_cohort(seed, n=90)
    fit = calibrated(data, "Surv(start, stop, event) ~ count + arm + site", **control)
    slow = Slow(fit, data, fit._model.parts[0].forest.weights[:, fit._model.training.cohort.by_id])
    rows, slopes = slow.rows, fit._model.parts[0].slopes

    # statsmodels counts a row as at risk at its entry time, so rows are stratified by time instead.
    cox = PHReg(np.where(rows.case, 1, 2), slow.scores(True), rows.case, strata=rows.time, ties="efron")
    gradient = cox.score(slopes) - [4, 4, 8] * (slopes - [1.7, 1.7, 0.9])
    assert np.abs(np.where(slopes > 0, gradient, np.maximum(gradient, 0))).max() < 1e-3

    baseline, at = slow.baseline(slopes), np.searchsorted(slow.times, rows.time)
    for newdata in (None, data):
        risk = np.exp(slow.scores(newdata is None) @ slopes)
        cumulative = predict(fit, newdata, "cumhaz", times=slow.times).to_numpy()
        increments = np.diff(np.nan_to_num(cumulative), prepend=0)[rows.id - 1, at]
        np.testing.assert_allclose(increments, risk * baseline[at], rtol=1e-5)

        h = 0.6
        centre = np.clip(slow.times, h, data.stop.max() - h)
        smoothed = np.maximum(0.75 * (1 - ((centre[:, None] - slow.times) / h) ** 2), 0) / h @ baseline
        hazard = predict(fit, newdata, "hazard", {"h": h}, times=slow.times).to_numpy()
        np.testing.assert_allclose(hazard[rows.id - 1, at], risk * smoothed[at], rtol=1e-5)


def test_the_shares_of_the_likelihood_add_up_to_efrons():
    random = np.random.default_rng(0)
    end, x = np.r_[1:6, random.integers(1, 6, 45)], random.normal(size=50)
    is_case = (np.arange(50) < 5) | (random.random(50) < 0.6)
    likelihood = PartialLikelihood(Exposure(np.zeros(50, dtype=int), end, is_case))
    expected = PHReg(end, x[:, None], is_case, ties="efron").loglike(np.array([0.7]))
    assert likelihood.shares(0.7 * x).sum() == pytest.approx(expected, abs=1e-10)


def test_without_a_split_it_is_the_hand_worked_baseline():
    data = {"time": [1, 2, 2, 3, 4], "status": [1, 1, 1, 0, 1], "x": [0, 0, 0, 0, 0]}
    fit = calibrated(data, "Surv(time, status) ~ x", None)
    increments = [1 / 4.5, 1 / 3.5 + 1 / 2.5, 1 / 0.5]
    curve = predict(fit, {"x": [0]}, "cumhaz", times=[1, 2, 4]).to_numpy()
    np.testing.assert_allclose(curve, [np.cumsum(increments)])


def test_it_recovers_a_hazard_ratio_even_from_coarse_times():
    random = np.random.default_rng(0)
    x = random.integers(2, size=4000)
    death, censoring = np.ceil(4 * random.exponential(1 / 3.0**x)) / 4, random.integers(1, 9, 4000) / 4
    columns = {"time": np.minimum(death, censoring), "status": death <= censoring}
    data = pd.DataFrame(columns | {"x": x, "noise": random.normal(size=4000)})
    fit = calibrated(data, "Surv(time, status) ~ x + noise", None, numTree=60, minSplitTerm=100)
    new = pd.DataFrame({"x": np.repeat([0, 1], 200), "noise": np.tile(data.noise[:200], 2)})
    curves = predict(fit, new, times=[0.25, 0.5, 1]).to_numpy().reshape(2, 200, 3).mean(axis=1)
    np.testing.assert_allclose(curves, np.exp(-np.outer([1, 3], [0.25, 0.5, 1])), atol=0.03)


def test_the_trees_are_the_plain_forests_and_only_it_keeps_their_estimator():
    data = messy_cohort(0)
    fit, plain = calibrated(data), calibrated(data, calibrate=False)
    assert all(a.equals(b) for a, b in zip(fit.Frame, plain.Frame, strict=True))
    assert "calibrated" not in repr(plain) and plain.tuning is None and fit.tuning is None
    assert not np.allclose(*(predict(x, times=[3.0]).to_numpy() for x in (fit, plain)))


@pytest.mark.parametrize("type", ["survival", "hazard"])
def test_later_covariates_change_nothing_earlier(type):
    data = messy_cohort(1, n=120)
    fit = calibrated(data)
    changed = data.assign(marker=np.where((data.start >= 1.5) & data.id.duplicated(), 3.0, data.marker))
    before, after = (predict(fit, x, type, times=[0.5, 1.0, 1.5, 3.0]).to_numpy() for x in (data, changed))
    np.testing.assert_array_equal(before[:, :3], after[:, :3])
    assert np.nanmax(np.abs(before - after)[:, 3]) > 0.01


def test_a_landmark_divides_by_survival_to_it():
    data = messy_cohort(2)
    fit, new = calibrated(data), data.drop(columns=["id", "start", "stop", "event"])
    whole = predict(fit, new, times=[1.0, 2.0, 3.0]).to_numpy()
    later = predict(fit, new, times=[2.0, 3.0], landmark=1.0).to_numpy()
    np.testing.assert_allclose(later, whole[:, 1:] / whole[:, :1])


def test_threads_row_order_ids_and_company_change_nothing():
    data = messy_cohort(3, n=400)
    other = data.sample(frac=1, random_state=0).assign(id=lambda x: (1000 - x.id).astype(str))
    one, two = calibrated(data), calibrated(other, n_jobs=2)
    for type in ("survival", "hazard"):
        expected = predict(one, data, type, times=TIMES).to_numpy()
        np.testing.assert_array_equal(predict(two, data, type, times=TIMES).to_numpy(), expected)
        np.testing.assert_array_equal(
            predict(one, data[data.id == 7], type, times=TIMES).to_numpy()[0], expected[6]
        )


def test_leave_out_takes_the_increment_at_the_very_time_from_the_hazard():
    data = two_groups(1, 80, hazard_ratio=3.0)
    fit = calibrated(data, "Surv(time, status) ~ x + noise", None, h=0.2)
    times, paths = fit._model.design.timeline.event_times, fit._model.training.intervals
    subjects = Subjects(paths, 80, np.arange(80))
    whole, less = (
        fit._model.hazard_reader(times, fit._model.smoothing, x).read(subjects) for x in (False, True)
    )
    increments = fit._model.increment_reader().read(subjects)
    inner = ~np.isnan(whole) & (times > 0.2) & (times < data.time.max() - 0.2)
    assert inner.sum() > 100
    np.testing.assert_allclose((whole - less)[inner], 0.75 / 0.2 * increments[inner])


def test_out_of_bag_concordance_on_noise_is_a_half():
    def score(seed):
        data = two_groups(seed, 150, hazard_ratio=1.0).assign(x=np.random.default_rng([seed, 1]).random(150))
        return rocsurv.icon(calibrated(data, "Surv(time, status) ~ .", None, seed, numTree=60)).value

    # One data set's standard deviation is about 0.035, so this is three standard errors.
    assert np.mean([score(seed) for seed in range(40)]) == pytest.approx(0.5, abs=0.017)


def test_the_scores_and_a_cross_validated_bandwidth_read_it():
    fit = calibrated(messy_cohort(4, n=250), numTree=60, h="cv")
    assert fit.bandwidth != fit._model.training.bandwidth
    assert rocsurv.icon(fit).value > 0.62 and "optimistic" in rocsurv.icon(fit).measuredOn
    assert rocsurv.importance(fit, seed=1).table.index[0] == "marker"
    assert 0 < rocsurv.brier(fit, landmark=1.0).value < 0.25


@pytest.mark.parametrize(
    ("time", "status"),
    [
        ([1, 2, 3, 4, 5, 6], [0, 0, 1, 0, 0, 0]),
        ([2, 2, 2, 2, 2, 2], [1, 1, 1, 1, 1, 1]),
        ([0, 0, 0, 1, 1, 2], [1, 1, 0, 1, 0, 1]),
        ([1, 1, 1, 9, 9, 9], [1, 1, 1, 1, 1, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:In newdata, 'x' has -9, 99")
def test_scant_data_give_proper_curves(time, status):
    data = {"time": time, "status": status, "x": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]}
    fit = calibrated(data, "Surv(time, status) ~ x", None, minSplitNode=2, minSplitTerm=1)
    curves = predict(fit, {"x": [-9.0, 3.0, 99.0]}, times=np.linspace(0, max(time), 7)).to_numpy()
    assert np.all((curves >= 0) & (curves <= 1)) and np.all(np.diff(curves) <= 0) and curves[:, -1].max() < 1


def test_it_needs_subjects_out_of_bag():
    data = messy_cohort(0)
    with pytest.raises(RocsurvError, match="every subject is in every tree"):
        calibrated(data, sampling="subsample", fsz=60)
    with pytest.warns(RocsurvWarning, match="the 5 of 60 subjects"):
        fit = calibrated(data, sampling="subsample", fsz=55, numTree=1)
    assert np.isfinite(predict(fit, data, times=[3.0]).to_numpy()).all()


def test_a_single_tree_refuses_it():
    with pytest.raises(RocsurvError, match="'calibrate' is for forests"):
        rocsurv.rocTree(FORMULA, messy_cohort(0), id="id", ensemble=False, control={"calibrate": True})
