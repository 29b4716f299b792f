"""Case weights that differ between a subject's rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rocsurv import RocsurvWarning, auc, brier
from tests.evaluation.samples import sample

OUTCOME, BY_CAUSE = "Surv(start, stop, status > 0)", "Surv(start, stop, factor(status))"


def in_pieces(subjects, cuts):
    bounds = pd.DataFrame({"start": [0, *cuts], "until": [*cuts, np.inf]})
    rows = subjects.rename_axis("id").reset_index().merge(bounds, how="cross").query("start < time")
    return rows.assign(stop=np.minimum(rows.time, rows.until), status=rows.status * (rows.time <= rows.until))


def changing(n=60):
    rows = in_pieces(sample(1, n, decimals=1).round({"time": 1}), [0.3, 0.55, 1])
    return rows.assign(w=np.random.default_rng(1).uniform(0.3, 3, len(rows)), site=rows["id"] % 5)


def scores(rows, time, outcome=OUTCOME, terms="", **options):
    options = {"id": "id", "weights": "w"} | options
    risk = rows.groupby("id")["good"].first().to_numpy()
    horizon = time - options.get("landmark", 0)
    return (
        brier(f"{outcome} ~ good{terms}", rows, risk=risk, times=time, **options),
        auc(f"{outcome} ~ good{terms}", rows, horizon=horizon, **options),
    )


@pytest.mark.parametrize("landmark", [0, 0.35])
def test_each_subject_has_its_share_of_the_weighted_aalen_johansen_curve(landmark):
    rows, time, survival, parts = changing(), 0.85, 1.0, []
    for when in np.unique(rows.query("status > 0 and @landmark < stop <= @time").stop):
        at_risk = rows[(rows.start < when) & (when <= rows.stop)]
        failing = at_risk.query("status > 0 and stop == @when")
        parts.append(failing.assign(share=survival * failing.w / at_risk.w.sum(), case=failing.status == 1))
        survival -= parts[-1].share.sum()
    left = rows.query("start < @time < stop")
    known = pd.concat([*parts, left.assign(share=survival * left.w / left.w.sum(), case=False)])
    cases, controls = known[known.case], known[~known.case]
    pairs, risk = np.outer(cases.share, controls.share), cases.share.sum()
    error, area = scores(rows, time, BY_CAUSE, cause=1, landmark=landmark)
    assert error.value == pytest.approx(known.share @ (known.good - known.case) ** 2)
    assert error.null == pytest.approx(risk * (1 - risk))
    assert error.calibration(groups=1).observed[0] == pytest.approx(risk)
    assert area.value == pytest.approx(
        pairs[np.subtract.outer(*(x.good.to_numpy() for x in (cases, controls))) > 0].sum() / pairs.sum()
    )


@pytest.mark.parametrize("time", [1, 1.4])
def test_weights_for_dependent_censoring_give_the_uncensored_scores(time):
    """Each subject has four copies. At 0.5 and at 1, half of the copies of those with x > 0 are censored."""
    full = sample(1, 80).assign(status=1)
    copies = pd.concat([full.assign(leaves=x) for x in (0.5, 0.5, 1, np.inf)], ignore_index=True)
    leaves = copies.leaves.where(copies.x > 0, np.inf)
    rows = in_pieces(
        copies.assign(status=1 * (copies.time <= leaves), time=np.minimum(copies.time, leaves)), [0.5, 1]
    )
    rows["w"] = np.where(rows.x > 0, 4.0**rows.start, 1)
    truth = scores(in_pieces(full.assign(w=1), []), time)
    with pytest.warns(RocsurvWarning, match="copies of another"):
        assert_allclose([x.value for x in scores(rows, time)], [x.value for x in truth])


def test_weights_from_after_the_time_change_nothing():
    rows = changing()
    first = rows.assign(w=rows.groupby("id")["w"].transform("first"))
    early = rows.assign(w=rows.w.where(rows.start >= 0.55, first.w))
    assert_allclose(*([(x.value, x.se) for x in scores(data, 0.55)] for data in (early, first)))


def test_a_standard_error_sums_the_clusters_effects_through_all_their_weights():
    rows, step = changing(), 1e-6
    value, se = np.array([(x.value, x.se) for x in scores(rows, 0.8, terms=" + cluster(site)")]).T
    nudged = (rows.assign(w=rows.w * (1 + step * (rows.site == site))) for site in range(5))
    slopes = [([x.value for x in scores(data, 0.8)] - value) / step for data in nudged]
    assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-4)
