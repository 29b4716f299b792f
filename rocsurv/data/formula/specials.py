"""The terms of a regression that are more than a covariate: interactions, strata, offsets and bases."""

from dataclasses import replace

from rocsurv.data.formula.syntax import Call, Expression, brief, deparse, match_arguments
from rocsurv.errors import RocsurvError

_PARAMETERS = {
    "offset": ("x",),
    "ns": ("x", "df", "knots", "Boundary.knots"),
    "poly": ("x", "degree", "raw"),
    "rcs": ("x", "parms"),
    "relevel": ("x", "ref"),
}
OF_COXPH = (":", "strata", *_PARAMETERS)


def special_of(tree: Expression) -> str:
    """Return which of `OF_COXPH` this is a call of, or else empty text."""
    name = tree.function.rpartition("::")[2] if isinstance(tree, Call) else ""
    return name if name in OF_COXPH else ""


def variables_of(term: Expression) -> tuple[Expression, ...]:
    """Return what an interaction multiplies, or any other term by itself."""
    return term.arguments if isinstance(term, Call) and term.function == ":" else (term,)


def arguments_of(variable: Expression) -> dict[str, Expression]:
    """Match the arguments of a special other than strata(). A plain covariate is its own `x`."""
    if not isinstance(variable, Call) or (special := special_of(variable)) not in _PARAMETERS:
        return {"x": variable}
    return match_arguments(variable, _PARAMETERS[special], 2 if special == "relevel" else 1)


def covariates_in(*terms: Expression) -> list[Expression]:
    """Return what the terms are computed from, once each: age and sex for ns(age, 3):strata(sex)."""
    found: list[Expression] = []
    for variable in (x for term in terms for x in variables_of(term)):
        if not isinstance(variable, Call) or special_of(variable) != "strata":
            found.append(arguments_of(variable)["x"])
        elif variable.arguments and not any(variable.keywords):
            found += variable.arguments
        else:
            raise RocsurvError(f"In {brief(variable)}: strata() takes only columns, as in strata(sex, site).")
    return list({deparse(x): x for x in found}.values())


def terms_within(terms: list[Expression], covariates: list[Expression]) -> list[Expression]:
    """Return the terms that need only these covariates. A strata() keeps those of its columns that remain."""
    known, kept = set(map(deparse, covariates)), []
    for term in terms:
        remaining = tuple(x for x in covariates_in(term) if deparse(x) in known)
        if len(remaining) == len(covariates_in(term)):
            kept.append(term)
        elif remaining and isinstance(term, Call) and special_of(term) == "strata":
            kept.append(replace(term, arguments=remaining, keywords=term.keywords[: len(remaining)]))
    return kept
