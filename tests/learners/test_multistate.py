"""Multi-state models: against a case on paper and a slow version, by symmetry, and with other features."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rocsurv
from r_reference.accuracy import states
from rocsurv import RocsurvError, auc, brier, coxph, export, load, predict, rocBlend, survfit

FORMULA, FEW = "Surv(start, stop, state) ~ x + z + treated", {"numTree": 30}
DATA, NEW = states.cohort(250, 0), states.covariates(5, np.random.default_rng(1))
TIMES = [0.5, 2.0, 4.0]
each_model = pytest.mark.parametrize("kind", ["coxph", "blend"])


def fitted_to(kind, data, formula=FORMULA, **options):
    if kind == "coxph":
        return coxph(formula, data, "id", **{"istate": "now"} | options)
    return rocBlend(
        formula, data, "id", **{"istate": "now", "control": FEW, "seed": 1, "n_jobs": 1} | options
    )


@cache
def fitted(kind):
    return fitted_to(kind, DATA)


def chances(fit, new=NEW, **options):
    return predict(fit, new, "state", **{"times": TIMES} | options).to_numpy()


def coarse(data):
    """Rounded up to whole years, with at most one transition in a year."""
    data = data.assign(start=np.ceil(data["start"]), stop=np.ceil(data["stop"]))
    return data[~(data["start"] == data["stop"]).groupby(data["id"]).cummax()]


def test_a_case_worked_on_paper():
    rows = [
        (1, 0, 1, "ill"),
        (1, 1, 3, "dead"),
        (2, 0, 1, "ill"),
        (2, 1, 4, "no"),
        (3, 0, 3, "dead"),
        (4, 0, 4, "no"),
    ]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "to"])
    formula = "Surv(start, stop, factor(to, levels = c('no', 'ill', 'dead'))) ~ 1"
    fit, curves = (
        coxph(formula, data, "id", control={"multistate": True}, ties="breslow"),
        survfit(formula, data, "id"),
    )
    expected = [[1 / 2, 1 / 2, 0], [1 / 4, 1 / 4, 1 / 2]]
    np.testing.assert_allclose(curves.summary([2, 3])["probability"].to_numpy().reshape(3, 2).T, expected)
    predicted = predict(fit, data[:1].drop(columns="to"), "state", times=[2, 3])
    np.testing.assert_allclose(predicted.to_numpy()[0], expected)
    assert predicted.states == curves.states == fit.states == ["(s0)", "ill", "dead"]
    np.testing.assert_allclose(predicted.timeInState(4)["timeInState"], [2.25, 1.25, 0.5])
    np.testing.assert_allclose(curves.rmst(4)["rmst"], [2.25, 1.25, 0.5])
    assert (predicted.rmst(4), predicted.quantile(0.5), predicted.survFun(3)) == ([3.5], [3], [0.5])
    for table in (fit.transitions, curves.transitions):
        assert table.to_dict("index") == {
            "(s0)": {"ill": 2, "dead": 1, "(censored)": 1},
            "ill": {"ill": 0, "dead": 1, "(censored)": 1},
        }


@pytest.mark.parametrize("from_state", ["well", "ill"])
def test_the_blend_multiplies_its_transitions_matrices(from_state):
    fit, times = (
        fitted("blend"),
        np.unique(DATA["stop"][DATA["stop"].between(1, 4) & (DATA["state"] != "censored")]),
    )
    jumps = np.zeros((len(NEW), len(times), 3, 3))
    for a, b in [(0, 1), (0, 2), (1, 0), (1, 2)]:
        part = fit.transition(states.STATES[a], states.STATES[b])
        jumps[:, :, a, b] = np.diff(predict(part, NEW, "cumhaz", times=[1, *times]).to_numpy())
    held, area = np.tile(np.eye(3)[states.STATES.index(from_state)], (len(NEW), 1)), 0
    for step, length in zip(jumps.swapaxes(0, 1), np.diff([1, *times]), strict=True):
        area, total = area + held * length, step.sum(axis=2, keepdims=True)
        matrix = step / total.clip(min=1e-300) * (1 - np.exp(-total)) + np.exp(-total) * np.eye(3)
        held = np.einsum("is,ist->it", held, matrix)
    predicted = predict(fit, NEW, "state", times=times[-1], landmark=1, fromState=from_state)
    np.testing.assert_allclose(predicted.to_numpy()[:, 0], held, atol=1e-12)
    np.testing.assert_allclose(predicted.timeInState(times[-1])["timeInState"], area.ravel(), atol=1e-11)


@each_model
def test_chances_stay_chances_with_heavy_ties_and_extreme_subjects(kind):
    table = chances(fitted_to(kind, coarse(DATA)), NEW * [8, 8, 1], times=np.arange(8))
    assert table.min() >= 0
    np.testing.assert_allclose(table.sum(axis=2), 1, atol=1e-12)


@each_model
def test_the_future_depends_on_the_past_through_the_state_alone(kind):
    fit = fitted(kind)
    onward = np.stack([chances(fit, times=4, landmark=2, fromState=x)[:, 0] for x in fit.states], axis=1)
    np.testing.assert_allclose(
        np.einsum("is,ist->it", chances(fit)[:, 1], onward), chances(fit)[:, 2], atol=1e-12
    )


@each_model
def test_row_order_ids_cuts_and_the_unit_of_time_change_nothing(kind):
    middle = (DATA["start"] + DATA["stop"]) / 2
    halves = pd.concat([DATA.assign(stop=middle, state="censored"), DATA.assign(start=middle)])
    other = (
        halves.astype(DATA.dtypes)
        .sample(frac=1, random_state=1)
        .eval("id = 999 - id\nstart = 4 * start\nstop = 4 * stop")
    )
    found = chances(fitted_to(kind, other), times=4 * np.array(TIMES))
    np.testing.assert_allclose(found, chances(fitted(kind)), atol=1e-9)


def test_competing_risks_are_the_special_case():
    first = DATA.drop_duplicates("id").assign(state=lambda d: d["state"].cat.remove_unused_categories())
    plain = fitted_to("blend", first, istate=None)
    general = fitted_to("blend", first, istate=None, control=FEW | {"multistate": True})
    expected = [predict(plain, NEW, "incidence", cause=x, times=TIMES).to_numpy() for x in plain.causes]
    for fit in (plain, general):
        np.testing.assert_allclose(chances(fit)[..., 1:], np.stack(expected, axis=-1), atol=1e-12)
    spent = predict(plain, NEW).timeInState(4).query("state == '(s0)'")["timeInState"]
    np.testing.assert_allclose(spent, predict(plain, NEW).rmst(4), atol=1e-12)
    curves = [
        survfit("Surv(start, stop, state) ~ treated", first, "id", control=x)
        for x in (None, {"multistate": True})
    ]
    for columns, read in [
        (["probability", "se"], lambda x: x.summary(TIMES)),
        (["rmst", "se"], lambda x: x.rmst(3)),
    ]:
        pd.testing.assert_frame_equal(*(read(x)[columns] for x in curves), atol=1e-12)


def test_the_errors_of_survfit_are_the_influence_of_each_cluster():
    data = (
        coarse(DATA)
        .query("id < 60 and stop > 1")
        .eval("site = id % 7")
        .assign(start=lambda d: d["start"].clip(lower=1))
    )

    def estimates(site, column="probability", mean="rmst"):
        weights = 1 + data["id"] % 2 + 1e-7 * (1 + data["id"] % 2) * (data["site"] == site)
        fit = survfit("Surv(start, stop, state) ~ cluster(site)", data, "id", weights=weights, istate="now")
        return np.append(fit.summary([1.5, 3, 4])[column], fit.rmst(3.5)[mean])

    slopes = [(estimates(site) - estimates(None)) / 1e-7 for site in range(7)]
    np.testing.assert_allclose(estimates(None, "se", "se"), np.linalg.norm(slopes, axis=0), atol=1e-6)


def test_a_weight_counts_as_copies():
    twice = pd.concat([DATA, DATA.query("id < 80").eval("id = id + 1000")])
    weighted = fitted_to("coxph", DATA, weights=1 + (DATA["id"] < 80), ties="breslow")
    with pytest.warns(rocsurv.RocsurvWarning, match="copies"):
        copied = fitted_to("coxph", twice, ties="breslow")
    np.testing.assert_allclose(chances(weighted), chances(copied), atol=1e-9)


@each_model
def test_a_forecast_starts_from_the_state_that_the_history_leads_to(kind):
    fit, some = fitted(kind), DATA.query("id < 25")
    found = chances(fit, some, times=4, landmark=1.5)[:, 0]
    now = some.query("start <= 1.5 < stop").set_index("id")["now"]
    assert set(now) == {"well", "ill"} and len(now) < 25
    np.testing.assert_array_equal(np.isnan(found[:, 0]), ~np.isin(range(25), now.index))
    for id, state in now.items():
        own = some.query("id == @id")[list(NEW)][:1]
        np.testing.assert_allclose(found[id], chances(fit, own, times=4, landmark=1.5, fromState=state)[0, 0])
    visits = predict(fit, some, "state", landmark="visits", horizon=0).table.query("probability == 1")
    assert visits["state"].tolist() == some["now"].tolist()


def test_the_dead_get_no_forecast_of_any_kind():
    fit, dead = fitted("coxph"), DATA[DATA["id"] == DATA.query("state == 'dead' and stop < 2")["id"].iloc[0]]
    for model, options in [
        (fit, {"type": "cumhaz", "cause": "ill -> dead"}),
        (fit, {"type": "state", "fromState": "ill"}),
        (fit.transition("ill", "dead"), {}),
    ]:
        assert np.isnan(predict(model, dead, landmark=3, horizon=1, **options).to_numpy()).all()


def test_a_history_without_its_status_is_read_from_istate_or_pointed_out():
    fit, some, options = fitted("coxph"), DATA.query("id < 25 and stop > 1.5"), {"landmark": 1.5, "times": 4}
    some = DATA[DATA["id"].isin(some["id"])]
    np.testing.assert_array_equal(
        chances(fit, some.drop(columns="state"), **options), chances(fit, some, **options)
    )
    with pytest.warns(rocsurv.RocsurvWarning, match="no status.*fromState="):
        chances(fit, some.drop(columns=["state", "now"]), **options)
    with pytest.warns(rocsurv.RocsurvWarning, match="does not say when the state"):
        chances(fit, NEW.assign(state="ill"))


def test_survival_has_narrow_limits_before_the_first_death():
    fit, options = fitted("coxph"), {"times": np.linspace(0, 0.3, 31), "confInt": 0.9}
    survival, risk = (predict(fit, NEW[:1], type, **options) for type in ("survival", "risk"))
    np.testing.assert_allclose(survival.lower, 1 - risk.upper, atol=1e-6)
    assert survival.lower.min() > 0.9 and survival.rmst(0.1, confInt=True)["lower"].item() > 0.09


def test_a_stratum_that_never_reaches_a_state_is_pointed_out():
    data = DATA.assign(ever=DATA["id"].isin(DATA.query("now == 'ill'")["id"]))
    with pytest.warns(rocsurv.RocsurvWarning, match="ill -> .*Nobody was at risk in the stratum ever=FALSE"):
        fitted_to("coxph", data, "Surv(start, stop, state) ~ x + strata(ever)")


def test_a_transition_of_an_exported_model_can_be_kept(tmp_path):
    export(fitted("coxph"), tmp_path / "fit.json")
    part = load(tmp_path / "fit.json").transition("ill", "well")
    part.save(tmp_path / "part.json")
    for copy in (load(tmp_path / "part.json"), pickle.loads(pickle.dumps(part))):
        np.testing.assert_array_equal(predict(copy, NEW).to_numpy(), predict(part, NEW).to_numpy())
    assert "type='state'" in str(predict(part, NEW))
    with pytest.raises(RocsurvError, match="nor one of its transitions"):
        rocsurv.recalibrate(part, DATA)


def test_a_changing_covariate_is_followed():
    fit, path = fitted("coxph"), pd.concat([NEW[:1], NEW[1:2]]).assign(id=7, start=[0, 2], stop=[2, 9])
    onward = [chances(fit, NEW[1:2], times=4, landmark=2, fromState=x)[0, 0] for x in fit.states]
    np.testing.assert_allclose(chances(fit, path)[0, 2], chances(fit)[0, 1] @ onward, atol=1e-12)


def test_a_covariate_that_changes_with_the_state_is_pointed_out(tmp_path):
    data = DATA[~(DATA["state"] == "well").groupby(DATA["id"]).cummax()]
    data = data.assign(state=data["state"].cat.remove_unused_categories())
    fit, new = fitted_to("coxph", data, FORMULA + " + I(start + x^2)"), NEW.assign(start=1.0)
    export(fit, tmp_path / "fit.json")
    for model in (fit, load(tmp_path / "fit.json")):
        with pytest.warns(rocsurv.RocsurvWarning, match=r"whenever the state does: I\(start"):
            chances(model, new)
        chances(model, new, fromState="ill")


def test_a_training_subject_is_held_out_of_every_transition_with_all_of_its_stays():
    fit = fitted("blend")
    hazards = predict(fit, None, "cumhaz", fromState="ill", state="dead", times=4)
    own = predict(fit.transition("ill", "dead"), None, "cumhaz", landmark=None, times=[0, 4])
    seen = np.isin(hazards.ids, own.ids)
    as_new = predict(fit, DATA, "cumhaz", fromState="ill", state="dead", times=4).to_numpy()
    np.testing.assert_allclose(hazards.to_numpy()[~seen], as_new[~seen])
    assert (hazards.to_numpy()[seen] != as_new[seen]).all() and 0 < seen.mean() < 1
    stays = rocsurv.models.fit.model_of(fit.transition("ill", "dead"))
    folds = pd.Series(stays.parts[0].additive.fold).groupby(stays.training.cohort.ids)
    assert folds.size().max() > 1 and folds.nunique().max() == 1


@each_model
def test_a_rare_transition_has_no_covariates_and_says_so(kind, tmp_path):
    data = DATA[~DATA["id"].isin(DATA.query("now == 'well' and state == 'dead'")["id"].iloc[1:])]
    fit = fitted_to(kind, data, control=None if kind == "coxph" else {"additive": "ridge"})
    assert "well -> dead has 1 event, too few" in str(fit) and "too few" in fit.summary()
    assert fit.transition("well", "dead").coef.empty and len(fit.transition("well", "ill").coef) == 3
    predicted = predict(fit, NEW, "cumhaz", fromState="well", state="dead", times=7, confInt=0.9)
    assert np.ptp(predicted.to_numpy()) == 0 and np.all(predicted.upper > 2 * predicted.to_numpy())
    fit.save(tmp_path / "fit")
    assert type(load(tmp_path / "fit")) is type(fit) and str(load(tmp_path / "fit")) == str(fit)
    with pytest.raises(RocsurvError, match="Fewer than 5 subjects had the event 'well -> dead'"):
        export(fit, tmp_path / "fit.json")


def test_limits_are_as_wide_as_those_of_aalen_and_johansen():
    formula = "Surv(start, stop, state) ~ 1"
    predicted = predict(fitted_to("coxph", DATA, formula), NEW[:1], "state", times=TIMES[1:], confInt=0.95)
    curves = survfit(formula, DATA, "id", istate="now")
    for ours, theirs in [
        (predicted.table, curves.summary(TIMES[1:])),
        (predicted.timeInState(4), curves.rmst(4)),
    ]:
        ratio = (ours["upper"] - ours["lower"]) / (2 * 1.96 * theirs["se"])
        assert ratio.between(0.75, 1.3).all(), ratio


def test_the_limits_of_one_state_are_those_it_has_among_all():
    options = {"landmark": [0.5, 1], "horizon": [1, 2], "confInt": 0.9}
    every, one = (predict(fitted("coxph"), NEW, "state", state=x, **options) for x in (None, "ill"))
    assert every.lower.shape == (10, 2, 3) and every.times.shape == (10, 2) and len(every.ids) == 10
    pd.testing.assert_frame_equal(
        every.table.query("state == 'ill'").drop(columns="state").reset_index(drop=True),
        one.table.drop(columns="state"),
    )


@each_model
def test_it_is_saved_pickled_and_exported(kind, tmp_path):
    fit = fitted(kind)
    fit.save(tmp_path / "fit")
    predicted = predict(fit, DATA, "state", landmark=1, horizon=2)
    for copy in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.control == fit.control
        np.testing.assert_array_equal(chances(copy, None), chances(fit, None))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(predicted)).timeInState(3), predicted.timeInState(3)
    )
    assert export(fit, tmp_path / "fit.json").mean < 0.005
    model = load(tmp_path / "fit.json")
    theirs = predict(model, DATA, "state", landmark=1, horizon=2)
    assert np.nanmean(np.abs(theirs.to_numpy() - predicted.to_numpy())) < 0.015
    spent = theirs.timeInState(3).dropna().groupby("id")["timeInState"].sum()
    np.testing.assert_allclose(spent, 2)
    fine = np.linspace(0, 3, 3001)
    areas = np.trapezoid(chances(model, times=fine), fine, axis=1)
    np.testing.assert_allclose(predict(model, NEW).timeInState(3)["timeInState"], areas.ravel(), atol=1e-5)
    np.testing.assert_allclose(predict(model, NEW).quantile(0.1), predict(fit, NEW).quantile(0.1), atol=0.3)
    assert brier(model, DATA, state="ill", times=2).value == pytest.approx(
        brier(fit, DATA, state="ill", times=2).value, abs=0.002
    )


@pytest.mark.parametrize("control", [None, {"additive": "ridge"}])
def test_limits_are_exported(control, tmp_path):
    fit = fitted_to("blend", DATA, control=control) if control else fitted("coxph")
    export(fit, tmp_path / "fit.json", confInt=0.95)
    ours, theirs = (
        predict(x, NEW, "state", times=3, confInt=0.95) for x in (fit, load(tmp_path / "fit.json"))
    )
    assert np.median((theirs.upper - theirs.lower) / (ours.upper - ours.lower)) == pytest.approx(1, abs=0.2)


def test_a_fits_controls_repeat_it():
    again = fitted_to("blend", DATA, control=fitted("blend").control)
    np.testing.assert_array_equal(chances(again), chances(fitted("blend")))


@pytest.mark.parametrize("landmark", [None, 0.7])
@pytest.mark.parametrize("state", states.STATES)
def test_the_brier_score_of_a_state_by_hand(state, landmark):
    fit, data, time = fitted("coxph"), states.cohort(200, 5), 3.0
    data = data[data.groupby("id")["stop"].transform("max") > (landmark or 0)]
    last = data.drop_duplicates("id", keep="last").set_index("id")
    lost = np.sort(last.query("state == 'censored'")["stop"])
    staying = np.cumprod([1, *(1 - 1 / np.sum(last["stop"] >= t) for t in lost)])
    weight = ((last["stop"] > time) | (last["state"] == "dead")) / staying[
        np.searchsorted(lost, last["stop"].clip(upper=time))
    ]
    there = (
        data.query("start <= @time < stop").set_index("id")["now"].reindex(last.index).fillna("dead") == state
    )
    chance = chances(fit, data, state=state, times=time, landmark=landmark)[:, 0]
    score = brier(fit, data, state=state, times=time, landmark=landmark)
    assert score.value == pytest.approx(np.mean(weight * (there - chance) ** 2), abs=1e-12)
    start = data.query(f"start <= {landmark or 0} < stop").set_index("id")["now"]
    share = (weight * there).groupby(start, observed=True).transform("sum") / weight.groupby(
        start, observed=True
    ).transform("sum")
    assert score.null == pytest.approx(np.mean(weight * (there - share) ** 2), abs=1e-12)
    observed = score.calibrationSummary().set_index("measure")["estimate"]["observed"]
    assert observed == pytest.approx(np.mean(weight * there)) and len(score.calibration()) > 1
    pairs = np.outer(weight * there, weight * ~there)
    expected = np.sum(pairs * (chance[:, None] > chance)) / pairs.sum()
    assert auc(fit, data, state=state, times=time, landmark=landmark).value == pytest.approx(expected)


@each_model
def test_one_transition_is_a_model_of_the_stays_in_its_state(kind):
    # With 200 deaths of the ill, the effect of z is seven standard errors.
    fit = fitted_to(kind, states.cohort(1000, 0), control=None if kind == "coxph" else {"additive": "ridge"})
    part, other = fit.transition("ill", "dead"), states.cohort(100, 2)
    stays = other.query("now == 'ill'").assign(id=lambda d: range(len(d)))
    marker = stays.assign(risk=predict(part, stays[list(NEW)], "cumhaz", times=5).to_numpy()[:, 0])
    expected = rocsurv.icon("Surv(start, stop, state == 'dead') ~ risk", marker, id="id").value
    assert rocsurv.icon(part, other).value == pytest.approx(expected, abs=1e-9)
    assert rocsurv.importance(part, seed=1).table["importance"].idxmax() == "z"
    assert len(rocsurv.profile(part, "z").table) and len(rocsurv.explain(part, NEW).table)


def test_the_blend_beats_cox_on_a_curved_effect():
    found = states.errors(1500, 0)
    assert found["coxph, told the shape"] < found["rocBlend"] < found["coxph"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: predict(fit, NEW, "state", state="il"), "must be one of 'well', 'ill', 'dead'"),
        (lambda fit: predict(fit, NEW, "incidence"), "'state', state="),
        (lambda fit: predict(fit, NEW, state="ill"), "'state', state="),
        (lambda fit: predict(fit, NEW, "hazard"), "fromState='well', state='ill'"),
        (lambda fit: predict(fit, NEW).hazFun(1), "fromState='well', state='ill'"),
        (lambda fit: predict(fit, NEW, "hazard", fromState="dead", state="ill"), "No training subject went"),
        (lambda fit: predict(fit, NEW, tail="auto"), "past the end of follow-up"),
        (lambda fit: predict(fit, DATA.assign(state="cured"), "state"), "'cured', but the fit knows"),
        (lambda fit: brier(fit, times=2), "Say which state"),
        (lambda fit: fit.vcov, r"fit.transition\('well', 'ill'\)"),
        (lambda fit: rocsurv.icon(fit), "multi-state model"),
        (lambda fit: rocsurv.importance(fit), "multi-state model"),
        (lambda fit: rocsurv.profile(fit, "x"), "multi-state model"),
        (lambda fit: rocsurv.explain(fit, NEW), "multi-state model"),
        (lambda fit: rocsurv.contrast(fit, {"treated": [0, 1]}, horizon=2), "multi-state model"),
        (lambda fit: rocsurv.validate(fit, DATA, horizon=2), "multi-state model"),
        (lambda fit: rocsurv.recalibrate(fit, DATA), "multi-state model"),
        (lambda fit: rocsurv.report(fit, "report.html"), "multi-state model"),
        (lambda fit: rocsurv.calculator(fit, "page.html", horizon=2), "multi-state model"),
        (lambda fit: rocsurv.cox_zph(fit), "multi-state model"),
        (lambda fit: rocsurv.compare(FORMULA, DATA, id="id", horizon=2), "two causes"),
        (lambda fit: export(fit.transition("ill", "dead"), "part.json"), "one transition"),
    ],
)
def test_refusals(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RocsurvError, match=message):
        call(fitted("coxph"))
