"""Follow-up that is sorted into groups and strata, to be described or compared without a model."""

from typing import NamedTuple

import numpy as np

from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.forms import Episodes
from rocsurv.data.followup.schema import MAX_LEVELS
from rocsurv.data.followup.states import StateSpace
from rocsurv.data.formula.syntax import number_text
from rocsurv.data.formula.vectors import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError


class Groups(NamedTuple):
    spans: Episodes  # a status is the number of a cause
    covariates: tuple[Covariate, ...]
    values: Floats  # spans x covariates
    is_stratum: Booleans  # by covariate
    causes: tuple[str, ...]
    weight: Floats | None  # by span, as given
    cluster: Integers | None  # by span
    notes: list[str]
    space: StateSpace | None = None  # of a multi-state outcome, whose causes are its transitions
    states: Integers | None = None  # by span: its state, and the state just after it

    def cells(self, which: Booleans) -> tuple[Integers, Integers]:
        """Number the combinations of some covariates in declared order. Return them, and a span of each."""
        cell = np.zeros(len(self.values), np.int64)
        for j in np.flatnonzero(which).tolist():
            column, covariate = self.values[:, j], self.covariates[j]
            ranks = np.argsort(covariate.display_order)[column.astype(int)] if covariate.levels else column
            distinct, ranks = np.unique(ranks, return_inverse=True)
            cell = np.unique(cell * len(distinct) + ranks, return_inverse=True)[1]
        return cell, np.unique(cell, return_index=True)[1]

    def labelled(self, which: Booleans) -> tuple[Integers, list[str]]:
        """Return each span's group, and the groups' names as R writes them: "sex=1, stage=II"."""
        cell, examples = self.cells(which)
        if len(examples) > MAX_LEVELS:
            raise RocsurvError(
                f"The formula makes {len(examples):,} groups, and the limit is {MAX_LEVELS:,}. Divide a "
                "number into a few, as in cut(age, c(0, 50, 70, Inf)), or use coxph."
            )
        shown = [(j, x) for j, x in enumerate(self.covariates) if which[j]]
        names = [
            ", ".join(f"{x.name}={_label(x, row[j])}" for j, x in shown) for row in self.values[examples]
        ]
        return cell, [name or "All" for name in names]


def _label(covariate: Covariate, value: float) -> str:
    return covariate.levels[int(value)] if covariate.levels else number_text(value)
