"""Which summaries of history a cohort can support. vignettes/method.md gives the rules."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from rocsurv.curves.landmark import known_from
from rocsurv.data.followup.cohort import Covariate, Paths
from rocsurv.data.formula.terms import MEASURED
from rocsurv.engine.timeline import Floats, Integers, slack
from rocsurv.learners.landmark.history import RISING_KINDS, Marker, Summaries, Summary, is_first, news

_MOST_MARKERS = 30  # that get the summaries which are asked for by name
_FEWEST_WHO_CHANGE = 5
_MEMORIES_IN_HORIZON = 4
_KNOT_SCORES = np.linspace(-3, 3, 40)


def learn_summaries(
    history: Paths,
    covariates: Sequence[Covariate],
    kinds: Collection[Summary] | Literal["auto"],
    horizon: float,
    until: float,
    monotone: Collection[int],
) -> Summaries:
    """Choose the summaries of history, from nothing but what is known by `until`, the last landmark."""
    times, is_new = known_from(history), news(history)
    is_new &= (times <= until)[:, None]
    is_later, is_visit = ~is_first(history), is_new.any(axis=1)
    dates = tuple(
        j
        for j, x in enumerate(covariates)
        if x.name.endswith(MEASURED)
        and x.kind == "number"
        and not np.any(history.values[:, j] > times + slack(times, 0.0, 1e-6))
    )
    ranked = [
        j for j, x in enumerate(covariates) if j not in dates and (x.kind != "factor" or len(x.levels) == 2)
    ]
    waits = np.diff(times[is_visit])[np.diff(history.subject[is_visit]) == 0]
    # A mean must span more than one visit, however short the horizon.
    memory = max(horizon / _MEMORIES_IN_HORIZON, float(np.median(waits)) if len(waits) else 0.0)
    changing = [j for j in ranked if _is_common(history.subject[is_new[:, j] & is_later])]
    markers = [x for j in changing if (x := _marker(j, history.values[is_new[:, j], j])) and len(x.knots) > 1]
    named: Collection[Summary] = ("mean", "change", "elapsed") if kinds == "auto" else kinds
    named = named if _is_common(history.subject[is_visit & is_later]) else ()
    summaries = Summaries.of_kinds(len(covariates), named, tuple(markers[:_MOST_MARKERS]), dates, memory)
    return _keeping_promise(summaries, monotone)


def _keeping_promise(summaries: Summaries, monotone: Collection[int]) -> Summaries:
    """Raising a value may make it differ from the one before, and so seem to be one more measurement.

    So these covariates keep only the summaries of the path of values in force, and tell of no visit.
    """
    columns = [
        x._replace(kind="average")
        if x.covariate in monotone and x.kind == "mean" and x.memory < math.inf
        else x
        for x in summaries.columns
    ]
    return replace(
        summaries,
        columns=tuple(x for x in columns if x.covariate not in monotone or x.kind in RISING_KINDS),
        visits=tuple(j for j in summaries.visits if j not in monotone),
    )


def _is_common(subjects: Integers) -> bool:
    """They are sorted."""
    return np.count_nonzero(np.diff(subjects, prepend=-1)) >= _FEWEST_WHO_CHANGE


def _marker(column: int, measurements: Floats) -> Marker | None:
    from scipy.special import ndtr, ndtri

    distinct, counts = np.unique(measurements[np.isfinite(measurements)], return_counts=True)
    if not len(distinct):
        return None
    share = counts / counts.sum()
    at = np.unique([0, *np.searchsorted(np.cumsum(share), ndtr(_KNOT_SCORES)), len(distinct) - 1])
    return Marker(column, distinct[at], ndtri(np.cumsum(share) - share / 2)[at])
