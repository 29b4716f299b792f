"""What `print` shows of a concordance, ROC curves, importances and profiles."""

import pandas as pd

from rocsurv.display.text import counted, paragraph
from rocsurv.errors import first_few
from rocsurv.evaluation.concordance import Concordance
from rocsurv.evaluation.importance import Importance
from rocsurv.evaluation.profile import Profile
from rocsurv.evaluation.roc import RocCurve
from rocsurv.evaluation.scored import GIVEN_DATA, NEW_DATA
from rocsurv.models.predict import thinned

_MOST_ROWS = 25
_PROFILE_TIMES = 6
QUANTITIES = {"hazard": "hazard", "survival": "survival", "cumhaz": "cumulative hazard"}

Score = Concordance | RocCurve | Importance


def text(shown: Score | Profile) -> str:
    if isinstance(shown, Profile):
        return "\n".join(_profile_lines(shown))
    if isinstance(shown, Concordance):
        lines = _concordance_lines(shown)
    elif isinstance(shown, RocCurve):
        table = pd.concat([shown.auc, shown._events], axis=1).reset_index()
        lines = [f"ROC curves of {subject(shown)}, with h = {shown._bandwidth:.4g}", *_rows(table, ".auc")]
    else:
        lines = _importance_lines(shown)
    return "\n".join([*lines, *(line for note in shown.notes for line in paragraph(note))])


def subject(score: Score, label: str | None = None) -> str:
    """What was scored, and on which data."""
    if label is not None and score.measuredOn == GIVEN_DATA:
        return label
    where = f"on {score.measuredOn}" if score.measuredOn in (NEW_DATA, GIVEN_DATA) else score.measuredOn
    return f"{score._name if label is None else label} ({where})"


def held_values(profile: Profile, shown: int) -> str:
    return first_few((f"{name} = {value_text(value)}" for name, value in profile.held.items()), shown)


def value_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def combination_labels(profile: Profile) -> list[str]:
    return [
        ", ".join(f"{name} = {value_text(value)}" for name, value in row.items())
        for row in profile._combinations.to_dict("records")
    ]


def _rows(table: pd.DataFrame, attribute: str, index: bool = False) -> list[str]:
    times = {name: "{:g}".format for name in ("Time",) if name in table}
    shown = table.head(_MOST_ROWS).to_string(index=index, float_format="{:.4f}".format, formatters=times)
    left_out = len(table) - _MOST_ROWS
    more = [f"... and {counted(left_out, 'more row')} in {attribute}"] if left_out > 0 else []
    return [*(line.rstrip() for line in shown.splitlines()), *more]


def _concordance_lines(score: Concordance) -> list[str]:
    title = f"ICON of {subject(score)}: {score.value:.4f}"
    if score._is_smoothed:
        return [f"{title}, with h = {score._bandwidth:.4g}", *_rows(score.byTime, ".byTime")]
    events, times = counted(score.byTime["events"].sum(), "event"), counted(len(score.byTime), "time")
    return [f"{title}, from {events} at {times}"]


def period_labels(by_time: pd.DataFrame) -> pd.Series:
    return by_time["start"].map("{:.4g}".format) + " to " + by_time["stop"].map("{:.4g}".format)


def _importance_lines(score: Importance) -> list[str]:
    lines = [
        f"Importance in {subject(score)}: the fall in ICON from {score.icon:.4f} when permuted",
        *_rows(score.table.rename_axis(None), ".table", index=True),
    ]
    if (by_time := score.byTime) is not None:
        cells = by_time["importance"].map("{:.4f}".format) + by_time["se"].map(" ({:.4f})".format)
        wide = pd.DataFrame(
            cells.to_numpy().reshape(len(score.table), -1),
            index=score.table.index.rename(None),
            columns=period_labels(by_time.loc[score.table.index[:1]]).to_numpy(),
        )
        lines += ["", "By time, with standard errors", *_rows(wide, ".byTime", index=True)]
    return lines


def _profile_lines(profile: Profile) -> list[str]:
    wide = pd.DataFrame(profile.to_numpy(), index=combination_labels(profile), columns=profile.times)
    wide = wide.iloc[:, thinned(pd.RangeIndex(wide.shape[1]).to_numpy(), _PROFILE_TIMES)]
    title = (
        f"Predicted {QUANTITIES[profile.type]} at {wide.shape[1]} of {counted(len(profile.times), 'time')}"
    )
    held = paragraph(f"Held at: {held_values(profile, 12)}.") if profile.held else []
    return [title, *_rows(wide.rename(columns="{:.4g}".format).map("{:.4g}".format), ".table", True), *held]
