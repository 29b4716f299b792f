"""How the subjects were sampled: case weights, and clusters that belong together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.subjects import SubjectIds, by_row, column_name
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, Name, deparse
from rocsurv.data.formula.vectors import (
    Booleans,
    Floats,
    Integers,
    as_numbers,
    from_column,
    is_absent,
    with_true_zeros,
)
from rocsurv.errors import RocsurvError, counted, first_few, warn

# Sums over risk sets are running ones, in which a weight far below the others would be lost.
_WIDEST_RATIO = 1e9


class Weights(NamedTuple):
    of_row: Floats
    name: str  # of the column; empty for a vector

    def without_zeros(self, chosen: Booleans, columns: ModelFrame) -> Booleans:
        """Drop the rows of weight 0 from the chosen ones, with a warning."""
        if not (chosen & (self.of_row > 0)).any():
            raise RocsurvError("Every weight is 0. Give positive weights, or leave weights out.")
        if (is_zero := chosen & (self.of_row == 0)).any():
            rows = first_few(columns.row_labels()[is_zero])
            warn(f"Left out {counted(is_zero.sum(), 'row')} with a weight of 0 (rows {rows}).")
        return chosen & ~is_zero


def read_weights(weights: object, columns: ModelFrame, subjects: SubjectIds, chosen: Booleans) -> Weights:
    if isinstance(weights, str):
        name, series = weights, columns.series(weights)
    else:
        series = by_row(weights, "weights", columns)
        name = column_name(series, columns) or ""
    what = f"The weights{f' in {name!r}' if name else ''}"
    rows = np.flatnonzero(chosen & (subjects.of_row >= 0))
    values = np.full(len(columns), np.nan)
    values[rows] = given = as_numbers(
        with_true_zeros(from_column(series.iloc[rows], name or "weights")), what
    )
    for is_wrong, problem, remedy in [
        (np.isnan(given), "missing", "Fill them in, or leave those rows out."),
        (given < 0, "negative", "A weight says how many subjects a row stands for."),
        (np.isinf(given), "infinite", "A chance of being sampled may be 0: truncate the weights."),
    ]:
        subjects.refuse(subjects.of_row[rows[is_wrong]], f"{what} are {problem}", remedy)
    if (given > 0).any() and given.max() / _WIDEST_RATIO > given[given > 0].min():
        raise RocsurvError(f"{what} differ by a factor of over {_WIDEST_RATIO:g}. Truncate the extreme ones.")
    return Weights(values, name)


def _cluster_codes(cluster: Expression, columns: ModelFrame, rows: Integers) -> Integers:
    if isinstance(cluster, Name):  # read as ids are, so that large numbers stay apart
        codes, labels = pd.factorize(columns.series(cluster.name).iloc[rows])
        codes[np.isin(codes, np.flatnonzero([is_absent(label) for label in labels]))] = -1
    else:
        codes = pd.factorize(evaluate(cluster, columns, rows).values)[0]
    return codes


def with_known_cluster(cluster: Expression, columns: ModelFrame, chosen: Booleans) -> Booleans:
    """Drop the rows with no cluster from the chosen ones, with a warning, unless that is all of them."""
    known = chosen.copy()
    known[chosen] = _cluster_codes(cluster, columns, np.flatnonzero(chosen)) >= 0
    if known.any() and len(lost := columns.row_labels()[chosen & ~known]):
        warn(
            f"Dropped {counted(len(lost), 'row')} where cluster({deparse(cluster)}) is missing "
            f"(rows {first_few(lost)})."
        )
    return known if known.any() else chosen


def read_clusters(
    cluster: Expression, columns: ModelFrame, spans: Episodes, subjects: SubjectIds
) -> Integers:
    """Number each episode's cluster, which must be known and the same throughout a subject's follow-up."""
    text = f"cluster({deparse(cluster)})"
    codes = _cluster_codes(cluster, columns, spans.row)
    subjects.refuse(spans.subject[codes < 0], f"{text} is missing", "Fill it in, or leave those rows out.")
    subjects.refuse(
        spans.subject[~spans.is_first & (codes != np.roll(codes, 1))],
        f"{text} changes within a subject",
        "Give each subject one cluster, such as the site at entry.",
    )
    return codes
