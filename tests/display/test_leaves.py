import numpy as np
import pandas as pd
import pytest

from rocsurv import plot, plotTreeHaz, predict, rocForest, rocTree
from rocsurv.core.readers import Smoothing
from rocsurv.display.plots.style import line_style
from rocsurv.display.trees.diagram import diagram_of
from rocsurv.display.trees.leaf_curves import hazard_curves
from rocsurv.display.trees.leaves import leaf_survival
from tests.display import fits

BASELINE = "Surv(time, status) ~ x"


def groups():
    random = np.random.default_rng(1)
    x = np.repeat([0, 1], 60)
    return pd.DataFrame({"time": random.exponential(3.0**-x).clip(max=0.7), "x": x}).eval(
        "status = time < 0.7"
    )


def test_bands_are_survfits():
    # R 4.2.2: summary(survfit(Surv(c(1, 2, 2, 3, 4, 5), c(1, 1, 1, 0, 1, 0)) ~ 1, ctype = 1, stype = 2))
    data = pd.DataFrame({"time": [1, 2, 2, 3, 4, 5], "status": [1, 1, 1, 0, 1, 0], "x": range(6)})
    table = leaf_survival(
        rocTree(BASELINE, data, ensemble=False, control={"numFold": 0}, n_jobs=1)._model.single_tree
    )
    assert list(table) == ["node", "time", "survival", "lower", "upper"]
    expected = [
        [1, 1, 0.8464817249, 0.6105913710, 1.0000000000],
        [1, 2, 0.5674136688, 0.2981634203, 1.0000000000],
        [1, 4, 0.3441537869, 0.1065639637, 1.0000000000],
    ]
    np.testing.assert_allclose(table, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_survival_counts_whoever_is_in_the_leaf_at_each_death(seed):
    data, fit = fits.messy_tree(seed)
    counts = []
    for time in np.unique(data.stop[data.event == 1]):
        rows = fits.rows_at(data, time)
        leaves, died = fits.leaves_at(fit, rows), ((rows.stop == time) & (rows.event == 1)).to_numpy()
        counts += [(n, time, died[leaves == n].sum(), (leaves == n).sum()) for n in set(leaves[died])]
    naive = pd.DataFrame(sorted(counts), columns=["node", "time", "d", "r"])
    hazard = (naive.d / naive.r).groupby(naive.node).cumsum()
    margin = 1.959963984540054 * np.sqrt((naive.d / naive.r**2).groupby(naive.node).cumsum())
    expected = [
        naive.node,
        naive.time,
        np.exp(-hazard),
        np.exp(-hazard - margin),
        np.exp(margin - hazard).clip(0, 1),
    ]
    np.testing.assert_allclose(leaf_survival(fit._model.single_tree), np.column_stack(expected), rtol=1e-12)


def test_a_forests_tree_is_the_tree_of_its_sample():
    data = groups()
    forest = rocForest(BASELINE, data, control={"numTree": 3, "h": 0.2}, seed=1, n_jobs=1)
    sample = data.loc[data.index.repeat(forest.inbag[2])].reset_index(drop=True)
    tree = rocTree(BASELINE, sample, ensemble=False, control={"numFold": 0, "h": 0.2}, n_jobs=1)
    pd.testing.assert_frame_equal(
        leaf_survival(forest._model.describe().trees[2]), leaf_survival(tree._model.single_tree)
    )
    drawn = plot(forest.tree(3), "hazard", ax=fits.new_axes()).lines
    for ours, expected in zip(drawn, plot(tree, "hazard", ax=fits.new_axes()).lines, strict=True):
        np.testing.assert_allclose(ours.get_xydata(), expected.get_xydata())


@pytest.mark.parametrize("h", [0.15, "node"])
def test_the_hazard_drawn_is_the_hazard_predicted(h):
    fit = rocTree(BASELINE, groups(), ensemble=False, control={"numFold": 0, "h": h}, n_jobs=1)
    for ghN in (None, 0.3):
        ax = plotTreeHaz(fit, ghN, ax=fits.new_axes(), atRisk=False)
        assert fits.legend_of(ax) == ["2) x = 0", "3) x = 1"]
        times = ax.lines[0].get_xdata()
        expected = predict(fit, pd.DataFrame({"x": [0, 1]}), "hazard", {"h": ghN or h}, times=times)
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected.to_numpy())


def test_each_curve_and_band_goes_with_its_own_label():
    fit = fits.aids_tree().prune(size=7)  # whose leaves from left to right are not in order of number
    ax = plot(fit, "surv", ax=fits.new_axes(), atRisk=False, marks=False, nodeOnly=True)
    table = leaf_survival(fit._model.single_tree)
    numbers = [int(label.removeprefix("Node ")) for label in fits.legend_of(ax)]
    assert numbers == [8, 9, 5, 12, 13, 14, 15]
    for number, line, band in zip(numbers, ax.lines, ax.collections, strict=True):
        rows, edge = table[table.node == number], np.concatenate([path.vertices for path in band.get_paths()])
        for column, drawn in [("survival", line.get_xydata()), ("lower", edge), ("upper", edge)]:
            assert set(zip(rows.time, rows[column], strict=True)) <= set(map(tuple, drawn))
    assert "ignore how the tree was chosen" in " ".join(ax.texts[0].get_text().split())


@pytest.mark.parametrize("type", ["survival", "hazard"])
def test_a_curve_is_blank_while_its_leaf_is_empty(type):
    infected = plot(fits.aids_tree().prune(size=3), type, ax=fits.new_axes()).lines[2]
    times, values = infected.get_xydata().T
    # Infections are first recorded at the visit in month 2.
    assert np.isnan(values[times < 1.5]).all() and np.isfinite(values[(times > 2.5) & (times < 15)]).all()


def test_the_default_bandwidth_is_one_that_can_be_read():
    fit = fits.aids_tree().prune(size=3)

    def turns(ghN):
        lines = plotTreeHaz(fit, ghN, ax=fits.new_axes(), atRisk=False).lines
        slopes = [np.sign(np.diff(line.get_ydata()[np.isfinite(line.get_ydata())])) for line in lines]
        return sum(np.count_nonzero(np.diff(each[each != 0])) for each in slopes)

    assert turns(None) < turns(fit.bandwidth) / 2


def test_a_hazards_band_is_a_kernel_sum_of_poisson_variances():
    data = groups()
    fit = rocTree(BASELINE, data, ensemble=False, control={"numFold": 0}, n_jobs=1)
    track = hazard_curves(diagram_of(fit._model), None, Smoothing(0.2, "constant")).by_leaf[1]
    deaths = np.sort(data.query("x == 1 and status").time)
    at_risk, x = 60 - np.arange(len(deaths)), (track.times[60] - deaths) / 0.2
    kernel = 0.75 * np.maximum(1 - x**2, 0) / 0.2
    hazard, error = kernel @ (1 / at_risk), np.sqrt(kernel**2 @ (1 / at_risk**2))
    np.testing.assert_allclose(track.upper[60], hazard * np.exp(1.959963984540054 * error / hazard))


@pytest.mark.parametrize("seed", range(2))
def test_numbers_at_risk_and_marks_are_of_whoever_is_in_the_leaf(seed):
    data, fit = fits.messy_tree(seed)
    fit = fit.prune(size=3)
    ax, numbers = plot(fit, "survival", bands=False, atRisk=True, ax=fits.new_axes()), fit.leaves["node"]
    shown = [text for text in ax.texts if text.get_text().isdigit()]
    counts = np.reshape([int(text.get_text()) for text in shown], (3, -1))
    exits = data.loc[data.groupby("id").stop.idxmax()]
    for time, found in zip(ax.get_xticks(), counts.T, strict=True):
        paths = data[data.id.isin(fits.rows_at(data, time or 1e-9).id)]
        leaves = predict(fit, paths, "node", times=time or 1e-9).to_numpy()
        assert found.tolist() == [(leaves == number).sum() for number in numbers]
    censored = {number: set() for number in numbers}
    for row in exits[exits.event == 0].itertuples():
        rows = fits.rows_at(data, row.stop)
        censored[fits.leaves_at(fit, rows)[rows.index.get_loc(row.Index)]].add(row.stop)
    marks = [set(each.get_offsets()[:, 0]) for each in ax.collections]
    assert marks == [times for times in censored.values() if times]


def test_the_extras_can_be_turned_off():
    options = {"bands": False, "atRisk": False, "marks": False, "nodeOnly": True}
    ax = plot(fits.aids_tree().prune(size=3), "survival", ax=fits.new_axes(), **options)
    assert (len(ax.lines), len(ax.collections)) == (3, 0)
    assert not any("risk" in text.get_text() or "band" in text.get_text() for text in ax.texts)


def test_thirty_leaves_have_thirty_looks():
    ax = plot(fits.aids_tree().prune(size=30), "survival", ax=fits.new_axes())
    assert len(fits.legend_of(ax)) == 30
    assert [line.get_color() for line in ax.lines] == [line_style(rank)["color"] for rank in range(30)]
    assert len({str(line_style(rank)) for rank in range(35)}) == 35


def test_the_cross_validation_curve_is_the_cptable():
    fit = fits.aids_tree().prune(size=3)
    training, held_out, threshold, chosen = plot(fit, "cv", ax=fits.new_axes()).lines
    np.testing.assert_array_equal(training.get_xydata(), fit.cptable[["size", "ICON"]])
    np.testing.assert_array_equal(held_out.get_xydata(), fit.cptable[["size", "cvICON"]])
    reaching = fit.cptable["size"][fit.cptable.cvICON >= threshold.get_ydata()[0]]
    assert reaching.min() == fit.prune(se=1).Frame["is.terminal"].sum()
    assert chosen.get_xdata()[0] == 3
