import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.data.common import INTERVALS, ONE_ROW, baseline, fingerprint, fit, intervals, refused, warned

FORMULA = f"{ONE_ROW} + grade + site"


def mixed():
    data = baseline()
    grade = pd.cut(data.age + 9 * data.ecog, 4, labels=["none", "low", "mid", "high"])
    return data.assign(grade=grade, site=pd.Categorical((data.time % 5).astype(str)))


def to_polars(data):
    frame = pl.from_pandas(data)
    if "grade" not in data:
        return frame
    return frame.with_columns(pl.col("grade").cast(pl.String).cast(pl.Enum(list(data.grade.cat.categories))))


TABLES = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionaries": lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow table": pa.Table.from_pandas,
    "objects": lambda d: d.astype(dict.fromkeys(d.select_dtypes(exclude="category"), object)),
    "polars": to_polars,
    "lazy polars": lambda d: to_polars(d).lazy(),
    "dict of Series": dict,
    "dict of arrays": lambda d: {name: d[name].array for name in d},
    "dict of polars columns": lambda d: to_polars(d).to_dict(),
}
WITHOUT_CATEGORIES = {
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of NumPy arrays": lambda d: {name: np.array(d[name].tolist()) for name in d},
    "records": lambda d: d.to_dict("records"),
    "record array": lambda d: d.to_records(index=False),
    "small integers": lambda d: d.astype(
        {"id": "uint8", "event": "int8", "start": "uint16", "stop": "float32"}
    ),
    "sparse": lambda d: d.astype({"event": "Sparse[int]", "marker": "Sparse[float]"}),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_every_table_keeps_its_kinds_and_missing_values(convert):
    data = mixed()
    for row, name in enumerate(data):
        data[name] = data[name].convert_dtypes().mask(data.index == row)
    with warned("8 rows dropped"):
        assert fingerprint(FORMULA, convert(data)) == fingerprint(FORMULA, mixed()[8:])
    tree = fit(FORMULA, mixed())
    with warned("NaN for rows 2, 3, 4, 5, 6 and 1 more"):
        np.testing.assert_array_equal(tree.predict(convert(data)).to_numpy(), tree.predict(data).to_numpy())


@pytest.mark.parametrize("convert", (TABLES | WITHOUT_CATEGORIES).values(), ids=TABLES | WITHOUT_CATEGORIES)
def test_every_table_gives_one_fit_and_prediction(convert):
    data = intervals()
    expected, tree = fit(INTERVALS, data, id="id"), fit(INTERVALS, convert(data), id="id")
    pd.testing.assert_frame_equal(tree.Frame, expected.Frame)
    found = tree.predict(convert(data))
    assert found.ids.tolist() == list(range(1, 51))
    np.testing.assert_array_equal(found.to_numpy(), expected.predict(data).to_numpy())


def test_polars_columns_serve_as_id_and_subset():
    data = pl.from_pandas(intervals())
    found = fingerprint("Surv(start, stop, event) ~ .", data, id=data["id"], subset=data["id"] > 5)
    assert found == fingerprint(INTERVALS, intervals().query("id > 5"), id="id")


def test_a_masked_array_keeps_its_mask():
    data = baseline().to_dict("list") | {"age": np.ma.masked_less(baseline().age.to_numpy(), 42)}
    with warned(rf"age \({data['age'].mask.sum()} subjects\)"):
        fit(ONE_ROW, data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("cohort.csv", "no such file"),
        (np.ones((3, 3)), "Name an array's columns"),
        (3, "not int"),
        (baseline()[:0], "has no rows"),
        ({"time": [1, 2], "age": [1]}, "same length"),
        ({"age": np.ones((2, 2))}, "list of values"),
        ({"time": pd.Series([1, 2]), "age": pd.Series([1, 2], [1, 0])}, "different indexes"),
        (baseline().assign(age=[[1, 2]] * 60), "Cannot read the column 'age'"),
        (baseline().assign(age=1j), "Cannot read the column 'age'"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with refused(message):
        fit(ONE_ROW, data)
    with refused(message):
        fit(ONE_ROW, baseline()).predict(data)
