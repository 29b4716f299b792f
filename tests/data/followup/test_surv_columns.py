import numpy as np
import pandas as pd
import pytest

import rocsurv
from rocsurv import Surv
from tests.data.common import (
    INTERVALS,
    ONE_ROW,
    baseline,
    fit,
    in_form,
    intervals,
    refused,
    rows_read,
    warned,
)


def with_surv():
    data = baseline()
    return data.assign(y=Surv(data.time, data.status + 1))


@pytest.mark.parametrize("right", [".", "age + ecog + drug + smoker"])
def test_a_surv_in_a_dict_or_a_frame_is_the_response(right):
    data = baseline()
    columns = dict(data.drop(columns=["time", "status"]), y=Surv(data.time, data.status))
    for table in (columns, pd.DataFrame(columns)):
        assert rows_read(f"y ~ {right}", table) == rows_read(ONE_ROW, data)


def test_its_cells_follow_their_rows():
    shuffled = with_surv().sample(40, random_state=1)
    assert rows_read("y ~ . - time - status", shuffled) == rows_read(ONE_ROW, shuffled)


@pytest.mark.parametrize("form", ["intervals", "long", "visits"])
def test_a_saved_fit_predicts_and_scores_as_one_with_the_call_written_out(tmp_path, form):
    formula, data, options = in_form(form)
    outcome = ["start", "stop", "event"] if formula == INTERVALS else ["Time", "death"]
    packed = data.drop(columns=outcome).assign(**{"my y": Surv(*(data[name] for name in outcome))})
    fit("`my y` ~ .", packed, **options).save(tmp_path / "model")
    found, expected = rocsurv.load(tmp_path / "model"), fit(formula, data, **options)
    assert len(found.Frame) > 1
    np.testing.assert_array_equal(found.predict(packed).to_numpy(), expected.predict(data).to_numpy())
    assert str(rocsurv.icon(found, packed)) == str(rocsurv.icon(expected, data))


def test_newdata_needs_it_only_to_order_a_subjects_rows():
    data = intervals()
    tree = fit("y ~ marker", data.assign(y=Surv(data.start, data.stop, data.event)), id="id")
    assert len(tree.predict({"marker": [0.0, 1.0]}).ids) == 2
    with refused("no column 'y' that is a Surv object"):
        tree.predict(data)


def test_a_dot_leaves_out_any_surv():
    data = with_surv()
    assert rows_read("Surv(time, status) ~ .", data) == rows_read(ONE_ROW, data)
    data["y"] = Surv(data.age, data.smoker)
    with warned("leaves out 'y'"):
        assert rows_read("Surv(time, status) ~ .", data) == rows_read(ONE_ROW, data)
    assert rows_read("Surv(time, status) ~ . - y", data) == rows_read(ONE_ROW, data)


def test_a_dot_that_brings_in_the_outcomes_columns_is_announced():
    with warned(r"includes 'time', 'status'.* ~ \. - time - status"):
        rows_read("y ~ .", with_surv())


def test_a_missing_cell_is_a_missing_outcome():
    data = with_surv()
    data["y"] = data.y.mask(data.index == 0)
    with warned("1 row dropped"):
        assert rows_read("y ~ age", data) == rows_read("Surv(time, status) ~ age", data[1:])


@pytest.mark.parametrize("formula", ["y ~ y", "Surv(time, status) ~ log(y)", "Surv(y, status) ~ age"])
def test_it_is_refused_anywhere_else(formula):
    with refused("'y' here. It is a Surv object"):
        rows_read(formula, with_surv())


def test_mixed_forms_are_refused():
    with refused("'y' mixes"):
        rows_read("y ~ age", {"y": [*Surv([1], [1]), *Surv([0], [2], [1])], "age": [1, 2]})
