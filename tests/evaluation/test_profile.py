import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from rocsurv import RocsurvError, RocsurvWarning, datasets, profile, rocForest, rocTree

DATA = datasets.simu_aids(200, seed=1).eval("low = hemoglobin < 12")
FORMULA = "Surv(start, stop, event) ~ karnofsky + drug + sqrt(CD4) + infections + low"


@pytest.fixture(scope="module")
def fit():
    return rocForest(FORMULA, DATA, "patient", control={"numTree": 20}, seed=1, n_jobs=1)


@pytest.mark.parametrize("type", ["hazard", "survival", "cumhaz"])
def test_a_profile_is_the_prediction_for_typical_subjects(fit, type):
    at_entry = DATA[DATA.start == 0]
    rows = pd.DataFrame({"karnofsky": [60, 60, 80, 80], "drug": ["ddI", "ddC"] * 2}).assign(
        CD4=np.sqrt(at_entry.CD4).median() ** 2, infections=0, low=at_entry.low.mode()[0]
    )
    result = profile(fit, {"karnofsky": [60, 80], "drug": ["ddI", "ddC"]}, type=type, times=[9, 3])
    expected = fit.predict(rows, type, times=[9, 3]).to_numpy()
    assert_array_equal(result.to_numpy(), expected)
    assert_array_equal(result.table.iloc[:, -1], expected.ravel())
    assert result.table.iloc[3, :3].to_dict() == {"karnofsky": 60, "drug": "ddC", "Time": 3}
    assert list(result.held) == ["sqrt(CD4)", "infections", "low"]


def test_a_name_alone_takes_levels_or_quartiles(fit):
    table = profile(fit, iter(["drug", "sqrt(CD4)"]), times=5).table
    assert table.drug.unique().tolist() == ["ddC", "ddI"]
    assert len(table) == 6 and table["sqrt(CD4)"].iloc[:3].is_monotonic_increasing
    assert profile(fit, "drug").times[[0, -1]].tolist() == [0, fit.control["tau"]]


def test_truth_values_match_their_levels(fit):
    assert profile(fit, {"low": [True, 0, "TRUE"]}, times=5).table.low.tolist() == ["TRUE", "FALSE", "TRUE"]


def test_h_smooths_as_in_predict():
    fit = rocTree("Surv(start, stop, event) ~ karnofsky", DATA, "patient", ensemble=False, seed=1, n_jobs=1)
    expected = fit.predict(pd.DataFrame({"karnofsky": [60]}), "hazard", {"h": 4}, times=[2, 8])
    assert_array_equal(
        profile(fit, {"karnofsky": np.array(60)}, times=[2, 8], h=4).to_numpy(), expected.to_numpy()
    )


def test_a_value_outside_the_training_range_warns(fit):
    with pytest.warns(RocsurvWarning, match="so 300 is beyond what the model learnt from"):
        profile(fit, {"sqrt(CD4)": [5, 300]})


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "must name a covariate"),
        (DATA, {}, "use predict"),
        ({"karnofski": [60]}, {}, "Did you mean 'karnofsky'"),
        ({"karnofsky": ["high"]}, {}, "needs numbers"),
        ({"karnofsky": [np.nan]}, {}, "needs numbers"),
        ({"karnofsky": []}, {}, "no values"),
        ({"drug": "ddi"}, {}, "Did you mean 'ddI'"),
        ({"karnofsky": [60] * 400, "infections": [0] * 400}, {}, "160,000 combinations"),
        ("drug", {"type": "node"}, "type must be"),
        ("drug", {"type": "survival", "h": 2}, "hazard only"),
    ],
)
def test_bad_input(fit, vary, options, message):
    with pytest.raises(RocsurvError, match=message):
        profile(fit, vary, **options)
