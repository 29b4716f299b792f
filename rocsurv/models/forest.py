"""A forest, as users hold it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rocsurv.core.arguments import whole_number
from rocsurv.curves.protocols import Model
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.fits import fit_blocks
from rocsurv.display.text.html import Shown
from rocsurv.display.trees.frame import Frames
from rocsurv.learners.trees.calibrated import CalibratedForest
from rocsurv.learners.trees.forest import Forest
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import PlotType

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _trees_of(model: Model) -> Forest:
    return model.parts[0].forest if isinstance(model, CalibratedForest) else cast(Forest, model)


class RocForest(Fit):
    """A fitted ROC-guided survival forest, as returned by `rocForest`."""

    @property
    def tuning(self) -> pd.DataFrame | None:
        """The search made by `tuneForest`, with a row for each pilot forest; None for any other forest."""
        tuning = _trees_of(self._one_cause()).tuning
        return None if tuning is None else tuning.copy()

    @property
    def Frame(self) -> Sequence[pd.DataFrame]:
        """One table for each tree."""
        return Frames(self._model.training, _trees_of(self._one_cause()).trees)

    @property
    def inbag(self) -> NDArray[np.int64]:
        """How often each subject is in each tree's sample: trees x subjects, in sorted id order."""
        forest = _trees_of(self._model.of_cause(1))  # causes share samples
        return np.maximum(forest.growing, forest.weights)[:, forest.training.cohort.by_id].astype(np.int64)

    def tree(self, number: int) -> "ForestTree":
        """One tree to print or plot, counted from 1 as in R."""
        return ForestTree(self, whole_number("The tree's number", number, 1, len(self.Frame)) - 1)


class ForestTree(Shown):
    """One of a forest's trees. It can be looked at; only the whole forest predicts."""

    def __init__(self, forest: RocForest, index: int) -> None:
        self._forest, self._index = forest, index

    @property
    def Frame(self) -> pd.DataFrame:
        """As for `RocTree`."""
        return self._forest.Frame[self._index]

    def plot(self, type: PlotType = "tree", **options: Any) -> "Axes":
        """See `rocsurv.plot`."""
        return self._forest.plot(type, tree=self._index + 1, **options)

    def to_dot(self, **options: Any) -> str:
        """The tree as Graphviz text."""
        return self._forest.to_dot(tree=self._index + 1, **options)

    def _blocks(self) -> list[Block]:
        title = f"Tree {self._index + 1} of an ROC-guided survival forest, with the counts of its own sample"
        return fit_blocks([title], model_of(self._forest).describe().trees[self._index])
