"""`survdiff`."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from rocsurv.core.arguments import shown
from rocsurv.curves.product_limit import ProductLimit, over
from rocsurv.data.followup.schema import read_cause
from rocsurv.data.followup.units import stated_unit
from rocsurv.data.read import read_groups
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock
from rocsurv.display.text.html import Shown
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, counted
from rocsurv.evaluation.rank_tests import gray, log_rank
from rocsurv.models.hints import Cause, Subset, Table


@dataclass(frozen=True, repr=False, eq=False)
class Survdiff(Shown):
    """What `survdiff` returns.

    Attributes
    ----------
    chisq, df, p
        The statistic, its degrees of freedom and its p-value.
    table
        For each `group`, its `n` rows and its `observed` and `expected` events, weighted as `rho` says.
    var
        The covariance of the groups' observed less expected events.
    """

    chisq: float
    df: int
    p: float
    table: pd.DataFrame
    var: Floats
    _title: str
    _notes: list[str]

    def _blocks(self) -> list[Block]:
        squares = (self.table["observed"] - self.table["expected"]).to_numpy() ** 2
        scales = {"(O-E)^2/E": self.table["expected"].to_numpy(), "(O-E)^2/V": np.diag(self.var)}
        table = self.table.assign(**{name: over(squares, scale) for name, scale in scales.items()})
        test = f"Chisq = {self.chisq:.2f} on {counted(self.df, 'degree')} of freedom, p = {self.p:.2g}"
        return [self._title, TableBlock(table, floats="{:.2f}"), test, *map(Paragraph, self._notes)]


def survdiff(
    formula: str, data: Table, rho: float = 0, *, cause: Cause | None = None, subset: Subset | None = None
) -> Survdiff:
    """Test whether groups differ: in survival by the log-rank test, or in a cause's incidence by Gray's.

    Parameters
    ----------
    formula
        Each combination of the covariates' values is a group. With strata(), groups are compared within
        each stratum. The log-rank test takes Surv(start, stop, event) too.
    data, subset
        As for `rocTree`. Incomplete rows are dropped, with a warning.
    rho
        Each event is weighted by the pooled survival to this power, so that 1 gives Peto and Peto's test.
        In Gray's test it is the power of one minus the pooled incidence.
    cause
        The level of a factor status whose cumulative incidence is compared, as by R's cmprsk::cuminc.

    Returns
    -------
    Survdiff
        With the statistic in `.chisq`.

    Examples
    --------
    >>> from rocsurv import datasets, survdiff
    >>> survdiff("Surv(start, stop, event) ~ drug", datasets.simu_aids(200, seed=1)).df
    1
    """
    from scipy.special import chdtrc

    if not isinstance(rho, Real) or not abs(rho) <= 100:
        raise RocsurvError(f"rho must be a small number, such as 0 or 1, not {shown(rho)}.")
    rho, read = float(rho), read_groups(formula, data, None, subset)
    (group, names), (stratum, strata) = read.labelled(~read.is_stratum), read.cells(read.is_stratum)
    spans, number = read.spans, None if cause is None else read_cause(read, cause)
    if read.cluster is not None:
        raise RocsurvError("survdiff takes subjects to be independent. With cluster(), use coxph's tests.")
    if len(names) < 2:
        raise RocsurvError("There is only one group. Name a covariate outside strata() with several values.")
    if read.causes and number is None:
        raise RocsurvError(
            f"The status has competing causes. For Gray's test of one, give cause={read.causes[0]!r}. "
            "For the log-rank test of its hazard, compare the status with it, as in Surv(time, status == 1)."
        )
    if read.causes and spans.start.any():
        raise RocsurvError(
            "Gray's test needs a row for each subject, at risk from time 0: Surv(time, status)."
        )
    status, tests = spans.status.astype(np.int64), []
    for rows in np.split(np.argsort(stratum), np.cumsum(np.bincount(stratum))[:-1]):
        times = np.unique(spans.stop[rows][status[rows] > 0])
        curves = [
            ProductLimit(
                spans.start[x], spans.stop[x], status[x], np.ones(len(x)), len(read.causes) or 1, times
            )
            for x in (rows[group[rows] == k] for k in range(len(names)))
        ]
        tests.append(log_rank(curves, rho) if number is None else gray(curves, rho, number))
    observed, expected, covariance = (np.sum(part, axis=0) for part in zip(*tests, strict=True))
    if not np.isfinite(covariance).all():
        raise RocsurvError(f"With rho={rho:g} some event has no finite weight. Use rho=0.")
    sizes, axes = np.linalg.eigh(covariance)
    if not (kept := sizes > 1e-11 * sizes.max(initial=1e-3)).any():
        raise RocsurvError("No event came while two groups were at risk in its stratum, so there is no test.")
    chisq, df = float(np.sum(((observed - expected) @ axes[:, kept]) ** 2 / sizes[kept])), int(kept.sum())
    table = pd.DataFrame(
        {"group": names, "n": np.bincount(group), "observed": observed, "expected": expected}
    )
    title = (
        "Log-rank test" if number is None else f"Gray's test of the incidence of {read.causes[number - 1]}"
    )
    title += f", with rho = {rho:g}" * (rho != 0) + f", within {len(strata):,} strata" * (len(strata) > 1)
    return Survdiff(
        chisq,
        df,
        float(chdtrc(df, chisq)),
        table,
        covariance,
        title,
        [x for x in read.notes if not stated_unit([x])],
    )
