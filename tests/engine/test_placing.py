import numpy as np

from rocsurv.engine.placing import add_outranked


def test_the_kernel_weighs_as_a_table_of_pairs_does():
    random = np.random.default_rng(0)
    controls, cases = random.integers(6, size=(80, 3)).astype(float), random.integers(6, size=(30, 3)) + 0.0
    time, case_time = random.integers(8, size=80), np.sort(random.integers(8, size=30))
    weight, found = random.random(80), np.zeros((30, 3))
    add_outranked(controls, time, weight, np.searchsorted(case_time, np.arange(9)), cases, cases, found)
    right = (1 + np.sign(cases[:, None] - controls)) / 2
    np.testing.assert_allclose(found, np.einsum("ij,ijk->ik", (case_time[:, None] == time) * weight, right))
