"""How a formula's terms become a model matrix: R's contrasts, knots and names, learnt from training data."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from rocsurv.core.machine.memory import check_memory
from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.formula.evaluate import evaluate, listed
from rocsurv.data.formula.specials import arguments_of, covariates_in, special_of, variables_of
from rocsurv.data.formula.syntax import (
    Call,
    Constant,
    Expression,
    Name,
    brief,
    deparse,
    names_in,
    number_text,
)
from rocsurv.data.formula.vectors import Vector
from rocsurv.data.read import TrainingData
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, RocsurvWarning, first_few, warn
from rocsurv.learners.cox import bases
from rocsurv.learners.cox.bases import SplineBasis
from rocsurv.learners.cox.matrix import MatrixTerm, ModelMatrix

_MOST_FUNCTIONS = 30  # of one spline or polynomial

Coded = tuple[SplineBasis, list[str]]  # with the ending of each function's name


def learn_matrix(data: TrainingData) -> ModelMatrix:
    covariates, values = data.schema.covariates, data.cohort.values
    calls = [x for term in data.terms for x in variables_of(term) if special_of(x) == "strata"]
    stratifiers, strata = tuple(_place(data, x) for x in covariates_in(*calls)), values[:1, :0]
    if stratifiers:
        strata = pd.DataFrame(values[:, stratifiers]).drop_duplicates().to_numpy()
        ranks = [_declared_ranks(covariates[j], x) for j, x in zip(stratifiers, strata.T, strict=True)]
        strata = strata[np.lexsort(ranks[::-1])]
    typical = np.array([_typical(x, column) for x, column in zip(covariates, values.T, strict=True)], float)
    offsets = tuple(_term(data, x, []) for x in data.terms if special_of(x) == "offset")
    matrix = ModelMatrix(covariates, tuple(_terms(data)), offsets, stratifiers, strata, typical)
    width = len(matrix.labels)
    check_memory(f"{width:,} coefficients", 32.0 * width * (len(values) + width), "Use fewer terms.")
    return matrix


def _declared_ranks(covariate: Covariate, values: Floats) -> np.ndarray:
    return np.argsort(covariate.display_order)[values.astype(int)] if covariate.levels else values


def _typical(covariate: Covariate, values: Floats) -> float:
    middle = np.partition(values, len(values) // 2)[len(values) // 2]
    return float(np.bincount(values.astype(int)).argmax() if covariate.levels else middle)


def _terms(data: TrainingData) -> Iterator[MatrixTerm]:
    earlier: list[set[str]] = [set()]
    for term in data.terms:
        if special_of(term) not in ("offset", "strata"):
            yield _term(data, term, earlier)
        earlier.append(set(map(deparse, variables_of(term))))


def _term(data: TrainingData, term: Expression, earlier: list[set[str]]) -> MatrixTerm:
    """R's rule: a factor loses its first level if an earlier term holds the rest of this one."""
    variables, places, coded, labels = variables_of(term), [], [], []
    for variable in variables:
        inner, *others = covariates_in(variable)
        if others:
            raise RocsurvError(
                f"{brief(variable)} is in an interaction, where strata() takes one column. Join them first."
            )
        rest = set(map(deparse, variables)) - {deparse(variable)}
        places.append(j := _place(data, inner))
        if special_of(variable) in ("strata", "relevel") or (
            data.schema.covariates[j].levels and variable is inner
        ):
            basis, endings = _factor(data, variable, j, any(rest <= each for each in earlier))
        else:
            basis, endings = _number(data, variable, j)
        coded.append(basis)
        labels.append([deparse(variable) + ending for ending in endings])
    names = tuple(":".join(parts[::-1]) for parts in product(*labels[::-1]))
    return MatrixTerm(deparse(term), names, tuple(places), tuple(coded))


def _place(data: TrainingData, covariate: Expression) -> int:
    name = covariate.name if isinstance(covariate, Name) else deparse(covariate)
    return data.schema.names.index(name)


def _in_whole_table(data: TrainingData, j: int) -> Vector:
    """R takes knots and levels from every row, before it applies the subset or drops incomplete rows."""
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        try:
            return evaluate(data.schema.expressions[j], data.table)
        except RocsurvError:  # a row that the subset leaves out may hold anything
            return Vector("number", data.cohort.values[:, j])


def _factor(data: TrainingData, variable: Expression, j: int, has_contrasts: bool) -> Coded:
    covariate, special = data.schema.covariates[j], special_of(variable)
    values, own = np.arange(float(len(covariate.levels))), list(covariate.levels)
    levels, is_boolean = list(covariate.declared or own), own == ["FALSE", "TRUE"]
    if special == "strata" and not own:
        values = np.unique(data.cohort.values[:, j])
        own = levels = list(map(number_text, values))
    elif (whole := _in_whole_table(data, j)).kind in ("factor", "ordered") and set(own) <= set(whole.levels):
        has_more = set(whole.levels) < set(whole.declared) and _keeps_empty_levels(variable)
        levels = list(whole.declared if has_more else whole.levels)
    is_ordered = covariate.kind == "ordered" and not is_boolean and special != "strata"
    if special == "relevel":
        if is_ordered or not own:
            raise RocsurvError(
                f"{brief(variable)} needs an unordered factor: write factor(x, ordered = FALSE)."
            )
        levels.insert(0, levels.pop(_reference(variable, levels)))
    if len(levels) < 2:
        raise RocsurvError(
            f"{covariate.name!r} has only the level {levels[0]!r}. Take it out of the formula."
        )
    prefix = f"{covariate.name}=" * (special == "strata" and (is_boolean or not covariate.levels))
    table, endings = np.eye(len(levels))[:, has_contrasts:], [prefix + x for x in levels[has_contrasts:]]
    if is_ordered and has_contrasts:
        if len(levels) > _MOST_FUNCTIONS:
            raise RocsurvError(
                f"{covariate.name!r} has too many ordered levels. Write factor(x, ordered = FALSE)."
            )
        scores = np.arange(float(len(levels)))
        table = bases.orthogonal(scores, len(levels) - 1).at(scores)
        endings = [(".L", ".Q", ".C")[k] if k < 3 else f"^{k + 1}" for k in range(len(levels) - 1)]
    return bases.steps(values, table[[levels.index(label) for label in own]]), endings


def _keeps_empty_levels(variable: Expression) -> bool:
    """R's factor(x) drops the levels that no row has, unless they are listed. cut and as.factor do not."""
    (inner,) = covariates_in(variable)
    return isinstance(inner, Call) and (
        inner.function in ("cut", "as.factor")
        or inner.function == "factor"
        and ("levels" in inner.keywords or inner.keywords.count("") > 1)
    )


def _reference(variable: Expression, levels: list[str]) -> int:
    given = arguments_of(variable)["ref"]
    ref = given.value if isinstance(given, Constant) else None
    if ref in levels:
        return levels.index(str(ref))
    if isinstance(ref, float) and ref in range(1, len(levels) + 1):
        return int(ref) - 1
    raise RocsurvError(
        f"In {brief(variable)}: ref must be one of {first_few(map(repr, levels), 10)}, or a position from 1."
    )


def _number(data: TrainingData, variable: Expression, j: int) -> Coded:
    special, given = special_of(variable), arguments_of(variable)
    if data.schema.covariates[j].levels:
        raise RocsurvError(f"{brief(variable)} needs numbers, but {data.schema.names[j]!r} has levels.")
    if special in ("", "offset"):
        return bases.powers(1), [""]
    whole = _in_whole_table(data, j)
    x = data.cohort.values[:, j] if whole.has_labels else whole.values
    x, inner = x[np.isfinite(x)], given.pop("x")
    settings = {name: np.sort(listed(tree).numbers()) for name, tree in given.items()}

    def require(holds: object, remedy: str) -> None:
        if not holds:
            raise RocsurvError(f"{brief(variable)} cannot be made from these values. {remedy}.")

    def count(name: str, least: int, default: int) -> int:
        found = settings.get(name, np.array([default]))
        is_whole = len(found) == 1 and found[0] in range(least, _MOST_FUNCTIONS + 1)
        require(is_whole, f"Give {name} as a whole number from {least} to {_MOST_FUNCTIONS}")
        return int(found[0])

    require(len(x) and all(np.isfinite(each).all() for each in settings.values()), "Give finite numbers")
    if special == "rcs":
        if len(knots := settings.get("parms", x[:0])) < 2:
            knots = bases.harrell_knots(x, wanted := count("parms", 3, 5))
            if 3 <= len(knots) < wanted:
                warn(f"{brief(variable)} has only {len(knots)} knots, since its values are heavily tied.")
        require(len(knots := np.unique(knots)) >= 3, "List three or more knots, as in rcs(x, c(1, 5, 20))")
        return bases.restricted_cubic(knots), [names_in(inner)[0] + "'" * k for k in range(len(knots) - 1)]
    if special == "poly":
        degree, is_raw = count("degree", 1, 1), "raw" in settings and settings["raw"].all()
        require(
            is_raw or degree < len(np.unique(x)), "The degree must be below the number of distinct values"
        )
        basis = bases.powers(degree) if is_raw else bases.orthogonal(x, degree)
    else:
        ends = settings.get("Boundary.knots", np.array([x.min(), x.max()]))
        require(len(ends) == 2 and len(inside := x[(x >= ends[0]) & (x <= ends[1])]), "Check Boundary.knots")
        knots = settings.get("knots", np.quantile(inside, np.linspace(0, 1, count("df", 1, 1) + 1)[1:-1]))
        knots = np.concatenate([ends[:1], knots, ends[1:]])
        is_inside = knots[0] < knots[1] and knots[-2] < knots[-1]
        require(is_inside, f"Lower df, or list knots = c(...) strictly between {ends[0]:g} and {ends[1]:g}")
        basis = bases.natural(knots)
    width = basis.table.shape[2]
    return basis, [str(k + 1) for k in range(width)] if width > 1 else [""]
