"""The status column of the result: each row's own at its end, and censored until then."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rocsurv.data.followup.status import means_alive, names_censoring, read_status, warn_of_absent_labels
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Constant, Expression, Name, deparse
from rocsurv.data.formula.vectors import Booleans, Floats, Integers, Vector, as_numbers, is_mostly_numbers
from rocsurv.errors import RocsurvError, first_few

COMPUTED = "event"


@dataclass(frozen=True)
class Outcome:
    name: str
    codes: Floats  # for each row of the subjects' table; NaN is unknown
    censored: int
    dtype: pd.CategoricalDtype | type

    def column(self, rows: Integers, closes: Booleans) -> pd.Categorical | np.ndarray:
        codes = np.where(closes, self.codes[rows], self.censored)
        if isinstance(self.dtype, pd.CategoricalDtype):
            return pd.Categorical.from_codes(codes.astype(np.int64), dtype=self.dtype)
        return codes.astype(self.dtype)

    @property
    def censored_text(self) -> str:
        if isinstance(self.dtype, pd.CategoricalDtype):
            return repr(self.dtype.categories.tolist()[0])
        return str(self.dtype(self.censored))


def read_outcome(tree: Expression | None, columns: ModelFrame) -> Outcome:
    if tree is None:
        return Outcome(COMPUTED, np.ones(len(columns)), 0, int)
    name = tree.name if isinstance(tree, Name) and tree.name in columns.names else COMPUTED
    vector, text = evaluate(tree, columns), deparse(tree)
    if names_censoring(text, vector.kind == "logical"):
        raise RocsurvError(
            f"The name of the status {text} suggests that it marks the censored. Say which value is the "
            f"event, as in Surv(..., {text} == 0) or Surv(..., {text} == 1)."
        )
    warn_of_absent_labels(tree, columns)
    if vector.kind in ("factor", "ordered") and vector.levels:
        return _causes(name, vector, text)
    if vector.kind == "logical":
        return Outcome(name, vector.values, 0, bool)
    is_numbers = vector.kind == "number" or (vector.kind == "text" and is_mostly_numbers(vector))
    codes = as_numbers(vector, f"The status {text}") if is_numbers else read_status(vector, text)[0]
    distinct = set(np.unique(codes[~np.isnan(codes)]).tolist())
    if distinct and (not distinct <= set(range(100)) or (0 not in distinct and max(distinct) > 2)):
        raise RocsurvError(
            f"The status {text} has the values {first_few(f'{x:g}' for x in sorted(distinct))}, and must be "
            f"0 for censored and 1, 2, ... for events. Say which is the event, as in Surv(..., {text} == "
            f"{max(distinct):g}), or make it a factor whose first level is censoring."
        )
    return Outcome(name, codes, int(2 in distinct and 0 not in distinct), int)


def _causes(name: str, vector: Vector, text: str) -> Outcome:
    levels = vector.declared or vector.levels
    if not means_alive(levels[0]) and (alive := list(filter(means_alive, levels))):
        raise RocsurvError(
            f"The first level of the status {text} must be censoring, but it is {levels[0]!r} and not "
            f"{alive[0]!r}. Reorder the levels, or say which is the event, as in "
            f"Surv(..., {text} == {deparse(Constant(levels[0]))})."
        )
    dtype = pd.CategoricalDtype(levels, ordered=vector.kind == "ordered")
    return Outcome(name, vector.with_levels(levels).values, 0, dtype)
