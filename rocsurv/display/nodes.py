"""One tree's nodes in words: who is in each, in the covariates' own units."""

from dataclasses import dataclass, replace

import numpy as np

from rocsurv.engine.prune import node_totals
from rocsurv.engine.risk import EVENTS
from rocsurv.engine.trees import LEFT, Tree
from rocsurv.models.design import Design
from rocsurv.models.fit import Fit
from rocsurv.models.frame import left_levels


@dataclass(frozen=True)
class Condition:
    """One side of a split."""

    covariate: str
    side: str  # "<=" or ">", or "in" for levels
    rule: str  # as R prints it: "CD4 <= 0.39801"
    meaning: str  # what follows the name in plain words: "below 3.2 to 5.1"
    is_rank: bool = False

    @property
    def words(self) -> str:
        return f"{self.covariate} {self.meaning}"


@dataclass(frozen=True)
class Node:
    number: int
    depth: int
    row: int  # in the tree's nodes
    is_leaf: bool
    size: int
    events: int
    path: tuple[Condition, ...]  # from the root down; the last is the node's own

    @property
    def who(self) -> str:
        """The path, without conditions that a later one implies."""
        latest = {(condition.covariate, condition.side): condition for condition in self.path}
        return "; ".join(condition.words for condition in latest.values()) or "everyone"


def describe_nodes(fit: Fit, index: int = 0, digits: int = 3) -> list[Node]:
    """The nodes of the fit's tree `index`, each before its children. Counts are of the tree's own sample."""
    design, tree = fit._design, fit._trees.tree(index)
    terms, slots = design.terms(weigh_censoring=False)
    sizes = slots.size(node_totals(tree, terms, slots, fit._weights[index])[0])
    tables = fit._estimator.tables
    bounds = tables.first_row[fit._trees.first_node[index] : fit._trees.first_node[index + 1] + 1]
    events_so_far = np.append(0, np.cumsum(tables.rows[bounds[0] : bounds[-1], EVENTS]))
    events = tree.add_up(np.diff(events_so_far[bounds - bounds[0]]))
    conditions = _split_conditions(design, tree, digits)
    numbers = tree.numbers()
    described = []
    waiting: list[tuple[int, tuple[Condition, ...]]] = [(0, ())]
    while waiting:
        row, path = waiting.pop()
        described.append(
            Node(numbers[row], len(path), row, row not in conditions, int(sizes[row]), int(events[row]), path)
        )
        if row in conditions:
            on_left, on_right = conditions[row]
            left = int(tree.nodes[row, LEFT])
            waiting += [(left + 1, (*path, on_right)), (left, (*path, on_left))]
    return described


def _split_conditions(design: Design, tree: Tree, digits: int) -> dict[int, tuple[Condition, Condition]]:
    # At the grid times, since the last few subjects at risk would stretch the range without meaning.
    timeline = design.timeline
    stretches = np.unique(timeline.stretch[timeline.at(design.grid.read_at)])
    columns = np.unique(tree.nodes[tree.splits, 0]).astype(np.int64)
    thresholds = replace(design.ranking, reference_times=timeline.reference_times[stretches]).thresholds(
        columns
    )
    conditions = {}
    for node in tree.splits:
        column, cut, _ = tree.nodes[node]
        name, levels = design.schema.covariates[column].name, design.schema.covariates[column].levels
        if levels:
            possible = _levels_reaching(design, tree, node)
            left = left_levels(design, tree, node)
            conditions[node] = (
                _among(name, [level for level in possible if level in left]),
                _among(name, [level for level in possible if level not in left]),
            )
        elif column in design.ranking.discrete_values:
            value = f"{design.ranking.discrete_values[column][cut - 1]:.10g}"
            conditions[node] = (
                Condition(name, "<=", f"{name} <= {value}", f"<= {value}"),
                Condition(name, ">", f"{name} > {value}", f"> {value}"),
            )
        else:
            rank = f"{cut / (design.control['nc'] + 1):.5f}"
            units = _range_of(thresholds[:, np.searchsorted(columns, column), cut - 1], digits)
            conditions[node] = (
                Condition(name, "<=", f"{name} <= {rank}", f"below {units}", is_rank=True),
                Condition(name, ">", f"{name} > {rank}", f"at least {units}", is_rank=True),
            )
    return conditions


def _levels_reaching(design: Design, tree: Tree, node: int) -> list[str]:
    """The levels of a node's covariate that no split above it has sent elsewhere."""
    column, splits = tree.nodes[node, 0], tree.splits
    levels = list(design.schema.covariates[column].levels)
    while node:
        parent, is_left = splits[(node - 1) // 2], node % 2 == 1
        if tree.nodes[parent, 0] == column:
            left = left_levels(design, tree, parent)
            levels = [level for level in levels if (level in left) == is_left]
        node = parent
    return levels


def _among(name: str, levels: list[str]) -> Condition:
    meaning = f"= {levels[0]}" if len(levels) == 1 else f"in {{{', '.join(levels)}}}"
    return Condition(name, "in", f"{name} {meaning}", meaning)


def _range_of(values: np.ndarray, digits: int) -> str:
    low, high = (_rounded(value, digits) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _rounded(value: float, digits: int) -> str:
    """Whole digits are never rounded away: a year stays 1987."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
