"""Boundary kernels and the choice of bandwidth."""

import numpy as np
import pytest

from r_reference.accuracy.method import boundary_bias
from rocsurv import RocsurvError, predict, rocForest, rocTree

ONE = {"x": [0]}


def root_only(times, **control):
    data = {"time": times, "x": np.zeros(len(times))}
    return rocTree("Surv(time) ~ x", data, ensemble=False, control=control | {"numFold": 0, "refresh": 1})


def test_the_boundary_kernel_is_exact_for_a_linear_hazard_at_both_ends():
    # The quantiles of hazard 1 + t, censored at 1, leave no sampling error.
    times = np.sqrt(1 - 2 * np.log1p(-(np.arange(20_000) + 0.5) / 20_000)) - 1
    data = {"time": np.minimum(times, 1), "status": times < 1, "x": np.zeros(len(times))}
    fit = rocTree("Surv(time, status) ~ x", data, ensemble=False, control={"h": 0.3, "numFold": 0})
    at = np.array([0, 0.1, 0.25, 0.5, 0.8, 1])
    kernel, constant = (
        predict(fit, ONE, "hazard", {"boundary": boundary}, times=at).to_numpy()[0]
        for boundary in ("kernel", "constant")
    )
    np.testing.assert_allclose(kernel, 1 + at, atol=0.005)
    np.testing.assert_allclose(constant, 1 + np.clip(at, 0.3, 0.7), atol=0.005)


def test_the_boundary_kernel_is_floored_at_0():
    fit = root_only(np.array([0.9, 5.0, 6.0]), h=1, boundary="kernel")
    assert predict(fit, ONE, "hazard", times=[0]).to_numpy()[0, 0] == 0


def test_cross_validation_smooths_a_flat_hazard_more_than_a_jagged_one():
    cumulative = np.random.default_rng(0).exponential(size=3000)
    grid = np.linspace(0, 12, 10_000)
    jagged = np.interp(cumulative, grid + np.sin(12 * grid) / 12.5, grid)
    flat_fit, jagged_fit = root_only(cumulative, h="cv"), root_only(jagged, h="cv")
    assert jagged_fit.bandwidth < 0.2 and flat_fit.bandwidth > 2 * jagged_fit.bandwidth


def test_cv_and_node_change_only_the_smoothing():
    random = np.random.default_rng(0)
    data = {"time": random.exponential(size=200), "x": random.normal(size=200)}
    plain, chosen = (
        rocForest("Surv(time) ~ x", data, control={"numTree": 30, "h": h}, seed=1) for h in (None, "cv")
    )
    np.testing.assert_array_equal(predict(plain, data).to_numpy(), predict(chosen, data).to_numpy())
    later = predict(plain, data, "hazard", {"h": "cv"}).to_numpy()
    np.testing.assert_array_equal(later, predict(chosen, data, "hazard").to_numpy())
    assert chosen.bandwidth != plain.bandwidth
    with pytest.raises(RocsurvError, match="single tree"):
        predict(plain, data, "hazard", {"h": "node"})


def test_the_boundary_kernel_reduces_the_bias_near_0_in_a_simulation():
    errors = boundary_bias(replicates=40)
    for time in (0, 0.1):
        bias, spread = errors[time]["mean"], errors[time]["std"]
        assert abs(bias["kernel"]) < 4 * spread["kernel"] / np.sqrt(40) < bias["constant"]
