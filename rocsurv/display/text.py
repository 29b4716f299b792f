"""What `print` shows."""

import textwrap

from rocsurv.display.nodes import Node, describe_nodes
from rocsurv.models.design import Design
from rocsurv.models.fit import Fit
from rocsurv.models.forest import ForestTree, RocForest
from rocsurv.models.prediction import Prediction
from rocsurv.models.tree import RocTree

_SIZE_MEANS = {
    "first": "the number at risk in the node at the first grid time",
    "baseline": "the number at risk in the node at the first follow-up time",
    "max": "the most at risk in the node at any one grid time",
}
_SAMPLES = {"bootstrap": "bootstrap samples", "subsample": "subsamples", "honest": "honest subsamples"}


def text(shown: RocTree | RocForest | ForestTree | Prediction) -> str:
    if isinstance(shown, Prediction):
        return _prediction_text(shown)
    if isinstance(shown, ForestTree):
        forest, index = shown._forest, shown._index
        title = f"Tree {index + 1} of an ROC-guided survival forest, with the counts of its own sample"
        return "\n".join([title, "", *tree_lines(forest, index)])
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
    ]


def tree_lines(fit: Fit, index: int) -> list[str]:
    nodes = describe_nodes(fit, index)
    labels = ["  " * node.depth + f"{node.number}) {_rule(node)}" for node in nodes]
    width = min(max(map(len, labels)), 72)
    lines = ["node), split, size, events", "      * denotes terminal node", ""]
    lines += [
        f"{label:<{width}} {node.size:>6} {node.events:>6}{' *' * node.is_leaf}"
        for label, node in zip(labels, nodes, strict=True)
    ]
    if len(nodes) == 1:
        return [*lines, "", *paragraph(why_no_split(fit, nodes[0].size))]
    lines += ["", "Who is in each leaf"]
    lines += [f"  node {node.number}: {node.who}" for node in nodes if node.is_leaf]
    return [*lines, "", *paragraph(_legend(fit._design, nodes))]


def _rule(node: Node) -> str:
    if not node.path:
        return "root"
    condition = node.path[-1]
    return f"{condition.rule} ({condition.meaning})" if condition.is_rank else condition.rule


def _legend(design: Design, nodes: list[Node]) -> str:
    legend = f"Size is {_SIZE_MEANS[design.control['sizeAt']]}. Subjects can move between leaves over time."
    if any(node.path and node.path[-1].is_rank for node in nodes):
        legend += (
            " A cut with a note in brackets is a rank from 0 to 1 among those still at risk; the note gives"
            " it in the covariate's own units, as a range where it moves over follow-up."
        )
    return legend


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


def _prediction_text(prediction: Prediction) -> str:
    curves = prediction._curves
    what = {"cumhaz": "cumulative hazard"}.get(prediction.type, prediction.type)
    subjects, times = counted(len(prediction.ids), "subject"), counted(len(prediction.times), "time")
    title = f"Predicted {what} for {subjects} at {times}"
    if curves.is_out_of_bag:
        title += ", out of bag"
    if curves.landmark is not None:
        title += f", given survival to {curves.landmark:g}"
    first_rows = prediction._table(n_subjects=-(-12 // len(prediction.times))).head(12)
    left_out = prediction.to_numpy().size - len(first_rows)
    more = [f"... and {counted(left_out, 'more row')} in .pred"] if left_out else []
    return "\n".join([title, first_rows.to_string(index=False), *more])
