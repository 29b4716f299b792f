"""The three criteria of Riley et al. (Statistics in Medicine 2019) for developing a survival model."""

from math import ceil, exp, log, log1p

import pandas as pd

from rocsurv.errors import RocsurvError
from rocsurv.evaluation.influence import critical_value

MOST_OPTIMISM, MOST_ERROR = 0.05, 0.05


def criteria(
    r_squared: float, parameters: int, rate: float, horizon: float, follow_up: float, shrinkage: float
) -> pd.DataFrame:
    """The least number of subjects by each criterion, and the events to expect of them."""
    if (share := rate * follow_up) > 1 + 1e-9:
        raise RocsurvError(
            f"rate times meanFollowUp is the share of subjects with an event, and cannot be {share:.3g}. "
            "Give the events for each unit of person-time, in the unit of meanFollowUp."
        )
    highest = 1 - exp(2 * share * (log(share) - 1))
    if r_squared >= highest:
        raise RocsurvError(
            f"rSquared is Cox and Snell's, which at this rate and follow-up is below {highest:.3g}. "
            "If yours is Nagelkerke's, multiply it by that."
        )
    if not r_squared < shrinkage < 1:
        raise RocsurvError(f"shrinkage must lie between rSquared and 1, as 0.9 does, not {shrinkage:g}.")

    def to_shrink_by(factor: float) -> float:
        return parameters / ((factor - 1) * log1p(-r_squared / factor))

    # The rate may be off by this much. A lower rate moves the risk further than a higher one does.
    margin = log1p(MOST_ERROR * exp(min(rate * horizon, 700))) / horizon
    needed = {
        "shrinkage": to_shrink_by(shrinkage),
        "optimism": to_shrink_by(r_squared / (r_squared + MOST_OPTIMISM * highest)),
        "precision": rate * (critical_value(0.95) / margin) ** 2 / follow_up,
    }
    table = pd.DataFrame({"criterion": list(needed), "n": [ceil(n) for n in needed.values()]})
    return table.assign(events=table["n"] * share, eventsPerParameter=table["n"] * share / parameters)
