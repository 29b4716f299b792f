import numpy as np
import pandas as pd
import pytest

from tests.data.common import (
    INTERVALS,
    ONE_ROW,
    baseline,
    every_form,
    fingerprint,
    fit,
    in_form,
    intervals,
    refused,
    rows_read,
    table,
    warned,
)

SPANS = "Surv(start, stop, event) ~ x"
GAPPY = """id start stop event x
1 0 1 0 NA
1 1 2 0 5
1 2 3 1 NA
2 0 4 1 NA
3 0 5 1 7"""

MARKS = {
    "NaN": lambda x, gap: x.mask(gap),
    "None": lambda x, gap: x.astype(object).mask(gap, None),
    "pd.NA": lambda x, gap: x.astype(object).mask(gap, pd.NA),
    "nullable": lambda x, gap: x.convert_dtypes().mask(gap),
    "arrow": lambda x, gap: x.convert_dtypes(dtype_backend="pyarrow").mask(gap),
    "empty text": lambda x, gap: x.astype(str).mask(gap, ""),
    "spaces": lambda x, gap: x.astype(str).mask(gap, " \u00a0"),
    "R's integer NA": lambda x, gap: x.astype(object).mask(gap, -(2**31)).infer_objects(),
}


def with_gaps():
    data = intervals()
    data["marker"] = (100 * data.marker).round().astype(int)
    return data, (data.start > 0) & (data.index % 3 == 0)


@pytest.mark.parametrize("mark", MARKS.values(), ids=MARKS)
@pytest.mark.parametrize("name", ["marker", "drug"])
def test_every_kind_of_missing_value_carries_forward(mark, name):
    data, gap = with_gaps()
    gappy = data.assign(**{name: mark(data[name], gap)})
    filled = data.assign(**{name: data[name].mask(gap).ffill()})
    tree, whose = fit(INTERVALS, filled, id="id"), f"{data.id[gap].nunique()} subjects"
    with warned(rf"{name} \({gap.sum()} rows of {whose}\): {gap.sum()} values filled"):
        assert rows_read(INTERVALS, gappy, id="id") == rows_read(INTERVALS, filled, id="id")
    with warned(f"{gap.sum()} values filled"):
        np.testing.assert_array_equal(tree.predict(gappy).to_numpy(), tree.predict(filled).to_numpy())


@every_form
@pytest.mark.parametrize("na", ["carry", "drop"])
def test_missing_values_are_settled_alike_in_every_form(form, na):
    data = intervals()
    data["marker"] = data.marker.mask(data.index % 5 == 0)
    settled = data.assign(marker=data.groupby("id").marker.ffill()) if na == "carry" else data
    formula, frame, options = in_form(form, data)
    with warned("Missing values in marker"):
        found = fingerprint(formula, frame.sample(frac=1, random_state=0), control={"na": na}, **options)
    assert found == fingerprint(INTERVALS, settled.dropna(), id="id")


def test_values_never_carry_backward_or_to_another_subject():
    with warned("1 value filled in .*; 2 rows dropped, losing 1 subject and 1 event"):
        assert rows_read(SPANS, table(GAPPY), id="id") == [(1, 1, 3, True, 5), (3, 0, 5, True, 7)]


def test_drop_fills_nothing():
    with warned(r"x \(3 rows of 2 subjects\): 3 rows dropped, losing 1 subject and 2 events"):
        assert rows_read(SPANS, table(GAPPY), id="id", na="drop") == [(1, 1, 2, False, 5), (3, 0, 5, True, 7)]


def test_fail_names_the_column_and_the_ids():
    with refused(r"missing in x \(3 rows of 2 subjects\) \(ids 1, 2\)"):
        fit(SPANS, table(GAPPY), id="id", control={"na": "fail"})
    with refused(r"missing in x \(3 rows of 2 subjects\) \(ids 1, 2\)"):
        fit(SPANS, table(GAPPY).fillna(0), id="id", control={"na": "fail"}).predict(table(GAPPY))


@pytest.mark.parametrize("name", ["time", "status", "age", "drug", "smoker"])
def test_one_row_data_loses_its_incomplete_rows_and_the_summary_says_so(name):
    data = baseline()
    gappy = data.assign(**{name: data[name].mask(data.index < 4)})
    with warned(rf"{name} \(4 subjects\): 4 rows dropped, losing 4 subjects"):
        assert rows_read(ONE_ROW, gappy) == rows_read(ONE_ROW, data[4:])
        assert "4 rows dropped" in fit(ONE_ROW, gappy).summary()


def test_a_missing_last_status_is_not_read_as_censored():
    data = table("id Time obstime death x\n1 5 0 0 7\n1 5 2 NA 8\n2 4 0 0 7\n2 4 2 1 7")
    with warned(r"death \(1 row of 1 subject\): 1 row dropped"):
        rows = rows_read("Surv(Time, death) ~ x", data, id="id", timeVar="obstime")
    assert rows == [(1, 0, 2, False, 7), (2, 0, 4, True, 7)]


def test_missing_values_outside_the_formula_or_subset_do_not_count():
    data = baseline().assign(unused=np.nan)
    data.loc[0, "age"] = np.nan
    assert len(fit(ONE_ROW, data, subset=data.index > 0).predict().ids) == 59


def test_a_column_with_no_values_is_named():
    with refused(r"None of the 60 rows is complete.*status \(60 subjects\)"):
        fit(ONE_ROW, baseline().assign(status=None))


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize("name", ["age", "drug", "smoker"])
def test_a_new_row_with_a_missing_value_keeps_its_place(ensemble, name):
    model, new = fit(ONE_ROW, baseline(), ensemble), baseline()[:3]
    with warned("NaN for row 1"):
        found = model.predict(new.assign(**{name: new[name].mask(new.index == 1)})).to_numpy()
    assert np.isnan(found[1]).all()
    np.testing.assert_array_equal(found[[0, 2]], model.predict(new).to_numpy()[[0, 2]])
    with warned("NaN for row 0"):
        assert np.isnan(model.predict(new[:1].assign(**{name: None})).to_numpy()).all()


@every_form
def test_a_new_subject_with_no_complete_row_keeps_its_place(form):
    formula, data, options = in_form(form)
    tree = fit(formula, data, **options)
    with warned("NaN for id 2"):
        found = tree.predict(data.assign(marker=data.marker.mask(data.id == 2)))
    expected = tree.predict(data).to_numpy().copy()
    expected[1] = np.nan
    assert found.ids.tolist() == list(range(1, 51))
    np.testing.assert_array_equal(found.to_numpy(), expected)
