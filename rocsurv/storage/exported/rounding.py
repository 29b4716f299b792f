"""Round numbers to stand for those of the training data, and counts of the subjects behind them."""

import math
from functools import cached_property

import numpy as np

from rocsurv.engine.timeline import Booleans, Floats, Integers

FEWEST = 5  # distinct subjects behind anything that is written

# How far a knot may move: if few subjects share its value, by shares of the middle 80% of the values and of
# its distance past them; otherwise by a share of the way to the next knot.
_OF_SPREAD, _OF_EXCESS, _OF_GAP = 0.02, 0.1, 0.005


def are_enough(subjects: Integers) -> bool:
    """Say whether a list with repeats has five distinct subjects. Its start usually tells."""
    return len(set(subjects[:200].tolist())) >= FEWEST or len(np.unique(subjects)) >= FEWEST


def roundest(low: float, high: float, near: float | None = None, avoiding: Floats | None = None) -> float:
    """Return the number from low to high with the fewest digits, where a last 5 counts as half a digit.

    Of several, it is the nearest to `near`. It is none of `avoiding`, unless it has a single digit.
    """
    low, high = float(low), float(high)
    near = (low + high) / 2 if near is None else float(near)
    if low <= 0 <= high:
        return 0.0
    first = -math.floor(math.log10(max(abs(low), abs(high))))
    for decimals in range(first - 1, min(first + 17, 300)):
        for step in (10.0**-decimals, 10.0**-decimals / 2) if decimals > -300 else ():
            nearest = round(near / step)
            found = [round((nearest + k) * step, decimals + 1) for k in (0, -1, 1)]
            for number in sorted((x for x in found if low <= x <= high), key=lambda x: abs(x - near)):
                if avoiding is None or float(f"{number:.0e}") == number or number not in avoiding:
                    return number
    return near


def significant(numbers: Floats | float, digits: int) -> Floats:
    return (
        np.array([float(f"{x:.{digits - 1}e}") for x in np.ravel(numbers)]).reshape(np.shape(numbers)) + 0.0
    )


class SortedValues:
    """The finite values of one covariate over a cohort's rows, sorted, with whose they are."""

    def __init__(self, values: Floats, subject: Integers) -> None:
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.lexsort((subject[rows], values[rows]))]
        self.values, self.subject = values[rows], subject[rows]
        self.missing = subject[np.isnan(values)]
        self.distinct, self.first = np.unique(self.values, return_index=True)

    @cached_property
    def n_subjects(self) -> Integers:
        """By distinct value."""
        is_new = np.diff(self.subject, prepend=-1) != 0
        is_new[self.first] = True
        return np.add.reduceat(is_new.astype(np.int64), self.first) if len(is_new) else np.arange(0)

    def is_shared(self, values: Floats) -> Booleans:
        return np.isin(values, self.distinct[self.n_subjects >= FEWEST])

    def round_knots(self, knots: Floats, share_of_leeway: float = 1.0) -> Floats:
        """Move rising knots to round numbers, the outer ones outwards. Some may then coincide."""
        low, high = self.values[[len(self.values) // 10, -1 - len(self.values) // 10]]
        excess = np.maximum(low - knots, knots - high).clip(min=0)
        gaps = np.pad(np.diff(knots), 1, "edge") if len(knots) > 1 else np.zeros(2)
        leeway = share_of_leeway * np.where(
            self.is_shared(knots),
            _OF_GAP * np.minimum(gaps[:-1], gaps[1:]),
            _OF_SPREAD * (high - low) + _OF_EXCESS * excess,
        )
        lows, highs, own = knots - leeway, knots + leeway, self.distinct[self.n_subjects < FEWEST]
        highs[0], lows[-1] = knots[0], knots[-1]
        return np.array([roundest(*each, own) for each in zip(lows, highs, knots, strict=True)])
