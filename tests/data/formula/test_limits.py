import tracemalloc

import numpy as np
import pandas as pd
import pytest

from rocsurv import rocForest
from rocsurv.data.followup.schema import Schema
from rocsurv.data.formula import tokens
from rocsurv.data.read import read_training
from tests.data.common import ONE_ROW, baseline, fit, refused

PAST_A_LIMIT = {
    "length": ("age + " * 200_000 + "age", "limit is 1,000,000.*~ \\."),
    "brackets": ("(" * 5_000 + "age" + ")" * 5_000, "at most 100 operations"),
    "calls": ("abs(" * 101 + "age" + ")" * 101, "at most 100 operations"),
    "signs": ("I(" + "-" * 5_000 + "age)", "at most 100 operations"),
    "powers": ("I(age" + "^1" * 5_000 + ")", "at most 100 operations"),
    "a sum in I()": ("I(age" + " + 1" * 5_000 + ")", "at most 100 operations"),
    "interactions": ("age" + " * age" * 5_000, "at most 100 operations"),
    "dots": (". + " * 10 + ".", "at most 10 times"),
    "a range": ("I(age %in% 1:1e12)", "at most 10,000 values"),
    "many ranges": ("I(age %in% c(" + "1:9999, " * 5_000 + "1))", "from 1 to 10,000 values"),
    "an open quote": ("I(drug == " + '"\\' * 50_000, "unexpected"),
    "a long name": ("x" * 100_000, "no column"),
}


@pytest.mark.parametrize(("right", "message"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_a_formula_past_a_limit_is_refused_briefly(right, message):
    with refused(message) as error:
        fit(f"Surv(time, status) ~ {right}", baseline())
    assert len(str(error.value)) < 1_000


def test_formulas_within_the_limits_fit():
    wide = pd.DataFrame(np.random.default_rng(0).random((20, 3_000))).add_prefix("gene")
    assert len(fit(f"Surv(gene0) ~ {' + '.join(wide.columns[1:])}", wide).vNames) == 2_999
    deep = "abs(" * 95 + "age" + ")" * 95
    assert fit(f"Surv(time, status) ~ {deep}", baseline()).predict({"age": 50}).to_numpy().min() < 1


@pytest.mark.parametrize(
    ("right", "most_read"),
    [
        ("I(age" + "+1" * 300_000 + ")", 300),
        ("age" + "*age" * 150_000, 300),
        ("I(age > 1" + " & age > 1" * 60_000 + ")", 600),
        ("I(age" + " %in% 1" * 80_000 + ")", 300),
        ("ifelse(age, 1, " * 40_000 + "0" + ")" * 40_000, 800),
        ("I(age %in% c(" + "1," * 300_000 + "1))", 21_000),
    ],
    ids=["sum", "product", "conditions", "%in%", "ifelse", "c"],
)
def test_a_long_chain_is_refused_without_reading_it_all(right, most_read, monkeypatch):
    made, token = [], tokens.Token
    monkeypatch.setattr(tokens, "Token", lambda *parts: made.append(parts) or token(*parts))
    with refused("at most 100 operations|to 10,000 values"):
        read_training(f"Surv(time, status) ~ {right}", baseline())
    assert 0 < len(made) < most_read


def test_pmax_holds_few_of_its_arguments_at_once():
    data = {"time": np.arange(1, 10_001), "x": np.arange(10_000) % 700}
    tracemalloc.start()
    try:
        cohort, _ = read_training(f"Surv(time) ~ pmax({', '.join(f'x + {k}' for k in range(500))})", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100 * 8 * 10_000
    np.testing.assert_array_equal(cohort.values[cohort.by_appearance, 0], data["x"] + 499)


def test_a_long_term_on_many_rows_is_refused_but_a_long_list_is_not():
    data = {"time": np.ones(200_000), "x": 0}
    with refused("20,001 parts.*200,000 rows") as error:
        read_training(f"Surv(time) ~ pmax({'x, ' * 19_999}x)", data)
    assert len(str(error.value)) < 1_000
    assert read_training(f"Surv(time) ~ I(x %in% c({'1, ' * 9_999}0))", data)[0].values.all()


def test_levels_are_limited():
    data = {"time": np.arange(3_003), "site": [f"s{x // 3}" for x in range(3_003)]}
    with refused("'site' has 1,001 levels.*limit is 1,000. Group them"):
        fit("Surv(time) ~ site", data)
    assert len(fit("Surv(time) ~ site", data, subset="site != 's0'", control={"refresh": 2}).Frame) > 1


def test_the_table_of_covariates_is_limited():
    terms = " + ".join(f"I(x + {k})" for k in range(4_001))
    with refused("500,000 rows of 4,001 covariates would need 15 GiB.*fewer"):
        fit(f"Surv(time) ~ {terms}", {"time": np.ones(500_000), "x": 0})


@pytest.mark.parametrize("control", [{"K": 10**6}, {"nc": 10**6}, {"numTree": 10**9}])
def test_controls_are_limited(control):
    with refused(next(iter(control))):
        rocForest(ONE_ROW, baseline(), control=control)


def test_exact_ranks_on_a_large_cohort_are_refused_with_the_estimate():
    data = {"time": np.arange(1, 100_001), "x": np.random.default_rng(0).random(100_000)}
    with refused(r"would need about [\d,]+ GiB.*'refresh': 20"):
        rocForest("Surv(time) ~ x", data, control={"refresh": "exact"})


@pytest.mark.parametrize(
    "term", ["__import__('math').pi", "age.__class__()", "eval(age)", "I(age + open('x'))"]
)
def test_a_saved_formula_is_only_data(term):
    saved = read_training("Surv(time, status) ~ age", baseline())[1].to_dict()
    with refused("damaged.*formula"):
        Schema.from_dict(saved | {"terms": [term]})


def test_every_field_of_a_saved_schema_is_checked():
    schema = read_training(ONE_ROW, baseline())[1]
    assert Schema.from_dict(schema.to_dict()) == schema
    for name in schema.to_dict():
        for wrong in (3, [3], {}):
            with refused("damaged"):
                Schema.from_dict(schema.to_dict() | {name: wrong})
