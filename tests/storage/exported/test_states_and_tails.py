"""States and tails, computed from the file by the words of vignettes/export-format.md alone."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

from r_reference.accuracy import states
from rocsurv import coxph, predict
from tests.storage.exported.fits import round_trip
from tests.storage.exported.naive_reader import hazard_at, value_of

DATA, X = states.cohort(200, 0), 0.7


def test_states():
    made = round_trip(coxph("Surv(start, stop, state) ~ x", DATA, "id", istate="now"))
    space, times = made.document["states"], made.document["times"]
    chances = np.eye(3)[space["initial"]]
    for a, b in zip(times, times[1:], strict=False):
        generator = np.zeros((3, 3))
        for (origin, to), hazard in zip(space["transitions"], made.document["hazards"], strict=True):
            generator[origin, to] = hazard_at(hazard, [X], (a + b) / 2, 0, 0) * (b - a)
        chances = chances @ expm(generator - np.diag(generator.sum(axis=1)))
    predicted = predict(made.model, {"x": [X]}, "state", times=times[-1])
    assert space["labels"] == predicted.states and space["absorbing"] == [2]
    np.testing.assert_allclose(predicted.to_numpy()[0, 0], chances, atol=1e-12)


def test_tails():
    made = round_trip(coxph("Surv(stop, state != 'censored') ~ x", DATA.drop_duplicates("id")))
    (hazard,) = made.document["hazards"]
    (tail,), (part,) = hazard["tails"], hazard["parts"]
    u, risk = (np.array([tail["start"], 15]) - tail["origin"]) / tail["span"], np.exp(value_of(part, [X], 15))
    assert len(tail["fits"]) == 5
    for family, (a, b, _) in tail["fits"].items():
        z = a + np.exp(b) * np.log(u)
        cumulative = {
            "exponential": np.exp(a) * u,
            "weibull": np.exp(z),
            "gompertz": np.exp(a) * np.expm1(b * u) / (b or 1),
            "lognormal": -norm.logcdf(-z),
            "loglogistic": np.log1p(np.exp(z)),
        }[family]
        found = predict(made.model, {"x": [X]}, "cumhaz", times=[tail["start"], 15], tail=family).to_numpy()
        np.testing.assert_allclose(np.diff(found[0]), risk * np.diff(cumulative), rtol=1e-10)
