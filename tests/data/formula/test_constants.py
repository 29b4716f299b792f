"""Constants against columns: time zones, escapes, narrow floats and SAS's zeros."""

import random

import numpy as np
import pandas as pd
import pytest

from rocsurv import Surv, rocTree
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula.syntax import Constant, Name, deparse, parse
from rocsurv.data.read import read_paths, read_training
from tests.data.common import every_form, in_form, refused, rows_read, warned

SAS_ZERO = 5.397605346934028e-79


def frame(**columns):
    return pd.DataFrame(columns).assign(time=lambda d: np.arange(1, len(d) + 1))


def values(term, **columns):
    """In training, having checked that the saved term gives the same."""
    cohort, schema = read_training(f"Surv(time) ~ {term}", frame(**columns))
    again = read_paths(Schema.from_dict(schema.to_dict()), frame(**columns))
    np.testing.assert_array_equal(again.values, cohort.values)
    return cohort.values[:, 0].tolist()


def midnights(zone):
    return pd.Series(pd.date_range("2020-06-30", periods=3, tz=zone))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "dateutil/Asia/Tokyo", "UTC", None])
@pytest.mark.parametrize("dtype", [None, object])
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ('x >= "2020-07-01"', [0, 1, 1]),
        ('"2020-07-01" < x', [0, 0, 1]),
        ('x == "2020/7/1"', [0, 1, 0]),
        ('x < "2020-07-01 00:01"', [1, 1, 0]),
        ('x %in% c("2020-06-30", "2020-07-02")', [1, 0, 1]),
        ('pmax(x, x) == "2020-07-01"', [0, 1, 0]),
        ('ifelse(is.na(x), NA, x) == "2020-07-01"', [0, 1, 0]),
    ],
)
def test_a_written_date_is_in_the_columns_zone(zone, dtype, condition, expected):
    x = midnights(zone) if dtype is None else midnights(zone).astype(dtype)
    assert values(f"I({condition})", x=x) == expected
    assert len(rows_read("Surv(time) ~ y", frame(x=x, y=0), subset=condition)) == sum(expected)


def test_a_day_that_has_no_midnight_starts_at_its_first_moment():
    x = pd.to_datetime(["2018-11-03 23:59", "2018-11-04 01:00"]).tz_localize("America/Sao_Paulo")
    assert values('I(x >= "2018-11-04")', x=x) == [0, 1]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[
            (x, "Zürich")
            for x in (r"Z\u00fcrich", r"Z\u{fc}rich", r"Z\U000000FCrich", r"Z\xc3\xbcrich", r"Z\374rich")
        ],
        (r"a\tb\n", "a\tb\n"),
        (r"a\\tb", "a\\tb"),
        (r"a\d", "a\\d"),
        (r"\ud83d\ude00", "😀"),
    ],
)
def test_escapes(typed, meant):
    assert values(f'I(site != "{typed}")', site=[meant, "Bern"]) == [0, 1]
    assert values(f"`{typed}`", **{meant: [4, 5]}) == [4, 5]


@pytest.mark.parametrize("typed", [r"\0", r"\400", r"\u0000", r"\U00110000"])
def test_an_escape_that_is_no_character_is_refused(typed):
    with refused("is no character"):
        parse(f'"{typed}"')


def test_any_text_survives_being_written_and_read():
    rng = random.Random(0)
    for _ in range(1000):
        text = "".join(rng.choices("\\\\\\untx014f{}\"'` \n\t\a\0ü😀", k=rng.randint(1, 8)))
        for tree in (Constant(text), Name(text)):
            assert parse(deparse(tree)) == tree


@pytest.mark.parametrize("dtype", ["float32", "float16", "Float32", "Sparse[float32]"])
@pytest.mark.parametrize("operator", ["<", "<=", "==", "!=", ">", ">="])
def test_narrow_floats_select_what_pandas_does(dtype, operator):
    x = pd.Series([0.1, 0.2, 0.7, 1 / 3, -0.1, 0]).astype(dtype)
    for left, right in [
        ("x", "0.1"),
        ("0.7", "x"),
        ("x", "1/3"),
        ("-x", "-0.2"),
        ("x - 0.1", "0"),
        ("x*10", "7"),
    ]:
        condition = f"{left} {operator} {right}"
        assert values(f"I({condition})", x=x) == list(eval(condition, {"x": x})), condition


@pytest.mark.parametrize("dtype", ["float32", "float16"])
@pytest.mark.parametrize(
    "term",
    [
        *[
            "I(x %in% c(0.1, 0.7))",
            "cut(x, c(0, 0.1, 0.2, 1))",
            "cut(x, c(0.1, 0.7, 1), FALSE, right = FALSE)",
        ],
        *["factor(x)", "ordered(x, c(0.7, 0.2, 0.1))", "I(abs(x) == 0.1)", "I(pmin(x, 0.5) <= 0.2)"],
        *["I(x == '0.1')", "I(x < 1e9)", "I(factor(x) == 0.1)", "I(x + 2010 - 2010.4 > 0)"],
    ],
)
def test_narrow_floats_act_as_the_decimals_they_hold(dtype, term):
    wide = np.array([0.1, 0.2, 0.7])
    assert values(term, x=wide.astype(dtype)) == values(term, x=wide)
    _, schema = read_training(f"Surv(time) ~ {term}", frame(x=wide))
    assert read_paths(schema, frame(x=wide.astype(dtype))).values[:, 0].tolist() == values(term, x=wide)


@every_form
@pytest.mark.parametrize(
    "terms", ["z", "factor(z) + I(z == 0) + log(z)", "as.logical(z) + cut(z, c(-1, 0, 9))", "g"]
)
def test_sas_zeros_are_zeros(form, terms):
    formula, data, options = in_form(form)
    formula, data = formula.replace("marker + drug", terms), data.assign(z=data.id % 3)
    sas = data.replace({name: {0: SAS_ZERO} for name in data.columns.drop(["id", "drug"])})
    data, sas = (x.assign(g=x.z.astype("category")) for x in (data, sas))
    assert rows_read(formula, sas, subset="z == 0 | id > 9", **options) == rows_read(
        formula, data, subset="z == 0 | id > 9", **options
    )
    _, schema = read_training(formula, data, id="id", time_var=options.get("timeVar"))
    np.testing.assert_array_equal(read_paths(schema, sas).values, read_paths(schema, data).values)


def test_only_sas_zero_is_zero():
    assert values("x", x=[SAS_ZERO, 5.39e-79, 1e-100]) == [0, 5.39e-79, 1e-100]
    assert Surv([SAS_ZERO, 1], [SAS_ZERO, 1]).to_frame().to_numpy().tolist() == [[0, 0], [1, 1]]


def test_comparing_with_blank_text_finds_it():
    assert values('I(x != "")', x=["a", "", None]) == [1, 0, 0]
    assert values('I("" == x)', x=["a", "", None]) == [0, 1, 1]


@pytest.mark.parametrize(
    ("stored", "x", "expected"),
    [
        ('I(x >= "2020-07-01")', midnights("Europe/Berlin"), [0, 0, 1]),
        ("I(x <= 0.1)", np.array([0, 0.1], dtype="float32"), [1, 0]),
        (r'I(x == "\\u00fc")', ["ü", r"\u00fc"], [0, 1]),
        ('is.na(x == "")', ["a", "b"], [1, 1]),
        ("x", [SAS_ZERO, 1], [SAS_ZERO, 1]),
    ],
)
def test_a_term_stored_by_the_first_release_keeps_its_values(stored, x, expected):
    saved = read_training("Surv(time) ~ x", frame(x=[1, 2]))[1].to_dict() | {"terms": [stored]}
    assert read_paths(Schema.from_dict(saved), frame(x=x)).values[:, 0].tolist() == expected


def test_cut_numbers_its_bands():
    assert values("cut(x, c(0, 2, 5, 9), labels = FALSE)", x=[9, 2, 1]) == [3, 1, 1]


def test_levels_that_differ_by_rounding_are_named():
    with warned("only by rounding: 0.3 and 0.30000000000000004"):
        assert values("factor(x)", x=[0.3, 0.1 + 0.2, 0.4]) == [0, 1, 2]


@pytest.mark.parametrize("text", [["entry"], ["exit"], ["entry", "exit"]])
@pytest.mark.parametrize("time", ["exit - entry", "(exit - entry) / 7", "pmax(exit, entry) - entry"])
def test_dates_left_as_text_are_named(text, time):
    data = frame(entry=midnights(None), exit=midnights(None) + pd.Timedelta(days=9), x=0)
    with refused(f"^{' and '.join(text[::-1])} (is|are) text.*to_datetime") as error:
        read_training(f"Surv({time}) ~ x", data.astype(dict.fromkeys(text, str)))
    assert "ubtract" not in str(error.value)


def test_the_estimator_takes_sas_zeros_in_y():
    pytest.importorskip("sklearn")
    from rocsurv.sklearn import RocForestEstimator

    data = frame(x=[1, 2, 3], event=[1, SAS_ZERO, 1])
    model = RocForestEstimator(2, random_state=0).fit(data[["x"]], data[["event", "time"]])
    assert list(model.is_event_time_) == [True, False, True]


def test_a_polars_column_keeps_its_zone():
    import polars as pl

    entry = pd.Series(pd.to_datetime(["2020-06-30", "2020-07-01", "2020-07-02"])).dt.tz_localize(
        "Europe/Berlin"
    )
    data = pl.from_pandas(pd.DataFrame({"entry": entry, "time": [1, 2, 3], "x": 0}))
    assert "2 subjects" in repr(
        rocTree("Surv(time) ~ x", data, subset='entry >= "2020-07-01"', ensemble=False)
    )
