"""The bandwidth for predicted hazards, as given or by least-squares cross-validation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rocsurv.core.readers import Smoothing, Subjects
from rocsurv.core.resolve import given_bandwidth
from rocsurv.curves.reading import read_table
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Floats, Intervals
from rocsurv.errors import RocsurvError

if TYPE_CHECKING:
    from rocsurv.curves.protocols import Model

_SHARES_OF_FOLLOW_UP = np.geomspace(1 / 64, 1 / 2, 11)
_INTEGRATION_POINTS = 200
_MOST_SUBJECTS_SCORED = 2_000
_READABLE_SHARE = 0.7  # of follow-up, for one event. It falls as their number to the power -1/5


def cross_validated_bandwidth(model: "Model", boundary: str) -> float:
    """Minimise the integral of hazard^2 over time at risk, less twice the hazard at each event.

    Up to a constant, that estimates the squared error of the hazard among those at risk before tau.
    An event is scored without the events at its own time, and a forest out of bag.
    """
    training = model.training
    start, stop = training.timeline.first_entry, min(training.control["tau"], training.timeline.follow_up[-1])
    # Subjects are in order of follow-up time, so every k-th of them is a fair sample.
    step = -(-training.cohort.n_subjects // _MOST_SUBJECTS_SCORED)
    scored = np.arange(0, training.cohort.n_subjects, step)
    sampled = training.cohort.subject % step == 0
    at_risk = Intervals(*(column[sampled] for column in training.intervals))
    at_risk = at_risk._replace(subject=at_risk.subject // step)
    fails = training.cohort.event[sampled] & (at_risk.stop <= stop)
    failing = Intervals(*(column[fails] for column in at_risk))
    if stop <= start or not len(failing.stop):
        return training.bandwidth
    failing = failing._replace(start=np.nextafter(failing.stop, -np.inf))
    width = (stop - start) / _INTEGRATION_POINTS
    midpoints = start + width * (np.arange(_INTEGRATION_POINTS) + 0.5)

    event_times, weight = np.unique(failing.stop), training.cohort.weight
    at_risk_weight, failing_weight = np.ones((2, len(scored), 1))
    if weight is not None:
        at_risk_weight = _weights_in_force(at_risk, weight[sampled], midpoints, len(scored))
        failing_weight = _weights_in_force(failing, weight[sampled][fails], event_times, len(scored))

    def total(
        intervals: Intervals, weights: Floats, times: Floats, h: float, power: int, leave_out: bool
    ) -> float:
        reader = model.hazard_reader(times, Smoothing(h, boundary), leave_out)
        sums = read_table(
            reader,
            Subjects(intervals, len(scored), scored),
            model.n_jobs,
            1,
            lambda rows, hazard: np.nansum(weights[rows] * hazard**power, 1, keepdims=True),
        )
        return float(sums.sum())

    candidates = (stop - start) * _SHARES_OF_FOLLOW_UP
    losses = [
        width * total(at_risk, at_risk_weight, midpoints, h, 2, False)
        - 2 * total(failing, failing_weight, event_times, h, 1, True)
        for h in candidates
    ]
    return float(candidates[np.argmin(losses)])


def _weights_in_force(intervals: Intervals, weight: Floats, times: Floats, n_subjects: int) -> Floats:
    table = np.zeros((n_subjects, len(times)))
    row, time = expand_ranges(*intervals.positions(times))
    table[intervals.subject[row], time] = weight[row]
    return table


def smoothing_of(model: "Model", h: Any = None, boundary: str | None = None) -> Smoothing:
    """Return how to smooth the model's hazards: as it was fitted, unless `h` or `boundary` is given."""
    model, boundary = model.smoothed(), boundary or model.smoothing.boundary
    if h is None:
        return model.smoothing._replace(boundary=boundary)
    if h == "cv" and model.cause_models:
        return Smoothing.of_causes([smoothing_of(each, h, boundary) for each in model.cause_models])
    if h == "cv":
        return Smoothing(cross_validated_bandwidth(model, boundary), boundary)
    if h != "node":
        return Smoothing(given_bandwidth(h, model.design.span), boundary)
    if model.single_tree is None:
        raise RocsurvError("h='node' is for a single tree. For a forest give a number, or h='cv'.")
    return Smoothing(None, boundary)


def readable_smoothing(model: "Model", smoothing: Smoothing, cause: int | None = None) -> Smoothing:
    """For a plot. R's default bandwidth shows mostly noise, so it is widened; one that was chosen stays."""
    design, smoothing = model.design, smoothing.of_cause(cause)
    if smoothing.bandwidth not in [each.design.default_bandwidth for each in (model, *model.cause_models)]:
        return smoothing
    n_events = sum(design.counts.events) if cause is None else design.counts.events[cause - 1]
    wider = readable_bandwidth(design.span, n_events, _READABLE_SHARE, 1 / 2)
    return Smoothing(max(wider, smoothing.bandwidth or 0.0), smoothing.boundary)


def readable_bandwidth(span: float, n_events: float, share: float, most: float) -> float:
    """A kernel's best width falls as the fifth root of the events: from `share` of the span, up to `most`."""
    return float(f"{span * min(share * max(n_events, 1) ** -0.2, most):.2g}")


def fitted_smoothing(model: "Model") -> Smoothing:
    """Return the smoothing that a new model's controls ask for, cross-validating it if h is "cv"."""
    return smoothing_of(model, "cv" if model.design.control["h"] == "cv" else None)
