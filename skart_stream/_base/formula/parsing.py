"""Reads a formula, such as ``mean(cost) / mean(served)``, into a tree. Nothing in it is ever run.

The text goes through ``ast.parse``, and only the few kinds of node named here are accepted.
"""

from __future__ import annotations

import ast
import functools
import keyword
import re
import warnings
from typing import NamedTuple, TypeAlias

import attrs

from skart_stream._base.errors import InvalidArgumentError

LONGEST, DEEPEST, MOST_STATISTICS = 1000, 50, 32

STATISTICS = {"mean": 1, "var": 1, "std": 1, "cov": 2}  # With their numbers of arguments.
FUNCTIONS = {"abs": 1, "sqrt": 1, "exp": 1, "log": 1, "sin": 1, "cos": 1, "atan2": 2}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_QUOTED = re.compile(r"`([^`]+)`")
_ALLOWED = (
    "A formula may have numbers, + - * / **, comparisons, the statistics mean, var, std and cov, "
    "and the functions abs, sqrt, exp, log, sin, cos and atan2. Put a name with spaces in "
    "backticks."
)


class Call(NamedTuple):
    """An operator or a function, with its operands."""

    name: str
    operands: tuple[Node, ...]


class Moment(NamedTuple):
    """The mean of one of a formula's terms, or the covariance of two."""

    first: int
    second: int | None = None


# A number, a column's name, or one of the above.
Node: TypeAlias = float | str | Call | Moment


@attrs.frozen
class Formula:
    """The leaves of ``root`` are moments of the ``terms``, which are worked out for each row."""

    text: str
    root: Node
    terms: tuple[Node, ...]
    moments: tuple[Moment, ...]
    columns: tuple[str, ...]


def checked_formula(name: str, text: object) -> str:
    if not isinstance(text, str):
        raise InvalidArgumentError(
            f'{name} must be text, such as "mean(a) / mean(b)", not {text!r}.'
        )
    return parsed(text).text


@functools.lru_cache(maxsize=64)
def parsed(text: str) -> Formula:
    if len(text) > LONGEST:
        raise InvalidArgumentError(f"A formula may have {LONGEST:,} characters, not {len(text):,}.")
    reader = _Reader(text)
    root = reader.node(reader.tree(), inside=False, depth=0)
    if not reader.columns:
        raise reader.refusal("It has no statistic of a column, such as mean(wait).")
    if len(reader.moments) > MOST_STATISTICS:
        raise reader.refusal(f"It has more than {MOST_STATISTICS} statistics.")
    return Formula(text, root, tuple(reader.terms), tuple(reader.moments), tuple(reader.columns))


def has_comparison(node: Node) -> bool:
    return isinstance(node, Call) and (
        node.name in _COMPARISONS.values() or any(map(has_comparison, node.operands))
    )


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    is_plain = column.isascii() and column.isidentifier() and not keyword.iskeyword(column)
    return column if is_plain else f"`{column}`"


def spelled(node: Node) -> str:
    """A term as text."""
    if not isinstance(node, Call):
        return quoted(node) if isinstance(node, str) else f"{node:g}"
    if node.name in FUNCTIONS:
        return f"{node.name}({', '.join(map(spelled, node.operands))})"
    parts = [
        f"({spelled(x)})" if isinstance(x, Call) and x.name not in FUNCTIONS else spelled(x)
        for x in node.operands
    ]
    return f" {node.name} ".join(parts)


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._names: dict[str, str] = {}  # For each stand-in, the name that was in backticks.
        self.columns: dict[str, None] = {}
        self.terms: dict[Node, int] = {}
        self.moments: dict[Moment, None] = {}

    def refusal(self, why: str) -> InvalidArgumentError:
        return InvalidArgumentError(f"The formula {self._text!r:.120} cannot be used. {why}")

    def tree(self) -> ast.expr:
        prefix = "q" * (1 + max(map(len, re.findall("q+", self._text)), default=0))

        def stand_in(name: str) -> str:
            self._names[plain := f"{prefix}{len(self._names)}"] = name
            return f" {plain} "

        source = _QUOTED.sub(lambda match: stand_in(match[1]), self._text)
        if "#" in source:
            raise self.refusal(_ALLOWED)
        # Python would turn some letters into others, such as a micro sign into a Greek mu.
        source = re.sub(
            r"\w+", lambda word: word[0] if word[0].isascii() else stand_in(word[0]), source
        )
        try:
            with warnings.catch_warnings(action="error"):
                return ast.parse(" ".join(source.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refusal(f"It is not well formed. {_ALLOWED}") from None

    def node(self, tree: ast.expr, inside: bool, depth: int) -> Node:
        """``inside`` says whether it stands within a statistic."""
        if depth > DEEPEST:
            raise self.refusal(f"It is nested more than {DEEPEST} deep.")
        part = functools.partial(self.node, inside=inside, depth=depth + 1)
        match tree:
            case ast.Constant(value=int() | float() as number):
                if not abs(number) <= 1e300:
                    raise self.refusal("A number in it is too large.")
                return float(number)
            case ast.Name(id=name) if inside:
                self.columns[name := self._names.get(name, name)] = None
                return name
            case ast.Name(id=name):
                raise self._bare_column(self._names.get(name, name))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return part(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                inner = part(operand)
                return -inner if isinstance(inner, float) else Call("*", (-1.0, inner))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return Call(_OPERATORS[type(op)], (part(left), part(right)))
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                sides = [part(side) for side in (tree.left, *tree.comparators)]
                tests = [
                    Call(_COMPARISONS[type(op)], tuple(sides[i : i + 2]))
                    for i, op in enumerate(ops)
                ]
                # The middle side is worked out twice, so nesting these would double the work.
                if len(tests) > 2 or (
                    len(tests) == 2
                    and any(isinstance(x, ast.Compare) for x in ast.walk(tree.comparators[0]))
                ):
                    raise self.refusal(
                        "Only a simple chain of comparisons, like 1 < x < 2, will do."
                    )
                return tests[0] if len(tests) == 1 else Call("*", tuple(tests))
            case ast.Call(func=ast.Name(id=name), args=given, keywords=[]) if (
                name in FUNCTIONS | STATISTICS
            ):
                if len(given) != (count := (FUNCTIONS | STATISTICS)[name]):
                    raise self.refusal(f"{name} takes {'one argument' if count == 1 else 'two'}.")
                if name in FUNCTIONS:
                    return Call(name, tuple(map(part, given)))
                if inside:
                    raise self.refusal(f"One statistic, {name}, stands inside another.")
                return self._statistic(name, [self.node(x, True, depth + 1) for x in given])
            case ast.BinOp(op=ast.BitXor()):
                raise self.refusal("For a power, write ** and not ^.")
        raise self.refusal(_ALLOWED)

    def _statistic(self, name: str, terms: list[Node]) -> Node:
        first, *others = (self.terms.setdefault(term, len(self.terms)) for term in terms)
        moment = Moment(first) if name == "mean" else Moment(first, [*others, first][0])
        self.moments[moment] = None
        return Call("sqrt", (moment,)) if name == "std" else moment

    def _bare_column(self, name: str) -> InvalidArgumentError:
        text = " ".join(self._text.split())
        if re.search(rf"\b(?:{'|'.join(STATISTICS)})\s*\(", text):
            return self.refusal(f"The column {name!r} must stand inside mean, var, std or cov.")
        names = r"`[^`]+`|(?<![\w.])[^\W\d]\w*\b(?!\s*\()"
        of_means, by_row = re.sub(names, lambda match: f"mean({match[0]})", text), f"mean({text})"
        if of_means == by_row:
            return self.refusal(f"Say which statistic you want, such as {by_row}.")
        return self.refusal(
            f"It may mean {of_means}, which compares the totals of the whole run, or {by_row}, "
            "which works it out for each row and then averages. Write the one that you want."
        )
