"""Fits that the tests of text and pictures share."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rocsurv import datasets, rocForest, rocTree
from tests.cohorts import FORMULA, messy_cohort

EVERYTHING = "Surv(start, stop, event) ~ ."
SMALL_NODES = {"minSplitNode": 10, "minSplitTerm": 4}
ODD_COLUMN, ODD_LEVELS = '_$x^$ <b>"y" \\n', ["$\\nosuch$ &lt;", "<i>'a'\\"]


def new_axes():
    figure = Figure()
    FigureCanvasAgg(figure)
    return figure.subplots()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@cache
def aids():
    return datasets.simu_aids(seed=1)


@cache
def aids_tree():
    return rocTree(EVERYTHING, aids(), id="patient", ensemble=False, seed=1, n_jobs=1)


@cache
def aids_forest():
    return rocForest(EVERYTHING, aids(), id="patient", control={"numTree": 30}, seed=1, n_jobs=1)


@cache
def messy_tree(seed):
    data = messy_cohort(seed, n=90)
    control = SMALL_NODES | {"numFold": 0}
    return data, rocTree(FORMULA, data, id="id", ensemble=False, control=control, n_jobs=1)


def baseline_tree(columns, size=2, **control):
    """Subjects die in the order of their rows."""
    data = pd.DataFrame(columns)
    data = data.assign(time=np.arange(1.0, len(data) + 1), status=1)
    control = SMALL_NODES | {"numFold": 0} | control
    fit = rocTree("Surv(time, status) ~ .", data, ensemble=False, control=control, n_jobs=1)
    return fit.prune(size=size) if size else fit


@cache
def odd_tree():
    return baseline_tree({ODD_COLUMN: np.repeat(ODD_LEVELS, 20)})


def rows_at(data, time):
    return data[(data.start < time) & (time <= data.stop)]


def leaves_at(fit, rows):
    """The leaf of each row at risk at one time, by walking Frame with ranks counted afresh."""
    frame, leaves = fit.Frame, []
    for _, row in rows.iterrows():
        node = frame.loc[1]
        while not node["is.terminal"]:
            name = fit.vNames[node.p - 1]
            if rows[name].dtype.kind not in "if":
                is_left = row[name] in node.leftLevels
            elif name in fit.control["disc"]:
                is_left = row[name] <= node.cutVal
            else:
                is_left = (rows[name] <= row[name]).sum() * 201 < node.cutOrd * len(rows)
            node = frame.loc[node.left if is_left else node.right]
        leaves.append(node.nd)
    return np.array(leaves)


LONG_NAMES = [
    "Serum bilirubin at the latest visit (mg/dL)",
    "estimated_glomerular_filtration_rate_ckd_epi",
    "Out-of-pocket cost in $ per $100 of income",
]
SITES = [
    f"{town} {kind}"
    for town in ["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"]
    for kind in ("General", "Royal Infirmary", "Clinic", "University Hospital")
]
CAUSES = ["censored", "death from liver failure", "transplantation", "death of another cause"]


@cache
def awkward_cohort():
    """Long names, many levels, missing values and three causes."""
    random, n = np.random.default_rng(0), 900
    x, site = random.normal(size=(n, 3)), random.integers(len(SITES), size=n)
    rates = np.exp([x[:, 0] + site % 3 / 2, x[:, 1], 0.7 * x[:, 2]]) / 4000
    times = random.exponential(1 / np.vstack([np.full(n, 1 / 2000), rates]))
    data = pd.DataFrame(np.exp(x) * [1, 60, 1200], columns=LONG_NAMES).mask(random.random((n, 3)) < 0.1)
    data["Recruiting centre of the first admission"] = np.array(SITES)[site]
    state = pd.Categorical.from_codes(times.argmin(axis=0) * (times.min(axis=0) < 3650), CAUSES)
    return data.assign(time=np.ceil(times.min(axis=0)).clip(max=3650), state=state)


@cache
def awkward_tree(with_causes=False):
    data = awkward_cohort()
    data = data if with_causes else data.assign(state=data.state != "censored")
    control = {"na": "split", "numFold": 2, "minSplitTerm": 10, "refresh": 5}
    return rocTree("Surv(time, state) ~ .", data, ensemble=False, control=control, seed=1, n_jobs=1)
