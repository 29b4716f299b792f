"""The bars of one subject's contributions, and the cohort's dots."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from rocsurv import RocsurvError, explain, plot, rocBlend
from tests.display.fits import new_axes
from tests.display.test_markup import words_drawn

NAMES = [f"the serum level of an analyte with a long name, at screening visit {j} (mg/dL)" for j in range(20)]
ODD = "$\\nosuch$ <b>"


@cache
def explained():
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(150, 20)), range(100, 250), NAMES)
    data[ODD] = random.choice(["$a$", "b" * 80], 150)
    data["time"] = random.exponential(np.exp(-data[NAMES[3]] - 2 * (data[ODD] == "$a$")))
    data.loc[100, NAMES[3]] = np.nan
    return explain(rocBlend("Surv(time) ~ .", data, control={"additive": "ridge", "na": "split"}), time=0.2)


def test_the_bars_are_the_largest_contributions_the_rest_and_the_sum():
    row = explained().table.loc[101]
    ax = plot(explained(), id=101, top=3, ax=new_axes())
    largest = row[row.abs().nlargest(3).index]
    lengths = [bar.get_width() for bar in ax.patches]
    np.testing.assert_allclose(lengths, [*largest, row.sum() - largest.sum(), row.sum()])
    assert [label.get_text() for label in ax.get_yticklabels()[3:]] == ["18 other covariates", "In all"]
    assert float(ax.texts[-1].get_text()[1:]) == pytest.approx(np.exp(row.sum()), rel=0.01)


def test_a_dot_is_at_its_contribution_and_coloured_by_its_value():
    table, values = explained().table, explained().covariates[NAMES[3]]
    ax = explained().plot(ax=new_axes())
    dots = ax.collections[list(table.abs().mean().nlargest(12).index).index(NAMES[3])]
    order = np.argsort(np.asarray(dots.get_offsets())[:, 0])
    np.testing.assert_allclose(dots.get_offsets()[order, 0], np.sort(table[NAMES[3]]))
    colours, is_missing = dots.get_facecolors()[order, :3], values[table[NAMES[3]].sort_values().index].isna()
    np.testing.assert_array_equal(np.ptp(colours, axis=1) == 0, is_missing)
    assert np.corrcoef(colours[~is_missing].sum(axis=1), np.arange(149))[0, 1] > 0.9


@pytest.mark.parametrize("id", [None, 101])
def test_long_names_stay_text_and_apart_and_on_the_page(id):
    ax = explained().plot(id=id)
    assert ODD in words_drawn(ax)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len({label.get_text() for label in ax.get_yticklabels()}) == len(boxes)
    assert not any(one.overlaps(other) for one, other in zip(boxes, boxes[1:], strict=False))
    assert all(ax.figure.bbox.contains(*box.min) for box in boxes)
    assert all(ax.bbox.containsx(x) for text in ax.texts for x in text.get_window_extent().intervalx)
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": 1}, "100, 101"),
        ({"id": [100, 101]}, "one of the labels"),
        ({"top": 0}, "top"),
        ({"n": 1}, "takes"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(RocsurvError, match=message):
        explained().plot(**options)
