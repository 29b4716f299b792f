"""Concordance, the Cox comparator, and rpart's tree beside ours."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

import rocsurv
from r_reference import bridge, comparators
from r_reference.validate.cohorts import COHORTS, INTERVALS, Cohort
from r_reference.validate.compare import Pair

_FOLDS = 5
_PLANTED_SUBJECTS, _PLANTED_RATIO = 600, 5.0
# Each is a covariate that is not ranked, so that one fixed cut is right for both methods at all times.
_PLANTED = {
    "AIDS trial": ("prevOI", ["AIDS"]),
    "AIDS-style": ("drug", ["ddI"]),
    "lung": ("ph.ecog", [2, 3]),
    "veteran": ("celltype", ["smallcell", "large"]),
    "heart": ("surgery", [1]),
    "pbcseq": ("edema", [0.5, 1]),
}


def concordances(name: str) -> Iterator[Pair]:
    """Each numeric covariate as a marker, many of them heavily tied, and Cox's linear predictor."""
    cohort = COHORTS[name]
    rows = cohort.intervals
    rows = rows.assign(cox=bridge.call("cox_marker", intervals=rows, covariates=cohort.covariates))
    for marker in (*cohort.covariates, "cox"):
        if is_numeric_dtype(rows[marker]):
            ours = rocsurv.icon(f"{INTERVALS} ~ {marker}", rows, id="id", weight="pairs")
            yield Pair(
                marker, [ours.value], bridge.call("concordance_of", intervals=rows, marker=rows[marker])
            )
            theirs = bridge.call("concordance_by_time", intervals=rows, marker=rows[marker])
            yield Pair(f"{marker} at each event time", ours.byTime[["Time", "CON"]], theirs)


def cox_models(name: str) -> Iterator[Pair]:
    cohort = COHORTS[name]
    rows = cohort.intervals
    from_zero = rows[rows.groupby("id")["start"].transform("min") == 0]
    paths = rows[rows["id"].isin(from_zero.groupby("id")["stop"].max().nlargest(3).index)]
    times = np.unique(rows["stop"][rows["event"] == 1])
    theirs = bridge.call(
        "cox_results", intervals=rows, covariates=cohort.covariates, paths=paths, times=times
    )
    model = comparators.fit_cox(rows, cohort.covariates, event="event")
    yield Pair("names", list(model.coefficients.index), theirs["names"])
    yield Pair("coefficients", model.coefficients, theirs["coefficients"])
    for ours, curve in zip(model.survival(paths, times), theirs["survival"], strict=True):
        yield Pair("survival along a path", ours[: len(curve)], curve)


def _baseline(cohort: Cohort) -> pd.DataFrame:
    """rpart takes neither changing covariates nor delayed entry."""
    rows = comparators.baseline_rows(cohort.intervals, event="event")
    return rows[rows["start"] == 0].reset_index(drop=True)


def _tree(cohort: Cohort, rows: pd.DataFrame, **control: int) -> rocsurv.RocTree:
    formula = cohort.formula("Surv(stop, event)")
    fit = rocsurv.rocTree(formula, rows, ensemble=False, control=control, seed=1, n_jobs=1)
    assert isinstance(fit, rocsurv.RocTree)
    return fit


def planted_splits(name: str) -> Iterator[Pair]:
    """The cohort's own covariates, with times drawn so that one group has five times the hazard."""
    cohort, (covariate, risky) = COHORTS[name], _PLANTED[name]
    random = np.random.default_rng(1)
    rows = _baseline(cohort).sample(_PLANTED_SUBJECTS, replace=True, random_state=random, ignore_index=True)
    is_risky = rows[covariate].isin(risky).to_numpy()
    death, censoring = (
        random.exponential(np.where(is_risky, 1 / _PLANTED_RATIO, 1)),
        random.uniform(0, 3, len(rows)),
    )
    rows = rows.assign(stop=np.minimum(death, censoring), event=death <= censoring)
    theirs = bridge.call("rpart_root", rows=rows, covariates=cohort.covariates)
    fit = _tree(cohort, rows, maxNode=3, numFold=0)
    node = fit.predict(type="node", times=0).to_numpy()[:, 0]
    yield Pair("covariate", [fit.vNames[fit.Frame["p"][1] - 1]], theirs["covariate"])
    yield Pair("sides", node == node[0], theirs["with_first"])
    yield Pair("the planted sides", is_risky == is_risky[0], theirs["with_first"])


class Beside(NamedTuple):
    our_root: str
    rpart_root: str
    our_concordance: float
    rpart_concordance: float


def beside_rpart(name: str) -> Beside:
    """Pruned trees on the covariates at entry. The marker is one minus the mean of a predicted curve."""
    cohort = COHORTS[name]
    rows = _baseline(cohort)
    fold = np.random.default_rng(1).permutation(len(rows)) % _FOLDS
    scores = []
    for held_out in range(_FOLDS):
        train, test = rows[fold != held_out], rows[fold == held_out]
        times = train["stop"][train["event"] == 1].quantile(np.arange(1, 10) / 10).to_numpy()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "In newdata")  # a fold's values may lie outside the others'
            ours = _tree(cohort, train).predict(test[list(cohort.covariates)], times=times).to_numpy()
        theirs = comparators.rpart_curves(train, cohort.covariates, test, times, event="event").survival
        markers = (1 - curves.mean(axis=1) for curves in (ours, theirs))
        scores.append([bridge.call("concordance_of", intervals=test, marker=x)[0] for x in markers])
    their_root = bridge.call("rpart_root", rows=rows, covariates=cohort.covariates)["text"][0]
    return Beside(_root_text(_tree(cohort, rows, maxNode=3, numFold=0)), their_root, *np.mean(scores, axis=0))


def _root_text(fit: rocsurv.RocTree) -> str:
    root = fit.Frame.loc[1]
    name = fit.vNames[root["p"] - 1]
    if root.get("leftLevels"):
        return f"{name}={','.join(root['leftLevels'])}"
    return f"{name}<={root['cutVal']:g}" if name in fit.control["disc"] else f"{name}<={root['cutVal']:.0%}"
