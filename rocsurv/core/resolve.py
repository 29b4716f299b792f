"""Controls that depend on the data become plain values. Resolving a resolved control changes nothing."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import positive_number, whole_number
from rocsurv.core.control import MOST_BINS, MOST_TREES, Control
from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.data.followup.missing import are_equal
from rocsurv.engine.timeline import Floats, Intervals
from rocsurv.errors import RocsurvError, did_you_mean, first_few, warn

_MOST_SUBJECTS_RANKED_EXACTLY = 2_000
DEFAULT_STRETCHES = 20
_MOST_VALUES_OF_A_COUNT = 20


def intervals_of(cohort: Cohort) -> Intervals:
    return Intervals(cohort.subject, cohort.start, cohort.stop, cohort.values)


def rows_read(cohort: Cohort) -> np.ndarray:
    """The rows that hold a follow-up time. No other may sway a fit, or the input form would matter."""
    first, end = intervals_of(cohort).positions(cohort.follow_up_times)
    return np.flatnonzero(first < end)


def observed_values(column: Floats) -> Floats:
    return np.unique(column[~np.isnan(column)])


def resolve(
    control: Control, cohort: Cohort, covariates: Sequence[Covariate], ensemble: bool, origin: float
) -> Control:
    resolved = dict(control)
    rows = rows_read(cohort)
    resolved["tau"] = resolve_tau(control["tau"], cohort.stop[cohort.last_rows])
    if not isinstance(control["h"], str):
        resolved["h"] = resolve_bandwidth(control["h"], span_of(resolved["tau"], origin), cohort)
    resolved["mtry"] = _resolve_mtry(control["mtry"], len(covariates), ensemble)
    is_discrete = _resolve_disc(control["disc"], covariates, cohort.values, rows)
    resolved["disc"] = [each.name for each in compress(covariates, is_discrete)]
    if control["cuts"] == "fixed":  # nothing is ranked
        resolved["refresh"], is_discrete = 1, np.ones_like(is_discrete)
    elif control["refresh"] == "auto":
        exact = not ensemble and cohort.n_subjects <= _MOST_SUBJECTS_RANKED_EXACTLY
        resolved["refresh"] = "exact" if exact else DEFAULT_STRETCHES
    if control["sizeAt"] == "auto":
        resolved["sizeAt"] = "max" if _nodes_can_fill_late(cohort, rows, is_discrete) else "first"
    if control["sampling"] != "bootstrap":
        resolved["fsz"] = _resolve_fsz(control["fsz"], cohort.n_subjects, control["sampling"])
    resolved["inbag"], resolved["numTree"] = _resolve_inbag(control["inbag"], control["numTree"], cohort)
    resolved["folds"], resolved["numFold"] = _resolve_folds(control["folds"], control["numFold"], cohort)
    return resolved


def resolve_tau(tau: Any, follow_up: Floats) -> float:
    if tau is None:
        return float(np.quantile(follow_up, 0.9) or follow_up.max() or 1.0)
    return positive_number("control 'tau'", tau(follow_up) if callable(tau) else tau)


def span_of(tau: float, origin: float) -> float:
    """The length of follow-up up to tau. A tau before anyone enters can only have been meant as a length."""
    return tau - origin if tau > origin else tau


def given_bandwidth(h: Any, span: float) -> float:
    return positive_number("control 'h'", h(span) if callable(h) else h)


def resolve_bandwidth(h: Any, span: float, cohort: Cohort) -> float:
    if h is not None:
        return given_bandwidth(h, span)
    distinct = np.unique(cohort.stop[cohort.event])
    if 1 < len(distinct) < cohort.event.sum():
        # On times in whole years a narrower kernel would see no events.
        return max(span / 20, 2 * float(np.median(np.diff(distinct))))
    return span / 20


def _resolve_mtry(mtry: Any, n_covariates: int, ensemble: bool) -> int:
    if mtry is None or not n_covariates:  # a Cox model may have none
        return max(math.ceil(math.sqrt(n_covariates)), 1) if ensemble else n_covariates
    count = _count_from("control 'mtry'", mtry, n_covariates, 1)
    if not ensemble and count < n_covariates:
        warn("control 'mtry' is for forests: a single tree tries every covariate at every node.")
    return count if ensemble else n_covariates


def _resolve_fsz(fsz: Any, n_subjects: int, sampling: str) -> int:
    least = min(2 if sampling == "honest" else 1, n_subjects)
    return (
        max(n_subjects // 2, least) if fsz is None else _count_from("control 'fsz'", fsz, n_subjects, least)
    )


def _count_from(name: str, value: Any, available: int, least: int) -> int:
    if callable(value):
        value = math.ceil(positive_number(name, value(available)))
    return whole_number(name, value, least, available)


def _resolve_disc(disc: Any, covariates: Sequence[Covariate], values: Floats, rows: np.ndarray) -> np.ndarray:
    names = [covariate.name for covariate in covariates]
    is_factor = np.array([covariate.kind != "number" for covariate in covariates], dtype=bool)
    if isinstance(disc, str) and disc == "auto":
        return is_factor | looks_discrete(values, rows)
    items = list(disc) if isinstance(disc, set | frozenset) else list(np.array(disc, dtype=object).ravel())
    if all(isinstance(item, str) for item in items):
        for unknown in sorted(set(items) - set(names)):
            raise RocsurvError(
                f"control 'disc' names {unknown!r}, which is no covariate.{did_you_mean(unknown, names)}"
            )
        chosen = np.isin(names, items)
    elif len(items) in (1, len(names)) and all(np.isscalar(item) and item in (0, 1) for item in items):
        chosen = np.broadcast_to(np.array(items, dtype=bool), len(names))
    else:
        raise RocsurvError(
            "control 'disc' must be 'auto', covariate names, or True or False for each of the "
            f"{len(names)} covariates."
        )
    for j in np.flatnonzero(chosen & ~is_factor):
        if len(observed_values(values[rows, j])) > MOST_BINS:
            raise RocsurvError(f"{names[j]!r} has over {MOST_BINS:,} values. Take it out of control 'disc'.")
    return is_factor | chosen


def looks_discrete(values: Floats, rows: np.ndarray, times: Sequence[int] = ()) -> np.ndarray:
    """Numbers with at most three values, and counts. Columns of `times` are whole only in some units."""
    # A few rows are enough to rule out most columns.
    sample = np.sort(values[rows[:: len(rows) // 200 + 1]], axis=0)
    is_discrete = (sample[1:] > sample[:-1]).sum(axis=0) < _MOST_VALUES_OF_A_COUNT
    for j in np.flatnonzero(is_discrete):
        distinct = observed_values(values[rows, j])
        is_count = (
            distinct[:1].tolist() == [0] and distinct[-1] < np.inf and np.all(distinct == np.round(distinct))
        )
        is_discrete[j] = len(distinct) <= (_MOST_VALUES_OF_A_COUNT if is_count and j not in times else 3)
    return is_discrete


def _nodes_can_fill_late(cohort: Cohort, rows: np.ndarray, is_discrete: np.ndarray) -> bool:
    """Whether some subjects enter late, or some discrete covariate changes over time."""
    entry = cohort.start[cohort.first_rows].max()
    if entry > 0 and entry >= cohort.stop[cohort.last_rows].min():
        return True
    discrete = cohort.values[:, is_discrete][rows]
    same_subject = np.diff(cohort.subject[rows]) == 0
    return bool((~are_equal(discrete[1:], discrete[:-1]))[same_subject].any())


def _resolve_inbag(inbag: Any, n_trees: int | None, cohort: Cohort) -> tuple[np.ndarray | None, int]:
    if inbag is None:
        return None, 500 if n_trees is None else n_trees
    try:
        counts = np.array(inbag, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        counts = np.empty(0)
    if counts.ndim != 2 or counts.shape[1] != cohort.n_subjects or not 0 < len(counts) <= MOST_TREES:
        raise RocsurvError(
            f"control 'inbag' must be a table of counts with a row per tree and a column for each of the "
            f"{cohort.n_subjects:,} subjects in the fit, in sorted id order. Its shape is {counts.shape}."
        )
    valid = ((counts >= 0) & (counts < 2**31) & (counts == np.round(counts))).all(axis=1)
    valid[valid] = (counts[valid].sum(axis=1) > 0) & (counts[valid].sum(axis=1) < 2**31)
    if not valid.all():
        raise RocsurvError(
            "control 'inbag' must hold whole counts from 0, with some subject in every tree. "
            f"Check trees {first_few(np.flatnonzero(~valid) + 1)}."
        )
    if n_trees not in (None, len(counts)):
        raise RocsurvError(
            f"control 'inbag' has {len(counts)} trees but 'numTree' is {n_trees}. Leave out 'numTree'."
        )
    _refuse_split_clusters("inbag", counts, cohort)
    return counts.astype(np.min_scalar_type(int(counts.max()))), len(counts)


def _resolve_folds(folds: Any, n_folds: int | None, cohort: Cohort) -> tuple[np.ndarray | None, int]:
    if folds is None:
        return None, min(10 if n_folds is None else n_folds, cohort.n_units)
    labels = np.array(folds, dtype=object)
    if (
        labels.shape != (cohort.n_subjects,)
        or not all(np.isscalar(label) for label in labels)
        or pd.isna(labels).any()
    ):
        raise RocsurvError(
            f"control 'folds' must have a label for each of the {cohort.n_subjects:,} subjects in the fit, "
            f"in sorted id order, with none missing. Its shape is {labels.shape}."
        )
    codes, distinct = pd.factorize(labels)
    if len(distinct) < 2:
        raise RocsurvError(
            "control 'folds' has a single label. Give two or more, or numFold=0 for no pruning."
        )
    if n_folds not in (None, len(distinct)):
        raise RocsurvError(
            f"control 'folds' has {len(distinct)} labels but 'numFold' is {n_folds}. Leave out 'numFold'."
        )
    _refuse_split_clusters("folds", codes[None], cohort)
    return codes + 1, len(distinct)


def split_clusters(table: np.ndarray, cohort: Cohort) -> np.ndarray:
    """The subjects whose column of the table differs from that of the first in their cluster."""
    if cohort.cluster is None:
        return np.empty(0, dtype=np.int64)
    first = np.unique(cohort.cluster, return_index=True)[1]
    return np.flatnonzero((table != table[:, first[cohort.cluster]]).any(axis=0))


def _refuse_split_clusters(name: str, in_id_order: np.ndarray, cohort: Cohort) -> None:
    if cohort.cluster is not None and len(
        odd := split_clusters(in_id_order[:, np.argsort(cohort.by_id)], cohort)
    ):
        raise RocsurvError(
            f"control {name!r} differs within a cluster, at subjects {first_few(cohort.ids[odd])}. "
            "Give all of a cluster's subjects the same value, so that none is held out from its own cluster."
        )
