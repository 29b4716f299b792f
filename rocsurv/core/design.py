"""What a fit derives from its cohort and controls before any tree grows."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rocsurv.core.censoring import cox_censoring
from rocsurv.core.control import MOST_BINS, Control
from rocsurv.core.cox import Exposure
from rocsurv.core.cuts import fixed_cuts
from rocsurv.core.machine.memory import check_fit_memory
from rocsurv.core.readers import Smoothing
from rocsurv.core.resolve import intervals_of, observed_values, resolve, resolve_bandwidth, rows_read, span_of
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.followup.ties import snap
from rocsurv.engine.bins import Ranking
from rocsurv.engine.grid import Grid, Slots, Terms, list_terms
from rocsurv.engine.growing.grow import Grower, Rules
from rocsurv.engine.timeline import Booleans, Floats, Integers, Timeline
from rocsurv.errors import RocsurvError


class Growth(NamedTuple):
    """All that a worker needs to grow trees."""

    terms: Terms
    slots: Slots
    rules: Rules
    idle: list[np.ndarray]  # the growers' largest arrays, kept between their tasks

    def grower(self, most_weight: int) -> Grower:
        return Grower(self.terms, self.slots, self.rules, most_weight, self.idle)


class Stacking(NamedTuple):
    """For subjects that are not independent, such as one patient at several landmarks."""

    unit: Integers | None = None  # by subject, from 0: what is sampled and held out whole
    family: Integers | None = None  # by covariate, from 0: each family has penalties of its own
    scale: float = 1.0  # of the log likelihood; below 1 where an event appears several times


class Design:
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
        growing = None if isinstance(control["h"], str) else control["h"]
        self.bandwidth = resolve_bandwidth(growing, self.span, cohort)
        event_times = np.unique(cohort.stop[self.grown_on])
        self.grid = Grid.of(self.timeline, control["K"], control["hGrow"] or self.bandwidth, event_times)
        if not isinstance(control["weight"], str):
            control["weight"] = weights_at(self.grid.times, control["weight"], "control 'weight'").tolist()

    def _events_of_chosen_cause(self) -> Booleans:
        number = read_cause(self.schema, self.control["cause"])
        label = self.control["cause"] = self.schema.causes[number - 1]
        if not (events := self.cohort.of_cause(number).event).any():
            raise RocsurvError(f"control 'cause' is {label!r}, which has no events here. Choose another.")
        return events

    def of_cause(self, cause: int) -> "Design":
        """For an ensemble of its own, with the other causes as censoring."""
        cohort, schema = self.cohort.of_cause(cause), self.schema.of_cause(cause)
        return Design(cohort, schema, self.control, self.split_by, True, self.seed, self.timeline.origin)

    @property
    def span(self) -> float:
        """The length of follow-up up to tau."""
        return span_of(self.control["tau"], self.timeline.origin)

    @property
    def smoothing(self) -> Smoothing:
        """As the controls give it, before any cross-validation."""
        return Smoothing(None if self.control["h"] == "node" else self.bandwidth, self.control["boundary"])

    def snap(self, times: ArrayLike, reference: Floats | None = None) -> Floats:
        """Move times onto the follow-up times, or other sorted ones, that they equal but for rounding."""
        return snap(times, self.timeline.follow_up if reference is None else reference, self.timeline.origin)

    @property
    def exposure(self) -> Exposure:
        """The cohort's rows, each with the event times at which it is at risk."""
        cohort, times = self.cohort, self.timeline.event_times
        competes = None if cohort.competes is None else cohort.competes & np.isin(cohort.stop, times)
        first, end = self.intervals.positions(times)
        return Exposure(first, end, cohort.event, cohort.weight, competes, self.schema.repeated)

    @cached_property
    def ranking(self) -> Ranking:
        rows, discrete_names = rows_read(self.cohort), set(self.control["disc"])
        discrete_values = {
            j: np.arange(len(covariate.levels), dtype=float)
            if covariate.levels
            else observed_values(self.cohort.values[rows, j])
            for j, covariate in enumerate(self.schema.covariates)
            if covariate.name in discrete_names
        }
        if self.control["cuts"] == "fixed":
            discrete_values |= self._fixed_cuts(rows)
        times, takes_missing = self.timeline.reference_times, self.schema.na == "split"
        return Ranking(self.intervals, times, self.control["nc"], discrete_values, takes_missing)

    def _fixed_cuts(self, rows: Integers) -> dict[int, Floats]:
        first, end = self.intervals.positions(self.timeline.follow_up)
        return {
            j: fixed_cuts(
                self.cohort.values[rows, j],
                (end - first)[rows],
                MOST_BINS if covariate.name in self.control["disc"] else self.control["nc"],
            )
            for j, covariate in enumerate(self.schema.covariates)
            if not covariate.levels
        }

    def terms(self, weigh_censoring: bool) -> tuple[Terms, Slots]:
        uncensored = cox_censoring(self.cohort, self.schema.covariates) if weigh_censoring else None
        return list_terms(
            self.ranking,
            self.grown_on,
            self.timeline,
            self.grid,
            self.control["sizeAt"],
            uncensored,
            self.cohort.weight,
        )

    def growth(self) -> Growth:
        control = self.control
        terms, slots = self.terms(weigh_censoring=control["censoring"] == "cox")
        rules = Rules(
            n_bins=self.ranking.n_bins,
            # Two levels can only be split one way, which needs no search among subsets.
            is_unordered=np.array([c.kind == "factor" and len(c.levels) > 2 for c in self.schema.covariates]),
            time_weight=self._time_weight(terms, slots),
            whole_tree=self.split_by == "CON",
            normalize=control["normalize"],
            mtry=control["mtry"],
            min_node=control["minSplitNode"],
            min_leaf=control["minSplitTerm"],
            max_nodes=control["maxNode"],
            takes_missing=self.ranking.takes_missing,
            has_missing=self.ranking.takes_missing and not terms.bins.all(),
        )
        return Growth(terms, slots, rules, idle=[])

    def _time_weight(self, terms: Terms, slots: Slots) -> Floats:
        weight = self.control["weight"]
        if weight == "pairs":
            totals: np.ndarray = np.bincount(terms.slot, terms.amount, slots.total)
            weight = slots.density(totals) * slots.at_risk(totals) * self.grid.spacing
        if isinstance(weight, str) or not np.any(weight):
            weight = np.ones(slots.n_times)
        return np.asarray(weight) / np.sum(weight)


def weights_at(times: Floats, weight: Any, name: str) -> Floats:
    """A user's weights for the times: a function of one time, or a number for each."""
    values = [weight(time) for time in times] if callable(weight) else weight
    try:
        weights = np.array(values, dtype=np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        weights = np.empty(0)
    with np.errstate(over="ignore", invalid="ignore"):
        total = weights.sum()
    if len(weights) != len(times) or not np.isfinite(total) or weights.min() < 0 or weights.max() == 0:
        raise RocsurvError(
            f"{name} must be 'uniform', 'pairs', or a function of time whose values at the {len(times)} "
            f"times from {times[0]:.4g} to {times[-1]:.4g} are finite, not negative and not all 0."
        )
    return weights
