"""Growth and the choice of cuts. `test_against_naive.py` compares whole trees."""

import numpy as np
import pytest

from rocsurv import rocForest, simu
from rocsurv.core.control import read_control
from rocsurv.models.fitting import read_training_from


def grown(data, weights=None, split_by="dCON", **control):
    control = read_control(
        {"minSplitNode": 2, "minSplitTerm": 1, "sizeAt": "baseline", "h": 5} | control, False
    )
    design = read_training_from("Surv(time, status) ~ .", data, None, None, None, control, split_by, False, 0)
    counts = np.ones(design.cohort.n_subjects) if weights is None else np.array(weights)
    return design.splitting.growth().grower(int(counts.sum())).grow(counts).nodes.tolist()


# Only those with x = 2 fail, and `noise` alternates.
DATA = {
    "time": [1, 2, 3, 4, 9, 9, 9, 9],
    "status": [1] * 4 + [0] * 4,
    "noise": [0, 1] * 4,
    "x": [2] * 4 + [0, 0, 1, 1],
}
ROOT, ON_X = [[-1, 0, 0]], [[1, 2, 1], [-1, 0, 0], [-1, 0, 0]]


def test_both_rules_cut_where_the_cases_part_from_the_rest():
    assert grown(DATA, maxNode=3) == grown(DATA, split_by="CON", maxNode=3) == ON_X


def test_a_child_must_be_large_enough_counting_repeats():
    assert grown(DATA, minSplitTerm=5) == ROOT
    assert grown(DATA, [2] * 8, minSplitTerm=5) == ON_X


def test_the_first_of_two_equal_covariates_wins():
    assert grown(DATA | {"twin": DATA["x"]}, maxNode=3) == ON_X


@pytest.mark.parametrize(
    "control",
    [
        {"mtry": 1},
        {"mtry": 2, "K": 3},
        {"mtry": 4, "sizeAt": "baseline"},
        {"mtry": 13, "normalize": False, "nc": 7},
        {"censoring": "cox", "minSplitTerm": 1, "minSplitNode": 4},
    ],
    ids=str,
)
def test_folding_f_and_s_together_changes_no_tree(control, monkeypatch):
    data = simu(150, 0.25, "III", seed=1, form="intervals").round(1).query("stop > 0")
    data = data.assign(twin=data["z1"], mirror=-data["z2"])

    def nodes():
        options = {"control": control | {"numTree": 30}, "seed": 1, "n_jobs": 1}
        return rocForest("Surv(start, stop, death) ~ .", data, "id", **options)._model.trees.nodes

    folded = nodes()
    monkeypatch.setattr("rocsurv.engine.growing.grow.can_fold", lambda slots: False)
    assert len(folded) > 5 * 30 and np.array_equal(folded, nodes())
