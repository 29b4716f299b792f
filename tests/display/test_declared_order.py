"""Plots and tables list a factor's levels as the data declared them, and not by the alphabet."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import rocsurv as rs

SIZES, ARMS = ["small", "medium", "large"], ["placebo", "drug"]
FORMULA = "Surv(time, status) ~ size + arm"


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    size, arm = random.integers(3, size=300), random.integers(2, size=300)
    columns = {"size": pd.Categorical.from_codes(size, SIZES), "arm": pd.Categorical.from_codes(arm, ARMS)}
    time = random.exponential(np.where(size == 2, 0.1, 1) * (1 + arm))
    yield pd.DataFrame(columns | {"time": time, "status": 1, "id": np.arange(300)})
    pyplot.close("all")


@pytest.fixture(scope="module")
def cox(data):
    return rs.rocBlend(FORMULA, data, "id", control={"additive": "cox"}, seed=1)


def texts(labels):
    return [label.get_text() for label in labels]


def test_a_trees_sets_of_levels(data):
    tree = rs.rocTree(FORMULA, data, ensemble=False, control={"numFold": 0, "maxNode": 3}, seed=1)
    assert "size in {small, medium}" in repr(tree) and "small, medium" in tree.to_dot()
    assert tree.leaves["rule"].tolist() == ["size in {small, medium}", "size = large"]
    assert tree.Frame["leftLevels"].iloc[0] == ("small", "medium")


def test_shapes(cox):
    assert cox.shapes["value"].tolist() == SIZES + ARMS
    assert texts(cox.plot(covariates="size").get_xticklabels()) == SIZES


def test_a_profile_and_the_values_explained(data, cox):
    profile = rs.profile(cox, "size", type="risk", times=0.5)
    assert profile.table["size"].tolist() == SIZES
    assert [text.split()[0] for text in texts(profile.plot().get_xticklabels())] == SIZES
    explained = rs.explain(cox, data).covariates["size"]
    assert explained.cat.categories.tolist() == SIZES and explained.tolist() == data["size"].tolist()


def test_the_colours_of_an_explanation(data, cox):
    ax = rs.explain(cox, data).plot()
    row = texts(ax.get_yticklabels()).index("arm (placebo < drug)")
    dots = ax.collections[row]
    is_lowered, lightness = dots.get_offsets()[:, 0] < 0, dots.get_facecolors()[:, :3].sum(axis=1)
    assert lightness[is_lowered].min() > lightness[~is_lowered].max()  # the drug lowers risk, and is High


def test_a_markers_panel(cox):
    path = pd.DataFrame(
        {"id": 1, "time": [0.1, 0.2, 0.3], "size": ["large", "small", "medium"], "arm": "drug"}
    )
    predicted = cox.predict(path, "risk", landmark=[0.15, 0.25], horizon=0.1)
    panel = predicted.plot(markers="size").figure.axes[0]
    assert texts(panel.get_yticklabels()) == SIZES and panel.lines[0].get_ydata().tolist() == [2, 0, 1]


def test_a_report(data, cox, tmp_path):
    counts = "; ".join(f"{size}: {(data['size'] == size).sum()}" for size in SIZES)
    assert counts in rs.report(cox, tmp_path / "fit.html").read_text(encoding="utf-8")
