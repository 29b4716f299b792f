"""A factor's declared order is kept for display, and decides nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rocsurv import RocsurvError
from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.schema import Schema
from rocsurv.data.read import read_training

ARMS = ["Obs", "Lev", "Lev+5FU"]
DATA = pd.DataFrame({"time": range(1, 7), "text": ARMS * 2, "size": [1, 7, 20] * 2})
DATA["arm"] = pd.Categorical(DATA.text, ["Obs", "unused", "Lev", "Lev+5FU"])


def read(term):
    return read_training(f"Surv(time) ~ {term}", DATA)


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ("arm", ARMS),
        ("factor(arm)", ARMS),
        ('factor(text, levels = c("Lev+5FU", "Obs", "Lev"))', ["Lev+5FU", "Obs", "Lev"]),
        ('factor(size, levels = c(20, 7, 1), labels = c("z", "a", "m"))', ["z", "a", "m"]),
        ("cut(size, c(0, 5, 10, Inf))", ["(0,5]", "(5,10]", "(10,Inf]"]),
        ("factor(size > 5, levels = c(TRUE, FALSE))", ["TRUE", "FALSE"]),
        ("ordered(arm)", ARMS),
        ("text", sorted(ARMS)),
        ("as.character(arm)", sorted(ARMS)),
        ("factor(size)", ["1", "7", "20"]),
        ("size", []),
    ],
)
def test_levels_are_shown_as_declared_and_saved_so(term, shown):
    schema = read(term)[1]
    for (covariate,) in (schema.covariates, Schema.from_dict(schema.to_dict()).covariates):
        assert [covariate.levels[code] for code in covariate.display_order] == shown
        assert covariate.declared == (() if tuple(shown) == covariate.levels else tuple(shown))


def test_the_codes_do_not_depend_on_it():
    np.testing.assert_array_equal(read("arm")[0].values, read("text")[0].values)


def test_an_old_pickle_lacks_it_and_a_damaged_file_is_refused():
    old = Covariate("arm", "factor", ("a", "b"))
    del vars(old)["declared"]
    assert pickle.loads(pickle.dumps(old)).display_order == [0, 1]
    saved = read("arm")[1].to_dict()
    saved["covariates"][0]["declared"][0] = "other"
    with pytest.raises(RocsurvError, match="order of levels"):
        Schema.from_dict(saved)
