"""One tree's nodes in words: who is in each, in the covariates' own units."""

from dataclasses import dataclass

import numpy as np

from rocsurv.display.cuts import Scale, Span, scales_of
from rocsurv.engine.prune import node_totals
from rocsurv.engine.risk import EVENTS
from rocsurv.engine.timeline import Floats
from rocsurv.engine.trees import LEFT, Tree
from rocsurv.models.design import Design
from rocsurv.models.fit import Fit
from rocsurv.models.frame import left_levels


@dataclass(frozen=True)
class Condition:
    """One side of a split, with all that the splits above it say of the same covariate."""

    covariate: str
    rule: str  # this split alone, as R prints it: "CD4 <= 0.39801"
    span: Span
    levels: tuple[str, ...] = ()  # those left, for a factor
    cuts: tuple[int | None, int | None] = (None, None)  # the nearest below and above, for a number
    scale: Scale | None = None

    @property
    def is_rank(self) -> bool:
        return self.scale is not None and self.scale.is_rank

    @property
    def meaning(self) -> str:
        """What follows the name where space is short."""
        return self.span.words if self.span.is_typical else f"{self.span.words} at times"

    @property
    def words(self) -> str:
        caveat = f" ({self.span.when_empty})" if self.span.when_empty else ""
        return f"{self.covariate} {self.span.words}{caveat}"


@dataclass(frozen=True)
class Node:
    number: int
    row: int  # in the tree's nodes
    is_leaf: bool
    size: int
    events: int
    path: tuple[Condition, ...]  # from the root down; the last is the node's own

    @property
    def depth(self) -> int:
        return len(self.path)

    @property
    def who(self) -> str:
        """The path, with each covariate once."""
        latest = {condition.covariate: condition for condition in self.path}
        return "; ".join(condition.words for condition in latest.values()) or "everyone"


def describe_nodes(fit: Fit, index: int = 0, digits: int = 3) -> list[Node]:
    """The nodes of the fit's tree `index`, each before its children. Counts are of the tree's own sample."""
    design, tree = fit._design, fit._trees.tree(index)
    sizes, events = _sizes_and_events(fit, index)
    scales, numbers = scales_of(design, tree, digits), tree.numbers()
    splits = set(tree.splits.tolist())
    described = []
    waiting: list[tuple[int, tuple[Condition, ...]]] = [(0, ())]
    while waiting:
        row, path = waiting.pop()
        described.append(Node(numbers[row], row, row not in splits, int(sizes[row]), int(events[row]), path))
        if row in splits:
            on_left, on_right = _sides(design, tree, row, path, scales)
            left = int(tree.nodes[row, LEFT])
            waiting += [(left + 1, (*path, on_right)), (left, (*path, on_left))]
    return described


def _sizes_and_events(fit: Fit, index: int) -> tuple[Floats, Floats]:
    tree, tables = fit._trees.tree(index), fit._estimator.tables
    terms, slots = fit._design.terms(weigh_censoring=False)
    sizes = slots.size(node_totals(tree, terms, slots, fit._weights[index])[0])
    bounds = tables.first_row[fit._trees.first_node[index] : fit._trees.first_node[index + 1] + 1]
    events_so_far = np.append(0, np.cumsum(tables.rows[bounds[0] : bounds[-1], EVENTS]))
    return sizes, tree.add_up(np.diff(events_so_far[bounds - bounds[0]]))


def _sides(
    design: Design, tree: Tree, row: int, path: tuple[Condition, ...], scales: dict[int, Scale]
) -> tuple[Condition, Condition]:
    column, cut, _ = tree.nodes[row].tolist()
    name, levels = design.schema.covariates[column].name, design.schema.covariates[column].levels
    above = next((condition for condition in reversed(path) if condition.covariate == name), None)
    if levels:
        possible, left = above.levels if above else levels, left_levels(design, tree, row)
        return (
            _among(name, tuple(level for level in possible if level in left)),
            _among(name, tuple(level for level in possible if level not in left)),
        )
    scale = scales[column]
    if scale.is_rank:
        value = f"{cut / (design.control['nc'] + 1):.5f}"
    else:
        value = f"{design.ranking.discrete_values[column][cut - 1]:.15g}"
    lower, upper = above.cuts if above else (None, None)
    return (
        Condition(name, f"{name} <= {value}", scale.between(lower, cut), cuts=(lower, cut), scale=scale),
        Condition(name, f"{name} > {value}", scale.between(cut, upper), cuts=(cut, upper), scale=scale),
    )


def _among(name: str, levels: tuple[str, ...]) -> Condition:
    words = f"= {levels[0]}" if len(levels) == 1 else f"in {{{', '.join(levels)}}}"
    return Condition(name, f"{name} {words}", Span(words), levels)
