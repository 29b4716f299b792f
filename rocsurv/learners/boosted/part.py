"""Boosted trees as a part of a blend."""

import math
from functools import partial

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import OPTIMISTIC, Description
from rocsurv.core.machine.workers import on_threads
from rocsurv.core.readers import Subjects
from rocsurv.core.resolve import split_clusters
from rocsurv.core.saved import Arrays, Header, require, take_indices
from rocsurv.core.training import Training
from rocsurv.curves.proportional import Spells
from rocsurv.curves.protocols import Part, RowsToExplain, TrainedPart
from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.forests.shapley import Game, LeafPaths, shapley_values
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import counted
from rocsurv.learners.boosted.fitting import HASTE, BoostingPlan, fit_boosted, fit_on_half
from rocsurv.learners.boosted.model import BoostedTrees
from rocsurv.learners.boosted.saving import read_boosted, read_plan, write_boosted

_FEWEST_EVENTS, FEWEST_WITHOUT_FOREST = 400, 2_000
_FEWEST_UNITS = 30  # or a tree's sample may lack the five clusters that each leaf needs
_FEWEST_VALUES_OF_A_RICH_STACK = 200_000  # in a smaller one, the copies of an event tell nothing more
_ROWS_AT_ONCE, _TREES_PER_TASK = 2**12, 128
_OPTIMISM = (
    "The number of boosted trees was chosen on these same held-out subjects, so the score is slightly "
    "optimistic. For an honest one, pass new data."
)


def suits_boosting(cohort: Cohort, scale: float = 1.0) -> bool:
    """With more covariates than subjects, boosting's greedy choice among them finds mostly noise.

    A stack with c copies of each event has its events divided by c, or by the root of c if it is large.
    """
    if cohort.values.shape[1] > cohort.n_subjects or cohort.n_units < _FEWEST_UNITS:
        return False
    worth = math.sqrt(scale) if cohort.values.size >= _FEWEST_VALUES_OF_A_RICH_STACK else scale
    return cohort.event.sum() * worth >= _FEWEST_EVENTS


class BoostedPart(Part):
    """`model` is the mean of several models with equally many trees, each of which never saw one fold."""

    name, label, phrase = "boosted", "boosted trees", "boosted trees"
    usual_share = 0.4

    def __init__(self, model: BoostedTrees, fold: Integers, plan: BoostingPlan, n_jobs: int) -> None:
        self.model, self.fold, self.plan, self._n_jobs = model, fold, plan, n_jobs
        self.breaks, self.n_rounds = model.breaks, model.trees.n_trees // plan.n_folds
        self.noise_share = 1 / (HASTE * plan.n_folds)

    @classmethod
    def share(cls, control: Control) -> float | None:
        return None if control["boostShare"] == "auto" else control["boostShare"]

    @staticmethod
    def is_worth_fitting(training: Training) -> bool:
        """It needs many events, unless it stands in for the forest in a large cohort.

        The copies of an event in a stack tell more than one event does, but less than as many others.
        """
        cohort = training.cohort
        if training.control["forestShare"] == 0 and cohort.n_subjects >= FEWEST_WITHOUT_FOREST:
            return cohort.n_units >= _FEWEST_UNITS
        return suits_boosting(cohort, training.stacking.scale)

    @classmethod
    def fit(cls, training: Training, n_jobs: int, progress: bool | None) -> TrainedPart:
        plan = BoostingPlan.of(training)
        part = cls(*fit_boosted(training, plan, n_jobs, progress), plan, n_jobs)
        return part.on_training(training, np.arange(training.cohort.n_subjects))

    def refit(self, training: Training) -> list[TrainedPart]:
        twins = fit_on_half(training, self.plan, self.n_rounds)
        plan = self.plan._replace(n_folds=1)
        return [BoostedPart(x, np.arange(0), plan, 1).on_training(training, None) for x in twins]

    def on_training(self, training: Training, held_out: Integers | None) -> TrainedPart:
        spells = Spells.of(training.intervals, training.timeline.event_times, [self])
        subjects = Subjects(training.intervals, training.cohort.n_subjects, held_out)
        return TrainedPart(self, self.log_risk(subjects, spells.row, spells.periods[0][spells.first]))

    def drop_training(self) -> None:
        self.fold = np.arange(0)

    def write(self) -> tuple[Header, Arrays]:
        return {"boosting": self.plan._asdict()}, write_boosted(self.model) | {"boosted_fold": self.fold}

    @classmethod
    def read(cls, training: Training, header: Header, arrays: Arrays, n_jobs: int) -> "BoostedPart":
        model, plan = read_boosted(arrays, len(training.schema.covariates)), read_plan(header)
        fold = take_indices(arrays, "boosted_fold", training.cohort.n_subjects, plan.n_folds)
        require(model.trees.n_trees % plan.n_folds == 0, "number of boosted trees")
        require(not len(split_clusters(fold[None], training.cohort)), "folds of clusters")
        return cls(model, fold, plan, n_jobs)

    def columns_used(self) -> Integers:
        return self.model.cuts.columns

    def cells_per_subject(self, n_periods: int) -> float:
        return 6 * n_periods

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        values, numbers = subjects.intervals.values, subjects.training_number_by_row
        if numbers is None:
            return self.model.log_risk(values, row, period)
        log_risk, fold = np.empty(len(row)), self.fold[numbers[row]]
        for k, trees in enumerate(batches(self.model.trees.n_trees, self.n_rounds)):
            own = fold == k
            log_risk[own] = self.plan.n_folds * self.model.take(trees).log_risk(values, row[own], period[own])
        return log_risk

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """Time is one more player. It is the same for every row, so it gets nothing."""
        model, period = self.model, self.period_at(np.array([contrast.time]))[0]
        leaves = LeafPaths.of(model.trees, model.value.astype(float))
        player = np.append(contrast.player[model.cuts.columns], contrast.n_players)
        table = np.zeros((len(contrast.rows), contrast.n_players))
        for batch in batches(len(table), _ROWS_AT_ONCE):
            rows = slice(batch.start, batch.stop)
            values = np.vstack([contrast.reference, contrast.rows[rows]])
            bins = model.bins(values, np.arange(len(values)), np.full(len(values), period))
            game = Game(np.ascontiguousarray(bins.T), contrast.share, player)
            of_trees = partial(shapley_values, leaves, game, contrast.n_players + 1)
            for sums in on_threads(of_trees, batches(model.trees.n_trees, _TREES_PER_TASK), self._n_jobs):
                table[rows] += sums[:-1].T
        return table

    def describe(self) -> Description:
        line = (
            f"{counted(self.n_rounds, 'boosted tree')} of up to {self.plan.n_leaves} leaves, "
            f"for each of {self.plan.n_folds} folds"
        )
        return Description(
            "the boosted trees",
            "Boosted trees",
            machinery=[line],
            measured_on=OPTIMISTIC,
            cautions=[_OPTIMISM],
            honest_score="Leave out data= to score held-out subjects.",
        )
