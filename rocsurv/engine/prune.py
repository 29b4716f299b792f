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
        """The fewest leaves that maximise ICON - complexity * leaves."""
        if np.isinf(complexity):
            return 1
        penalised = self.icon - complexity * np.arange(len(self.icon))
        return int(np.argmax(penalised >= penalised.max() - ROUNDING)) + 1


def node_totals(tree: Tree, terms: Terms, slots: Slots, *samples: np.ndarray) -> list[Floats]:
    """Every node's statistics, for each set of subject weights."""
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


def held_out_icon(
    tree: Tree, splits: Integers, training: Floats, held_out: Floats, slots: Slots, time_weight: Floats
) -> Floats:
    """Each nested subtree's ICON with leaves ordered by training hazard, and held-out f and S."""
    cross = _cross_products(held_out, slots, time_weight)
    density = slots.density(training)
    with np.errstate(divide="ignore"):
        hazard = np.divide(density, slots.at_risk(training), out=np.zeros_like(density), where=density > 0)

    def share(node: int, others: list[int]) -> float:
        above = hazard[node] > hazard[others] * (1 + ROUNDING)
        below = hazard[node] * (1 + ROUNDING) < hazard[others]
        return float((cross(node, others) * (above.astype(float) - below)).sum())

    leaves, icon = [0], [0.5]
    for node in splits:
        leaves.remove(node)
        value = icon[-1] - share(node, leaves)
        for child in (tree.nodes[node, LEFT], tree.nodes[node, LEFT] + 1):
            value += share(child, leaves)
            leaves.append(child)
        icon.append(value)
    return np.array(icon)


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


def _cross_products(totals: Floats, slots: Slots, time_weight: Floats) -> Callable[..., Floats]:
    """f_a S_b - f_b S_a at each grid time, scaled to what ranking a above b adds to ICON."""
    at_risk = slots.at_risk(totals)
    pairs = 2 * slots.density(totals)[0] * at_risk[0]
    density = slots.density(totals) * np.divide(time_weight, pairs, out=np.zeros_like(pairs), where=pairs > 0)
    return lambda a, b: density[a] * at_risk[b] - density[b] * at_risk[a]
