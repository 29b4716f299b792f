"""The words that the user gives for the page: labels, units, the names of levels, a title and a note."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.core.arguments import shown
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.units import unit_of_time
from rocsurv.data.formula.syntax import names_in, number_text
from rocsurv.data.formula.vectors import label_value, plain_number
from rocsurv.errors import RocsurvError, did_you_mean, first_few


class Wording(NamedTuple):
    """All but the title and the note are by column."""

    labels: dict[str, str]
    units: dict[str, str]
    levels: dict[str, Mapping[object, str]]
    title: str | None
    note: str | None

    @classmethod
    def read(
        cls, schema: Schema, labels: object, units: object, levels: object, title: object, note: object
    ) -> "Wording":
        known = sorted(schema.column_names - {schema.id_name})
        by_level = _by_column("levels", levels, known, '{"sex": {0: "Male", 1: "Female"}}')
        for name, names in by_level.items():
            if not isinstance(names, Mapping):
                raise RocsurvError(
                    f'levels[{name!r}] must be a dict, such as {{0: "No", 1: "Yes"}}, not {shown(names)}.'
                )
            by_level[name] = {key: _text(f"levels[{name!r}][{key!r}]", x) for key, x in names.items()}
        by_label = _by_column("labels", labels, known, '{"bili": "Bilirubin"}')
        by_unit = _by_column("units", units, known, '{"bili": "mg/dL"}')
        return cls(
            {name: _text(f"labels[{name!r}]", x) for name, x in by_label.items()},
            {name: _text(f"units[{name!r}]", x, may_be_blank=True) for name, x in by_unit.items()},
            by_level,
            None if title is None else _text("title", title),
            None if note is None else _text("note", note, may_be_blank=True),
        )

    def event(self, schema: Schema) -> str:
        """The label of the status column."""
        return next((self.labels[x] for x in names_in(schema.response.status) if x in self.labels), "")

    def causes(self, schema: Schema) -> list[str]:
        column = next((x for x in names_in(schema.response.status) if x in self.levels), None)
        plain = [x if np.isnan(plain_number(x)) else f"Cause {x}" for x in schema.states]
        return (plain if column is None else self.of_levels(column, schema.states, plain))[1:]

    def time_unit(self, schema: Schema) -> str:
        columns = [
            x for tree in (schema.response.stop, schema.response.start, schema.visit) for x in names_in(tree)
        ]
        units = list(dict.fromkeys(self.units[x] for x in columns if x in self.units))
        if len(units) > 1:
            raise RocsurvError(f"units gives the time in both {units[0]!r} and {units[1]!r}. Give one unit.")
        return units[0] if units else unit_of_time(schema.stop, schema.notes)

    def of_levels(self, column: str, levels: Sequence[str], plain: Sequence[str]) -> list[str]:
        """Return the name of each level. A key may be its label or its value, so 1, 1.0 and "1" are one."""
        names, value = list(plain), label_value if "TRUE" in levels else plain_number
        for key, name in self.levels.get(column, {}).items():
            label = number_text(float(key)) if isinstance(key, float | np.floating) else str(key)
            alike = [x for x in levels if value(x) == value(label)]
            if label not in levels and len(alike) != 1:
                raise RocsurvError(
                    f"levels[{column!r}] names {label!r}, which the model does not have."
                    f"{did_you_mean(label, levels)} It has {first_few(map(repr, levels), 12)}. "
                    "A value that fewer than five subjects had is left out of an exported model."
                )
            names[levels.index(label if label in levels else alike[0])] = name
        if repeated := [name for name in names if names.count(name) > 1]:
            raise RocsurvError(f"levels[{column!r}] gives two values the same name, {repeated[0]!r}.")
        return names


def _by_column(argument: str, given: object, known: Collection[str], example: str) -> dict:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise RocsurvError(f"{argument} must be a dict by column, such as {example}, not {shown(given)}.")
    for name in given:
        if name not in known:
            raise RocsurvError(
                f"{argument} names {shown(name)}, which is not a column that the model reads."
                f"{did_you_mean(name, known)} Its columns are {first_few(map(repr, known), 20)}."
            )
    return dict(given)


def _text(argument: str, given: object, may_be_blank: bool = False) -> str:
    if not isinstance(given, str):
        raise RocsurvError(f"{argument} must be text, not {shown(given)}.")
    if not (given.strip() or may_be_blank):
        raise RocsurvError(f"{argument} is blank. Give some words, or leave it out.")
    return given
