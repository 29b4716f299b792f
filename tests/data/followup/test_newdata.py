"""Which rows of newdata form a subject, and from when each holds."""

import numpy as np
import pytest

from tests.data.common import (
    INTERVALS,
    LONG,
    ONE_ROW,
    as_long,
    baseline,
    every_form,
    fit,
    in_form,
    intervals,
    refused,
    table,
    warned,
)

TIMES = [1, 3, 3.5, 6, 8]


def nodes(tree, newdata, **options):
    return tree.predict(newdata, "node", times=TIMES, **options).to_numpy()


@every_form
def test_subjects_come_in_order_of_first_appearance(form):
    formula, data, options = in_form(form)
    tree, shuffled = fit(formula, data, **options), data.sample(frac=1, random_state=0)
    found = tree.predict(shuffled)
    assert found.ids.tolist() == shuffled.id.unique().tolist()
    np.testing.assert_array_equal(found.to_numpy(), tree.predict().to_numpy()[found.ids - 1], strict=True)


@every_form
def test_the_status_and_end_of_follow_up_are_not_needed(form):
    formula, data, options = in_form(form)
    tree = fit(formula, data, **options)
    bare = data.drop(columns={"intervals": "event", "long": "death", "visits": ["Time", "death"]}[form])
    np.testing.assert_array_equal(
        tree.predict(bare, times=[0.5]).to_numpy(), tree.predict(times=[0.5]).to_numpy()
    )
    np.testing.assert_array_equal(nodes(tree, bare), nodes(tree, data))


@every_form
def test_the_id_may_have_another_name_or_be_a_vector(form):
    formula, data, options = in_form(form)
    tree, renamed = fit(formula, data, **options), data.rename(columns={"id": "patient"})
    for id in ("patient", data.id.to_numpy()):
        np.testing.assert_array_equal(nodes(tree, renamed, id=id), nodes(tree, data))


@every_form
def test_rows_without_an_id_are_one_path(form):
    formula, data, options = in_form(form)
    tree, path = fit(formula, data, **options), data[data.id == data.id.mode()[0]]
    assert list(tree.predict(path.drop(columns="id")).pred) == ["Time", "Survival"]
    np.testing.assert_array_equal(nodes(tree, path.drop(columns="id")), nodes(tree, path))
    for not_a_path in (data, path[::-1], path.iloc[[0, 0]]):
        with refused("one subject's path.*pass id="):
            tree.predict(not_a_path.drop(columns="id"))


def test_an_event_before_the_last_row_is_no_path():
    path = table("Time death marker drug\n1 1 0 ddI\n2 0 0 ddI")
    with refused("event before its last row.*id="):
        fit(LONG, as_long(intervals()), id="id").predict(path)


@every_form
def test_rows_without_id_or_times_are_subjects(form):
    formula, data, options = in_form(form)
    found = fit(formula, data, **options).predict(data[["marker", "drug"]][:3].set_axis(["a", "a", "b"]))
    assert found.ids.tolist() == ["a", "a", "b"] and not np.isnan(found.to_numpy()).any()


def test_after_a_fit_without_an_id_each_row_is_a_subject_whatever_its_time():
    data = baseline()
    tree, rising = fit(ONE_ROW, data), data.drop_duplicates("time").sort_values("time").assign(status=0)
    np.testing.assert_array_equal(nodes(tree, rising), nodes(tree, rising.drop(columns=["time", "status"])))
    assert len(nodes(tree, rising)) == len(rising)


@pytest.mark.parametrize(
    ("form", "rows", "is_high"),
    [
        ("intervals", "start stop marker\n0 2 -9\n3 4 9", [0, 0, 1, 1, 1]),
        ("visits", "obstime marker\n0 -9\n3 9", [0, 0, 1, 1, 1]),
        ("long", "Time marker\n2 -9\n3 9", [0, 1, 1, 1, 1]),
        ("long", "Time marker\n2 -9\n7 9", [0, 0, 0, 0, 1]),
    ],
)
def test_values_carry_through_gaps_and_past_the_end(form, rows, is_high):
    formula, data, options = in_form(form)
    tree = fit(formula.replace(" + drug", ""), data, **options)
    low, high = nodes(tree, {"marker": [-9, 9]})
    assert (low != high).all()
    np.testing.assert_array_equal(nodes(tree, table(rows))[0], np.where(is_high, high, low))


def test_a_path_that_starts_late_is_conditional_on_its_start():
    tree, values = fit(INTERVALS, intervals(), id="id"), {"marker": 0.3, "drug": "ddI"}
    whole = tree.predict(values, times=TIMES).to_numpy()[0]
    late = tree.predict(values | {"start": 3, "stop": 4}, times=TIMES).to_numpy()[0]
    np.testing.assert_allclose(late, [np.nan, *whole[1:] / whole[1]])


def test_a_zero_length_interval_inside_another_is_dropped_from_a_path():
    tree = fit(INTERVALS, intervals(), id="id")
    path = table("id start stop marker drug\n1 0 3 0 ddI\n1 2 2 9 ddI\n1 4 6 -1 ddI")
    with warned("1 zero-length interval from newdata"):
        np.testing.assert_array_equal(nodes(tree, path), nodes(tree, path.iloc[[0, 2]]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns="marker"), "newdata has no column 'marker'"),
        (lambda d: d.drop(columns=["start", "stop"]), "needs start to order the rows"),
        (lambda d: d.rename(columns={"id": "ID"}), "no column 'id'. Did you mean 'ID'"),
        (lambda d: d[:1].rename(columns={"start": "Start "}), "Did you mean 'Start '"),
        (lambda d: d.assign(id=d.id.mask(d.index == 3)), "id is missing in newdata, in rows 3"),
    ],
)
def test_absent_columns_and_ids_are_named(change, message):
    with refused(message):
        fit(INTERVALS, intervals(), id="id").predict(change(intervals()))


def test_a_covariate_is_not_taken_for_a_misspelt_time_column():
    data = intervals().rename(columns={"marker": "START"})
    assert len(fit("Surv(start, stop, event) ~ START", data, id="id").predict({"START": [1, 2]}).ids) == 2
