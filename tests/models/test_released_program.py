"""A program written against release 0.1.0 must run, and give what it gave then."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest

from tests.models.released import FOLDER, program
from tests.models.released.plain import differences, plain, printed

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::rocsurv.RocsurvWarning")

RECORDED = json.loads((FOLDER / "program.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("part", RECORDED)
def test_the_released_program(part):
    assert differences(plain(getattr(program, part)()), RECORDED[part]) == []


@pytest.mark.parametrize(
    ("now", "then"),
    [
        (0.5 + 1e-8, 0.5),
        (np.nan, 0.5),
        ([1, 2], [1, 2, 3]),
        (np.ones((2, 3)), np.ones((3, 2))),
        (np.eye(100)[41], np.eye(100)[42]),
        (pd.DataFrame({"time": [1]}), pd.DataFrame({"Time": [1]})),
        (printed("ICON 0.70"), printed("ICON 0.69")),
        (printed(str(np.arange(50) / 8)), printed(str(np.arange(51) / 8))),
    ],
)
def test_a_change_is_found(now, then):
    assert differences(plain(now), plain(then))
    assert not differences(plain({"old": then, "added": now}), plain({"old": then}))
