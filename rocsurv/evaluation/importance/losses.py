"""The concordance lost when a covariate is permuted among those at risk."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import column_of, one_or_more
from rocsurv.core.machine.workers import progress_bar
from rocsurv.curves.protocols import Stack
from rocsurv.engine.forests.permuting import MOST_GROUPS
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats, Integers
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.importance.permutation import outranked, shuffle
from rocsurv.evaluation.influence import Statistic
from rocsurv.evaluation.placements import PairCounter
from rocsurv.evaluation.risksets import RiskSets, list_risk_sets
from rocsurv.evaluation.sample import ValidationSample

_DEFAULT_PERIODS = 4
_TRACE = 1e-13  # of rounding, where a case has kept its place


class Losses(NamedTuple):
    table: pd.DataFrame
    by_time: pd.DataFrame | None
    intact: float  # ICON before permuting
    notes: tuple[str, ...]


def permutation_losses(
    sample: ValidationSample,
    most: int | None,
    columns_of: dict[str, list[int]],
    cuts: bool | Floats,
    seed: int,
    repeats: int,
    progress: bool | None,
) -> Losses:
    """Measure the fall in ICON. `cuts` ends periods of time: True is the default ones, and False none."""
    assert sample.model is not None
    groups = np.array([np.isin(np.arange(sample.cohort.values.shape[1]), x) for x in columns_of.values()])
    used = np.flatnonzero(groups[:, sample.model.columns_used()].any(axis=1))
    if (stack := sample.model.stack_of(None if sample.is_held_out else sample.cohort)) is None:
        strata = [list_risk_sets(sample, most)]
    else:
        sample, strata = _at_each_landmark(sample, stack, most)
        groups = groups[:, stack.owner] & (stack.owner >= 0)
    random, passes = np.random.default_rng(seed), batches(len(used), MOST_GROUPS)
    placed, losses = [], []
    n_read = sum(len(np.unique(sample.cohort.subject[sets.controls.row])) for sets in strata)
    with progress_bar(progress, n_read * repeats * len(passes), "Permuting") as advance:
        for sets in strata:
            cases, has_controls = PairCounter(sample, sets).place()
            lost = np.zeros((len(cases.time), len(groups)))
            for _ in range(repeats):
                permuted = shuffle(sets, sample.cohort.subject, random)
                for some in (used[each] for each in passes):
                    below = outranked(sample, permuted, groups[some], advance)[has_controls]
                    lost[:, some] += (cases.concordance[:, None] - below / cases.controls[:, None]) / repeats
            placed.append((cases.time, cases.shares, cases.concordance, sample.cohort.unit[cases.subject]))
            losses.append(np.where(np.abs(lost) < _TRACE, 0.0, lost))
    time, shares, concordance, unit = map(np.concatenate, zip(*placed, strict=True))
    by_case = pd.DataFrame(np.concatenate(losses), columns=pd.Index(columns_of, name="covariate"))
    table = _mean_losses(by_case, shares, unit).sort_values("importance", ascending=False, kind="stable")
    by_time = None
    if cuts is not False:
        bounds = _period_bounds(cuts, time, sample.cohort.start.min())
        by_time = _by_period(by_case, shares, unit, time, bounds).loc[table.index]
    notes = dict.fromkeys([*sample.notes, *(note for sets in strata for note in sets.notes)])
    return Losses(table, by_time, float(np.average(concordance, weights=shares)), tuple(notes))


def _at_each_landmark(
    sample: ValidationSample, stack: Stack, most: int | None
) -> tuple[ValidationSample, list[RiskSets]]:
    """A landmark model ranks the forecasts made at one landmark, by their hazard at a time after it."""
    if sample.uncensored is not None:
        raise RocsurvError(
            "A landmark model's importance has no weights for censoring. Use censoring='none'."
        )
    copies = replace(stack.copies, ids=sample.cohort.ids[stack.copies.ids])
    sample = replace(sample, model=stack.model, cohort=copies).noting(
        "A covariate's whole history is permuted among those at risk at each of the model's landmarks. "
        "Times run from the landmark."
    )
    strata, can_be_case = [], copies.event & sample.eligible()[copies.subject]
    for landmark in np.unique(stack.landmark[copies.subject[can_be_case]]):
        among = stack.landmark == landmark
        strata.append(list_risk_sets(sample, most, among[copies.subject], quiet=True, among=among))
    if not (strata := [sets for sets in strata if len(sets.controls.row)]):
        raise RocsurvError(
            "No event with a control comes within the horizon of one of the model's landmarks. "
            "Score more subjects."
        )
    return sample, strata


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
    last = case_times.max()
    if isinstance(cuts, bool):
        inner = np.quantile(case_times, np.arange(1, _DEFAULT_PERIODS) / _DEFAULT_PERIODS, method="lower")
        return np.append(first_entry, np.unique(np.append(inner, last)))
    # Cuts that only repeat the ends of follow-up, as in [0, 6, 12], make no period of their own.
    bounds = np.concatenate([[first_entry], np.unique(cuts[(cuts > first_entry) & (cuts < last)]), [last]])
    counts = np.bincount(np.searchsorted(bounds[1:], case_times), minlength=len(bounds) - 1)
    if len(counts) == 1 or not counts.all():
        raise RocsurvError(
            f"byTime must cut follow-up into periods that each have events, which run from "
            f"{case_times.min():g} to {last:g}. The cuts {first_few(f'{cut:g}' for cut in cuts)} do not. "
            "Move them, or use byTime=True."
        )
    return bounds


def _mean_losses(by_case: pd.DataFrame, shares: Floats, unit: Integers) -> pd.DataFrame:
    """Return each covariate's weighted mean loss of concordance, with its standard error.

    Given the risk sets, who fails at one time says nothing of the next, so only cases have influence.
    """
    weights, (units, unit) = shares / shares.sum(), np.unique(unit, return_inverse=True)
    mean = by_case.mul(weights, axis=0).sum()
    se = Statistic(mean.to_numpy(), weights[:, None] * (by_case - mean).to_numpy(), unit).se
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
