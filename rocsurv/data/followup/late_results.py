"""Results that no interval of `join_data` holds, since they came as follow-up ended or after it.

A fit must not see them, but a forecast from that time must. The joined rows have to stay those of R's tmerge,
so the results travel beside them, in the frame's `attrs`, and become rows (t, t] when it is read as newdata.
"""

from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Paths, Unused
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Floats, Integers
from rocsurv.errors import first_few, warn

KEY = "rocsurv.late_results"


class LateResults(str):
    """It is a line of text to pandas, so that a file made from some of the rows holds no one else's results.

    `table` has a row for each result: the subject's `id`, the `column` that it belongs in, its `time`, and
    the time `until` which the intervals lack it. One from the very end of an interval also has that
    interval's `row` (otherwise -1), and the column's value `before` and `after` it.
    """

    table: pd.DataFrame
    id_name: str
    joined_columns: frozenset[str]

    @classmethod
    def of(cls, table: pd.DataFrame, id_name: str, joined_columns: Collection[str]) -> Self:
        results = cls("Results from the end of follow-up, or later, are not in these rows.")
        results.table, results.id_name, results.joined_columns = table, id_name, frozenset(joined_columns)
        return results

    def relevant_to(self, columns: ModelFrame, id_name: str | None, read: Collection[str]) -> pd.DataFrame:
        """The results of the subjects in `columns` that may matter to covariates made from `read`."""
        results = self.table
        if self.joined_columns.issuperset(read):  # a column added since may be computed from any marker
            results = results[results["column"].isin(read)]
        return results if id_name is None else results[results["id"].isin(columns.series(id_name))]

    def __deepcopy__(self, memo: object) -> Self:  # pandas copies `attrs` at every step
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def with_closing_rows(
    frame: pd.DataFrame, results: pd.DataFrame, start: str, stop: str
) -> tuple[pd.DataFrame, Integers]:
    """Follow each row that has results at its end with a row (t, t] of them. Also give each row's source."""
    source = np.sort(np.append(np.arange(len(frame)), results["row"].unique()))
    closed = frame.take(source)
    closed[start] = np.where(np.diff(source, prepend=-1) == 0, closed[stop], closed[start])
    for name, own in results.groupby("column"):
        rows, after = np.searchsorted(source, own["row"]) + 1, own["after"].tolist()
        cells: Any = closed[name].array.copy()
        try:
            cells[rows] = after
        except (TypeError, ValueError):  # such as a level that no interval has
            cells = cells.astype(object)
            cells[rows] = after
        closed[name] = cells
    return closed, source


def as_unused(results: pd.DataFrame) -> Unused:
    named = results[~results["column"].str.endswith(MEASURED)]
    return Unused(*(named[part].to_numpy() for part in ("id", "time", "until", "column")))


def matching_rows(results: pd.DataFrame, columns: ModelFrame, id_name: str | None, stop: str) -> Integers:
    """By result: the row of `columns` at whose end it was measured, or -1 if that is gone or was changed."""
    owner = columns.frame.index if id_name is None else columns.series(id_name)
    ends = pd.MultiIndex.from_arrays([owner, columns.vector(stop, None).values])
    single = np.flatnonzero(~ends.duplicated(keep=False))
    wanted = pd.MultiIndex.from_arrays([results["row" if id_name is None else "id"], results["time"]])
    rows = np.where(results["row"] < 0, -1, np.append(single, -1)[ends[single].get_indexer(wanted)])
    for name, own in results.groupby("column").indices.items():
        if name not in columns.frame:
            rows[own] = -1
            continue
        now = columns.frame[name].iloc[rows[own]].to_numpy(object, na_value=None)
        rows[own[now != results["before"].iloc[own].to_numpy(object, na_value=None)]] = -1
    return rows


def warn_of_unused(history: Paths, subject: Integers, landmark: Floats) -> None:
    """Name the results that these subjects had by these landmarks, but that their histories lack."""
    if history.unused is None:
        return
    forecasts = pd.DataFrame({"ids": history.ids[subject].astype(object), "landmark": landmark})
    pairs = pd.DataFrame(history.unused._asdict()).astype({"ids": object}).merge(forecasts, on="ids")
    missed = pairs[(pairs["time"] <= pairs["landmark"]) & (pairs["landmark"] < pairs["until"])]
    if len(missed := missed.drop_duplicates(["ids", "time", "what"])):
        listed = map("{} at {:g} for id {}".format, missed["what"], missed["time"], missed["ids"])
        warn(
            f"The forecasts leave out results from the end of follow-up or later: {first_few(listed)}. To "
            "use them, pass newdata that has them in a row such as (400, 400]. join_data(..., atEnd=True) "
            "makes such rows, for follow-up that reaches the result's time."
        )
