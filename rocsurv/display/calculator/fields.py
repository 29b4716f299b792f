"""The form: a field for each column that the terms read, and the steps from the fields to the terms."""

import math
from typing import Any

import numpy as np

from rocsurv.curves.protocols import Model
from rocsurv.data.followup.cohort import OTHER_LEVELS
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.summarising import plain_column
from rocsurv.data.formula.syntax import Name, names_in, number_text
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Vector, as_labels
from rocsurv.display.calculator.terms import term_steps
from rocsurv.display.calculator.wording import Wording
from rocsurv.errors import RocsurvError, first_few

Field = dict[str, Any]

_PLAIN_NAMES = {"FALSE": "No", "TRUE": "Yes", OTHER_LEVELS: "Other"}


class Form:
    """`time_column` is read from the field for the time, and `dated` have columns that say when they were."""

    def __init__(self, model: Model, times: list[float], horizon: float, wording: Wording) -> None:
        self._schema, self._wording = (schema := model.design.schema), wording
        self._model, self._times, self._horizon = model, times, horizon
        read = list(dict.fromkeys(name for term in schema.expressions for name in names_in(term)))
        clock = schema.visit or schema.response.start
        self.time_column = clock.name if isinstance(clock, Name) else None
        self.takes_visits = model.forecast_range is not None
        self.dated = [name for name in read if name + MEASURED in read and self.takes_visits]
        derived = {self.time_column, *(name + MEASURED for name in self.dated)}
        self._reads_time = self.time_column in read
        self.columns = _summaries(schema, [name for name in read if name not in derived])
        found = {x.name: _choices(x, schema, x.name in wording.levels) for x in self.columns}
        self.choices = {name: vector for name, vector in found.items() if vector is not None}
        status = names_in(schema.response.status) if schema.causes else []
        if others := [name for name in wording.levels if name not in (*self.choices, *status)]:
            raise RocsurvError(
                f"levels names {others[0]!r}, which is neither a column with a few values to choose from "
                "nor a status with competing causes. Leave it out, or use labels= to name the column."
            )

    def described(self) -> dict[str, Any]:
        """For the script."""
        schema, fields = self._schema, list(map(self._field, self.columns))
        names = [(x["label"], x["unit"]) for x in fields]
        if repeated := [name[0] for name in names if names.count(name) > 1]:
            raise RocsurvError(f"labels gives two fields the same name, {repeated[0]!r}.")
        terms = []
        for term, x in zip(schema.expressions, schema.covariates, strict=True):
            pooled = len(x.levels) - 1 if x.levels[-1:] == (OTHER_LEVELS,) else None
            steps = term_steps(term, x, self.choices, math.inf if pooled is None else pooled)
            terms.append({"text": x.name, "columns": names_in(term), "steps": steps, "pooled": pooled})
        return {
            "fields": fields,
            "time": self._time_field(),
            "origin": self._times[0],
            "dated": self.dated,
            "terms": terms,
            "isLongForm": schema.is_long_form and schema.has_id,
            "takesVisits": self.takes_visits,
            "takesMissing": schema.na == "split",
            "carries": schema.na in ("carry", "split"),
        }

    def _field(self, column: ColumnSummary) -> Field:
        name, wording = column.name, self._wording
        field = {
            "name": name,
            "label": wording.labels.get(name, name),
            "unit": wording.units.get(name, ""),
            "mayBeBlank": column.ever_missing,
            "changes": column.changes or column.n_at_entry < column.n_observed or name in self.dated,
        }
        if name in self.choices:
            labels = as_labels(self.choices[name]).levels
            plain = [_PLAIN_NAMES.get(label, label) for label in labels]
            plain = plain if len(set(plain)) == len(plain) else list(labels)
            return field | {"kind": "choice", "choices": wording.of_levels(name, labels, plain)}
        if column.low is None or column.high is None:
            return field | {"kind": column.kind}
        ends = [column.low, column.high]
        seen = (
            map(str, np.array(ends).astype("datetime64[D]")) if column.kind == "date" else map(_plain, ends)
        )
        least, most = column.bounds(len(self._schema.columns))
        return field | {"kind": column.kind, "least": least, "most": most, "seen": " to ".join(seen)}

    def _time_field(self) -> Field | None:
        """None if all subjects start together, with values that never change."""
        schema, learnt = self._schema, self._model.forecast_range
        if learnt is not None:
            label, (least, most) = "Time of visit", learnt.landmarks[[0, -1]].tolist()
        elif not schema.is_long_form or any(x.changes for x in self.columns):
            least, most = self._times[0], self._times[-1] - self._horizon
            label = "Time since the start of follow-up" if least == 0 else "Time now"
        else:
            return None
        most = float(f"{most:.12g}")
        if least > 0 and self.time_column is not None:  # such as age, of which only the name tells
            label += f", as in {self.time_column}"
        return {
            "name": self.time_column if self._reads_time else None,
            "label": self._wording.labels.get(str(self.time_column), label),
            "unit": self._wording.time_unit(schema),
            "kind": "number",
            "least": least,
            "most": most,
            "seen": f"{_plain(least)} to {_plain(most)}",
            "initial": "0" if least == 0 else "",
        }


def _plain(number: float) -> str:
    return number_text(float(f"{number:.{3 if abs(number) < 100 else 7}g}")).replace("-", "−", number < 0)


def _summaries(schema: Schema, names: list[str]) -> list[ColumnSummary]:
    by_name = {column.name: column for column in schema.columns}
    outcome = {*names_in(schema.response.stop), *names_in(schema.response.status)}
    if future := [name for name in names if name in outcome - set(names_in(schema.response.start))]:
        raise RocsurvError(
            f"The covariates read {first_few(map(repr, future))}, which the outcome reads too, so a new "
            "patient's value cannot be known. Give the covariate a column of its own, and fit again."
        )
    if unknown := [name for name in names if name not in by_name]:
        raise RocsurvError(
            f"This fit was saved by an earlier release, and does not know the values of "
            f"{first_few(map(repr, unknown))}, which the form needs. Fit it again."
        )
    return [by_name[name] for name in names]


def _choices(column: ColumnSummary, schema: Schema, is_named: bool) -> Vector | None:
    """The values to choose from, or None for a number or a date that is typed."""
    if column.kind == "boolean":
        return Vector("logical", np.array([0.0, 1.0]))
    if column.kind == "factor":
        if not column.levels:
            raise RocsurvError(
                f"The column {column.name!r} has too many levels, or too rare ones, to list in a form. "
                "Group them in a column of the data, and fit again."
            )
        return Vector("text", np.arange(len(column.levels), dtype=float), column.levels)
    terms = zip(schema.expressions, schema.covariates, strict=True)
    levels = [x.levels for term, x in terms if x.levels and plain_column(term) == column.name]
    is_listed = is_named or (OTHER_LEVELS not in levels[0] if levels else column.codes)
    has_choices = column.kind == "number" and column.values and is_listed
    return Vector("number", np.array(column.values, dtype=float)) if has_choices else None
