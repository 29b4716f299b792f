"""A single tree as a report shows it: without rare levels, small counts, or curves of few subjects."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from rocsurv.core.description import Stays
from rocsurv.curves.protocols import Model
from rocsurv.display.report.page import Part, Picture
from rocsurv.display.report.privacy import FEWEST, Disclosure, is_small, shown_counts
from rocsurv.display.text.blocks import Paragraph, TableBlock
from rocsurv.display.trees.diagram import Diagram, LeafColumn, diagram_of
from rocsurv.display.trees.nodes import Condition, Node, among_levels
from rocsurv.display.trees.wording import leaves_title

_RARE_LEVELS = "rare levels"
_NOT_SHOWN = (
    f"The tree is not shown, since one of its leaves, cuts or factors rests on fewer than {FEWEST} subjects. "
    "A smaller tree, from fit.prune, may be."
)


def tree_parts(model: Model, disclosure: Disclosure) -> list[Part]:
    from rocsurv.display.plots.trees.picture import draw_tree

    whole = diagram_of(model, digits=4)
    splits = [node.path[-1] for node in whole.nodes[1:]]
    if (whole.rates["subjects"] < FEWEST).any() or not all(_is_safe(x, disclosure) for x in splits):
        return [Paragraph(_NOT_SHOWN)]
    names = disclosure.schema.names
    rare = {x.covariate: disclosure.rare_levels(names.index(x.covariate)) for x in splits}
    nodes = [_with_levels_pooled(node, rare) for node in whole.nodes]
    diagram = _ScreenedDiagram(whole.view, nodes, "", whole.cause, None, whole.shape, node_only=False)
    diagram = diagram if diagram.causes else replace(diagram, cause=None)
    columns = [column for column in diagram.columns if column.heading != "Time at risk"]
    cells = [[f"{x.number}) {x.definition}" for x in diagram.leaves], *(column.cells for column in columns)]
    header = [leaves_title(diagram.nodes), *(column.heading for column in columns)]
    return [
        Picture.of("The tree", lambda: draw_tree(diagram, True, None)),
        TableBlock(pd.DataFrame(zip(*cells, strict=True), columns=header)),
    ]


def _is_safe(split: Condition, disclosure: Disclosure) -> bool:
    """Whether enough subjects lie beyond each of a number's cuts, or share any one of a factor's levels."""
    column = disclosure.schema.names.index(split.covariate)
    if split.levels:
        return bool(disclosure.subjects_by_level(column).max() >= FEWEST)
    if split.thresholds is None:
        return True
    values = disclosure.cohort.values[:, column]
    sides = (split.thresholds.is_above(values, cut) for cut in split.thresholds.cuts)
    return all(min(map(disclosure.n_subjects, (x, ~x & ~np.isnan(values)))) >= FEWEST for x in sides)


def _with_levels_pooled(node: Node, rare: dict[str, set[str]]) -> Node:
    def pooled(condition: Condition) -> Condition:
        common = tuple(level for level in condition.levels if level not in rare[condition.covariate])
        if common == condition.levels:
            return condition
        among = among_levels(condition.covariate, (*common, _RARE_LEVELS))
        rule = condition.rule if condition.asks_if_missing else among.rule
        return replace(condition, rule=rule, span=among.span, levels=among.levels)

    return replace(node, path=tuple(map(pooled, node.path)))


class _ScreenedDiagram(Diagram):
    @property
    def causes(self) -> list[str]:
        """Causes are told apart only if no leaf has a small count of one."""
        counts = np.array([node.by_cause for node in self.leaves])
        return [] if any(map(is_small, counts.flat)) else super().causes

    @cached_property
    def _has_few_events(self) -> np.ndarray:
        """For each leaf, whether some subjects but fewer than five had an event in it."""
        return np.array([self.fewest_at_risk(stays) == np.inf for _, stays in self.stays_by_leaf])

    @cached_property
    def rates(self) -> pd.DataFrame:
        rates = super().rates.copy()
        rates.loc[self._has_few_events, ["rate", "lower", "upper"]] = np.nan
        return rates

    @cached_property
    def columns(self) -> list[LeafColumn]:
        subjects, events, *rest = super().columns
        counts = [
            1 if few else node.events for node, few in zip(self.leaves, self._has_few_events, strict=True)
        ]
        cells = [cell.replace("fewer than", "<").replace("about", "~") for cell in shown_counts(counts)]
        return [subjects, events._replace(cells=cells), *rest]

    @property
    def time_span(self) -> tuple[float, float]:
        training = self.view.training
        disclosure = Disclosure(training.cohort, training.schema)
        return disclosure.inner_range(training.cohort.start)[0], disclosure.inner_range(training.cohort.stop)[
            1
        ]

    def fewest_at_risk(self, stays: Stays) -> float:
        return np.inf if is_small(len(np.unique(stays.subject[stays.cause > 0]))) else FEWEST

    @property
    def notes(self) -> list[str]:
        few = f"A leaf in which fewer than {FEWEST} subjects had an event has no rate, colour or curve."
        ends = f"Curves stop where fewer than {FEWEST} are at risk."
        return [
            *(x for x in super().notes if "printed" not in x),
            *[few] * int(self._has_few_events.any()),
            ends,
        ]
