"""Each covariate's Shapley value in an additive log risk: its shape, less the reference's mean of it."""

import numpy as np

from rocsurv.core.contrast import Contrast
from rocsurv.engine.timeline import Floats
from rocsurv.learners.additive.model import Additive


def additive_contributions(additive: Additive, event_times: Floats, contrast: Contrast) -> Floats:
    next_event = min(int(np.searchsorted(event_times, contrast.time)), len(event_times) - 1)
    at_time = np.array([1.0, additive.phase[next_event]])
    own, lent = (additive.by_column(values) @ at_time for values in (contrast.rows, contrast.reference))
    table = np.zeros((contrast.n_players, len(own)))
    np.add.at(table, contrast.player, (own - contrast.share @ lent).T)
    return table.T
