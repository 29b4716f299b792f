"""`importance`: the concordance lost when a covariate is permuted among those at risk."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats, Integers
from rocsurv.engine.trees import COVARIATE
from rocsurv.errors import RocsurvError, did_you_mean, first_few
from rocsurv.evaluation.placements import Comparer, Placements
from rocsurv.evaluation.risksets import list_risk_sets, read_limit
from rocsurv.evaluation.scored import read_for_ranking
from rocsurv.evaluation.shuffling import shuffle
from rocsurv.models.arguments import flag, seed_from, time_points, whole_number
from rocsurv.models.fit import Fit
from rocsurv.models.predict import check_fit
from rocsurv.models.views import view
from rocsurv.models.workers import progress_bar

_DEFAULT_PERIODS = 4


@dataclass(frozen=True, repr=False, eq=False)
class Importance:
    """What `importance` returns.

    `table` has the `importance` and its `se`, indexed by covariate or group, most important first. `byTime`,
    if asked for, has the same for each period (`start`, `stop`], with its number of `events`. `icon` is the
    concordance before permuting. `measuredOn` says on which data, and `notes` what to be wary of.
    """

    table: pd.DataFrame
    byTime: pd.DataFrame | None
    icon: float
    seed: int
    measuredOn: str
    notes: tuple[str, ...]
    _name: str

    def plot(self, **options: Any) -> Any:
        """Draw the `top` most important, and return the Axes. Takes `ax`, `top` and `byTime`."""
        return view("score_plot", self, **options)

    def __repr__(self) -> str:
        return view("score_text", self)


def importance(
    fit: Fit,
    data: Any = None,
    *,
    id: Any = None,
    groups: Any = None,
    byTime: Any = False,
    seed: int | None = None,
    repeats: int = 1,
    censoring: str | None = None,
    maxSubjects: int | None = 2_000,
    progress: bool | None = None,
) -> Importance:
    """How much ICON falls when a covariate is permuted among those at risk at each event time.

    It measures what this fit relies on: correlated covariates share their credit, unless they are grouped.

    Parameters
    ----------
    fit
        A fitted tree or forest.
    data, id, censoring, maxSubjects
        As for `icon`. Without `data` a forest is scored out of bag.
    groups
        Covariates to permute together, as {"labs": ["CD4", "hemoglobin"]}. Groups may overlap, and
        a covariate that is in none stands alone.
    byTime
        True for four periods with about as many events each, or the times at which to cut follow-up.
    seed
        Fixes the permutations.
    repeats
        How many permutations to average.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    """
    columns_of = _read_groups(groups, check_fit(fit).vNames)
    is_flag = all(isinstance(item, bool | np.bool_) for item in one_or_more(byTime))
    cuts = False if byTime is None else (flag if is_flag else time_points)("byTime", byTime)
    seed, repeats = seed_from(seed), whole_number("repeats", repeats, 1, 10**6)
    progress = None if progress is None else flag("progress", progress)
    most, scored = read_limit(maxSubjects), read_for_ranking(fit, data, id, censoring)
    sets, values = list_risk_sets(scored, most), scored.cohort.values
    intact = Comparer(scored, sets).place(values[sets.cases.row], values[sets.controls.row])
    bounds = None if cuts is False else _period_bounds(cuts, intact.time, scored.cohort.start.min())

    def borrowing(own: Integers, lenders: Integers, columns: list[int]) -> Floats:
        mixed = values[own]
        mixed[:, columns] = values[lenders[:, None], columns]
        return mixed

    # What no tree splits on cannot change a prediction.
    split_on = set(np.unique(fit._trees.nodes[:, COVARIATE]).tolist())
    used = {name: columns for name, columns in columns_of.items() if split_on.intersection(columns)}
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
    by_case, shares = pd.DataFrame(losses).rename_axis(columns="covariate"), _case_shares(intact)
    table = _mean_losses(by_case, shares).sort_values("importance", ascending=False, kind="stable")
    by_time = None if bounds is None else _by_period(by_case, shares, intact.time, bounds).loc[table.index]
    value = float(np.average(intact.concordance, weights=shares))
    return Importance(
        table, by_time, value, seed, scored.measured_on, (*scored.notes, *sets.notes), scored.name
    )


def _read_groups(groups: Any, names: Sequence[str]) -> dict[str, list[int]]:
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


def one_or_more(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        return given.ravel().tolist()
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def column_of(argument: str, name: object, names: Sequence[str]) -> int:
    if not isinstance(name, str) or name not in names:
        raise RocsurvError(
            f"{argument} names {name!r}, which is not among the fit's covariates: {first_few(names, 10)}."
            f"{did_you_mean(name, names)}"
        )
    return names.index(name)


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


def _case_shares(placements: Placements) -> Floats:
    """Each event time counts once, and its cases share that."""
    which = np.unique(placements.time, return_inverse=True)[1]
    return placements.weight / np.bincount(which, placements.weight)[which]


def _mean_losses(by_case: pd.DataFrame, shares: Floats) -> pd.DataFrame:
    """Given the risk sets, who fails at one time says nothing of the next, so cases count as independent."""
    weights, n_cases = shares / shares.sum(), len(shares)
    mean = weights @ by_case
    variance = weights**2 @ (by_case - mean) ** 2 * (n_cases / (n_cases - 1) if n_cases > 1 else np.nan)
    return pd.DataFrame({"importance": mean, "se": np.sqrt(variance)})


def _by_period(by_case: pd.DataFrame, shares: Floats, case_times: Floats, bounds: Floats) -> pd.DataFrame:
    period, tables = np.searchsorted(bounds[1:], case_times), []
    for index in range(len(bounds) - 1):
        inside = period == index
        table = _mean_losses(by_case[inside], shares[inside])
        tables.append(table.assign(start=bounds[index], stop=bounds[index + 1], events=inside.sum()))
    return pd.concat(tables)[["start", "stop", "events", "importance", "se"]]
