"""`contrast`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import column_of, confidence_level, is_entry, one_or_more, time_point, time_points
from rocsurv.curves.product_limit import over
from rocsurv.curves.protocols import Model
from rocsurv.curves.table import thinned
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.schema import Schema, read_cause
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.vectors import label_value
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows, spaced
from rocsurv.display.text.html import Shown
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, RocsurvWarning, counted, first_few, warn
from rocsurv.evaluation.arms import Arm, Forecasts, given_arm, training_arm
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.cox.stand_ins import stand_ins_for_refits
from rocsurv.models.cox import Coxph
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Entry, Ids, Table, TailFamily, Times
from rocsurv.models.landmark_forms import read_landmark
from rocsurv.models.question import read_tail

_PIECES = 20  # of a baseline, each of which has an error of its own
_MOST_STRATA = 5  # with more, refits are the quicker
_CAUSAL = "This is causal only if the comparison was randomized, or has no confounder that the model lacks."
_SHRUNK = (
    "This model shrinks effects towards none, and the limits do not allow for that, so they hold the true "
    "effect less often than they claim. To report a treatment's effect, use coxph."
)


@dataclass(frozen=True, repr=False, eq=False)
class Contrast(Shown):
    """What `contrast` returns.

    Attributes
    ----------
    table
        For each `value` but the first, and each `horizon`, a row for each `measure`: "risk difference",
        "risk ratio" and "rmst difference". It has the `estimate`, its `se` (of the log, for a ratio),
        `lower`, `upper` and `p`.
    arms
        For each `value` and `horizon`, the "risk" and the "rmst" themselves, with `se`, `lower` and `upper`.
    """

    table: pd.DataFrame
    arms: pd.DataFrame
    _heading: list[str]
    _notes: list[str]

    def _blocks(self) -> list[Block]:
        tables = {".arms": self.arms, ".table": self.table}
        shown = (
            first_rows(
                TableBlock(x.dropna(axis=1, how="all"), formats={"p": "{:.2g}"}, floats="{:.4g}"), name
            )
            for name, x in tables.items()
        )
        return spaced(self._heading, *shown, [Paragraph(note) for note in self._notes])


def _read_vary(vary: Any, schema: Schema) -> tuple[ColumnSummary, list[Any], list[float]]:
    """Return the column, its values as given, and each as a number or the code of a level."""
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise RocsurvError('vary must give one column and its values, the reference first: {"trt": [1, 2]}.')
    ((name, given),) = vary.items()
    column, values = (
        schema.columns[column_of("vary", name, [x.name for x in schema.columns])],
        one_or_more(given),
    )
    if column.levels:
        # Every word's value is the one NaN, which a dict would match with any other word's.
        codes = {label_value(x): k for k, x in enumerate(column.levels) if not np.isnan(label_value(x))} | {
            x: k for k, x in enumerate(column.levels)
        }
        found = [codes.get(str(x), codes.get(label_value(str(x)), np.nan)) for x in values]
    else:
        found = [float(x) if isinstance(x, int | float | np.number | np.bool_) else np.nan for x in values]
    if not np.isfinite(found).all() or not 1 < len(set(found)) == len(found) or column.kind == "date":
        kind = f"of its levels ({first_few(map(repr, column.levels), 10)})" if column.levels else "numbers"
        raise RocsurvError(
            f"vary needs two or more different {kind} for {name!r}, not {first_few(map(repr, values))}."
        )
    if (
        column.low is not None
        and column.high is not None
        and (min(found) < column.low or max(found) > column.high)
    ):
        warn(f"In the training data {name!r} runs from {column.low:g} to {column.high:g}. vary goes beyond.")
    return column, values, found


def _measures(means: Floats, values: list[Any], horizons: Floats) -> tuple[pd.DataFrame, Floats]:
    """Return each estimate, and its derivatives by the arms' means. A ratio's are those of its log."""
    one, found = np.eye(means.size).reshape(*means.shape, -1), []
    logs = over(one, means[..., None])
    for k, value in enumerate(values):
        for j, horizon in enumerate(horizons):
            m = j + len(horizons)
            ratio = means[k, j] / means[0, j] if means[[0, k], j].all() else np.nan
            rows = [("risk", means[k, j], one[k, j]), ("rmst", means[k, m], one[k, m])]
            rows += [
                ("risk difference", means[k, j] - means[0, j], one[k, j] - one[0, j]),
                ("risk ratio", ratio, logs[k, j] - logs[0, j]),
                ("rmst difference", means[k, m] - means[0, m], one[k, m] - one[0, m]),
            ] * (k > 0)
            found += [(value, horizon, *row) for row in rows]
    table = pd.DataFrame([row[:-1] for row in found], columns=["value", "horizon", "measure", "estimate"])
    return table, np.array([row[-1] for row in found])


def _with_limits(table: pd.DataFrame, se: Floats, freedom: float, level: float) -> pd.DataFrame:
    from scipy.special import stdtr, stdtrit

    estimate, is_ratio = table["estimate"].to_numpy(), table["measure"] == "risk ratio"
    centre, reach = (
        np.where(is_ratio, np.log(estimate.clip(min=1e-300)), estimate),
        se * stdtrit(freedom, (1 + level) / 2),
    )
    most = np.where(table["measure"].str.startswith("risk"), 1, table["horizon"])
    least = np.where(table["measure"].isin(["risk", "rmst"]), 0, -most)
    lower, upper = (
        np.where(is_ratio, np.exp(x * is_ratio), x.clip(least, most))
        for x in (centre - reach, centre + reach)
    )
    return table.assign(se=se, lower=lower, upper=upper, p=2 * stdtr(freedom, -over(abs(centre), se)))


def _stand_ins(model: Model, times: Floats) -> tuple[list[Model], float] | None:
    """A Cox model's errors are known by formula, but its baseline's allow for no weights or clusters."""
    counts, events = model.design.counts, model.design.timeline.event_times
    is_regular = (
        isinstance(x, CoxModel) and not x.estimates.is_infinite.any() and len(x.baselines) <= _MOST_STRATA
        for x in model.cause_models or [model]
    )
    if counts.is_weighted or counts.n_clusters or not all(is_regular):
        return None
    ends = thinned(np.unique(times[~np.isnan(times)]), _PIECES)
    return stand_ins_for_refits(
        model, np.unique([0, *thinned(events[events <= ends[-1]], _PIECES), *ends]), by_stratum=True
    )


def contrast(
    fit: Fit,
    vary: Mapping[str, ArrayLike],
    *,
    horizon: Times,
    data: Table | None = None,
    id: Ids | None = None,
    landmark: float | Entry | None = None,
    cause: Cause | None = None,
    confInt: float | None = 0.95,
    tail: TailFamily | None = None,
) -> Contrast:
    """Compare a cohort's mean risk and restricted mean survival, with one column set to each of some values.

    Each subject keeps its other covariates, as they were at entry or at the landmark. The result is causal
    only if the comparison was randomized, or has no confounder that the model lacks.

    Parameters
    ----------
    fit
        Any fitted model. All but `coxph` shrink effects towards none, for which the limits do not allow.
    vary
        A column of the data and its values, the reference first: {"trt": [1, 2]}. Every term that reads the
        column follows it, as log(dose) and trt:age do.
    horizon
        One or more lengths of time after each subject's entry, or after the landmark.
    data, id
        The cohort to average over, which the limits take as given. By default it is the training subjects,
        whom the limits take as a sample.
    landmark
        Average the forecasts of those at risk at this time. A landmark model's default is its first.
    cause
        With competing risks, whose incidence is the risk. By default it is that of any event. The
        restricted mean is always of the time free of any event.
    confInt
        The level of the limits, or False for none. Those of `coxph` come from the delta method, unless it has
        weights, clusters, over five strata, an infinite coefficient or a tail. Others come from refits on
        halves of the training data, each of which forecasts every arm. An exported model has none.
    tail
        As for `predict`. The difference in restricted mean is then the time gained over a longer horizon.

    Returns
    -------
    Contrast
        With the differences and the ratio in `.table`.

    Examples
    --------
    >>> from rocsurv import contrast, coxph, datasets
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> fit = coxph("Surv(start, stop, event) ~ log(karnofsky) + CD4", aids, id="patient")
    >>> list(contrast(fit, {"karnofsky": [70, 90]}, horizon=12).table["measure"])
    ['risk difference', 'risk ratio', 'rmst difference']
    """
    model, horizons, level = model_of(fit), time_points("horizon", horizon), confidence_level(confInt)
    schema, (column, values, codes) = model.design.schema, _read_vary(vary, model.design.schema)
    number = None if cause is None else read_cause(schema, cause)
    family = read_tail(model, "risk", tail)
    if schema.repeated:
        raise RocsurvError(
            "A rate of repeated events gives no risk to compare. Fit the rows up to the first event."
        )
    if data is None and id is not None:
        raise RocsurvError("id= names the subjects of data. Pass data too, or leave id= out.")
    if landmark is None and model.forecast_range is not None:
        landmark = float(model.forecast_range.landmarks[0])
    time = None if landmark is None or is_entry(landmark) else time_point("landmark", landmark)
    given = None if data is None else ModelFrame.read(data, "data")

    def arm(code: float) -> Arm:
        if given is None:
            return training_arm(model, column, code, time)
        return given_arm(schema, given, id, column, code, time)

    arms = [arm(codes[0])]
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # the first arm has given them
        arms += map(arm, codes[1:])
    forecasts = Forecasts(
        model, arms, read_landmark(landmark, model, arms[0].paths), horizons, number, family
    )
    (table, slopes), notes = _measures(forecasts.means, values, horizons), [_CAUSAL, *schema.risk_cautions]
    if level is not None and model.can_refit:
        stand_ins = None if family else _stand_ins(model, forecasts.times)
        try:
            table = _with_limits(table, *forecasts.errors(slopes, given is None, stand_ins), level)
        except RocsurvError as error:
            raise RocsurvError(
                str(error).replace("eave out confInt", "eave out the limits, by confInt=False")
            ) from None
        source = "the delta method" if stand_ins else "refits on halves of the training data"
        notes.insert(0, f"The {100 * level:.10g}% limits come from {source}.")
        notes += [_SHRUNK] * (not isinstance(fit, Coxph))
    else:
        table = table.assign(se=np.nan, lower=np.nan, upper=np.nan, p=np.nan)
        notes += ["There are no limits, since they need the training subjects."] * (level is not None)
    if model.forecast_range is None and np.nanmax(forecasts.times) > (
        end := model.design.timeline.follow_up[-1]
    ):
        beyond = (
            f"follow the tail {family!r}, which the data cannot check" if family else "stay flat: see tail="
        )
        notes.insert(0, f"Follow-up ends at {end:.4g}. After that the curves {beyond}.")
    if schema.causes:
        of = "any event" if number is None else schema.causes[number - 1]
        notes.insert(0, f"The risk is of {of}, and rmst is the mean time free of any event.")
    whom = counted(len(forecasts.shares), "training subject" if given is None else "subject")
    heading = [
        f"Contrast in {column.name} against {values[0]}, by {model.describe().name}",
        f"Averaged over {whom}, " + ("from entry" if time is None else f"at risk at {time:g}"),
    ]
    is_arm = table["measure"].isin(["risk", "rmst"])
    arms_table = table[is_arm].drop(columns="p").reset_index(drop=True)
    return Contrast(table[~is_arm].reset_index(drop=True), arms_table, heading, notes)
