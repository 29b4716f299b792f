import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from r_reference.accuracy import scores
from rocsurv import RocsurvError, RocsurvWarning, icon, rocForest, rocTree
from tests.evaluation.pairs import OUTCOME, censoring_weight, count_pairs, hazard_marker, messy_cohort

SMALL = {"minSplitNode": 8, "minSplitTerm": 4, "h": 0.6}


def fit_to(data, ensemble, **control):
    control = SMALL | ({"numTree": 40} if ensemble else {"numFold": 0}) | control
    return rocTree(f"{OUTCOME} ~ x + g", data, "id", ensemble=ensemble, control=control, seed=1, n_jobs=1)


def assert_counts(counts, *arguments, **options):
    con = counts.concordant / counts.pairs
    score = icon(*arguments, **options)
    assert_allclose(score.byTime["Time"], counts.index)
    assert_allclose(score.byTime["CON"], con, atol=1e-9)
    assert score.value == pytest.approx(con.mean(), abs=1e-9)
    by_pairs = icon(*arguments, weight="pairs", **options).value
    assert by_pairs == pytest.approx(counts.concordant.sum() / counts.pairs.sum(), abs=1e-9)


def test_a_case_worked_on_paper():
    # At 1 the case beats two and ties one of four. At 2 the two cases beat 0 and 2 of the two controls.
    data = pd.DataFrame({"t": [1, 2, 2, 2, 3], "d": [1, 1, 1, 0, 1], "m": [3, 1, 5, 3, 2]})
    score = icon("Surv(t, d) ~ m", data)
    assert score.byTime.to_dict("list") == {
        "Time": [1, 2],
        "CON": [0.625, 0.5],
        "events": [1, 2],
        "weight": [0.5, 0.5],
    }
    assert float(score) == 0.5625
    assert icon("Surv(t, d) ~ m", data, weight=lambda t: t).value == pytest.approx((0.625 + 2 * 0.5) / 3)


def test_events_at_time_0_and_infinite_markers_are_ranked():
    data = pd.DataFrame({"t": [0, 0, 1, 2], "d": [1, 0, 1, 0], "m": [np.inf, np.inf, -np.inf, 0]})
    assert icon("Surv(t, d) ~ m", data).byTime["CON"].tolist() == pytest.approx([2.5 / 3, 0])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("marker", ["x", "g"])
def test_a_marker_equals_the_count_of_pairs(seed, marker):
    data = messy_cohort(seed)
    counts = count_pairs(data, lambda row, time: getattr(row, marker))
    assert_counts(counts, f"{OUTCOME} ~ {marker}", data, id="id")


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("decimals", [1, 6])
def test_a_fit_equals_the_count_of_pairs(ensemble, decimals):
    training, new = messy_cohort(1, 60, decimals), messy_cohort(2, 30, decimals)
    new = new[new.stop <= training.stop.max()]
    fit = fit_to(training, ensemble)
    assert_counts(count_pairs(training, hazard_marker(fit, training), tie=1e-12), fit)
    assert_counts(count_pairs(new, hazard_marker(fit, training, new), tie=1e-12), fit, new)


@pytest.mark.parametrize("seed", range(2))
def test_censoring_weights_equal_a_naive_cox_model(seed):
    data = messy_cohort(seed, 60)
    counts = count_pairs(data, lambda row, time: row.g, censoring_weight(data, ["g"]))
    assert_counts(counts, f"{OUTCOME} ~ g", data, id="id", censoring="cox")

    fit = fit_to(data, True, censoring="cox")
    marker = hazard_marker(fit, data)
    assert_counts(count_pairs(data, marker, censoring_weight(data, ["x", "g"]), 1e-12), fit)
    assert_counts(count_pairs(data, marker, tie=1e-12), fit, censoring="none")


def test_given_times_average_the_cases_by_a_kernel():
    data, times, h = messy_cohort(3), np.array([2.0, 0.5, 1.0]), 0.45
    counts = count_pairs(data, lambda row, time: row.x)
    kernel = np.maximum(1 - ((counts.index.to_numpy() - times[:, None]) / h) ** 2, 0)
    con = kernel @ (counts.cases * counts.concordant / counts.pairs) / (kernel @ counts.cases)
    score = icon(f"{OUTCOME} ~ x", data, id="id", times=times, h=h)
    assert_allclose(score.byTime["CON"], con)
    assert score.value == pytest.approx(con.mean())
    pairs = kernel @ counts.pairs * [1.0, 0.5, 0.75]
    by_pairs = icon(f"{OUTCOME} ~ x", data, id="id", times=times, h=h, weight="pairs")
    assert by_pairs.value == pytest.approx(np.average(con, weights=pairs))


def test_a_time_without_events_is_nan_and_does_not_count():
    options = {"data": messy_cohort(0), "id": "id", "h": 0.5}
    with pytest.warns(RocsurvWarning, match="times 99"):
        score = icon(f"{OUTCOME} ~ x", times=[1, 99], **options)
    assert np.isnan(score.byTime["CON"][1])
    assert score.value == icon(f"{OUTCOME} ~ x", times=1, **options).value


def test_a_root_scores_one_half():
    fit = fit_to(messy_cohort(0), False).prune(size=1)
    assert set(icon(fit).byTime["CON"]) == set(icon(fit, messy_cohort(1)).byTime["CON"]) == {0.5}
    assert icon(fit_to(messy_cohort(0), True, maxNode=1), messy_cohort(1)).value == pytest.approx(
        0.5, abs=1e-15
    )


def test_hazards_that_differ_by_rounding_alone_are_tied(monkeypatch):
    fit = fit_to(messy_cohort(0), False)
    exact, reader_of = icon(fit).value, fit._model.hazard_reader

    def rounded_differently(*arguments, **options):
        reader, random = reader_of(*arguments, **options), np.random.default_rng(0)
        return reader._replace(
            read=lambda *x: (table := reader.read(*x)) * random.normal(1, 1e-15, table.shape)
        )

    monkeypatch.setattr(fit._model, "hazard_reader", rounded_differently)
    assert icon(fit).value == exact


def test_the_visits_form_scores_as_intervals_do():
    visits = pd.DataFrame(
        {"id": [1, 1, 2, 2, 3], "day": [0, 2, 0, 4, 0], "end": [3, 3, 5, 5, 6], "dead": [1, 1, 1, 1, 0]}
    )
    score = icon("Surv(end, dead) ~ m", visits.assign(m=[0, 9, 5, 1, 2]), id="id", timeVar="day")
    assert score.byTime["CON"].tolist() == [1, 0]


def test_every_score_says_what_it_was_measured_on():
    data, new = messy_cohort(0), messy_cohort(1)
    forest, tree = fit_to(data, True), fit_to(data, False)
    assert icon(forest).measuredOn == "out of bag"
    assert icon(forest, new).measuredOn == icon(tree, new).measuredOn == "new data"
    assert "(apparent)" in repr(icon(tree)) and "cptable" in repr(icon(tree))
    assert icon(tree, data).value == icon(tree).value
    for same_people in (data, data.assign(id=data.id + 100)[::-1], data[data.id < 20]):
        assert icon(forest, same_people).measuredOn == "apparent"
    mixed = icon(forest, pd.concat([data[data.id < 7], new[new.id >= 7]]))
    assert mixed.notes[0].startswith("7 of the 40 subjects")


def test_events_after_training_follow_up_are_scored_with_a_note():
    data = messy_cohort(0)
    late = messy_cohort(1).eval("start = 3 * start").eval("stop = 3 * stop")
    score = icon(fit_to(data, True), late)
    assert score.byTime["Time"].max() > data.stop.max()
    assert "where training follow-up ends" in score.notes[0]


def test_subjects_in_every_sample_are_left_out_with_a_warning():
    data = messy_cohort(0)
    inbag = np.ones((1, 40))
    with pytest.raises(RocsurvError, match="Grow more trees"):
        icon(fit_to(data, True, numTree=1, inbag=inbag))
    inbag[0, 15:] = 0
    fit = fit_to(data, True, numTree=1, inbag=inbag)
    with pytest.warns(RocsurvWarning, match="0, 1, 2, 3, 4 and 10 more are in every tree"):
        score, marker = icon(fit), hazard_marker(fit, data)
    counts = count_pairs(data[data.id >= 15], marker, tie=1e-12)
    assert score.value == pytest.approx((counts.concordant / counts.pairs).mean())


def test_a_large_cohort_is_sampled_and_says_so():
    data = scores.censored_cohort(2_000, 0)
    fit = rocTree(scores.FORMULA, data, ensemble=False, control={"numFold": 0, "maxNode": 15}, n_jobs=1)
    whole, sampled = icon(fit, maxSubjects=None), icon(fit, maxSubjects=500)
    assert sampled.byTime["events"].sum() <= 500 < whole.byTime["events"].sum()
    assert "500 of the 2,000 subjects" in sampled.notes[-1] and len(whole.notes) == 1
    assert sampled.value == pytest.approx(whole.value, abs=0.03)  # about three standard errors
    assert not icon("Surv(time, status) ~ z1", data, maxSubjects=500).notes


def test_pure_noise_scores_one_half_out_of_bag():
    fits = (
        rocForest(scores.FORMULA, scores.noise_cohort(200, seed), seed=seed, n_jobs=1)
        for seed in range(1, 21)
    )
    assert np.mean([icon(fit).value for fit in fits]) == pytest.approx(0.5, abs=0.015)


def test_cox_weights_bring_concordance_closer_to_the_truth():
    truth = np.mean([scores.true_concordance(t) for t in scores.CENSORING_TIMES])
    cohorts = [scores.censored_cohort(3_000, seed) for seed in range(4)]

    def bias(censoring):
        options = {"times": scores.CENSORING_TIMES, "h": 0.1, "censoring": censoring}
        return np.mean([icon("Surv(time, status) ~ z1", data, **options).value for data in cohorts]) - truth

    assert abs(bias("cox")) < abs(bias("none"))


@pytest.mark.parametrize(
    ("right_side", "options", "message"),
    [
        ("x + g", {}, "one marker, but has x, g"),
        ("factor(g)", {}, "unordered levels"),
        ("x", {"data": None}, "needs data="),
        ("x", {"weight": "pair"}, "Did you mean 'pairs'"),
        ("x", {"weight": lambda t: -1}, "not negative"),
        ("x", {"censoring": "km"}, "'cox', 'none'"),
        ("x", {"times": 99}, "choose other times"),
        ("x", {"h": 0}, "h must be"),
        ("x", {"maxSubjects": 0}, "maxSubjects must be"),
        (
            "x",
            {"data": messy_cohort(0).assign(start=0, stop=1, event=1), "id": None},
            "No event has a control",
        ),
    ],
)
def test_bad_input_with_a_formula(right_side, options, message):
    with pytest.raises(RocsurvError, match=message):
        icon(f"{OUTCOME} ~ {right_side}", **({"data": messy_cohort(0), "id": "id"} | options))


def test_bad_input_with_a_fit():
    data = messy_cohort(0)
    fit = fit_to(data, False)
    for options, message in [
        ({"id": "id"}, "Pass data too"),
        ({"data": data.assign(event=0)}, "no events"),
        ({"data": data, "timeVar": "start"}, "leave timeVar out"),
    ]:
        with pytest.raises(RocsurvError, match=message):
            icon(fit, **options)
    with pytest.raises(RocsurvError, match="not DataFrame"):
        icon(data)
