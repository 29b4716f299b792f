"""`survfit`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import choice, optional_flag, refuse_unknown, score_level, time_points
from rocsurv.core.control import Control, given_controls, state_rules
from rocsurv.curves.product_limit import ProductLimit
from rocsurv.curves.state_limit import StateLimit
from rocsurv.data.followup.groups import Groups
from rocsurv.data.followup.states import INITIAL, StateSpace
from rocsurv.data.followup.units import stated_unit
from rocsurv.data.read import read_groups
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.html import Shown
from rocsurv.display.text.states import table_blocks
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, first_few, warn
from rocsurv.evaluation.group_curves import GroupCurve, GroupStates
from rocsurv.evaluation.influence import limits
from rocsurv.models.hints import Ids, Subset, Table, Times, Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Survfit(Shown):
    """What `survfit` returns. With competing causes or several states, its tables have a column `state`.

    Attributes
    ----------
    causes
        The competing causes; empty if there is one kind of event.
    """

    causes: tuple[str, ...]
    _groups: list[Any]  # each is a GroupCurve, or with `_space` a GroupStates
    _level: float
    _scale: str
    _title: str
    _notes: list[str]
    _space: StateSpace | None = None

    @property
    def states(self) -> list[str]:
        """The states, which with competing risks are "(s0)" and the causes; empty for one kind of event."""
        return list(self._space.labels) if self._space else [INITIAL, *self.causes] * bool(self.causes)

    @property
    def transitions(self) -> pd.DataFrame:
        """For a multi-state cohort, the numbers of each transition and of those censored in each state."""
        if (space := self._space) is None:
            raise RocsurvError("These curves are not of a multi-state cohort. Their events are in .table.")
        ends = [(x.curve.after[x.is_last], x.curve.weight[x.is_last]) for x in self._groups]
        censored = np.sum([np.bincount(state, weight, len(space.labels)) for state, weight in ends], axis=0)
        table = space.table(sum(x.curve.events.sum(axis=1) for x in self._groups), censored)
        return table if (table % 1).any(axis=None) else table.astype(int)

    @cached_property
    def table(self) -> pd.DataFrame:
        """As `summary`, at each time when someone in the group has an event or is censored."""
        return self._table(None)

    def summary(self, times: Times | None = None) -> pd.DataFrame:
        """A row for each `group` and `time`: by default, its event times. Past its follow-up, values are NaN.

        `atRisk` is the number then, and `events` and `censored` are counted since the time before. Then come
        `survival` with `se`, `lower` and `upper`, and Nelson and Aalen's `cumhaz` with `cumhazSe`. With
        causes, the `probability` of the state stands in place of `survival` and `cumhaz`. With several states
        the counts are of those in the state, those who entered it, and those censored in it.
        """
        if times is not None:
            return self._table(times)
        events = self.table["events"]
        if self._space is not None:  # every state's chance is shown whenever anyone moves
            events = self.table.groupby(["group", "time"])["events"].transform("sum")
        return self.table[events > 0].reset_index(drop=True)

    def quantile(self, p: ArrayLike = 0.5, *, confInt: float | None = True) -> pd.DataFrame:
        """For each group, when survival falls to 1 - p, and when its limits do; NaN where one never does.

        `confInt` is a level such as 0.9, or True for the curves' own.
        """
        if self._space is not None:
            raise RocsurvError("A state's chance may rise and fall, so it has no quantiles. Use rmst().")
        if not np.all(((shares := time_points("p", p)) > 0) & (shares < 1)):
            raise RocsurvError(f"p must be between 0 and 1, such as 0.5 for the median, not {p!r}.")
        level = self._level_for(confInt)
        rows = [(x.name, q, *x.quantiles(q, level, self._scale)) for x in self._groups for q in shares]
        return pd.DataFrame(rows, columns=["group", "p", "quantile", "lower", "upper"])

    def rmst(self, t: Times, *, confInt: float | None = True) -> pd.DataFrame:
        """For each group, the restricted mean survival from 0 to `t`, or the mean time in each state.

        `confInt` is as for `quantile`.
        """
        horizons, level = time_points("t", t), self._level_for(confInt)
        if short := [x.name for x in self._groups if x.end < horizons.max() and not x.is_over]:
            warn(
                f"Follow-up ends before {horizons.max():g} in {first_few(short)}, so the curve is held level."
            )
        table = pd.DataFrame(
            keys | {"time": t} | dict(zip(("rmst", "se"), x.time_in_state(state, t, True), strict=True))
            for keys, x, state in self._curves()
            for t in horizons
        )
        return table.assign(**limits(table["rmst"], table["se"], (0, table["time"]), level))

    def plot(
        self, type: Literal["survival", "risk", "incidence", "cumhaz", "states"] | None = None, **options: Any
    ) -> "Axes":
        """Draw a curve for each group over its numbers at risk, which are unweighted, and return the Axes.

        Parameters
        ----------
        type
            By default "survival", or with causes the "incidence" of each. "risk" is 1 - survival.
            A multi-state cohort has its states stacked, or with the option `state` that one's chance by
            group. For it, "states" draws the boxes and arrows.
        **options
            `ax`, where to draw; `cause`, to draw only one; and `xmax`, the last time. `bands` shades the
            limits, as is the default for up to four curves. `marks=False` leaves out the marks for censoring,
            and `atRisk=False` the numbers at risk, which on a given `ax` need `atRisk=True`. `savePlot`,
            `file_name`, `dpi` and `timeUnit` are as for `rocsurv.plot`.
        """
        from rocsurv.display.plots.group_states import draw_group_states
        from rocsurv.display.plots.groups import draw_groups
        from rocsurv.display.plots.state_diagram import draw_states

        caption = Caption(stated_unit(self._notes))
        if (space := self._space) is not None:
            if type is not None and choice("type", type, in_full=("state", "states")) == "states":
                counts = sum(x.curve.events.sum(axis=1) for x in self._groups)
                return plotter(draw_states, options, caption)(space, counts)
            return plotter(draw_group_states, options, caption)(self._groups, space, self._level, self._scale)
        return plotter(draw_groups, options, caption)(self._groups, self, self._level, self._scale, type)

    def _level_for(self, confInt: object) -> float:
        return self._level if confInt is True else score_level(confInt)

    def _curves(self) -> Iterator[tuple[dict[str, str], Any, int]]:
        for group in self._groups:
            for state, label in enumerate(self.states or [""]):
                yield {"group": group.name} | ({"state": label} if label else {}), group, state

    def _table(self, times: Times | None) -> pd.DataFrame:
        asked, parts = None if times is None else np.unique(time_points("times", times)), []
        for keys, group, state in self._curves():
            part = group.table(state, group.exits if asked is None else asked, self._level, self._scale)
            parts.append(pd.DataFrame(keys, part.index).join(part))
        table = pd.concat(parts, ignore_index=True)
        return table.loc[:, :"upper"].rename(columns={"survival": "probability"}) if self.states else table

    def _blocks(self) -> list[Block]:
        rows, end = [], max(group.end for group in self._groups)
        for keys, group, state in self._curves():
            curve = group.curve
            row = {
                "n": curve.weight[group.is_first].sum(),
                "events": group.n_entering(state if self.states else 1),
            }
            if self.states:
                row["rmean"] = group.time_in_state(state, end, False)[0]
            else:
                median = group.quantiles(0.5, self._level, self._scale, to_end=False)
                row |= dict(zip(["median", "lower", "upper"], median, strict=True))
            rows.append(keys | row)
        table, notes = pd.DataFrame(rows), self._notes
        if self.states:
            initial = f" {INITIAL} is before any event." * (INITIAL in self.states)
            notes = [f"rmean is the mean time in each state up to {end:g}.{initial}", *notes]
        elif np.isnan(self._level):
            table = table.loc[:, :"median"]
        else:
            notes = [
                f"The limits are the median's, at {100 * self._level:.10g}%. NaN is not reached.",
                *notes,
            ]
        shown = TableBlock(table, formats={"n": "{:,.8g}", "events": "{:,.8g}"}, floats="{:.5g}")
        moves = [] if self._space is None else ["", *table_blocks(self.transitions)]
        return [
            self._title,
            *first_rows(shown, ".quantile() and .rmst()", 60),
            *map(Paragraph, notes),
            *moves,
        ]


def _group_states(
    read: Groups, group: Integers, names: list[str], weight: Floats, units: Integers, goes_on: Booleans
) -> list[GroupStates]:
    """`goes_on` says which rows the subject's next one continues, in the same group."""
    assert read.space is not None and read.states is not None
    spans, found = read.spans, []
    is_censored = ~goes_on & ~np.isin(read.states[:, 1], read.space.absorbing)
    is_last = spans.is_last & (spans.status == 0)
    for k, name in enumerate(names):
        own, unit = spans.take(rows := group == k), np.unique(units[group == k], return_inverse=True)[1]
        limit = StateLimit(own, read.states[rows], weight[rows], unit, read.space)
        found.append(GroupStates(name, limit, own.is_first, is_censored[rows], is_last[rows]))
    return found


def survfit(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    *,
    weights: Weights | None = None,
    confInt: float | None = 0.95,
    confType: Literal["log", "log-log", "plain"] = "log",
    robust: bool | None = None,
    timeVar: str | None = None,
    control: Control | None = None,
    istate: str | None = None,
) -> Survfit:
    """Estimate each group's survival by Kaplan-Meier, or for a factor status each state's by Aalen-Johansen.

    Parameters
    ----------
    formula
        Each combination of the covariates' values is a group, and `~ 1` makes one. It may have cluster().
    data, id, subset, timeVar
        As for `rocTree`. Incomplete rows are dropped, with a warning. Events may repeat within an id.
    weights
        Case weights. As in R, whole numbers count as so many rows, and any others make the errors robust.
    confInt, confType
        The level of the limits, and the scale on which they are symmetric.
    robust
        Whether standard errors come from the infinitesimal jackknife, by cluster, or else by id, or else by
        row, in place of Greenwood's formula. By default they do with cluster(), fractional weights, or an id
        that has several events. With competing causes or several states they always do.
    control, istate
        The controls "multistate" and "absorbing", and the starting states, as for `rocBlend`. As in R, the
        outcome is multi-state anyway if the status is a factor and some subject enters two states in turn.

    Returns
    -------
    Survfit
        It prints the medians, and has the curves in `.table` and `plot()`.

    Examples
    --------
    >>> from rocsurv import datasets, survfit
    >>> fit = survfit("Surv(start, stop, event) ~ drug", datasets.simu_aids(200, seed=1), id="patient")
    >>> fit.summary(times=[6, 12]).shape
    (4, 11)
    """
    if not isinstance(formula, str) and hasattr(formula, "predict"):
        raise RocsurvError(
            "survfit takes a formula. For a model's curves, use predict(fit, newdata, confInt=0.95)."
        )
    level, scale = score_level(confInt), choice("confType", confType, in_full=("log", "log-log", "plain"))
    robust, given = optional_flag("robust", robust), given_controls(control)
    refuse_unknown("survfit's control", given, ["multistate", "absorbing"])
    rules, may_be_multistate = state_rules(given, istate), "multistate" not in given
    read = read_groups(formula, data, id, subset, timeVar, weights, rules, may_be_multistate)
    (group, names), spans, notes = read.labelled(np.ones(len(read.covariates), bool)), read.spans, read.notes
    cause, weight = spans.status.astype(np.int64), np.ones(len(group)) if read.weight is None else read.weight
    repeats = read.space is None and np.bincount(spans.subject, cause > 0).max() > 1
    if (read.causes or read.space) and robust is False:
        raise RocsurvError(
            "With a factor for the status, standard errors are always robust. Leave robust out."
        )
    if robust is None:
        robust = bool(read.causes or repeats or read.cluster is not None or (weight % 1).any())
    goes_on = (spans.following(spans.start) == spans.stop) & (spans.following(group.astype(float)) == group)
    groups, units = [], spans.subject if read.cluster is None else read.cluster
    if read.space is not None:
        title = f"Aalen-Johansen estimate of {formula}{', weighted' * (read.weight is not None)}"
        return Survfit(
            (),
            _group_states(read, group, names, weight, units, goes_on),
            level,
            scale,
            title,
            notes,
            read.space,
        )
    for k, name in enumerate(names):
        rows = np.flatnonzero(group == k)
        curve = ProductLimit(
            spans.start[rows], spans.stop[rows], cause[rows], weight[rows], len(read.causes) or 1
        )
        unit = np.unique(units[rows], return_inverse=True)[1] if robust else None
        errors = np.array([curve.state_errors(state, unit) for state in range(len(read.causes) + 1)])
        is_first, is_censored = (
            np.diff(spans.subject[rows], prepend=-1) != 0,
            ~goes_on[rows] & (cause[rows] == 0),
        )
        groups.append(
            GroupCurve(name, curve, is_first, is_censored, unit, errors, curve.cumulative_errors(unit))
        )
    if alone := [x.name for x in groups if x.unit is not None and not x.unit.any() and len(x.unit) > 1]:
        notes.append(
            f"There is only one subject or cluster in {first_few(alone)}, so its errors mean nothing."
        )
    if emptied := [x.name for x in groups if not x.curve.states[0, :-1].all()]:
        notes.append(
            f"Survival in {first_few(emptied)} falls to 0 before others enter. Start from a later time."
        )
    if repeats:
        notes.append(
            "Events repeat, so survival is not the chance of having none. cumhaz is their mean number."
        )
    title = f"{'Aalen-Johansen' if read.causes else 'Kaplan-Meier'} estimate of {formula}"
    title += ", weighted" * (read.weight is not None) + ", with robust errors" * (robust and not read.causes)
    return Survfit(read.causes, groups, level, scale, title, notes)
