"""Each scenario against its written formula, and its random times against its own truth."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from rocsurv.simulation.api import _subjects, simu, trueHaz, trueSurv
from rocsurv.simulation.population import SCENARIOS, censoring_scale

every_scenario = pytest.mark.parametrize("scenario", SCENARIOS)


def covariates(data):
    """Indexed from 1, as the formulas are."""
    return np.column_stack([np.full(len(data), np.nan), data.filter(regex="^z")]).T


def weibull(log_risk):
    return stats.weibull_min(2, scale=np.exp(-log_risk / 2))


def generalized_gamma(sigma, q):
    # stats.gengamma's scale, q^(2 sigma / q), underflows for a small q.
    return SimpleNamespace(sf=lambda t: stats.gamma(q**-2, scale=q**2).sf(np.power(t, q / sigma)))


LAWS = {
    "I": lambda z: stats.expon(scale=np.exp(0.1 * sum(z[11:26]))),
    "II": lambda z: stats.expon(scale=np.sin(z[1] * np.pi) + 2 * abs(z[2] - 0.5) + z[3] ** 3),
    "III": lambda z: stats.gamma(0.5 + 0.3 * abs(sum(z[11:16])), scale=2),
    "IV": lambda z: stats.lognorm(1, scale=np.exp(0.1 * (sum(z[1:6]) + sum(z[21:26])))),
    "1.1": lambda z: weibull(sum(0.5 * (-1) ** j * z[j] for j in range(1, 11))),
    "1.2": lambda z: weibull(2 * z[1] + 2 * z[2]),
    "1.3": lambda z: weibull(2 * np.sin(2 * np.pi * z[1]) + 2 * abs(z[2] - 0.5)),
    "1.4": lambda z: stats.lognorm(0.5, scale=np.exp(-2 + 2 * z[1] + 2 * z[2])),
    "1.5": lambda z: generalized_gamma(2 * z[1], 2 * z[2]),
}

HAZARDS = {
    "VI": lambda t, z: sum((z[j] - z[j + 10]) ** 2 for j in range(1, 11)) / 10,
    "VII": lambda t, z: sum((z[j] - z[j + 10]) ** 2 for j in range(1, 11)) / 20,
    "2.1": lambda t, z: 2 * t * np.exp(2 * z[1] + 2 * z[2]),
    "2.2": lambda t, z: np.exp(2 * z[1] + 2 * z[2]),
    "2.3": lambda t, z: 0.1 * np.exp(z[1] + z[2]),
    "2.4": lambda t, z: 0.1 * (1 + np.sin(z[1] + z[2])),
    "2.5": lambda t, z: 0.1 * (1 + np.sin(z[1] + z[2])),
}


@pytest.mark.parametrize("scenario", LAWS)
def test_constant_truth_is_the_written_law(scenario):
    times = [0, 0.05, 0.4, 1, 3]
    for _, rows in simu(10, 0.25, scenario, seed=1).groupby("id"):
        expected = LAWS[scenario](covariates(rows)[:, 0]).sf(times)
        np.testing.assert_allclose(trueSurv(rows)(times), expected, atol=1e-10)


@pytest.mark.parametrize("scenario", HAZARDS)
def test_changing_truth_integrates_the_written_hazard_along_the_columns(scenario):
    for _, rows in simu(10, 0, scenario, seed=1, form="intervals", visits=5000).groupby("id"):
        middle, length = ((rows.start + rows.stop) / 2).to_numpy(), (rows.stop - rows.start).to_numpy()
        expected = np.cumsum(HAZARDS[scenario](middle, covariates(rows)) * length)
        # Flips are exact. A continuous path is up to one visit stale.
        tolerance = 1e-12 if scenario in ("2.1", "2.2") else 0.01
        np.testing.assert_allclose(trueHaz(rows)(rows.stop), expected, atol=tolerance, rtol=tolerance)


def test_scenario_v_is_a_line_seen_through_fresh_correlated_noise():
    noise = []
    for _, rows in simu(200, 0, "V", seed=1).groupby("id"):
        # The hazard 0.1 exp(kt + b + z11) gives H(2) / H(1) = e^k + 1.
        one, two = trueHaz(rows)([1, 2])
        k = np.log(two / one - 1)
        b = np.log(one / integrate.quad(lambda t, k=k: 0.1 * np.exp(k * t), 0, 1)[0]) - rows.z11.iloc[0]
        assert 1 < k < 2 and 1 < b < 2
        noise.append(covariates(rows)[1:11] - (k * rows.Time.to_numpy() + b))
    noise = np.hstack(noise)
    lag = np.abs(np.subtract.outer(range(10), range(10)))
    np.testing.assert_allclose(noise @ noise.T / noise.shape[1], 0.5 * 0.9**lag, atol=0.02)
    assert abs(np.corrcoef(noise[0, 1:], noise[0, :-1])[0, 1]) < 0.03


@pytest.mark.parametrize(("scenario", "rho"), [("I", 0.9), ("III", 0.75), ("IV", 0.75), ("1.1", 0.75)])
def test_normal_covariates_have_the_written_covariance(scenario, rho):
    z = covariates(simu(50_000, 0, scenario, seed=1, form="intervals"))[1:]
    lag = np.abs(np.subtract.outer(range(len(z)), range(len(z))))
    np.testing.assert_allclose(z @ z.T / z.shape[1], rho**lag, atol=0.03)


@pytest.mark.parametrize(("scenario", "mean", "sd"), [("VI", 0.5 / 10, 12**-0.5 / 10), ("VII", 0.05, 0.05)])
def test_slopes_have_the_written_law(scenario, mean, sd):
    second_visits = simu(10_000, 0, scenario, seed=1, form="intervals", visits=100).groupby("id").nth(1)
    slopes = second_visits.z3 / second_visits.start
    assert (slopes.mean(), slopes.std()) == pytest.approx((mean, sd), rel=0.04)


@pytest.mark.parametrize(("scenario", "rate", "most"), [("2.1", 5, 1), ("2.2", 10, 3)])
def test_flips_come_at_the_written_rate(scenario, rate, most):
    data = simu(20_000, 0.25, scenario, seed=1, form="intervals")
    position = data.groupby("id").cumcount()
    assert position.max() == most
    assert (data.z1.diff()[position > 0].abs() == 1).all()
    assert data.z1[position == 0].mean() == pytest.approx(0.5, abs=0.015)
    time_able_to_flip = (data.stop - data.start)[position < most].sum()
    assert (position > 0).sum() / time_able_to_flip == pytest.approx(rate, rel=0.03)


@every_scenario
def test_true_survival_at_the_simulated_times_is_uniform(scenario):
    n = 20_000
    ends = simu(n, 0, scenario, seed=1, form="intervals", visits=1).drop_duplicates("id", keep="last")
    assert ends.death.all()
    # trueSurv takes one subject at a time, so take everyone's curve at once and check that it is the same.
    survival = np.exp(-SCENARIOS[scenario].cumhaz(_subjects(scenario, n, 1))(ends.stop.to_numpy()))
    for i in range(0, n, 1000):
        assert trueSurv(ends.iloc[[i]])(ends.stop.iloc[i]) == pytest.approx(survival[i], rel=1e-9)
    assert stats.kstest(survival, "uniform").pvalue > 0.001


@every_scenario
@pytest.mark.parametrize("cen", [0.02, 0.25, 0.5, 0.97])
def test_the_share_censored_is_the_share_asked(scenario, cen):
    n = 20_000
    data = simu(n, cen, scenario, seed=1, form="intervals", visits=1)
    assert 1 - data.death.sum() / n == pytest.approx(cen, abs=4 * np.sqrt(cen * (1 - cen) / n))


@pytest.mark.parametrize(
    ("scenario", "bounds"), [("I", (4.0, 1.0)), ("II", (5.3, 2.0)), ("III", (11.7, 4.9)), ("VI", (18.5, 6.4))]
)
def test_censoring_bounds_agree_with_ones_found_independently(scenario, bounds):
    assert [censoring_scale(scenario, cen) for cen in (0.25, 0.5)] == pytest.approx(bounds, rel=0.025)


def test_scenario_iv_censors_equally_at_every_risk():
    data = simu(40_000, 0.25, "IV", seed=1, form="intervals")
    long_lived = data.z1 + data.z3 + data.z23 > 1
    assert 1 - data.death[long_lived].mean() == pytest.approx(0.25, abs=0.015)
