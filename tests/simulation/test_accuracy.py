import numpy as np
import pytest
from scipy import integrate

from rocsurv import RocsurvError
from rocsurv.simulation.accuracy import draw_holdout
from rocsurv.simulation.api import simu
from rocsurv.simulation.population import SCENARIOS


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_path_runs_to_the_time_that_one_in_twenty_outlive(scenario):
    holdout = draw_holdout(scenario, 4000, seed=1)
    by_subject = holdout.paths.groupby("id")
    assert (by_subject.start.min() == 0).all()
    assert (by_subject.stop.max() > holdout.times[-1]).all()
    assert holdout.survival[:, -1].mean() == pytest.approx(0.05, abs=0.012)


def test_truth_lines_up_with_the_paths():
    holdout = draw_holdout(2.2, 20, seed=1)
    paths = holdout.paths
    exposure = np.clip(holdout.times[40], paths.start, paths.stop) - paths.start
    cumhaz = (exposure * np.exp(2 * paths.z1 + 2 * paths.z2)).groupby(paths.id).sum()
    np.testing.assert_allclose(holdout.survival[:, 40], np.exp(-cumhaz))


def test_error_is_the_mean_of_the_integrals():
    holdout = draw_holdout(1.2, 30, seed=1)
    horizon = holdout.paths.stop.max()
    integrals = [
        integrate.quad(lambda t, risk=risk: abs(0.5 - np.exp(-risk * t**2)), 0, horizon)[0]
        for risk in np.exp(2 * holdout.baseline.z1 + 2 * holdout.baseline.z2)
    ]
    assert holdout.error(np.full((30, 100), 0.5)) == pytest.approx(np.mean(integrals) / horizon, abs=1e-4)
    with pytest.raises(RocsurvError, match="subjects x times"):
        holdout.error(holdout.survival[0])


def test_subjects_are_new_and_visits_are_the_training_datas():
    training, holdout = simu(500, 0, "VI", seed=1, form="intervals"), draw_holdout("VI", seed=1)
    assert not set(training.z11) & set(holdout.paths.z11)
    assert set(holdout.paths.start) <= set(training.start)
