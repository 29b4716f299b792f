import numpy as np
import pytest

from rocsurv.engine.bins import Ranking
from tests.engine.common import one_row_each


@pytest.mark.parametrize("nc", [1, 7, 300])
def test_a_bin_is_the_rank_among_those_at_risk(nc):
    random = np.random.default_rng(nc)
    stop, values, times = random.integers(1, 4, 50), random.normal(size=50).round(1), np.arange(1.0, 4)
    ranking = Ranking(one_row_each(stop, values), times, nc, {})
    for stretch, time in enumerate(times):
        at_risk = values[stop >= time]
        expected = [1 + min(nc, (at_risk <= value).sum() * (nc + 1) // len(at_risk)) for value in values]
        assert ranking.bin_every_column(np.arange(50), np.full(50, stretch))[:, 0].tolist() == expected
