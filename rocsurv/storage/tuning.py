"""A forest's calibration and its table of pilot forests, as they are saved and checked on loading."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.core.control import Control
from rocsurv.core.cox import MOST_SLOPE
from rocsurv.engine.forests.leaf_risks import Pooling
from rocsurv.learners.trees.calibration import N_SLOPES, Calibration
from rocsurv.learners.trees.forest import Forest
from rocsurv.storage.archive import Arrays, Header
from rocsurv.storage.integrity import require, take

_MOST_PERIODS = 1_000
# Any other column holds a control's values, so the search can change without a new format.
_RESULTS = {"varied": str, "gain": float, "se": float, "kept": bool, "chosen": bool}


def take_apart(forest: Forest) -> tuple[Header, Arrays]:
    header: Header = {}
    arrays: Arrays = {}
    if (calibration := forest.calibration) is not None:
        header["calibration"] = calibration.pooling._asdict()
        arrays |= {"slopes": calibration.slopes, "baseline": calibration.baseline}
    if forest.tuning is not None:
        header["tuning"] = {name: column.tolist() for name, column in forest.tuning.items()}
    return header, arrays


def restore(forest: Forest, header: Header, arrays: Arrays) -> None:
    design = forest.design
    require(design.control["calibrate"] == ("calibration" in header), "calibration")
    if "calibration" in header:
        slopes = take(arrays, "slopes", np.float64, N_SLOPES)
        baseline = take(arrays, "baseline", np.float64, len(design.timeline.event_times))
        require(np.all((slopes >= 0) & (slopes <= MOST_SLOPE)), "calibration's slopes")
        require(np.all((baseline > 0) & (baseline < np.inf)), "baseline hazard")
        forest.calibration = Calibration(_read_pooling(header["calibration"]), slopes, baseline)
    if "tuning" in header:
        forest.tuning = _read_table(header["tuning"], design.control)


def _read_pooling(saved: Any) -> Pooling:
    require(isinstance(saved, dict) and set(saved) == set(Pooling._fields), "calibration")
    pooling = Pooling(**saved)
    require(type(pooling.periods) is int and 1 <= pooling.periods <= _MOST_PERIODS, "calibration")
    require(all(type(x) is float and 1e-9 < x < math.inf for x in pooling[1:]), "calibration")
    return pooling


def _read_table(columns: Any, control: Control) -> pd.DataFrame:
    require(isinstance(columns, dict) and set(_RESULTS) <= set(columns), "tuning table")
    for name, values in columns.items():
        require(isinstance(values, list), "tuning table")
        kinds = {type(value) for value in values}
        allowed = {_RESULTS[name]} if name in _RESULTS else {str, int, float, bool}
        require(len(kinds) == 1 and kinds <= allowed, "tuning table")
        require(float not in kinds or all(map(math.isfinite, values)), "tuning table")
    require(len(set(map(len, columns.values()))) == 1 and sum(columns["chosen"]) == 1, "tuning table")
    require(min(columns["se"]) >= 0, "tuning table")
    searched = set(columns) - set(_RESULTS)
    require(searched <= set(control) and set(columns["varied"][1:]) <= searched, "tuning table")
    return pd.DataFrame(columns)
