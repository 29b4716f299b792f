"""Predictions from outside the package, as an array, a function or a marker."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import check_takes
from rocsurv.core.description import GIVEN_DATA
from rocsurv.curves.landmark import known_from, last_rows_by
from rocsurv.data.followup.subjects import read_subjects
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Call, deparse, names_in, parse_unchecked, parts_of
from rocsurv.data.read import read_training
from rocsurv.data.tables.frames import as_frame
from rocsurv.engine.timeline import ROUNDING, Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, first_few
from rocsurv.evaluation.sample import Reading, ValidationSample, described_sample
from rocsurv.evaluation.windows import Risks, Window

RiskFunction = Callable[[pd.DataFrame, Floats, Any], Any]  # the landmark is a time, "entry" or None

_ROW = "rocsurv.row"


def values_known(sample: ValidationSample, window: Window) -> Floats:
    """The first covariate of each subject to score, as last measured by the landmark or at entry."""
    history = sample.cohort.paths(window.follow_up.subject, "id", sample.schema.is_long_form)
    subjects = np.arange(len(history.ids))
    latest = np.full(len(subjects), -np.inf if window.landmark is None else window.landmark)
    return history.values[last_rows_by(history.subject, known_from(history), subjects, latest), 0]


def risks_of_marker(sample: ValidationSample) -> Risks:
    return lambda window: np.tile(values_known(sample, window)[:, None], len(window.times))


class OutcomeTable:
    """A table read for its outcomes and clusters alone. The cohort's one covariate is the row's number."""

    def __init__(self, formula: str, data: Any, id: Any, reading: Reading) -> None:
        if data is None:
            raise RocsurvError("A formula needs data=, the frame that holds its columns.")
        self.frame, tree = as_frame(data), parse_unchecked(formula)
        response = tree.arguments[0] if isinstance(tree, Call) and tree.function == "~" else tree
        clusters = [x for x in parts_of(tree) if isinstance(x, Call) and x.function == "cluster"]
        cohort, schema = read_training(
            f"{deparse(response)} ~ {' + '.join([_ROW, *map(deparse, clusters)])}",
            self.frame.assign(**{_ROW: np.arange(len(self.frame))}),
            id=id,
            time_var=reading.time_var,
            weights=reading.weights,
        )
        self.sample = described_sample(
            ValidationSample(None, "the risks", cohort, GIVEN_DATA, (), schema), reading.cause
        )
        self.subjects = read_subjects(id, ModelFrame(self.frame, "data"))
        # By subject of the cohort, its number among the table's.
        self.in_table: Integers = self.subjects.of_row[cohort.values[cohort.first_rows, 0].astype(np.int64)]
        hidden = set(names_in(response)) - set(names_in(schema.response.start))
        self._shown = np.array([str(label) not in hidden for label in self.frame.columns])

    def rows_of(self, chosen: Booleans) -> Booleans:
        """The rows of the table that belong to these subjects of the cohort."""
        return np.isin(self.subjects.of_row, self.in_table[chosen])

    def ask(self, function: RiskFunction, window: Window, name: str) -> Floats:
        """Call the user's function on each subject's latest row, in an order that hides the outcomes."""
        check_takes(function, name, "rows", "times", "landmark")
        order = np.argsort(self.in_table[window.follow_up.subject])
        rows = self.frame.iloc[values_known(self.sample, window)[order].astype(np.int64), self._shown]
        labels = rows.index
        answer = function(rows, window.times.copy(), "entry" if window.since_entry else window.landmark)
        if isinstance(answer, pd.Series | pd.DataFrame) and not answer.index.equals(labels):
            ids = pd.Index(self.sample.cohort.ids[window.follow_up.subject[order]])
            answer = self._by_label(answer, ids, labels)
        return _as_table(answer, len(labels), len(window.times), f"What {name} returns")[np.argsort(order)]

    def risks(self, risk: Any, asked: Floats | None, n_landmarks: int) -> Risks:
        """Read `risk`, which is a function, or an array whose columns are for the times `asked`."""
        if callable(risk):
            return lambda window: self.ask(risk, window, "risk")
        if asked is None or n_landmarks > 1:
            raise RocsurvError(
                "An array of risks needs the times of its columns, as times= in brier, and at most one "
                "landmark. Otherwise give a function, risk(rows, times, landmark)."
            )
        ids, labels = (
            pd.Index(self.subjects.ids),
            self.frame.index[~pd.Index(self.subjects.of_row).duplicated()],
        )
        table = _as_table(self._by_label(risk, ids, labels), len(ids), len(asked), "risk")
        columns = np.unique(asked, return_index=True)[1]

        def look_up(window: Window) -> Floats:
            if len(window.times) != len(asked):
                raise RocsurvError("With an array of risks no time may be repeated. Give each once.")
            return table[self.in_table[window.follow_up.subject]][:, columns]

        return look_up

    def _by_label(self, risk: Any, ids: pd.Index, labels: pd.Index) -> Any:
        """A pandas object that is indexed by the subjects' ids, or their rows' labels, is matched by them."""
        if not isinstance(risk, pd.Series | pd.DataFrame) or not risk.index.is_unique:
            return risk
        keys = [x for x in (ids, labels) if len(x) == len(risk) and x.is_unique and x.isin(risk.index).all()]
        if not keys:
            return risk
        is_named = risk.index.name is not None and risk.index.name == self.sample.schema.id_name
        may_be_positions = risk.index.equals(pd.RangeIndex(len(risk))) and not keys[0].equals(risk.index)
        if not is_named and (may_be_positions or not keys[0].equals(keys[-1])):
            raise RocsurvError(
                "The risks' index could be the subjects' ids, or the rows' labels or positions, and these "
                "are in different orders. Give an array, as from .to_numpy(), with the subjects in the order "
                "in which the rows first show them."
            )
        return risk.loc[keys[0]]


def _as_table(risks: Any, n_subjects: int, n_times: int, what: str) -> Floats:
    try:
        table = np.asarray(risks, dtype=float)
    except (TypeError, ValueError):
        kind = "an array of other objects" if isinstance(risks, np.ndarray) else type(risks).__name__
        raise RocsurvError(
            f"{what} must be an array of numbers, not {kind}. Give subjects x times, as from a prediction's "
            "to_numpy(), or from scikit-survival's curves by [1 - curve(times) for curve in curves]."
        ) from None
    if table.shape != (n_subjects, n_times) and (table.shape, n_times) != ((n_subjects,), 1):
        hint = " Transpose it." if table.shape == (n_times, n_subjects) else ""
        raise RocsurvError(
            f"{what} must have a row for each of the {n_subjects:,} subjects and a column for each of the "
            f"{n_times:,} times, but its shape is {table.shape}.{hint}"
        )
    return table.reshape(n_subjects, n_times)


def checked(risks: Floats, sample: ValidationSample, window: Window, what: str, as_chances: bool) -> Floats:
    """Refuse missing or impossible risks, among the subjects who have entered by each time."""
    needed = window.follow_up.entry[:, None] < window.times

    def refuse(is_wrong: np.ndarray, problem: str, remedy: str) -> None:
        if len(ids := sample.cohort.ids[window.follow_up.subject[(is_wrong & needed).any(axis=1)]]):
            raise RocsurvError(f"{what} {problem} for subjects {first_few(ids)}. {remedy}")

    refuse(np.isnan(risks), "is missing", "Fill in their covariates, or leave them out of data.")
    if as_chances:
        is_outside = (risks < -ROUNDING) | (risks > 1 + ROUNDING)
        refuse(is_outside, "is outside 0 to 1", "Give the chance of the event by each time.")
        if np.sum(np.diff(risks, axis=1), where=needed[:, :-1]) < -ROUNDING * risks.size:
            raise RocsurvError(f"{what} falls with time, as survival does. Give one minus survival.")
    return risks
