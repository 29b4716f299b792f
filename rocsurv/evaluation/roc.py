"""The generalized time-dependent ROC curve."""

import numpy as np
import pandas as pd

from rocsurv.engine.timeline import Floats
from rocsurv.evaluation.placements import Placements

_DECIMALS = 13  # shares that agree this far are one corner of the curve


def roc_at(placements: Placements, time: float, bandwidth: float) -> pd.DataFrame:
    cases, weights = placements.near(time, bandwidth)
    above = placements.above[cases]
    fpr, tpr = _corners(above, above + placements.tied[cases], weights / weights.sum())
    return pd.DataFrame({"Time": time, "FPR": fpr, "TPR": tpr})


def _corners(start: Floats, stop: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each case adds its weight to TPR evenly while FPR goes from its start to its stop."""
    fpr, place = np.unique(np.concatenate([start, stop, [0, 1]]).round(_DECIMALS), return_inverse=True)
    first, last = place[:-2].reshape(2, -1)
    is_jump = first == last
    jumps = np.bincount(first, weight * is_jump, len(fpr))
    rate = weight / np.where(is_jump, np.inf, fpr[last] - fpr[first])
    slopes = np.cumsum(np.bincount(first, rate, len(fpr)) - np.bincount(last, rate, len(fpr)))
    rises = np.append(0, np.maximum(slopes[:-1], 0) * np.diff(fpr))
    tpr = np.cumsum(np.column_stack([rises, jumps]))
    kept = np.column_stack([np.ones(len(fpr), dtype=bool), jumps > 0]).ravel()
    return np.repeat(fpr, 2)[kept], tpr[kept] / tpr[-1]
