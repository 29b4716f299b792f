"""Checks of a tree's pruning and of the smoothed hazard: `python -m r_reference.accuracy.method`."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from rocsurv import RocTree, icon, predict, rocTree, simu
from rocsurv.engine.prune import node_totals
from rocsurv.engine.trees import Tree
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.models.fit import model_of

_REPLICATES = 200


def _every_subtree(tree: Tree, node: int = 0) -> Iterator[list[int]]:
    yield [node]
    if node in tree.splits:
        left = int(tree.nodes[node, 2])
        yield from (a + b for a in _every_subtree(tree, left) for b in _every_subtree(tree, left + 1))


def _shortfalls(fit: RocTree) -> np.ndarray:
    """For each size with a choice, the best subtree's ICON less the nested one's."""
    tree = model_of(fit)
    assert isinstance(tree, PrunedTree)
    terms, slots, *_ = tree.training.splitting.growth()
    full, nested = tree.pruning.full, tree.pruning.subtrees.icon
    (totals,) = node_totals(full, terms, slots, np.ones(tree.training.cohort.n_subjects))
    at_risk, density = slots.at_risk(totals), slots.density(totals)
    distances = np.abs(density[:, None] * at_risk - density * at_risk[:, None])
    by_pair = (distances / np.maximum(4 * density[0] * at_risk[0], 1e-300)).mean(axis=2)
    best = np.zeros(len(nested))
    for leaves in _every_subtree(full):
        best[len(leaves) - 1] = max(best[len(leaves) - 1], 0.5 + by_pair[np.ix_(leaves, leaves)].sum())
    return (best - nested)[2:-1]


def nested_against_best() -> pd.Series:
    shortfalls = []
    for seed in range(_REPLICATES):
        data = simu(200, 0.25, ("I", "II", "III", "IV")[seed % 4], seed=seed, form="intervals")
        fit = rocTree("Surv(start, stop, death) ~ .", data, "id", ensemble=False, control={"numFold": 0})
        shortfalls += list(_shortfalls(fit))
    lost = np.array(shortfalls)
    return pd.Series(
        {"subtrees": len(lost), "best": np.mean(lost < 1e-9), "mean": lost.mean(), "most": lost.max()}
    )


def boundary_bias(replicates: int = _REPLICATES) -> pd.DataFrame:
    """The smoothed hazard's mean error for 1,000 subjects of hazard 1 + 2t, with h = 0.3."""
    times, rows = np.array([0, 0.1, 0.2, 0.3]), []
    for seed in range(replicates):
        lifetimes = np.sqrt(0.25 + np.random.default_rng(seed).exponential(size=1000)) - 0.5
        data = {"time": lifetimes, "x": np.zeros(1000)}
        fit = rocTree("Surv(time) ~ x", data, ensemble=False, control={"h": 0.3, "numFold": 0, "refresh": 1})
        for boundary in ("constant", "kernel"):
            hazard = predict(fit, {"x": [0]}, "hazard", {"boundary": boundary}, times=times).to_numpy()[0]
            rows.append(pd.Series(hazard - (1 + 2 * times), times, name=boundary))
    return pd.DataFrame(rows).groupby(level=0).agg(["mean", "std"])


def cross_validated_against_new(replicates: int = 10) -> pd.DataFrame:
    """The pruned tree's `cvICON` on 200 subjects, and its ICON on 1,000 new ones, by scenario."""
    rows = []
    for scenario, seed in product(("I", "II", "III", "IV", "V", "VI", "VII"), range(replicates)):
        data, new = (simu(n, 0.25, scenario, seed=seed + n, form="intervals") for n in (200, 1_000))
        fit = rocTree("Surv(start, stop, death) ~ .", data, "id", ensemble=False, seed=seed)
        table = fit.cptable
        chosen = table.loc[table["cvICON"].idxmax()]
        scores = {"apparent": chosen["ICON"], "cvICON": chosen["cvICON"], "new": icon(fit, new).value}
        full = {
            "full cvICON": table["cvICON"].iloc[-1],
            "full new": icon(fit.prune(table["size"].max()), new).value,
        }
        rows.append(pd.Series(scores | full, name=scenario))
    means = pd.DataFrame(rows).groupby(level=0, sort=False).mean()
    return pd.concat([means, means.mean().to_frame("mean").T])


if __name__ == "__main__":
    for table in (
        nested_against_best().round(4),
        boundary_bias().round(3),
        cross_validated_against_new().round(3),
    ):
        print(table.to_string(), end="\n\n")
