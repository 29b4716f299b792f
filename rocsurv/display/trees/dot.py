"""A tree as Graphviz text."""

from rocsurv.core.description import Description
from rocsurv.display.trees.diagram import chosen_tree, diagram_of

# Graphviz reads backslash escapes and HTML entities even in a plain quoted label.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


def to_dot(
    described: Description,
    *,
    tree: int = 1,
    digits: int = 4,
    rankdir: str = "TB",
    shape: str = "ellipse",
    nodeOnly: bool = False,
) -> str:
    diagram = diagram_of(chosen_tree(described, tree), digits, rankdir, shape, nodeOnly)
    caption = _quoted("\n".join(diagram.caption))
    lines = [
        f"graph [rankdir={diagram.rankdir}, ordering=out, fontname=Helvetica, label={caption}]",
        f"node [shape={diagram.shape}, fontname=Helvetica]",
    ]
    for node, label in zip(diagram.nodes, diagram.labels, strict=True):
        fill = ', style=filled, fillcolor="#D9EAF4"' if node.is_leaf else ""
        lines.append(f"{node.number} [label={_quoted(label)}{fill}]")
    lines += [f"{node.number // 2} -> {node.number}" for node in diagram.nodes[1:]]
    return "".join(["digraph tree {\n", *(f"  {line};\n" for line in lines), "}\n"])


def _quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'
