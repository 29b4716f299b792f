"""Finding the stretches of follow-up in which the cohort's hazard leaves its trend.

One baseline on the time since the landmark, times an effect of the landmark, can give the cohort's hazard
after every landmark only if the logarithm of that hazard is a straight line in time.

So each cause's events are compared with such a trend. A stretch is a peak or a trough if its log likelihood
ratio passes log(events) + 4, and its excess passes three standard errors of a horizon's count.
"""

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.engine.timeline import Floats

_MOST_PEAKS = 4
# A stretch must raise the log likelihood by this much more than the logarithm of the number of events.
_EVIDENCE = 4.0
# Its excess must also stand out from the events of a whole horizon, or following it would only add noise.
_STANDARD_ERRORS = 3.0
_STEEPEST = 50.0  # change in the trend's log hazard over all of follow-up


def peak_edges(cohort: Cohort, horizon: float) -> Floats:
    """Return the sorted times at which a peak or a trough in the hazard of any cause begins or ends."""
    times = np.union1d(cohort.start, cohort.stop)
    first, end = np.searchsorted(times, cohort.start), np.searchsorted(times, cohort.stop)
    at_risk = np.cumsum(np.bincount(first, minlength=len(times)) - np.bincount(end, minlength=len(times)))
    exposure = at_risk[:-1] * np.diff(times)
    kind = (cohort.event if cohort.cause is None else cohort.cause) * (first < end)
    edges = [
        _edges(times, np.bincount(end[kind == each] - 1, minlength=len(exposure)), exposure, horizon)
        for each in np.unique(kind[kind > 0])
    ]
    return np.unique(np.concatenate([[], *edges]))


def _edges(times: Floats, events: np.ndarray, exposure: Floats, horizon: float) -> list[float]:
    """Events and time at risk are given between neighbouring times. Each stretch found is set aside."""
    place, edges = ((times[:-1] + times[1:]) / 2 - times[0]) / np.ptp(times), []
    bounds = np.union1d([0, len(events)], np.flatnonzero(events) + 1)
    needed = np.log(events.sum()) + _EVIDENCE
    for _ in range(_MOST_PEAKS):
        if not events.any():
            break
        observed, expected = (
            np.append(0, np.cumsum(x))[bounds] for x in (events, _trend(place, events, exposure))
        )
        evidence, low, high = _most_unusual(observed, expected)
        if evidence < needed:
            break
        ends = times[bounds[[low, high]]]
        around = ends + np.array([-0.5, 0.5]) * max(horizon - np.ptp(ends), 0)
        noise = np.ptp(np.interp(around, times[bounds], expected)) ** 0.5
        if abs(observed[high] - observed[low] - expected[high] + expected[low]) > _STANDARD_ERRORS * noise:
            edges += ends.tolist()
        is_left = (np.arange(len(events)) < bounds[low]) | (np.arange(len(events)) >= bounds[high])
        events, exposure = events * is_left, exposure * is_left
    return edges


def _trend(place: Floats, events: np.ndarray, exposure: Floats) -> Floats:
    """The events expected by a Poisson regression on time, whose slope is found by bisection."""
    low, high, target = -_STEEPEST, _STEEPEST, events @ place / events.sum()
    for _ in range(30):
        slope = (low + high) / 2
        shares = exposure * np.exp(slope * place)
        shares /= shares.sum()
        low, high = (slope, high) if shares @ place < target else (low, slope)
    return shares * events.sum()


def _most_unusual(observed: Floats, expected: Floats) -> tuple[float, int, int]:
    """From running totals: the highest log likelihood ratio of a stretch against the rest, and its ends."""
    from scipy.special import rel_entr

    best, total = (0.0, 0, 0), observed[-1]
    for width in np.unique(np.geomspace(1, max(len(observed) // 2, 1), 30).round().astype(int)):
        seen, due = observed[width:] - observed[:-width], expected[width:] - expected[:-width]
        ratios = rel_entr(seen, due.clip(min=1e-12)) + rel_entr(total - seen, (total - due).clip(min=1e-12))
        low = int(ratios.argmax())
        best = max(best, (float(ratios[low]), low, low + int(width)))
    return best
