"""`Surv`, for seeing how times and a status are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.followup import forms
from rocsurv.data.followup.status import read_status
from rocsurv.data.followup.subjects import read_subjects
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.tables.cells import SurvCell, surv_cells
from rocsurv.data.tables.frames import as_frame
from rocsurv.errors import RocsurvError, first_few

_SHOWN = 20


class Surv:
    """Times and a status, read exactly as `Surv(...)` in a formula reads them.

    It prints as in R: + marks a censored time and ? an unknown status. To fit, write the same call inside
    the formula's text, or make it a column `y` and write `y ~ age`.

    Parameters
    ----------
    time, time2, event
        Vectors, as in `Surv(time)`, `Surv(time, status)` or `Surv(start, stop, event)`. The status is 0/1,
        1/2 (2 is the event) or boolean.

    Examples
    --------
    >>> from rocsurv import Surv
    >>> Surv([5, 8], [2, 1])
    Surv: 5, 8+
    """

    def __init__(self, time: Any, time2: Any = None, event: Any = None) -> None:
        given = [time, *(values for values in (time2, event) if values is not None)]
        if any(isinstance(values, str) for values in given):
            raise RocsurvError(
                'Surv() takes values. To name columns, write it in the formula: "Surv(time, status) ~ age".'
            )
        names = ("start", "stop", "status") if len(given) == 3 else ("time", "status")
        columns = ModelFrame(as_frame(dict(zip(names, given, strict=False)), "Surv()"), "Surv()")
        status = np.ones(len(columns))
        if "status" in columns:
            called = str(getattr(given[-1], "name", None) or "status")  # a name such as CNSR tells the coding
            status, _ = read_status(columns.vector("status", None), deparse(Name(called)))
        rows = read_subjects(None, columns)
        start = Name("start") if "start" in columns else None
        spans = forms.read_episodes(start, Name(names[-2]), status, rows.of_row, columns, rows)
        forms.empty_intervals(spans, rows)
        columns.warn_of_r_units()
        read = (spans.start, spans.stop, spans.status)[-len(names) :]
        self._table = pd.DataFrame(dict(zip(names, read, strict=True)), columns.frame.index)

    def to_frame(self) -> pd.DataFrame:
        """`time, status` or `start, stop, status`, as in R's matrix. The status is 1 for an event."""
        return self._table.copy()

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[SurvCell]:
        """A cell for each row, which lets it be a column of a frame."""
        return iter(surv_cells(self._table.to_numpy()))

    def __repr__(self) -> str:
        cells = [repr(cell) for cell in surv_cells(self._table.to_numpy()[:_SHOWN])]
        return f"Surv: {first_few(cells + [''] * (len(self) - len(cells)), _SHOWN)}"
