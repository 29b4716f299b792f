"""Graphviz text and HTML, and names that must stay text there and in plots."""

import html
import io
import re
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

from rocsurv import RocsurvError, plot, predict, rocTree
from rocsurv.display.plots.style import literal
from tests.display import fits
from tests.display.fits import ODD_COLUMN, ODD_LEVELS

ODD_RULES = [f"{ODD_COLUMN} = {level}" for level in ODD_LEVELS]


def words_drawn(ax):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")
    return " ".join(text.text for text in texts).replace("\N{ZERO WIDTH SPACE}", "")


def odd_prediction():
    return predict(fits.odd_tree(), pd.DataFrame({ODD_COLUMN: ODD_LEVELS}, index=ODD_LEVELS), times=5)


def page_of(shown):
    return ElementTree.fromstring(shown._repr_html_().replace("<br>", "<br/>"))


def table_of(page):
    return [["".join(cell.itertext()).strip() for cell in row] for row in page.find("table").iter("tr")]


@pytest.mark.parametrize("type", ["tree", "survival", "hazard"])
def test_odd_names_stay_text_in_plots(type):
    words = words_drawn(plot(fits.odd_tree(), type, ax=fits.new_axes()))
    assert all(each in words for each in ([ODD_COLUMN, *ODD_LEVELS] if type == "tree" else ODD_RULES))


def test_odd_names_stay_text_in_a_sideways_tree():
    words = words_drawn(plot(fits.odd_tree(), rankdir="LR", ax=fits.new_axes()))
    assert all(f"{ODD_COLUMN}: {level}" in words for level in ODD_LEVELS)


@pytest.mark.parametrize("type", ["tree", "incidence", "hazard"])
def test_odd_causes_stay_text(type):
    state = pd.Categorical.from_codes([1, 2, 0, 1] * 10, ["censored", *ODD_LEVELS])
    data = pd.DataFrame({"time": range(1, 41), "state": state, "x": range(40)})
    fit = rocTree("Surv(time, state) ~ x", data, ensemble=False, control={"numFold": 0}, n_jobs=1)
    assert ODD_LEVELS[0] in words_drawn(plot(fit, type, ax=fits.new_axes()))
    assert table_of(page_of(fit))[0][3:5] == ODD_LEVELS


def test_odd_ids_stay_text_in_a_predictions_legend():
    words = words_drawn(odd_prediction().plot(ax=fits.new_axes()))
    assert all(level in words for level in ODD_LEVELS)


@pytest.mark.parametrize("parse_math", [True, False])
@pytest.mark.parametrize("name", ["$a$", "_a", "a\\$b$", "$", "\\"])
def test_literal_survives_a_legend(name, parse_math):
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        ax = fits.new_axes()
        ax.plot([0, 1], label=literal(name))
        ax.legend()
        assert words_drawn(ax).endswith(f" {name}")


def test_odd_names_stay_text_in_dot():
    pattern = r'^  (?:1|1 -> [23]) \[label="((?:[^"\\\n]|\\.)*)"\];'
    quoted = re.findall(pattern, fits.odd_tree().to_dot(), re.MULTILINE)
    assert [html.unescape(re.sub(r"\\(.)", r"\1", each)) for each in quoted] == [ODD_COLUMN, *ODD_LEVELS]


def test_dot_has_the_frames_edges_and_takes_plots_options():
    forest = fits.aids_forest()
    dot = forest.tree(2).to_dot(rankdir="LR", shape="box", nodeOnly=True)
    edges = sorted((int(parent), int(child)) for parent, child in re.findall(r"(\d+) -> (\d+)", dot))
    assert edges == [(number // 2, number) for number in forest.Frame[1].nd[1:]]
    assert "rankdir=LR" in dot and "shape=box" in dot and '1 [label="1"]' in dot
    with pytest.raises(RocsurvError, match="Did you mean 'rankdir'"):
        forest.to_dot(rankDir="LR")


def test_odd_names_stay_text_in_html():
    tree, prediction = page_of(fits.odd_tree()), page_of(odd_prediction())
    assert [row[3] for row in table_of(tree)[2:]] == ODD_RULES
    assert [row[0] for row in table_of(prediction)[1:]] == ODD_LEVELS
    for page in (tree, prediction):
        assert page.find(".//i") is None and page.find(".//td/b") is None
        assert all(len(piece) == 1 for piece in page.itertext() if "$" in piece or "\\" in piece)


def test_html_says_what_print_says():
    tree, forest = fits.aids_tree().prune(size=4), fits.aids_forest()
    for shown in (tree, forest.tree(2)):
        printed = " ".join(str(shown).split())
        for node, size, events, who in table_of(page_of(shown))[1:]:
            assert f"{node.removesuffix(' *')} {size} {events}" in printed and who in printed
    assert len(page_of(tree).findall("table")) == 2
    assert "".join(page_of(forest).itertext()).split() == str(forest).split()
