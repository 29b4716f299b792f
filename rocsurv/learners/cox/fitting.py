"""Fitting a Cox model with R's defaults, and what it has to say of its own weak points."""

from typing import Literal

import numpy as np

from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.core.training import Training
from rocsurv.curves.bandwidth import fitted_smoothing
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.states import stays_in
from rocsurv.data.read import TrainingData
from rocsurv.errors import RocsurvError, counted, first_few, warn
from rocsurv.learners.causes import for_each_cause
from rocsurv.learners.cox.coding import learn_matrix
from rocsurv.learners.cox.estimation import CoxProblem, Method
from rocsurv.learners.cox.model import CoxModel, DataRows
from rocsurv.learners.multistate import for_each_transition

_HEAVY_TIES = 0.1  # the share of a typical event's risk set that has the event with it
_FEWEST_FOR_A_TRANSITION = 5  # events, if it is to have covariates


def fit_cox(
    data: TrainingData, training: Training, ties: Literal["efron", "breslow"], robust: bool | None
) -> Model:
    """Fit a model, or one for each cause. `robust` is None for R's choice."""
    matrix, rows, weights = learn_matrix(data), _data_rows(data), data.weights
    scale = (
        1.0
        if weights is None
        else weights.max() / (1 if data.cohort.weight is None else data.cohort.weight.max())
    )
    method = Method(ties, _is_robust_in_r(data) if robust is None else robust, float(scale))

    for label, n_events in zip(data.schema.causes, training.counts.events, strict=False):
        # Its runaway risks would spoil those of every other cause.
        if n_events <= len(matrix.labels) and not data.schema.is_multistate:
            raise RocsurvError(
                f"The cause {label!r} has {counted(n_events, 'event')}, too few for "
                f"{counted(len(matrix.labels), 'coefficient')}. Use fewer terms, merge causes, or use "
                "rocBlend. For one cause's hazard ratios alone, write the status as in state == 'death'."
            )

    def fit(each: Training) -> Model:
        own, own_rows, which = matrix, rows, f"For the events with {each.schema.status}: "
        if (space := each.schema.space) is not None:
            own_rows = _rows_in(space.transitions[each.schema.transition - 1][0], rows, data)
            which = f"For {each.schema.transition_name}: "
            if each.counts.events[0] < max(len(matrix.labels) + 1, _FEWEST_FOR_A_TRANSITION):
                own = matrix._replace(terms=())
        problem = CoxProblem(each, own, method)
        model = CoxModel.fit(problem, own)
        failures = _failures(model) + _empty_strata(model)
        for message in failures:
            warn(which * (each is not training) + message)
        model.rows, model.notes = own_rows, failures + _heavy_ties(problem)
        model.smoothing = fitted_smoothing(model)
        return model

    with one_blas_thread():
        return (for_each_transition if data.schema.is_multistate else for_each_cause)(training, fit)


def _is_robust_in_r(data: TrainingData) -> bool:
    schema, cohort = data.schema, data.cohort
    has_fractions = data.weights is not None and (data.weights % 1 != 0).any()
    has_repeats = np.bincount(cohort.subject[cohort.event]).max() > 1
    return bool(schema.cluster is not None or schema.causes or has_fractions or has_repeats)


def _data_rows(data: TrainingData) -> DataRows:
    spans, cohort = data.spans, data.cohort
    subject, order = cohort.by_appearance[np.cumsum(spans.is_first) - 1], np.argsort(spans.row)
    row = np.searchsorted(
        cohort.subject + 1j * cohort.stop, subject + 1j * spans.stop
    )  # by subject, then stop
    return DataRows(
        data.table.row_labels()[spans.row[order]], row[order], spans.start[order], spans.stop[order]
    )


def _rows_in(state: int, rows: DataRows, data: TrainingData) -> DataRows:
    in_state = stays_in(data.cohort, state)[0]
    own = DataRows._make(column[np.isin(rows.row, in_state)] for column in rows)
    return own._replace(row=np.searchsorted(in_state, own.row))


def _failures(model: CoxModel) -> list[str]:
    labels, estimates, found = np.array(model.matrix.labels, dtype=object), model.estimates, []
    if estimates.is_aliased.any():
        found.append(
            f"The coefficient is NaN for {first_few(labels[estimates.is_aliased])}: aliased with the terms "
            "before it, or constant within every risk set, as an empty level is. Predictions take it as 0."
        )
    if estimates.is_infinite.any():
        found.append(
            f"The coefficient may be infinite for {first_few(labels[estimates.is_infinite])}: the likelihood "
            "converged before it did, as when a level has no events. Its limits and p mean nothing, but "
            "anova's test holds. Merge rare levels, or drop the term."
        )
    return found


def _empty_strata(model: CoxModel) -> list[str]:
    """Only a transition can lack a stratum, since it sees the rows of one state."""
    names = np.delete(model.stratum_names(), np.unique(model.stratum(model.training.cohort.values)))
    return [f"Nobody was at risk in the stratum {first_few(names)}, so its hazard is taken as 0."] * bool(
        len(names)
    )


def _heavy_ties(problem: CoxProblem) -> list[str]:
    likelihood, repeats = problem.likelihood, problem.training.schema.repeated
    if likelihood.exposure.competes is not None or (repeats and problem.method.ties == "breslow"):
        return []
    n_tied, n_slots = np.bincount(likelihood.time), likelihood.n_times + 1
    at_risk = np.cumsum(
        np.bincount(likelihood.first, None, n_slots) - np.bincount(likelihood.end, None, n_slots)
    )
    if (share := np.average((n_tied - 1) / at_risk[:-1], weights=n_tied)) < _HEAVY_TIES:
        return []
    remedy = 'ties="breslow" gives the right counts' if repeats else "rocBlend allows for such ties"
    return [
        f"Ties are heavy: a typical event shares its time with {share:.0%} of those at risk. The curves are "
        f"R's, which may then be biased; {remedy}."
    ]
