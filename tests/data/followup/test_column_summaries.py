"""What a schema remembers of the columns that its terms read."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError
from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.summarising import with_columns_of
from rocsurv.data.read import read_training

VISITS = pd.DataFrame(
    {
        "id": [1, 1, 2, 3, 3, 4],
        "start": [0, 2, 0, 0, 1, 0],
        "stop": [2, 5, 3, 1, 4, 6],
        "event": [0, 1, 1, 0, 0, 1],
        "bili": [1.0, 8.0, 2.0, 4.0, np.nan, 0.5],
        "age": [50, 50, 60, 70, 70, 60],
        "grade": pd.Categorical(["low", "low", "high", "low", "high", "low"], ["low", "mid", "high"]),
        "sex": ["m", "m", "f", "f", "f", "f"],
        "ill": [False, True, False, False, False, False],
        "seen": pd.to_datetime(["1970-01-11"] * 5 + ["1970-01-21"]),
    }
)


def read(terms, data=VISITS, **options):
    with pytest.warns(match="Missing values in"):
        return read_training(f"Surv(start, stop, event) ~ {terms}", data, id="id", **options)


def test_summaries_worked_on_paper():
    _, schema = read("log(bili) + age + grade + I(sex == 'f') + ill + as.numeric(seen)")
    bili, age, grade, sex, ill, seen = schema.columns
    values, counts = (0.5, 1, 2, 4, 8), (1, 1, 1, 1, 0)
    assert bili == ColumnSummary(
        "bili", "number", 4, 4, 0.5, 8, (0.875, 1.5, 2.5), values, (), counts, ever_missing=True, changes=True
    )
    assert age == ColumnSummary(
        "age", "number", 4, 4, 50, 70, (57.5, 60, 62.5), (50, 60, 70), (), (1, 2, 1), is_whole=True
    )
    assert grade == ColumnSummary(
        "grade", "factor", 4, 4, levels=("low", "high"), counts=(3, 1), changes=True
    )
    assert sex == ColumnSummary("sex", "factor", 4, 4, levels=("f", "m"), counts=(3, 1))
    assert (ill.kind, ill.levels, ill.counts, ill.changes) == ("boolean", ("FALSE", "TRUE"), (4, 0), True)
    assert (seen.kind, seen.low, seen.high) == ("date", 10, 20)
    assert Schema.from_dict(json.loads(json.dumps(schema.to_dict()))).columns == schema.columns


def test_only_the_fitted_rows_count_in_any_order():
    columns = read("bili + age + sex", subset="id != 1")[1].columns
    assert columns == read("bili + age + sex", VISITS[:1:-1])[1].columns
    assert (columns[0].high, columns[0].ever_missing, columns[1].low) == (4, True, 60)


def test_an_older_fit_gets_them_from_its_cohort():
    cohort, schema = read("log(bili) + age + grade + ill + I(sex == 'f')")
    older = Schema.from_dict({name: x for name, x in schema.to_dict().items() if name != "columns"})
    bili, *others = schema.columns[:4]
    assert with_columns_of(older, cohort).columns == (replace(bili, ever_missing=False), *others)


@pytest.mark.parametrize(
    "damage", [{"low": "1"}, {"low": 1e9}, {"kind": []}, {"counts": [1]}, {"quartiles": [1]}, {"other": 1}]
)
def test_a_damaged_summary_is_refused(damage):
    saved = read("bili")[1].to_dict()
    with pytest.raises(RocsurvError, match="damaged.*summary of a column"):
        Schema.from_dict(saved | {"columns": [saved["columns"][0] | damage]})
