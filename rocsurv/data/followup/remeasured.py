"""Measurements that gave the same value again. Only the column X.measured tells them from a carried value."""

import numpy as np

from rocsurv.data.followup.cohort import Remeasured
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Floats


def find_remeasured(
    schema: Schema, columns: ModelFrame, spans: Episodes, values: Floats, ids: np.ndarray
) -> Remeasured | None:
    """The spans are sorted, and `values` has a row for each. Without such columns it is None."""
    read = [set(names_in(term)) for term in schema.expressions]
    stamps = {j: min(names) + MEASURED for j, names in enumerate(read) if len(names) == 1}
    stamps = {j: x for j, x in stamps.items() if x in columns and columns.series(x).dtype.kind in "fiu"}
    if not stamps or schema.is_long_form:
        return None
    again = np.zeros((len(stamps), len(values)), dtype=bool)
    is_same = ((values[1:] == values[:-1]) & ~spans.is_first[1:, None]).T
    for k, (j, name) in enumerate(stamps.items()):
        measured = columns.series(name).to_numpy(float, na_value=np.nan)[spans.row]
        again[k, 1:] = (measured[1:] > measured[:-1]) & is_same[j]
    rows = np.flatnonzero(again.any(axis=0))
    return Remeasured(ids, spans.subject[rows], spans.start[rows], np.array(list(stamps)), again.T[rows])
