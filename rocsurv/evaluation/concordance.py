"""Concordance over time, and its weighted mean."""

from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.splitting import weights_at
from rocsurv.engine.timeline import Floats, kernel_reach
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.influence import Statistic
from rocsurv.evaluation.placements import CaseRanks, Placements
from rocsurv.evaluation.sample import ValidationSample


def place_around(sample: ValidationSample, most: int | None, times: Floats, bandwidth: float) -> CaseRanks:
    """Place the cases within a bandwidth of the times, and warn of times that have none."""
    cohort, ordered = sample.cohort, np.sort(times)
    reach = kernel_reach(cohort.stop, bandwidth)
    wanted = ordered.searchsorted(cohort.stop - reach) < ordered.searchsorted(cohort.stop + reach, "right")
    events = cohort.stop[cohort.event]

    def none_near(which: Floats) -> str:
        return (
            f"No event to rank lies within h = {bandwidth:.4g} of times {first_few(f'{t:g}' for t in which)}."
            f" Events run from {events.min():g} to {events.max():g}: choose other times, or a wider h."
        )

    if not np.any(wanted & cohort.event):
        raise RocsurvError(none_near(times))
    ranks = CaseRanks(sample, most, wanted)
    empty = np.array([not len(ranks.placements.near(time, bandwidth)[1]) for time in times])
    if empty.any():
        warn(f"{none_near(times[empty])} Their concordance is NaN.")
    return ranks


def at_event_times(placements: Placements) -> pd.DataFrame:
    times, first, which = np.unique(placements.time, return_index=True, return_inverse=True)
    cases = np.bincount(which, placements.weight)
    columns = {
        "Time": times,
        "CON": np.bincount(which, placements.weight * placements.concordance) / cases,
        "events": np.bincount(which),
        "pairs": cases * placements.controls[first],
    }
    return pd.DataFrame(columns)


def around_times(placements: Placements, times: Floats, bandwidth: float) -> pd.DataFrame:
    concordance, rows = placements.concordance, []
    for time in times:
        cases, weights = placements.near(time, bandwidth)
        mean = np.average(concordance[cases], weights=weights) if len(weights) else np.nan
        rows.append((time, mean, len(weights), weights @ placements.controls[cases]))
    table = pd.DataFrame(rows, columns=["Time", "CON", "events", "pairs"])
    distinct, which, repeats = np.unique(times, return_inverse=True, return_counts=True)
    if len(distinct) > 1:  # a time stands for the pairs of the stretch around it
        table["pairs"] *= (np.gradient(distinct) / repeats)[which]
    return table


def running_mean(placements: Placements, bandwidth: float | None) -> pd.DataFrame:
    """Smooth the concordance for a plot, since that of a single event is anywhere from 0 to 1."""
    first, last = np.quantile(placements.time, [0, 0.98], method="higher")
    return around_times(placements, np.linspace(first, last, 101), bandwidth or (last - first) / 5 or 1.0)


def icon_at_event_times(ranks: CaseRanks, weight: Any) -> tuple[Statistic, pd.DataFrame]:
    placements = ranks.placements
    which = np.unique(placements.time, return_inverse=True)[1]
    table = _weighted(at_event_times(placements), weight, np.bincount(which, placements.shares))
    shares = placements.weight * (table["weight"].to_numpy() / np.bincount(which, placements.weight))[which]
    return ranks.means(shares[:, None], of_pairs=isinstance(weight, str) and weight == "pairs")[0], table


def icon_around(
    ranks: CaseRanks, times: Floats, bandwidth: float, weight: Any, level: float
) -> tuple[Statistic, pd.DataFrame]:
    table = _weighted(around_times(ranks.placements, times, bandwidth), weight, np.ones(len(times)))
    shares = np.zeros((len(ranks.placements.time), len(times)))
    for column, time in enumerate(times):
        cases, weights = ranks.placements.near(time, bandwidth)
        shares[cases, column] = weights
    by_time, has_events = ranks.means(shares), table["events"].to_numpy() > 0
    return by_time[has_events] @ table["weight"].to_numpy()[has_events], table.assign(**by_time.limits(level))


def _weighted(table: pd.DataFrame, weight: Any, stands_for: np.ndarray) -> pd.DataFrame:
    """Replace the column `pairs` by each time's share in ICON."""
    if not isinstance(weight, str):
        weights = stands_for * weights_at(table["Time"].to_numpy(), weight, "weight")
    else:
        weights = table["pairs"].to_numpy() if weight == "pairs" else stands_for
    weights = np.where(table["events"] > 0, weights, 0.0)
    if not weights.any():
        raise RocsurvError("weight is 0 at every time that has events. Change it, or the times.")
    return table.drop(columns="pairs").assign(weight=weights / weights.sum())
