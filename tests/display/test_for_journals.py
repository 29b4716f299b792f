"""What a journal asks of a figure: units, causes, honest marks, numbers at risk and a good file."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.patches import StepPatch
from matplotlib.text import Text
from PIL import Image

import rocsurv as rs
from tests.display.fits import new_axes
from tests.display.results import results

RIDGE = {"additive": "ridge"}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@cache
def data():
    random, n = np.random.default_rng(2), 240
    x, arm = random.normal(size=n), random.integers(2, size=n)
    status = pd.Categorical.from_codes(random.integers(3, size=n), ["none", "relapse", "death"])
    months = random.exponential(10 * np.exp(-x - arm / 2))
    return pd.DataFrame({"os_months": months, "status": status, "x": x, "arm": arm})


@cache
def fit():
    return rs.rocBlend("Surv(os_months, status) ~ x + arm", data(), control=RIDGE, seed=1, n_jobs=1)


def words_on(ax):
    return " ".join(" ".join(text.get_text() for text in ax.figure.findobj(Text)).split())


def test_every_plot_is_saved_in_the_same_way(tmp_path):
    kinds = {type(x): x for x in results() if hasattr(x, "plot") and not isinstance(x, rs.ExportedModel)}
    assert len(kinds) >= 18
    for kind, result in kinds.items():
        result.plot(savePlot=True, file_name=(path := tmp_path / f"{kind.__name__}.svg"), timeUnit="years")
        assert "<svg" in path.read_text(encoding="utf-8")
        pyplot.close("all")
        with pytest.raises(rs.RocsurvError, match="Did you mean 'savePlot'|dpi, timeUnit, not saveplot"):
            result.plot(saveplot=True)


def test_files_have_the_resolution_and_fonts_that_journals_ask_for(tmp_path):
    curves = rs.survfit("Surv(os_months) ~ 1", data())
    for name, options, dpi in [("a.png", {}, 300), ("a.tif", {"dpi": 100}, 100)]:
        rs.plot(curves, savePlot=True, file_name=tmp_path / name, **options)
        with Image.open(tmp_path / name) as image:
            assert image.info["dpi"][0] == pytest.approx(dpi, abs=0.01)
    curves.plot(savePlot=True, file_name=tmp_path / "a.pdf")
    assert b"/FontFile2" in (pdf := (tmp_path / "a.pdf").read_bytes()) and b"/Type3" not in pdf
    for options in ({"dpi": 300}, {"savePlot": True, "dpi": 0}, {"timeUnit": 365}):
        with pytest.raises(rs.RocsurvError, match=list(options)[-1]):
            curves.plot(**options)


@pytest.mark.parametrize(
    ("time", "unit"),
    [
        ("t", ""),
        ("OS_MONTHS", "months"),
        ("OS_MONTHS / 12", "years"),
        ("OS_MONTHS * 2", ""),
        ("holiday", ""),
        ("t / 365.25", "years"),
        ("t / 7", ""),
        ("gap", "days"),
        ("gap / 7", "weeks"),
        ("gap / 100", ""),
        ("left - came", "days"),
        ("as.numeric(left - came) / 30.4375", "months"),
    ],
)
def test_the_unit_is_found_where_the_data_tell_it_and_survives_a_file(time, unit, tmp_path):
    t, came = np.ceil(30 * data().os_months), pd.Timestamp("2020-01-01")
    gap = pd.to_timedelta(t, "D")
    frame = pd.DataFrame({"t": t, "OS_MONTHS": t, "holiday": t, "gap": gap, "came": came, "left": came + gap})
    rs.coxph(f"Surv({time}) ~ x", frame.assign(x=data().x)).save(tmp_path / "fit")
    ax = rs.load(tmp_path / "fit").predict({"x": [0]}).plot(ax=new_axes())
    assert ax.get_xlabel() == (f"Time ({unit})" if unit else "Time")


@pytest.mark.parametrize(
    "result",
    [
        lambda x, **cause: rs.predict(x, data()[:2], "hazard", **cause),
        lambda x, **cause: rs.profile(x, "arm", type="hazard", **cause),
        lambda x, **cause: rs.brier(x, horizon=6, **cause),
        lambda x, **cause: rs.auc(x, horizon=6, **cause),
        lambda x, **cause: rs.validate(x, horizon=6, **cause),
        lambda x, **cause: rs.explain(x, time=6, **cause),
        lambda x, **cause: rs.importance(x, byTime=[3], seed=1, **cause),
        lambda x, **cause: rs.rocCurve(x, 6, **cause),
        rs.icon,
    ],
)
def test_a_plot_names_its_cause_and_its_unit(result):
    for ax in (result(fit(), cause="death").plot(), result(fit().cause("death")).plot()):
        assert "cause death" in words_on(ax).lower() and "months" in words_on(ax)


def test_overlays_name_a_cause_only_while_they_share_it():
    ax, scores = new_axes(), {x: rs.brier(fit(), horizon=6, cause=x) for x in fit().causes}
    for label in "ab":
        assert scores["death"].plot(ax=ax, label=label).get_title().count("Cause death") == 1
    for cause in ("relapse", "death"):
        assert "Cause" not in scores[cause].plot(ax=ax, label=cause).get_title()
    assert len({line.get_linestyle() for line in ax.lines if line.get_gid()}) == 4


def test_a_given_unit_takes_the_place_of_the_known_one_for_that_plot_alone():
    predicted = rs.predict(fit(), data()[:1])
    labels = [predicted.plot(ax=new_axes(), timeUnit=x).get_xlabel() for x in ("cycles", "", None)]
    assert labels == ["Time (cycles)", "Time", "Time (months)"]


@pytest.mark.parametrize("kind", ["calibration", "smooth", "validation"])
def test_calibration_shows_the_distribution_of_risks(kind):
    if kind == "validation":
        ax = rs.validate(fit(), horizon=6).plot("calibration", ax=new_axes())
    else:
        ax = rs.brier(fit(), times=[3, 6, 9]).plot(kind, time=6, ax=new_axes())
    ((heights, edges, _),) = (x.get_data() for x in ax.patches if isinstance(x, StepPatch))
    counts = np.histogram(rs.predict(fit(), type="incidence", times=6).to_numpy(), edges)[0]
    np.testing.assert_allclose(heights / heights.max(), counts / counts.max())
    assert counts.sum() >= 0.98 * len(data())


def test_a_binary_covariate_is_two_points():
    shape = fit().plot(covariates="arm", ax=new_axes())
    profile = rs.profile(fit(), "arm", times=6)
    for ax in (shape, profile.plot(ax=new_axes())):
        points = next(line for line in ax.lines if line.get_marker() == "o")
        assert len(points.get_xdata()) == 2 and points.get_linestyle() == "None"
        assert [tick.get_text()[0] for tick in ax.get_xticklabels()] == ["0", "1"]
    effects = next(line for line in shape.lines if line.get_marker() == "o").get_ydata()
    assert np.diff(effects) == pytest.approx(fit().cause("relapse").coef["coef"]["arm"])
    assert rs.profile(fit(), {"arm": [0, 0.5, 1]}, times=6).plot().lines[0].get_linestyle() == "-"


def test_a_profile_counts_those_at_risk_by_group():
    ax = rs.profile(fit(), {"arm": [0, 1], "x": [-1, 1]}).plot()
    texts, ticks = [text.get_text() for text in ax.texts], ax.get_xticks()
    for arm, own in data().groupby("arm"):
        end = texts.index(f"arm = {arm}")
        assert texts[end - len(ticks) : end] == [str((own.os_months >= t).sum()) for t in ticks]


def test_curves_by_group_and_cause_differ_in_grey():
    lines = rs.survfit("Surv(os_months, status) ~ arm", data()).plot(ax=new_axes()).lines
    assert len({line.get_linestyle() for line in lines}) == len(lines) == 4


@pytest.mark.parametrize(("is_dated", "marked"), [(False, [0, 4]), (True, [0, 2, 4])])
def test_only_measurements_are_marked(is_dated, marked):
    aids = rs.datasets.simu_aids(80, seed=1)
    model = rs.coxph("Surv(start, stop, event) ~ CD4 + karnofsky", aids, "patient")
    start = np.arange(6.0)
    path = {"patient": 1, "start": start, "stop": start + 1, "CD4": [90] * 4 + [50] * 2}
    path |= {"karnofsky": 90 - 5 * start} | ({"CD4.measured": [0, 0, 2, 2, 4, 4]} if is_dated else {})
    ax = rs.predict(model, pd.DataFrame(path), "risk", landmark="visits", horizon=3).plot(markers="CD4")
    (line,) = ax.figure.axes[0].lines
    assert line.get_xdata()[line.get_markevery()].tolist() == marked and line.get_drawstyle() == "steps-post"


def test_a_joins_unit_reaches_every_plot_until_the_times_are_converted(tmp_path):
    came, days = pd.Timestamp("2020-01-01"), pd.to_timedelta(np.ceil(30 * data().os_months), "D")
    subjects = data().assign(id=range(len(days)), came=came, left=came + days).drop(columns="os_months")
    labs = rs.Measurements(subjects[["id", "came"]].assign(z=data().x ** 2), "came")
    joined, _ = rs.join_data(
        "Surv(came, left, status)", subjects, labs, id="id", unit="years", account="return"
    )
    formula = "Surv(tstart, tstop, status) ~ arm"
    rs.export(cox := rs.coxph(formula, joined, "id"), tmp_path / "model.json")
    results = rs.load(tmp_path / "model.json").predict({"arm": [0]}), rs.survfit(formula, joined, "id")
    for result in (*results, rs.cox_zph(cox.cause("death"))):
        assert result.plot().get_xlabel() == "Time (years)"
    for result in (cox.cause("death"), rs.cox_zph(cox.cause("death")), fit().cause("death")):
        assert "Cause death" in words_on(result.plot())
    for factor in (12, 1 / 10):
        converted = joined.assign(tstart=factor * joined.tstart, tstop=factor * joined.tstop)
        assert rs.survfit(formula, converted, "id").plot().get_xlabel() == "Time"
