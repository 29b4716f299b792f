"""Saved blends. The basis is kept as tables, so a later recipe cannot change a saved model's predictions."""

import numpy as np

from rocsurv.core.control import BLEND_CONTROLS, given_controls
from rocsurv.core.cox import MOST_SLOPE
from rocsurv.core.design import Design
from rocsurv.errors import RocsurvError
from rocsurv.learners.additive.basis import ROLES, Basis, Term
from rocsurv.learners.additive.model import Additive
from rocsurv.learners.blend.description import Mixture
from rocsurv.learners.blend.model import Blend
from rocsurv.storage.archive import Arrays, Header
from rocsurv.storage.designs import read_design
from rocsurv.storage.integrity import require, take
from rocsurv.storage.trees import restore_forest, write_forest

_FITTED = ("drifting", "phase", "coefficients", "covariance", "fold", "held_out")


def write_blend(blend: Blend) -> tuple[Header, Arrays]:
    header, arrays = ({}, {}) if blend.forest is None else write_forest(blend.forest)
    arrays |= {f"blend_{name}": array for name, array in blend.mixture._asdict().items()}
    if blend.additive is not None:
        terms = blend.additive.basis.terms
        own = {name: getattr(blend.additive, name) for name in _FITTED} | {
            "sizes": np.array([(len(term.knots), len(term.roles)) for term in terms], dtype=np.int64),
            "extends": np.array([term.extends for term in terms]),
            "knots": np.concatenate([term.knots for term in terms]),
            "roles": blend.additive.basis.roles,
            "tables": np.concatenate([term.table.ravel() for term in terms]),
        }
        arrays |= {f"additive_{name}": array for name, array in own.items()}
    return header, arrays


def read_blend(header: Header, arrays: Arrays, n_jobs: int) -> Blend:
    return restore_blend(read_blend_design(header, arrays), header, arrays, n_jobs)


def read_blend_design(header: Header, arrays: Arrays) -> Design:
    saved = header.get("control")
    require(isinstance(saved, dict), "control")
    own = {name: header["control"].get(name) for name in BLEND_CONTROLS}
    try:
        own = given_controls(own, of_blend=True)
    except RocsurvError:
        own = {}
    require(len(own) == len(BLEND_CONTROLS), "control")
    others = {name: value for name, value in header["control"].items() if name not in own}
    design = read_design(header | {"control": others}, arrays, ensemble=True)
    require(design.control["calibrate"], "calibration")
    design.control |= own
    return design


def restore_blend(design: Design, header: Header, arrays: Arrays, n_jobs: int) -> Blend:
    """What `write_blend` wrote, for the design that the blend was fitted to."""
    share = design.control["forestShare"]
    mixture = Mixture(
        _finite(arrays, "blend_slopes", 2),
        _finite(arrays, "blend_baseline", len(design.timeline.event_times)),
        _finite(arrays, "blend_gains", 3, 2),
    )
    require(np.all((mixture.slopes >= 0) & (mixture.slopes <= MOST_SLOPE)), "blend's slopes")
    require(share == "auto" or mixture.slopes.tolist() == [1 - share, share], "blend's slopes")
    require(np.all(mixture.baseline > 0), "baseline hazard")
    additive = None if share == 1 else _read_additive(design, arrays)
    forest = None if share == 0 else restore_forest(design, header, arrays, n_jobs)
    return Blend(design, additive, forest, mixture, n_jobs)


def _finite(arrays: Arrays, name: str, *shape: int | None) -> np.ndarray:
    array = take(arrays, name, np.float64, *shape)
    require(np.isfinite(array).all(), f"array {name!r}")
    return array


def _indices(arrays: Arrays, name: str, length: int | None, end: int) -> np.ndarray:
    array = take(arrays, name, np.int64, length)
    require(np.all((array >= 0) & (array < end)), f"array {name!r}")
    return array


def _read_additive(design: Design, arrays: Arrays) -> Additive:
    basis = _read_basis(design, arrays)
    drifting = _indices(arrays, "additive_drifting", None, len(basis.roles))
    size = len(basis.roles) + len(drifting)
    phase = _finite(arrays, "additive_phase", len(design.timeline.event_times))
    require(np.all(np.diff(phase) >= 0) and np.all(np.diff(drifting) > 0), "drift with time")
    held_out = _finite(arrays, "additive_held_out", None, size)
    return Additive(
        basis,
        drifting,
        phase,
        _finite(arrays, "additive_coefficients", size),
        _finite(arrays, "additive_covariance", size, size),
        _indices(arrays, "additive_fold", design.cohort.n_subjects, len(held_out)),
        held_out,
    )


def _read_basis(design: Design, arrays: Arrays) -> Basis:
    covariates = design.schema.covariates
    n_knots, n_columns = take(arrays, "additive_sizes", np.int64, len(covariates), 2).T
    require(np.all((n_knots > 0) & (n_knots < 2**20) & (n_columns >= 0) & (n_columns < 2**20)), "basis")
    n_cells = (n_knots + 1) * n_columns
    knots = np.split(_finite(arrays, "additive_knots", n_knots.sum()), np.cumsum(n_knots))
    tables = np.split(_finite(arrays, "additive_tables", n_cells.sum()), np.cumsum(n_cells))
    roles = np.split(_indices(arrays, "additive_roles", n_columns.sum(), len(ROLES)), np.cumsum(n_columns))
    extends = take(arrays, "additive_extends", np.bool_, len(covariates)).tolist()
    is_smooth, terms = design.control["additive"] == "smooth", []
    for j, covariate in enumerate(covariates):
        require(np.all(knots[j][1:] > knots[j][:-1]) and (n_knots[j] == 2 or not extends[j]), "knots")
        require(not covariate.levels or np.isin(knots[j], np.arange(len(covariate.levels))).all(), "knots")
        require(is_smooth or covariate.levels or n_knots[j] <= 2, "knots")
        terms.append(Term(knots[j], tables[j].reshape(n_knots[j] + 1, n_columns[j]), roles[j], extends[j]))
    return Basis(terms)
