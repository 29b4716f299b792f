"""`importance`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import (
    confidence_level,
    flag,
    one_or_more,
    optional_flag,
    seed_from,
    time_points,
    whole_number,
)
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import UNKNOWN, Caption
from rocsurv.display.text.scores import importance_blocks
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.importance.losses import permutation_losses, read_groups
from rocsurv.evaluation.influence import ANY, limits
from rocsurv.evaluation.risksets import read_limit
from rocsurv.evaluation.sample import Reading, read_for_ranking
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Censoring, Ids, Table, Times, Weights
from rocsurv.models.scores.score import Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Importance(Score):
    """What `importance` returns.

    Attributes
    ----------
    table
        The `importance` and its `se`, indexed by covariate or group, most important first. With
        `confInt` it also has the limits `lower` and `upper`.
    byTime
        If asked for, the same for each period (`start`, `stop`], with its number of `events`.
    icon
        The concordance before permuting.
    seed, measuredOn, notes
        The seed given or drawn, on which data it was measured, and what to be wary of.
    """

    table: pd.DataFrame
    byTime: pd.DataFrame | None
    icon: float
    seed: int
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _caption: Caption = UNKNOWN

    def plot(self, **options: Any) -> "Axes":
        """Draw the `top` most important, and return the Axes. Takes `ax`, `top` and `byTime`."""
        from rocsurv.display.plots.scores import draw_importance

        return plotter(draw_importance, options, self._caption)(self._label, self.table, self.byTime)

    def _blocks(self) -> list[Block]:
        return importance_blocks(self._label, self.table, self.byTime, self.icon)


def importance(
    fit: Fit,
    data: Table | None = None,
    *,
    id: Ids | None = None,
    groups: Mapping[str, str | Sequence[str]] | None = None,
    byTime: bool | Times = False,
    seed: int | None = None,
    repeats: int = 1,
    censoring: Censoring | None = None,
    maxSubjects: int | None = 2_000,
    progress: bool | None = None,
    weights: Weights | None = None,
    cause: Cause | None = None,
    confInt: float | None = None,
) -> Importance:
    """How much ICON falls when a covariate is permuted among those at risk at each event time.

    It measures what this fit relies on: correlated covariates share their credit, unless they are grouped.
    The standard error covers who happened to fail and the permutation, for this fit.

    Parameters
    ----------
    fit
        Any fit. For a landmark model, whole histories are permuted at each of its landmarks.
    data, id, censoring, maxSubjects, weights, cause
        As for `icon`. Without `data` a forest is scored out of bag.
    groups
        Covariates to permute together, as {"labs": ["CD4", "hemoglobin"]}. Groups may overlap, and
        a covariate that is in none stands alone.
    byTime
        True for four periods with about as many events each, or the times at which to cut follow-up.
        Hazards are smoothed, so an effect reaches up to one bandwidth into the next period.
    seed
        Fixes the permutations.
    repeats
        How many permutations to average.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    confInt
        A level such as 0.95, to add confidence limits to the tables.

    Returns
    -------
    Importance
        Each covariate's importance, with its standard error.

    Examples
    --------
    >>> from rocsurv import importance, rocForest, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocForest("Surv(start, stop, death) ~ z1 + z2", cohort, "id", control={"numTree": 50}, seed=1)
    >>> list(importance(fit, seed=1).table)
    ['importance', 'se']
    """
    model = model_of(fit)
    if not fit.vNames:
        raise RocsurvError("This fit has no covariates, so none can be important. Add some to its formula.")
    columns_of = read_groups(groups, fit.vNames)
    is_flag = all(isinstance(item, bool | np.bool_) for item in one_or_more(byTime))
    cuts = False if byTime is None else (flag if is_flag else time_points)("byTime", byTime)
    seed, repeats = seed_from(seed), whole_number("repeats", repeats, 1, 10**6)
    progress, level = optional_flag("progress", progress), confidence_level(confInt)
    reading = Reading(weights=weights, cause=cause)
    most, sample = read_limit(maxSubjects), read_for_ranking(model, data, id, censoring, reading)
    table, by_time, intact, notes = permutation_losses(
        sample, most, columns_of, cuts, seed, repeats, progress
    )
    for each in (table, by_time):
        if each is not None and level is not None:
            _, each["lower"], each["upper"] = limits(each["importance"], each["se"], ANY, level).values()
    caption = Caption.of_score(sample.schema, sample.name)
    return Importance(table, by_time, intact, seed, sample.measured_on, notes, sample.name, caption)
