"""The results that come as a period of follow-up ends, or before the next one starts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Integers
from rocsurv.data.joining.filling import fill
from rocsurv.data.joining.intervals import cut
from rocsurv.data.joining.markers import ValueColumn
from rocsurv.data.joining.periods import SubjectTable
from rocsurv.data.joining.placing import DatedTable
from rocsurv.data.joining.sources import Events
from rocsurv.errors import RocsurvError


def find_late_results(
    study: SubjectTable,
    tables: Sequence[DatedTable],
    data: pd.DataFrame,
    last_rows: Integers,
    id: str,
    is_strict: bool,
) -> pd.DataFrame:
    """The table that `LateResults` describes. `last_rows` has the last row of `data` in each period.

    Results whose repeats cannot be settled are an error if `is_strict`, and otherwise count as left out.
    """
    periods, parts = study.periods, []
    for table in (table for table in tables if len(table.late.row)):
        for field in table.fields:
            is_left_out = table.late.effective > periods.stop[table.late.period]
            try:
                parts += list(_at_end(study, table, field, data, last_rows))
            except RocsurvError:
                if is_strict:
                    raise
                is_left_out[:] = True
            late = table.late.take(is_left_out & field.is_known[table.late.row])
            first = np.unique(late.period * len(field.names) + field.code[late.row], return_index=True)[1]
            names = np.array(field.names, dtype=object)[field.code[late.row[first]]]
            found = {"period": late.period[first], "column": names, "time": late.effective[first], "row": -1}
            parts.append(pd.DataFrame(found | {"before": "", "after": ""}))  # concat is slow on None
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame()
    results = pd.concat(parts, ignore_index=True)
    period = results.pop("period").to_numpy()
    resumes = np.where(np.diff(periods.subject, append=-1) == 0, np.roll(periods.start, -1), np.inf)
    return results.assign(id=data[id].array.take(last_rows[period]), until=resumes[period])


def _at_end(
    study: SubjectTable, table: DatedTable, field: ValueColumn, data: pd.DataFrame, last_rows: Integers
) -> Iterator[pd.DataFrame]:
    """Join the results at the periods' ends to intervals of no length, under the table's own rules."""
    placed = table.late.take(table.late.effective == study.periods.stop[table.late.period])
    if not len(placed.row):
        return
    period, position = np.unique(placed.period, return_inverse=True)
    stop, slack = study.periods.stop[period], study.periods.slack[period]
    ends = replace(study.periods, subject=np.arange(len(period)), start=stop, stop=stop, slack=slack)
    placed = replace(placed, period=position)
    intervals, (place,) = cut(ends, [placed])
    owners = replace(study.subjects, ids=study.subjects.ids[study.periods.subject[period]])
    new = fill(replace(table, placed=placed), field, place, intervals, owners).columns
    for name, column in new.items():
        before, after = data[name].array.take(last_rows[period]), column
        if isinstance(table.source, Events):
            after = before + column if table.source.count else np.maximum(before, column)
            is_new = np.asarray(after != before)
        else:
            is_new = ~np.isnan(new.get(name + MEASURED, column))
        cells = {"before": pd.Series(before).astype(object), "after": pd.Series(after).astype(object)}
        found = {"period": period, "column": name, "time": stop, "row": last_rows[period]}
        yield pd.DataFrame(found | cells)[is_new]
