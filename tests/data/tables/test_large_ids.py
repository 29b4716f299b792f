import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rocsurv
from tests.data.common import INTERVALS, fingerprint, fit, intervals, rows_read, warned

TABLES = {
    "polars": lambda d: pl.DataFrame(d),
    "polars UInt64": lambda d: pl.DataFrame(d, schema_overrides={"id": pl.UInt64}),
    "arrow": pa.table,
    "arrow arrays": lambda d: {name: pa.array(cells) for name, cells in d.items()},
    "arrow dtypes": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
    "lists": dict,
    "lists with NaN": lambda d: d | {"id": [x or np.nan for x in d["id"]]},
    "records": lambda d: [dict(zip(d, row, strict=True)) for row in zip(*d.values(), strict=True)],
    "masked": lambda d: d | {"id": np.ma.masked_equal([x or 0 for x in d["id"]], 0)},
    "nullable": lambda d: d | {"id": pd.array(d["id"], dtype="UInt64")},
}


def with_an_empty_row(offset):
    columns = {name: [*cells, None] for name, cells in intervals().to_dict("list").items()}
    return columns | {"id": [x and x + offset for x in columns["id"]]}


@pytest.mark.parametrize(
    ("table", "offset"), [*((name, 2**60) for name in TABLES), ("polars UInt64", 2**63), ("lists", 2**63)]
)
def test_large_ids_stay_distinct_beside_a_missing_one(tmp_path, table, offset):
    data = TABLES[table](with_an_empty_row(offset))
    with warned("1 empty row"):
        rows = rows_read(INTERVALS, data, id="id")
        fit(INTERVALS, data, id="id").save(tmp_path / "model")
        ids = rocsurv.load(tmp_path / "model").predict(data).ids
    assert [(row[0] - offset, *row[1:]) for row in rows] == rows_read(INTERVALS, intervals(), id="id")
    assert ids.tolist() == list(range(offset + 1, offset + 51))


@pytest.mark.parametrize(("dtype", "step"), [("float64", 2**53), ("float32", 2**24), (object, 2**53)])
def test_floats_that_cannot_hold_every_digit_are_announced(dtype, step):
    data = intervals()
    with warned("ids in 'id' are floats too large"):
        rows_read(INTERVALS, data.assign(id=(data.id * float(step)).astype(dtype)), id="id")
    just_below = data.assign(id=(float(step) - data.id).astype(dtype))
    assert len(rows_read(INTERVALS, just_below, id="id")) == len(rows_read(INTERVALS, data, id="id"))


def test_an_expression_that_merges_large_numbers_is_announced():
    data = intervals().assign(key=lambda d: d.id + 2**60, spaced=lambda d: d.id * 2**54)
    with warned(r"'key' has whole numbers beyond 2\^53"):
        rows_read(INTERVALS, data, id="id", subset=f"key == {2**60 + 1}")
    assert fingerprint(INTERVALS, data, id="id", subset="spaced > 0") == fingerprint(INTERVALS, data, id="id")
