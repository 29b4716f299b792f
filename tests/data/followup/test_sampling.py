"""Weights, clusters, repeated events and missing values that stay, as the cohort holds them."""

import numpy as np
import pandas as pd
import pytest

from rocsurv.data.read import read_paths, read_scoring, read_training
from tests.data.common import refused, warned

DATA = pd.DataFrame(
    [(1, 0, 1, 0, 5, 1, "a"), (1, 1, 2, 1, 5, 3, "a"), (2, 0, 3, 0, 6, 2, "b"), (3, 0, 4, 1, 7, 3, "a")],
    columns=["id", "start", "stop", "event", "x", "w", "site"],
)
FORMULA = "Surv(start, stop, event) ~ x"


def read(data=DATA, formula=FORMULA, **options):
    return read_training(formula, data, id="id", **options)


def test_weights_are_by_row_and_only_their_ratios_matter():
    for weights in ("w", DATA["w"], list(10 * DATA["w"])):
        np.testing.assert_allclose(read(weights=weights)[0].weight, [0.5, 1.5, 1, 1.5])
    cohort, _ = read(weights=[7] * 4)
    assert cohort.weight is None and len(cohort.stop) == 3


@pytest.mark.parametrize(("weight", "problem"), [(-1, "negative"), (np.nan, "missing"), (np.inf, "infinite")])
def test_a_bad_weight_is_refused_with_its_subject(weight, problem):
    with refused(rf"weights in 'w' are {problem} \(id 2\)"):
        read(DATA.assign(w=[1, 1, weight, 1]), weights="w")


def test_a_weight_of_0_leaves_the_row_out():
    with warned("1 row with a weight of 0"):
        assert read(weights=[1, 1, 0, 1])[0].ids.tolist() == [1, 3]


def test_the_dot_leaves_out_weights_and_clusters():
    cohort, schema = read(formula="Surv(start, stop, event) ~ . + cluster(site)", weights="w")
    assert schema.names == ["x"] and cohort.unit.tolist() == [0, 1, 0] and cohort.n_units == 2
    assert read(formula=f"{FORMULA} + site + cluster(site)")[1].names == ["x", "site"]
    scored = read_scoring(schema, DATA)
    assert scored.unit.tolist() == [0, 1, 0] and scored.weight.tolist() == cohort.weight.tolist()
    with warned("count as independent"), warned("scored without"):
        assert read_scoring(schema, DATA.drop(columns=["site", "w"])).weight is None


@pytest.mark.parametrize(
    ("site", "problem"),
    [
        (["a", "b", "b", "a"], r"changes within a subject \(id 1\)"),
        (["a", "a", " ", "b"], "missing"),
        ("a", "one cluster"),
    ],
)
def test_a_bad_cluster_is_refused(site, problem):
    with refused(problem):
        read(DATA.assign(site=site), f"{FORMULA} + cluster(site)")


def test_repeated_events_are_kept_apart_on_request():
    twice = DATA.assign(event=[1, 1, 0, 1])
    with refused("'repeated': True"):
        read(twice)
    cohort, schema = read(twice, repeated=True)
    assert cohort.stop[cohort.event].tolist() == [1, 2, 4] and cohort.follow_up_times.tolist() == [1, 2, 3, 4]
    assert np.isnan(read_paths(schema, twice).event_time).all()
    with refused("need intervals"):
        read(formula="Surv(stop, event) ~ x", repeated=True)


def test_missing_values_that_cannot_be_carried_forward_stay():
    cohort, schema = read(DATA.assign(x=[np.nan, np.nan, 6, 7]), na="split")
    np.testing.assert_array_equal(cohort.values[:, 0], [np.nan, 6, 7])
    assert "were kept" in schema.notes[0]
    assert np.isnan(read_paths(schema, {"x": [None]}).values).all()
    with warned("1 value filled in"):
        assert read(DATA.assign(x=[5, np.nan, np.nan, 7]), na="split")[0].n_subjects == 3
    with refused("'x' is never observed"):
        read(DATA.assign(x=np.nan), na="split")
