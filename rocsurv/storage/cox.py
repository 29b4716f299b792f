"""Saved Cox models. The model matrix is kept as tables, so a later recipe cannot change a prediction."""

from math import prod
from typing import Any

import numpy as np

from rocsurv.core.saved import Arrays, Header, require, take, take_finite, take_indices
from rocsurv.data.followup.cohort import Covariate
from rocsurv.learners.cox.bases import SplineBasis
from rocsurv.learners.cox.checks import rows_of
from rocsurv.learners.cox.estimation import Estimates, Method
from rocsurv.learners.cox.matrix import MatrixTerm, ModelMatrix
from rocsurv.learners.cox.model import CoxModel, DataRows, LinearPart
from rocsurv.storage.training import id_from_json, ids_as_json, read_training_data


def write_cox(model: CoxModel) -> tuple[Header, Arrays]:
    matrix, rows = model.matrix, rows_of(model)
    terms, offsets = (
        [
            [x.name, list(x.labels), list(x.covariates), [[y.tolist() for y in basis] for basis in x.bases]]
            for x in listed
        ]
        for listed in (matrix.terms, matrix.offsets)
    )
    own = {
        "terms": terms,
        "offsets": offsets,
        "stratifiers": list(matrix.stratifiers),
        "notes": list(model.notes),
    }
    arrays = model.estimates._asdict() | rows._asdict() | {"centre": np.array([model.part.centre])}
    arrays |= {"strata": matrix.strata, "typical": matrix.typical, "increments": model.increments}
    if rows.labels.dtype.hasobject:
        own["labels"] = ids_as_json(arrays.pop("labels"))
    return {"cox": own | model.method._asdict()}, {f"cox_{name}": array for name, array in arrays.items()}


def read_cox(header: Header, arrays: Arrays, n_jobs: int) -> CoxModel:
    require(isinstance(header.get("control"), dict), "control")
    # No tree is grown, and a model without covariates has an mtry that no forest may have.
    training = read_training_data(
        header | {"control": header["control"] | {"mtry": None}}, arrays, ensemble=True
    )
    covariates, own = training.schema.covariates, header.get("cox", {})
    try:
        terms, offsets = (tuple(_read_term(x, covariates) for x in own[key]) for key in ("terms", "offsets"))
        stratifiers, notes = _places(own["stratifiers"], covariates), list(map(str, own["notes"]))
        method = Method(own["ties"], bool(own["is_robust"]), float(own["weight_scale"]))
        labels = (
            np.fromiter(map(id_from_json, own["labels"]), object) if "labels" in own else arrays["cox_labels"]
        )
        is_sound = method.ties in ("efron", "breslow") and 0 < method.weight_scale < np.inf
    except (KeyError, TypeError, ValueError):
        is_sound = False
    require(is_sound, "Cox model")
    strata = take_finite(arrays, "cox_strata", None, len(stratifiers))
    require(len(np.unique(strata, axis=0)) == len(strata) > 0, "list of strata")
    typical = take_finite(arrays, "cox_typical", len(covariates))
    matrix = ModelMatrix(covariates, terms, offsets, stratifiers, strata, typical)
    width = len(matrix.labels)
    estimates = Estimates(
        take_finite(arrays, "cox_coefficients", width),
        take_finite(arrays, "cox_covariance", width, width),
        take_finite(arrays, "cox_model_covariance", width, width),
        take(arrays, "cox_is_aliased", np.bool_, width),
        take(arrays, "cox_is_infinite", np.bool_, width),
        take_finite(arrays, "cox_loglik", 2),
        take_finite(arrays, "cox_score_tests", 2),
    )
    increments = take_finite(arrays, "cox_increments", len(strata), len(training.timeline.event_times))
    require(np.all(increments >= 0) and labels.ndim == 1, "baseline hazard")
    part = LinearPart(matrix, estimates.coefficients, take_finite(arrays, "cox_centre", 1)[0])
    model = CoxModel(training, part, increments, estimates, method)
    row = take_indices(arrays, "cox_row", len(labels), len(training.cohort.stop))
    model.rows = DataRows(
        labels, row, *(take_finite(arrays, f"cox_{x}", len(row)) for x in ("start", "stop"))
    )
    model.notes, model.n_jobs = notes, n_jobs
    return model


def _places(saved: Any, covariates: tuple[Covariate, ...]) -> tuple[int, ...]:
    require(all(type(j) is int and 0 <= j < len(covariates) for j in saved), "Cox model")
    return tuple(saved)


def _read_term(saved: Any, covariates: tuple[Covariate, ...]) -> MatrixTerm:
    name, labels, places, tables = saved
    bases = tuple(SplineBasis(*(np.array(x, dtype=float) for x in basis)) for basis in tables)
    for knots, origins, table in bases:
        is_shaped = (knots.ndim, origins.ndim, table.ndim) == (1, 1, 3) and len(knots) + 1 == len(
            origins
        ) == len(table)
        require(is_shaped and all(np.isfinite(x).all() for x in (knots, origins, table)), "Cox model")
    require(len(labels) == prod(x.table.shape[2] for x in bases) and len(places) == len(bases), "Cox model")
    return MatrixTerm(str(name), tuple(map(str, labels)), _places(places, covariates), bases)
