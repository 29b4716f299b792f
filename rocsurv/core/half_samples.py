"""Random halves of a cohort's units, on which a model is refitted to measure its spread."""

from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.resolve import DEFAULT_STRETCHES
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Booleans, Integers
from rocsurv.errors import RocsurvError, counted

Learner = TypeVar("Learner", covariant=True)

N_HALVES = 48
# With this many, a half has none at most once in 32 draws, so drawing it again biases little.
_FEWEST_WITH_EVENTS = 5
_STREAM = 2**20  # past any tree's number, so that no draw repeats one of the fit's


class Refit(NamedTuple, Generic[Learner]):
    """A model fitted again to half of the cohort. The spread of such refits gives confidence limits."""

    twins: tuple[Learner, ...]  # one; or two that differ only in their random trees, which shows that noise
    noise_share: float = 0.0  # the variance of the whole fit's own such noise, as a share of a twin's
    widening: float = 1.0  # of the variance, for what the refits hold fixed


class HalfSample(NamedTuple):
    kept: Booleans  # by subject
    seed: int

    def cohort(self, whole: Cohort) -> Cohort:
        rows, number = self.kept[whole.subject], np.cumsum(self.kept) - 1
        by_row = {
            name: column[rows]
            for name in ("start", "stop", "event", "values", "cause", "weight", "competes", "states")
            if (column := getattr(whole, name)) is not None
        }
        return replace(
            whole,
            subject=number[whole.subject[rows]],
            ids=whole.ids[self.kept],
            by_appearance=number[whole.by_appearance[self.kept[whole.by_appearance]]],
            by_id=number[whole.by_id[self.kept[whole.by_id]]],
            cluster=None if whole.cluster is None else renumbered(whole.cluster[self.kept]),
            **by_row,
        )

    def training(self, whole: Training, changes: Control | None = None) -> Training:
        """Counts of subjects are halved too, so that a leaf spans as much of the covariates as before."""
        cohort, control = self.cohort(whole.cohort), whole.control
        if control["inbag"] is not None:
            raise RocsurvError(
                "Confidence limits draw new samples for the trees, but control 'inbag' fixes them. "
                "Fit without it."
            )
        halved = {name: -(-control[name] // 2) for name in ("minSplitNode", "minSplitTerm")}
        if control["fsz"] is not None:
            halved["fsz"] = max(control["fsz"] * cohort.n_subjects // whole.cohort.n_subjects, 2)
        control = control | halved | {"h": whole.bandwidth, "folds": None} | (changes or {})
        if control["refresh"] == "exact":  # reading every refit so finely would cost more than making it
            control["refresh"] = DEFAULT_STRETCHES
        # Resolved controls mean the same for a tree as for a forest.
        training = Training(
            cohort, whole.schema, control, whole.split_by, True, self.seed, whole.timeline.origin
        )
        training.stacking = whole.stacking._replace(unit=cohort.cluster)
        return training


def renumbered(labels: Integers) -> Integers:
    return np.unique(labels, return_inverse=True)[1]


def draw_halves(training: Training) -> list[HalfSample]:
    """Draw the half-samples, from the fit's seed alone. Each has an event of every cause."""
    cohort, with_events = training.cohort, _units_with_events(training)
    random = np.random.default_rng(np.random.SeedSequence(training.seed, spawn_key=(_STREAM,)))
    halves: list[HalfSample] = []
    while len(halves) < N_HALVES:
        kept = random.permutation(cohort.n_units) < cohort.n_units // 2
        if all(kept[units].any() for units in with_events):
            halves.append(HalfSample(kept[cohort.unit], int(random.integers(2**62))))
    return halves


def _units_with_events(training: Training) -> list[Integers]:
    """Return for each cause the subjects or clusters who had it, and refuse if they are too few."""
    cohort, events = training.cohort, {"an event": training.cohort.event}
    if cohort.cause is not None and cohort.states is None:  # a half may lack a transition
        events = {f"the event {x!r}": cohort.cause == j for j, x in enumerate(training.schema.causes, 1)}
    found = {name: np.unique(cohort.unit[cohort.subject[rows]]) for name, rows in events.items()}
    noun = "subject" if cohort.cluster is None else "cluster"
    fewest = max(_FEWEST_WITH_EVENTS, 2 * len(found))  # or no half might hold one of each
    for name, units in found.items():
        if len(units) < fewest:
            raise RocsurvError(
                f"Confidence limits come from refits on halves of the {noun}s, but only "
                f"{counted(len(units), noun)} had {name}. They need at least {fewest}. Leave out confInt."
            )
    return list(found.values())
