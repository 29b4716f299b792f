"""Whole numbers beyond the range of floats, and beyond what Python will write out."""

import pytest

import rocsurv
from rocsurv import RocsurvError
from tests.cohorts import two_groups

DATA = two_groups(0, 60, 3)
HUGE = pytest.mark.parametrize("huge", [10**400, -(10**400), 10**5000], ids=["1e400", "-1e400", "1e5000"])


def grow(control=None, seed=1, **options):
    control = {"numTree": 30} | (control or {})
    return rocsurv.rocForest("Surv(time, status) ~ .", DATA, control=control, seed=seed, **options)


@pytest.fixture(scope="module")
def fit():
    return grow(n_jobs=1)


def assert_refused_briefly(call, name):
    with pytest.raises(RocsurvError, match=name) as caught:
        call()
    assert len(str(caught.value)) < 250


@HUGE
@pytest.mark.parametrize(
    "name", ["tau", "h", "hGrow", "K", "nc", "mtry", "maxNode", "numTree", "refresh", "normalize", "sizeAt"]
)
def test_controls(name, huge):
    assert_refused_briefly(lambda: grow({name: huge}), name)


@HUGE
def test_arguments(fit, huge):
    for name, call in {
        "tau": lambda: grow({"tau": lambda times: huge}),
        "n_jobs": lambda: grow(n_jobs=huge),
        "keys": lambda: grow({huge: 1}),
        "times": lambda: fit.predict(times=[1, huge]),
        "landmark": lambda: fit.predict(landmark=huge),
        "horizon": lambda: rocsurv.brier(fit, landmark=0.1, horizon=huge),
        "t must": lambda: fit.predict().rmst(huge),
    }.items():
        assert_refused_briefly(call, name)


def test_any_seed_that_is_taken_can_be_saved(tmp_path):
    grow(seed=10**4300 - 1, n_jobs=1).save(tmp_path / "model")
    assert rocsurv.load(tmp_path / "model").seed == 10**4300 - 1
    assert_refused_briefly(lambda: grow(seed=10**4300), "seed")


@HUGE
def test_tables_functions_and_simulations(fit, huge):
    for name, call in {
        "'weight'": lambda: grow({"weight": [huge] * 20}),
        "weight must": lambda: rocsurv.icon(fit, weight=lambda time: huge),
        "finite": lambda: grow({"weight": [10**308] * 20}),
        "inbag": lambda: grow({"inbag": [[huge] * 60] * 30}),
        "repeats": lambda: rocsurv.importance(fit, repeats=huge),
        "vary": lambda: rocsurv.profile(fit, {"noise": [huge]}),
        "n must": lambda: rocsurv.simu(huge, 0.2, 1.1),
        "n must be": lambda: rocsurv.datasets.simu_aids(huge),
        "cen": lambda: rocsurv.simu(9, huge, 1.1),
        "visits": lambda: rocsurv.simu(9, 0.2, "VI", form="intervals", visits=huge),
        "true curve": lambda: rocsurv.trueSurv(rocsurv.simu(1, 0, 1.1))(huge),
    }.items():
        assert_refused_briefly(call, name)
