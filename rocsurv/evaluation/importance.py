"""The concordance lost when a covariate is permuted among those at risk."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.core.workers import progress_bar
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.influence import Estimate
from rocsurv.evaluation.placements import Comparer
from rocsurv.evaluation.risksets import list_risk_sets
from rocsurv.evaluation.scored import Scored
from rocsurv.evaluation.shuffling import shuffle

_DEFAULT_PERIODS = 4


class Losses(NamedTuple):
    table: pd.DataFrame
    by_time: pd.DataFrame | None
    intact: float  # ICON before permuting
    notes: tuple[str, ...]


def permutation_losses(
    scored: Scored,
    most: int | None,
    columns_of: dict[str, list[int]],
    cuts: bool | Floats,
    seed: int,
    repeats: int,
    progress: bool | None,
) -> Losses:
    """`cuts` are the times that end periods, True for the default ones, or False for none."""
    sets, values = list_risk_sets(scored, most), scored.cohort.values
    intact = Comparer(scored, sets).place(values[sets.cases.row], values[sets.controls.row])
    bounds = None if cuts is False else _period_bounds(cuts, intact.time, scored.cohort.start.min())

    def borrowing(own: Integers, lenders: Integers, columns: list[int]) -> Floats:
        mixed = values[own]
        mixed[:, columns] = values[lenders[:, None], columns]
        return mixed

    assert scored.model is not None
    in_model = set(scored.model.columns_used().tolist())
    used = {name: columns for name, columns in columns_of.items() if in_model.intersection(columns)}
    losses = {name: np.zeros(len(intact.time)) for name in columns_of}
    random = np.random.default_rng(seed)
    with progress_bar(progress, repeats * len(used), "Permuting") as advance:
        for _ in range(repeats):
            cut, case_lenders, control_lenders = shuffle(sets, scored.cohort.subject, random)
            comparer = Comparer(scored, cut)
            for name, columns in used.items():
                permuted = comparer.place(
                    borrowing(cut.cases.row, case_lenders, columns),
                    borrowing(cut.controls.row, control_lenders, columns),
                )
                losses[name] += (intact.concordance - permuted.concordance) / repeats
                advance(1)
    by_case, shares = pd.DataFrame(losses).rename_axis(columns="covariate"), intact.shares
    unit = scored.cohort.unit[intact.subject]
    table = _mean_losses(by_case, shares, unit).sort_values("importance", ascending=False, kind="stable")
    by_time = None
    if bounds is not None:
        by_time = _by_period(by_case, shares, unit, intact.time, bounds).loc[table.index]
    value = float(np.average(intact.concordance, weights=shares))
    return Losses(table, by_time, value, (*scored.notes, *sets.notes))


def read_groups(groups: Any, names: Sequence[str]) -> dict[str, list[int]]:
    """The columns of each group, and then of each covariate that is in none."""
    if groups is not None and not isinstance(groups, Mapping):
        raise RocsurvError(
            f"groups must be a dict such as {{'both': {list(names[:2])}}}, not {type(groups).__name__}."
        )
    columns_of = {}
    for group, given in (groups or {}).items():
        members = one_or_more(given)
        if not members:
            raise RocsurvError(f"The group {group!r} is empty. Name its covariates, or leave it out.")
        columns_of[str(group)] = sorted({column_of(f"The group {group!r}", name, names) for name in members})
    grouped = {column for columns in columns_of.values() for column in columns}
    alone = {name: [column] for column, name in enumerate(names) if column not in grouped}
    if clashes := alone.keys() & columns_of.keys():
        raise RocsurvError(f"The group {min(clashes)!r} has the name of a covariate outside it. Rename it.")
    return columns_of | alone


def _period_bounds(cuts: bool | Floats, case_times: Floats, first_entry: float) -> Floats:
    last = case_times[-1]
    if isinstance(cuts, bool):
        inner = np.quantile(case_times, np.arange(1, _DEFAULT_PERIODS) / _DEFAULT_PERIODS, method="lower")
        return np.append(first_entry, np.unique(np.append(inner, last)))
    # Cuts that only repeat the ends of follow-up, as in [0, 6, 12], make no period of their own.
    bounds = np.concatenate([[first_entry], np.unique(cuts[(cuts > first_entry) & (cuts < last)]), [last]])
    counts = np.bincount(np.searchsorted(bounds[1:], case_times), minlength=len(bounds) - 1)
    if len(counts) == 1 or not counts.all():
        raise RocsurvError(
            f"byTime must cut follow-up into periods that each have events, which run from {case_times[0]:g} "
            f"to {last:g}. The cuts {first_few(f'{cut:g}' for cut in cuts)} do not. "
            "Move them, or use byTime=True."
        )
    return bounds


def _mean_losses(by_case: pd.DataFrame, shares: Floats, unit: Integers) -> pd.DataFrame:
    """Given the risk sets, who fails at one time says nothing of the next, so only cases have influence."""
    weights, (units, unit) = shares / shares.sum(), np.unique(unit, return_inverse=True)
    mean = weights @ by_case
    se = Estimate(mean.to_numpy(), weights[:, None] * (by_case - mean).to_numpy(), unit).se
    return pd.DataFrame({"importance": mean, "se": se * np.sqrt(len(units) / max(len(units) - 1, 1))})


def _by_period(
    by_case: pd.DataFrame, shares: Floats, unit: Integers, case_times: Floats, bounds: Floats
) -> pd.DataFrame:
    period, tables = np.searchsorted(bounds[1:], case_times), []
    for index in range(len(bounds) - 1):
        inside = period == index
        table = _mean_losses(by_case[inside], shares[inside], unit[inside])
        tables.append(table.assign(start=bounds[index], stop=bounds[index + 1], events=inside.sum()))
    return pd.concat(tables)[["start", "stop", "events", "importance", "se"]]
