"""Every model on every kind of outcome and sample: each works throughout, or is refused with the reason."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rocsurv import (
    RocsurvError,
    auc,
    brier,
    icon,
    importance,
    load,
    predict,
    rocBlend,
    rocForest,
    rocLandmark,
    rocTree,
)
from tests.cohorts import messy_cohort

pytestmark = pytest.mark.filterwarnings("ignore:Missing values in .*filled in with the subject's last one.$")
MODELS = {
    "tree": (partial(rocTree, ensemble=False), {"numFold": 0}),
    "forest": (rocForest, {"numTree": 30}),
    "blend": (rocBlend, {"numTree": 30}),
    "landmark": (partial(rocLandmark, horizon=1, landmarks=[1, 2]), {"numTree": 30}),
}
AT = {"landmark": 2, "horizon": 1}


def cohort(seed, n):
    data, random = messy_cohort(seed, n), np.random.default_rng(seed)
    kinds = np.where(data["event"], random.choice(["relapse", "death"], len(data)), "censored")
    return data.assign(
        state=pd.Categorical(kinds, ["censored", "relapse", "death"]),
        again=(data["event"] == 1) | (data["marker"] + random.normal(size=len(data)) > 1.5),
        patchy=data["marker"].mask(random.random(len(data)) < 0.3),
        share=1.0 + 2 * (data["id"] % 3),
        family=data["id"] // 2,
    )


DATA, NEW = cohort(0, 250), cohort(1, 120)
# The formula's status and terms, then controls, arguments, and what the summary must mention.
STUDIES = {
    "causes": ("state", "marker", {}, {}, "relapse"),
    "missing": ("event", "patchy", {"na": "split"}, {}, "patchy"),
    "weights": ("event", "marker", {}, {"weights": "share"}, "share"),
    "clusters": ("event", "marker + cluster(family)", {}, {}, "126 clusters"),
    "repeated": ("again", "marker", {"repeated": True}, {}, "repeat"),
    "all": ("state", "patchy + cluster(family)", {"na": "split"}, {"weights": "share"}, "death"),
}
every_model = pytest.mark.parametrize("model", MODELS)
every_study = pytest.mark.parametrize("study", STUDIES)


def fit_on(data, model, study, **changes):
    (fit, own), (status, terms, control, arguments, _) = MODELS[model], STUDIES[study]
    formula = f"Surv(start, stop, {status}) ~ age + site + {terms}"
    return fit(formula, data, "id", control=own | control, seed=1, **arguments | changes)


@cache
def fitted(model, study):
    return fit_on(DATA, model, study)


def asked(study):
    """What its users would predict."""
    if STUDIES[study][0] == "state":
        return {"type": "incidence", "cause": "death"} | AT
    return {"type": "cumhaz" if study == "repeated" else "risk"} | AT


def cause_of(study):
    return {"cause": "death"} if STUDIES[study][0] == "state" else {}


def values(fit, study):
    return predict(fit, NEW, **asked(study)).to_numpy()


@every_model
@every_study
def test_it_predicts_with_limits_and_plots(model, study, monkeypatch):
    monkeypatch.setattr("rocsurv.core.half_samples.N_HALVES", 10)  # their coverage is tested elsewhere
    fit = fitted(model, study)
    few = NEW[NEW["id"] <= 12]
    found = predict(fit, few, **asked(study), confInt=0.95)
    at_risk = np.isfinite(values(fitted(model, "weights"), "weights")[:12]) | (study == "repeated")
    value, lower, upper = (x[at_risk] for x in (found.to_numpy(), found.lower, found.upper))
    assert len(value) > 5 and np.all((lower >= 0) & (lower <= value) & (value <= upper) & (lower < upper))
    assert study == "repeated" or upper.max() <= 1
    assert all(each.plot(ax=Figure().subplots()).has_data() for each in (found, fit))
    assert STUDIES[study][-1] in fit.summary()


@every_model
@every_study
def test_it_is_scored_or_says_why_not(model, study):
    fit, cause = fitted(model, study), cause_of(study)
    for data in (None, NEW):
        for score in (brier, auc):
            if study == "repeated":
                with pytest.raises(RocsurvError, match="repeat"):
                    score(fit, data, **AT)
            else:
                found = score(fit, data, **AT, **cause)
                assert 0 < found.lower < found.value < found.upper <= 1
        if model != "landmark":
            found = icon(fit, data, **cause)
            assert 0.5 < found.value < found.upper <= 1
    assert importance(fit, NEW, seed=1, **cause).table["importance"].max() > 0


@every_model
@every_study
def test_it_is_saved_whole(model, study, tmp_path):
    fit = fitted(model, study)
    fit.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded.summary() == fit.summary()
    np.testing.assert_array_equal(values(loaded, study), values(fit, study))


@every_model
@pytest.mark.parametrize("study", ["weights", "all"])
def test_weights_count_but_only_by_their_ratios(model, study):
    fit, doubled = fitted(model, study), fit_on(DATA.assign(share=2 * DATA["share"]), model, study)
    np.testing.assert_array_equal(values(doubled, study), values(fit, study))
    one, other = (brier(each, **AT, **cause_of(study)) for each in (fit, doubled))
    assert (one.value, one.se) == (other.value, other.se)
    assert np.nanmax(abs(values(fit_on(DATA, model, study, weights=None), study) - values(fit, study))) > 0.01


@every_model
def test_the_causes_and_survival_sum_to_one(model):
    fit = fitted(model, "all")
    parts = [predict(fit, NEW, "incidence", cause=cause, **AT).to_numpy() for cause in fit.causes]
    total = sum(parts) + predict(fit, NEW, **AT).to_numpy()
    assert np.isfinite(total).sum() > 50
    np.testing.assert_allclose(total[np.isfinite(total)], 1, atol=1e-12)


@every_model
def test_repeated_events_are_asked_for_and_have_no_survival(model):
    with pytest.raises(RocsurvError, match="repeated"):
        MODELS[model][0]("Surv(start, stop, again) ~ marker", DATA, "id")
    with pytest.raises(RocsurvError, match="cumhaz"):
        predict(fitted(model, "repeated"), NEW, **AT)


@every_model
@pytest.mark.filterwarnings("ignore:In newdata, '(age|site)' has a blank")
def test_a_value_missing_only_in_new_data_is_predicted(model):
    fit = fitted(model, "missing")
    assert np.array_equal(
        np.isfinite(predict(fit, NEW.assign(age=np.nan, site=None), **AT).to_numpy()),
        np.isfinite(predict(fit, NEW, **AT).to_numpy()),
    )
