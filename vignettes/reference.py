"""Write reference.md from the docstrings of the public names: `python -m vignettes.reference`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import rocsurv
import rocsurv.sklearn

PAGE = Path(__file__).with_name("reference.md")
_OPENING = """# Reference

Every public call, and what it returns. This page is written from the docstrings, which `help()` also shows,
and the tests run its examples. The entries of `control` are in [the interface](interface.md#controls).
"""
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_WIDTH = 110


def public_names() -> dict[str, Any]:
    """Calls first, and then the classes of their results, each in alphabetical order."""
    found = {name: getattr(rocsurv, name) for name in rocsurv.__all__ if name != "datasets"}
    for module in (rocsurv.datasets, rocsurv.sklearn):
        prefix = module.__name__.removeprefix("rocsurv.")
        found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return dict(sorted(found.items(), key=lambda pair: (not is_called(pair[1]), pair[0].lower())))


def is_called(value: Any) -> bool:
    """Whether users call it. The other classes are only ever returned or raised."""
    return inspect.isfunction(value) or "Parameters" in sections(value)


def sections(value: Any) -> dict[str, str]:
    """A docstring's parts by heading; the opening one has none."""
    opening, *rest = _HEADING.split(inspect.getdoc(value) or "")
    return {"": opening.strip()} | {k: v.strip("\n") for k, v in zip(rest[::2], rest[1::2], strict=True)}


def entries(section: str) -> list[tuple[list[str], str]]:
    """Of a list such as Parameters: the names on each flush line, with the indented text below it."""
    found = re.findall(r"^(\S.*)\n?((?:[ ]+.*\n?|\n)*)", section, re.MULTILINE)
    return [(names.split(" : ")[0].split(", "), " ".join(text.split())) for names, text in found]


def members(kind: type) -> dict[str, Any]:
    """Public methods and properties that the package itself defines."""
    own = [vars(base) for base in reversed(kind.__mro__) if base.__module__.startswith("rocsurv")]
    return {
        name: value
        for each in own
        for name, value in each.items()
        if name[0] != "_" and (inspect.isfunction(value) or isinstance(value, property | cached_property))
    }


def signature(name: str, value: Any) -> str:
    full, empty = inspect.signature(value), inspect.Parameter.empty
    bare = [each.replace(annotation=empty) for each in full.parameters.values() if each.name != "self"]
    return name + str(full.replace(parameters=bare, return_annotation=empty)).replace("'", '"')


def _table(heading: str, rows: list[tuple[list[str], str]]) -> str:
    lines = [f"| {heading} | Meaning |", "| --- | --- |"]
    for names, text in rows:
        cells = ", ".join(f"`{name}`" for name in names), text
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines)


def _prose(text: str) -> Iterator[str]:
    for paragraph in filter(None, text.split("\n\n")):
        is_laid_out = paragraph.startswith(("==", " "))
        yield f"```text\n{paragraph}\n```" if is_laid_out else paragraph


def _member_rows(kind: type, listed: list[tuple[list[str], str]]) -> list[tuple[list[str], str]]:
    named = {name for names, _ in listed for name in names}
    rows = list(listed)
    for name, value in members(kind).items():
        if name not in named:
            parts = sections(value)
            arguments = [f"`{', '.join(x)}`: {text}" for x, text in entries(parts.get("Parameters", ""))]
            label = signature(name, value) if inspect.isfunction(value) else name
            rows.append(([label], " ".join([*parts[""].split(), *arguments])))
    return rows


def _blocks(name: str, value: Any) -> Iterator[str]:
    parts = sections(value)
    yield f"### {name}"
    if is_called(value):
        yield f"```py\n{textwrap.fill(signature(name, value), _WIDTH, subsequent_indent='    ')}\n```"
    yield from _prose(parts.pop(""))
    listed, examples = entries(parts.pop("Attributes", "")), parts.pop("Examples", None)
    for heading, text in parts.items():
        if heading == "Parameters":
            yield _table("Argument", entries(text))
        elif heading == "Returns":
            yield from (f"**Returns** `{', '.join(kind)}`. {about}".strip() for kind, about in entries(text))
        else:
            yield from _prose(text)
    if inspect.isclass(value) and (rows := _member_rows(value, listed)):
        yield _table("Member", rows)
    if examples:
        yield f"```pycon\n{examples}\n```"


def page_text() -> str:
    blocks = [_OPENING.strip()]
    for heading, called in (("Calls", True), ("Results and errors", False)):
        chosen = {name: value for name, value in public_names().items() if is_called(value) == called}
        links = ", ".join(f"[`{name}`](#{name.replace('.', '').lower()})" for name in chosen)
        blocks += [f"## {heading}", textwrap.fill(links, _WIDTH)]
        blocks += [block for name, value in chosen.items() for block in _blocks(name, value)]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
