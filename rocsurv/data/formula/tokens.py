"""The text of an expression as names, numbers, quoted text and symbols."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f]*"
PLAIN_NAME = re.compile(_NAME)
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?:(?:survival|base|stats|rocTree)::)?(?P<name>(?:splines::|rms::)?{_NAME})
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|[=!<>]=|&&|\|\||\*\*|::|.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def tokens_of(source: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(source):
        if (kind := str(match.lastgroup)) != "space":
            yield Token(kind, match[kind], match.start())
        if match[kind] in ("`", "'", '"'):  # never closed; searching on from each would be quadratic
            break
    while True:
        yield Token("end", "", len(source))
