"""survfit and survdiff on cases worked on paper, and their symmetries. tests/r has them beside R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from rocsurv import RocsurvError, RocsurvWarning, plot, survdiff, survfit

SMALL = pd.DataFrame({"time": [1, 2, 2, 3, 4], "status": [1, 1, 0, 1, 0], "arm": list("babab")})


@pytest.fixture(scope="module")
def cohort():
    random, n = np.random.default_rng(0), 120
    columns = {"time": random.integers(0, 15, n), "code": random.integers(3, size=n), "id": range(n)}
    arm = pd.Categorical.from_codes(random.integers(2, size=n), ["placebo", "drug"])
    return pd.DataFrame(columns).assign(arm=arm, w=random.integers(1, 4, n))


@pytest.mark.parametrize("level", [0.5, False])
def test_quantiles_and_restricted_means_take_a_level(cohort, level):
    usual, own = (survfit("Surv(time, code > 0) ~ arm", cohort, confInt=x) for x in (0.95, level))
    pd.testing.assert_frame_equal(usual.quantile(confInt=level), own.quantile())
    pd.testing.assert_frame_equal(usual.rmst(9, confInt=level), own.rmst(9))
    assert not usual.quantile().equals(own.quantile()) and not usual.rmst(9).equals(own.rmst(9))


def test_on_paper():
    fit = survfit("Surv(time, status) ~ 1", SMALL)
    assert fit.table.survival.tolist() == pytest.approx([0.8, 0.6, 0.3, 0.3])
    assert fit.table.se[1] == pytest.approx(0.6 * np.sqrt(1 / 20 + 1 / 12))
    at = fit.summary([0, 2.5, 9])
    assert at[["atRisk", "events", "censored"]].to_numpy().tolist() == [[5, 0, 0], [2, 2, 1], [0, 1, 1]]
    np.testing.assert_allclose(at.survival, [1, 0.6, np.nan])
    assert fit.quantile([0.4, 0.5])["quantile"].tolist() == [2.5, 3]
    assert fit.rmst(3.5).rmst[0] == pytest.approx(1 + 0.8 + 0.6 + 0.15)
    with pytest.warns(RocsurvWarning, match="Follow-up ends before 9"):
        fit.rmst(9)


def test_a_group_with_no_events():
    fit = survfit("Surv(time, status) ~ arm", SMALL.assign(status=[1, 0, 0, 0, 1]), robust=True)
    assert fit.summary(2).iloc[0][["group", "survival", "se", "lower"]].tolist() == ["arm=a", 1, 0, 1]
    assert fit.rmst(3).rmst[0] == 3
    assert np.isnan(fit.quantile()["quantile"][0])


def test_groups_are_in_declared_order_and_states_sum_to_one(cohort):
    fit = survfit("Surv(time, factor(code)) ~ arm", cohort)
    assert list(fit.table.group.unique()) == ["arm=placebo", "arm=drug"]
    np.testing.assert_allclose(fit.table.groupby(["group", "time"]).probability.sum(), 1)
    np.testing.assert_allclose(fit.rmst(10).groupby("group").rmst.sum(), 10)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_whole_weights_are_copies_and_clustered_copies_add_nothing(cohort):
    formula, copies = "Surv(time, code > 0) ~ arm", cohort.loc[cohort.index.repeat(cohort.w)]
    pd.testing.assert_frame_equal(survfit(formula, cohort, weights="w").table, survfit(formula, copies).table)
    clustered = survfit(formula + " + cluster(id)", copies).table
    pd.testing.assert_frame_equal(survfit(formula, cohort, weights="w", robust=True).table, clustered)


def test_cutting_follow_up_changes_nothing(cohort):
    whole = cohort.assign(start=0.0, time=cohort.time + 1.0)
    cut = pd.concat([whole.assign(time=0.5, code=0), whole.assign(start=0.5)])
    one, two = (survfit("Surv(start, time, factor(code)) ~ arm", x, "id").table for x in (whole, cut))
    pd.testing.assert_frame_equal(one, two, atol=1e-7)


def test_incomplete_rows_are_dropped_aloud():
    with pytest.warns(RocsurvWarning, match="1 row dropped"):
        fit = survfit("Surv(time, status) ~ arm", SMALL.assign(arm=[None, *"abab"]))
    assert "1 row dropped" in repr(fit)
    with pytest.warns(RocsurvWarning, match=r"1 row where cluster\(arm\) is missing"):
        assert (
            survfit("Surv(time, status) ~ cluster(arm)", SMALL.assign(arm=[None, *"abab"])).table.atRisk[0]
            == 4
        )


def test_the_plot_has_each_groups_curve_and_numbers_at_risk(cohort):
    fit = survfit("Surv(time, factor(code)) ~ arm", cohort)
    ax = plot(fit, cause=2, xmax=10)
    texts = [text.get_text() for text in ax.texts]
    for line, arm in zip(ax.lines, ["placebo", "drug"], strict=False):
        assert (
            line.get_ydata()[-1]
            == fit.summary(10).query(f"state == '2' and group == 'arm={arm}'").probability.item()
        )
        end = texts.index(f"arm={arm}")
        counts = [str(((cohort.arm == arm) & (cohort.time >= t)).sum()) for t in ax.get_xticks()]
        assert texts[end - len(counts) : end] == counts
    pyplot.close("all")


def test_log_rank_on_paper():
    test = survdiff("Surv(time, status) ~ arm", SMALL)
    assert test.table.expected[0] == pytest.approx(2 / 5 + 2 / 4 + 1 / 2)
    assert test.chisq == pytest.approx(0.6**2 / (6 / 25 + 1 / 4 + 1 / 4))
    assert "on 1 degree of freedom" in repr(test)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, code > 0) ~ strata(arm)", {}, "only one group"),
        ("Surv(time, code > 0) ~ arm + strata(w, id)", {}, "no test"),
        ("Surv(time, code > 0) ~ arm + cluster(w)", {}, "coxph"),
        ("Surv(time, code > 0) ~ arm", {"cause": 1}, "as a factor"),
        ("Surv(time, code > 0) ~ arm", {"rho": "1"}, "rho must be"),
        ("Surv(time, factor(code)) ~ arm", {}, "cause='1'"),
        ("Surv(w, time + 4, factor(code)) ~ arm", {"cause": 1}, "from time 0"),
    ],
)
def test_survdiff_refuses(cohort, formula, options, message):
    with pytest.raises(RocsurvError, match=message):
        survdiff(formula, cohort, **options)


def test_a_factor_with_one_cause_is_told_that_it_needs_two():
    with pytest.raises(RocsurvError, match="two or more causes"):
        survdiff("Surv(time, factor(status)) ~ arm", SMALL, cause=1)
