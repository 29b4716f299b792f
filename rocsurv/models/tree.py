"""A single pruned tree, as users hold it."""

import pandas as pd

from rocsurv.core.arguments import positive_number, whole_number
from rocsurv.display.trees.diagram import diagram_of, leaf_table
from rocsurv.display.trees.frame import frame_of
from rocsurv.errors import RocsurvError
from rocsurv.learners.trees.tree import PrunedTree
from rocsurv.models.fit import Fit


class RocTree(Fit):
    """A fitted ROC-guided survival tree, as returned by `rocTree(..., ensemble=False)`."""

    _model: PrunedTree

    @property
    def Frame(self) -> pd.DataFrame:
        """A row per node, in R's layout and counted from 1.

        The columns are `p, cutOrd, left, right, is.terminal, cutVal, nd`, with missing values for a leaf. A
        discrete number's `cutVal` is the value itself. If any covariate is a factor, `leftLevels` holds the
        levels that go left.
        """
        return frame_of(self._model.training, self._model.single_tree.tree)

    @property
    def leaves(self) -> pd.DataFrame:
        """A row per leaf, from left to right, with the numbers that `plot` shows.

        Returns
        -------
        pandas.DataFrame
            The `node`, its `rule` in words, the `subjects` ever in it, its `events` and `timeAtRisk`, and
            their `rate` per unit of time with `lower` and `upper` 95% limits. With competing risks there
            is a row for each leaf and `cause`.

        Examples
        --------
        >>> from rocsurv import datasets, rocTree
        >>> data = datasets.simu_aids(seed=1)
        >>> fit = rocTree("Surv(start, stop, event) ~ .", data, "patient", ensemble=False, seed=1)
        >>> fit.prune(size=2).leaves["node"].tolist()
        [2, 3]
        """
        return leaf_table(diagram_of(self._model))

    @property
    def cptable(self) -> pd.DataFrame:
        """A row per subtree that some complexity prefers, smallest first.

        `size` is its number of leaves, `alpha` the cost per leaf from which it is preferred, `ICON` its
        training concordance, and `cvICON` and `se` the cross-validated one with its standard error.
        """
        return self._model.pruning.table()

    def prune(self, size: int | None = None, se: float | None = None) -> "RocTree":
        """A new tree, cut from the full one, so it may also be larger than this one.

        Parameters
        ----------
        size
            The number of leaves.
        se
            Instead of `size`: keep the smallest tree whose cross-validated concordance is within this
            many standard errors of the best.

        Returns
        -------
        RocTree

        Examples
        --------
        >>> from rocsurv import datasets, rocTree
        >>> data = datasets.simu_aids(seed=1)
        >>> fit = rocTree("Surv(start, stop, event) ~ .", data, "patient", ensemble=False, seed=1)
        >>> len(fit.prune(size=5).leaves)
        5
        """
        if (size is None) == (se is None):
            raise RocsurvError("prune takes either size= (a number of leaves) or se= (such as se=1).")
        if size is not None:
            size = whole_number("size", size, 1, len(self._model.pruning.subtrees.icon))
        elif len(self._model.pruning.held_out):
            size = self._model.pruning.smallest_within(positive_number("se", se, zero_allowed=True))
        else:
            raise RocsurvError(
                "prune(se=...) needs cross-validation. Fit with control 'numFold' of 2 or more."
            )
        return RocTree(self._model.with_size(size))
