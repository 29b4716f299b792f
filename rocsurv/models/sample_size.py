"""`sampleSize`."""

from dataclasses import dataclass

import pandas as pd

from rocsurv.core.arguments import positive_number, whole_number
from rocsurv.display.text.blocks import Block, TableBlock
from rocsurv.display.text.html import Shown
from rocsurv.errors import counted
from rocsurv.evaluation.sample_size import MOST_ERROR, MOST_OPTIMISM, criteria


@dataclass(frozen=True, repr=False, eq=False)
class SampleSize(Shown):
    """What `sampleSize` returns.

    Attributes
    ----------
    n
        The least number of subjects that meets all three criteria.
    table
        For each `criterion`: the `n` that it needs, with their expected `events` and `eventsPerParameter`.
    """

    n: int
    table: pd.DataFrame
    _parameters: int
    _horizon: float
    _shrinkage: float

    def _blocks(self) -> list[Block]:
        return [
            f"At least {counted(self.n, 'subject')}, for a model of {counted(self._parameters, 'parameter')}",
            TableBlock(self.table, formats={"n": "{:,}", "events": "{:,.0f}"}, floats="{:.1f}"),
            f"shrinkage: the effects need shrinking by a factor no lower than {self._shrinkage:g}",
            f"optimism: Nagelkerke's R-squared is overstated by at most {MOST_OPTIMISM:g}",
            f"precision: the overall risk by {self._horizon:g} has 95% limits within {MOST_ERROR:g} of it",
        ]


def sampleSize(
    *,
    rSquared: float,
    parameters: int,
    rate: float,
    horizon: float,
    meanFollowUp: float,
    shrinkage: float = 0.9,
) -> SampleSize:
    """The least number of subjects for developing a model, by Riley et al. (Statistics in Medicine 2019).

    The criteria are for a regression, such as Cox's. A forest needs more subjects for the same covariates.

    Parameters
    ----------
    rSquared
        The adjusted Cox-Snell R-squared to expect, as from an earlier model.
    parameters
        The number of candidate parameters, counting each level but one of a factor, and each of a spline's.
    rate
        The events to expect for each unit of person-time.
    horizon
        The time by which risks are to be predicted, in that unit.
    meanFollowUp
        The mean time for which a subject is at risk, in that unit.
    shrinkage
        The least acceptable shrinkage factor, which is the calibration slope to expect on new subjects.

    Returns
    -------
    SampleSize
        The number as `n`, and what each criterion needs.

    Examples
    --------
    >>> from rocsurv import sampleSize
    >>> sampleSize(rSquared=0.051, parameters=25, rate=0.065, horizon=2, meanFollowUp=2.07).n
    4286
    """
    r_squared, parameters = positive_number("rSquared", rSquared), whole_number("parameters", parameters, 1)
    rate, follow_up = positive_number("rate", rate), positive_number("meanFollowUp", meanFollowUp)
    horizon, shrinkage = positive_number("horizon", horizon), positive_number("shrinkage", shrinkage)
    table = criteria(r_squared, parameters, rate, horizon, follow_up, shrinkage)
    return SampleSize(int(table["n"].max()), table, parameters, horizon, shrinkage)
