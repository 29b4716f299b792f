"""A tree as Graphviz text."""

import textwrap

from rocsurv.curves.protocols import Model
from rocsurv.display.trees.diagram import diagram_of

# Graphviz reads backslash escapes and HTML entities even in a plain quoted label.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


def to_dot(
    model: Model,
    *,
    tree: int = 1,
    digits: int = 4,
    rankdir: str | None = None,
    shape: str = "ellipse",
    nodeOnly: bool = False,
    cause: str | int | None = None,
) -> str:
    diagram = diagram_of(model, tree, digits, rankdir, shape, nodeOnly, cause)
    caption = _quoted(
        textwrap.fill(" ".join([diagram.heading, *([] if nodeOnly else diagram.notes)]).strip())
    )
    lines = [
        f"graph [rankdir={diagram.rankdir or 'TB'}, ordering=out, fontname=Helvetica, label={caption}]",
        f"node [shape={diagram.shape}, fontname=Helvetica]",
        "edge [fontname=Helvetica]",
    ]
    for node in diagram.nodes:
        if not node.is_leaf:
            lines.append(
                f"{node.number} [label={_quoted(str(node.number) if nodeOnly else diagram.question(node))}]"
            )
    for i, (node, (fill, ink)) in enumerate(zip(diagram.leaves, diagram.colours, strict=True)):
        facts = [f"Node {node.number}", *(f"{each.heading}: {each.cells[i]}" for each in diagram.columns)]
        label = _quoted(str(node.number) if nodeOnly else "\n".join(facts))
        lines.append(f'{node.number} [label={label}, style=filled, fillcolor="{fill}", fontcolor={ink}]')
    for node in diagram.nodes[1:]:
        label = "" if nodeOnly else f" [label={_quoted(diagram.answer(node))}]"
        lines.append(f"{node.number // 2} -> {node.number}{label}")
    return "".join(["digraph tree {\n", *(f"  {line};\n" for line in lines), "}\n"])


def _quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'
