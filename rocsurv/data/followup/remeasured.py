"""Measurements that gave the same value again, which a table can tell from a carried value in two ways.

It may have a column X.measured, as `join_data` writes. Or it may leave X empty where X was not measured.
"""

from collections.abc import Sequence

import numpy as np

from rocsurv.data.followup.cohort import Remeasured
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Expression, names_in
from rocsurv.data.formula.terms import MEASURED
from rocsurv.data.formula.vectors import Floats

_FEWEST_GAPS = 0.02  # as a share of the cells after a subject's first value; fewer may be accidents


def gapped_columns(
    terms: Sequence[Expression], columns: ModelFrame, spans: Episodes, values: Floats
) -> tuple[str, ...]:
    """Return the columns that are left empty between measurements. The `values` have been carried forward."""
    found = []
    for j, name in _sole_columns(terms).items() if not spans.is_first.all() else ():
        is_empty = columns.series(name).isna().to_numpy()
        if is_empty.any() and name + MEASURED not in columns:
            is_known = ~np.isnan(values[:, j])
            found += [name] * bool(np.sum(is_empty[spans.row] & is_known) > _FEWEST_GAPS * is_known.sum())
    return tuple(dict.fromkeys(found))


def find_remeasured(
    schema: Schema, columns: ModelFrame, spans: Episodes, values: Floats, ids: np.ndarray
) -> Remeasured | None:
    """The spans are sorted, and `values` has a row for each. It is None if the table cannot tell."""
    is_measured = {}
    for j, name in _sole_columns(schema.expressions).items() if not schema.is_long_form else ():
        if name + MEASURED in columns and (stamps := columns.series(name + MEASURED)).dtype.kind in "fiu":
            times = stamps.to_numpy(float, na_value=np.nan)[spans.row]
            is_measured[j] = times[1:] > times[:-1]
        elif name in schema.gapped:
            is_measured[j] = columns.series(name).notna().to_numpy()[spans.row[1:]]
    if not is_measured:
        return None
    covariates = np.array(list(is_measured))
    is_same = (values[1:] == values[:-1]) & ~spans.is_first[1:, None]
    again = np.array(list(is_measured.values())).T & is_same[:, covariates]
    rows = np.flatnonzero(again.any(axis=1))
    return Remeasured(ids, spans.subject[rows + 1], spans.start[rows + 1], covariates, again[rows])


def _sole_columns(terms: Sequence[Expression]) -> dict[int, str]:
    """By the number of each term that reads one column, that column."""
    read = [set(names_in(term)) for term in terms]
    return {j: min(names) for j, names in enumerate(read) if len(names) == 1}
