"""A design together with its cohort: what fitting, out-of-bag scores and refits for limits work on."""

from dataclasses import fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.cox import Exposure
from rocsurv.core.design import Counts, Design
from rocsurv.core.machine.memory import check_fit_memory
from rocsurv.core.resolve import intervals_of, resolve, resolve_bandwidth
from rocsurv.core.splitting import Splitting, weights_at
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.followup.states import cohort_at_risk
from rocsurv.engine.timeline import Booleans, Integers, Timeline
from rocsurv.errors import RocsurvError


class Stacking(NamedTuple):
    """For subjects that are not independent, such as one patient at several landmarks."""

    unit: Integers | None = None  # by subject, from 0: what is sampled and held out whole
    family: Integers | None = None  # by covariate, from 0: each family has penalties of its own
    scale: float = 1.0  # of the log likelihood; below 1 where an event appears several times


class Training(Design):
    """Making one resolves the controls against the cohort, and lays out the cohort's times."""

    def __init__(
        self,
        cohort: Cohort,
        schema: Schema,
        control: Control,
        split_by: str,
        ensemble: bool,
        seed: int,
        origin: float | None = None,
    ) -> None:
        origin = float(cohort.start.min()) if origin is None else origin
        self.cohort, self.schema, self.split_by, self.seed = cohort, schema, split_by, seed
        self.stacking = Stacking(cohort.cluster)
        self.control = control = resolve(control, cohort, schema.covariates, ensemble, origin)
        # By row: the events that place the grid and the splits.
        self.grown_on = cohort.event if control["cause"] is None else self._events_of_chosen_cause()
        self.intervals = intervals_of(cohort)
        refresh = control["refresh"]
        self.timeline = Timeline.of(
            self.intervals, cohort.event, None if refresh == "exact" else refresh, origin
        )
        check_fit_memory(self.intervals, self.timeline, control, ensemble)
        # "node" and "cv" smooth predictions only.
        self.default_bandwidth = resolve_bandwidth(None, self.span, cohort)
        self.bandwidth = self.default_bandwidth if isinstance(control["h"], str) else control["h"]
        self.counts = counts_of(cohort)
        if not isinstance(control["weight"], str):
            times = self.splitting.grid.times
            control["weight"] = weights_at(times, control["weight"], "control 'weight'").tolist()

    def _events_of_chosen_cause(self) -> Booleans:
        number = read_cause(self.schema, self.control["cause"])
        label = self.control["cause"] = self.schema.causes[number - 1]
        if not (events := self.cohort.of_cause(number).event).any():
            raise RocsurvError(f"control 'cause' is {label!r}, which has no events here. Choose another.")
        return events

    def of_cause(self, cause: int) -> "Training":
        """Return what one cause's model is fitted to, with the other causes as censoring."""
        schema, control = self.schema.of_cause(cause), self.control
        cohort = cohort_of_cause(self.cohort, self.schema, cause)
        if cohort.n_subjects != self.cohort.n_subjects and control["fsz"] is not None:
            size = control["fsz"] * cohort.n_subjects // self.cohort.n_subjects
            control = control | {"fsz": min(max(size, 2), cohort.n_subjects)}
        if schema.space is not None and control["sizeAt"] == "first":  # a later state is empty at first
            control = control | {"sizeAt": "auto"}
        return Training(cohort, schema, control, self.split_by, True, self.seed, self.timeline.origin)

    def without_rows(self) -> Design:
        design = Design(*(getattr(self, field.name) for field in fields(Design)))
        design.control = self.control | {"inbag": None, "folds": None}
        return design

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self)

    @property
    def exposure(self) -> Exposure:
        """The cohort's rows, each with the event times at which it is at risk."""
        cohort, times = self.cohort, self.timeline.event_times
        competes = None if cohort.competes is None else cohort.competes & np.isin(cohort.stop, times)
        first, end = self.intervals.positions(times)
        return Exposure(first, end, cohort.event, cohort.weight, competes, self.schema.repeated)


def cohort_of_cause(cohort: Cohort, schema: Schema, cause: int) -> Cohort:
    return cohort.of_cause(cause) if schema.space is None else cohort_at_risk(cohort, schema.space, cause)


def counts_of(cohort: Cohort) -> Counts:
    events = [cohort.event.sum()] if cohort.cause is None else np.bincount(cohort.cause)[1:]
    later = np.flatnonzero(np.diff(cohort.subject) == 0) + 1
    changes = any(np.any((x[later] != x[later - 1]) & ~np.isnan(x[later])) for x in cohort.values.T)
    n_clusters = None if cohort.cluster is None else cohort.n_units
    return Counts(cohort.n_subjects, tuple(map(int, events)), n_clusters, cohort.weight is not None, changes)
