"""Small made-up cohorts, and ways to ask whether two fits are the same."""

import io

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, rocTree
from rocsurv.data.read import read_training

ONE_ROW = "Surv(time, status) ~ age + ecog + drug + smoker"
INTERVALS = "Surv(start, stop, event) ~ marker + drug"
LONG = "Surv(Time, death) ~ marker + drug"
SMALL = {"minSplitNode": 10, "minSplitTerm": 4, "numTree": 4, "numFold": 0}


def table(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+")


def baseline(n=60):
    rng = np.random.default_rng(1)
    age, drug = rng.integers(40, 80, n) + 0.5, rng.choice(["ddC", "ddI", "none"], n)
    risk = np.exp((age - 60) / 10 + (drug == "ddI"))
    return pd.DataFrame(
        {
            "time": np.ceil(100 * rng.exponential(1 / risk)).astype(int),
            "status": (rng.random(n) < 0.75).astype(int),
            "age": age,
            "ecog": rng.integers(0, 3, n),
            "drug": drug,
            "smoker": rng.random(n) < 0.4,
        }
    )


def intervals(n=50, seed=2):
    """Visits at 0, 3, 6 and 9. Some follow-up ends at each, so the long form has rows there too."""
    rng, rows = np.random.default_rng(seed), []
    for subject in range(1, n + 1):
        level, drug = rng.normal(), rng.choice(["ddC", "ddI"])
        end, dies = min(np.ceil(12 * rng.exponential(np.exp(-level))) / 2, 12), rng.random() < 0.8
        end = 3 * subject if subject <= 3 else end
        for start in np.arange(0.0, end, 3):
            stop = min(start + 3, end)
            marker = round(level + rng.normal(0, 0.5), 2)
            rows.append((subject, start, stop, int(dies and stop == end), marker, drug))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "marker", "drug"])


def as_visits(data):
    by_id = data.groupby("id")
    ends = {"Time": by_id.stop.transform("max"), "death": by_id.event.transform("max")}
    return data.assign(**ends).rename(columns={"start": "obstime"}).drop(columns=["stop", "event"])


def as_long(data):
    crossed = data.merge(pd.DataFrame({"Time": data.groupby("id").stop.max().unique()}), how="cross")
    rows = crossed.query("start < Time <= stop").sort_values(["id", "Time"], ignore_index=True)
    return rows.assign(death=rows.event * (rows.Time == rows.stop)).drop(columns=["start", "stop", "event"])


def in_form(form, data=None):
    """The formula, frame and options that give interval data in one of the forms."""
    data = intervals() if data is None else data
    return {
        "intervals": lambda: (INTERVALS, data.copy(), {"id": "id"}),
        "long": lambda: (LONG, as_long(data), {"id": "id"}),
        "visits": lambda: (LONG, as_visits(data), {"id": "id", "timeVar": "obstime"}),
    }[form]()


every_form = pytest.mark.parametrize("form", ["intervals", "long", "visits"])


def fit(formula, data, ensemble=False, control=None, **options):
    control = SMALL | (control or {})
    return rocTree(formula, data, ensemble=ensemble, control=control, seed=1, n_jobs=1, **options)


def fingerprint(formula, data, **options):
    """A tree's and a forest's splits and the tree's curves, free of names, ids and row order."""
    tree, forest = fit(formula, data, **options), fit(formula, data, ensemble=True, **options)
    assert len(tree.Frame) > 3, "a comparison of stumps would show nothing"
    splits = pd.concat([tree.Frame, *forest.Frame])[["p", "cutOrd", "nd"]].astype(float).fillna(-1)
    curves = np.nan_to_num(tree.predict().to_numpy(), nan=-1)
    return splits.to_numpy().tolist(), sorted(curves.round(10).tolist())


def rows_read(formula, data, timeVar=None, **options):
    """The intervals that a fit would see, as (id, start, stop, event, values...)."""
    cohort, _ = read_training(formula, data, time_var=timeVar, **options)
    columns = cohort.ids[cohort.subject], cohort.start, cohort.stop, cohort.event, *cohort.values.T
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


def refused(match):
    return pytest.raises(RocsurvError, match=match)


def warned(match):
    return pytest.warns(RocsurvWarning, match=match)
