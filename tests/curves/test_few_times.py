"""A curve read at a few times skips work, and must still be the whole curve at those times."""

import numpy as np
import pytest

from rocsurv import predict
from rocsurv.core.readers import Subjects
from rocsurv.curves.baseline import Baseline, RelativeRisks, RiskReader
from tests.test_conformance import DATA, NEW, fitted


@pytest.mark.parametrize("name", ["tree", "forest", "calibrated", "blend", "cox"])
@pytest.mark.parametrize("newdata", [None, NEW], ids=["held out", "new"])
def test_a_few_times_agree_with_the_whole_curve(name, newdata):
    fit = fitted(name)
    times = np.unique(np.append(DATA["stop"][DATA["stop"] < 4], 0.0))
    whole = predict(fit, newdata, "cumhaz", times=times).to_numpy()
    for columns in ([0], [1], [len(times) // 2], [2, len(times) - 1]):
        few = predict(fit, newdata, "cumhaz", times=times[columns]).to_numpy()
        np.testing.assert_allclose(few, whole[:, columns], rtol=1e-12)


def test_a_huge_risk_over_a_tiny_baseline_is_not_rounded_away():
    baseline = np.array([1.0] * 10 + [1e-20] + [1.0] * 9)
    risks = RelativeRisks(np.array([0, 0]), np.array([8, 10]), np.array([10, 11]), np.array([0.5, 3e20]))
    reader = Baseline(None, baseline).cumulative_reader(RiskReader(lambda _: risks, 1), np.array([0, 9, 20]))
    np.testing.assert_allclose(reader.read(Subjects(None, 2)), [[0, 0.5, 4], [0, 0, 0]])
