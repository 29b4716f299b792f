"""`compare` with a column for its folds."""

import numpy as np
import pytest

import rocsurv as rs
from tests.evaluation.samples import ANY_EVENT, BY_CAUSE, sample


def centres(seed=1):
    return sample(seed).assign(centre=lambda x: np.array(list("cab"))[x["site"] % 3])


@pytest.mark.parametrize("outcome", [ANY_EVENT, BY_CAUSE])
def test_a_left_out_centre_gets_the_mean_risk_of_the_others(outcome):
    data, formula = centres(), f"{outcome} ~ x + centre"
    risk = np.zeros(len(data))

    def cox(train):
        return rs.rocBlend(formula, train, control={"additive": "cox"}, seed=1)

    for centre, rows in data.groupby("centre"):
        fit, type = cox(data.drop(rows.index)), "incidence" if outcome == BY_CAUSE else "risk"
        others = [rows.assign(centre=x) for x in "abc" if x != centre]
        risk[rows.index] = np.mean([fit.predict(x, type, times=1).to_numpy()[:, 0] for x in others], axis=0)
    found = rs.compare(formula, data, horizon=1, models=["cox", {"own": cox}], folds="centre", n_jobs=1)
    expected = rs.brier(outcome, data, risk=risk, times=1)
    assert found.atHorizon["estimate"].tolist() == pytest.approx([expected.value] * 2)
    assert found.folds[1].tolist() == data["centre"].tolist() and found.folds.shape == (300, 1)
    assert "leaving out each of the 3 groups of centre" in repr(found)
    assert sum("mean risk" in note for note in found.notes) == 1


def test_coxphs_warnings_neither_crowd_out_the_mean_risk_nor_rename_the_status():
    data = centres().assign(twice=lambda x: 2 * x["x"])
    options = {"horizon": 1, "models": ["coxph"], "folds": "centre", "n_jobs": 1}
    notes = " ".join(rs.compare(f"{BY_CAUSE} ~ x + twice + centre", data, **options).notes)
    assert "mean risk" in notes and "For the events with" in notes and "rocsurv.status" not in notes


def test_two_periods_from_an_expression_with_a_landmark():
    data = rs.simu(120, 0.25, 2.1, seed=1, form="intervals")
    options = {"horizon": 0.2, "landmark": 0.1, "models": ["none", "cox", "tree"], "n_jobs": 1}
    found = rs.compare("Surv(start, stop, death) ~ z1 + z2", data, "id", folds="id > 60", **options)
    assert found.folds[1].value_counts().tolist() == [60, 60] and found.table["estimate"].notna().all()


@pytest.mark.parametrize(
    "terms, change, words",
    [
        ("x", lambda x: x.assign(centre="a"), "at least two"),
        ("x", lambda x: x.assign(centre=x["centre"].mask(x.index == 7)), r"missing \(row 7\)"),
        ("x + cluster(family)", lambda x: x.assign(family=x.index // 2), "splits a cluster"),
        ("x", lambda x: x.rename(columns={"centre": "center"}), "Did you mean 'center'"),
    ],
)
def test_refusals(terms, change, words):
    with pytest.raises(rs.RocsurvError, match=words):
        rs.compare(f"{ANY_EVENT} ~ {terms}", change(centres()), horizon=1, folds="centre")
