"""What a drawn tree says and where its nodes go, whether matplotlib or Graphviz draws it."""

import math
import textwrap
from typing import NamedTuple

import numpy as np

from rocsurv.core.arguments import choice, flag, whole_number
from rocsurv.core.description import Description, TreeView
from rocsurv.display.trees.nodes import Node, describe_nodes
from rocsurv.display.trees.wording import ranked_covariates, size_meaning
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, counted, first_few

# Graphviz's names, as in R, and the outline that each one means.
SHAPES = {
    **{name: name for name in ("ellipse", "rectangle", "square", "circle", "egg", "diamond", "triangle")},
    "oval": "ellipse",
    **dict.fromkeys(("rect", "box"), "rectangle"),
    **dict.fromkeys(("plaintext", "plain", "none"), "plaintext"),
}
_NARROWEST_LINE = 16


class Diagram(NamedTuple):
    nodes: list[Node]  # each before its children
    labels: list[str]
    caption: list[str]
    rankdir: str
    shape: str
    node_only: bool


def chosen_tree(described: Description, tree: object) -> TreeView:
    if not described.trees:
        raise RocsurvError(f"There is no tree in {described.name} to show. Fit one with rocTree.")
    number = whole_number("tree", tree, 1, None if described.is_one_tree else len(described.trees))
    if number > len(described.trees):
        raise RocsurvError(f"tree={number} picks one of a forest's trees, but this fit is a single tree.")
    return described.trees[number - 1]


def diagram_of(view: TreeView, digits: object, rankdir: object, shape: object, node_only: object) -> Diagram:
    rankdir = choice("rankdir", rankdir, by_prefix=("TB", "BT", "LR", "RL"))
    shape, node_only = choice("shape", shape, in_full=list(SHAPES)), flag("nodeOnly", node_only)
    nodes = describe_nodes(view, whole_number("digits", digits, 1, 17))
    if node_only:
        return Diagram(nodes, [str(node.number) for node in nodes], [], rankdir, shape, True)
    caption = [size_meaning(view.design)]
    if ranked := ranked_covariates(nodes):
        caption.append(f"Cuts on {first_few(ranked)} move over follow-up; these are their medians.")
    labels = [_label(node, wide=rankdir in ("LR", "RL")) for node in nodes]
    return Diagram(nodes, labels, caption, rankdir, shape, False)


def _label(node: Node, wide: bool) -> str:
    """Labels are short in the direction in which the leaves stand side by side."""
    name, meaning = (node.path[-1].covariate, node.path[-1].meaning) if node.path else ("everyone", "")
    split, counts = (
        [f"{node.number}) {name}", meaning],
        [
            f"size {node.size:,}",
            counted(node.events, "event") + f" ({' + '.join(map(str, node.by_cause))})" * bool(node.by_cause),
        ],
    )
    lines = [" ".join(split), ", ".join(counts)] if wide else [*split, *counts]
    wrapped = []
    for line in lines:
        width = max(_NARROWEST_LINE, int(2.5 * math.sqrt(len(line)))) * (3 if wide else 1)
        wrapped += textwrap.wrap(line, width + 4, break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapped)


def side_by_side(numbers: list[int], breadths: Floats, gap: float) -> Floats:
    """Each node's place across the tree. `numbers` has each node before its children.

    Sibling subtrees are pushed together until they are `gap` apart at some depth, and their parent is
    centred on them, so a shallow leaf takes no room from the deeper levels.
    """
    edges: dict[int, tuple[Floats, Floats]] = {}  # of a subtree at each depth, measured from its root
    offsets = {1: 0.0}
    for number, breadth in zip(reversed(numbers), breadths[::-1], strict=True):
        near, far = np.array([-breadth / 2]), np.array([breadth / 2])
        if 2 * number in edges:
            (left_near, left_far), (right_near, right_far) = edges.pop(2 * number), edges.pop(2 * number + 1)
            shared = min(len(left_far), len(right_near))
            half = (np.max(left_far[:shared] - right_near[:shared]) + gap) / 2
            offsets[2 * number], offsets[2 * number + 1] = -half, half
            near = np.concatenate([near, left_near - half, right_near[shared:] + half])
            far = np.concatenate([far, right_far + half, left_far[shared:] - half])
        edges[number] = near, far
    places = {0: 0.0}
    for number in numbers:
        places[number] = places[number // 2] + offsets[number]
    return np.array([places[number] for number in numbers])
