"""Cells for what pandas has no dtype for. Being cells, they follow their rows through any filter or join."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rocsurv.errors import RocsurvError


@dataclass(repr=False)
class Unreadable:
    """Stands for a value that has no faithful reading. Its column is refused only if it is used."""

    what: str
    remedy: str

    def __repr__(self) -> str:
        return f"<{self.what}>"


@dataclass(frozen=True, slots=True, repr=False)
class SurvCell:
    """One row of a Surv object. The status is 1 for an event, and NaN is unknown."""

    start: float | None  # None in Surv(time, status)
    stop: float
    status: float

    def __repr__(self) -> str:
        times = [self.stop] if self.start is None else [self.start, self.stop]
        text = ",".join("NA" if math.isnan(time) else f"{time:.7g}" for time in times)
        text += "" if self.status == 1 else "+" if self.status == 0 else "?"
        return text if self.start is None else f"({text}]"


def surv_cells(matrix: np.ndarray) -> list[SurvCell]:
    """Make a cell from each row of time and status, or of start, stop and status."""
    return [SurvCell(row[0] if len(row) == 3 else None, row[-2], row[-1]) for row in matrix.tolist()]


def _holds(column: pd.Series, kind: type) -> bool:
    return column.dtype == object and kind in set(map(type, column.to_numpy()))


def refuse_unreadable(column: pd.Series, name: str) -> None:
    if _holds(column, Unreadable):
        cell = next(cell for cell in column if isinstance(cell, Unreadable))
        raise RocsurvError(f"Cannot read the column {name!r}, which holds {cell.what}. {cell.remedy}")


def surv_parts(column: pd.Series, name: str) -> dict[str, pd.Series]:
    """Split a column of Surv cells into its times and status, named as in R. Any other column gives {}."""
    if not _holds(column, SurvCell):
        return {}
    known = column.notna().to_numpy()
    cells = column.to_numpy()[known]
    if len({cell.start is None if isinstance(cell, SurvCell) else None for cell in cells}) > 1:
        raise RocsurvError(
            f"The column {name!r} mixes one form of Surv with other values. Make it with one call of Surv()."
        )
    table = np.full((len(column), 3), np.nan)
    table[known] = np.array([(cell.start, cell.stop, cell.status) for cell in cells], dtype=float)
    places = {"time": 1, "status": 2} if cells[0].start is None else {"start": 0, "stop": 1, "status": 2}
    return {part: pd.Series(table[:, place], column.index) for part, place in places.items()}
