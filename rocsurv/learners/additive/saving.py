"""A saved additive model. Its basis is kept as tables, so a later recipe cannot change its predictions."""

import numpy as np

from rocsurv.core.saved import Arrays, require, take, take_finite, take_indices
from rocsurv.core.training import Training
from rocsurv.engine.timeline import Floats
from rocsurv.learners.additive.basis import ROLES, Basis, Term
from rocsurv.learners.additive.model import Additive

_FITTED = ("drifting", "phase", "coefficients", "fold", "held_out")


def write_additive(additive: Additive) -> Arrays:
    terms = additive.basis.terms
    arrays = {name: getattr(additive, name) for name in _FITTED} | {
        "covariances": np.concatenate([block.ravel() for block in additive.covariances]),
        "sizes": np.array([(len(term.knots), len(term.roles)) for term in terms], dtype=np.int64),
        "extends": np.array([term.extends for term in terms]),
        "knots": np.concatenate([term.knots for term in terms]),
        "roles": additive.basis.roles,
        "tables": np.concatenate([term.table.ravel() for term in terms]),
    }
    return {f"additive_{name}": array for name, array in arrays.items()}


def read_additive(training: Training, arrays: Arrays) -> Additive:
    basis = _read_basis(training, arrays)
    drifting = take_indices(arrays, "additive_drifting", None, len(basis.roles))
    size = len(basis.roles) + len(drifting)
    phase = take_finite(arrays, "additive_phase", len(training.timeline.event_times))
    require(np.all(np.diff(phase) >= 0) and np.all(np.diff(drifting) > 0), "drift with time")
    held_out = take_finite(arrays, "additive_held_out", None, size)
    return Additive(
        basis,
        drifting,
        phase,
        take_finite(arrays, "additive_coefficients", size),
        _read_covariances(arrays, basis, size),
        take_indices(arrays, "additive_fold", training.cohort.n_subjects, len(held_out)),
        held_out,
    )


def _read_covariances(arrays: Arrays, basis: Basis, size: int) -> list[Floats]:
    if "additive_covariance" in arrays:  # up to format 2, files held the whole matrix
        return basis.blocks(take_finite(arrays, "additive_covariance", size, size))
    widths = np.array([len(term.roles) for term in basis.terms])
    blocks = np.split(take_finite(arrays, "additive_covariances", widths @ widths), np.cumsum(widths**2)[:-1])
    return [block.reshape(width, width) for block, width in zip(blocks, widths, strict=True)]


def _read_basis(training: Training, arrays: Arrays) -> Basis:
    covariates = training.schema.covariates
    n_knots, n_columns = take(arrays, "additive_sizes", np.int64, len(covariates), 2).T
    require(np.all((n_knots > 0) & (n_knots < 2**20) & (n_columns >= 0) & (n_columns < 2**20)), "basis")
    n_cells = (n_knots + 1) * n_columns
    knots = np.split(take_finite(arrays, "additive_knots", n_knots.sum()), np.cumsum(n_knots))
    tables = np.split(take_finite(arrays, "additive_tables", n_cells.sum()), np.cumsum(n_cells))
    roles = np.split(
        take_indices(arrays, "additive_roles", n_columns.sum(), len(ROLES)), np.cumsum(n_columns)
    )
    extends = take(arrays, "additive_extends", np.bool_, len(covariates)).tolist()
    is_smooth, terms = training.control["additive"] == "smooth", []
    for j, covariate in enumerate(covariates):
        require(np.all(knots[j][1:] > knots[j][:-1]) and (n_knots[j] == 2 or not extends[j]), "knots")
        require(not covariate.levels or np.isin(knots[j], np.arange(len(covariate.levels))).all(), "knots")
        require(is_smooth or covariate.levels or n_knots[j] <= 2, "knots")
        terms.append(Term(knots[j], tables[j].reshape(n_knots[j] + 1, n_columns[j]), roles[j], extends[j]))
    return Basis(terms)
