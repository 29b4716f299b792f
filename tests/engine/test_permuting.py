"""The shortcut for swapped columns, against reading the model afresh for each swap."""

import numpy as np
import pytest

from rocsurv import rocBlend, rocForest
from rocsurv.core.readers import Subjects, one_group_at_a_time
from rocsurv.engine.forests import permuting
from tests.cohorts import messy_cohort

FITS = {
    "forest": (rocForest, {}),
    "calibrated": (rocForest, {"calibrate": True}),
    "blend": (rocBlend, {}),
    "additive": (rocBlend, {"forestShare": 0}),
}


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("held_out", [False, True])
def test_all_swaps_at_once_equal_one_at_a_time(kind, held_out, monkeypatch):
    monkeypatch.setattr(permuting, "_CHANGES_EXPECTED", 8 * held_out)  # with 0, the list overflows
    random, data = np.random.default_rng(0), messy_cohort(1, 120)
    data["level"] = random.choice(list("abcd"), len(data))
    data["gappy"] = np.where(data["id"] % 3 == 0, np.nan, data["marker"])
    call, control = FITS[kind]
    control = control | {"na": "split", "numTree": 12, "minSplitNode": 6, "minSplitTerm": 3}
    weights = None if held_out else random.uniform(0.5, 2, len(data))
    formula = "Surv(start, stop, event) ~ marker + arm + level + gappy"
    model = call(formula, data, "id", control=control, seed=1, n_jobs=1, weights=weights)._model
    intervals, n_subjects = model.training.intervals, model.training.cohort.n_subjects
    both = np.hstack([intervals.values, random.permutation(intervals.values)])
    subjects = Subjects(
        intervals._replace(values=both), n_subjects, np.arange(n_subjects) if held_out else None
    )
    times, groups = model.design.timeline.event_times[2:], random.random((permuting.MOST_GROUPS, 4)) < 0.4
    slowly = one_group_at_a_time(model.hazard_reader(times, model.smoothing, held_out), times, groups)
    expected = slowly.read(subjects)
    assert np.ptp(expected, axis=1).mean() > 0.01 * expected.mean()
    found = model.permuted_reader(times, held_out, groups).read(subjects)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
