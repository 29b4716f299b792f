import re

import numpy as np
import pandas as pd
import pytest

from rocsurv import datasets, predict, rocTree
from rocsurv.display.trees.cuts import Thresholds
from rocsurv.display.trees.nodes import describe_nodes
from tests.display import fits


def who(fit):
    return dict(re.findall(r"^  node (\d+): (.*)$", str(fit), flags=re.MULTILINE))


def test_the_layout_is_rs():
    fit = fits.aids_tree().prune(size=4)
    lines = re.findall(r"^( *)(\d+)\) (\w+) (<=|>) ([\d.]+).*?\d( \*)?$", str(fit), flags=re.MULTILINE)
    frame = fit.Frame.set_index("nd")
    assert [int(line[1]) for line in lines] == [2, 4, 5, 3, 6, 7]
    for indent, number, name, side, cut, star in lines:
        parent = frame.loc[int(number) // 2]
        assert len(indent) == 2 * (int(number).bit_length() - 1)
        assert (name, side) == (fit.vNames[parent.p - 1], ">" if int(number) % 2 else "<=")
        assert float(cut) == round(parent.cutVal, 5)
        assert bool(star) == frame["is.terminal"][int(number)]


def test_a_coarse_score_reads_in_its_own_steps():
    fit = fits.aids_tree().prune(size=4)
    assert who(fit) == {
        "4": "karnofsky at most 60",
        "5": "karnofsky = 70 (empty at times)",
        "6": "karnofsky at least 80; infections = 0",
        "7": "karnofsky at least 80; infections at least 1",
    }
    assert re.search(r"3\) karnofsky at least +80 +80 +80 +80 +70 +70 to 80", str(fit))


def test_the_real_trials_cuts_are_medians_of_quantiles_among_those_at_risk():
    data = datasets.load_aids()
    fit = rocTree(fits.EVERYTHING, data, id="patient", ensemble=False, seed=1, n_jobs=1).prune(size=3)
    ends = np.sort(data.groupby("patient").stop.max())
    grid = np.quantile(data.stop[data.event == 1].unique(), np.arange(1, 21) / 21)
    at_risk = [fits.rows_at(data, ends[ends >= time - 1e-9][0]).CD4 for time in grid]
    upper, lower = (
        sorted(cd4[cd4.rank(method="max", pct=True) >= cut].min() for cd4 in at_risk)
        for cut in fit.Frame.cutVal.dropna()
    )
    assert who(fit) == {
        "4": f"CD4 below {lower[9]:.3g}",
        "5": f"CD4 {lower[9]:.3g} to under {upper[9]:.3g}",
        "3": f"CD4 at least {upper[9]:.3g}",
    }
    assert f"{upper[0]:.3g} to {upper[-1]:.3g}\n" in str(fit)


@pytest.mark.parametrize("seed", range(3))
def test_the_cuts_and_levels_shown_select_the_subjects_in_each_leaf(seed):
    data, fit = fits.messy_tree(seed)
    leaves = [node for node in describe_nodes(fit._model.single_tree) if node.is_leaf]
    sizes = dict.fromkeys([leaf.number for leaf in leaves], 0)
    for k, time in enumerate(fit._model.training.splitting.grid.read_at):
        rows = fits.rows_at(data, time)
        expected = fits.leaves_at(fit, rows)
        for leaf in leaves:
            inside = np.ones(len(rows), dtype=bool)
            for name, condition in {each.covariate: each for each in leaf.path}.items():
                lower, upper = condition.cuts
                if condition.levels:
                    inside &= rows[name].isin(condition.levels).to_numpy()
                if lower:
                    inside &= rows[name].to_numpy() >= condition.thresholds.cuts[lower][k]
                if upper:
                    inside &= rows[name].to_numpy() < condition.thresholds.cuts[upper][k]
            assert list(inside) == list(expected == leaf.number)
            sizes[leaf.number] = max(sizes[leaf.number], inside.sum())
    assert len(leaves) > 4
    assert {leaf.number: leaf.size for leaf in leaves} == sizes
    assert (
        sum(leaf.events for leaf in leaves)
        == describe_nodes(fit._model.single_tree)[0].events
        == data.event.sum()
    )


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([60, 60, 60], [80, 80, 70], ("60 to 70", "", True)),
        ([70, 70, 70], [80, 80, 70], ("= 70", "empty after about time 6", True)),
        ([80, 70, 70], [80, 80, 80], ("= 70", "empty before about time 6", True)),
        ([70, 60, 70], [70, 70, 70], ("= 60", "empty except around time 6", False)),
        ([70, 80, 70], [80, 80, 80], ("= 70", "empty at times", True)),
        ([70, 70, 70], [70, 70, 70], ("= 70", "nearly always empty", False)),
    ],
)
def test_two_cuts_that_can_meet(lower, upper, expected):
    cuts = {1: np.array(lower, dtype=float), 2: np.array(upper, dtype=float)}
    assert (
        Thresholds(np.array([2.0, 6, 12]), cuts, np.arange(50.0, 101, 10), True, 3).between(1, 2) == expected
    )


def test_rounding_never_hides_a_cut():
    fit = fits.baseline_tree({"dose": np.repeat([1000.125, 1000.25, 1000.375], 15)}, size=3)
    assert sorted(who(fit).values()) == ["dose = 1000.1", "dose = 1000.2", "dose = 1000.4"]
    assert "dose <= 1000.125" in str(fit)
    assert sorted(who(fits.baseline_tree({"year": np.repeat([1987, 2011], 20)})).values()) == [
        "year = 1987",
        "year = 2011",
    ]


def test_an_infinite_value_is_a_value():
    fit = fits.baseline_tree({"titre": np.repeat([1, np.inf], 20)})
    assert who(fit) == {"2": "titre = 1", "3": "titre = inf"}


def test_a_factor_shows_only_the_levels_that_reach_the_node():
    fit = fits.baseline_tree({"stage": pd.Categorical(np.repeat(list("abc"), 15), ordered=True)}, size=3)
    assert sorted(who(fit).values()) == ["stage = a", "stage = b", "stage = c"]
    assert re.search(r"stage in \{(a, b|b, c)\}", str(fit))
    assert "typical" not in str(fit) and "move over" not in str(fit)


@pytest.mark.parametrize(
    ("columns", "control", "size", "reason"),
    [
        ({"x": np.arange(40.0)}, {}, 1, "Pruning left only the root"),
        ({"x": np.arange(40.0)}, {"maxNode": 1}, None, "'maxNode' is below 3"),
        ({"x": np.ones(40)}, {}, None, "every covariate is constant"),
        ({"x": np.arange(8.0)}, {}, None, "too few subjects"),
        ({"x": [0] * 39 + [1]}, {}, None, "no cut leaves 4 subjects"),
    ],
)
def test_a_root_says_why(columns, control, size, reason):
    assert reason in " ".join(str(fits.baseline_tree(columns, size, **control)).split())


def test_a_forests_tree_counts_its_own_sample():
    forest, died = fits.aids_forest(), fits.aids().groupby("patient").event.max()
    assert "30 trees on bootstrap samples" in forest.summary(details=True)
    assert str(forest.tree(3)).startswith("Tree 3 ")
    assert re.search(rf"1\) root +\d+ +{forest.inbag[2] @ died}\n", str(forest.tree(3)))


def test_a_prediction_shows_its_first_rows_and_its_basis():
    lines = str(predict(fits.aids_forest(), times=[6, 12], landmark=2)).splitlines()
    assert lines[0] == "Predicted survival for 467 subjects at 2 times, out of bag, given survival to 2"
    assert lines[14] == "... and 922 more rows in .pred"
    assert "held still" in lines[15] and "rocLandmark" in " ".join(lines[15:])
