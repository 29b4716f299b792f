"""Each leaf's subjects, events, time at risk and rate, and the colour that stands for that rate."""

import math

import numpy as np
import pandas as pd

from rocsurv.core.description import Stays, TreeView
from rocsurv.display.trees.limits import log_limits, robust_error
from rocsurv.engine.timeline import Floats

# Cynthia Brewer's YlOrRd, which darkens steadily, so that its order holds in grey and without red or green.
_SCALE = np.array([[255, 255, 178], [254, 204, 92], [253, 141, 60], [227, 26, 28], [128, 0, 38]])
_NO_RATE = ("#ffffff", "black")
_LEAST_RATIO = 4.0  # from the palest to the darkest, so that rates that are alike look alike


def leaf_rates(view: TreeView, stays: Stays, cause: int | None) -> pd.DataFrame:
    """A row for each leaf. Counts and times are without case weights, and rates with them.

    The 95% limits are exact Poisson ones, or robust if there are weights, clusters or repeated events.
    """
    from scipy.special import gammaincinv

    training, rows = view.training, []
    is_plain = (
        training.cohort.weight is None and training.cohort.cluster is None and not training.schema.repeated
    )
    for leaf in range(len(view.tree.leaves)):
        own = stays.where(stays.leaf == leaf)
        has_event, length = own.ends_in(cause), own.stop - own.start
        events, time = own.copies @ has_event, own.copies @ length
        rate = lower = upper = np.nan
        if time > 0:
            weighted_time = (own.copies * own.weight) @ length
            rate = float((own.copies * own.weight) @ has_event / weighted_time)
            lower, upper = np.nan_to_num(gammaincinv([events, events + 1], [0.025, 0.975])) / time
            if events and not is_plain:
                error = robust_error(own, own.weight * (has_event - rate * length)) / weighted_time
                lower, upper = map(float, log_limits(np.array(rate), np.array(error)))
        subjects = own.copies[np.unique(own.subject, return_index=True)[1]].sum()
        rows.append((subjects, events, time, rate, lower, upper))
    return pd.DataFrame(rows, columns=["subjects", "events", "timeAtRisk", "rate", "lower", "upper"])


def rate_multiplier(rates: pd.DataFrame) -> int:
    """Return the power of ten that brings the overall event rate to at least 1, as in "per 1,000"."""
    events, time = rates["events"].sum(), rates["timeAtRisk"].sum()
    return 10 ** max(math.ceil(math.log10(time / events)), 0) if events and time else 1


def significant(value: float, digits: int = 2) -> str:
    """Write a number to so many significant digits, but never round whole digits away."""
    if not np.isfinite(value) or value == 0:
        return "0" if value == 0 else "\N{EN DASH}"
    if not 1e-5 <= abs(value) < 1e10:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(decimals, 0)}f}"


def risk_colours(rates: Floats) -> list[tuple[str, str]]:
    """Each leaf's fill, darker with the log of its rate, and the ink that reads best on it."""
    logs = np.log(rates[rates > 0]) if (rates > 0).any() else np.zeros(1)
    middle, width = (logs.min() + logs.max()) / 2, max(np.ptp(logs), math.log(_LEAST_RATIO))
    places = np.zeros(len(rates))
    places[rates > 0] = 0.5 + (np.log(rates[rates > 0]) - middle) / width
    fills = np.transpose([np.interp(places, np.linspace(0, 1, len(_SCALE)), part) for part in _SCALE.T])
    luminances = (fills / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    colours = [
        ("#" + bytes(fill.round().astype(np.uint8)).hex(), "black" if luminance > 0.2 else "white")
        for fill, luminance in zip(fills, luminances, strict=True)
    ]
    return [_NO_RATE if np.isnan(rate) else colour for rate, colour in zip(rates, colours, strict=True)]
