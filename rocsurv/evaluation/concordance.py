"""`icon`: concordance over time, and its weighted mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats, kernel_reach
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.placements import Placements, place_cases
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.scored import Scored, read_for_ranking
from rocsurv.models.arguments import choice, positive_number, time_points
from rocsurv.models.design import weights_at
from rocsurv.models.views import view


@dataclass(frozen=True, repr=False, eq=False)
class Concordance:
    """What `icon` returns.

    `value` is ICON. `byTime` has a row for each time, with its `CON`, the number of `events` behind it,
    and its `weight` in ICON. `measuredOn` says on which data, and `notes` what to be wary of.
    """

    value: float
    byTime: pd.DataFrame
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _placements: Placements
    _bandwidth: float | None  # if one was given or used
    _is_smoothed: bool

    def plot(self, **options: Any) -> Any:
        """Draw CON over time, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        return view("score_plot", self, **options)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return view("score_text", self)


def icon(
    object: Any,
    data: Any = None,
    *,
    id: Any = None,
    times: Any = None,
    h: float | None = None,
    weight: Any = "uniform",
    censoring: str | None = None,
    timeVar: str | None = None,
    maxSubjects: int | None = 5_000,
) -> Concordance:
    """Integrated concordance: how often one who fails is ranked riskier than another at risk then.

    Parameters
    ----------
    object
        A fit, whose marker is its predicted hazard, or a formula with one marker, such as
        "Surv(start, stop, event) ~ score". Higher means riskier, and a tie counts one half.
    data
        Subjects with outcomes. If None, the training subjects: out of bag for a forest, and for a tree
        an apparent score, which is too high.
    id
        A column name or a vector. By default, the fit's id column.
    times
        By default every event time. At given times, the cases within `h` are averaged by a kernel.
    h
        The kernel's bandwidth, by default the fit's control 'h'. Without `times` it smooths the plot only.
    weight
        How times count: "uniform", "pairs" (as in R's survival::concordance), or a function of time.
    censoring
        "cox" weights subjects by a Cox model for censoring, and "none" does not. By default, as the fit did.
    timeVar
        For a formula: the column of visit times, for data with a row per visit.
    maxSubjects
        A larger cohort is sampled to this many cases and this many controls; None uses everyone.
        A formula is sampled only with censoring="cox".
    """
    if isinstance(weight, str) or weight is None:
        weight = choice("weight", weight, in_full=("uniform", "pairs"))
    times = None if times is None else time_points("times", times)
    h = None if h is None else positive_number("h", h)
    most, scored = read_limit(maxSubjects), read_for_ranking(object, data, id, censoring, timeVar)
    if times is None:
        placements, notes = place_cases(scored, most)
        table = at_event_times(placements)
    else:
        h = h or scored.bandwidth
        placements, notes = place_around(scored, most, times, h)
        table = around_times(placements, times, h)
    table = weighted(table, weight)
    value = float(np.nansum(table["CON"] * table["weight"]))
    return Concordance(value, table, scored.measured_on, notes, scored.name, placements, h, times is not None)


def place_around(
    scored: Scored, most: int | None, times: Floats, bandwidth: float
) -> tuple[Placements, tuple[str, ...]]:
    """Place the cases within a bandwidth of the times, and warn of times that have none."""
    cohort, ordered = scored.cohort, np.sort(times)
    reach = kernel_reach(cohort.stop, bandwidth)
    wanted = np.searchsorted(ordered, cohort.stop - reach) < np.searchsorted(
        ordered, cohort.stop + reach, "right"
    )
    events = cohort.stop[cohort.event]

    def none_near(which: Floats) -> str:
        return (
            f"No event to rank lies within h = {bandwidth:.4g} of times {first_few(f'{t:g}' for t in which)}."
            f" Events run from {events.min():g} to {events.max():g}: choose other times, or a wider h."
        )

    if not np.any(wanted & cohort.event):
        raise RocsurvError(none_near(times))
    placements, notes = place_cases(scored, most, wanted)
    empty = np.array([not len(placements.near(time, bandwidth)[1]) for time in times])
    if empty.any():
        warn(f"{none_near(times[empty])} Their concordance is NaN.")
    return placements, notes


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


def weighted(table: pd.DataFrame, weight: Any) -> pd.DataFrame:
    """Replace the column `pairs` by each time's share in ICON."""
    if not isinstance(weight, str):
        weights = weights_at(table["Time"].to_numpy(), weight, "weight")
    else:
        weights = table["pairs"].to_numpy() if weight == "pairs" else np.ones(len(table))
    weights = np.where(table["events"] > 0, weights, 0.0)
    if not weights.any():
        raise RocsurvError("weight is 0 at every time that has events. Change it, or the times.")
    return table.drop(columns="pairs").assign(weight=weights / weights.sum())
