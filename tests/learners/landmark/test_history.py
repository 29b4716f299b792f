"""The summaries of a history and the stack, against loops that share no code with them."""

import math

import numpy as np
import pandas as pd
import pytest

from rocsurv import load, rocLandmark
from rocsurv.learners.landmark.stack import stacking_of
from rocsurv.models.fit import model_of
from tests.cohorts import FORMULA, messy_cohort

DATA = messy_cohort(2, n=80)
DATA.loc[np.random.default_rng(0).random(len(DATA)) < 0.25, "marker"] = np.nan
pytestmark = pytest.mark.filterwarnings("ignore:Missing values in marker")
LANDMARKS, HORIZON = [0, 0.6, 2, 3.25], 2


def stack_of(data=DATA, formula=FORMULA, **options):
    """The model, and its stack as a table."""
    options = {"horizon": HORIZON, "landmarks": LANDMARKS, "control": {"forestShare": 0}} | options
    model = model_of(rocLandmark(formula, data, "id", seed=1, **options))
    copies = model.blend.training.cohort
    table = pd.DataFrame(copies.values, columns=model.blend.design.schema.names)
    ids = model.training.cohort.ids[copies.ids][copies.subject]
    return model, table.assign(id=ids, start=copies.start, stop=copies.stop, event=copies.event)


def measurements(rows, name):
    found = []
    for time, value in zip(rows["start"], rows[name], strict=True):
        if value == value and (not found or value != found[-1][1]):
            found.append((time, value))
    return found


def test_each_summary_is_its_formula():
    model, table = stack_of()
    (_, knots, scores, _), memory = model.summaries.markers[0], model.summaries.memory
    assert table["marker"].isna().any() and table["marker: change"].any()
    for row in table.to_dict("records"):
        now = row["(landmark)"]
        rows = DATA[(DATA["id"] == row["id"]) & (DATA["start"] <= now)]
        seen = measurements(rows, "marker")
        # The marker is left empty where it was not measured, so even a repeat of it is a visit.
        visit = max(
            *rows.dropna(subset="marker")["start"], *(time for time, _ in measurements(rows, "count")), 0
        )
        assert row["(time since visit)"] == pytest.approx(now - visit, abs=1e-8)
        if not seen:
            assert math.isnan(row["marker"]) and math.isnan(row["marker: mean"]) and not row["marker: change"]
            continue
        normal = np.interp([value for _, value in seen], knots, scores)
        weights = [math.exp((time - now) / memory) for time, _ in seen]
        lasted = np.diff([*weights, 1])
        past = np.average(normal, weights=lasted) if lasted.sum() else normal[-1]
        mean = np.interp(np.average(normal, weights=weights), scores, knots)
        found = row["marker"], row["marker: mean"], row["marker: change"]
        assert found == pytest.approx((seen[-1][1], mean, normal[-1] - past), abs=1e-7)


@pytest.mark.parametrize("repeated", [False, True])
def test_each_copy_is_followed_from_its_landmark_to_the_horizon(repeated):
    data = DATA.assign(event=np.random.default_rng(1).random(len(DATA)) < 0.3) if repeated else DATA
    model, table = stack_of(data, control={"forestShare": 0, "repeated": repeated})
    expected, events = {}, set()
    for id, rows in data.groupby("id"):
        for now in LANDMARKS:
            if ((rows["start"] <= now) & (now < rows["stop"])).any():
                start, stop = (rows[end].clip(now, now + HORIZON) for end in ("start", "stop"))
                times = rows.query("event > 0 and @now < stop <= @now + @HORIZON")["stop"]
                expected[id, now] = [(stop - start).sum(), len(times), (times - now).sum()]
                events |= {(id, time) for time in times}
    table = table.assign(length=table["stop"] - table["start"], when=table["stop"] * table["event"])
    found = table.groupby(["id", "(landmark)"])[["length", "event", "when"]].sum()
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-12)
    assert stacking_of(model.blend.training.cohort, model.summaries).scale == pytest.approx(
        len(events) / table["event"].sum()
    )


@pytest.mark.parametrize(
    ("history", "added"),
    [
        ([], []),
        ("elapsed", ["(time since visit)"]),
        (["change", "mean"], ["marker: mean", "count: mean", "marker: change", "count: change"]),
    ],
)
def test_only_the_summaries_asked_for_are_made_and_only_of_what_changes(history, added):
    assert list(stack_of(history=history)[1].columns[5:-5]) == added


def test_there_is_no_history_at_entry():
    assert list(stack_of(landmarks=0)[1].columns[5:-4]) == ["(landmark)"]


def test_the_time_of_a_measurement_becomes_the_time_since():
    data = DATA.assign(**{"marker.measured": DATA["start"] - 0.1, "age.measured": DATA["age"]})
    table = stack_of(data, FORMULA + " + marker.measured + age.measured")[1]
    np.testing.assert_allclose(table["marker.measured: time since"], table["(time since visit)"] + 0.1)
    assert table["age.measured"].equals(table["age"])


def test_a_visit_that_repeats_every_result_is_still_a_visit(tmp_path):
    visits = {"id": 1, "start": [0, 1, 2], "stop": [1, 2, 9], "marker": 0.5, "marker.measured": [0, 1, 2]}
    again = pd.DataFrame(visits)
    changed = again.assign(marker=[0.5, 0.5 + 1e-9, 0.5 + 2e-9])
    data = DATA.assign(marker=(2 * DATA["marker"]).round() / 2, **{"marker.measured": DATA["start"]}).dropna(
        subset="marker"
    )
    fit = rocLandmark(
        "Surv(start, stop, event) ~ marker",
        data,
        "id",
        horizon=2,
        history=["elapsed"],
        control={"additive": "ridge"},
        seed=1,
    )
    same, nearly, carried = (
        fit.predict(x, "risk", landmark=2.5).to_numpy()[0, -1]
        for x in (again, changed, again.drop(columns="marker.measured"))
    )
    assert same == pytest.approx(nearly, abs=1e-7) and abs(same - carried) > 1e-3
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(
        *(x.predict(landmark=[1, 2, 3]).to_numpy() for x in (fit, load(tmp_path / "fit")))
    )
