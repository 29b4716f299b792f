"""Putting the page together from its source files, the model and the form."""

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from rocsurv.data.followup.schema import Schema
from rocsurv.display.calculator.wording import Wording
from rocsurv.errors import counted
from rocsurv.version import __version__

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)
# Only the page's own script and style run. It can fetch nothing, submit nothing, and make no markup of text.
_POLICY = (
    "default-src 'none'; script-src {script}; style-src {style}; form-action 'none'; base-uri 'none'; "
    "require-trusted-types-for 'script'"
)


def _source(*path: str) -> str:
    return files("rocsurv.display.calculator").joinpath(*path).read_text(encoding="utf-8")


def script_from(first: str) -> str:
    """The file after all that it imports. A page that is one file has nothing to import from."""
    sources: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in sources:
            for imported in _IMPORT.findall(source := _source("script", name)):
                add(imported)
            sources[name] = f"\n// ---- {name} ----\n{_IMPORT.sub('', source)}"

    add(first)
    return "".join(sources.values())


def _fingerprint(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _embedded(json_text: str) -> str:
    """The same JSON, in which no text can end the element that holds it."""
    return json_text.replace("<", "\\u003c")


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(f"<p>{escape(text)}</p>" for text in texts if text.strip())


def _about(document: dict[str, Any], schema: Schema) -> list[str]:
    counts, limits = document["counts"], document["limits"]
    size = f"{counted(counts['subjects'], 'subject')} with {counted(sum(counts['events']), 'event')}"
    holds_still = document["history"] is None and any(column.changes for column in schema.columns)
    return [
        "This is an estimate for people like those in the study, and may be wrong for others. It supports "
        "clinical judgement, and does not replace it. Changing a value does not show what a treatment "
        "would do.",
        "The result supposes that the values stay as they were entered. If they are likely to worsen, it is "
        "too low." * holds_still,
        "The study may have had other events that prevent this one. The risk is then too high."
        * bool(schema.merged and not schema.causes),
        "No confidence limits were worked out for this page."
        if limits is None
        else "The confidence limits show how the estimate would vary with another sample of the same size.",
        f"{document['title']}, fitted to {size}: {document['formula']}",
        "This page works offline. What you type is not stored or sent anywhere. "
        f"Made by rocsurv {__version__}.",
    ]


def page_html(
    document: dict[str, Any], model_json: str, schema: Schema, form: dict[str, Any], wording: Wording
) -> str:
    """`document` is the exported model, and `model_json` is its text."""
    limits, script, style = document["limits"], script_from("main.js"), "\n" + _source("page.css")
    page = form | {
        "event": wording.event(schema),
        "causes": wording.causes(schema),
        "timeUnit": wording.time_unit(schema),
        "isRepeated": schema.repeated,
        "level": None if limits is None else f"{100 * limits['level']:.10g}%",
    }
    return Template(_source("page.html")).substitute(
        policy=_POLICY.format(script=_fingerprint(script), style=_fingerprint(style)),
        title=escape(wording.title or "Risk calculator"),
        note=_paragraphs(re.split(r"\n\s*\n", wording.note or "")),
        about=_paragraphs(_about(document, schema)),
        model=_embedded(model_json),
        page=_embedded(json.dumps(page, allow_nan=False, separators=(",", ":"))),
        style=style,
        script=script,
    )
