"""The scenarios by name, and the facts about each one's population that no sample may influence."""

from functools import cache

import numpy as np

from rocsurv.errors import RocsurvError
from rocsurv.simulation.changing import CHANGING
from rocsurv.simulation.constant import CONSTANT
from rocsurv.simulation.scenario import Floats, solve_increasing

SCENARIOS = CONSTANT | CHANGING
_REFERENCE_SIZE = 100_000  # a share worked out from this many is within about 0.002 of the true one


def scenario_name(scenario: object) -> str:
    """The key in SCENARIOS of what the user typed: 'III', 'iii', 2.1 or '2.1'."""
    name = str(scenario).strip().upper()
    if name not in SCENARIOS:
        raise RocsurvError(
            f"There is no scenario {scenario!r}. Choose one of the paper's, 'I' to 'VII', "
            "or one of R rocTree's, 1.1 to 1.5 and 2.1 to 2.5."
        )
    return name


@cache
def _reference_times(name: str) -> Floats:
    rng = np.random.default_rng(0)
    scenario = SCENARIOS[name]
    return scenario.event_times(scenario.draw(rng, _REFERENCE_SIZE), rng)


def event_time_quantiles(name: str, levels: Floats | float) -> Floats:
    return np.asarray(np.quantile(_reference_times(name), levels))


@cache
def censoring_scale(name: str, share: float) -> float:
    """The upper bound (for scenario I the mean, for IV the factor) that censors that share of subjects."""
    if share == 0:
        return np.inf
    scenario, times = SCENARIOS[name], _reference_times(name)
    return float(solve_increasing(lambda scale: -scenario.share_censored(scale, times), np.asarray(-share)))


def visit_times(name: str, visits: int) -> Floats:
    """Time 0 and equally spaced quantiles of the event time.

    Every subject shares them. Were they spread over a subject's own follow-up, those about to die would
    have the freshest values, and a covariate that only drifts with time would seem to predict death.
    """
    return np.append(0.0, event_time_quantiles(name, np.arange(1, visits) / visits))
