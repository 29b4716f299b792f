"""What `print` shows of scores, importances and profiles."""

from typing import Any

import numpy as np
import pandas as pd

from rocsurv.curves.table import thinned
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows
from rocsurv.display.text.caption import with_unit
from rocsurv.display.text.words import Label
from rocsurv.errors import counted, first_few
from rocsurv.evaluation.forecasts import skill_of
from rocsurv.evaluation.influence import SHARE, limits

_PROFILE_TIMES = 6


def roc_blocks(label: Label, table: pd.DataFrame, bandwidth: float) -> list[Block]:
    title = f"ROC curves of {label.subject()}, with h = {bandwidth:.4g}"
    return _noted(label, [title, *_rows(table, ".table")])


def with_level(level: float) -> str:
    return "" if np.isnan(level) else f", with {100 * level:.10g}% limits"


def window_text(landmark: float | None, time: float) -> str:
    until = with_unit(f"{time:.4g}")
    return f"at {until}" if landmark is None else f"from {landmark:g} to {until}"


def held_values(held: dict[str, Any], shown: int) -> str:
    return first_few((f"{name} = {value_text(value)}" for name, value in held.items()), shown)


def value_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def combination_labels(combinations: pd.DataFrame) -> list[str]:
    return [
        ", ".join(f"{name} = {value_text(value)}" for name, value in row.items())
        for row in combinations.to_dict("records")
    ]


def _rows(table: pd.DataFrame, attribute: str, index: bool = False) -> list[Block]:
    return first_rows(TableBlock(table, index, dict.fromkeys(["landmark", "Time"], "{:g}")), attribute)


def _noted(label: Label, blocks: list[Block]) -> list[Block]:
    return [*blocks, *map(Paragraph, label.notes)]


def value_with_limits(
    value: float, se: float, level: float, form: str = ".4f", bounds: tuple[float, float] = SHARE
) -> str:
    _, lower, upper = limits(value, se, bounds, level).values()
    shown = f" ({100 * level:.10g}% limits {lower:{form}} to {upper:{form}})"
    return f"{value:{form}}{'' if np.isnan(lower) else shown}"


def auc_blocks(label: Label, value: float, se: float, level: float, by_time: pd.DataFrame) -> list[Block]:
    title = f"{'Mean ' * (len(by_time) > 1)}AUC of {label.subject()}: {value_with_limits(value, se, level)}"
    return _noted(label, [title, *_rows(by_time, ".byTime")])


def concordance_blocks(
    label: Label, value: float, se: float, level: float, by_time: pd.DataFrame, bandwidth: float | None
) -> list[Block]:
    title = f"ICON of {label.subject()}: {value_with_limits(value, se, level)}"
    if bandwidth is not None:
        return _noted(label, [f"{title}, with h = {bandwidth:.4g}", *_rows(by_time, ".byTime")])
    events, times = counted(by_time["events"].sum(), "event"), counted(len(by_time), "time")
    return _noted(label, [f"{title}, from {events} at {times}"])


def period_labels(by_time: pd.DataFrame) -> pd.Series:
    return by_time["start"].map("{:.4g}".format) + " to " + by_time["stop"].map("{:.4g}".format)


def importance_blocks(
    label: Label, table: pd.DataFrame, by_time: pd.DataFrame | None, intact: float
) -> list[Block]:
    lines: list[Block] = [
        f"Importance in {label.subject()}: the fall in ICON from {intact:.4f} when permuted",
        *_rows(table.rename_axis(None), ".table", index=True),
    ]
    if by_time is not None:
        cells = by_time["importance"].map("{:.4f}".format) + by_time["se"].map(" ({:.4f})".format)
        wide = pd.DataFrame(
            cells.to_numpy().reshape(len(table), -1),
            index=table.index.rename(None),
            columns=period_labels(by_time.loc[table.index[:1]]).to_numpy(),
        )
        lines += ["", "By time, with standard errors", *_rows(wide, ".byTime", index=True)]
    return _noted(label, lines)


def profile_blocks(curves: pd.DataFrame, quantity: str) -> list[Block]:
    """`curves` is combinations x times."""
    shown = curves.iloc[:, thinned(np.arange(curves.shape[1]), _PROFILE_TIMES)]
    title = f"Predicted {quantity} at {shown.shape[1]} of {counted(curves.shape[1], 'time')}"
    rows = _rows(shown.rename(columns="{:.4g}".format).map("{:.4g}".format), ".table", True)
    return [title, *rows]


def brier_blocks(
    label: Label,
    value: float,
    null: float,
    errors: tuple[float, float],
    level: float,
    by_time: pd.DataFrame,
    by_landmark: pd.DataFrame,
) -> list[Block]:
    """`errors` are those of the value and the skill. Beside a mean over time is the last time's score."""
    skill = value_with_limits(skill_of(value, null), errors[1], level, ".1%", (-np.inf, 1))
    is_mean = len(by_time) > len(by_landmark)
    name = f"Brier score of {label.subject()}{', mean over time' * is_mean}"
    lines = [
        f"{name}: {value_with_limits(value, errors[0], level)}",
        f"Without covariates: {null:.4f}" + (f"; skill {skill}" if null > 0 else ""),
    ]
    if len(by_landmark) > 1:
        table = by_landmark.drop(columns=["lower", "upper"], errors="ignore")
        title = f"Mean over {len(by_landmark)} landmarks:"
        if is_mean:
            table["at until"] = by_time.groupby("landmark")["brier"].last().to_numpy()
            title = f"{title[:-1]}, where brier is a mean over time, beside the score at the last time:"
        formats = {"landmark": "{:g}", "until": "{:.4g}", "skill": "{:.1%}"}
        return _noted(label, [*lines, title, TableBlock(table, False, formats)])
    (only,), last = by_landmark.itertuples(), by_time.iloc[-1]
    if is_mean:
        score = value_with_limits(last["brier"], last.get("se", np.nan), level)
        lines.append(f"Brier score at {only.until:.4g}: {score}; without covariates {last['null']:.4f}")
    made = "entry" if np.isnan(only.landmark) else f"the landmark {only.landmark:g}"
    span = f"times {by_time['Time'].iloc[0]:.4g} to" if is_mean else "time"
    counts = f"subjects: {only.subjects:,}, events: {only.events:,}"
    return _noted(label, [*lines, f"Predicted at {made} for {span} {only.until:.4g} ({counts})"])
