import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from r_reference.accuracy import equal_models
from rocsurv import RocsurvError, RocsurvWarning, auc, brier, compare, rocBlend
from tests.cohorts import messy_cohort
from tests.evaluation.samples import ANY_EVENT, BY_CAUSE, sample

DATA, FORMULA = sample(1, n=120), f"{ANY_EVENT} ~ x + z"
QUICK = {"horizon": 1, "folds": 3, "repeats": 1, "seed": 1, "n_jobs": 1}
INTERVALS = "Surv(start, stop, event) ~ marker + arm"


def column(name):
    """A procedure that learns nothing."""
    return lambda train: lambda rows, times, landmark: np.outer(rows[name], times / times[-1])


COLUMNS = {name: column(name) for name in ("good", "coarse")}


def row(result, measure, model):
    return result.table.set_index(["measure", "model"]).loc[measure, model]


def test_models_that_learn_nothing_get_the_scores_of_brier():
    formula = f"{BY_CAUSE} ~ x + cluster(site)"
    result = compare(formula, DATA, models=COLUMNS, cause=2, weights="w", **QUICK | {"repeats": 2})
    good, coarse = (
        brier(formula, DATA, risk=x(None), horizon=1, cause=2, weights="w") for x in COLUMNS.values()
    )
    found, gap = row(result, "brier", "coarse"), coarse.minus(good)
    assert_allclose(found[["estimate", "se"]], [coarse.value, coarse.se])
    assert_allclose(found[["difference", "differenceSe"]], gap[["difference", "se"]])
    assert row(result.against("coarse"), "brier", "good")["difference"] == pytest.approx(-gap["difference"])


def test_it_equals_a_loop_over_its_folds():
    data = DATA.assign(status=1)  # without censoring, the scores are plain means
    result, risk, pairs = compare(FORMULA, data, models=["cox"], **QUICK), np.empty((len(data), 100)), []
    times = np.linspace(0.01, 1, 100)
    failed = data["time"].to_numpy()[:, None] <= times
    for fold in (1, 2, 3):
        inside = result.folds[1].to_numpy() == fold
        fit = rocBlend(FORMULA, data[~inside], control={"additive": "cox"})
        risk[inside] = 1 - fit.predict(data.loc[inside, ["x", "z"]], times=times).to_numpy()
        pairs += list((risk[inside & failed[:, -1], -1, None] > risk[inside & ~failed[:, -1], -1]).ravel())
    errors = np.mean((risk - failed) ** 2, axis=0)
    assert_allclose(result.table["estimate"], [np.mean(errors[1:] + errors[:-1]) / 2, np.mean(pairs)])


def test_a_procedure_sees_no_held_out_outcome_and_nothing_after_the_landmark():
    data, seen = messy_cohort(1, 90), []

    def spy(train):
        def risk(rows, times, landmark):
            assert not {"stop", "event"} & set(rows) and not rows["id"].isin(train["id"]).any()
            assert (rows["start"] <= landmark).all()
            seen.extend(rows["id"])
            return np.full((len(rows), len(times)), 0.3)

        return risk

    compare(INTERVALS, data, "id", landmark=1, models={"spy": spy}, **QUICK)
    assert sorted(seen) == sorted(data.query("start <= 1 < stop")["id"])


def test_folds_spread_each_cause_evenly_and_ignore_the_order_of_rows():
    data = DATA.assign(id=np.arange(len(DATA)))
    one, other = (compare(f"{BY_CAUSE} ~ x", x, "id", models=COLUMNS, **QUICK) for x in (data, data[::-1]))
    assert np.ptp(pd.crosstab(data["status"], one.folds[1].to_numpy()).to_numpy(), axis=1).max() <= 1
    assert one.folds.equals(other.folds[::-1])
    pd.testing.assert_frame_equal(one.table, other.table)


def test_the_landmark_model_joins_when_covariates_change():
    data = messy_cohort(1, 90).assign(marker=lambda x: x["marker"].where(x["id"] % 5 > 0))
    options = QUICK | {"folds": 2, "landmark": [1, 4]}
    changing = compare(INTERVALS, data, "id", **options)
    assert list(changing.table["model"].unique()) == ["none", "cox", "tree", "forest", "blend", "landmark"]
    assert changing.table.notna().all(axis=None) and "beyond what it learnt" not in repr(changing)
    assert len(changing.folds) == 90
    fixed = compare("Surv(start, stop, event) ~ age", data, "id", **options)
    assert "landmark" not in set(fixed.table["model"])


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_it_is_the_same_on_any_backend(backend):
    options = QUICK | {"models": ["none", "cox", {"good": column("good")}]}
    with joblib.parallel_config(backend=backend):
        there = compare(FORMULA, DATA, **options | {"n_jobs": 2})
    pd.testing.assert_frame_equal(there.table, compare(FORMULA, DATA, **options).table)


def test_risks_are_called_overstated_when_other_events_are_censored():
    formula = "Surv(time, status == 1) ~ good"
    results = [
        compare(formula, DATA, models=COLUMNS, **QUICK),
        auc(formula, DATA, horizon=1),
        brier(rocBlend(formula, DATA, control={"additive": "cox"})),
    ]
    assert all("overstated" in repr(result) for result in results)
    assert "overstated" not in repr(compare(f"{BY_CAUSE} ~ good", DATA, models=COLUMNS, **QUICK))


def test_a_failing_procedure_is_named_with_its_fold():
    with pytest.raises(KeyError) as caught:
        compare(FORMULA, DATA, models={"mine": column("absent")}, **QUICK)
    assert caught.value.__notes__ == ["The model 'mine', in fold 1 of repeat 1"]


def test_other_packages_warnings_are_passed_on():
    def noisy(train):
        warnings.warn("did not converge", FutureWarning, stacklevel=1)
        return column("good")(train)

    with pytest.warns(FutureWarning, match="did not converge"):
        compare(FORMULA, DATA, models={"noisy": noisy}, **QUICK)


def test_the_study_of_equal_models_runs(capsys):
    equal_models.main(["--cohorts", "2", "--subjects", "60", "--designs", "only_noise"])
    assert capsys.readouterr().out.count("`only_noise`") == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": []}, "models is empty"),
        ({"models": ["forrest"]}, "forest"),
        ({"models": ["cox", "cox"]}, "twice"),
        ({"models": [column("good")]}, "by label"),
        ({"models": {"a": lambda train: 3}}, "must return a rocsurv fit"),
        ({"models": {"a": column("x")}}, "'a', in fold 1.*outside 0 to 1"),
        ({"models": {"a": rocBlend}}, r"'a' is called with \(train\)"),
        ({"folds": 100}, "too many"),
        ({"horizon": 99}, "shorten the horizon"),
        ({"horizon": 0.01}, "Lengthen the horizon"),
        ({"cause": 2}, "competing risks"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(RocsurvError, match=message):
        compare(FORMULA, DATA, **QUICK | {"models": ["none"]} | options)


def test_a_procedure_that_fits_to_all_the_data_is_pointed_out():
    def cox(data):
        return rocBlend(FORMULA, data, control={"additive": "cox"}, seed=1)

    models = {"fair": lambda train: cox(train.reset_index()), "slip": lambda train: cox(DATA)}
    (note,) = (x for x in compare(FORMULA, DATA, models=models, **QUICK).notes if "held-out" in x)
    assert "'slip' was fitted to held-out subjects too" in note


def test_ridge_stands_in_where_a_plain_cox_model_cannot_be_fitted():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DATA), 90))).add_prefix("n")
    wide, formula = DATA.join(noise), f"{FORMULA} + {' + '.join(noise)}"
    ridge = {"ridge": lambda train: rocBlend(formula, train, control={"additive": "ridge"}, seed=1)}
    result = compare(formula, wide, models=["cox", ridge], **QUICK)
    assert "'cox' is a ridge Cox model. A plain Cox model cannot estimate" in " ".join(result.notes)
    assert row(result, "auc", "cox")["estimate"] == pytest.approx(row(result, "auc", "ridge")["estimate"])


def test_a_model_of_all_causes_is_not_scored_as_if_of_one():
    models = {"causes": lambda train: rocBlend(f"{BY_CAUSE} ~ x", train, control={"additive": "cox"})}
    assert row(compare(FORMULA, DATA, models=models, **QUICK), "auc", "causes")["estimate"] > 0.5
    with pytest.raises(RocsurvError, match="counts events that compare's formula censors"):
        compare("Surv(time, status == 1) ~ x", DATA, models=models, **QUICK)


@pytest.mark.parametrize("term", ["factor(grade)", "ordered(grade)", "stage"])
def test_a_level_that_one_fold_alone_has_is_still_predicted(term):
    grade = np.append(9, np.where(DATA["x"][1:] > 0, 10, 2))
    data = DATA.assign(grade=grade, stage=pd.Categorical(grade, [10, 9, 2], ordered=True))
    result = compare(f"{ANY_EVENT} ~ {term}", data, models=["cox"], **QUICK)
    assert row(result, "auc", "cox")["estimate"] > 0.55


def test_the_brier_score_is_given_at_the_horizon_and_as_a_mean_and_each_is_labelled():
    result = compare(FORMULA, DATA, models=COLUMNS, **QUICK)
    mean, last = (
        brier(FORMULA, DATA, risk=COLUMNS["good"](None), **x) for x in ({"horizon": 1}, {"times": 1})
    )
    assert_allclose(result.atHorizon.loc[0, ["estimate", "se"]].astype(float), [last.value, last.se])
    blocks = repr(result).split("\n\n")
    assert "mean over time" in blocks[1] and f"{mean.value:.4f}" in blocks[1]
    assert "at the horizon" in blocks[2] and f"{last.value:.4f}" in blocks[2]
    assert f"mean over time: {mean.value:.4f}" in repr(mean) and f"score at 1: {last.value:.4f}" in repr(mean)
    assert "mean over time" not in repr(last)


def test_indicators_of_missingness_are_announced():
    data = DATA.assign(z=DATA["z"].where(DATA.index % 4 > 0))
    (note,) = (x for x in compare(FORMULA, data, models={"plain": "cox"}, **QUICK).notes if "indicators" in x)
    assert all(words in note for words in ("'plain'", "for z,", "30 subjects", 'na="drop"'))
    assert "indicators" not in repr(compare(FORMULA, data, models=["none"], **QUICK))
    assert "indicators" not in repr(compare(FORMULA, DATA, models=["cox"], **QUICK))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", [1, 2])
def test_few_events_still_give_a_table(seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(60, 10))).add_prefix("x")
    data = data.assign(time=random.exponential(size=60), status=np.arange(60) < 14)
    result = compare("Surv(time, status) ~ .", data, horizon=1, models=["none", "cox"], seed=1, n_jobs=1)
    assert result.table.notna().all(axis=None)


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, RocsurvError, ZeroDivisionError])
def test_a_model_that_cannot_be_fitted_in_one_fold_is_noted_and_the_others_are_scored(error):
    def fragile(train):
        if 0 not in train.index:
            raise error("Too few.")
        return column("good")(train)

    options = QUICK | {"repeats": 2}
    result = compare(FORMULA, DATA, models={"cox": fragile} | COLUMNS, **options)
    others = result.table.query("model != 'cox'").reset_index(drop=True)
    pd.testing.assert_frame_equal(others, compare(FORMULA, DATA, models=COLUMNS, **options).table)
    assert row(result, "brier", "cox").isna().all() and "not scored" in repr(result)
    assert (
        "'cox' could not be fitted in 2 of the 6 folds" in result.notes[0] and "Too few." in result.notes[0]
    )
    with pytest.raises(RocsurvError, match="could not be fitted.*Too few"):
        compare(FORMULA, DATA, models={"only": fragile}, **QUICK)


@pytest.mark.parametrize(("rare", "common"), [(1, 2), (2, 1), (2, 3)])
def test_a_cause_that_one_subject_has(rare, common):
    status = np.where(DATA["status"] > 0, common, 0)
    status[DATA["time"].argmin()] = rare
    data, formula = DATA.assign(status=status), f"{BY_CAUSE} ~ x"
    options = QUICK | {"models": ["none", "cox", "tree"]}
    result = compare(formula, data, cause=common, **options)
    merged = compare(FORMULA.removesuffix(" + z"), data, **options)
    assert_allclose(result.table["estimate"][:2], merged.table["estimate"][:2], atol=0.02)
    of_rare = compare(formula, data, cause=rare, **options)
    assert (of_rare.table["estimate"][:3] < 0.02).all() and "predicted risk is 0" in " ".join(of_rare.notes)


@pytest.mark.parametrize("term", ["lab", "log(lab)", "factor(lab)"])
def test_a_covariate_that_one_fold_alone_observes_is_left_out_there(term):
    data = DATA.assign(lab=np.where(DATA.index == 3, 2.0, np.nan))
    result = compare(f"{FORMULA} + {term}", data, models=["tree"], **QUICK)
    assert result.table["estimate"].notna().all() and "left out" in " ".join(result.notes)


@pytest.mark.parametrize("terms", ["ifelse(x > 90, 'far', ifelse(x > 0, 'up', 'down'))", "g + I(g == 'up')"])
def test_computed_levels_are_read_from_all_the_data(terms):
    data = DATA.assign(
        x=DATA["x"].mask(DATA.index == 0, 99), g=["far", *np.where(DATA["x"][1:] > 0, "up", "down")]
    )
    result = compare(f"{ANY_EVENT} ~ {terms}", data, models=["cox"], **QUICK)
    assert row(result, "auc", "cox")["estimate"] > 0.55


def test_an_own_procedure_predicts_a_subject_whose_cause_it_has_not_seen():
    data, formula = DATA.assign(status=DATA["status"].mask(DATA.index == 0, 3)), f"{BY_CAUSE} ~ x"
    own = {"own": lambda train: rocBlend(formula, train, control={"additive": "ridge"}, seed=1)}
    assert row(compare(formula, data, models=own, **QUICK), "auc", "own")["estimate"] > 0.6


def test_neither_labels_that_are_dates_nor_a_row_of_weight_0_change_the_comparison():
    data = DATA.assign(status=DATA["status"].clip(upper=1), day=np.where(DATA["z"] > 0, "a", "b"))
    odd = data.assign(day=data["day"].map({"a": "2020-01-01", "b": "2020-02-01"}))
    odd.loc[0, ["status", "w"]] = 9, 0
    run = partial(compare, "Surv(time, status) ~ x + factor(day)", weights="w", models=["cox"], **QUICK)
    with pytest.warns(RocsurvWarning, match="weight of 0"):
        pd.testing.assert_frame_equal(run(odd).table, run(data[1:]).table)
