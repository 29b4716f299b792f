"""One tree's nodes in words: who is in each, in the covariates' own units."""

from dataclasses import dataclass, replace

from rocsurv.core.description import TreeView
from rocsurv.core.training import Training
from rocsurv.display.trees.cuts import FixedThresholds, Thresholds, ValueRange, thresholds_by_column
from rocsurv.display.trees.frame import left_levels
from rocsurv.engine.trees import COVARIATE, LEFT, Tree

_MISSING, _OBSERVED = ValueRange("is missing"), ValueRange("is not missing")


@dataclass(frozen=True)
class Condition:
    """One side of a split, with all that the splits above it say of the same covariate."""

    covariate: str
    rule: str  # this split alone, as R prints it: "CD4 <= 0.39801"
    span: ValueRange
    levels: tuple[str, ...] = ()  # those left, for a factor
    cuts: tuple[int | None, int | None] = (None, None)  # the nearest below and above, for a number
    thresholds: Thresholds | None = None
    or_missing: bool = False  # whether missing values are here too
    asks_if_missing: bool = False  # and nothing else, so that the cuts are those of the splits above

    @property
    def is_rank(self) -> bool:
        return self.thresholds is not None and self.thresholds.is_rank and not self.asks_if_missing

    @property
    def values(self) -> str:
        return self.span.words if self.span.is_typical else f"{self.span.words} at times"

    @property
    def missing(self) -> str:
        return " or missing" * self.or_missing

    @property
    def words(self) -> str:
        caveat = f" ({self.span.when_empty})" if self.span.when_empty else ""
        return f"{self.covariate} {self.span.words}{caveat}{self.missing}"


@dataclass(frozen=True)
class Node:
    number: int
    row: int  # in the tree's nodes
    is_leaf: bool
    size: int
    events: int
    path: tuple[Condition, ...]  # from the root down; the last is the node's own
    by_cause: tuple[int, ...] = ()  # the events, with competing risks

    @property
    def depth(self) -> int:
        return len(self.path)

    @property
    def definition(self) -> str:
        """The rule that defines the node: the conditions from the root down, with each covariate once."""
        latest = {condition.covariate: condition for condition in self.path}
        return "; ".join(condition.words for condition in latest.values()) or "everyone"


def describe_nodes(view: TreeView, digits: int = 3) -> list[Node]:
    """Describe every node of a tree, each before its children."""
    training, tree = view.training, view.tree
    sizes, events = view.sizes(), view.events()
    by_cause = [view.of_cause(cause + 1).events() for cause in range(len(training.schema.causes))]
    by_column, numbers = thresholds_by_column(training, tree, digits), tree.numbers()
    splits = set(tree.splits.tolist())
    described = []
    waiting: list[tuple[int, tuple[Condition, ...]]] = [(0, ())]
    while waiting:
        row, path = waiting.pop()
        size, total, *each = (int(counts[row]) for counts in (sizes, events, *by_cause))
        described.append(Node(numbers[row], row, row not in splits, size, total, path, tuple(each)))
        if row in splits:
            on_left, on_right = _sides(training, tree, row, path, by_column)
            left = int(tree.nodes[row, LEFT])
            waiting += [(left + 1, (*path, on_right)), (left, (*path, on_left))]
    return described


def _sides(
    training: Training, tree: Tree, row: int, path: tuple[Condition, ...], by_column: dict[int, Thresholds]
) -> tuple[Condition, Condition]:
    column = int(tree.nodes[row, COVARIATE])
    name = training.schema.covariates[column].name
    above = next((condition for condition in reversed(path) if condition.covariate == name), None)
    if tree.cuts[row] == training.splitting.ranking.n_bins[column]:
        observed = replace(above, or_missing=False) if above else Condition(name, "", _OBSERVED)
        return replace(observed, rule=f"{name} {_OBSERVED.words}", asks_if_missing=True), among_levels(
            name, ()
        )
    sides = list(_sides_by_value(training, tree, row, above, by_column))
    if training.splitting.ranking.takes_missing and (above is None or above.or_missing):
        side = int(tree.sends_missing_right(row))
        sides[side] = replace(sides[side], or_missing=sides[side].span != _MISSING)
    return sides[0], sides[1]


def _sides_by_value(
    training: Training, tree: Tree, row: int, above: Condition | None, by_column: dict[int, Thresholds]
) -> tuple[Condition, Condition]:
    column, cut = int(tree.nodes[row, COVARIATE]), int(tree.cuts[row])
    covariate = training.schema.covariates[column]
    name, levels = covariate.name, covariate.declared or covariate.levels
    if levels:
        possible, left = (above and above.levels) or levels, left_levels(training, tree, row)
        return (
            among_levels(name, tuple(level for level in possible if level in left)),
            among_levels(name, tuple(level for level in possible if level not in left)),
        )
    thresholds = by_column[column]
    if thresholds.is_rank:
        value = f"{cut / (training.control['nc'] + 1):.5f}"
    elif isinstance(thresholds, FixedThresholds):
        value = thresholds.show(thresholds.cuts[cut][0])
    else:
        value = f"{training.splitting.ranking.discrete_values[column][cut - 1]:.15g}"
    lower, upper = above.cuts if above else (None, None)
    return (
        Condition(
            name,
            f"{name} <= {value}",
            thresholds.between(lower, cut),
            cuts=(lower, cut),
            thresholds=thresholds,
        ),
        Condition(
            name,
            f"{name} > {value}",
            thresholds.between(cut, upper),
            cuts=(cut, upper),
            thresholds=thresholds,
        ),
    )


def among_levels(name: str, levels: tuple[str, ...]) -> Condition:
    if not levels:
        return Condition(name, f"{name} {_MISSING.words}", _MISSING)
    words = f"= {levels[0]}" if len(levels) == 1 else f"in {{{', '.join(levels)}}}"
    return Condition(name, f"{name} {words}", ValueRange(words), levels)
