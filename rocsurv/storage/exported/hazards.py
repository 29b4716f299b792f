"""Each cause's hazard, for the file: its parts and baseline, or a tree with a baseline for each leaf."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.cox import weigh
from rocsurv.core.design import Design
from rocsurv.core.training import Training
from rocsurv.curves.baseline import InterpolatedBaseline
from rocsurv.curves.families import Tail
from rocsurv.curves.incidence import aalen_johansen
from rocsurv.curves.proportional import ProportionalModel
from rocsurv.curves.protocols import Model, Part
from rocsurv.engine.bins import Binner
from rocsurv.engine.forests.estimator import ratio
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE, LEFT, Trees
from rocsurv.errors import RocsurvError, counted
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.boosted.part import BoostedPart
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.exported.model import About, ExportedHazard
from rocsurv.learners.exported.trees import TreesPart
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import Forest
from rocsurv.learners.trees.part import ForestPart
from rocsurv.learners.trees.pooled import PooledTrees
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.learners.trees.view import OneTree
from rocsurv.storage.exported.cox import export_linear, export_strata, large_strata
from rocsurv.storage.exported.grid import TimesAtRisk, interpolated, round_tail
from rocsurv.storage.exported.rounding import FEWEST, significant
from rocsurv.storage.exported.schema import CohortValues, Levels
from rocsurv.storage.exported.shapes import GridPeriods, export_shapes, mean_phases
from rocsurv.storage.exported.trees import (
    TIME,
    Fineness,
    Source,
    as_whole_numbers,
    inputs_of,
    subjects_in_leaves,
    tidied,
    with_large_leaves,
)

MERGED = "Merging leaves of under"

# A forest's table of ranks has about this many numbers, within bounds on the bins of one covariate.
_RANKS, _FEWEST_BINS, _MOST_BINS = 100_000, 32, 200
_OF_ONE_TREE = Fineness(most_bins=5_000, fewest_in_bin=1)
_ROUGHNESS_OF_A_REFIT = 4.0  # its errors are lost in the spread between refits
_MOST_LOG_SURVIVAL = 15.0  # stands for a piece in which all of a leaf's subjects have an event


class Frame(NamedTuple):
    """What the exports of a fit and of its refits have in common."""

    design: Design
    about: About
    grid: Floats
    typical: Floats  # by piece of the grid: when the fit's parts are read
    levels: dict[int, Levels]
    own_rows: CohortValues  # of the whole fit, before any stacking
    is_stacked: bool
    is_refit: bool
    n_jobs: int

    def rows(self, training: Training) -> CohortValues:
        """A Cox model's stand-ins for refits all have the fit's own rows, which are sorted only once."""
        if (cohort := training.cohort).values is self.own_rows.values:
            return self.own_rows
        if training.schema.transition:  # a subject may have several stays
            return CohortValues(cohort.values, pd.factorize(cohort.ids)[0][cohort.subject])
        return CohortValues(cohort.values, cohort.ids[cohort.subject] if self.is_stacked else cohort.subject)

    def hazard(
        self,
        cause: int,
        parts: Sequence[Part],
        slopes: Floats,
        baselines: Sequence[InterpolatedBaseline],
        strata: Part | None = None,
        changes: Floats | None = None,
        tails: list[Tail] | None = None,
    ) -> ExportedHazard:
        design = self.design.of_cause(cause) if self.design.schema.causes else self.design
        return ExportedHazard(
            design, self.grid, parts, slopes, baselines, self.about, self.n_jobs, strata, changes, tails
        )


def check_kind(model: Model) -> None:
    for each in model.cause_models or [model]:
        if isinstance(each, Forest):
            raise RocsurvError(
                "A plain forest takes each increment of its hazard from the training subjects who were at "
                "risk then, so it cannot be exported. Fit with rocBlend or tuneForest, or give rocForest "
                "control={'calibrate': True}."
            )
        is_known = isinstance(each, Blend | CalibratedForest) and all(
            isinstance(part, AdditivePart | ForestPart | BoostedPart) for part in each.parts
        )
        if not (is_known or isinstance(each, PrunedTree | CoxModel)):
            raise RocsurvError(f"export cannot write {each.describe().name}. Use its save method.")


def export_hazards(model: Model, frame: Frame) -> list[ExportedHazard]:
    if isinstance(model, PrunedTree):
        return _of_a_tree(model, frame)
    shared = None if model.design.schema.is_multistate else frame.rows(model.training)
    hazards = []
    for cause, each in enumerate(model.cause_models or [model], 1):
        assert isinstance(each, ProportionalModel)
        hazards.append(_of_a_baseline(each, cause, frame, shared or frame.rows(each.training)))
    return hazards


def _of_a_baseline(model: ProportionalModel, cause: int, frame: Frame, rows: CohortValues) -> ExportedHazard:
    """A Cox model's stratum of under five subjects is left out."""
    training, kept, strata = model.training, [0], None
    if isinstance(model, CoxModel):
        kept = large_strata(model, rows)[0] if model.matrix.stratifiers else kept
        parts: list[Part] = [export_linear(model, rows, frame.levels)]
        slopes, strata = np.ones(1), export_strata(model, kept, frame.levels)
    else:
        parts, slopes = export_parts(model, frame, rows)
    cohort, increments, stratum = training.cohort, model.increments_by_stratum, model.stratum(rows.values)
    at_risk, times = (
        TimesAtRisk(rows.subject, cohort.start, cohort.stop, cohort.event),
        training.timeline.event_times,
    )
    baselines = [interpolated(frame.grid, times, increments[k], at_risk.where(stratum == k)) for k in kept]
    if frame.is_stacked or frame.design.schema.is_multistate:
        return frame.hazard(cause, parts, slopes, baselines, strata)
    tails = [
        round_tail(training, increments[k], stratum == k, frame.grid, x)
        for k, x in zip(kept, baselines, strict=True)
    ]
    return frame.hazard(cause, parts, slopes, baselines, strata, tails=tails)


def export_parts(
    model: ProportionalModel, frame: Frame, rows: CohortValues, has_own_baseline: bool = True
) -> tuple[list[Part], Floats]:
    """A part with no share is left out, unless it is the first."""
    kept = [k for k, slope in enumerate(model.slopes) if slope or not k]
    parts: list[Part] = []
    for k in kept:
        part = model.parts[k]
        periods = GridPeriods.of(frame.grid, part.period_at(frame.typical))
        if isinstance(part, AdditivePart):
            phases = part.phases[part.period_at(frame.typical)]
            if has_own_baseline:
                phases = mean_phases(part, frame.grid, frame.typical, model.baseline)
            parts.append(export_shapes(part, frame.grid, phases, rows, frame.levels))
        elif isinstance(part, ForestPart):
            parts.append(_of_a_forest(part, model.slopes[k], periods, frame, rows))
        elif isinstance(part, BoostedPart):
            parts.append(_of_boosting(part, model.slopes[k], periods, frame, rows, model.training))
    return parts, significant(model.slopes[kept], 5)


def _source(model: PooledTrees, trees: Trees, binner: Binner, stretch: Integers) -> Source:
    return Source(
        trees,
        binner.columns,
        lambda values, row, period: binner.bin(values, row, stretch[period]),
        model.training.splitting.ranking.discrete_values,
        lambda tree: model.weights[tree] > 0,
    )


def _of_a_forest(
    part: ForestPart, slope: float, periods: GridPeriods, frame: Frame, rows: CohortValues
) -> TreesPart:
    scores, roughness = part.scores, _ROUGHNESS_OF_A_REFIT if frame.is_refit else 1.0
    source = _source(part.forest, scores.trees, scores.binner, scores.stretch)
    most = np.clip(_RANKS / max(len(source.columns) * len(periods.source), 1), _FEWEST_BINS, _MOST_BINS)
    inputs = inputs_of(
        source, periods, rows, frame.levels, Fineness(_FEWEST_BINS if frame.is_refit else int(most))
    )
    intervals = part.forest.training.intervals
    trees, origin = with_large_leaves(
        source, lambda x: subjects_in_leaves(x, inputs, periods, intervals, rows, frame.levels)
    )
    _, first, which = np.unique(scores.decile[periods.source], return_index=True, return_inverse=True)
    values = np.column_stack([weigh(scores.of_nodes(x)[origin], part.slopes) for x in periods.source[first]])
    by_node, weights = as_whole_numbers(values / trees.n_trees, trees, slope, roughness)
    return TreesPart(*tidied(inputs, trees), by_node, periods.breaks, weights[which])


def _of_boosting(
    part: BoostedPart,
    slope: float,
    periods: GridPeriods,
    frame: Frame,
    rows: CohortValues,
    training: Training,
) -> TreesPart:
    """A tree's sample is not kept, so a leaf's subjects are counted among all that it was drawn from."""
    model, roughness = part.model, _ROUGHNESS_OF_A_REFIT if frame.is_refit else 1.0
    fold = part.fold if part.plan.n_folds > 1 else np.full(training.cohort.n_subjects, -1)
    cuts = {j: model.cuts.of(k) for k, j in enumerate(model.cuts.columns.tolist())}
    columns = np.append(model.cuts.columns, TIME)
    source = Source(model.trees, columns, model.bins, cuts, lambda tree: fold != tree // part.n_rounds)
    inputs = inputs_of(source, periods, rows, frame.levels, Fineness(_MOST_BINS))
    trees, origin = with_large_leaves(
        source, lambda x: subjects_in_leaves(x, inputs, periods, training.intervals, rows, frame.levels)
    )
    values, (nodes, _, first_node) = model.value.astype(float), model.trees
    left = nodes[:, LEFT] + np.repeat(first_node[:-1], np.diff(first_node))
    for node in np.flatnonzero(nodes[:, COVARIATE] >= 0)[::-1].tolist():  # in case it has become a leaf
        values[node] = (values[left[node]] + values[left[node] + 1]) / 2
    by_node, weights = as_whole_numbers(values[origin, None], trees, slope, roughness)
    return TreesPart(*tidied(inputs, trees), by_node, periods.breaks, weights.repeat(len(periods.source), 0))


def _of_a_tree(model: PrunedTree, frame: Frame) -> list[ExportedHazard]:
    training, estimator = model.training, model.estimator
    timeline, rows = training.timeline, frame.rows(training)
    periods = GridPeriods.of(frame.grid, timeline.stretch[timeline.at(frame.typical)])
    source = _source(model, estimator.trees, estimator.binner, np.arange(len(timeline.reference_times)))
    inputs = inputs_of(source, periods, rows, frame.levels, _OF_ONE_TREE)

    def view(trees: Trees) -> OneTree:
        nodes, splits = trees.nodes.copy(), trees.tree(0).splits
        nodes[splits, COVARIATE] = source.columns[nodes[splits, COVARIATE]]
        return OneTree(PooledTrees(training, trees._replace(nodes=nodes), model.weights, 1), 0)

    def count(each: Source) -> Integers:
        """A leaf must be large as the file sends subjects down the tree, and as the fit did."""
        counts = subjects_in_leaves(each, inputs, periods, training.intervals, rows, frame.levels)
        stays, leaves = view(each.trees).stays(), each.trees.tree(0).leaves
        in_fit = np.bincount(np.unique([stays.leaf, stays.subject], axis=1)[0], minlength=len(leaves))
        counts[leaves] = np.minimum(counts[leaves], in_fit)
        return counts

    trees, _ = with_large_leaves(source, count)
    leaves, baselines = trees.tree(0).leaves, _baselines_of_leaves(view(trees), frame.grid)
    notes = list(frame.about.notes)
    if n_lost := model.size - len(leaves):
        notes.append(f"{MERGED} {FEWEST} subjects leaves the tree {counted(n_lost, 'leaf', 'leaves')} fewer.")
    if n_pooled := sum(not np.array_equal(x.times, frame.grid) for x in baselines[0]):
        where = counted(n_pooled, "leaf", "leaves")
        notes.append(f"In {where}, the hazard is pooled over times when fewer than {FEWEST} were at risk.")
    frame = frame._replace(about=frame.about._replace(notes=tuple(notes)))
    position = np.zeros((len(trees.nodes), 1), dtype=np.int64)
    position[leaves, 0] = np.arange(len(leaves))
    strata = TreesPart(*tidied(inputs, trees), position, periods.breaks, np.ones((len(periods.source), 1)))
    return [frame.hazard(k, [], np.empty(0), each, strata) for k, each in enumerate(baselines, 1)]


def _baselines_of_leaves(view: OneTree, grid: Floats) -> list[list[InterpolatedBaseline]]:
    """By cause and leaf. With causes, the hazards are those that give the fit's product-limit curves."""
    training, stays = view.training, view.stays()
    times, causes = training.timeline.event_times, range(1, len(training.schema.causes) + 1)
    events, at_risk = view.leaf_counts()
    increments = ratio(events, at_risk)[None]
    if causes:
        cells = stays.leaf * len(times) + np.searchsorted(times, stays.stop)
        weights = [np.bincount(cells[x], stays.weight[x], events.size) for x in map(stays.ends_in, causes)]
        shares = np.reshape(weights, (-1, *events.shape))
        increments = increments * shares / shares.sum(axis=0).clip(min=1e-300)
        increments, times = _as_hazards(increments, np.searchsorted(times, grid[1:], "right")), grid[1:]
    follow_up = TimesAtRisk(stays.subject, stays.start, stays.stop, stays.cause > 0)
    return [
        [interpolated(grid, times, x, follow_up.where(stays.leaf == leaf)) for leaf, x in enumerate(of_cause)]
        for of_cause in increments
    ]


def _as_hazards(chances: Floats, ends: Integers) -> Floats:
    """Turn the chances at the event times into hazards over pieces, which give the same incidences."""
    pieces = np.split(chances, ends, axis=-1)[:-1]
    incidences = np.stack([aalen_johansen(each)[1].sum(axis=-1) for each in pieces], axis=-1)
    total = incidences.sum(axis=0)
    return incidences / total.clip(min=1e-300) * -np.log1p(-total.clip(max=-np.expm1(-_MOST_LOG_SURVIVAL)))
