"""A fit's summary: what was fitted, how well it does, and what to be wary of."""

import numpy as np

from rocsurv.display.nodes import describe_nodes
from rocsurv.display.text import heading, paragraph, tree_lines, why_no_split
from rocsurv.display.tuning_text import tuning_lines
from rocsurv.engine.trees import COVARIATE
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.concordance import at_event_times
from rocsurv.evaluation.placements import place_cases
from rocsurv.evaluation.scored import OPTIMISTIC, read_scored
from rocsurv.models.design import Design
from rocsurv.models.forest import RocForest
from rocsurv.models.tree import RocTree

# A summary should come at once, and scoring costs at least subjects times events.
_MOST_SCORED_IN_FULL = 3_000
_SAMPLE_SCORED = 1_000


def summary(fit: RocTree | RocForest) -> str:
    body = _tree_summary(fit) if isinstance(fit, RocTree) else _forest_summary(fit)
    top = dict.fromkeys([*heading(fit), *tuning_lines(fit)])
    return "\n".join([*top, "", *_settings(fit), *_data_notes(fit._design), "", *body])


def _settings(fit: RocTree | RocForest) -> list[str]:
    design, control = fit._design, fit._design.control
    timeline = design.timeline
    exact = control["refresh"] == "exact"
    renewed = "at every follow-up time" if exact else f"in {len(timeline.reference_times)} stretches"
    growing = control["hGrow"] or design.bandwidth
    sentences = [
        f"Follow-up runs from {timeline.first_entry:g} to {timeline.follow_up[-1]:g}.",
        f"Ranks are renewed {renewed}.",
        f"The grid has {control['K']} times, with h = {growing:.4g}.",
    ]
    if fit.bandwidth != growing:
        smoothing = "a bandwidth per leaf" if fit.bandwidth is None else f"h = {fit.bandwidth:.4g}"
        sentences.append(f"Predicted hazards use {smoothing}.")
    if control["censoring"]:
        sentences.append("Splits are weighted by a Cox model for censoring.")
    return [
        *paragraph(" ".join([*sentences, f"Seed: {fit.seed}."])),
        f"Discrete, so not ranked: {first_few(control['disc'], 12) or 'none'}.",
    ]


def _data_notes(design: Design) -> list[str]:
    values = design.cohort.values
    constant = [design.schema.covariates[j].name for j in np.flatnonzero((values == values[0]).all(axis=0))]
    notes = [
        *design.schema.notes,
        *([f"Constant, so never split on: {first_few(constant)}."] if constant else []),
    ]
    return [line for note in notes for line in paragraph(note)]


def _tree_summary(fit: RocTree) -> list[str]:
    pruning, size = fit._pruning, len(fit._tree.leaves)
    lines = [*tree_lines(fit, 0), ""]
    if len(pruning.full.nodes) + 2 > fit._design.control["maxNode"] >= 3:
        lines += [
            f"The full tree was stopped by maxNode = {fit._design.control['maxNode']}. Raise it to grow on.",
            "",
        ]
    table = fit.cptable.assign(**{"": np.where(pruning.sizes == size, "<- this tree", "")})
    if not len(pruning.held_out):
        table = table.drop(columns=["cvICON", "se"])
    lines += [
        line.rstrip() for line in table.to_string(index=False, float_format="{:.4f}".format).splitlines()
    ]
    return [*lines, "", *paragraph(_verdict(fit))]


def _verdict(fit: RocTree) -> str:
    pruning = fit._pruning
    apparent = "ICON is apparent, measured on the training data, and so too high"
    if not len(pruning.held_out):
        return f"{apparent}. The tree was not cross-validated: set control 'numFold' to 2 or more."
    verdict = f"{apparent}; cvICON is from {len(pruning.held_out)}-fold cross-validation."
    cautious = pruning.smallest_within(1)
    if cautious == 1:
        return (
            f"{verdict} By the one-standard-error rule, the tree is no better than the root: it may be noise."
        )
    return f"{verdict} The one-standard-error rule, fit.prune(se=1), keeps {cautious} leaves."


def _forest_summary(fit: RocForest) -> list[str]:
    trees, max_nodes = fit._trees, fit._design.control["maxNode"]
    n_nodes = np.diff(trees.first_node)
    if n_nodes.max() == 1:
        return paragraph(why_no_split(fit, describe_nodes(fit)[0].size))
    leaves = (n_nodes + 1) // 2
    lines = [f"Leaves per tree: median {np.median(leaves):g}, from {leaves.min()} to {leaves.max()}."]
    n_capped = int(np.sum(n_nodes + 2 > max_nodes))
    if 2 * n_capped > trees.n_trees:
        lines += paragraph(
            f"maxNode = {max_nodes} is what stopped {n_capped} of the {trees.n_trees} trees, "
            "not the node sizes. Raise it for deeper trees."
        )
    first_splits = trees.nodes[trees.first_node[:-1], COVARIATE]
    counts = np.bincount(first_splits[first_splits >= 0])
    commonest = [
        f"{fit.vNames[j]} ({counts[j] / trees.n_trees:.0%})"
        for j in np.argsort(-counts, kind="stable")
        if counts[j]
    ]
    return [*lines, *paragraph(f"First splits: {first_few(commonest)}."), "", *_out_of_bag(fit)]


def _out_of_bag(fit: RocForest) -> list[str]:
    small = fit._design.cohort.n_subjects <= _MOST_SCORED_IN_FULL
    try:
        scored = read_scored(fit, None, None, None)
        placements, notes = place_cases(scored, None if small else _SAMPLE_SCORED, quiet=True)
    except RocsurvError as error:
        return paragraph(f"There is no out-of-bag ICON. {error}")
    label = " (optimistic)" if scored.measured_on == OPTIMISTIC else ""
    value = at_event_times(placements)["CON"].mean()
    more = [] if small else ["icon(fit) ranks more."]
    return [f"Out-of-bag ICON{label}: {value:.4f}; 0.5 is chance.", *paragraph(" ".join([*notes, *more]))]
