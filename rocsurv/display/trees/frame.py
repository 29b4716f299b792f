"""R's `Frame`: a tree as a table."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from rocsurv.core.training import Training
from rocsurv.engine.trees import COVARIATE, Tree, Trees


def left_levels(training: Training, tree: Tree, node: int) -> tuple[str, ...]:
    """The levels that a split on a factor sends left, in their declared order."""
    covariate, cut = training.schema.covariates[tree.nodes[node, COVARIATE]], tree.cuts[node]
    codes = covariate.display_order
    return tuple(
        covariate.levels[k] for k in codes if (k < cut if cut > 0 else not tree.goes_right[-1 - cut, 1 + k])
    )


def frame_of(training: Training, tree: Tree) -> pd.DataFrame:
    n_nodes = len(tree.nodes)
    (covariate, _, left), cut = tree.nodes.astype(np.int64).T, tree.cuts.astype(np.int64)
    is_leaf = covariate < 0
    has_order = ~is_leaf
    cut_value = np.full(n_nodes, np.nan)
    levels: list[Any] = [None] * n_nodes
    for node in tree.splits:
        kind = training.schema.covariates[covariate[node]].kind
        if kind != "number":
            levels[node] = left_levels(training, tree, node)
            has_order[node] = kind == "ordered"
        elif covariate[node] in training.splitting.ranking.discrete_values:
            cut_value[node] = training.splitting.ranking.discrete_values[covariate[node]][cut[node] - 1]
        else:
            cut_value[node] = cut[node] / (training.control["nc"] + 1)
    columns = {
        "p": pd.arrays.IntegerArray(covariate + 1, is_leaf.copy()),
        "cutOrd": pd.arrays.IntegerArray(cut.copy(), ~has_order),
        "left": pd.arrays.IntegerArray(left + 1, is_leaf.copy()),
        "right": pd.arrays.IntegerArray(left + 2, is_leaf.copy()),
        "is.terminal": is_leaf,
        "cutVal": cut_value,
        "nd": tree.number_array(),
    }
    if any(each.levels for each in training.schema.covariates):
        columns["leftLevels"] = levels
    if training.splitting.ranking.takes_missing:
        sides = [-1 if is_leaf[node] else int(tree.sends_missing_right(node)) for node in range(n_nodes)]
        columns["missing"] = pd.Categorical.from_codes(sides, pd.Index(["left", "right"]))
    return pd.DataFrame(columns, index=pd.RangeIndex(1, n_nodes + 1))


class Frames(Sequence[pd.DataFrame]):
    """A forest's frames, each built when it is asked for. As in any Python sequence, the first is [0]."""

    def __init__(self, training: Training, trees: Trees) -> None:
        self._design, self._trees = training, trees

    def __len__(self) -> int:
        return self._trees.n_trees

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return frame_of(self._design, self._trees.tree(chosen))

    def __repr__(self) -> str:
        return f"<{len(self)} frames, one for each tree>"
