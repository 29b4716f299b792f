import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rocsurv import plot, predict, rocTree, simu
from tests.display import fits


def patients(*ids):
    return fits.aids()[fits.aids().patient.isin(ids)]


@pytest.mark.parametrize("type", ["survival", "cumhaz", "hazard"])
def test_the_whole_curve_is_drawn_whatever_the_times(type):
    ax = plot(predict(fits.aids_forest(), patients(1, 2), type, times=[12, 3]), ax=fits.new_axes())
    assert fits.legend_of(ax) == ["patient 1", "patient 2"]
    times = ax.lines[0].get_xdata()
    assert (times[0], times[-1]) == (3 if type == "hazard" else 0, 12) and len(times) > 100
    control = {"h": float(ax.get_ylabel().split("bandwidth")[1])} if type == "hazard" else None
    expected = predict(fits.aids_forest(), patients(1, 2), type, control, times=times).to_numpy()
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)


def test_one_path_has_no_legend_and_starts_at_its_landmark():
    path = patients(1).drop(columns="patient")
    ax = predict(fits.aids_tree(), path, landmark=4.5, times=12).plot(ax=fits.new_axes())
    assert ax.get_legend() is None and ax.get_ylabel() == "Survival, given survival to 4.5"
    assert ax.lines[0].get_xydata()[0].tolist() == [4.5, 1]


def test_thousands_of_subjects_are_drawn_as_their_spread():
    rows = fits.aids().drop(columns=["patient", "start", "stop", "event"])
    prediction = predict(fits.aids_tree(), rows, times=12)
    ax = prediction.plot(ax=fits.new_axes())
    assert len(rows) > 2000 and len(ax.lines) == 101
    assert fits.legend_of(ax)[0] == f"100 of {len(rows):,} subjects"
    times, median = ax.lines[-1].get_xydata().T
    np.testing.assert_allclose(median, np.median(prediction.survFun(times), axis=0))


def test_curves_that_are_missing_are_left_out_of_the_spread():
    prediction = predict(fits.aids_tree(), landmark=6, times=[2, 12])
    times, median = prediction.plot(ax=fits.new_axes()).lines[-1].get_xydata().T
    assert np.isnan(median[times < 6]).all()
    assert median[-1] == pytest.approx(np.nanmedian(prediction.to_numpy()[:, 1]))


def test_nodes_are_drawn_as_names_or_as_shares():
    fit = fits.aids_tree().prune(size=3)
    few = predict(fit, patients(1, 3), "node", times=[1, 9])
    ax = few.plot(ax=fits.new_axes())
    names = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert [names[int(line.get_ydata()[-1])] for line in ax.lines] == list(few.to_numpy()[:, 1])
    everyone = predict(fit, type="node", times=9)
    shares = {line.get_label(): line.get_ydata()[-1] for line in everyone.plot(ax=fits.new_axes()).lines}
    expected = pd.Series(everyone.to_numpy()[:, 0]).value_counts(normalize=True)
    assert shares == pytest.approx({f"Node {node}": share for node, share in expected.items()})


@pytest.mark.parametrize("form", ["intervals", "long"])
def test_the_plot_of_nodes_agrees_with_the_table_between_event_times(form):
    data = simu(120, 0.6, 2.3, seed=3, form=form)
    formula = f"Surv({'start, stop' if form == 'intervals' else 'Time'}, death) ~ z1 + z2"
    control = {"numFold": 0, "minSplitNode": 6, "minSplitTerm": 3}
    fit = rocTree(formula, data, "id", ensemble=False, control=control)
    end = data["stop" if form == "intervals" else "Time"]
    times = np.random.default_rng(0).uniform(0, end.max(), 400)
    for subject in data["id"][end >= end.quantile(0.99)].unique()[:5]:
        prediction = predict(fit, data[data["id"] == subject], "node", times=times)
        ax = prediction.plot(ax=Figure().subplots())
        x, y = ax.lines[0].get_data()
        names = np.array([int(label.get_text()) for label in ax.get_yticklabels()])
        drawn = names[y[np.searchsorted(x, times)].astype(int)]
        assert drawn.tolist() == prediction.to_numpy()[0].tolist()
