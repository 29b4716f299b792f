"""What `print` shows."""

import textwrap

import numpy as np
import pandas as pd

from rocsurv.display.cuts import show_times
from rocsurv.display.nodes import Node, describe_nodes
from rocsurv.display.tuning_text import tuning_lines
from rocsurv.models.design import Design
from rocsurv.models.fit import Fit
from rocsurv.models.forest import ForestTree, RocForest
from rocsurv.models.prediction import Prediction
from rocsurv.models.tree import RocTree

MOVING_TITLE = "How the cuts move over follow-up"
_TIMES_SHOWN = 5
_SIZE_MEANS = {
    "first": "the number at risk in the node at time {first}, the first grid time",
    "baseline": "the number at risk in the node at the first follow-up time",
    "max": "the most at risk in the node at any one grid time",
}
_SAMPLES = {"bootstrap": "bootstrap samples", "subsample": "subsamples", "honest": "honest subsamples"}


def text(shown: RocTree | RocForest | ForestTree | Prediction) -> str:
    if isinstance(shown, Prediction):
        title, first_rows, more = prediction_parts(shown)
        return "\n".join([title, first_rows.to_string(index=False), *more])
    if isinstance(shown, ForestTree):
        return "\n".join([forest_tree_title(shown), "", *tree_lines(shown._forest, shown._index)])
    if isinstance(shown, RocTree):
        return "\n".join([*heading(shown), "", *tree_lines(shown, 0)])
    return "\n".join(heading(shown))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def paragraph(words: str) -> list[str]:
    return textwrap.wrap(words, 100)


def heading(fit: RocTree | RocForest) -> list[str]:
    design, control = fit._design, fit._design.control
    data = (
        f"{counted(design.cohort.n_subjects, 'subject')}, "
        f"{counted(int(design.cohort.event.sum()), 'event')}, {counted(len(fit.vNames), 'covariate')}"
    )
    if isinstance(fit, RocTree):
        leaves = counted(len(fit._tree.leaves), "leaf", "leaves")
        grown = len(fit._pruning.subtrees.icon)
        shape = f"{leaves}, pruned from {grown}" if grown > len(fit._tree.leaves) else leaves
        return ["ROC-guided survival tree", fit.formula, f"{data}; {shape}; split by {fit.splitBy}"]
    samples = "the samples given" if control["inbag"] is not None else _SAMPLES[control["sampling"]]
    return [
        "ROC-guided survival forest",
        fit.formula,
        data,
        f"{counted(control['numTree'], 'tree')} on {samples}; "
        f"{counted(control['mtry'], 'covariate')} tried at each node; split by {fit.splitBy}",
        *tuning_lines(fit),
    ]


def forest_tree_title(tree: ForestTree) -> str:
    return f"Tree {tree._index + 1} of an ROC-guided survival forest, with the counts of its own sample"


def tree_lines(fit: Fit, index: int) -> list[str]:
    nodes = describe_nodes(fit, index)
    labels = ["  " * node.depth + f"{node.number}) {split_rule(node)}" for node in nodes]
    width = min(max(map(len, labels)), 80)
    lines = ["node), split, size, events", "      * denotes terminal node", ""]
    lines += [
        f"{label:<{width}} {node.size:>6} {node.events:>6}{' *' * node.is_leaf}"
        for label, node in zip(labels, nodes, strict=True)
    ]
    if len(nodes) == 1:
        return [*lines, "", *paragraph(why_no_split(fit, nodes[0].size))]
    lines += ["", leaves_title(nodes)]
    lines += [f"  node {node.number}: {node.who}" for node in nodes if node.is_leaf]
    if moving := moving_cuts(nodes):
        widths = [max(map(len, column)) for column in zip(*moving, strict=True)]
        lines += ["", MOVING_TITLE]
        for label, *cells in moving:
            lines.append("  ".join(["", label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    return [*lines, "", *paragraph(legend(fit._design, nodes))]


def split_rule(node: Node) -> str:
    if not node.path:
        return "root"
    condition = node.path[-1]
    if not condition.is_rank:
        return condition.rule
    return (
        f"{condition.rule} ({'typically ' * condition.span.is_typical}{condition.meaning.removeprefix('= ')})"
    )


def ranked_covariates(nodes: list[Node]) -> list[str]:
    return list(dict.fromkeys(node.path[-1].covariate for node in nodes[1:] if node.path[-1].is_rank))


def leaves_title(nodes: list[Node]) -> str:
    return "Who is in each leaf" + ", at the typical cuts" * bool(ranked_covariates(nodes))


def moving_cuts(nodes: list[Node]) -> list[list[str]]:
    """A header and a row for each cut that moves, by the node on its right. Empty if none moves."""
    header, rows = [], []
    for node in nodes[1:]:
        condition = node.path[-1]
        scale, cut = condition.scale, condition.cuts[0]
        if node.number % 2 == 0 or scale is None or cut is None:
            continue
        values = scale.cuts[cut]
        lowest, highest = scale.show(values.min()), scale.show(values.max())
        if lowest != highest:
            shown = np.unique(np.linspace(0, len(values) - 1, _TIMES_SHOWN).round().astype(int))
            header = ["at time", *show_times(scale.times[shown]), "range"]
            label = f"{node.number}) {condition.covariate} at least"
            rows.append([label, *map(scale.show, values[shown]), f"{lowest} to {highest}"])
    return [header, *rows] if rows else []


def size_meaning(design: Design) -> str:
    meaning = _SIZE_MEANS[design.control["sizeAt"]].format(first=show_times(design.grid.times[:1])[0])
    return f"Size is {meaning}."


def legend(design: Design, nodes: list[Node]) -> str:
    words = (
        f"{size_meaning(design)} Subjects can move between leaves, and an event counts where it happens,"
        " so a node can have more events than its size."
    )
    if ranked_covariates(nodes):
        words += (
            " A cut with a note in brackets is a rank from 0 to 1 among those still at risk. The note gives"
            " the node's values in the covariate's own units, at the cuts' medians over follow-up."
        )
    return words


def why_no_split(fit: Fit, root_size: int) -> str:
    design, control = fit._design, fit._design.control
    if isinstance(fit, RocTree) and len(fit._pruning.full.nodes) > 1:
        splits = counted(len(fit._pruning.full.splits), "split")
        return f"Pruning left only the root. fit.prune(size=2) shows the first of its {splits}."
    if control["maxNode"] < 3:
        return "No split was made: control 'maxNode' is below 3."
    if (design.cohort.values == design.cohort.values[0]).all():
        return "No split was made: every covariate is constant."
    needed = max(control["minSplitNode"], 2 * control["minSplitTerm"])
    if root_size < needed:
        return (
            f"No split was made: there are too few subjects. The root's size is {root_size}, and a split "
            f"needs about {needed} (controls 'minSplitNode' and 'minSplitTerm')."
        )
    return (
        f"No split was made: no cut leaves {control['minSplitTerm']} subjects on each side (control "
        "'minSplitTerm') with different hazards at the grid times."
    )


def prediction_basis(prediction: Prediction) -> list[str]:
    curves = prediction._curves
    given = [] if curves.landmark is None else [f"given survival to {curves.landmark:g}"]
    return ["out of bag"] * curves.is_out_of_bag + given


def prediction_parts(prediction: Prediction) -> tuple[str, pd.DataFrame, list[str]]:
    """A title, the first rows, and a line on the rest if there are more."""
    what = {"cumhaz": "cumulative hazard"}.get(prediction.type, prediction.type)
    subjects, times = counted(len(prediction.ids), "subject"), counted(len(prediction.times), "time")
    title = ", ".join([f"Predicted {what} for {subjects} at {times}", *prediction_basis(prediction)])
    first_rows = prediction._table(n_subjects=-(-12 // len(prediction.times))).head(12)
    left_out = prediction.to_numpy().size - len(first_rows)
    return title, first_rows, [f"... and {counted(left_out, 'more row')} in .pred"] if left_out else []
