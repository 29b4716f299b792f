"""The rows, times and events that `subset` leaves, against coxph."""

import numpy as np

from r_reference import bridge
from r_reference.validate.inputs import as_read


def test_baseline_visits_have_the_follow_up_that_coxph_uses():
    call = "survival::coxph(survival::Surv(futime, status == 2) ~ bili, survival::pbcseq, subset = day == 0)"
    theirs = np.asarray(bridge.evaluate(f"unclass({call}$y)"))
    data = bridge.evaluate("survival::pbcseq")
    ours = as_read("Surv(futime, status == 2) ~ bili", data, id="id", time_var="day", subset="day == 0")
    np.testing.assert_array_equal(ours[["stop", "event"]], theirs)
    assert ours["event"].sum() == 140
