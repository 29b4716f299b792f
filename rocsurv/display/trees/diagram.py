"""What a drawn tree says, whether matplotlib or Graphviz draws it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.arguments import choice, flag, whole_number
from rocsurv.core.description import Stays, TreeView
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.schema import read_cause
from rocsurv.display.text.caption import time_unit, with_unit
from rocsurv.display.trees.nodes import Node, describe_nodes
from rocsurv.display.trees.rates import leaf_rates, rate_multiplier, risk_colours, significant
from rocsurv.display.trees.wording import ranked_covariates
from rocsurv.errors import RocsurvError, first_few

# Graphviz's names, as in R, and the outline that each one means.
SHAPES = {
    **{name: name for name in ("ellipse", "rectangle", "square", "circle", "egg", "diamond", "triangle")},
    "oval": "ellipse",
    **dict.fromkeys(("rect", "box"), "rectangle"),
    **dict.fromkeys(("plaintext", "plain", "none"), "plaintext"),
}
_SIGNS = {"below": "<", "under": "<", "at most": "≤", "at least": "≥", "above": ">"}
_OTHER_LEVELS = "any other level"
_LETTERS_OF_A_SHORT_LIST, _LETTERS_OF_A_LIST = 36, 90


class LeafColumn(NamedTuple):
    """One fact about every leaf, such as its number of events, as text under a heading."""

    heading: str
    cells: list[str]
    is_bold: bool = False


@dataclass(frozen=True)
class Diagram:
    """A tree's labels, leaf statistics and notes. Whatever is listed by leaf runs from left to right."""

    view: TreeView
    nodes: list[Node]  # each before its children
    heading: str  # which of an ensemble's trees this is
    cause: int | None  # whose rate is significant, if not that of any event
    rankdir: str | None
    shape: str
    node_only: bool

    @cached_property
    def leaves(self) -> list[Node]:
        return [node for node in self.nodes if node.is_leaf]

    @cached_property
    def places(self) -> list[int]:
        """For each leaf from left to right, its row in the `TreeView`'s tables, which are in node order."""
        return np.searchsorted(self.view.tree.leaves, [node.row for node in self.leaves]).tolist()

    @cached_property
    def stays(self) -> Stays:
        return self.view.stays()

    @cached_property
    def stays_by_leaf(self) -> list[tuple[int, Stays]]:
        return [(place, self.stays.where(self.stays.leaf == place)) for place in self.places]

    @cached_property
    def rates(self) -> pd.DataFrame:
        return leaf_rates(self.view, self.stays, self.cause).iloc[self.places]

    @cached_property
    def by_number(self) -> dict[int, Node]:
        return {node.number: node for node in self.nodes}

    @property
    def causes(self) -> list[str]:
        """The causes' labels. A bare code such as 2 becomes "cause 2", or it would be taken for a count."""
        labels = self.view.training.schema.causes
        return [label if any(map(str.isalpha, label)) else f"cause {label}" for label in labels]

    @property
    def colours(self) -> list[tuple[str, str]]:
        return risk_colours(self.rates["rate"].to_numpy())

    @property
    def time_span(self) -> tuple[float, float]:
        timeline = self.view.training.timeline
        return timeline.first_entry, timeline.follow_up[-1]

    def fewest_at_risk(self, stays: Stays) -> float:
        """How many must be at risk in the leaf with these stays for its curve to be drawn."""
        return 1

    def question(self, node: Node) -> str:
        """The covariate that splits a node."""
        return self.by_number[2 * node.number].path[-1].covariate

    def answer(self, node: Node) -> str:
        """The values that lead to a node from its parent."""
        condition = node.path[-1]
        if condition.asks_if_missing:
            return condition.rule.removeprefix(f"{condition.covariate} ")
        if not condition.levels:
            words = re.sub("|".join(_SIGNS), lambda found: _SIGNS[found[0]], condition.values)
            return words.replace(" and", ",") + condition.missing
        other = self.by_number[node.number ^ 1]
        own, others = ((len(", ".join(x.path[-1].levels)), x.number) for x in (node, other))
        is_the_rest = own > others and own[0] > _LETTERS_OF_A_SHORT_LIST and other.path[-1].levels
        listed = _OTHER_LEVELS if is_the_rest else _listed(condition.levels)
        return listed + "," * (condition.or_missing and ", " in listed) + condition.missing

    def rule(self, node: Node) -> str:
        """The question and the answer in one phrase."""
        if not node.path:
            return "All subjects"
        condition = node.path[-1]
        answer, is_list = self.answer(node), bool(condition.levels) and not condition.asks_if_missing
        return f"{condition.covariate}{':' * (is_list or ' to ' in answer)} {answer}"

    @cached_property
    def columns(self) -> list[LeafColumn]:
        rates, per, causes = self.rates, rate_multiplier(self.rates), self.causes
        events = [LeafColumn("Events", [f"{node.events:,}" for node in self.leaves])]
        events += [
            LeafColumn(label, [f"{node.by_cause[j]:,}" for node in self.leaves])
            for j, label in enumerate(causes)
        ]
        limits = zip(rates["lower"] * per, rates["upper"] * per, strict=True)
        return [
            LeafColumn("Subjects", [f"{count:,}" for count in rates["subjects"]]),
            *events,
            LeafColumn("Time at risk", [significant(time, 3) for time in rates["timeAtRisk"]]),
            LeafColumn(
                "Rate" + f" per {per:,}" * (per > 1), [significant(x * per) for x in rates["rate"]], True
            ),
            LeafColumn(
                "95% limits",
                [f"{significant(a)}\N{EN DASH}{significant(b)}" if b == b else "" for a, b in limits],
            ),
        ]

    @property
    def cut_notes(self) -> list[str]:
        ranked = ranked_covariates(self.nodes)
        named = first_few(ranked) if len(", ".join(ranked)) <= _LETTERS_OF_A_LIST else "measurements"
        return [f"Cuts on {named} move over follow-up; these are their medians."] * bool(ranked)

    @property
    def cautions(self) -> list[str]:
        """The warning under a survival curve whose status may have counted competing events as censored."""
        schema = self.view.training.schema
        is_overstated = bool(schema.merged) and not schema.repeated
        return ["Any competing event counts as censoring, which overstates risk."] * is_overstated

    @property
    def notes(self) -> list[str]:
        training, per = self.view.training, rate_multiplier(self.rates)
        cause = self.causes[self.cause - 1] if self.cause else "any cause"
        counted = f"of {cause}," if training.schema.causes else "events"
        unit = f"{per:,} units of time" if per > 1 else "unit of time"
        unit = with_unit(f"{per:,}").removeprefix("1 ") if time_unit() else unit
        moves = len(np.unique(self.stays.subject)) < np.unique(self.stays[:2], axis=1).shape[1]
        is_cut_short = any(
            _listed(node.path[-1].levels) != ", ".join(node.path[-1].levels)
            and _OTHER_LEVELS not in self.answer(node)
            for node in self.nodes[1:]
        )
        return [
            f"Rates are {counted} per {unit} at risk; darker is higher.",
            "Limits ignore how the tree was chosen.",
            *["A subject counts in every leaf that it passes through."] * moves,
            *["Rates and curves are weighted; counts and times are not."]
            * (training.cohort.weight is not None),
            *self.cut_notes,
            *["The printed tree lists every level."] * is_cut_short,
        ]


def leaf_table(diagram: Diagram) -> pd.DataFrame:
    leaves, causes = diagram.leaves, diagram.view.training.schema.causes
    named = pd.DataFrame(
        {"node": [node.number for node in leaves], "rule": [node.definition for node in leaves]}
    )
    tables = []
    for number, label in list(enumerate(causes, 1)) or [(1, "")]:
        rates = leaf_rates(diagram.view, diagram.stays, number).iloc[diagram.places].reset_index(drop=True)
        tables.append((named.assign(cause=label) if causes else named).join(rates))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _listed(levels: tuple[str, ...]) -> str:
    ends = np.cumsum([len(level) + 2 for level in levels])
    n_shown = max(int((ends <= _LETTERS_OF_A_LIST).sum()), 1)
    if n_shown >= len(levels) - 1:
        return ", ".join(levels)
    return f"{', '.join(levels[:n_shown])} and {len(levels) - n_shown} more"


def diagram_of(
    model: Model,
    tree: object = 1,
    digits: object = 3,
    rankdir: object = None,
    shape: object = "ellipse",
    node_only: object = False,
    cause: object = None,
) -> Diagram:
    described = model.describe()
    if not described.trees:
        raise RocsurvError(f"There is no tree in {described.name} to show. Fit one with rocTree.")
    n_trees = len(described.trees)
    number = whole_number("tree", tree, 1, None if model.single_tree else n_trees)
    if number > n_trees:
        raise RocsurvError(f"tree={number} picks one of a forest's trees, but this fit is a single tree.")
    view = described.trees[number - 1]
    cause = view.training.control["cause"] if cause is None else cause
    heading = f"Tree {number} of the {n_trees:,} in {described.name}, with the counts of its own sample."
    if model.forecast_range is not None:
        heading += " A subject counts once for each landmark, and time runs from the landmark."
    return Diagram(
        view,
        describe_nodes(view, whole_number("digits", digits, 1, 17)),
        "" if model.single_tree else heading,
        None if cause is None else read_cause(view.training.schema, cause),
        None if rankdir is None else choice("rankdir", rankdir, by_prefix=("TB", "BT", "LR", "RL")),
        choice("shape", shape, in_full=list(SHAPES)),
        flag("nodeOnly", node_only),
    )
