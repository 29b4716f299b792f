"""rocLandmark against coxph on a stack that R builds, and from NAFLD's files."""

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import Events, Measurements, join_data, predict, rocLandmark
from tests.cohorts import FORMULA, messy_cohort

STACKED_COX = """
d <- as.data.frame(d)
stack <- do.call(rbind, lapply(0:3, function(s) {
    known <- d[d$start <= s & s < d$stop, c("id", "marker", "age", "count", "arm", "site")]
    rows <- merge(known, d[d$stop > s & d$start < s + 2, c("id", "start", "stop", "event", "w")])
    rows$event <- rows$event & rows$stop <= s + 2
    transform(rows, s = s, start = pmax(start - s, 0), stop = pmin(stop - s, 2))
}))
fit <- survival::coxph(
    survival::Surv(start, stop, event) ~ marker + age + count + arm + site + s, stack,
    weights = w, cluster = id, eps = 1e-11
)
curves <- survival::survfit(fit, transform(d[1:3, ], s = 1.5), se.fit = FALSE)
as.vector(c(coef(fit), sqrt(diag(vcov(fit))), summary(curves, times = c(0.5, 2))$surv))
"""


@pytest.mark.parametrize("spread", [0, 2], ids=["plain", "weights"])
def test_a_plain_cox_model_of_the_last_values(spread):
    data = messy_cohort(3, n=200)
    data["w"] = 1 + spread * np.random.default_rng(1).random(200)[data["id"] - 1]
    options = {"horizon": 2, "landmarks": range(4), "history": [], "weights": "w"}
    fit = rocLandmark(FORMULA, data, "id", control={"additive": "cox"}, **options)
    curves = predict(fit, data[fit.vNames].head(3), landmark=1.5, horizon=[0.5, 2]).to_numpy()
    expected = np.array(bridge.evaluate(STACKED_COX, d=data))
    np.testing.assert_allclose(np.append(fit.coef.to_numpy().T, curves), expected, rtol=0, atol=1e-7)


def test_three_statements_lead_from_nafld_s_files_to_forecasts(tmp_path, monkeypatch):
    bridge.evaluate(f"""
        for (name in c("nafld1", "nafld2", "nafld3")) {{
            rows <- getExportedValue("survival", name)
            write.csv(rows[rows$id <= 500, ], file.path("{tmp_path.as_posix()}", paste0(name, ".csv")))
        }}; 0
    """)
    monkeypatch.chdir(tmp_path)
    tables = Measurements("nafld2.csv", "days", by="test"), Events("nafld3.csv", "days", by="event")
    data = join_data("Surv(futime, status)", "nafld1.csv", *tables, id="id")
    fit = rocLandmark("Surv(tstart, tstop, status) ~ . - case.id", data, id="id", horizon=1826, seed=1)
    assert f"{data['id'].nunique():,} subjects" in repr(fit) and "chol: change" in set(
        fit.shapes["covariate"]
    )
    risk = predict(fit, data, "risk", landmark=0, horizon=1826).to_numpy()
    assert np.all((risk > 0) & (risk < 1))
