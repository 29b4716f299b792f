"""One data frame from an R file, within the limits on size."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.files import limits
from rocsurv.data.files.libraries import failures_named, library
from rocsurv.data.files.options import Options
from rocsurv.data.files.report import Report
from rocsurv.data.tables.rclasses import Storage, row_index
from rocsurv.data.tables.rfiles import data_frame, frame_nodes
from rocsurv.data.tables.rnodes import NodeReader

_KIND = "an R file"
_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)"
)


@dataclass(frozen=True)
class _BoundedReader(NodeReader):
    """Checks the limits before it expands a sequence, since R stores 1:n in a few bytes for any n."""

    lengths: list[int] = field(default_factory=list)

    def _expanded(self, form: str, state: Any) -> tuple[Storage, np.ndarray]:
        if form.startswith("compact_"):
            self.lengths.append(abs(int(state.value[0])))
            limits.check_shape(self.lengths[-1], 1)
            limits.check_count(sum(self.lengths), limits.MAX_CELLS, "cells")
        return super()._expanded(form, state)


def is_r_file(content: bytes) -> bool:
    return _START.match(content) is not None


def chosen_r_frame(content: bytes, options: Options, report: Report) -> pd.DataFrame:
    library("rdata", _KIND)
    with failures_named(_KIND, "In R, write the data frame alone, with no raw columns, with saveRDS()."):
        nodes, reader = frame_nodes(content, _BoundedReader)
        name = options.choose_table(nodes, "data frames")
        row_names = reader.attributes(nodes[name]).get("row.names")
        rows = row_index(row_names and reader.vector(row_names))
        limits.check_shape(len(rows), len(reader.items(nodes[name])))
        report.source.append(f"R data frame {name!r}" if name else "R data frame")
        return data_frame(nodes[name], reader)
