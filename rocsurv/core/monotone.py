"""The control `monotone`: the covariates with which the hazard may only rise, or only fall."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from rocsurv.core.arguments import shown
from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.syntax import names_in
from rocsurv.engine.timeline import Integers
from rocsurv.errors import RocsurvError, did_you_mean, first_few

if TYPE_CHECKING:
    from rocsurv.core.design import Design
    from rocsurv.core.splitting import Splitting


def monotone_signs(design: "Design | Splitting") -> Integers:
    """By column: 1 if the hazard may not fall as its value or code rises, -1 if it may not rise, else 0."""
    directions = design.control.get("monotone", {})
    signs = [directions.get(each.name, 0) * order_of_codes(each) for each in design.schema.covariates]
    return np.array(signs, dtype=np.int64)


def order_of_codes(covariate: Covariate) -> int:
    """Two levels are promised in their declared order, but coded in the order of their labels."""
    return -1 if len(covariate.levels) == 2 and covariate.display_order == [1, 0] else 1


def read_directions(name: str, value: Any) -> dict[str, int]:
    """The checks that need no data."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise RocsurvError(
            f"{name} must be a dict of covariates' names, such as {{'nodes': 1, 'albumin': -1}}, "
            f"not {shown(value)}."
        )
    for covariate, sign in value.items():
        if isinstance(sign, bool) or not isinstance(sign, Real) or sign not in (1, -1):
            raise RocsurvError(
                f"{name} gives {covariate!r} the direction {shown(sign)}. Give 1 if the hazard never falls "
                "as it rises, or -1 if the hazard never rises, or leave it out."
            )
    return {str(covariate): int(sign) for covariate, sign in value.items()}


def resolve_monotone(directions: dict[str, int], schema: Schema) -> dict[str, int]:
    """Return the directions in the formula's order, if a fit can keep them."""
    if not directions:
        return {}
    names = schema.names
    for unknown in sorted(set(directions) - set(names)):
        hint = did_you_mean(unknown, names) or f" The covariates are {first_few(names)}."
        raise RocsurvError(f"control 'monotone' names {unknown!r}, which is no covariate.{hint}")
    for each in schema.covariates:
        if each.name in directions and each.kind == "factor" and len(each.levels) > 2:
            raise RocsurvError(
                f"control 'monotone' names {each.name!r}, whose {len(each.levels)} levels have no order. "
                "Make it an ordered factor, or leave it out."
            )
    columns = dict(zip(names, map(names_in, schema.expressions), strict=True))
    bound = {column: name for name in directions for column in columns[name]}
    for name in names:
        if name not in directions and (shared := [bound[x] for x in columns[name] if x in bound]):
            raise RocsurvError(
                f"control 'monotone' names {shared[0]!r}, but the term {name!r} changes with it and could "
                "undo the promise. Give that term a direction too, or take it out of the formula."
            )
    return {name: directions[name] for name in names if name in directions}
