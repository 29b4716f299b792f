"""Parametric families that continue a baseline hazard past the end of follow-up, and their fit to it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.training import Training
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError

AUTO = "auto"
_MOST_PIECES = 100  # of equal numbers of events, and as many again of equal length
_FEWEST_EVENTS, _FEWEST_PIECES = 10, 3  # for a family with a shape
# A family whose AIC is this far above the least has next to no support, yet might decide a far tail.
_PLAUSIBLE = 10.0
_MOST_HAZARD, _STEP = 1e200, 1e-5


def _gompertz(t: Floats, level: float, slope: float) -> Floats:
    from scipy.special import exprel

    return np.exp(level) * t * exprel(slope * t)


def _log_normal(t: Floats, level: float, shape: float) -> Floats:
    from scipy.special import log_ndtr

    return -log_ndtr(-level - np.exp(shape) * np.log(t))


# Each gives the cumulative hazard at t, in lengths of follow-up, from two numbers that may take any value.
FAMILIES: dict[str, Callable[[Floats, float, float], Floats]] = {
    "exponential": lambda t, level, _: np.exp(level) * t,
    "weibull": lambda t, level, shape: np.exp(level + np.exp(shape) * np.log(t)),
    "gompertz": _gompertz,
    "lognormal": _log_normal,
    "loglogistic": lambda t, level, shape: np.logaddexp(0, level + np.exp(shape) * np.log(t)),
}


class Fitted(NamedTuple):
    level: float
    shape: float
    aic: float  # above the least of the families'


class Tail(NamedTuple):
    """The families fitted to a baseline. Their time is (t - origin) / span. They take over at `start`."""

    origin: float
    span: float
    start: float
    fits: dict[str, Fitted]  # none if the baseline has no events

    def weights(self, family: str) -> dict[str, float]:
        """Return Akaike's weights of the plausible families for "auto", or else 1 for the family named."""
        if family == AUTO or not self.fits:
            odds = {name: np.exp(-x.aic / 2) for name, x in self.fits.items() if x.aic < _PLAUSIBLE}
            return {name: x / sum(odds.values()) for name, x in odds.items()}
        if family not in self.fits:
            raise RocsurvError(
                f"A {family} tail needs {_FEWEST_EVENTS} events at {_FEWEST_PIECES} or more times, in every "
                "cause and stratum. Use tail='auto', which gives a sparse one an exponential tail."
            )
        return {family: 1.0}

    def beyond(self, family: str, times: Floats, risk: Floats) -> Floats:
        """Return a family's cumulative hazard from the start of the tail, at these relative risks."""
        with np.errstate(over="ignore"):
            later, first = (
                FAMILIES[family](
                    (np.maximum(x, self.start) - self.origin) / self.span, *self.fits[family][:2]
                )
                for x in (times, np.array(self.start))
            )
            return np.clip(risk * (later - first), 0, _MOST_HAZARD)

    def power(self, family: str, risk: Floats) -> Floats:
        """Return the power of time as which a family's survival falls in the end. Above 1 it has a mean."""
        shape = self.fits[family].shape
        if family == "loglogistic":
            return risk * np.exp(shape)
        return np.full(risk.shape, 0.0 if family == "gompertz" and shape < 0 else np.inf)


def fit_tail(training: Training, increments: Floats, rows: Booleans, grid: Floats | None = None) -> Tail:
    """Fit each family to a baseline's increments at the event times. `rows` are those in its stratum.

    It is the likelihood of the events between successive times, with the relative risks held fixed. The
    total relative risk at an event time is its events over its increment, so no subject need be read again.
    The families' time runs from 0 to 1 over the stratum's follow-up, or over `grid` if there is one.
    """
    cohort, origin = training.cohort, training.timeline.origin if grid is None else float(grid[0])
    start, stop, is_case = cohort.start[rows], cohort.stop[rows], cohort.event[rows]
    weight, times = training.exposure.effective_weight()[rows], training.timeline.event_times
    end = float(stop.max(initial=origin))
    span = (end if grid is None else float(grid[-1])) - origin
    events = np.bincount(np.searchsorted(times, stop[is_case]), weight[is_case], len(times)).astype(float)
    counts = (events > 0) & (increments > 0) & (times > origin)  # no family has events at the very origin
    if not counts.any():
        return Tail(origin, 1.0, end, {})
    times, events, increments = times[counts], events[counts], increments[counts]
    bounds = np.unique([origin, *times, end])
    (entered, time_since_entry), (left, time_since_exit) = (_since(x, weight, bounds) for x in (start, stop))
    risk = events / increments / (entered - left)[1 : len(times) + 1]
    n_empty = len(bounds) - 1 - len(times)  # the piece after the last event, if there is one
    exposure = np.diff(time_since_entry - time_since_exit) * np.pad(risk, (0, n_empty), "edge")
    events = np.pad(events, (0, n_empty))
    firsts = np.arange(len(events))
    if len(events) > 2 * _MOST_PIECES:
        even = np.searchsorted(bounds, np.linspace(origin, bounds[-2], _MOST_PIECES))
        firsts = np.union1d(firsts[:: -(-len(events) // _MOST_PIECES)], even)
    events, exposure = (np.add.reduceat(x, firsts) for x in (events, exposure))
    at = (np.append(bounds[firsts], end) - origin) / span
    has_shape = is_case.sum() >= _FEWEST_EVENTS and len(times) >= _FEWEST_PIECES
    names = list(FAMILIES) if has_shape else ["exponential"]
    fits = {name: _fit(name, at, events, exposure.clip(min=0) / span) for name in names}
    least = min(x.aic for x in fits.values())
    return Tail(origin, span, end, {name: x._replace(aic=x.aic - least) for name, x in fits.items()})


def _since(times: Floats, weight: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """Return the weight of the times before each bound, and their weighted distance from it."""
    place = np.searchsorted(bounds, times, side="right")
    total, moment = (
        np.cumsum(np.bincount(place, x, len(bounds) + 1))[:-1] for x in (weight, weight * (times - bounds[0]))
    )
    return total.astype(float), total * (bounds - bounds[0]) - moment


def _fit(family: str, bounds: Floats, events: Floats, exposure: Floats) -> Fitted:
    """The events in each piece are Poisson, so least squares of their deviance residuals is the maximum."""
    from scipy.optimize import least_squares
    from scipy.special import kl_div, ndtri_exp

    at_risk, total = exposure / np.diff(bounds), events.sum() / exposure.sum()

    def residuals(numbers: Floats) -> Floats:
        with np.errstate(all="ignore"):
            steps = np.diff(FAMILIES[family](bounds[1:], *numbers), prepend=0)
            expected = np.nan_to_num(at_risk * steps, nan=1e100).clip(1e-300, 1e100)
        return np.sign(events - expected) * np.sqrt(2 * kl_div(events, expected).clip(min=0))

    def slopes(numbers: Floats) -> Floats:
        """The solver's own steps are relative, and so are lost in rounding where a number is near 0."""
        return np.column_stack(
            [residuals(numbers + x) - residuals(numbers - x) for x in _STEP * np.eye(2)]
        ) / (2 * _STEP)

    # Each starts from the exponential's cumulative hazard at the end of follow-up.
    levels = {"lognormal": -ndtri_exp(-total), "loglogistic": total + np.log(-np.expm1(-total))}
    numbers = np.array([levels.get(family, np.log(total)), 0.0])
    if family != "exponential":
        numbers = least_squares(
            residuals, numbers, slopes, method="lm", x_scale=1.0, ftol=1e-13, xtol=1e-13
        ).x
    deviance = float(np.sum(residuals(numbers) ** 2))
    return Fitted(float(numbers[0]), float(numbers[1]), deviance + (2 if family == "exponential" else 4))
