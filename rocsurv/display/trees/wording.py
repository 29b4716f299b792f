"""One tree in words."""

import numpy as np

from rocsurv.core.description import TreeView
from rocsurv.core.training import Training
from rocsurv.display.text.words import paragraph
from rocsurv.display.trees.cuts import show_times
from rocsurv.display.trees.nodes import Node, describe_nodes

MOVING_TITLE = "How the cuts move over follow-up"
_TIMES_SHOWN = 5
_SIZE_MEANS = {
    "first": "the number at risk in the node at time {first}, the first grid time",
    "baseline": "the number at risk in the node at the first follow-up time",
    "max": "the most at risk in the node at any one grid time",
}


def tree_lines(view: TreeView) -> list[str]:
    nodes = describe_nodes(view)
    labels = ["  " * node.depth + f"{node.number}) {split_rule(node)}" for node in nodes]
    width = min(max(map(len, labels)), 80)
    causes = view.training.schema.causes
    of_which = f" (of which {', '.join(causes)})" * bool(causes)
    lines = [f"node), split, size, events{of_which}", "      * denotes terminal node", ""]
    for label, node in zip(labels, nodes, strict=True):
        counts = " ".join(f"{count:>6}" for count in (node.size, node.events, *node.by_cause))
        lines.append(f"{label:<{width}} {counts}{' *' * node.is_leaf}")
    if len(nodes) == 1:
        return [*lines, "", *paragraph(view.why_no_split())]
    lines += ["", leaves_title(nodes)]
    lines += [f"  node {node.number}: {node.definition}" for node in nodes if node.is_leaf]
    if moving := moving_cuts(nodes):
        widths = [max(map(len, column)) for column in zip(*moving, strict=True)]
        lines += ["", MOVING_TITLE]
        for label, *cells in moving:
            lines.append("  ".join(["", label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    return [*lines, "", *paragraph(legend(view.training, nodes))]


def split_rule(node: Node) -> str:
    if not node.path:
        return "root"
    condition = node.path[-1]
    if not condition.is_rank:
        return condition.rule + condition.missing
    note = "typically " * condition.span.is_typical + condition.values.removeprefix("= ")
    return f"{condition.rule} ({note}){condition.missing}"


def ranked_covariates(nodes: list[Node]) -> list[str]:
    return list(dict.fromkeys(node.path[-1].covariate for node in nodes[1:] if node.path[-1].is_rank))


def leaves_title(nodes: list[Node]) -> str:
    return "Who is in each leaf" + ", at the typical cuts" * bool(ranked_covariates(nodes))


def moving_cuts(nodes: list[Node]) -> list[list[str]]:
    """A header and a row for each cut that moves, by the node on its right. Empty if none moves."""
    header, rows = [], []
    for node in nodes[1:]:
        condition = node.path[-1]
        thresholds, cut = condition.thresholds, condition.cuts[0]
        if node.number % 2 == 0 or thresholds is None or cut is None:
            continue
        values = thresholds.cuts[cut]
        lowest, highest = thresholds.show(values.min()), thresholds.show(values.max())
        if lowest != highest:
            shown = np.unique(np.linspace(0, len(values) - 1, _TIMES_SHOWN).round().astype(int))
            header = ["at time", *show_times(thresholds.times[shown]), "range"]
            label = f"{node.number}) {condition.covariate} at least"
            rows.append([label, *map(thresholds.show, values[shown]), f"{lowest} to {highest}"])
    return [header, *rows] if rows else []


def legend(training: Training, nodes: list[Node]) -> str:
    size = _SIZE_MEANS[training.control["sizeAt"]].format(
        first=show_times(training.splitting.grid.times[:1])[0]
    )
    words = (
        f"Size is {size}. Subjects can move between leaves, and an event counts where it happens,"
        " so a node can have more events than its size."
    )
    if ranked_covariates(nodes):
        words += (
            " A cut with a note in brackets is a rank from 0 to 1 among those still at risk. The note gives"
            " the node's values in the covariate's own units, at the cuts' medians over follow-up."
        )
    if training.splitting.ranking.takes_missing:
        words += " Where a node had no missing values to learn from, they go to its larger child."
    if training.cohort.weight is not None:
        words += " Sizes and events are counted without the weights."
    return words
