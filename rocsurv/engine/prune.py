"""Nested subtrees, their concordance on training and held-out subjects, and the complexity thresholds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.engine.grid import Slots, Terms
from rocsurv.engine.timeline import ROUNDING, Floats, Integers
from rocsurv.engine.trees import COVARIATE, LEFT, Tree


class Subtrees(NamedTuple):
    """The subtree with i + 1 leaves makes the first i splits, and has concordance icon[i]."""

    splits: Integers
    icon: Floats

    def best_size(self, complexity: float) -> int:
        """Return the fewest leaves that maximise ICON less `complexity` times the number of leaves."""
        if np.isinf(complexity):
            return 1
        penalised = self.icon - complexity * np.arange(len(self.icon))
        return int(np.argmax(penalised >= penalised.max() - ROUNDING)) + 1


def node_totals(tree: Tree, terms: Terms, slots: Slots, *samples: np.ndarray) -> list[Floats]:
    """Return every node's event density and number at risk, for each set of subject weights."""
    cell = tree.find_leaves(terms.bins).astype(np.int64) * slots.total + terms.slot
    shape = (len(tree.nodes), slots.total)
    return [
        tree.add_up(np.bincount(cell, terms.amount * weights[terms.subject], np.prod(shape)).reshape(shape))
        for weights in samples
    ]


def nest(tree: Tree, totals: Floats, slots: Slots, time_weight: Floats) -> Subtrees:
    """From the root, repeatedly make whichever pending split raises ICON most."""
    cross = _cross_products(totals, slots, time_weight)
    left = tree.nodes[:, LEFT]
    is_split = tree.nodes[:, COVARIATE] >= 0
    # A pair of leaves adds |cross| to ICON. `against` is each node's sum over the current leaves.
    against = np.abs(cross(0, slice(None))).sum(axis=1)
    between_children = np.zeros(len(left))
    between_children[is_split] = np.abs(cross(left[is_split], left[is_split] + 1)).sum(axis=1)
    pending = np.zeros(len(left), dtype=bool)
    pending[0] = is_split[0]
    splits, icon = [], [0.5]
    while pending.any():
        nodes = np.flatnonzero(pending)
        # Each child's sum counts its parent, at the same distance as its sibling.
        gains = against[left[nodes]] + against[left[nodes] + 1] - against[nodes] - between_children[nodes]
        choice = np.argmax(gains >= gains.max() - ROUNDING)
        node = nodes[choice]
        for changed, sign in ((node, -1), (left[node], 1), (left[node] + 1, 1)):
            against += sign * np.abs(cross(changed, slice(None))).sum(axis=1)
            pending[changed] = sign > 0 and is_split[changed]
        splits.append(node)
        icon.append(icon[-1] + gains[choice])
    return Subtrees(np.array(splits, dtype=np.int64), np.array(icon))


def fold_gain(
    tree: Tree, splits: Integers, training: Floats, fold: Floats, slots: Slots, time_weight: Floats
) -> tuple[Floats, float]:
    """What a fold adds to each nested subtree's cross-validated ICON, and the fold's weight in it.

    The fold's events, less those expected of its subjects at risk, are ranked in the whole cohort's
    risk sets. Within a small fold a case would have few controls, and most grid times no case.
    """
    whole = training + fold
    density, at_risk = slots.density(whole)[0], slots.at_risk(whole)[0]
    unexpected = slots.density(fold) - slots.at_risk(fold) * _divided(density, at_risk)
    cross = _cross_products(whole, slots, time_weight, unexpected)
    weight = time_weight @ _divided(slots.density(fold)[0], density)
    return _sum_in_order(tree, splits, training, cross, slots), float(weight)


def fold_scores(gains: Floats, weights: Floats) -> Floats:
    """Folds x sizes, whose mean is the cross-validated ICON and whose spread gives its standard error."""
    total = gains.sum(axis=0)
    return 0.5 + total + len(gains) * (gains - _divided(weights, weights.sum())[:, None] * total)


def _sum_in_order(
    tree: Tree, splits: Integers, training: Floats, cross: Callable[..., Floats], slots: Slots
) -> Floats:
    """For each nested subtree, `cross` summed over its pairs of leaves, the higher in training first."""
    density, at_risk = slots.density(training), slots.at_risk(training)
    # Where a fold took every event near a grid time, the order is that over all follow-up.
    density, at_risk = (
        np.where(density[0] > 0, each, each.sum(axis=1, keepdims=True)) for each in (density, at_risk)
    )
    with np.errstate(divide="ignore"):
        hazard = np.divide(density, at_risk, out=np.zeros_like(density), where=density > 0)

    def share(node: int, others: list[int]) -> float:
        above = hazard[node] > hazard[others] * (1 + ROUNDING)
        below = hazard[node] * (1 + ROUNDING) < hazard[others]
        return float((cross(node, others) * (above.astype(float) - below)).sum())

    leaves, sums = [0], [0.0]
    for node in splits:
        leaves.remove(node)
        value = sums[-1] - share(node, leaves)
        for child in (tree.nodes[node, LEFT], tree.nodes[node, LEFT] + 1):
            value += share(child, leaves)
            leaves.append(child)
        sums.append(value)
    return np.array(sums)


def thresholds(icon: Floats) -> tuple[Integers, Floats]:
    """The sizes that some complexity prefers, smallest first, and the complexity from which it does."""
    sizes, alphas = [len(icon)], [0.0]
    while sizes[-1] > 1:
        size = sizes[-1]
        slopes = (icon[size - 1] - icon[: size - 1]) / np.arange(size - 1, 0, -1)
        sizes.append(int(np.argmax(slopes <= slopes.min() + ROUNDING * icon[-1] / size)) + 1)
        alphas.append(max(float(slopes.min()), 0.0))
    return np.array(sizes[::-1]), np.array(alphas[::-1])


def typical_complexities(alphas: Floats) -> Floats:
    """The geometric middle of each size's range of complexities; infinity for the root."""
    return np.concatenate([[np.inf], np.sqrt(alphas[:-1] * alphas[1:])])


def _cross_products(
    totals: Floats, slots: Slots, time_weight: Floats, cases: Floats | None = None
) -> Callable[..., Floats]:
    """f_a S_b - f_b S_a at each grid time, scaled to what ranking a above b adds to ICON.

    `cases` may stand in for the nodes' f, though not for its total.
    """
    density, at_risk = slots.density(totals), slots.at_risk(totals)
    scaled = (density if cases is None else cases) * _divided(time_weight, 2 * density[0] * at_risk[0])
    return lambda a, b: scaled[a] * at_risk[b] - scaled[b] * at_risk[a]


def _divided(amount: Floats, total: Floats) -> Floats:
    return np.divide(amount, total, out=np.zeros_like(amount), where=total > 0)
