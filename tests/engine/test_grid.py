import numpy as np
import pytest

from tests.engine.common import one_row_each, terms_of


def test_the_terms_add_up_to_the_number_at_risk_and_the_smoothed_events():
    """The one grid time is 3. The event there weighs 0.75 / 2, and those at 2 and 4 0.75 (1 - 1/4) / 2."""
    _, terms, slots = terms_of(one_row_each([2, 3, 4, 9], np.zeros(4)), [1, 1, 1, 0], n_times=1, bandwidth=2)
    totals = np.bincount(terms.slot, terms.amount, slots.total)
    assert slots.at_risk(totals).tolist() == [3] and slots.size(totals) == 3
    assert slots.density(totals) == pytest.approx([0.28125 + 0.375 + 0.28125])
