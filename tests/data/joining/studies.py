"""Random studies full of ties, and a naive join that shares no code with the product."""

import math
import warnings

import numpy as np
import pandas as pd

from rocsurv import RocsurvWarning, join_data

RESPONSE = "Surv(entry, exit, status)"
MARKERS = ["a", "b", "c"]
KINDS = ["mi", "stroke"]
RULES = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "mean": lambda values: sum(values) / len(values),
    "min": min,
    "max": max,
}


def random_study(seed, n=12, periods=1):
    """Subjects, long lab results and diagnoses, on so few whole times that every kind of tie occurs."""
    rng, rows = np.random.default_rng(seed), []
    for id in rng.permutation(n) + 1:
        start, age = rng.integers(0, 4), rng.integers(40, 80)
        for _ in range(rng.integers(1, periods + 1)):
            stop = start + rng.integers(1, 9)
            rows.append((id, start, stop, rng.integers(0, 3), age))
            start = stop + rng.integers(0, 3)
    subjects = pd.DataFrame(rows, columns=["id", "entry", "exit", "status", "age"])

    def dated(size):
        days = np.where(rng.random(size) < 0.05, np.nan, rng.integers(-4, 5 + 7 * periods, size))
        return pd.DataFrame({"id": rng.integers(1, n + 2, size), "day": days})

    values = np.where(rng.random(20 * n) < 0.15, np.nan, rng.integers(0, 50, 20 * n))
    labs = dated(20 * n).assign(test=rng.choice(MARKERS, 20 * n), value=values)
    return subjects, labs, dated(4 * n).assign(kind=rng.choice(KINDS, 4 * n))


def joined(*arguments, **options):
    return with_account(*arguments, **options)[0]


def with_account(*arguments, id="id", **options):
    return join_data(*arguments, id=id, account="return", **options)


def leniently(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RocsurvWarning)
        return with_account(*arguments, **options)


def _usable(table, id, entry, lag, lookback):
    """Each of a subject's rows with the time from which it holds."""
    own = [row for row in table.itertuples() if row.id == id and not math.isnan(row.day)]
    own = [row for row in own if not math.isnan(getattr(row, "value", 0))]
    own = [row for row in own if lookback is None or entry - row.day <= lookback]
    return [(row.day if row.day <= entry else row.day + lag, row) for row in own]


def naive_join(subjects, labs, diagnoses, lag=0, lookback=None, repeats="last", count=False):
    result = []
    for id in dict.fromkeys(subjects.id):
        periods = sorted(subjects[subjects.id == id].itertuples(), key=lambda row: row.entry)
        results, events = (_usable(x, id, periods[0].entry, lag, lookback) for x in (labs, diagnoses))
        for period in periods:
            inside = {time for time, _ in results + events if period.entry < time < period.exit}
            times = [period.entry, *sorted(inside), period.exit]
            for start, stop in zip(times, times[1:], strict=False):
                status = period.status if stop == period.exit else 0
                line = {"id": id, "tstart": start, "tstop": stop, "status": status}
                line |= {"entry": period.entry, "age": period.age}
                for name in MARKERS:
                    seen = [row for time, row in results if row.test == name and time <= start]
                    latest = max((row.day for row in seen), default=math.nan)
                    values = [row.value for row in seen if row.day == latest]
                    line |= {name: RULES[repeats](values) if seen else math.nan, f"{name}.measured": latest}
                for name in KINDS:
                    so_far = sum(row.kind == name and time <= start for time, row in events)
                    line |= {f"{name}.count": so_far} if count else {name: min(so_far, 1)}
                result.append(line)
    return pd.DataFrame(result)
