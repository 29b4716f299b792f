"""The unit of time and the cause that a figure is of. Whatever labels an axis asks here for the unit."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.units import unit_of_time
from rocsurv.data.formula.syntax import STORED, Call, Constant

_UNIT: ContextVar[str] = ContextVar("unit", default="")


class Caption(NamedTuple):
    """Each is empty if it is unknown or does not apply."""

    unit: str = ""
    cause: str = ""
    is_transition: bool = False

    @classmethod
    def of(cls, schema: Schema, cause: int | None = None) -> "Caption":
        """`cause` is the number of the one that is shown, if the schema has several."""
        label = _own_cause(schema) if cause is None else schema.states[cause]
        return cls(unit_of_time(schema.stop, schema.notes), label, schema.space is not None)

    @classmethod
    def of_score(cls, schema: Schema, name: str) -> "Caption":
        """`name` is that of what was scored, which ends with the cause if there are several."""
        chosen = (k for k, label in enumerate(schema.causes, 1) if name.endswith(f" for cause {label}"))
        return cls.of(schema, next(chosen, None))


UNKNOWN = Caption()


def _own_cause(schema: Schema) -> str:
    """The cause that `Schema.of_cause` picked. A comparison that the user wrote is stored in a wrapper."""
    if schema.space is not None:
        return schema.transition_name
    status = schema.response.status
    is_picked = schema.merged and not str(schema.status).startswith(STORED)
    if is_picked and isinstance(status, Call) and isinstance(label := status.arguments[-1], Constant):
        return label.value if isinstance(label.value, str) else ""
    return ""


@contextmanager
def times_in(unit: str) -> Iterator[None]:
    """Label times with this unit, or with none if it is empty."""
    token = _UNIT.set(unit)
    try:
        yield
    finally:
        _UNIT.reset(token)


def time_unit() -> str:
    return _UNIT.get()


def time_label(words: str = "Time") -> str:
    """An axis's label, such as "Time (years)"."""
    return f"{words} ({unit})" if (unit := time_unit()) else words


def at_time(time: float) -> str:
    return f"at {with_unit(f'{time:g}')}" if time_unit() else f"at time {time:g}"


def with_unit(number: str) -> str:
    """A time such as "1 year" or "5 years"."""
    unit = time_unit()
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 3 else unit}".rstrip()
