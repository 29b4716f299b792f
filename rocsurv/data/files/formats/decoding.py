"""Text in any encoding, as UTF-8."""

import codecs
import re

from rocsurv.data.files.report import Report, quoted
from rocsurv.errors import RocsurvError

_BYTE_ORDER_MARKS = {  # UTF-32's starts with UTF-16's
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_FOREIGN_BYTE = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_WESTERN_LETTERS = "a-zà-öø-ÿßœšž"
# Other code pages, read as Windows' Western one, give runs of accents, or symbols inside words.
_WESTERN_WORD = re.compile(
    rf"(?!.*[à-ÿ]{{3}})[«“‘„¿¡°±µ×\xa0]*([{_WESTERN_LETTERS}]+([’´–—·\xa0][{_WESTERN_LETTERS}]+)*)?"
    r"[»”“’°ºª²³®™‰…–—½€£§\xa0]*",
    re.I,
)
_SAMPLE = 2**16


def as_utf8(content: bytes, encoding: str | None, report: Report) -> bytes:
    declared = encoding or _own_encoding(content)
    try:
        text = content.decode(declared or "UTF-8")
        report.source.append(f"{declared or 'UTF-8'} text")
    except UnicodeError as error:
        at = getattr(error, "start", 0)
        if declared:
            raise RocsurvError(
                f"It is not {declared} text throughout (see byte {at + 1:,}). Save it again as UTF-8, "
                "or name its encoding with read_data(path, encoding=...)."
            ) from None
        _refuse_binary(content)
        text = _from_code_page(content, at, report)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # Ctrl-Z ends a DOS file
    try:
        content = text.encode()
    except UnicodeError:
        raise RocsurvError(f"It is not {declared} text. Name another encoding=.") from None
    _refuse_binary(content)
    if b"\0" not in content:
        return content
    report.guess("NUL characters, as fixed-width exports leave, were left out.")
    return content.replace(b"\0", b"")


def _own_encoding(content: bytes) -> str | None:
    """Tell the encoding from a byte-order mark, or from the NUL in every other byte of UTF-16."""
    if marked := next((x for mark, x in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None):
        return marked
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4 and min(even, odd) <= max(even, odd) / 20:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _refuse_binary(content: bytes) -> None:
    start = content[:_SAMPLE]
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    if controls > max(2, len(start) / 200) or start.startswith(b"%PDF") or start[257:262] == b"ustar":
        raise RocsurvError(
            "It is neither delimited text nor a file of Excel, SAS, Stata, SPSS, Parquet or R. "
            "Save it as one of those."
        )


def _from_code_page(content: bytes, at: int, report: Report) -> str:
    """No file says which code page it has. The commonest is taken if its words look right, and shown."""
    line = max(content.count(b"\n", 0, at), content.count(b"\r", 0, at)) + 1
    sample = content[:_SAMPLE] + b"\n" + content[max(at - 100, 0) : at + _SAMPLE]
    words = [word[:100] for word in dict.fromkeys(_WORD.findall(sample)) if _FOREIGN_BYTE.search(word)]
    accented = [x for x in words if len(x) > 3 and re.search(rb"[A-Za-z][\xc2-\xc5][\x80-\xbf]", x)]
    if any("\ufffd" not in word.decode(errors="replace") for word in accented):
        raise RocsurvError(
            f"It is UTF-8 text, but line {line:,} has a letter in another encoding. Type that letter again, "
            "or name the encoding with read_data(path, encoding=...)."
        )
    western = [word.decode("cp1252", "replace") for word in words]
    is_western = all(map(_WESTERN_WORD.fullmatch, western)) and re.search("[A-Za-z]", "".join(western))
    if is_western and "\ufffd" not in (text := content.decode("cp1252", "replace")):
        report.source.append("cp1252 text")
        report.guess(
            f"The text is not UTF-8, and was read as Western European: {quoted(western)}. "
            "If that is misspelt, pass encoding=."
        )
        return text
    raise RocsurvError(
        f"It is not UTF-8 (see line {line:,}), and does not say which encoding it has. Name it, as in "
        f"read_data(path, encoding=...). {_suggestions(words)}"
    )


def _suggestions(words: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    usual = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "mac_roman", "cp850"]
    usual += ["cp932", "gb18030", "cp949", "cp950"]
    matches = list(from_bytes(b" ".join(words[:200]), cp_isolation=usual))
    readings = [f'"{match.encoding}" gives {str(match)[:24]!r}' for match in matches[:4]]
    return f"{'; '.join(readings)}." if readings else 'Windows in Western Europe writes "cp1252".'
