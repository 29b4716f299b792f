"""Warnings of values in new data that are unlike any in training."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from rocsurv import predict, rocTree
from rocsurv.data.read import read_paths, read_training

FORMULA = "Surv(time, status) ~ age + treated + sqrt(abs(bili)) + albumin + stage + I(sex == 'f') + gappy"
USUAL = {"id": 7, "age": 60, "treated": 1, "bili": 2.0, "albumin": 3.5, "stage": 2, "sex": "f", "gappy": 0.0}


def population(n, seed):
    rng = np.random.default_rng(seed)
    columns = {
        "id": np.arange(n),
        "time": rng.exponential(size=n),
        "status": 1,
        "age": rng.uniform(30, 85, n),
        "treated": rng.integers(0, 2, n),
        "bili": rng.lognormal(0.3, 1, n),
        "albumin": rng.normal(3.5, 0.4, n),
        "stage": rng.integers(1, 5, n),
        "sex": rng.choice(["f", "m"], n),
        "gappy": np.where(np.arange(n) % 5, rng.normal(size=n), np.nan),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def fit():
    return rocTree(FORMULA, population(200, 1), id="id", control={"numTree": 5, "na": "split"}, seed=1)


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("age", 720, "720 (id 7). Training saw 30."),
        ("age", np.inf, "inf (id 7)"),
        ("age", np.nan, "a blank (id 7)"),
        ("treated", 9, "9 (id 7). Training saw only 0, 1, and no blank"),
        ("treated", 0.5, "0.5 (id 7)"),
        ("stage", 5, "5 (id 7). Training saw only 1, 2, 3, 4"),
        ("bili", -0.1, "-0.1 (id 7)"),
        ("bili", np.nan, "a blank (id 7)"),
        ("albumin", 35, "35 (id 7)"),
        ("albumin", 0.35, "0.35 (id 7)"),
        ("sex", "F", "'F', which differs"),
        ("sex", "female", "'female' (id 7). Training saw only 'f', 'm'"),
    ],
)
def test_an_unusual_value_gets_one_warning(fit, column, value, words):
    (message,) = said(predict, fit, pd.DataFrame([USUAL | {"id": 3}, USUAL | {column: value}]), times=1)
    assert column in message and f" has {words}" in message


def test_values_a_little_past_the_range_get_none(fit):
    near = USUAL | {"age": 87, "bili": 45, "albumin": 1.9, "gappy": np.nan}
    assert said(predict, fit, pd.DataFrame([near]), times=1) == []


def test_each_column_warns_once_and_only_for_the_users_own_call(fit):
    new = population(30, 2).assign(age=[720, np.nan, 999] * 10, treated=9)
    age, treated = said(predict, pickle.loads(pickle.dumps(fit)), new, times=1)
    assert "720, 999 (ids 0, 2, 3" in age and "a blank (ids 1, 4" in age and "'treated' has 9" in treated
    assert said(read_paths, read_training(FORMULA, population(200, 1), na="split")[1], new) == []


def test_a_blank_that_is_dropped_is_not_named_twice():
    schema = read_training("Surv(time, status) ~ age", population(50, 1))[1]
    (message,) = said(read_paths, schema, {"age": [50, np.nan]}, guarded=True)
    assert "1 row dropped" in message


def test_a_cohort_in_another_unit_is_named_though_each_value_is_possible(fit):
    new = population(100, 2)
    (message,) = said(predict, fit, new.assign(bili=new.bili / 17.1), times=1)
    assert "'bili' has a median of" in message


def test_cohorts_from_the_same_population_rarely_warn():
    schemas = (read_training(FORMULA, population(50, seed), na="split")[1] for seed in range(40))
    new = population(200, 99)
    assert sum(bool(said(read_paths, schema, new, guarded=True)) for schema in schemas) <= 1


def test_thousands_of_genes_give_no_warning_by_chance():
    genes = pd.DataFrame(np.random.default_rng(0).standard_t(8, (120, 2000))).add_prefix("g")
    schema = read_training("Surv(time) ~ .", genes[:100].assign(time=np.arange(1, 101)))[1]
    read_paths(schema, genes[100:], guarded=True)
    with pytest.warns(UserWarning, match="'g7' has 720"):
        read_paths(schema, genes[100:].assign(g7=720), guarded=True)
