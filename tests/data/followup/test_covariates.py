import decimal

import numpy as np
import pandas as pd
import pytest

from tests.data.common import ONE_ROW, baseline, fingerprint, fit, refused, rows_read, warned


@pytest.fixture(scope="module")
def tree():
    return fit(ONE_ROW, baseline())


def same_curves(model, first, second):
    np.testing.assert_array_equal(model.predict(first).to_numpy(), model.predict(second).to_numpy())


@pytest.mark.parametrize(
    "spell", [str, " {} ".format, "{:+.3e}".format, "00{}".format, lambda x: str(x).encode(), decimal.Decimal]
)
@pytest.mark.parametrize("name", ["age", "time"])
def test_plain_numbers_held_as_text_convert(spell, name, tree):
    data = baseline()
    text = data.assign(**{name: [spell(x) if row % 4 else x for row, x in enumerate(data[name])]})
    assert rows_read(ONE_ROW, text) == rows_read(ONE_ROW, data)
    same_curves(tree, text, data)


def measurements(n=300):
    return pd.DataFrame({"time": np.arange(1, n + 1), "x": [f"{x / 8}" for x in range(n)]})


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ("1,5", 'decimal=","'),
        ("1,000", 'thousands=","'),
        *[(mark, "na_values=") for mark in (".", "NA", "n/a", "?", "-")],
        *[(x, "Replace them") for x in ("<5", ">= 100", "12 mg", "5%", "1_000", "not done", "#DIV/0!")],
    ],
)
def test_a_column_that_is_mostly_numbers_shows_its_other_cells(cell, advice, dtype):
    data = measurements()
    stray = data.assign(x=data.x.mask(data.index == 7, cell).astype(dtype))
    for use in (lambda: fit("Surv(time) ~ x", stray), lambda: fit("Surv(time) ~ x", data).predict(stray)):
        with refused(f"'x' must hold numbers.*{advice}") as error:
            use()
        assert repr(cell) in str(error.value)


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: x.str.replace(".", ","),
        lambda x: x + " mg",
        lambda x: x + "%",
        lambda x: "$" + x,
        lambda x: x + " cells per mm3",
        lambda x: x.mask(x.index > 20, "."),
        lambda x: x.mask(x.index > 20, "<5"),
    ],
)
def test_a_measurement_never_becomes_a_factor(spell):
    data = measurements()
    with refused("'x' must hold numbers"):
        fit("Surv(time) ~ x", data.assign(x=spell(data.x)))


def test_a_measurement_read_as_categories_is_a_number():
    data = measurements()
    assert rows_read("Surv(time) ~ x", data.astype({"x": "category"})) == rows_read("Surv(time) ~ x", data)


@pytest.mark.parametrize(
    "labels", [["<65", ">=65"], ["1-2", "3-4", "5+"], ["10 mg", "20 mg"], ["F"], ["M", "F"]]
)
def test_groups_that_mention_numbers_are_a_factor(labels):
    data = {"time": np.arange(1, 7), "x": (labels * 6)[:6]}
    assert [row[-1] for row in rows_read("Surv(time) ~ x", data)] == [
        sorted(labels).index(x) for x in data["x"]
    ]


def test_factor_makes_levels_of_anything():
    data = {"time": [1, 2, 3], "stage": ["1", "2", "2a"]}
    with refused(r"write factor\(stage\)"):
        fit("Surv(time) ~ stage", data)
    assert [row[-1] for row in rows_read("Surv(time) ~ factor(stage)", data)] == [0, 1, 2]


@pytest.mark.parametrize("twin", ["DDI ", "ddi", " ddI", "dd I", "ddI.", "ｄｄＩ", "ddI\u00a0"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_levels_that_differ_only_in_case_or_spaces_are_named(twin, dtype):
    data = baseline()
    with warned("differ only in case or spaces") as caught:
        fit(ONE_ROW, data.assign(drug=data.drug.mask(data.index == 0, twin).astype(dtype)))
    assert repr(twin) in str(caught[0].message) and "'ddI'" in str(caught[0].message)


def test_a_level_that_may_mean_missing_is_named():
    with warned("'N/A' as a level"):
        fit(ONE_ROW, baseline().replace({"drug": {"none": "N/A"}}))


def test_a_factor_with_a_level_for_each_subject_is_named():
    with warned("'name' has 60 levels for 60 subjects"):
        fit("Surv(time, status) ~ .", baseline().assign(name=[f"p{x}" for x in range(60)]))


def test_the_order_of_categories_changes_nothing():
    data = baseline()
    reordered = data.assign(drug=pd.Categorical(data.drug, ["none", "unused", "ddI", "ddC"]))
    assert fingerprint(ONE_ROW, reordered) == fingerprint(ONE_ROW, data)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (ONE_ROW, {"drug": "AZT"}, "'drug' has 'AZT', which the fit has not seen.*'ddC', 'ddI', 'none'"),
        (ONE_ROW, {"drug": "DDI "}, "Did you mean 'ddI'"),
        (ONE_ROW, {"drug": 1}, "has '1', which"),
        (ONE_ROW, {"smoker": "yes"}, "has 'yes', which"),
        (ONE_ROW, {"smoker": 2}, "has '2', which"),
        (ONE_ROW, {"age": "old"}, "must hold numbers"),
        ("Surv(time, status) ~ factor(ecog)", {"ecog": 3}, "has '3', which"),
        ("Surv(time, status) ~ ordered(ecog)", {"ecog": 1.5}, "has '1.5', which"),
    ],
)
def test_an_unseen_level_is_refused(formula, change, message):
    with refused(message):
        fit(formula, baseline()).predict(baseline()[:2].assign(**change))


def test_a_level_that_subset_removed_is_unseen():
    data = baseline()
    with refused("'none', which the fit has not seen"):
        fit(ONE_ROW, data, subset="drug != 'none'").predict(data)


GRADES = ["low", "mid", "high"]


def graded():
    data = baseline()
    return data.assign(grade=pd.cut(data.age, 3, labels=GRADES), flag=np.where(data.age > 60, "T", "F"))


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize(
    "right",
    [
        "drug + smoker",
        "factor(ecog) + ordered(drug)",
        "grade",
        "I(grade > 'low')",
        "I(ordered(drug) >= 'ddI')",
        "flag",
        "I(!flag)",
        "I(flag == TRUE)",
        "cut(age, c(0, 55, 65, Inf))",
        "ifelse(age > 60, drug, 'young')",
    ],
)
def test_a_row_means_the_same_alone_and_however_its_columns_are_held(right, ensemble):
    data = graded()
    model = fit(f"Surv(time, status) ~ {right}", data, ensemble)
    batch = model.predict(data).to_numpy()
    assert len(np.unique(batch, axis=0)) > 1
    for row in range(3):
        for alone in (data.iloc[[row]], data.iloc[row], data.iloc[row].to_dict()):
            np.testing.assert_array_equal(model.predict(alone).to_numpy(), batch[[row]])
    reordered = {
        "grade": pd.Categorical(data.grade, GRADES[::-1], ordered=True),
        "drug": pd.Categorical(data.drug, ["unused", "none", "ddI", "ddC"]),
    }
    same_curves(model, data.assign(**reordered)[data.columns[::-1]], data)
    same_curves(model, data.astype({"ecog": float, "smoker": int, "grade": str}), data)
    same_curves(model, data.astype(str), data)


def test_numbers_as_categories_are_read_by_label_in_newdata(tree):
    data = baseline()
    same_curves(
        tree, data.assign(age=pd.Categorical(data.age), ecog=pd.Categorical(data.ecog, [2, 1, 0])), data
    )


@pytest.mark.parametrize("ensemble", [False, True])
@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda d: d.assign(age=60), "constant"),
        (lambda d: d[:6], "minSplitNode"),
        (lambda d: d[:1].assign(status=1), "constant"),
        (lambda d: d.assign(time=5, status=1), "different hazards"),
        (lambda d: d.assign(time=0, status=1), "different hazards"),
    ],
)
def test_data_that_cannot_be_split_gives_a_valid_fit_that_says_why(change, why, ensemble):
    data = change(baseline())
    model = fit("Surv(time, status) ~ age", data, ensemble)
    survival = model.predict(data).to_numpy()
    assert np.all((survival >= 0) & (survival < 1 + 1e-12))
    assert all(len(frame) == 1 for frame in (model.Frame if ensemble else [model.Frame]))
    assert why in " ".join(model.summary().split())


def test_events_all_at_one_time_may_still_differ_between_groups():
    data = baseline().assign(time=5).eval("status = age > 60")
    hazard = fit("Surv(time, status) ~ age", data).predict({"age": [45, 75]}, "cumhaz", times=[5])
    assert hazard.to_numpy().tolist() == [[0], [1]]


def test_a_constant_covariate_is_passed_over_and_named():
    data = baseline().assign(site="A")
    tree = fit("Surv(time, status) ~ age + site", data)
    assert tree.Frame.p.dropna().eq(1).all() and "never split on: site" in tree.summary()


def test_infinite_values_rank_as_the_smallest_and_largest():
    data = baseline()
    infinite = data.assign(age=data.age.mask(data.age < 45, -np.inf).mask(data.age > 75, np.inf))
    finite = data.assign(age=infinite.age.clip(0, 100))
    assert fingerprint(ONE_ROW, infinite) == fingerprint(ONE_ROW, finite)
    with pytest.warns(UserWarning, match="In newdata, 'age' has"):
        same_curves(fit(ONE_ROW, data), infinite, finite)
    curves = [fit(ONE_ROW, frame).predict(frame).to_numpy() for frame in (infinite, finite)]
    np.testing.assert_array_equal(*curves)


def test_the_log_of_zero_is_the_smallest_value():
    data = baseline().eval("dose = age - age.min()", engine="python")
    assert fingerprint("Surv(time, status) ~ log(dose)", data) == fingerprint(
        "Surv(time, status) ~ age", data
    )
