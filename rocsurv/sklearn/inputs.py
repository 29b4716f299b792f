"""scikit-learn's X and y, as the table and the response that a fitting call takes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from rocsurv.core.machine.memory import check_memory
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.formula.vectors import SAS_ZERO, from_column, spelt_values
from rocsurv.data.tables.frames import as_frame
from rocsurv.errors import RocsurvError, first_few

_ROLES = {2: ("event", "stop"), 3: ("event", "start", "stop"), 4: ("event", "start", "stop", "id")}
_LAYOUT = (
    "y must be a structured array or a data frame whose fields are, in this order, (event, time), "
    "(event, start, stop) or (event, start, stop, id)"
)


def densified(X: Any) -> Any:
    if not issparse(X):
        return X
    size = " x ".join(f"{n:,}" for n in X.shape)
    check_memory(
        f"A sparse X of {size}, once filled in,",
        3 * 8.0 * np.prod(X.shape, dtype=float),  # the array, and the cohort's copies of it
        "Factors need no encoding: pass them as columns of a data frame.",
    )
    return X.toarray()


def _outcomes(y: Any) -> pd.DataFrame:
    if isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] in _ROLES and not y.dtype.names:
        outcomes = _from_plain_array(y)
    elif hasattr(y, "columns") or (isinstance(y, np.ndarray) and y.dtype.names and y.ndim == 1):
        outcomes = as_frame(y, "y")
    else:
        raise RocsurvError(f"{_LAYOUT}, not {type(y).__name__}. For example: data[['event', 'time']].")
    if outcomes.shape[1] not in _ROLES:
        raise RocsurvError(f"{_LAYOUT}, but it has {first_few(outcomes.columns)}.")
    _check_order(outcomes)
    return outcomes


def _from_plain_array(y: np.ndarray) -> pd.DataFrame:
    """RFE and its like turn a data frame into one array, of floats if they can."""
    outcomes = pd.DataFrame(y).infer_objects()
    if y.shape[1] == 4 and y.dtype.kind == "f" and (abs(y[:, 3]) >= 2 ** (np.finfo(y.dtype).nmant + 1)).any():
        raise RocsurvError("y's ids are too large to stay distinct as floats. Give y as a structured array.")
    return outcomes


def _check_order(outcomes: pd.DataFrame) -> None:
    """Start times that are all 0 or 1 would pass for a status, so the times are checked too."""
    fields = list(outcomes.columns)
    if not outcomes.iloc[:, 0].dropna().astype(object).isin([0, 1, SAS_ZERO]).all():
        problem = f"Its first field, {fields[0]!r}, must be True or 1 for an event and False or 0 otherwise."
        problem += " For competing risks, use rocBlend or rocForest with a formula."
    elif len(fields) > 2 and (rows := _reversed_rows(outcomes)):
        problem = f"Its start, {fields[1]!r}, is after its stop, {fields[2]!r}, in rows {first_few(rows)}."
    elif len(fields) > 2 and not outcomes.iloc[:, 0].dropna().any():
        problem = f"Its first field, {fields[0]!r}, shows no events."
    else:
        return
    raise RocsurvError(f"{problem} Unlike in Surv(), the event comes first: {_LAYOUT}.")


def _reversed_rows(outcomes: pd.DataFrame) -> list[Any]:
    start, stop = (spelt_values(from_column(x, str(name))) for name, x in outcomes.iloc[:, 1:3].items())
    return list(outcomes.index[(start > stop) & ~np.isclose(start, stop)])


def joined(covariates: pd.DataFrame, y: Any) -> tuple[pd.DataFrame, dict[str, str]]:
    """One table, with rows matched by position, and the name of the column in each of `y`'s roles."""
    outcomes = _outcomes(y)
    if len(outcomes) != len(covariates):
        raise RocsurvError(f"X has {len(covariates):,} rows and y has {len(outcomes):,}. They must match.")
    data, names = covariates.copy(deep=False), {}
    for role, (field, column) in zip(_ROLES[outcomes.shape[1]], outcomes.items(), strict=True):
        name = field if isinstance(field, str) and field else role
        if name in covariates and np.array_equal(
            *(x.to_numpy(object, na_value=None) for x in (covariates[name], column))
        ):
            raise RocsurvError(f"X holds y's column {name!r}, which gives the outcome away. Drop it from X.")
        while ModelFrame(data, "X").lookalike(name) is not None:
            name = f"y_{name}"
        data[name], names[role] = column.array, name
    return data, names


def response(names: dict[str, str]) -> str:
    parts = [deparse(Name(names[role])) for role in ("start", "stop", "event") if role in names]
    return f"Surv({', '.join(parts)})"
