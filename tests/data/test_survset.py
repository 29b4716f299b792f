"""Every public cohort in SurvSet, with all of its covariates."""

import numpy as np
import pytest
from SurvSet.data import SurvLoader

from rocsurv import rocTree
from tests.data.common import refused

# Real cohorts have missing values, and SurvSet's files were pickled under NumPy 1.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Missing values:rocsurv.RocsurvWarning",
    "ignore:.*'na' as a level:rocsurv.RocsurvWarning",
    "ignore::DeprecationWarning",
)

REFUSALS = {
    "follic": "values 0, 1, 2.*event == 2",  # relapse and death compete
    "retinopathy": "time repeats.*leave id= out",  # two eyes at once
    "diabetes": "more than one event.*leave id= out",  # two eyes at once
}


def cohort(name):
    data = SurvLoader().load_dataset(name)["df"]
    return ("Surv(time, time2, event) ~ ." if "time2" in data else "Surv(time, event) ~ ."), data


def check_fit_and_prediction(formula, data, id):
    new = data[data.pid.isin(data.dropna().pid.unique()[:20])]
    # The cohorts with thousands of genes get only a forest, to keep this quick.
    for ensemble in [True] if data.shape[1] > 1_000 else [True, False]:
        control = {"numTree": 3, "numFold": 0, "maxNode": 7, "refresh": 2, "K": 3}
        fit = rocTree(formula, data, id, ensemble=ensemble, control=control, seed=1, n_jobs=1)
        assert len(fit.vNames) == data.columns.str.match("num_|fac_").sum() and fit.summary()
        survival = fit.predict(new).to_numpy()
        assert len(survival) == (len(new) if id is None else 20)
        assert 0 <= np.nanmin(survival) < np.nanmax(survival) <= 1 and not np.any(np.diff(survival) > 0)


@pytest.mark.parametrize("name", sorted(set(SurvLoader().df_ds.ds) - set(REFUSALS)))
def test_a_cohort_fits_and_predicts(name):
    check_fit_and_prediction(*cohort(name), id="pid")


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_gives_a_remedy_that_works(name):
    formula, data = cohort(name)
    with refused(REFUSALS[name]):
        rocTree(formula, data, id="pid")
    if name == "follic":
        check_fit_and_prediction(formula.replace("event", "event == 2"), data, "pid")
    else:
        check_fit_and_prediction(f"{formula} - pid", data, None)
