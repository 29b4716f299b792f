"""Boosting without each fold in turn, for as many rounds as the held-out folds gain from.

vignettes/method.md gives a leaf's step, which is at most 3 before the rate multiplies it. A tree splits on 63
quantile bins of a covariate, on a set of levels, or on the tenth of the event times that t is in. It sees
half of the subjects or clusters, or enough for 10,000 events if that is fewer. Of the p covariates it sees
3 sqrt(p), but from 10% to 70%, and about three cuts of each at a node. No leaf rests on fewer than five
subjects or clusters, or on three events or fewer, as the mean of those observed and expected. The baseline
behind the expected events is renewed every ten trees.

Above 60,000 rows there are three folds, five periods and at most 150 trees. In a stack with c copies of each
event, the step's penalty of 20 events and a leaf's three are multiplied by sqrt(c).
"""

import math
from typing import NamedTuple

import numpy as np

from rocsurv.core.folds import deal_folds
from rocsurv.core.machine.workers import heeding_ctrl_c, on_threads, progress_bar
from rocsurv.core.training import Training
from rocsurv.engine.boosting.growing import BoostingRules, Grown, Room, grow
from rocsurv.engine.boosting.risks import Risks, add_tree, renew_baseline
from rocsurv.engine.boosting.sampling import Subsample, draw_sample
from rocsurv.engine.timeline import Booleans, Integers
from rocsurv.learners.boosted.model import BoostedTrees
from rocsurv.learners.boosted.problem import BoostingProblem

_STREAM = 2**21  # past those of the forest's trees and of the half-samples
_ROUNDS_IN_A_RUN = 10  # after which the baseline is renewed, and the held-out fit is read
_BEYOND_THE_BEST = 1.2  # the folds' mean is less noisy than each model, so it gains from more rounds
_MOST_ROWS_IN_FULL, _MOST_CASES_DRAWN, _FEWEST_UNITS_DRAWN = 60_000, 10_000, 200
_RUNS_TO_DOUBLE = 15  # the rate rises steadily, so that a strong signal is fitted in time
HASTE = 2  # a refit takes steps this much longer, and so many times fewer


class BoostingPlan(NamedTuple):
    """How the trees are grown. Events are counted as they appear, so more than once in a stack."""

    n_folds: int
    n_periods: int  # at most, with equal numbers of events
    n_leaves: int
    rate: float  # the share of its Newton step that a leaf takes, at first
    most_rounds: int
    unit_share: float  # drawn for each tree
    column_share: float
    penalty: float  # this and the rest are as in `splits.Node`
    fewest_events: float
    n_cuts: int

    @classmethod
    def of(cls, training: Training) -> "BoostingPlan":
        cohort, copies = training.cohort, 1 / float(training.stacking.scale)
        n_cases, is_large = int(cohort.event.sum()), len(cohort.stop) > _MOST_ROWS_IN_FULL
        column_share = min(max(3 / math.sqrt(cohort.values.shape[1]), 0.1), 0.7)
        return cls(
            n_folds=3 if is_large else 5,
            n_periods=5 if is_large else 10,
            n_leaves=12,
            rate=0.08,
            most_rounds=150 if is_large else 300,
            unit_share=min(0.5, max(_MOST_CASES_DRAWN / n_cases, _FEWEST_UNITS_DRAWN / cohort.n_units)),
            column_share=column_share,
            penalty=20 * math.sqrt(copies),
            fewest_events=3 * math.sqrt(copies),
            n_cuts=3,
        )


class Booster:
    """One sequence of trees, each fitted to what those before it leave unexplained."""

    def __init__(
        self, problem: BoostingProblem, plan: BoostingPlan, is_held_out: Booleans, seed: int, number: int
    ) -> None:
        self.problem, self.plan, self.is_held_out = problem, plan, is_held_out
        self.random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, number)))
        self.risks, self.trees = Risks.flat(problem.rows), list[Grown]()
        self.null_fit = renew_baseline(problem.rows, self.risks, is_held_out, problem.cases_leave)

    def run(self, n_rounds: int = _ROUNDS_IN_A_RUN) -> float:
        """Add some trees, and return the held-out log partial likelihood above that of no covariates."""
        problem, plan, rows, n_columns = self.problem, self.plan, self.problem.rows, len(self.problem.cuts)
        rules = BoostingRules(
            problem.n_bins, problem.is_unordered, problem.sign, plan.penalty, plan.fewest_events, plan.n_cuts
        )
        n_drawn = math.ceil(plan.column_share * n_columns)
        sample = Subsample.allocate(rows, n_drawn)
        room = Room.allocate(sample, plan.n_leaves)
        rate = plan.rate * (1 + len(self.trees) / n_rounds / _RUNS_TO_DOUBLE)
        for _ in range(n_rounds):
            columns = np.append(self.random.permutation(n_columns)[:n_drawn], n_columns)
            seed, tree = int(self.random.integers(2**63)), Grown.allocate(plan.n_leaves)
            count = draw_sample(
                rows, self.risks, self.is_held_out, columns[:-1], plan.unit_share, seed, sample
            )
            n_nodes = grow(sample, count, columns, rules, seed, room, tree)
            # A tree with no split would only move the baseline.
            step = tree.step[:n_nodes] * (rate if n_nodes > 1 else 0.0)
            tree = Grown(tree.nodes[:n_nodes], tree.right_bins[:n_nodes], step)
            add_tree(rows.bins, tree.nodes, tree.right_bins, np.exp(step).astype(np.float32), self.risks)
            self.trees.append(tree)
        return renew_baseline(rows, self.risks, self.is_held_out, problem.cases_leave) - self.null_fit


@heeding_ctrl_c()
def fit_boosted(
    training: Training, plan: BoostingPlan, n_jobs: int, progress: bool | None
) -> tuple[BoostedTrees, Integers]:
    """Return the mean of the folds' models, one after another, and each subject's fold."""
    cohort = training.cohort
    problem, unit = BoostingProblem(training, plan.n_periods), cohort.unit
    shuffled = np.random.default_rng(np.random.SeedSequence(training.seed, spawn_key=(_STREAM,)))
    events = np.bincount(unit[cohort.subject], cohort.event)
    fold = deal_folds(shuffled.permutation(cohort.n_units), plan.n_folds, [events])
    boosters = [
        Booster(problem, plan, fold[problem.rows.unit] == k, training.seed, k) for k in range(plan.n_folds)
    ]
    gains: list[float] = []
    n_runs = most_runs = plan.most_rounds // _ROUNDS_IN_A_RUN
    with progress_bar(progress, most_runs, "Boosting") as advance:
        while len(gains) < min(n_runs + 1, most_runs):
            gains.append(sum(on_threads(Booster.run, boosters, n_jobs)))
            n_runs = math.ceil(_BEYOND_THE_BEST * (1 + int(np.argmax(gains))))
            advance(1)
        advance(most_runs - len(gains))
    trees = [tree for booster in boosters for tree in booster.trees[: n_runs * _ROUNDS_IN_A_RUN]]
    return problem.predictor(trees, 1 / plan.n_folds), fold[unit]


def fit_on_half(training: Training, whole: BoostingPlan, n_rounds: int) -> list[BoostedTrees]:
    """Return two models that differ only in their draws. Counts of events are halved, to shrink as before."""
    plan = whole._replace(
        rate=HASTE * whole.rate, penalty=whole.penalty / 2, fewest_events=whole.fewest_events / 2
    )
    problem, twins = BoostingProblem(training, plan.n_periods), []
    for number in range(2):
        booster = Booster(problem, plan, np.zeros(len(problem.rows.end), dtype=bool), training.seed, number)
        for _ in range(max(n_rounds // _ROUNDS_IN_A_RUN, 1)):
            booster.run(_ROUNDS_IN_A_RUN // HASTE)
        twins.append(problem.predictor(booster.trees, 1.0))
    return twins
