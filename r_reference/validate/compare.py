"""A check yields pairs of our values and R's. Here they become a count and a largest difference."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

EXACT = 1e-10


class Pair(NamedTuple):
    what: str
    ours: Any
    theirs: Any

    def where(self, comparable: np.ndarray) -> "Pair":
        """Only those values. The others are not counted as compared."""
        return Pair(self.what, np.asarray(self.ours)[comparable], np.asarray(self.theirs)[comparable])

    @property
    def difference(self) -> float:
        """The largest absolute difference. Another shape, label or pattern of missing values is infinite."""
        ours, theirs = np.asarray(self.ours), np.asarray(self.theirs)
        if ours.shape != theirs.shape:
            return np.inf
        if ours.dtype.kind not in "biuf" or theirs.dtype.kind not in "biuf":
            return 0.0 if ours.tolist() == theirs.tolist() else np.inf
        ours, theirs = ours.astype(float), theirs.astype(float)
        differs = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
        gaps = np.abs(ours[differs] - theirs[differs])
        return np.inf if np.isnan(gaps).any() else float(gaps.max(initial=0))


class Result(NamedTuple):
    n_values: int
    difference: float
    tolerance: float
    worst: str  # which pair differs most

    @property
    def agrees(self) -> bool:
        return self.n_values > 0 and self.difference <= self.tolerance


def compare(pairs: Iterable[Pair], tolerance: float = EXACT) -> Result:
    listed = list(pairs)
    difference, worst = max(((pair.difference, pair.what) for pair in listed), default=(0.0, "nothing"))
    return Result(sum(np.size(pair.theirs) for pair in listed), difference, tolerance, worst)


@dataclass(frozen=True)
class Check:
    name: str
    against: str  # what R runs
    pairs: Callable[[str], Iterable[Pair]]
    data: tuple[str, ...]
    tolerance: float = EXACT

    def run(self, data: str) -> Result:
        return compare(self.pairs(data), self.tolerance)
