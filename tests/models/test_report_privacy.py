"""A patient is planted in the data, and a report's text and pictures are searched for them."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import rocsurv as rs
from rocsurv.data.read import read_training
from rocsurv.display.report.page import Picture
from rocsurv.display.report.privacy import Disclosure

pytestmark = pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")
N, WILD = 200, 98765.0


def planted():
    """Patient 0 has a remark, a huge dose and a flag. Patient 1 shares only a rare test with them."""
    random = np.random.default_rng(0)
    ward, dose = random.choice(["east", "west", "north"], N), random.uniform(1, 9, N)
    death, censoring = random.exponential(np.where(ward == "west", 0.3, 1.5)), random.uniform(1, 4, N)
    data = pd.DataFrame({"time": np.minimum(death, censoring), "status": 1 * (death <= censoring)})
    data = data.assign(ward=ward, dose=dose, flag=0.0, test=np.nan, sex=np.tile(["f", "m"], N // 2))
    data.loc[0, ["ward", "dose", "flag", "test"]] = "SECRET", WILD, 4321.0, 777.25
    data.loc[1, ["test", "sex"]] = 888.75, None
    return data


class Page:
    def __init__(self, fit, folder, monkeypatch, *arguments, **options):
        self.figures = {}

        def keep(description, draw):
            self.figures[description] = figure = draw().figure
            pyplot.close(figure)
            return Picture(description, b"", 1)

        monkeypatch.setattr(Picture, "of", keep)
        page = rs.report(fit, folder / "fit.html", *arguments, **options).read_text(encoding="utf-8")
        words = re.sub(r"<.*?>", " ", page.partition("<body>")[2])
        drawn = [text.get_text() for figure in self.figures.values() for text in figure.findobj(Text)]
        self.text = " ".join(" ".join([html.unescape(words), *drawn]).split())

    def panel(self, covariate):
        panels = self.figures["Each covariate's additive effect"].axes
        return next((ax for ax in panels if ax.get_xlabel() == covariate), None)


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    return lambda fit, *arguments, **options: Page(fit, tmp_path, monkeypatch, *arguments, **options)


def tree(formula, data, **control):
    control = {"numFold": 0, "maxNode": 5, "na": "split"} | control
    return rs.rocTree(formula, data, ensemble=False, control=control, seed=1)


MODELS = {
    "tree": tree,
    "blend": lambda *given: rs.rocBlend(*given, control={"numTree": 16}, seed=1),
    "ridge": lambda *given: rs.rocBlend(*given, control={"additive": "ridge"}, seed=1),
    "landmark": lambda *given: rs.rocLandmark(
        *given, control={"additive": "ridge"}, horizon=1, landmarks=np.arange(6) / 1000, seed=1
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_planted_patient_is_nowhere_on_the_page(page_of, model):
    data = planted().assign(ward=lambda x: x["ward"].replace("SECRET", "zSECRET"))
    page = page_of(MODELS[model]("Surv(time, status) ~ .", data))
    assert not re.search(
        r"SECRET|9876|4321|777\.|888\.|\(198|\b[1-4] (subject|event|row)|\([1-4]\)", page.text
    )
    assert "west: about" in page.text and "1 other level: fewer than 5" in page.text
    assert "test too few values all but fewer than 5" in page.text
    assert "sex f: about 100; m: about 100 fewer than 5" in page.text
    if model == "tree":
        assert "The tree" in page.figures and "rare levels" in page.text
        return
    assert page.panel("test") is None and page.panel("flag") is None
    doses = np.sort(data["dose"])
    assert page.panel("dose").lines[1].get_xdata()[[0, -1]] == pytest.approx(doses[[4, -5]])
    assert [x.get_text() for x in page.panel("ward").get_xticklabels()] == ["east", "north", "west"]
    assert [x.get_text() for x in page.panel("sex").get_xticklabels()] == ["f", "m"]
    assert ("wardwest" in page.text) == (model != "blend") and "sex missing" not in page.text


def test_a_covariate_that_is_never_observed_is_still_accounted_for(page_of):
    text = page_of(MODELS["ridge"]("Surv(time, status) ~ sex + lost", planted().assign(lost=np.nan))).text
    assert re.search("lost.*left out", text) and "Reference levels: sex = f" in text


def test_a_rare_reference_level_takes_its_factors_coefficients_with_it(page_of):
    data = planted().assign(ward=lambda x: x["ward"].replace("SECRET", "aSECRET"))
    text = page_of(MODELS["ridge"]("Surv(time, status) ~ ward + sex", data)).text
    assert "SECRET" not in text and "wardwest" not in text and "sexm" in text


@pytest.mark.parametrize("model", ["tree", "ridge"])
def test_a_rare_cause_is_neither_named_nor_counted(page_of, model):
    data = planted()
    codes = data["status"].to_numpy(copy=True)
    codes[np.flatnonzero(codes)[:3]] = 2
    data["outcome"] = pd.Categorical.from_codes(codes, ["censored", "death", "SECRET"])
    text = page_of(MODELS[model]("Surv(time, outcome) ~ sex + dose", data)).text
    assert "SECRET" not in text and "1 other cause: fewer than 5" in text and "Scores: cause death" in text
    assert f"death: {np.sum(codes == 1)}" not in text


def test_statuses_that_count_as_censored_are_not_listed(page_of):
    data = planted().assign(vital=lambda x: x["status"].map({0: "alive", 1: "dead"}))
    data.loc[0, "vital"] = "SECRET"
    fit = MODELS["ridge"]('Surv(time, vital == "dead") ~ dose', data)
    text = page_of(fit).text
    assert "SECRET" in fit.summary() and "SECRET" not in text and "alike as censored" in text


def test_a_leaf_with_few_events_has_no_count_rate_or_curve(page_of):
    data = planted().assign(arm=np.arange(N) < 60)
    data.loc[data["arm"], ["time", "status"]] = 3.0, 0
    data.loc[[5, 6], ["time", "status"]] = [[0.3, 1], [0.6, 1]]
    page = page_of(tree("Surv(time, status) ~ arm", data))
    assert "arm = TRUE 60 < 5 \N{EN DASH}" in page.text
    assert len(page.figures["The tree"].findobj(lambda x: x.get_gid() == "curve")) == 1


def test_a_tree_that_cuts_between_two_patients_is_not_shown(page_of):
    fit = tree("Surv(time, status) ~ flag", planted(), minSplitTerm=1, cuts="fixed", sizeAt="baseline")
    page = page_of(fit)
    assert len(fit.leaves) == 2 and "The tree" not in page.figures and "tree is not shown" in page.text


def test_the_youngest_age_at_entry_is_not_given_away(page_of):
    data = planted().assign(entry=np.append(20.37, np.linspace(20.5, 21, N - 1)))
    fit = MODELS["ridge"]("Surv(entry, exit, status) ~ sex", data.assign(exit=data["entry"] + data["time"]))
    text = page_of(fit, horizon=2).text
    assert "22.37" not in text and "20.37" not in text and "each subject's own entry" in text
    assert f"at the horizon {rs.brier(fit, landmark='entry', horizon=2).byTime['brier'].iloc[-1]:.3f}" in text
    assert page_of(fit, landmark="entry", horizon=2).text == text


def test_few_new_subjects_or_few_at_a_landmark_are_not_scored(page_of):
    data = planted()
    fit = MODELS["ridge"]("Surv(time, status) ~ sex", data)
    assert "fewer than 5 subjects to score" in page_of(fit, data.iloc[2:6]).text
    text = page_of(fit, landmark=np.sort(data["time"])[-4], horizon=0.001).text
    assert "Fewer than five subjects are at risk" in text and "at the horizon" not in text


@pytest.mark.parametrize(
    ("tally", "shown"),
    [
        ("30 rows of 20 subjects", "30 rows of 20 subjects"),
        ("6 rows of 3 subjects", "some rows of fewer than 5 subjects"),
        ("50 rows of 38 subjects", "nearly all subjects"),
        ("78", "nearly all"),  # as an earlier release noted it
    ],
)
def test_missing_values_are_counted_by_subject_unless_that_singles_out_a_few(tally, shown):
    start = np.tile([0.0, 1.0], 40)
    rows = {"id": np.arange(40).repeat(2), "start": start, "stop": start + 1, "event": start, "x": range(80)}
    disclosure = Disclosure(*read_training("Surv(start, stop, event) ~ x", pd.DataFrame(rows), id="id"))
    assert disclosure.screened(f"Missing values in x ({tally})") == f"Missing values in x ({shown})"
