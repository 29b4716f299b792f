"""Exported Cox models: strata, splines, interactions, and limits from the fit's own standard errors."""

import warnings

import numpy as np
import pytest

from rocsurv import RocsurvError, coxph, predict
from rocsurv.curves.protocols import RowsToExplain
from rocsurv.models.fit import model_of
from tests.storage.exported import naive_reader
from tests.storage.exported.fits import cohort, exported, round_trip, terms_of, usual

TRAINING, NEW = usual(300).dropna(), usual(40).dropna()


def fitted(terms, status="event", data=TRAINING):
    return coxph(f"Surv(start, stop, {status}) ~ {terms}", data, "id")


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "rcs(log(marker), 4) + poly(age, 3) + relevel(site, 'c')",
        "ns(age, 3) * ns(log(marker), 2) + log(marker):arm:site",
        "site * arm + strata(grade)",
        "age * strata(arm) + strata(site)",
    ],
)
def test_any_terms_keep_their_risks(terms):
    fit, result, model, _ = made = round_trip(fitted(terms))
    times = model.times[model.times < 4]
    new = NEW.query("start == 0")  # one who enters or changes between grid times meets the interpolation
    own, expected = (predict(x, new, "risk", times=times).to_numpy() for x in (model, fit))
    assert np.nanmax(np.abs(own - expected)) < 0.002 and result.mean < 0.002
    rows = new.head(1)
    path = [(row.start, terms_of(made.document, row)) for row in rows.itertuples()]
    assert naive_reader.risks(made.document, path, times[-1])[0] == pytest.approx(own[0, -1], abs=1e-9)


@pytest.mark.parametrize(
    ("terms", "status"), [("age + strata(arm)", "event"), ("ns(age, 2) + site", "cause")]
)
def test_limits_are_near_the_analytic_ones_and_need_no_seed(terms, status):
    fit, _, model, text = round_trip(fitted(terms, status), confInt=0.95)
    new, times = NEW.query("start == 0").head(10), model.times[[8, 16]]
    own, analytic = (predict(x, new, "incidence", times=times, confInt=0.95) for x in (model, fit))
    np.testing.assert_allclose(own.upper - own.lower, analytic.upper - analytic.lower, rtol=0.12)
    assert (
        round_trip(fitted(terms, status), confInt=0.95).text.split('"hazards"')[1]
        == text.split('"hazards"')[1]
    )


def test_a_small_or_unseen_stratum_has_no_baseline():
    made = round_trip(fitted("age + strata(site, arm)", data=cohort()))
    assert "Ouaga" not in made.text and "Strata of fewer than 5" in made.result.notes[-1]
    assert len(made.document["hazards"][0]["baselines"]) == 8
    for change in ({"site": "(other)"}, {"arm": 0.5}):
        with (
            pytest.raises(RocsurvError, match="no baseline hazard"),
            warnings.catch_warnings(action="ignore"),
        ):
            predict(made.model, NEW.head(1).assign(**change))


def test_a_small_cell_of_an_interaction_is_refused():
    in_cell = TRAINING.loc[(TRAINING["site"] == "a") & (TRAINING["arm"] == 1), "id"].unique()
    with warnings.catch_warnings(action="ignore"):
        fit = fitted("site * arm", data=TRAINING[~TRAINING["id"].isin(in_cell[4:])])
    with pytest.raises(RocsurvError, match="site:arm has a combination of levels that fewer than 5"):
        round_trip(fit)


@pytest.mark.parametrize("kind", ["cox", "blend", "boosted"])
def test_exported_parts_share_out_the_log_hazard_as_the_fits_do(kind):
    fit, _, model, _ = round_trip(fitted("ns(age, 2) * arm + site")) if kind == "cox" else exported(kind)
    values = model_of(fit).training.cohort.values
    values = (
        values[values[:, -1] == 0][:40] if kind == "cox" else values[(values[:, -2:] == [1, 0]).all(axis=1)]
    )
    codes = values.copy()
    codes[:, -2] -= kind != "cox"  # the planted patient's site sorts first, and is not in the file
    shared = np.full(10, 0.1), np.arange(values.shape[1])
    own, expected = (
        model_of(x).contributions(RowsToExplain(2.0, rows[10:], rows[:10], *shared))
        for x, rows in ((model, codes), (fit, values))
    )
    assert np.abs(own - expected).mean() < 0.01 and np.abs(expected).max() > 0.3
