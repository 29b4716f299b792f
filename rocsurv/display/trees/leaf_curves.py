"""The leaves' curves as points to join, with their limits. A curve is NaN while its leaf is empty."""

from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from rocsurv.core.description import Stays
from rocsurv.core.readers import Smoothing
from rocsurv.curves.bandwidth import readable_bandwidth
from rocsurv.display.trees.diagram import Diagram
from rocsurv.display.trees.leaves import leaf_incidences, survival_with_limits
from rocsurv.display.trees.limits import Jackknife, log_limits
from rocsurv.engine.smoothing import Windows
from rocsurv.engine.timeline import Booleans, Floats, Integers, Intervals

_HAZARD_TIMES = 120
_FEWEST_FOR_A_HAZARD = 5


class LeafCurve(NamedTuple):
    times: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    censored: Floats  # rows: the times, and the curve's height at each


class LeafCurves(NamedTuple):
    quantity: str
    cause: str  # its label, if the quantity is of one
    by_leaf: list[LeafCurve]
    notes: Sequence[str] = ()


def _n_at_risk(stays: Stays, times: Floats) -> Integers:
    first, end = Intervals(stays.subject, stays.start, stays.stop, stays.weight).positions(times)
    entering, leaving = (np.bincount(at, stays.copies, len(times) + 1) for at in (first, end))
    return np.cumsum(entering - leaving)[:-1].astype(np.int64)


def step_curves(diagram: Diagram, cause: int | None, with_limits: bool = True) -> LeafCurves:
    """Return each leaf's incidence of a cause; or else its survival, or mean count of repeated events."""
    view, schema, times = (
        diagram.view,
        diagram.view.training.schema,
        diagram.view.training.timeline.event_times,
    )
    if cause is None:
        estimates, start = np.stack(survival_with_limits(view), axis=1), float(not schema.repeated)
        quantity = (
            "Expected events" if schema.repeated else "Event-free survival" if schema.causes else "Survival"
        )
        curves = [_steps(diagram, stays, estimates[place], start) for place, stays in diagram.stays_by_leaf]
        return LeafCurves(quantity, "", curves, [*_blanks(curves), *diagram.cautions])
    incidences = leaf_incidences(view)[cause - 1]

    def curve(place: int, stays: Stays) -> LeafCurve:
        errors = Jackknife(stays).incidence_errors(cause, times) if with_limits else np.zeros(len(times))
        estimates = np.minimum([incidences[place], *log_limits(incidences[place], errors)], 1)
        return _steps(diagram, stays, estimates, 0.0)

    curves = list(starmap(curve, diagram.stays_by_leaf))
    return LeafCurves("Incidence", diagram.causes[cause - 1], curves, _blanks(curves))


def _blanks(curves: list[LeafCurve]) -> list[str]:
    resumes = any((np.diff(np.isfinite(curve.estimate).astype(int)) > 0).any() for curve in curves)
    return ["A curve is blank while its leaf is empty."] * resumes


def _steps(diagram: Diagram, stays: Stays, estimates: Floats, start: float) -> LeafCurve:
    """Turn an estimate and its two limits, given at the event times, into the corners of their steps."""
    timeline = diagram.view.training.timeline
    estimates = np.pad(estimates, ((0, 0), (1, 0)), constant_values=start)

    def at(times: Floats) -> Floats:
        return estimates[:, np.searchsorted(timeline.event_times, times, side="right")]

    ends, in_use = timeline.follow_up, _n_at_risk(stays, timeline.follow_up) >= diagram.fewest_at_risk(stays)
    # The leaf's own events, whatever their cause, so that all of a leaf's curves have the same corners.
    is_corner: Booleans = np.isin(ends, stays.stop[stays.cause > 0]) | np.append(np.diff(in_use), True)
    ends, in_use = ends[is_corner], in_use[is_corner]
    after = at(ends)
    before = np.column_stack([estimates[:, 0], after[:, :-1]])
    times = np.column_stack([np.append(timeline.first_entry, ends[:-1]), ends, ends]).ravel()
    heights = np.where(in_use[:, None], np.stack([before, before, after], axis=2), np.nan).reshape(3, -1)
    censored = stays.stop[stays.is_censored]
    return LeafCurve(times, heights[0], heights[1], heights[2], np.array([censored, at(censored)[0]]))


def leaf_smoothing(diagram: Diagram, smoothing: Smoothing, causes: Sequence[int | None]) -> Smoothing:
    """Widen the default bandwidth, which is too rough to read, to suit a typical leaf's events."""
    training = diagram.view.training
    is_default = training.control["h"] == training.default_bandwidth
    if not is_default or not training.cohort.event.any():
        return smoothing
    events = np.median([x.events if k is None else x.by_cause[k - 1] for x in diagram.leaves for k in causes])
    # The last few events are far apart.
    span = np.quantile(training.cohort.stop[training.cohort.event], 0.9) - training.timeline.first_entry
    return smoothing._replace(
        bandwidth=max(readable_bandwidth(span, events, 0.55, 1 / 3), training.bandwidth)
    )


def hazard_curves(diagram: Diagram, cause: int | None, smoothing: Smoothing) -> LeafCurves:
    view = diagram.view if cause is None else diagram.view.of_cause(cause)
    timeline, bandwidths = view.training.timeline, view.leaf_bandwidths(smoothing)
    times = np.linspace(timeline.first_entry, timeline.follow_up[-1], _HAZARD_TIMES)
    hazards = view.leaf_hazards(times, smoothing)

    def curve(place: int, stays: Stays) -> LeafCurve:
        at_risk = _n_at_risk(stays, timeline.follow_up)[timeline.at(times)]
        windows = Windows.around(times, timeline, bandwidths[place], smoothing.boundary)
        hazard = np.where(at_risk >= np.clip(at_risk.max(), 1, _FEWEST_FOR_A_HAZARD), hazards[place], np.nan)
        limits = log_limits(hazard, Jackknife(stays).hazard_errors(cause, windows))
        return LeafCurve(times, hazard, *limits, np.empty((2, 0)))

    width = smoothing.bandwidth
    notes = [
        "Each leaf has its own bandwidth." if width is None else f"The bandwidth is {width:.4g}.",
        "Within it of either end, a curve is held level." * (smoothing.boundary == "constant"),
        f"A curve is blank while its leaf has under {_FEWEST_FOR_A_HAZARD} at risk.",
    ]
    label = "" if cause is None else diagram.causes[cause - 1]
    return LeafCurves("Hazard", label, list(starmap(curve, diagram.stays_by_leaf)), notes)
