"""What an exported file holds of single patients, counted from the file and the data alone."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError, RocsurvWarning, rocBlend, rocLandmark, rocTree
from tests.storage.exported import naive_reader
from tests.storage.exported.fits import (
    FORMULA,
    KINDS,
    OF_CAUSES,
    PLANTED,
    cohort,
    exported,
    round_trip,
    terms_of,
    with_limits,
)


def numbers_in(text):
    found = []
    json.loads(text, parse_float=lambda x: found.append(float(x)))
    return np.unique(found)


@pytest.mark.parametrize("kind", [*(x for x in KINDS if x != "peak"), "limits"])
def test_no_id_label_value_or_time_of_one_patient_is_in_the_file(kind):
    text, data = (with_limits().text, cohort(150)) if kind == "limits" else (exported(kind).text, cohort())
    assert not re.search(r"ZQ77|Ouaga|Z9Q|987\.6|61\.13|2\.71828|6\.8953|\"P\d", text)
    own = np.concatenate(
        [data["stop"], data["start"], data["marker"], np.log(data["marker"]), [PLANTED["age"]]]
    )
    assert not np.isclose(numbers_in(text)[:, None], own[own != 0], rtol=1e-9, atol=0).any()


def test_a_rare_level_leaves_the_order_that_a_comparison_stores():
    fit = rocBlend(
        'Surv(start, stop, event) ~ I(grade > "A") + I(site == "b")',
        cohort(),
        "id",
        control={"forestShare": 0},
    )
    text = round_trip(fit).text
    assert '"C"' in text and "Z9Q" not in text and "Ouaga" not in text


@pytest.mark.parametrize("code", [9, -1])
def test_the_range_of_a_factors_codes_leaves_out_a_rare_one(code):
    data = cohort().assign(arm=lambda x: x["arm"].mask(x["id"] == PLANTED["id"], code))
    fit = rocBlend("Surv(start, stop, event) ~ factor(arm)", data, "id", control={"additive": "ridge"})
    (column,) = json.loads(round_trip(fit).text)["columns"]
    assert (column["low"], column["high"], column["values"]) == (0, 1, [0, 1])


def subjects_by_leaf(document, part, data):
    found = [{} for _ in part["trees"]]
    for row in data.itertuples():
        first, last = np.searchsorted(part["breaks"], [row.start, row.stop])
        x = terms_of(document, row)
        for ranks in {
            tuple(naive_reader.rank_of(each, x, k) for each in part["inputs"]) for k in range(first, last + 1)
        }:
            for leaves, tree in zip(found, part["trees"], strict=True):
                leaves.setdefault(naive_reader.leaf_of(part, tree, ranks), set()).add(row.id)
    return [
        [len(x.get(k, ())) for k in range(tree[0].count(-1))]
        for x, tree in zip(found, part["trees"], strict=True)
    ]


def test_every_leaf_of_a_forest_with_tiny_leaves_has_five_subjects():
    control = {"numTree": 3, "minSplitTerm": 1, "minSplitNode": 2, "forestShare": 0.5}
    document = round_trip(rocBlend(FORMULA, cohort(), "id", control=control, seed=1)).document
    sizes = np.concatenate(subjects_by_leaf(document, document["hazards"][0]["parts"][1], cohort()))
    assert sizes.min() >= 5 and len(sizes) > 40


def test_a_single_tree_says_that_it_lost_leaves():
    control = {
        "minSplitTerm": 1,
        "minSplitNode": 2,
        "numFold": 0,
        "na": "split",
        "maxNode": 99,
        "cuts": "fixed",
    }
    fit = rocTree(FORMULA, cohort(), "id", ensemble=False, control=control, seed=1)
    with pytest.warns(RocsurvWarning, match="Merging leaves of under 5 subjects"):
        document = round_trip(fit).document
    (sizes,) = subjects_by_leaf(document, document["hazards"][0]["strata"], cohort())
    assert min(sizes) >= 5 and 5 < len(sizes) < len(fit.leaves)


def test_copies_of_one_subject_in_a_stack_count_once():
    data = (
        cohort()
        .groupby("id", sort=False)
        .agg(
            {"start": "first", "stop": "last", "event": "last"}
            | dict.fromkeys(["marker", "age", "arm", "site", "grade"], "first")
        )
        .reset_index()
    )
    control = {"numTree": 3, "minSplitTerm": 2, "minSplitNode": 4, "forestShare": 0.5}
    document = round_trip(rocLandmark(FORMULA, data, "id", control=control, horizon=2, seed=1)).document
    part, found = document["hazards"][0]["parts"][1], {}
    for row in data.itertuples():
        for landmark in (x for x in document["history"]["landmarks"] if row.start <= x < row.stop):
            x = [*terms_of(document, row), landmark]
            for period in range(1 + np.searchsorted(part["breaks"], row.stop - landmark)):
                ranks = [naive_reader.rank_of(each, x, period) for each in part["inputs"]]
                found.setdefault(naive_reader.leaf_of(part, part["trees"][0], ranks), set()).add(row.id)
    assert min(map(len, found.values())) >= 5 and len(found) == part["trees"][0][0].count(-1) > 20


@pytest.mark.parametrize("kind", ["blend", "causes", "tree"])
def test_each_piece_of_the_grid_has_five_events_and_each_bin_five_subjects(kind):
    document, data = exported(kind).document, cohort()
    events = np.histogram(data.loc[data["event"], "stop"], document["times"])[0]
    assert events[:-1].min() >= 5 and events[-1] not in (1, 2, 3, 4) and len(events) > 15
    assert all(x == float(f"{x:.3g}") for x in document["times"])
    for each in (
        x for part in document["hazards"][0]["parts"] for x in part.get("inputs", ()) if x["term"] == 0
    ):
        bins = pd.cut(np.log(data["marker"]), [-np.inf, *each["edges"], np.inf])
        assert data.groupby(bins, observed=False)["id"].nunique().min() >= 5


def test_a_leafs_baseline_is_pooled_once_it_has_few_at_risk():
    x, time = np.arange(120) % 2, np.arange(1, 121) * np.tile([1.0, 0.3], 60) + 0.123
    data = pd.DataFrame({"time": time, "status": 1, "x": x})
    made = round_trip(rocTree("Surv(time, status) ~ x", data, ensemble=False, seed=1))
    for baseline, own in zip(made.document["hazards"][0]["baselines"], (time[::2], time[1::2]), strict=True):
        assert min(np.sum(own > start) for start in baseline["times"][:-1]) >= 5
    assert "fewer than 5 were at risk" in " ".join(made.result.notes)


def test_a_value_or_a_blank_that_few_had_has_no_effect():
    data = cohort().query("site != 'Ouagadougou'")
    rare = data["id"].isin(data.query("event").nsmallest(3, "stop")["id"])
    data = data.assign(flag=1 * rare, is_rare=rare, age=data["age"].mask(rare))
    fit = rocBlend(
        "Surv(start, stop, event) ~ flag + is_rare + age", data, "id", control={"additive": "ridge"}
    )
    made = round_trip(fit)
    flag, is_rare, age = made.document["hazards"][0]["parts"][0]["shapes"]
    assert fit.coef.loc[["flag", "age missing"], "coef"].min() > 0.1
    assert np.ptp(flag["values"][1:]) == np.ptp(is_rare["values"][1:]) == 0
    assert age["values"][0] == pytest.approx(
        np.interp(data.groupby("id")["age"].first().mean(), age["knots"], age["values"][1:]), abs=1e-4
    )
    assert "flag, is_rare" in made.result.notes[0] and "age: missing" in made.result.notes[1]


def test_a_rare_cause_is_refused():
    data = cohort().copy()
    data.loc[data.index[data["cause"] == "relapse"][4:], "cause"] = "none"
    with pytest.raises(RocsurvError, match="Fewer than 5 subjects had the event 'relapse'.*Join that cause"):
        round_trip(rocBlend(OF_CAUSES, data, "id", control={"additive": "ridge"}))


def test_the_file_does_not_grow_with_the_subjects():
    def size(n):
        random = np.random.default_rng(n)
        x = random.normal(size=(2, n))
        data = pd.DataFrame({"time": random.exponential(np.exp(x[0])), "status": 1, "a": x[0], "b": x[1]})
        control = {"numTree": 3, "maxNode": 31, "boostShare": 0}
        return round_trip(rocBlend("Surv(time, status) ~ a + b", data, control=control, seed=1)).result.size

    assert size(10_000) < 1.2 * size(1_000)
