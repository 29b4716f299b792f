"""R expressions as trees: parsed with R's precedence, and written back as text. Nothing here runs them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import NoReturn

from rocsurv.data.formula.quoting import quote, unquote
from rocsurv.data.formula.tokens import PLAIN_NAME, Token, tokens_of
from rocsurv.errors import RocsurvError

MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 100
MAX_LISTED = 10_000

# A fit wraps each expression that it stores in this call, which changes no value. A stored expression
# without it was fitted to columns read literally, and must go on reading them so.
STORED = "base::I"


@dataclass(frozen=True)
class Name:
    name: str
    is_literal: bool = field(default=False, compare=False)  # no time zone, precision or SAS zeros


@dataclass(frozen=True)
class Constant:
    value: float | bool | str | None  # None is NA


@dataclass(frozen=True, eq=False)
class Call:
    """A function, an operator or a pair of brackets, as in R. A keyword is "" where none was given."""

    function: str
    arguments: tuple["Expression", ...]
    keywords: tuple[str, ...] = ()

    @cached_property
    def text(self) -> str:
        """Kept, since every enclosing call asks for it."""
        return _call_text(self)


Expression = Name | Constant | Call

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_INFIX = {"~": 1, "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6, "*": 7, "/": 7}
_INFIX |= {"%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_PREFIX = {"!": 4, "-": 10, "+": 10}
_SPELLINGS = {"&&": "&", "||": "|", "**": "^", "and": "&", "or": "|"}
_RESERVED = {"TRUE": True, "FALSE": False, "NA": None, "NaN": None, "Inf": math.inf}
_NOT_NAMES = {*_RESERVED, "not"}
_NO_INDEXING = "Write a column's bare name, and a set of values as x %in% c(1, 2)."
_ADVICE = {
    "=": "Write == to compare.",
    "$": _NO_INDEXING,
    "[": _NO_INDEXING,
    "in": _NO_INDEXING,
    "not": "Write !(x %in% c(1, 2)) to leave values out.",
    "%": "Write %% for a remainder.",
    "~": "A formula has one ~, with Surv(...) on its left. Write ! for 'not'.",
    "::": "Functions of other packages are not available.",
    ".": "Attributes and methods cannot be used in a formula. Compute the column first.",
    **dict.fromkeys("`'\"", "The quote is never closed."),
    **dict.fromkeys("“”‘’„", 'Write plain quotes, as in "dead".'),
}


class _Parser:
    def __init__(self, source: str) -> None:
        if len(source) > MAX_CHARACTERS:
            raise RocsurvError(
                f"The formula has {len(source):,} characters, and the limit is {MAX_CHARACTERS:,}. "
                "Select the columns in the data and write ~ . instead."
            )
        self.source = source
        self.unread = tokens_of(source)  # on demand, so that a refusal need not wait for the rest
        self.tokens: list[Token] = []
        self.names: dict[str, Name] = {}
        self.index = self.open_calls = 0

    def peek(self, ahead: int = 0) -> Token:
        if len(self.tokens) <= self.index + ahead:
            self.tokens += islice(self.unread, 64)
        return self.tokens[self.index + ahead]

    def whole(self, depth: int = 0) -> Expression:
        tree = self.expression(1, depth)
        if self.peek().kind != "end":
            self.fail()
        return tree

    def accept(self, symbol: str) -> bool:
        found = self.peek().text == symbol
        self.index += found
        return found

    def fail(self, advice: str = "") -> NoReturn:
        token = self.peek()
        context = self.source[max(token.position - 40, 0) : token.position + 20]
        if token.kind == "end":
            raise RocsurvError(f"Cannot read {context!r}: it ends too early. Is a bracket or a term missing?")
        if not advice and self.index and self.peek(-1).text in ("import", "from"):
            advice = "A formula is not Python code, and cannot import anything."
        advice = advice or _ADVICE.get(
            "." if token.kind == "name" and token.text.startswith(".") else token.text,
            "Join terms with +, and put a name with spaces or symbols in backticks: `CD4 count`.",
        )
        raise RocsurvError(
            f"Cannot read {context!r}: unexpected {token.text[:30]!r} at character {token.position + 1}. "
            + advice
        )

    def expression(self, weakest: int, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise _too_deep()
        left = self.operand(depth)
        previous, chained = "", 0
        while True:
            operator = _SPELLINGS.get(text := self.peek().text, text)
            strength = _INFIX.get(operator, 0)
            if strength < weakest:
                return left
            if operator in COMPARISONS and previous in COMPARISONS:
                self.fail("Comparisons do not chain: write a < x & x < b.")
            if operator == previous == "~":
                self.fail()
            chained += self.open_calls > 0 or operator not in ("+", "-", "~")  # a list of terms may be long
            if chained > MAX_DEPTH:
                raise _too_deep()
            self.index += 1
            right = self.expression(strength if operator == "^" else strength + 1, depth + 1)
            left, previous = Call(operator, (left, right)), operator

    def operand(self, depth: int) -> Expression:
        following, token = self.peek(1), self.tokens[self.index]
        if token.kind == "name" and following.text != "(" and token.text not in _NOT_NAMES:
            self.index += 1
            return self.names.get(token.text) or self.names.setdefault(token.text, Name(token.text))
        # `not` stays usable as a column name.
        negates = token.text == "not" and (following.kind not in ("symbol", "end") or following.text == "(")
        prefix = "!" if negates else token.text
        if prefix in _PREFIX:
            self.index += 1
            return Call(prefix, (self.expression(_PREFIX[prefix], depth + 1),))
        if self.accept("("):
            inner = self.expression(2, depth + 1)
            if not self.accept(")"):
                self.fail()
            return Call("(", (inner,))
        if token.kind in ("symbol", "end"):
            self.fail()
        self.index += 1
        if token.kind == "number":
            return Constant(float(token.text.rstrip("L")))
        if token.kind != "name":
            content = unquote(token.text)
            return Name(content) if token.kind == "quoted" else Constant(content)
        if self.accept("("):
            return self.call(token.text, depth)
        return Constant(_RESERVED[token.text]) if token.text in _RESERVED else Name(token.text)

    def call(self, function: str, depth: int) -> Call:
        arguments: list[Expression] = []
        keywords = []
        self.open_calls += 1
        while not self.accept(")"):
            if arguments and not self.accept(","):
                self.fail()
            if len(arguments) == MAX_LISTED and function not in ("pmin", "pmax"):
                raise too_many_values(function)
            named = self.peek().kind == "name" and self.peek(1).text == "="
            keywords.append(self.peek().text if named else "")
            self.index += 2 * named
            arguments.append(self.expression(2, depth + 1))
        self.open_calls -= 1
        return Call(function, tuple(arguments), tuple(keywords))


def _too_deep() -> RocsurvError:
    return RocsurvError(
        f"An expression may nest or chain at most {MAX_DEPTH} operations. Compute it as a column of the data."
    )


def too_many_values(function: str) -> RocsurvError:
    return RocsurvError(
        f"{function[:200]}() must list from 1 to {MAX_LISTED:,} values. For more, compute a column."
    )


def parse_unchecked(source: str) -> Expression:
    """Parse text whose chain of terms may be far too long to recurse over; `shallow` checks its parts."""
    return _Parser(source).whole()


def parse(source: str) -> Expression:
    """One expression as a fit stores it. What a user typed goes on to `fix_shorthands`."""
    if _is_plain(source):
        return Name(source, is_literal=True)
    is_wrapped = source.startswith(STORED + "(")
    tree = _Parser(source).whole(-is_wrapped)
    if is_wrapped and isinstance(tree, Call) and (tree.function, tree.keywords) == ("I", ("",)):
        return shallow(tree.arguments[0])
    return _read_literally(shallow(tree))


def _read_literally(tree: Expression) -> Expression:
    if isinstance(tree, Call):
        return replace(tree, arguments=tuple(map(_read_literally, tree.arguments)))
    return replace(tree, is_literal=True) if isinstance(tree, Name) else tree


def shallow(tree: Expression) -> Expression:
    """Return the tree if it is safe to recurse over."""
    level = [tree]
    for _ in range(MAX_DEPTH + 1):
        if not (level := [part for node in level if isinstance(node, Call) for part in node.arguments]):
            return tree
    raise _too_deep()


def parts_of(tree: Expression) -> list[Expression]:
    parts, pending = [], [tree]
    while pending:
        parts.append(node := pending.pop())
        if isinstance(node, Call):
            pending += node.arguments[::-1]
    return parts


def names_in(tree: Expression | None) -> list[str]:
    if tree is None:
        return []
    return list(dict.fromkeys(node.name for node in parts_of(tree) if isinstance(node, Name)))


def _is_plain(name: str) -> bool:
    return name not in _NOT_NAMES and PLAIN_NAME.fullmatch(name) is not None


def number_text(value: float) -> str:
    """The shortest text that gives the number back, so 1 and 1.0 have one label."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def deparse(tree: Expression) -> str:
    """Text that parses to the same tree, spaced as R prints it."""
    if isinstance(tree, Name):
        return tree.name if _is_plain(tree.name) else quote(tree.name, "`")
    if isinstance(tree, Constant):
        if isinstance(tree.value, bool):
            return str(tree.value).upper()
        if isinstance(tree.value, str):
            return quote(tree.value, '"')
        return "NA" if tree.value is None else number_text(tree.value)
    return tree.text


def brief(tree: Expression) -> str:
    """For messages."""
    text = deparse(tree)
    return text if len(text) <= 200 else text[:200] + "..."


def _call_text(tree: Call) -> str:
    parts = [deparse(argument) for argument in tree.arguments]
    if tree.function == "(":
        return f"({parts[0]})"
    if tree.function in _PREFIX and len(parts) == 1:
        return tree.function + parts[0]
    if tree.function in _INFIX:
        return (tree.function if tree.function in ("^", "/", ":") else f" {tree.function} ").join(parts)
    keywords = (f"{keyword} = " if keyword else "" for keyword in tree.keywords)
    return f"{tree.function}({', '.join(map(str.__add__, keywords, parts))})"


def match_arguments(call: Call, parameters: tuple[str, ...], required: int = 1) -> dict[str, Expression]:
    """Match as R does: by full name, then by unique prefix, then by position."""
    usage = f"{call.function}() takes {', '.join(parameters)}."
    matched: dict[str, Expression] = {}
    given = list(zip(call.keywords, call.arguments, strict=True))
    for keyword, argument in sorted(given, key=lambda pair: (not pair[0], pair[0] not in parameters)):
        free = [name for name in parameters if name not in matched and name.startswith(keyword)]
        if keyword in parameters:
            free = [keyword] if keyword in free else []
        if not free or (keyword and len(free) > 1):
            problem = f"cannot use the argument {keyword!r}" if keyword else "too many arguments"
            raise RocsurvError(f"In {brief(call)}: {problem}. {usage}")
        matched[free[0]] = argument
    for name in parameters[:required]:
        if name not in matched:
            raise RocsurvError(f"In {brief(call)}: the argument {name!r} is missing. {usage}")
    return matched
