"""`sampleSize`, against the paper's example and each criterion's own definition."""

import numpy as np
import pytest

from rocsurv import RocsurvError, sampleSize

EXAMPLE = {"rSquared": 0.051, "parameters": 25, "rate": 0.065, "horizon": 2, "meanFollowUp": 2.07}


def test_the_example_of_the_paper_in_years_and_in_months():
    found = sampleSize(**EXAMPLE)
    assert found.n == 4286 and "At least 4,286 subjects" in repr(found)
    in_months = sampleSize(**EXAMPLE | {"rate": 0.065 / 12, "horizon": 24, "meanFollowUp": 2.07 * 12})
    assert in_months.table["n"].tolist() == found.table["n"].tolist()


@pytest.mark.parametrize(
    "binding, changes",
    [("shrinkage", {}), ("optimism", {"rSquared": 0.4}), ("precision", {"rSquared": 0.2, "parameters": 1})],
)
def test_n_is_the_least_that_meets_every_criterion(binding, changes):
    r2, parameters, rate, horizon, follow_up = (EXAMPLE | changes).values()

    def unmet(n):
        events = n * rate * follow_up
        highest = 1 - np.exp(2 * (events * np.log(events / n) - events) / n)
        apparent = r2
        for _ in range(200):  # van Houwelingen's factor takes the apparent R-squared to the adjusted
            apparent = r2 / (1 + parameters / (n * np.log(1 - apparent))) if apparent > r2 else 0.9
        risks = 1 - np.exp(-horizon * (rate + np.array([-1.96, 0, 1.96]) * np.sqrt(rate / n / follow_up)))
        holds = {
            "shrinkage": r2 / apparent >= 0.9,
            "optimism": (apparent - r2) / highest <= 0.05,
            "precision": np.diff(risks).max() <= 0.05,
        }
        return [name for name in holds if not holds[name]]

    n = sampleSize(**EXAMPLE | changes).n
    assert unmet(n) == [] and unmet(n - 1) == [binding]


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"rSquared": 0.6}, "below 0.555"),
        ({"rSquared": 0}, "rSquared"),
        ({"rate": 6.5}, "person-time"),
        ({"shrinkage": 1}, "between rSquared and 1"),
        ({"parameters": 2.5}, "parameters"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(RocsurvError, match=words):
        sampleSize(**EXAMPLE | changes)
