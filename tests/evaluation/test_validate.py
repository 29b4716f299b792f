"""`validate`: naive versions, symmetries, and every kind of model and study."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rocsurv
import rocsurv as rs
from rocsurv.evaluation.pooling import random_effects
from rocsurv.models.fit import model_of
from tests.evaluation.samples import ANY_EVENT, BY_CAUSE, sample

COX = {"additive": "cox"}
NUMBERS = ["estimate", "lower", "upper"]


def of_risks(outcome, data, **options):
    risk = data.drop_duplicates(options["id"])["good"] if "id" in options else data["good"]
    return rs.validate(outcome, data, risk=risk.to_numpy(), **{"horizon": 1} | options)


def estimates(found):
    return found.table.set_index("measure")["estimate"]


def same(one, other, columns=NUMBERS):
    np.testing.assert_allclose(one[columns], other[columns], atol=1e-6)


@pytest.fixture(scope="module")
def hospitals():
    old, new = (
        sample(seed).eval("ward = site % 3").replace({"ward": dict(enumerate("abc"))}) for seed in (1, 2)
    )
    return rs.rocBlend(f"{ANY_EVENT} ~ x + z + ward", old, control=COX, seed=1), old, new


@pytest.mark.parametrize("decimals", [6, 1])
def test_unos_c_with_competing_risks_counts_every_pair(decimals):
    data = sample(1, n=80, decimals=decimals).eval("time = time.round(6)").eval("good = coarse")
    time, status, risk = (data[name].to_numpy() for name in ("time", "status", "good"))

    def seen(until):
        lost = np.unique(time[(status == 0) & (time < until)])
        censored = [np.sum((time == t) & (status == 0)) for t in lost]
        return np.prod([1 - n / (n + np.sum(time > t)) for t, n in zip(lost, censored, strict=True)])

    right = pairs = 0
    chance = [seen(t) for t in time]
    for i in np.flatnonzero((status == 1) & (time <= 1)):
        for j in range(len(time)):
            if time[j] > time[i] or (time[j] == time[i] and status[j] != 1) or status[j] == 2:
                weight = 1 / chance[i] / max(chance[i], chance[j])
                right, pairs = right + weight * (1 + np.sign(risk[i] - risk[j])) / 2, pairs + weight
    assert estimates(of_risks(BY_CAUSE, data, cause=1))["Uno"] == pytest.approx(right / pairs)


@pytest.mark.parametrize("outcome", [ANY_EVENT, BY_CAUSE])
def test_order_unit_of_time_and_scale_of_weights_change_nothing(outcome):
    data = sample(1)
    other = data.sample(frac=1, random_state=0).eval("time = 12 * time").eval("w = 7 * w")
    options = {"weights": "w", "thresholds": 0.3}
    same(of_risks(outcome, data, **options).table, of_risks(outcome, other, horizon=12, **options).table)


@pytest.mark.parametrize("outcome", [ANY_EVENT, BY_CAUSE])
def test_copies_in_a_cluster_add_no_certainty(outcome):
    data = sample(1).assign(site=np.arange(300))
    once, twice = of_risks(outcome, data), of_risks(f"{outcome} ~ cluster(site)", pd.concat([data, data]))
    # Copies move the quantiles that the curve is read at, and they are ties for Efron's rule.
    exact = ~once.table["measure"].isin(["ICI", "E50", "E90"] + ["slope"] * (outcome == ANY_EVENT))
    same(once.table[exact], twice.table[exact])
    np.testing.assert_allclose(once.table[NUMBERS][4:6], twice.table[NUMBERS][4:6], atol=0.006)


def test_a_weight_that_changes_after_the_horizon_changes_nothing_and_one_before_it_splits_the_pairs():
    data = sample(1).assign(id=np.arange(300), start=0.0)

    def split(at):
        later = data[data["time"] > at].eval("w = w * (1 + (z > 0))").assign(start=at)
        return pd.concat(
            [data.assign(time=data["time"].clip(upper=at), status=data.eval("status * (time <= @at)")), later]
        )

    outcome, options = "Surv(start, time, status > 0)", {"id": "id", "weights": "w"}
    same(of_risks(outcome, split(1.5), **options).table, of_risks(outcome, data, **options).table)
    rows = split(0.5).eval("status = status * (time <= 1)")
    expected = rs.icon(f"{outcome} ~ good", rows, weight="pairs", **options)
    found = of_risks(outcome, split(0.5), **options).table.iloc[0]
    assert found[NUMBERS].tolist() == pytest.approx([expected.value, expected.lower, expected.upper])


def test_the_horizon_counts_from_each_entry_or_landmark():
    data, outcome = sample(1), "Surv(start, time, status > 0)"
    late = data.eval("start = 40 + site").eval("time = time + start")
    same(of_risks(outcome, late).table, of_risks(ANY_EVENT, data).table)
    several = rs.validate(ANY_EVENT, data, risk=lambda rows, *_: rows["good"], horizon=1, landmark=[0, 0.5])
    survivors = data.query("time > 0.5").eval("time = time - 0.5")
    same(several.table.query("landmark == 0.5"), of_risks(ANY_EVENT, survivors).table)


def test_a_fit_its_risks_and_the_fit_without_its_rows_agree_with_the_other_scores(hospitals):
    fit, _, new = hospitals
    found = rs.validate(fit, new, horizon=1)
    assert list(found.table) == ["measure", *NUMBERS] and found.heterogeneity is None
    risk = fit.predict(new, "risk", times=1).to_numpy()
    same(found.table, rs.validate(ANY_EVENT, new, risk=risk, horizon=1).table)
    bare = rs.validate(type(fit)(model_of(fit).without_training()), new, horizon=1)
    assert repr(bare) == repr(found) == repr(pickle.loads(pickle.dumps(found)))
    scores = [rs.auc(fit, new, horizon=1).value, rs.brier(fit, new, times=1).value]
    assert estimates(found)[["AUC", "Brier"]].tolist() == pytest.approx(scores)


def test_an_unseen_level_gets_the_mean_risk_but_predict_refuses_it(hospitals):
    fit, _, new = hospitals
    risks = [fit.predict(new.assign(ward=x), "risk", times=1).to_numpy()[:, 0] for x in "abc"]
    risk = np.where(new["ward"] == "a", risks[0], np.mean(risks, axis=0))
    elsewhere = new.assign(ward=new["ward"].replace({"b": "north", "c": "south"}))
    with pytest.warns(rs.RocsurvWarning, match="'north', 'south'.* mean risk") as caught:
        found = rs.validate(fit, elsewhere, horizon=1)
    assert [x.filename for x in caught] == [__file__]
    same(found.table, rs.validate(ANY_EVENT, new, risk=risk, horizon=1).table)
    assert "never saw" in found.notes[0]
    for call in (lambda: fit.predict(elsewhere), lambda: rs.brier(fit, elsewhere)):
        with pytest.raises(rs.RocsurvError, match="not seen"):
            call()


def test_each_group_is_validated_as_if_alone_whatever_was_dropped(hospitals):
    fit, _, new = hospitals
    data = new.assign(time=new["time"].mask(new.index < 20)).set_axis(new.index // 2)
    with pytest.warns(rs.RocsurvWarning, match="losing 20 subjects"):
        found = rs.validate(fit, data, horizon=1, by="ward", thresholds=0.4)
    assert found.table["group"].unique().tolist() == ["all", "a", "b", "c", "random effects"]
    alone = rs.validate(fit, new[20:].query("ward == 'b'"), horizon=1, thresholds=0.4)
    same(found.table.query("group == 'b'"), alone.table)
    assert found.flow["subjects"].tolist() == [280, *new["ward"][20:].value_counts().sort_index()]
    ratios = np.log(found.table.query("measure == 'O/E'")[NUMBERS].to_numpy())
    pooled = random_effects(ratios[1:4, 0], ((ratios[1:4, 2] - ratios[1:4, 0]) / 1.959964) ** 2, 0.95)
    assert ratios[4] == pytest.approx(pooled.limits, abs=1e-5)


def test_a_group_that_is_one_cluster_takes_its_subjects_as_independent(hospitals):
    new = hospitals[2]
    clustered, plain = (of_risks(ANY_EVENT + x, new, by="ward").table for x in (" ~ cluster(ward)", ""))
    same(clustered.query("group != 'all'"), plain.query("group != 'all'"))


def test_pooling_on_paper():
    """With equal variances it is Student's t on the estimates, and tau squared is their excess variance."""
    found = random_effects(np.array([0.0, 1.0, 2.0]), np.full(3, 0.25), 0.95)
    assert found.limits == pytest.approx(1 + np.array([0, -1, 1]) * 4.302653 / np.sqrt(3), abs=1e-5)
    assert (found.tau**2, found.share) == pytest.approx((0.75, 0.75), abs=1e-6)


def test_pooling_solves_the_equation_of_restricted_likelihood():
    values, variances = np.array([0.1, 0.9, 0.4, -0.3, 0.5]), np.array([0.02, 0.05, 0.01, 0.08, 0.03])
    found = random_effects(values, variances, 0.95)
    w = 1 / (variances + found.tau**2)
    excess = np.average((values - found.limits[0]) ** 2 - variances, weights=w**2)
    assert found.tau**2 == pytest.approx(excess + 1 / w.sum(), abs=1e-6)


@pytest.mark.parametrize("outcome", [ANY_EVENT, BY_CAUSE])
def test_groups_that_cannot_give_a_measure(outcome):
    data = sample(1).assign(group="usual")
    data.loc[data.query("time > 1").index[:10], "group"] = "no events"
    data.loc[data.query("time < 1 and status == 0").index[:5], "group"] = "short"
    data.loc[data.query("status == 1 and time < 1").index[:3], "group"] = ["alone", "two", "two"]
    data.loc[data.query("group == 'usual'").index[:41], ["group", "good"]] = "alike", 0.3
    data.loc[data.query("group == 'usual'").index[0], "group"] = None
    found = of_risks(outcome, data, by="group", thresholds=0.2)
    table = found.table.set_index(["group", "measure"])["estimate"]
    assert table["short"].isna().all() and table["no events", "O/E"] == 0
    assert table["alike", "Harrell"] == pytest.approx(0.5) and np.isnan(table["alike", "slope"])
    assert "leave out 1 subject" in repr(found) and "cannot be had" in repr(found)
    pyplot.close(found.plot("forest").figure)


def test_the_cohorts_are_compared(hospitals):
    fit, old, new = hospitals
    table = rs.validate(fit, new.eval("x = x + 1"), horizon=1).cohorts.set_index(["column", "level"])
    medians = old["x"].median(), new["x"].median() + 1
    assert table.loc[("x", "")].tolist() == pytest.approx([*medians, 1], abs=0.25)
    p, q = (np.mean(x["ward"] == "b") for x in (old, new))
    assert table.loc[("ward", "b")].tolist() == pytest.approx(
        [p, q, (q - p) / np.sqrt((p - p * p + q - q * q) / 2)]
    )


def test_the_training_subjects_by_a_covariate(hospitals):
    fit, old, _ = hospitals
    found = rs.validate(fit, horizon=1, by="ward")
    assert found.cohorts is None and found.measuredOn == rs.brier(fit).measuredOn
    assert found.flow["subjects"].tolist() == [300, *old["ward"].value_counts().sort_index()]


def test_a_landmark_model_with_an_unseen_level():
    old, new = (rs.simu(150, 0.25, 1.3, seed=x, form="intervals").eval("arm = id % 2") for x in (1, 2))
    formula = "Surv(start, stop, death) ~ z1 + z2 + factor(arm)"
    fit = rs.rocLandmark(formula, old, "id", control={"additive": "ridge"}, horizon=0.3, seed=1)
    with pytest.warns(rs.RocsurvWarning, match="mean risk"):
        found = rs.validate(fit, new.assign(arm=7), landmark=[0.1, 0.2], by="id > 70")
    means = [rs.validate(fit, new.assign(arm=x), landmark=[0.1, 0.2], by="id > 70").flow for x in (0, 1)]
    assert found.flow["expected"].tolist() == pytest.approx((means[0]["expected"] + means[1]["expected"]) / 2)
    scored = rs.brier(fit, new.assign(arm=0), landmark=0.2, times=0.5).calibrationSummary()["estimate"]
    assert means[0].iloc[3][["observed", "expected"]].tolist() == pytest.approx(scored[:2].tolist())
    with pytest.raises(rs.RocsurvError, match="'stop > 0.1' changes within"):
        rs.validate(fit, pd.concat([new.assign(stop=1e-9, death=0), new.assign(start=1e-9)]), by="stop > 0.1")


def test_the_level_reaches_the_table_and_the_plots(hospitals):
    fit, _, new = hospitals
    wide, narrow, none = (rs.validate(fit, new, horizon=1, by="ward", confInt=x) for x in (0.95, 0.8, False))
    assert (wide.table["upper"] > narrow.table["upper"]).all() and none.table["lower"].isna().all()
    figure = narrow.plot().figure
    assert [ax.get_title() for ax in figure.axes] == ["Calibration", "ROC curve", "Decision curve"]
    assert figure.axes[0].get_ylabel() == "Observed risk, with 80% limits"
    assert (
        none.plot("forest", measure="slope").get_xlabel() == "slope" and "%" not in repr(none).split("\n")[0]
    )
    pyplot.close("all")


@pytest.mark.parametrize(
    "options, words",
    [
        ({"horizon": None}, "how far ahead"),
        ({"horizon": 0.01}, "Nobody has the event"),
        (
            {"horizon": 9, "data": sample(2).query("time < 1 and status == 0").assign(ward="a")},
            "Nobody is under observation",
        ),
        ({"by": "wards"}, "Did you mean 'ward'"),
        ({"by": "x"}, "300 distinct values"),
        ({"by": ["all"] * 300}, "Rename it"),
        ({"by": ["ward", "x"]}, "one value for each"),
        ({"thresholds": [10]}, "thresholds must be risks"),
        ({"cause": 1}, "one kind of event"),
        ({"data": None, "by": "site"}, "one of the fit's covariates"),
    ],
)
def test_refusals(hospitals, options, words):
    with pytest.raises(rs.RocsurvError, match=words):
        rs.validate(hospitals[0], **{"data": hospitals[2], "horizon": 1} | options)


def test_repeated_events_are_refused():
    data = pd.concat([sample(1).assign(start=0.0), sample(1).eval("start = time").eval("time = time + 1")])
    data, control = data.rename_axis("id").reset_index(), COX | {"repeated": True}
    fit = rs.rocBlend("Surv(start, time, status > 0) ~ x", data, "id", control=control, seed=1)
    with pytest.raises(rs.RocsurvError, match="first event"):
        rs.validate(fit, data, horizon=1)


def test_risks_that_rank_perfectly_have_no_slope():
    found = estimates(of_risks(ANY_EVENT, sample(1).eval("good = exp(-time)")))
    assert found["Harrell"] == pytest.approx(1) and np.isnan(found["slope"])


def test_another_unit_is_pointed_out_and_dates_are_not(tmp_path):
    random, entry = np.random.default_rng(0), pd.Timestamp("2020-01-01")
    data = pd.DataFrame(
        {"creatinine": random.lognormal(0, 0.2, 200), "died": random.random(200) < 0.7, "entry": entry}
    )
    data["exit"] = entry + pd.to_timedelta(random.integers(1, 2000, 200), "D")
    rocsurv.export(
        rocsurv.coxph("Surv((exit - entry) / 365.25, died) ~ creatinine", data), tmp_path / "model.json"
    )
    model = rocsurv.load(tmp_path / "model.json")
    found = rocsurv.validate(model, data, horizon=2)
    with pytest.warns(rocsurv.RocsurvWarning, match="creatinine"):
        rocsurv.validate(model, data.eval("creatinine = 88.4 * creatinine"), horizon=2)
    scores = rocsurv.compare(
        model.formula, data, horizon=2, models=[{"theirs": lambda _: model}], seed=1, n_jobs=1
    )
    assert "theirs" in str(scores) and len(found.table)
