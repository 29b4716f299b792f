"""What a report says of each kind of model and outcome, and what it never says."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rocsurv as rs
from rocsurv import RocsurvError, RocsurvWarning, report
from rocsurv.display.report.page import Picture
from rocsurv.learners.trees.cross_validated import cross_fit
from rocsurv.models.fit import Fit
from tests.cohorts import FORMULA, messy_cohort, two_groups

DATA, NEW, SMALL = messy_cohort(0, n=150), messy_cohort(1, n=100), {"numTree": 30}


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """Pictures are drawn, but not turned into pixels, which takes most of the time."""

    def drawn(description, draw):
        pyplot.close(draw().figure)
        return Picture(description, b"", 1)

    def text(fit, *arguments, **options):
        page = report(fit, tmp_path / "fit.html", *arguments, **options).read_text(encoding="utf-8")
        page = re.sub(r'<img alt="(.*?)".*?>', r"[\1]", page).replace("<span>", "").replace("</span>", "")
        return " ".join(html.unescape(re.sub(r"<.*?>", " ", page)).split())

    monkeypatch.setattr(Picture, "of", drawn)
    return text


def with_limits(score):
    return f"{score.value:.3f} {score.lower:.3f} to {score.upper:.3f}"


@pytest.mark.parametrize("data", [None, NEW], ids=["out of bag", "new data"])
def test_its_figures_are_those_of_the_calls(text_of, data):
    fit, when = rs.rocBlend(FORMULA, DATA, "id", control=SMALL, seed=1), {"landmark": 0.5, "horizon": 1.5}
    text, score = text_of(fit, data, **when), rs.brier(fit, data, **when)
    assert (
        f"Mean Brier score up to the horizon {with_limits(score)}" in text and f"({score.measuredOn})" in text
    )
    at_horizon = rs.brier(fit, data, landmark=0.5, times=2)
    assert f"Brier score at the horizon {with_limits(at_horizon)}" in text
    assert f"AUC {with_limits(rs.auc(fit, data, **when))}" in text
    assert f"ICON {with_limits(rs.icon(fit, data))}" in text
    assert f"ratio {score.calibrationSummary().set_index('measure').loc['ratio', 'estimate']:.3f}" in text
    assert f"marker {rs.importance(fit, data, seed=1).table.loc['marker', 'importance']:.4f}" in text
    assert "held still" in text and "[Each covariate's additive effect]" in text and "available" not in text
    first = DATA.drop_duplicates("id")
    assert "age {:g} ({:g} to {:g})".format(*first["age"].quantile([0.5, 0.25, 0.75])) in text
    assert "arm a: {}; b: {}".format(*first["arm"].value_counts().sort_index()) in text


def test_a_landmark_model_with_competing_risks_weights_and_clusters(text_of):
    data = DATA.assign(event=DATA["event"] * (1 + DATA["id"] % 2), w=1 + DATA["id"] % 3, home=DATA["id"] // 3)
    formula = FORMULA.replace("event", "factor(event)") + " + cluster(home)"
    fit = rs.rocLandmark(formula, data, "id", control=SMALL, horizon=1, landmarks=[0, 1], weights="w", seed=1)
    text = text_of(fit, cause=2)
    mean = rs.brier(fit, landmark=[0, 1], horizon=1, cause=2)
    assert f"Mean Brier score up to the horizon {with_limits(mean)}" in text
    assert f"horizon, from 1 {with_limits(rs.brier(fit, landmark=1, times=2, cause=2))}" in text
    assert "Importance: cause 2" in text and "Scores: cause 1" not in text
    assert "available" not in text and "held still" not in text and "Weighted by w" in text


def test_repeated_events_say_why_there_is_no_calibration(text_of):
    data = DATA.assign(event=1 * (DATA["marker"] > 0.3))
    text = text_of(rs.rocForest(FORMULA, data, "id", control=SMALL | {"repeated": True}, seed=1))
    assert re.search(r"ICON 0\.\d+ 0\.\d+ to", text) and "[Each covariate's importance]" in text
    assert re.search("Calibration Not available. .* these repeat", text)


def test_a_tree_of_noise_is_not_flattered(text_of):
    data = two_groups(1, 200, hazard_ratio=1).assign(
        **{f"n{j}": np.random.default_rng(j).normal(size=200) for j in range(4)}
    )
    control = {"numFold": 0, "minSplitNode": 10, "minSplitTerm": 5, "refresh": 3}
    fit = rs.rocTree("Surv(time, status) ~ .", data, ensemble=False, control=control, seed=1)
    text = text_of(fit)
    lower, upper = map(float, re.search(r"AUC \S+ (\S+) to (\S+)", text).groups())
    assert "(cross-validated)" in text and lower < 0.5 < upper < rs.auc(fit, horizon=0.7).value


def test_a_held_out_subject_is_read_by_the_tree_of_the_other_folds():
    control = {"numFold": 0, "tau": 3, "h": 0.3}
    fit = rs.rocTree(FORMULA, DATA, "id", ensemble=False, control=control, seed=1)
    crossed = Fit(cross_fit(fit._model, fit._model.training.cohort.ids % 3))
    is_out = DATA["id"] % 3 == 1
    without = rs.rocTree(FORMULA, DATA[~is_out], "id", ensemble=False, control=control, seed=1)
    for type in ("survival", "hazard"):
        found = rs.predict(crossed, type=type, times=[1, 2])
        expected = rs.predict(without, DATA[is_out], type, times=[1, 2]).to_numpy()
        np.testing.assert_allclose(found.to_numpy()[found.ids % 3 == 1], expected)


def test_a_tree_with_too_few_events_for_folds_says_that_it_is_flattered(text_of):
    data = pd.DataFrame({"time": np.arange(1, 41), "status": np.arange(40) % 12 == 3, "x": np.arange(40) % 7})
    assert "(apparent)" in text_of(rs.rocTree("Surv(time, status) ~ x", data, ensemble=False, seed=1))


def named(data, pattern):
    return data.assign(id=data["id"].map(pattern.format))


def test_notes_keep_their_counts_and_lose_their_ids(text_of):
    pattern = "SECRET). (\nSECRET{}, now censored) SECRET"
    data = named(pd.concat([DATA, DATA.head(1).assign(stop=DATA["start"][0])], ignore_index=True), pattern)
    with pytest.warns(RocsurvWarning):
        fit = rs.rocForest(FORMULA, data, "id", "marker < 1.5", control={"numTree": 3}, seed=1)
        text = text_of(fit)
    assert fit.summary().count("SECRET") > 3 and "SECRET" not in text
    assert "Dropped fewer than 5 zero-length intervals without an event." in text
    assert re.search(r"losing \d+ events and leaving gaps for fewer than 5 subjects\.", text)
    assert "Some subjects are in every tree's sample" in text and "Some subjects count as censored" in text


def test_so_does_the_note_on_late_visits(text_of):
    visits = named(DATA.assign(stop=DATA.groupby("id")["stop"].transform("max")), "SECRET{}")
    visits["event"] = pd.Categorical.from_codes(
        visits.groupby("id")["event"].transform("max"), ["no", "a", "b"]
    )
    visits["event"] = visits["event"].where((visits["event"] == "no") | (visits["arm"] == "a"), "b")
    with pytest.warns(RocsurvWarning):
        fit = rs.rocBlend(
            FORMULA.replace("start, ", ""), visits, "id", control={"additive": "cox"}, timeVar="start"
        )
    text = text_of(fit, cause="a")
    assert "SECRET" in fit.summary() and "SECRET" not in text and "after time 0 for some subjects" in text


def test_a_covariate_that_names_the_subjects_is_kept_off_the_page(text_of):
    data = two_groups(1, 60, hazard_ratio=3).assign(name=[f"SECRET{i}" for i in range(60)])
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        fit = rs.rocTree("Surv(time, status) ~ .", data, ensemble=False, control={"numFold": 0}, seed=1)
    text = text_of(fit)
    assert "SECRET" in repr(fit) and "SECRET" not in text and "[The tree]" not in text
    assert "name 60 levels" in text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fit.csv", {}, "must name an HTML file"),
        ("nowhere/fit.html", {}, "folder that exists"),
        ("fit.html", {"horizon": 99}, "shorten the horizon"),
        ("fit.html", {"horizon": -1}, "horizon must be"),
        ("fit.html", {"landmark": 99}, "No subject is under observation"),
        ("fit.html", {"cause": 1}, "one kind of event"),
        ("fit.html", {"data": NEW.drop(columns="age")}, "age"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(tmp_path, name, options, message):
    with pytest.raises(RocsurvError, match=message):
        report(rs.rocBlend(FORMULA, DATA, "id", control={"additive": "cox"}), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_on_the_age_scale_the_default_landmarks_are_where_many_are_at_risk(text_of):
    random = np.random.default_rng(0)
    entry = np.append(20, random.uniform(60, 65, 99))
    data = pd.DataFrame({"entry": entry, "exit": 65 + random.exponential(10, 100), "dead": 1})
    fit = rs.rocLandmark(
        "Surv(entry, exit, dead) ~ x",
        data.assign(x=random.normal(size=100)),
        control={"additive": "ridge"},
        horizon=5,
        landmarks=[20, 40, 65, 70],
        seed=1,
    )
    assert "made at the landmarks 65, 70," in text_of(fit)
