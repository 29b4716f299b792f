"""simu, trueHaz and trueSurv."""

import secrets
from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import shown, whole_number
from rocsurv.errors import RocsurvError, first_few, say
from rocsurv.simulation.layout import DEFAULT_VISITS, interval_form, long_form, refuse_if_too_large
from rocsurv.simulation.population import SCENARIOS, censoring_scale, scenario_name
from rocsurv.simulation.scenario import SimulatedSubjects

_RECIPE = "rocsurv.simu"  # the key in DataFrame.attrs


def simu(
    n: int,
    cen: float,
    scenario: str | float,
    summary: bool = False,
    *,
    seed: int | None = None,
    form: str = "long",
    visits: int | None = None,
) -> pd.DataFrame:
    """Simulate a cohort whose true curves `trueSurv` and `trueHaz` can give.

    Parameters
    ----------
    n
        The number of subjects.
    cen
        The expected share of subjects censored, from 0 up to but not including 1.
    scenario
        "I" to "VII" (Sun, Chiou and Wang, Biometrics 2020), or R rocTree's 1.1 to 1.5 and 2.1 to 2.5.
        Covariates change over time in V to VII and in 2.1 to 2.5.
    summary
        Print a few lines about the cohort.
    seed
        One seed gives the same subjects and event times in both forms, and for every `cen`.
    form
        "long" is R's layout, `id, Time, death, z1, ...`, with a row for each subject at each follow-up time
        up to its own: n (n + 1) / 2 rows. "intervals" is `id, start, stop, death, z1, ...`, and compact.
    visits
        For "intervals": at how many times a continuously changing covariate is read, 20 by default. They
        are 0 and quantiles of the scenario's event time, the same for everyone, and each value holds until
        the next visit. Covariates that only flip (2.1, 2.2) or never change need no visits, and are exact.

    Returns
    -------
    pandas.DataFrame
        With the columns that `form` says.

    Examples
    --------
    >>> from rocsurv import simu
    >>> list(simu(50, 0.25, 1.3, seed=1, form="intervals"))
    ['id', 'start', 'stop', 'death', 'z1', 'z2']
    """
    name = scenario_name(scenario)
    n = whole_number("n", n, least=1, most=10**12)
    if isinstance(cen, bool) or not isinstance(cen, Real) or not cen < 1 or cen < 0:
        raise RocsurvError(
            f"cen is the share censored, at least 0 and below 1 (0.25 for 25%), not {shown(cen)}."
        )
    if not isinstance(summary, bool | np.bool_):
        raise RocsurvError(f"summary must be True or False, not {summary!r}. Give a seed as seed=.")
    seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, least=0)
    visits = _checked_layout(name, n, form, visits)

    model, subjects = SCENARIOS[name], _subjects(name, n, seed)
    rng = np.random.default_rng([1, seed])
    event_time = model.event_times(subjects, rng)
    censoring_time = censoring_scale(name, float(cen)) * model.censoring_times(subjects, rng)
    end, died = np.minimum(event_time, censoring_time), event_time <= censoring_time
    if form == "long":
        data = long_form(name, subjects, end, died, rng)
    else:
        data = interval_form(name, subjects, end, died, rng, visits)
    data.attrs[_RECIPE] = {"scenario": name, "n": n, "seed": seed}
    if summary:
        say(
            f"Scenario {name}, simulated: {n:,} subjects in {len(data):,} rows\n"
            f"Deaths: {died.sum():,} ({1 - died.mean():.1%} censored)\n"
            f"Median follow-up time: {np.median(end):.4g}\n"
            f"Covariates that change over time: {', '.join(model.names[: model.n_changing]) or 'none'}\n"
            f"Covariates that do not: {', '.join(model.names[model.n_changing :])}"
        )
    return data


def trueHaz(dat: pd.DataFrame) -> Callable[[ArrayLike], Any]:
    """The true cumulative hazard (as in R) of one subject of `simu`, as a function of time.

    The curve goes on past the subject's own follow-up. Where no covariate changes over time it is worked
    out from the columns, so they may be edited. Otherwise it follows the whole path that was simulated for
    the subject, between visits too.

    Parameters
    ----------
    dat
        Any of that subject's rows, such as `data[data.id == 3]`.

    Returns
    -------
    function
        Of one time, or of an array of times.

    Examples
    --------
    >>> from rocsurv import simu, trueHaz
    >>> data = simu(50, 0.25, 1.3, seed=1)
    >>> trueHaz(data[data.id == 3].assign(z1=0, z2=0.5))([1, 2]).round(6).tolist()
    [1.0, 4.0]
    """
    name, subject = _one_subject(dat)
    curve = SCENARIOS[name].cumhaz(subject)

    def cumulative_hazard(t: ArrayLike) -> Any:
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise RocsurvError(f"A true curve takes a time or an array of times, not {shown(t)}.") from None
        with np.errstate(over="ignore", invalid="ignore"):
            values = curve(np.maximum(times, 0)[..., None])[..., 0]
        return np.where(times == np.inf, np.inf, values)[()]

    return cumulative_hazard


def trueSurv(dat: pd.DataFrame) -> Callable[[ArrayLike], Any]:
    """The true survival of one subject of `simu`, as a function of time: exp(-trueHaz(dat)(t)).

    Parameters
    ----------
    dat
        Any of that subject's rows.

    Returns
    -------
    function
        Of one time, or of an array of times.

    Examples
    --------
    >>> from rocsurv import simu, trueSurv
    >>> data = simu(50, 0.25, 1.3, seed=1)
    >>> trueSurv(data[data.id == 3].assign(z1=0, z2=0.5))([0, 1]).round(3).tolist()
    [1.0, 0.368]
    """
    cumulative_hazard = trueHaz(dat)
    return lambda t: np.exp(-cumulative_hazard(t))


def _checked_layout(name: str, n: int, form: str, visits: int | None) -> int:
    """Refuse a form that is unknown or too large before any work, and return the number of visits."""
    if form not in ("long", "intervals"):
        raise RocsurvError(f"form must be 'long' or 'intervals', not {form!r}.")
    if form == "long":
        if visits is not None:
            raise RocsurvError("The long form has no visits. Add form='intervals', or leave out visits.")
        refuse_if_too_large(name, n * (n + 1) // 2, "The long form is quadratic in n: use form='intervals'.")
    visits = DEFAULT_VISITS if visits is None else whole_number("visits", visits, least=1, most=10**12)
    model = SCENARIOS[name]
    continuous = model.jump_times(model.draw(np.random.default_rng(0), 1)) is None
    if form == "intervals":
        rows = n * (visits + 1) // 2 if continuous else n
        refuse_if_too_large(name, rows, f"Ask for fewer subjects{' or visits' if continuous else ''}.")
    return visits


@lru_cache(maxsize=1)  # a loop over one cohort's subjects draws them once
def _subjects(name: str, n: int, seed: int) -> SimulatedSubjects:
    return SCENARIOS[name].draw(np.random.default_rng([0, seed]), n)


def _one_subject(dat: pd.DataFrame) -> tuple[str, SimulatedSubjects]:
    if not isinstance(dat, pd.DataFrame) or _RECIPE not in dat.attrs:
        raise RocsurvError(
            "The truth is known only for rows of a data frame made by simu(), such as data[data.id == 3]. "
            "It is kept in data.attrs, which a CSV file or a join of two cohorts loses: "
            "call simu() again with the same seed."
        )
    recipe = dat.attrs[_RECIPE]
    name = recipe["scenario"]
    model = SCENARIOS[name]
    columns = model.names[model.n_changing :]
    if missing := [column for column in columns if column not in dat]:
        raise RocsurvError(f"Scenario {name}'s truth needs the columns {first_few(missing)}. Keep them.")
    if "id" in dat and dat["id"].nunique() > 1:
        raise RocsurvError(
            f"A true curve is for one subject, but these rows have the ids {first_few(dat['id'].unique())}. "
            "Select one, as in data[data.id == 3]."
        )
    try:
        values = dat[columns].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise RocsurvError(f"The columns {first_few(columns)} must hold numbers: {error}.") from None
    if len(values) == 0 or not (values == values[0]).all():
        raise RocsurvError(
            f"A true curve needs at least one row, and one number in each of {first_few(columns)}. "
            "Select one subject's rows, as in data[data.id == 3]."
        )
    if not model.n_changing:
        return name, SimulatedSubjects(values[:1], np.empty((1, 0)))
    # The fixed covariates are continuous, so they identify the subject even if the ids were renamed.
    cohort = _subjects(name, recipe["n"], recipe["seed"])
    found = np.flatnonzero((cohort.fixed == values[0]).all(axis=1))[:1]
    if len(found) == 0:
        raise RocsurvError(
            f"No simulated subject has these values of {first_few(columns)}. Scenario {name}'s truth "
            "depends on the subject's whole path, so use the rows as simu() made them."
        )
    return name, SimulatedSubjects(cohort.fixed[found], cohort.hidden[found])
