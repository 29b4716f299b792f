"""New data with a column `asOf`: the time up to which each subject's history is known."""

from dataclasses import replace

import numpy as np

from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.formula.vectors import Floats, as_numbers
from rocsurv.errors import RocsurvError, first_few, warn

AS_OF = "asOf"
# In a frame's `attrs`: the join's "id", and whether long tables named its "markers" and "events".
JOINED = "rocsurv.as_of"


def for_histories(schema: Schema, columns: ModelFrame) -> tuple[Schema, ModelFrame]:
    """Read the intervals of `join_data`, whatever the form of the fit's data and the names of its times."""
    if AS_OF not in columns:
        raise RocsurvError(
            f"landmark='asOf' reads a column that join_data(None, ..., asOf=) adds. {columns.absent(AS_OF)}"
        )
    if "tstart" not in columns or "tstop" not in columns:
        return schema, columns
    if schema.start is None or "tstop" not in names_in(schema.response.stop):
        schema = replace(
            schema, start="tstart", stop="tstop", status=None, time_var=None, computed_visit=None
        )
    if isinstance(joined := columns.frame.attrs.get(JOINED), dict):
        schema = replace(schema, status=None)  # a column of that name is not an outcome of these intervals
        if (schema.id_name is None or schema.id_name not in columns) and joined["id"] in columns:
            schema = replace(schema, has_id=True, id_name=joined["id"])
        columns = _with_absent_kinds(schema, columns, joined["markers"], joined["events"])
    return schema, columns


def _with_absent_kinds(schema: Schema, columns: ModelFrame, markers: bool, events: bool) -> ModelFrame:
    """A long table makes no column for a test or a diagnosis that none of these subjects has had yet."""
    added: dict[str, float] = {}
    for seen in schema.columns:
        if seen.name in columns or not seen.changes or columns.lookalike(seen.name) is not None:
            continue
        if events and seen.is_whole and seen.low == 0 and not seen.ever_missing:
            added[seen.name] = 0
        elif markers:
            added[seen.name] = np.nan
    if not added:
        return columns
    readings = (f"{name!r} as {'0' if value == 0 else 'not yet measured'}" for name, value in added.items())
    warn(f"The joined tables have no row for some of the fit's columns. Read {first_few(readings, 20)}.")
    return ModelFrame(columns.frame.assign(**added), columns.argument)


def read_as_of(schema: Schema, columns: ModelFrame, subjects: SubjectIds) -> Floats:
    """Each subject's time. It is in the unit of `tstop`, so a formula that converts that converts it too."""
    times = as_numbers(columns.vector(AS_OF, None), "The column 'asOf'")
    subjects.refuse(
        subjects.of_row[~(np.isfinite(times) & (times >= 0))],
        "The column 'asOf' is missing, negative or infinite",
        "Give every row the time of its subject's forecast.",
    )
    if not schema.has_id and not subjects.has_id and "tstop" in names_in(schema.response.stop):
        subjects.refuse(
            subjects.of_row[as_numbers(columns.vector("tstop", None), "tstop") < times],
            "A row ends before its 'asOf', and newdata has no id to link it to the next",
            "Pass id=.",
        )
    by_subject = np.empty(len(subjects.ids))
    by_subject[subjects.of_row] = times
    subjects.refuse(
        subjects.of_row[by_subject[subjects.of_row] != times],
        "The column 'asOf' changes within a subject",
        "Give each subject one time, or pass several as landmark={id: times}.",
    )
    if "tstop" in columns and "tstop" in names_in(schema.response.stop):
        at_that_time = ModelFrame(columns.frame.assign(tstop=times), columns.argument)
        by_subject[subjects.of_row] = as_numbers(evaluate(schema.response.stop, at_that_time), "The time")
    return by_subject
