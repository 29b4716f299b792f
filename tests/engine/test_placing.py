import numpy as np

from rocsurv.engine.placing import count_controls


def test_the_sweep_counts_as_a_loop_over_pairs_does():
    random = np.random.default_rng(0)
    marker, first, length = random.integers(6, size=(3, 80))
    rows, times = random.integers(80, size=30), np.sort(random.integers(8, size=30))
    there = (first <= times[:, None]) & (times[:, None] < first + length)
    found = [there & (marker > marker[rows, None]), there & (marker == marker[rows, None]), there]
    np.testing.assert_array_equal(
        count_controls(marker, first, first + length, rows, times), np.sum(found, axis=2)
    )
