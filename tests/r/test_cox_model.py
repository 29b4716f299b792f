"""rocBlend's plain Cox model against coxph and survfit."""

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import predict, rocBlend
from tests.cohorts import COVARIATES, FORMULA, messy_cohort

DATA = messy_cohort(3, n=200).assign(ward=lambda rows: rows["id"] % 40)
DATA["w"] = np.random.default_rng(1).uniform(0.3, 3, len(DATA))
COX = {"additive": "cox"}


def coxph(formula, data, options, result):
    code = f"fit <- survival::coxph({formula}, d, {options} eps = 1e-11); as.vector({result})"
    return np.array(bridge.evaluate(f"d <- as.data.frame(d); {code}", d=data))


@pytest.mark.parametrize(
    ("term", "weights", "in_r"),
    [("", None, ""), ("", "w", "weights = w, cluster = id,"), (" + cluster(ward)", None, "")],
    ids=["plain", "weights", "clusters"],
)
def test_coefficients_and_standard_errors(term, weights, in_r):
    fit = rocBlend(FORMULA + term, DATA, "id", control=COX, weights=weights)
    expected = coxph(FORMULA + term, DATA, in_r, "c(coef(fit), sqrt(diag(vcov(fit))))")
    assert list(fit.coef.index) == list(coxph(FORMULA + term, DATA, in_r, "names(coef(fit))"))
    np.testing.assert_allclose(fit.coef.to_numpy().T.ravel(), expected, rtol=0, atol=1e-8)


def test_repeated_events():
    data = DATA.assign(event=np.random.default_rng(2).random(len(DATA)) < 0.3)
    fit = rocBlend(FORMULA, data, "id", control=COX | {"repeated": True})
    expected = coxph(FORMULA, data, "cluster = id,", "c(coef(fit), sqrt(diag(vcov(fit))))")
    np.testing.assert_allclose(fit.coef.to_numpy().T.ravel(), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_curves(weights):
    fit = rocBlend(FORMULA, DATA, "id", control=COX, weights=weights)
    curves = "summary(survival::survfit(fit, d[1:4, ], se.fit = FALSE), times = 1:4)$surv"
    expected = coxph(FORMULA, DATA, "weights = w," if weights else "", curves)
    ours = predict(fit, DATA[COVARIATES].head(4), times=[1, 2, 3, 4]).to_numpy()
    np.testing.assert_allclose(ours.ravel(), expected, rtol=0, atol=1e-8)
