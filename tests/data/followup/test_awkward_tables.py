"""Ordinary tables that could be misread: copies, misspelt labels, empty columns and scattered fields."""

import io
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rocsurv import Measurements, join_data
from rocsurv.data.read import read_scoring, read_training
from tests.data.common import ONE_ROW, baseline, refused, rows_read, table, warned
from tests.data.joining.studies import joined

TEXT_KINDS = [object, "string", "string[pyarrow]", "category", pd.ArrowDtype(pa.string())]
TEXT_KINDS += [pd.ArrowDtype(pa.large_string()), pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))]


def names(formula, data, **options):
    return read_training(formula, data, **options)[1].names


@pytest.mark.parametrize("formula", [ONE_ROW, "Surv(time, status) ~ age", "Surv(time, status) ~ smoker"])
def test_copies_of_subjects_are_noticed_unless_clustered(formula):
    data = baseline(150).reset_index()
    copies = data.loc[data.index.repeat(3)]
    with warned(r"copies of another.*cluster\(x\).*id="):
        names(formula, copies)
    names(f"{formula} + cluster(index)", copies)


def test_a_bootstrap_sample_and_oversampled_events_are_copies():
    data = baseline(200)
    for sample in (
        data.sample(200, replace=True, random_state=0),
        pd.concat([data, data[data.status == 1][:30]]),
    ):
        with warned("copies of another"):
            names(ONE_ROW, sample, id=range(len(sample)))


@pytest.mark.parametrize("n", [60, 500, 5000])
@pytest.mark.parametrize(
    ("n_columns", "n_levels", "unit"), [(1, 2, 1), (3, 3, 1), (8, 2, 0.5), (1, 40, 0.01)]
)
def test_rows_that_are_equal_by_chance_are_not(n, n_columns, n_levels, unit):
    rng = np.random.default_rng(n)
    x = pd.DataFrame(rng.integers(n_levels, size=(n, n_columns))).add_prefix("x")
    time = np.ceil(rng.exponential(2 * np.exp(-3 * x.x0.to_numpy() / n_levels)) / unit) * unit
    assert names("Surv(time, status) ~ .", x.assign(time=time.clip(max=3), status=time < 3)) == list(x)


@pytest.mark.parametrize("kind", TEXT_KINDS)
@pytest.mark.parametrize(
    "status",
    [
        'vital != "Alive"',
        '!("Alive" == vital)',
        'vital %in% c("Dead", "Died")',
        'ifelse(vital == "Alive", 0, 1)',
    ],
)
def test_a_status_label_that_no_row_has(status, kind):
    data = baseline()
    data["vital"] = data.status.map({0: "Alive (censored)", 1: "Dead"}).astype(kind)
    with warned(r"which no row has. Its labels are 'Alive \(censored\)', 'Dead'"):
        names(f"Surv(time, {status}) ~ age", data)
    with warned("which no row has"):
        joined(f"Surv(time, {status})", data.reset_index(), id="index")


def test_a_status_code_that_no_row_has_and_new_data_that_spell_it_otherwise():
    data = baseline()
    with warned("compares status with 0, which no row has"):
        names("Surv(time, status != 0) ~ age", data.assign(status=data.status + 1))
    schema = read_training('Surv(time, drug != "none") ~ age', data)[1]
    with warned('"none", which no row has'):
        read_scoring(schema, data.replace("none", "placebo"))


@pytest.mark.parametrize(
    "status", ["factor(1 + status)", 'status + 1, type = "mstate"', "factor(status + 1, levels = 1:3)"]
)
def test_a_factor_status_with_no_level_for_censoring(status):
    data = baseline()
    with warned("level '1' is read as censoring"):
        assert read_training(f"Surv(time, {status}) ~ age", data)[0].event.sum() == data.status.sum()


def test_only_a_time_of_measurement_is_left_out_for_its_name():
    data = baseline()[["time", "status", "age"]]
    assert names("Surv(time, status) ~ .", data.assign(**{"age.measured": -3})) == ["age"]
    for other in (data.age > 60, data.age % 2, "at home"):
        assert names("Surv(time, status) ~ .", data.assign(**{"age.measured": other}))[1:] == ["age.measured"]


@pytest.mark.parametrize("kind", TEXT_KINDS)
def test_guards_see_every_kind_of_text(kind):
    subjects = {"id": [1], "time": [9], "status": [1]}
    labs = table("id day test value\n1 0 Na 140\n1 0 K 4\n1 0 urine cloudy")
    with refused("looks like a long table"):
        joined(
            "Surv(time, status)", subjects, Measurements(labs[:2].astype({"test": kind, "value": int}), "day")
        )
    found = joined(
        "Surv(time, status)", subjects, Measurements(labs.astype({"value": kind}), "day", by="test")
    )
    assert (found.Na.item(), found.K.item(), found.urine.item()) == (140, 4, "cloudy")
    data = baseline()
    for column, expectation in [
        (["a", "A "], warned("differ only in case")),
        ([f"{whole},5" for whole in range(60)], refused("decimal commas")),
        (["2020-01-01", "2021-01-01"], refused("holds dates")),
        (["a", "N/A"], warned("as a level")),
    ]:
        with expectation:
            names("Surv(time, status) ~ x", data.assign(x=pd.Series((column * 30)[:60]).astype(kind)))
    ids = pd.Series(map(str, range(60)))
    with warned("differ only in padding"):
        names(ONE_ROW, data, id=ids.replace("2", "1 ").astype(kind))
    with refused("id is missing"):
        names(ONE_ROW, data, id=ids.replace("2", " ").astype(kind))


@pytest.mark.parametrize("options", [{}, {"id": "record"}, {"na": "split"}, {"id": "record", "na": "split"}])
@pytest.mark.parametrize("layout", ["plain", "blank text", "status at each visit"])
def test_the_advice_on_fields_in_several_rows_works(options, layout):
    whole = baseline(40).rename_axis("record").reset_index()
    forms = [whole[["record", "age", "ecog", "drug"]], whole[["record", "time", "status", "smoker"]]]
    if layout == "status at each visit":
        forms.insert(1, forms[1].assign(time=0.5, status=0))
    data = pd.concat(forms).sort_values("record", kind="stable", ignore_index=True)
    data = data[::-1].fillna("") if layout == "blank text" else data
    with refused("several rows, as in REDCap") as error:
        names(ONE_ROW, data, **options)
    combined = eval(str(error.value).partition("data = ")[2], {"data": data})
    assert rows_read(ONE_ROW, combined, **options) == rows_read(ONE_ROW, whole, **options)


@pytest.mark.parametrize("na", ["carry", "drop", "split"])
@pytest.mark.parametrize("empty", [np.nan, None, "", pd.NaT])
def test_a_covariate_that_is_never_observed_is_left_out(na, empty):
    data = baseline()
    with warned("'lost' is never observed, and so left out"):
        assert rows_read("Surv(time, status) ~ lost + .", data.assign(lost=empty), na=na) == rows_read(
            ONE_ROW, data
        )
    with refused("never observed, and the formula has no other"):
        names("Surv(time, status) ~ lost", data.assign(lost=empty), na=na)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("pmax(a, b, na.rm = TRUE)", [2, 3, 4, np.nan]),
        ("pmin.int(na.rm = T, a, b, 3.5)", [1, 3, 3.5, 3.5]),
        ("pmax(a, b, na.rm = FALSE)", [2, np.nan, np.nan, np.nan]),
        ("as.numeric(pmin(day, never, na.rm = TRUE))", [1, 1, 1, 1]),
    ],
)
def test_extremes_may_skip_missing_values(term, expected):
    data = table("time a b\n1 1 2\n2 3 NA\n3 NA 4\n4 NA NA").assign(
        day=pd.Timestamp("1970-01-02"), never=None
    )
    np.testing.assert_array_equal(
        read_training(f"Surv(time) ~ {term}", data, na="split")[0].values[:, 0], expected
    )


def test_the_account_prints_on_any_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    join_data(
        "Surv(time)", {"id": [1], "time": [9]}, Measurements({"id": 1, "day": 0, "β2": 3}, "day"), id="id"
    )
    console.seek(0)
    assert r"\u03b22" in console.read()
