"""R's escapes in quoted text and backticked names, read and written."""

import re
import sys

from rocsurv.errors import RocsurvError

_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_WRITTEN = str.maketrans({"\\": "\\\\"} | {control: "\\" + letter for letter, control in _CONTROLS.items()})
_BYTE = r"\\x([0-9a-fA-F]{1,2})|\\([0-7]{1,3})"
_ESCAPE = re.compile(
    rf"(?P<bytes>(?:{_BYTE})+)"
    r"|\\(?P<point>u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}|u\{[0-9a-fA-F]{1,4}\}|U\{[0-9a-fA-F]{1,8}\})"
    r"""|\\(?P<single>[abfnrtv\\`'" \n])"""
)
_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")


def quote(content: str, mark: str) -> str:
    return mark + content.translate(_WRITTEN).replace(mark, "\\" + mark) + mark


def unquote(quoted: str) -> str:
    """A backslash that starts none of R's escapes stands for itself."""
    content, escapes = _ESCAPE.subn(_meaning, quoted[1:-1])
    if not escapes:
        return content
    return _SURROGATE_PAIR.sub(lambda x: x[0].encode("utf-16", "surrogatepass").decode("utf-16"), content)


def _meaning(escape: re.Match[str]) -> str:
    if single := escape["single"]:
        return _CONTROLS.get(single, single)
    if escape["point"]:
        codes, largest = [int(escape["point"][1:].strip("{}"), 16)], sys.maxunicode
    else:
        codes, largest = (
            [int(x, 16) if x else int(octal, 8) for x, octal in re.findall(_BYTE, escape[0])],
            255,
        )
    if not 0 < min(codes) <= max(codes) <= largest:
        raise RocsurvError(f"The escape {escape[0][:40]} is no character. Write \\\\ for a backslash.")
    if escape["point"]:
        return chr(codes[0])
    try:
        return bytes(codes).decode()
    except UnicodeDecodeError:
        return bytes(codes).decode("latin-1")
