"""Trees' and forests' curves against survfit. R/curves.R works out for itself who is in which leaf."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import rocsurv
from r_reference import bridge
from r_reference.validate.cohorts import COHORTS, expecting
from r_reference.validate.compare import Pair
from rocsurv.display.trees.leaves import leaf_survival
from rocsurv.models.fit import model_of

_PATHS = 4  # new subjects for each forest, and as many out of bag
_FORESTS = (
    {"numTree": 30},
    {"numTree": 15, "refresh": "exact", "sampling": "subsample", "minSplitNode": 16, "minSplitTerm": 8},
)


def _described(fit: Any) -> dict[str, Any]:
    """All that R is told of a fit."""
    is_forest = isinstance(fit, rocsurv.RocForest)
    return {
        "trees": [_tree(frame) for frame in (fit.Frame if is_forest else [fit.Frame])],
        "inbag": fit.inbag if is_forest else None,
        "covariates": tuple(fit.vNames),
        "disc": tuple(fit.control["disc"]),
        "nc": fit.control["nc"],
        "refresh": fit.control["refresh"],
    }


def _tree(frame: pd.DataFrame) -> dict[str, Any]:
    return dict(frame.items()) | {"leftLevels": list(frame.get("leftLevels", ()))}


def _rs_leaf_curves(name: str, fit: Any, number: int) -> pd.DataFrame:
    found = bridge.call("leaf_curves", intervals=COHORTS[name].intervals, fit=_described(fit), number=number)
    if not found["movers"][0]:
        raise RuntimeError("No subject moves between leaves, so the check would show too little.")
    return found["curves"]


@cache
def _tree_and_rs_leaf_curves(name: str) -> tuple[rocsurv.RocTree, pd.DataFrame]:
    """Unpruned, for more leaves and more movement between them."""
    fit = COHORTS[name].fit(ensemble=False, control={"numFold": 0})
    return fit, _rs_leaf_curves(name, fit, 1)


def leaf_curves(name: str) -> Iterator[Pair]:
    tree, of_tree = _tree_and_rs_leaf_curves(name)
    forest = COHORTS[name].fit(control={"numTree": 2})
    for what, ours, theirs in (
        ("a tree", leaf_survival(model_of(tree).describe().trees[0]), of_tree),
        (
            "a forest's second tree",
            leaf_survival(model_of(forest).describe().trees[1]),
            _rs_leaf_curves(name, forest, 2),
        ),
    ):
        ours = ours.assign(surv=ours["survival"], cumhaz=-np.log(ours["survival"]))
        for column in theirs:
            yield Pair(f"{column} in {what}", ours[column], theirs[column])


def tree_paths(name: str) -> Iterator[Pair]:
    fit, by_leaf = _tree_and_rs_leaf_curves(name)
    theirs = bridge.call(
        "tree_curves", intervals=COHORTS[name].intervals, fit=_described(fit), by_leaf=by_leaf
    )
    cumhaz = fit.predict(type="cumhaz", times=theirs["times"])
    yield Pair("subjects", cumhaz.ids, COHORTS[name].intervals["id"].unique())
    yield Pair("cumulative hazard", cumhaz.to_numpy(), theirs["cumhaz"])
    yield Pair("survival", cumhaz.survFun(theirs["times"]), np.exp(-theirs["cumhaz"]))
    # At the very time of a late entry rocsurv names the leaf entered, where R has no row yet.
    entry = COHORTS[name].intervals.groupby("id", sort=False)["start"].min().to_numpy()
    node = fit.predict(type="node", times=theirs["times"]).to_numpy()
    yield Pair("leaf", np.where(entry[:, None] == theirs["times"], np.nan, node), theirs["node"])


def forest_paths(name: str) -> Iterator[Pair]:
    cohort = COHORTS[name]
    intervals = cohort.intervals
    # The paths with the most rows, and the one that enters last.
    subjects = intervals.groupby("id")["start"].agg(["size", "min"])
    new = [*subjects["size"].drop(last := subjects["min"].idxmax()).nlargest(_PATHS - 1).index, last]
    is_new = np.isin(cohort.ids, new)
    training = intervals[~intervals["id"].isin(new)]
    ids = training["id"].unique()
    out_of_bag = ids[:: len(ids) // _PATHS][:_PATHS]
    paths = pd.concat([intervals[intervals["id"].isin(group)] for group in (new, out_of_bag)])
    for control in _FORESTS:
        fit = cohort.fit(cohort.data[~is_new], control=control)
        theirs = bridge.call("forest_curves", intervals=training, fit=_described(fit), paths=paths)
        for type in ("cumhaz", "survival"):
            with expecting("Missing values"):
                of_new = fit.predict(cohort.data[is_new], type, times=theirs["times"])
            of_training = fit.predict(type=type, times=theirs["times"])
            chosen = of_training.to_numpy()[np.isin(of_training.ids, out_of_bag)]
            yield Pair(f"{type} of new subjects, {control}", of_new.to_numpy(), theirs[type][:_PATHS])
            yield Pair(f"{type} out of bag, {control}", chosen, theirs[type][_PATHS:])
