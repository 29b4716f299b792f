"""What training saw in one column of the user's table, and which values would be unusual beside that."""

import math
import sys
from dataclasses import dataclass
from typing import Any, Literal, get_args

ColumnKind = Literal["number", "factor", "boolean", "date"]

FEW_VALUES = 12

_COMMON = 20  # subjects: if so many have the last of a few values and none goes further, the scale ends there
_FEWEST_FOR_CODES = 10  # subjects at each of two values
_MOST_SKEW = 8.0
_FEW_COLUMNS = 30
_NEAR_ZERO = 0.25  # of the median
_SMALL_SCORE = 10
_GENERATION = 25 * 365.25


@dataclass(frozen=True)
class ColumnSummary:
    """A column that the covariates read: `bili`, even if the formula has `log(bili)`.

    Text is a factor, dates are days since 1970, and time differences are numbers of days. The range, values
    and levels are of all rows that were fitted. Counts and quartiles are of subjects at entry, unweighted.
    The fields are part of the saved-model format.
    """

    name: str
    kind: ColumnKind
    n_observed: int = 0  # subjects who ever have a value
    n_at_entry: int = 0  # subjects who have one at entry
    low: float | None = None  # of the finite numbers or dates
    high: float | None = None
    quartiles: tuple[float, ...] = ()  # three, or none if no one has a finite value at entry
    values: tuple[float, ...] = ()  # the distinct numbers, sorted, if they are few
    levels: tuple[str, ...] = ()  # of a factor or boolean, in declared order; none if there are too many
    counts: tuple[int, ...] = ()  # for each of `levels` or `values`
    is_whole: bool = False
    ever_missing: bool = False
    ever_infinite: bool = False
    changes: bool = False  # within a subject

    @property
    def codes(self) -> tuple[float, ...]:
        """The values, if they look like a full list of codes such as 0 and 1. Any other is then unusual."""
        # The second value of one that changes, such as a transplant, may be no one's at entry.
        fewest = self.n_observed // 2 if self.changes else min(self.counts, default=0)
        is_pair = len(self.values) == 2 and fewest >= _FEWEST_FOR_CODES
        are_common = len(self.counts) > 2 and min(self.counts) >= _COMMON
        return self.values if is_pair or are_common else ()

    def bounds(self, n_columns: int = 1) -> tuple[float, float]:
        """The numbers or dates beyond which a value is unusual. Between them, only one not in `codes` is.

        They lie well outside the range, and further for a small cohort, whose range says less. A column that
        was never negative is judged by ratios too, as laboratory values are skewed, and may not be negative.
        Among thousands of columns, such as genes, some are far out by chance, so the bounds widen with those.
        """
        low, high = self.low, self.high
        if low is None or high is None:
            return -math.inf, math.inf
        if self.codes:
            return low, high
        reach = (0.4 + 12 / math.sqrt(max(self.n_observed, 1))) * max(math.log(n_columns / _FEW_COLUMNS), 1)
        margin = reach * (high - low or max(abs(high), 1))
        if self.kind == "date":  # new patients come later than those in training
            margin = max(reach * (high - low), _GENERATION)
        if low < 0 or self.kind == "date":
            return low - margin, high + margin
        if self.values and (self.is_whole or 1 not in self.counts):
            return max(low - margin, 0.0), high + margin
        median = self.quartiles[1] if self.quartiles else (low + high) / 2
        skew = high / median if high < _MOST_SKEW * median else _MOST_SKEW
        centre = max(median, low + (high - low) / 10)  # most values may be at a limit of detection
        may_be_zero = low <= _NEAR_ZERO * centre or low == high or (self.is_whole and low < _SMALL_SCORE)
        lowest = 0.0 if may_be_zero else low * (low / centre) ** (2 * reach)
        return lowest, max(high * skew**reach, high + margin / 2)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, without the fields that have their defaults."""
        own = {name: x for name, x in vars(self).items() if x != getattr(ColumnSummary, name, None)}
        return {name: list(x) if isinstance(x, tuple) else x for name, x in own.items()}

    @classmethod
    def from_dict(cls, saved: Any) -> "ColumnSummary | None":
        """None if it is damaged."""
        if not isinstance(saved, dict) or not {"name", "kind"} <= saved.keys() <= _CHECKS.keys():
            return None
        if not all(_CHECKS[name](value) for name, value in saved.items()):
            return None
        plain: dict[str, Any] = {name: tuple(x) if isinstance(x, list) else x for name, x in saved.items()}
        found = cls(**plain)
        if found.low is None or found.high is None:
            has_range = found.low is found.high and not found.values
        else:
            has_range = found.low <= found.high
        is_counted = len(found.counts) in (0, len(found.levels or found.values))
        return found if has_range and is_counted and len(found.quartiles) in (0, 3) else None


def _is_number(saved: Any) -> bool:
    return type(saved) in (int, float) and abs(saved) <= sys.float_info.max


def _is_count(saved: Any) -> bool:
    return type(saved) is int and 0 <= saved < 2**63


_CHECKS = {
    "name": lambda x: isinstance(x, str),
    "kind": lambda x: x in get_args(ColumnKind),
    "levels": lambda x: isinstance(x, list) and all(isinstance(label, str) for label in x),
    "counts": lambda x: isinstance(x, list) and all(map(_is_count, x)),
    **dict.fromkeys(("n_observed", "n_at_entry"), _is_count),
    **dict.fromkeys(("low", "high"), _is_number),
    **dict.fromkeys(("quartiles", "values"), lambda x: isinstance(x, list) and all(map(_is_number, x))),
    **dict.fromkeys(("is_whole", "ever_missing", "ever_infinite", "changes"), lambda x: type(x) is bool),
}
