"""The cases recorded from R's rocTree: against the record, and against the package where it is installed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import rocsurv
from r_reference import bridge
from r_reference.recorded import CASES, Case, load_case, long_form
from r_reference.validate.compare import Pair

# A forest's rerun would draw other bootstrap samples than the recorded ones.
TREE_CASES = tuple(name for name in CASES if not load_case(name).is_forest)

_FRAME_COLUMNS = ("nd", "p", "cutOrd", "cutVal", "is.terminal")


def _fit(case: Case, response: str, data: Any) -> Any:
    formula = f"{response} ~ z1 + z2 + z3 + z4"
    return rocsurv.rocTree(formula, data, "id", ensemble=case.is_forest, control=case.our_control)


def _same_frame(ours: Any, theirs: Mapping[str, Any]) -> Iterator[Pair]:
    for column in _FRAME_COLUMNS:
        yield Pair(
            column, ours[column].to_numpy(float, na_value=np.nan), np.array(theirs[column], dtype=float)
        )


def recorded(name: str) -> Iterator[Pair]:
    case = load_case(name)
    fit = _fit(case, "Surv(start, stop, death)", case.data)
    for ours, theirs in zip(
        fit.Frame if case.is_forest else [fit.Frame], case.expected["Frame"], strict=True
    ):
        yield from _same_frame(ours, theirs)
    for type in ("survival", "hazard"):
        theirs = case.expected[type]
        yield Pair(type, fit.predict(case.newdata, type, times=theirs["times"]).to_numpy(), theirs["values"])


def _in_one_leaf(fit: Any, path: Any, times: np.ndarray, follow_up: np.ndarray) -> np.ndarray:
    """For the hazard at t, R takes the path and the ranks at the last follow-up time up to t, and we at t."""
    last = follow_up[np.maximum(np.searchsorted(follow_up, times, side="right") - 1, 0)]
    ours, theirs = (fit.predict(path, "node", times=at).to_numpy()[0] for at in (times, last))
    return ours == theirs


def live(name: str) -> Iterator[Pair]:
    case = load_case(name)
    data = long_form(case.data)
    fit = _fit(case, "Surv(Time, death)", data)
    follow_up = case.data.groupby("id")["stop"].max()
    paths = [path.drop(columns="id") for _, path in long_form(case.newdata, follow_up).groupby("id")]
    theirs = bridge.call("rerun_roctree", data=data, paths=paths, control=case.control)
    yield from _same_frame(fit.Frame, theirs["Frame"])
    for path, table in zip(paths, theirs["survival"], strict=True):
        times, values = table.T
        yield Pair("survival", fit.predict(path, times=times).to_numpy()[0], values)
    for path, table in zip(paths, theirs["hazard"], strict=True):
        # Below the bandwidth R cuts the hazard's kernel short, and rocsurv does not.
        times, values = table[table[:, 0] >= fit.bandwidth].T
        hazards = Pair("hazard", fit.predict(path, "hazard", times=times).to_numpy()[0], values)
        yield hazards.where(_in_one_leaf(fit, path, times, np.unique(follow_up)))
