"""The nodes that rdata parses from an R file, as R's vectors.

rdata's own conversion is not used: it misreads falling sequences, numbers held as text, and latin1.
"""

import codecs
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rocsurv.data.tables.rclasses import ATTRIBUTES, BAD_TEXT, RVector, Storage

_NUMERIC: dict[str, Storage] = {"LGL": "logical", "INT": "integer", "REAL": "double"}
_BYTES, _LATIN1, _UTF8 = 2, 4, 8  # the marks on a string
_NA_PAYLOAD = 1954  # what tells R's NA from other NaNs
# R reads latin1 as Windows-1252, and spells out the five bytes that have no character there.
_WINDOWS_1252 = {
    code: bytes([code]).decode("cp1252", errors="ignore") or f"<{code:x}>" for code in range(0x80, 0xA0)
}


def _double_text(value: float, scipen: int) -> str:
    """As R's as.character(): 15 digits at most, in fixed notation unless that is the longer."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, _, exponent = f"{value + 0.0:.14e}".partition("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    fixed, scientific = f"{value + 0.0:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


def _deferred_texts(storage: Storage, numbers: np.ndarray, scipen: int) -> np.ndarray:
    missing = np.isnan(numbers)
    if storage == "double":
        missing &= (numbers.view(np.int64) & 0xFFFFFFFF) == _NA_PAYLOAD
    texts = np.full(len(numbers), None, dtype=object)
    known = numbers[~missing].tolist()
    texts[~missing] = [_double_text(x, scipen) if storage == "double" else str(int(x)) for x in known]
    return texts


def _resolved(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


@dataclass(frozen=True)
class NodeReader:
    encoding: str  # of unmarked text, as the file declares it
    is_ascii: bool

    def text(self, node: Any) -> Any:
        content, marks = node.value, node.info.gp
        if content is None:
            return None
        if content.isascii():
            return content.decode()
        if marks & _BYTES:
            return BAD_TEXT
        try:
            codec = "utf-8" if marks & _UTF8 else "cp1252" if marks & _LATIN1 else self.encoding
            codec = codecs.lookup(codec).name
            if codec in ("iso8859-1", "cp1252"):
                return content.decode("latin-1").translate(_WINDOWS_1252)
            return content.decode("utf-8" if codec == "ascii" else codec)
        except (UnicodeError, LookupError):
            return BAD_TEXT

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The names and nodes in one of R's pair lists."""
        while node is not None and node.info.type.name == "LIST":
            yield "" if node.tag is None else str(self.text(_resolved(node.tag).value)), node.value[0]
            node = node.value[1]

    def attributes(self, node: Any) -> dict[str, Any]:
        return dict(self.pairs(node.value[2] if node.info.type.name == "ALTREP" else node.attributes))

    def classes(self, node: Any) -> list[str]:
        found = self.attributes(node).get("class")
        return [] if found is None else self._stored(found)[1].tolist()

    def items(self, node: Any) -> list[Any]:
        """The nodes in a list, and none in anything else."""
        if node.info.type.name == "ALTREP" and self._form(node) == "wrap_list":
            return self.items(node.value[1].value[0])
        return node.value if node.info.type.name == "VEC" else []

    def vector(self, node: Any) -> RVector:
        attributes = self.attributes(node)
        used = {name: RVector(*self._stored(attributes[name])) for name in ATTRIBUTES if name in attributes}
        return RVector(*self._stored(node), used, is_rounded=self.is_ascii)

    def _form(self, node: Any) -> str:
        return str(self.text(_resolved(node.value[0].value[0]).value))

    def _stored(self, node: Any) -> tuple[Storage, np.ndarray]:
        kind = node.info.type.name
        if kind == "ALTREP":
            return self._expanded(self._form(node), node.value[1])
        if kind == "STR":
            return "character", np.array([self.text(cell) for cell in node.value], dtype=object)
        if kind in _NUMERIC:
            return _NUMERIC[kind], np.ma.filled(node.value.astype(float, copy=False), np.nan)
        return "other", np.empty(0)

    def _expanded(self, form: str, state: Any) -> tuple[Storage, np.ndarray]:
        """The values of a vector that R keeps in a compact or deferred form."""
        if form in ("compact_intseq", "compact_realseq"):
            length, first, step = state.value.tolist()
            return "integer" if "int" in form else "double", first + step * np.arange(float(length))
        if form == "deferred_string":
            numbers, scipen = state.value
            return "character", _deferred_texts(*self._stored(numbers), int(scipen.value[0]))
        if form.startswith("wrap_"):
            return self._stored(state.value[0])
        return "other", np.empty(0)
