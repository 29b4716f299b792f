"""A Parquet file as a data frame."""

import io

import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.libraries import failures_named, library

_KIND = "a Parquet file"


def read_parquet(content: bytes) -> pd.DataFrame:
    parquet = library("pyarrow.parquet", _KIND)
    with failures_named(_KIND):
        file = parquet.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        limits.check_shape(meta.num_rows, meta.num_columns)
        groups = [meta.row_group(at) for at in range(meta.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(meta.num_columns)]
        limits.check_count(sum(chunk.num_values for chunk in chunks), limits.MAX_CELLS, "cells")
        limits.check_bytes(sum(chunk.total_uncompressed_size for chunk in chunks))
        # As a dictionary, a long text that many rows share is held once until its size has been checked.
        texts = [field.name for field in file.schema_arrow if str(field.type) in ("string", "large_string")]
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read()
        frame = table.to_pandas(integer_object_nulls=True)  # as floats, long ids would merge
    for name in set(texts) & set(frame.columns):
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            counts = frame[name].value_counts()
            limits.check_bytes(sum(len(text) * count for text, count in counts.items()))
            frame[name] = frame[name].astype(object)
    return frame
