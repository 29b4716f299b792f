"""Each covariate's Shapley value in a calibrated forest's log risk, which is a sum over its trees."""

from functools import partial

import numpy as np

from rocsurv.core.contrast import Contrast
from rocsurv.core.machine.workers import on_threads
from rocsurv.engine.forests.estimator import Estimator
from rocsurv.engine.forests.shapley import Game, Leaves, shapley_values
from rocsurv.engine.ranges import batches
from rocsurv.engine.timeline import Floats
from rocsurv.learners.trees.calibration import Calibrated

_ROWS_AT_ONCE, _TREES_PER_TASK = 2**12, 32


def forest_contributions(
    estimator: Estimator, calibrated: Calibrated, contrast: Contrast, n_jobs: int
) -> Floats:
    trees, binner = estimator.trees, estimator.binner
    stretch, by_node = calibrated.scorer.log_risks_at(contrast.time, calibrated.calibration.slopes)
    leaves = Leaves.of(trees, by_node / trees.n_trees)
    players, player = np.unique(contrast.player[binner.columns], return_inverse=True)
    table = np.zeros((len(contrast.rows), contrast.n_players))
    for batch in batches(len(table), _ROWS_AT_ONCE):
        rows = slice(batch.start, batch.stop)
        values = np.vstack([contrast.reference, contrast.rows[rows]])
        bins = binner.bin(values, np.arange(len(values)), np.full(len(values), stretch))
        game = Game(np.ascontiguousarray(bins.T), contrast.share, player)
        of_trees = partial(shapley_values, leaves, game, len(players))
        for part in on_threads(of_trees, batches(trees.n_trees, _TREES_PER_TASK), n_jobs):
            table[rows, players] += part.T
    return table
