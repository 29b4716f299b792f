"""Complete intervals become a Cohort, whose subjects are in an order that only their data decides."""

import numpy as np
import pandas as pd

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.missing import are_equal
from rocsurv.data.followup.sampling import Weights, read_clusters
from rocsurv.data.followup.subjects import SubjectIds
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Expression
from rocsurv.data.formula.vectors import Booleans, Floats, Integers


def _runs(
    subject: Integers, start: np.ndarray, stop: np.ndarray, event: Booleans, values: Floats
) -> tuple[Integers, Integers]:
    """The first and last row of each run of touching rows with equal values. An event ends one."""
    continues = (subject[1:] == subject[:-1]) & (start[1:] == stop[:-1]) & ~event[:-1]
    if continues.any():
        continues &= are_equal(values[1:], values[:-1]).all(axis=1)
    return np.flatnonzero(np.append(True, ~continues)), np.flatnonzero(np.append(~continues, True))


def _row_ranks(table: Floats) -> Integers:
    """Rank rows in dictionary order, by one sort of bytes that compare as their numbers do."""
    bits = np.ascontiguousarray(np.where(np.isnan(table), np.nan, table + 0.0)).view(np.int64)
    bits ^= (bits >> 63) | np.iinfo(np.int64).min
    keys = bits.astype(">i8").view(f"S{8 * table.shape[1]}").ravel()
    order = np.argsort(keys)
    in_order = bits[order]
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[order] = np.append(0, np.cumsum((in_order[1:] != in_order[:-1]).any(axis=1)))
    return ranks


def _refined(place: Integers, key: np.ndarray) -> tuple[Integers, Booleans]:
    """Break ties in the ranks `place` by `key`. Return the new ranks, and which are still tied."""
    order = np.lexsort((key, place))
    old, key = place[order], key[order]
    new_group = np.append(True, old[1:] != old[:-1])
    new_key = new_group | np.append(True, key[1:] != key[:-1])
    position = np.arange(len(order))
    shift = np.maximum.accumulate(position * new_key) - np.maximum.accumulate(position * new_group)
    refined, shared = np.empty_like(place), np.empty(len(order), dtype=bool)
    refined[order] = old + shift
    shared[order] = ~(new_key & np.append(new_key[1:], True))
    return refined, shared


def _places(subject: Integers, start: Floats, stop: Floats, cause: Integers, values: Floats) -> Integers:
    """Rank subjects by end, event and then path. Those alike at every follow-up time are tied."""
    last = np.flatnonzero(np.diff(subject, append=-1))
    follow_up, event = np.union1d(stop[last], stop[cause > 0]), cause > 0
    end = np.searchsorted(follow_up, stop[last])
    place, shared = _refined(np.zeros(len(last), dtype=np.int64), (cause.max() + 1) * end + cause[last])
    if not shared.any():
        return place
    rows = np.flatnonzero(shared[subject])
    first_time = np.where(start[rows] == 0, 0, np.searchsorted(follow_up, start[rows], side="right"))
    past_time = np.searchsorted(follow_up, stop[rows], side="right")
    read = past_time > first_time
    rows, first_time, past_time = rows[read], first_time[read], past_time[read]
    opens, closes = _runs(subject[rows], first_time, past_time, event[rows], values[rows])
    piece = _row_ranks(
        np.column_stack([first_time[opens], past_time[closes], values[rows[opens]], event[rows[closes]]])
    )
    owner = subject[rows[opens]]
    # Subjects with equal pieces so far have reached the same time, so they run out of pieces together.
    current = np.flatnonzero(np.diff(owner, prepend=-1))
    has_next = np.diff(owner, append=-1) == 0
    while len(current):
        place[owner[current]], shared = _refined(place[owner[current]], piece[current])
        current = current[shared & has_next[current]] + 1
    return place


def assemble(
    spans: Episodes,
    values: Floats,
    subjects: SubjectIds,
    columns: ModelFrame,
    weights: Weights | None,
    cluster_term: Expression | None,
    has_causes: bool,
    states: Integers | None = None,
) -> Cohort:
    """Merge touching episodes with equal values, and number the subjects. A status is a cause's number."""
    weight = None if weights is None else weights.of_row[spans.row]
    cluster = None if cluster_term is None else read_clusters(cluster_term, columns, spans, subjects)
    n_covariates = values.shape[1]
    # Like covariates, the state and the weight tell rows and subjects apart.
    if states is not None:
        values = np.column_stack([values, states[:, 0]])
    has_weights = weight is not None and np.ptp(weight) > 0
    if weight is not None and has_weights:
        values = np.column_stack([values, weight / weight.max()])
    opens, closes = _runs(spans.subject, spans.start, spans.stop, spans.status > 0, values)
    start, stop, cause = spans.start[opens], spans.stop[closes], spans.status[closes].astype(np.int64)
    if len(opens) < len(values):
        values = values[opens]
    is_first = spans.is_first[opens]
    present, subject = spans.subject[opens][is_first], np.cumsum(is_first) - 1
    id_rank = subjects.sorted_ranks()[present]
    order = np.lexsort((id_rank, _places(subject, start, stop, cause, values)))
    number = np.argsort(order)
    rows = np.argsort(number[subject], kind="stable")
    unit = None if cluster is None else pd.factorize(cluster[opens][is_first][order])[0]
    return Cohort(
        subject=number[subject][rows],
        start=start[rows],
        stop=stop[rows],
        event=cause[rows] > 0,
        values=np.ascontiguousarray(values[rows, :n_covariates]),
        ids=subjects.ids[present[order]],
        by_appearance=number,
        by_id=number[np.argsort(id_rank)],
        cause=cause[rows] if has_causes else None,
        weight=values[rows, -1] / values[is_first, -1][order].mean() if has_weights else None,
        cluster=None if unit is None or unit.max() + 1 == len(unit) else unit,
        states=None if states is None else states[closes][rows],
    )
