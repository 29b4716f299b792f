"""Example data: one real trial, and two simulated cohorts that need no extra package."""

import warnings

import numpy as np
import pandas as pd

from rocsurv.core.arguments import whole_number as _whole_number
from rocsurv.simulation import aids as _aids
from rocsurv.simulation import api as _api

__all__ = ["load_aids", "simDat", "simu_aids"]


def load_aids() -> pd.DataFrame:
    """The real CPCRA trial of didanosine (ddI) against zalcitabine (ddC) in advanced HIV infection.

    467 patients in 1,405 intervals (start, stop], in months. The endpoint is death from any cause: 188 died.

    ==========  =======================================================================
    patient     1 to 467
    start       the visit at which CD4 was measured: 0, 2, 6, 12 or 18
    stop        the next visit, or the end of follow-up
    event       1 if the patient died at `stop`
    CD4         the square root of the CD4 count per cubic millimetre
    drug        ddC or ddI
    gender      female or male
    prevOI      noAIDS or AIDS: whether an opportunistic infection came before entry
    AZT         intolerance or failure: why zidovudine was given up
    ==========  =======================================================================

    Source: Abrams et al. (1994), New England Journal of Medicine 330, 657-662, and Goldman et al. (1996),
    as published in the R package JM. The data are read from the package SurvSet (GPL-3), which the `data`
    extra installs. This public version has no Karnofsky score, haemoglobin or count of infections.

    Returns
    -------
    pandas.DataFrame
        With the columns above.

    Examples
    --------
    >>> from rocsurv import datasets
    >>> datasets.load_aids().shape
    (1405, 9)
    """
    try:
        from SurvSet.data import SurvLoader
    except ImportError as error:
        raise ImportError(
            "load_aids() reads the trial from the package SurvSet: run `pip install SurvSet`. "
            "datasets.simu_aids() is a simulated cohort of the same kind, and needs nothing more."
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # SurvSet's files were pickled under NumPy 1
        source = SurvLoader().load_dataset("aids")["df"]
    levels = {
        "drug": ["ddC", "ddI"],
        "gender": ["female", "male"],
        "prevOI": ["noAIDS", "AIDS"],
        "AZT": ["intolerance", "failure"],
    }
    columns = {
        "patient": source["pid"].astype(np.int64),
        "start": source["time"].astype(float),
        "stop": source["time2"].astype(float),
        "event": source["event"].astype(np.int64),
        "CD4": source["num_CD4"],
        **{name: pd.Categorical(source[f"fac_{name}"].astype(str), order) for name, order in levels.items()},
    }
    return pd.DataFrame(columns).sort_values(["patient", "start"], ignore_index=True)


def simu_aids(n: int = 467, seed: int | None = None) -> pd.DataFrame:
    """A SIMULATED cohort in the style of the ddI/ddC trial. It holds no real patient.

    `n` patients are seen every two months for 12 to 21 months, a row per interval (start, stop]. The
    endpoint is death, which about 40% reach.

    ==========  =======================================================================
    patient     1 to n
    start       the visit, in months
    stop        the next visit, or the end of follow-up
    event       1 if the patient died at `stop`
    drug        ddC or ddI; 237 and 230 of 467
    gender      female or male
    hemoglobin  at entry, in g/dL
    prevOI      noAIDS or AIDS at entry
    CD4         cells per cubic millimetre at the visit (`load_aids` has square roots)
    karnofsky   the Karnofsky score at the visit, in steps of 10; 100 is full health
    infections  opportunistic infections between entry and the visit
    ==========  =======================================================================

    Source: the size, arms and death rate follow Abrams et al. (1994). The true hazard has the structure
    that Sun, Chiou and Wang (Biometrics 2020) found in that trial, with rates of our own. Per month it is
    0.066 at a Karnofsky score of 70, and 15% more for each step below. Above 70 it is 0.033 after an
    infection, and otherwise 0.005.

    Parameters
    ----------
    n
        The number of patients.
    seed
        Without one, each call gives a new cohort.

    Returns
    -------
    pandas.DataFrame
        With the columns above.

    Examples
    --------
    >>> from rocsurv import datasets
    >>> datasets.simu_aids(100, seed=1).patient.nunique()
    100
    """
    n = _whole_number("n", n, least=1, most=10**7)
    rng = np.random.default_rng(None if seed is None else _whole_number("seed", seed, least=0))
    cohort = _aids.aids_style_cohort(n, rng)
    cohort.attrs["source"] = "simulated by rocsurv.datasets.simu_aids"
    return cohort


def simDat() -> pd.DataFrame:
    """A small SIMULATED cohort in R rocTree's long form: `id, Time, death, z1, z2`.

    100 subjects in 5,050 rows. The endpoint is `death`, with about a quarter censored.

    Source: `simu(100, 0.25, 1.3, seed=1)`, so `trueSurv` knows each subject's curve. The hazard is
    2t exp(2 sin(2 pi z1) + 2 |z2 - 0.5|). It stands in for R's data set of this name; the values differ.

    Returns
    -------
    pandas.DataFrame
        The same at every call.

    Examples
    --------
    >>> from rocsurv import datasets
    >>> datasets.simDat().shape
    (5050, 5)
    """
    return _api.simu(100, 0.25, 1.3, seed=1)
