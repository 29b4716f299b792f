"""A third kind of part joins a blend from outside the package: a log risk for the sign of x times y."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rocsurv import explain, importance, load, predict, rocBlend, rocLandmark
from rocsurv.core.description import Description
from rocsurv.curves.protocols import Part, TrainedPart
from rocsurv.learners.blend.parts import PARTS


def agree(values):
    return np.sign(values[..., 0]) * np.sign(values[..., 1])


class Quadrants(Part):
    name, label, phrase = "quadrants", "quadrants", "two pairs of quadrants"
    breaks = np.empty(0)

    def __init__(self, effect):
        self.effect = effect

    @classmethod
    def fit(cls, design, n_jobs, progress):
        """With one parameter, its fit to the training rows is nearly held out."""
        cohort, exposure = design.cohort, design.exposure
        sign, time = agree(cohort.values), cohort.stop - cohort.start
        low, high = (cohort.event[sign == x].sum() / time[sign == x].sum() for x in (-1, 1))
        part = cls(float(np.log(high / low) / 2))
        return TrainedPart(part, part.effect * sign[exposure.first < exposure.end])

    def write(self):
        return {"quadrant_effect": self.effect}, {}

    @classmethod
    def read(cls, design, header, arrays, n_jobs):
        return cls(header["quadrant_effect"])

    def log_risk(self, subjects, row, period):
        return self.effect * agree(subjects.intervals.values[row])

    def columns_used(self):
        return np.arange(2)

    def contributions(self, contrast):
        own, others = np.sign(contrast.rows[:, :2]), np.sign(contrast.reference[:, :2])
        total = agree(own) - contrast.share @ agree(others)
        lead = np.diff(own[:, ::-1] * (contrast.share @ others))[:, 0]
        table = np.zeros((len(own), contrast.n_players))
        table[:, :2] = self.effect * np.column_stack([total + lead, total - lead]) / 2
        return table

    def describe(self):
        return Description("the quadrants", "Quadrants", lines=[f"Quadrant effect: {self.effect:.2f}"])


@pytest.fixture(autouse=True)
def third_part():
    PARTS.append(Quadrants)
    yield
    PARTS.remove(Quadrants)


def cohort(n=300):
    random = np.random.default_rng(0)
    values = random.normal(size=(n, 3))
    time = random.exponential(np.exp(-agree(values)))
    return pd.DataFrame(values, columns=["x", "y", "z"]).assign(time=time, cause=random.integers(1, 3, n))


DATA, NEW = cohort(), cohort()[["x", "y", "z"]][:20]
FEW = {"numTree": 16}


def blend():
    return rocBlend("Surv(time) ~ x + y + z", DATA, control=FEW, seed=1, n_jobs=1)


def test_it_earns_a_share_and_is_printed():
    fit = blend()
    assert list(fit.parts.index) == ["additive", "forest", "quadrants", "blend"]
    assert fit.parts["share"]["quadrants"] > 0.5 and fit.parts["share"][:3].sum() == pytest.approx(1)
    assert "forest and two pairs of quadrants" in repr(fit)
    assert "Quadrant effect" in fit.summary(details=True)
    assert set(importance(fit, seed=1).table.index[:2]) == {"x", "y"}
    risk = predict(fit, NEW, "risk", times=0.5, confInt=0.95)
    assert np.all((risk.lower < risk.to_numpy()) & (risk.to_numpy() < risk.upper))


def test_it_is_saved_in_any_model_that_has_a_blend(tmp_path):
    causes = pd.Categorical(DATA["cause"], [0, 1, 2])
    landmark = rocLandmark("Surv(time, cause) ~ x + y + z", DATA.assign(cause=causes), control=FEW, horizon=1)
    assert "quadrants" in landmark.cause(2).parts.index
    for fit in blend(), landmark:
        fit.save(tmp_path / "model")
        for back in load(tmp_path / "model"), pickle.loads(pickle.dumps(fit)):
            np.testing.assert_array_equal(*(predict(x, NEW, horizon=0.5).to_numpy() for x in (fit, back)))


def test_its_contributions_add_up_with_the_others():
    fit = blend()
    explained = explain(fit, NEW, time=0.5)
    hazard = predict(fit, NEW, "hazard", times=0.5).to_numpy()[:, 0]
    np.testing.assert_allclose(explained.table.sum(axis=1) + explained.constant, np.log(hazard), atol=1e-6)
    assert explained.table["z"].abs().mean() < explained.table["x"].abs().mean() / 5
