"""Checks on single arguments. Each returns the value in its plain form, or raises with the remedy."""

import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, did_you_mean, first_few

Result = TypeVar("Result")

# Python will not write out a whole number of over 4,300 digits, for a message, a summary or a file.
_MOST_DIGITS = 4_300
_TOO_LARGE = 10**_MOST_DIGITS


def shown(value: object) -> str:
    """Write a value for a message, cut short if it is long."""
    try:
        text = repr(value)
    except ValueError:
        return f"a number of over {_MOST_DIGITS:,} digits"
    return text if len(text) <= 80 else f"{text[:40]}... ({len(text):,} characters)"


def _scalar(value: object) -> object:
    """R has no scalars, so a value that came from R may be a vector of one."""
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value


def _as_float(value: object) -> float:
    """Return NaN for what is no number, or is beyond the range of floats."""
    try:
        return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.nan


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """R writes 500 as a double, so 500.0 is accepted."""
    number = _scalar(value)
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if type(number) is not int or number < least or (most is not None and number > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise RocsurvError(f"{name} must be a whole number {allowed}, not {shown(value)}.")
    if number >= _TOO_LARGE:
        raise RocsurvError(f"{name} is {shown(value)}. Give a smaller one.")
    return number


def positive_number(name: str, value: object, zero_allowed: bool = False) -> float:
    number = _as_float(_scalar(value))
    if not 0 <= number < math.inf or (number == 0 and not zero_allowed):
        allowed = f"{'from' if zero_allowed else 'above'} 0{'' if math.isfinite(number) else ', and finite'}"
        raise RocsurvError(f"{name} must be a number {allowed}, not {shown(value)}.")
    return number


def flag(name: str, value: object) -> bool:
    plain = _scalar(value)
    if not isinstance(plain, int | float) or plain not in (0, 1):
        raise RocsurvError(f"{name} must be True or False, not {shown(value)}.")
    return bool(plain)


def confidence_level(value: object) -> float | None:
    """As in R, True is 95% and False is none."""
    plain = _scalar(value)
    if plain is None or isinstance(plain, bool):
        return 0.95 if plain else None
    if not 0 < (level := _as_float(plain)) < 1:
        raise RocsurvError(f"confInt must be a level between 0 and 1, such as 0.95, not {shown(value)}.")
    return level


def score_level(value: object) -> float:
    """The confidence level of a score. Without one it is NaN, and so are the limits made from it."""
    return confidence_level(value) or math.nan


def choice(name: str, value: object, in_full: Sequence[str] = (), by_prefix: Sequence[str] = ()) -> str:
    """R's own choices match by prefix, as in R. Ours are spelt in full, so that more can be added."""
    allowed = [*by_prefix, *in_full]
    if isinstance(value, str):
        matches = [option for option in by_prefix if value and option.startswith(value)]
        if value in allowed:
            return str(value)
        if len(matches) == 1:
            return matches[0]
    listed = ", ".join(repr(option) for option in allowed)
    hint = did_you_mean(value, allowed) if isinstance(value, str) else ""
    raise RocsurvError(f"{name} must be one of {listed}, not {shown(value)}.{hint}")


def optional_flag(name: str, value: object) -> bool | None:
    return None if value is None else flag(name, value)


def one_or_more(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        return given.ravel().tolist()
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def column_of(argument: str, name: object, names: Sequence[str]) -> int:
    if not isinstance(name, str) or name not in names:
        raise RocsurvError(
            f"{argument} names {name!r}, which is not among the fit's covariates: {first_few(names, 10)}."
            f"{did_you_mean(name, names)}"
        )
    return names.index(name)


def seed_from(seed: object) -> int:
    """Return a seed that can be stored, drawing one if none is given, so that any fit can be repeated."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return whole_number("seed", seed, 0)


def job_count(n_jobs: object) -> int:
    count = whole_number("n_jobs", n_jobs, -1024, 4096)
    if count == 0:
        raise RocsurvError("n_jobs cannot be 0. Give a number of threads, or -1 for every core.")
    return count


def time_points(name: str, times: object) -> Floats:
    """Check one time or several, and return them in the order given."""
    try:
        given = np.atleast_1d(np.asarray(times))
        points = given.astype(np.float64) if given.dtype.kind in "iufO" and given.ndim == 1 else None
    except OverflowError:
        raise RocsurvError(f"{name} must be finite, but has a number too large to compute with.") from None
    except (TypeError, ValueError):
        points = None
    if points is None or len(points) == 0:
        raise RocsurvError(f"{name} must be a number or a list of numbers, in the data's unit of time.")
    wrong = points[~np.isfinite(points) | (points < 0)]
    if len(wrong):
        raise RocsurvError(f"{name} must be finite and not negative, but has {first_few(wrong)}.")
    return points


def time_point(name: str, time: object) -> float:
    return positive_number(name, time, zero_allowed=True)


class AskedTimes(NamedTuple):
    """The arguments times= and horizon= of any call. At most one of them is given."""

    times: Floats | None = None  # on the data's own axis
    horizons: Floats | None = None  # lengths of time after a landmark or an entry

    @classmethod
    def read(cls, times: object, horizon: object) -> "AskedTimes":
        if times is not None and horizon is not None:
            raise RocsurvError(
                "times= is on the data's time axis, and horizon= counts from the landmark or entry. "
                "Give one of them, not both."
            )
        return cls(
            None if times is None else time_points("times", times),
            None if horizon is None else time_points("horizon", horizon),
        )

    def counted_from(self, start: float | Floats) -> Floats | None:
        """The times on the data's axis, with a row for each of several starts. None if neither was given."""
        return self.times if self.horizons is None else np.add.outer(start, self.horizons)


def is_entry(landmark: object) -> bool:
    """Whether landmark= asks for each subject's own entry. Any other word is refused."""
    if isinstance(landmark, str) and landmark != "entry":
        raise RocsurvError(
            f"landmark must be a number, in the data's unit of time, or 'entry', not {shown(landmark)}."
        )
    return isinstance(landmark, str)


def landmark_times(landmark: object) -> Floats | Literal["entry"] | None:
    """The landmarks of a score: one time or several for everyone, or each subject's own entry."""
    if is_entry(landmark):
        return "entry"
    return None if landmark is None else time_points("landmark", landmark)


def refuse_unknown(taker: str, given: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a keyword that is not known, which Python cannot do for those passed on as **options."""
    for name in given:
        if name not in known:
            raise RocsurvError(f"{taker} takes {', '.join(known)}, not {name!r}.{did_you_mean(name, known)}")


def check_takes(function: Callable[..., Any], name: str, *arguments: str) -> None:
    """Check that the user's function can be called with these arguments."""
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError:
        listed = ", ".join(arguments)
        raise RocsurvError(
            f"{name} is called with ({listed}), which it cannot take. Wrap it, as in lambda {listed}: ..."
        ) from None


def with_options(
    function: Callable[..., Result], options: dict[str, Any], taker: str = "This plot"
) -> Callable[..., Result]:
    """Return the function with the user's options filled in as its keyword-only arguments."""
    parameters = inspect.signature(function).parameters.values()
    refuse_unknown(taker, options, [each.name for each in parameters if each.kind == each.KEYWORD_ONLY])
    return partial(function, **options)


def check_html_path(path: object, example: str) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise RocsurvError(f'path must name an HTML file, such as "{example}", not {shown(path)}.')
