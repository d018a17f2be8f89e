"""Works out a formula: its terms for every row, and its value and slopes at given moments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.formula.parsing import Call, Formula, Moment, Node

_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
# Each function, and its slopes in its operands.
_SMOOTH: dict[str, tuple[Any, Callable[..., tuple[Any, ...]]]] = {
    "+": (np.add, lambda a, b: (1, 1)),
    "-": (np.subtract, lambda a, b: (1, -1)),
    "*": (np.multiply, lambda a, b: (b, a)),
    "/": (np.divide, lambda a, b: (1 / b, -(a / b) / b)),
    "**": (np.power, lambda a, b: (b * a ** (b - 1), a**b * np.log(a))),
    "abs": (np.abs, lambda a: (np.sign(a),)),
    "sqrt": (np.sqrt, lambda a: (0.5 / np.sqrt(a),)),
    "exp": (np.exp, lambda a: (np.exp(a),)),
    "log": (np.log, lambda a: (1 / a,)),
    "sin": (np.sin, lambda a: (np.cos(a),)),
    "cos": (np.cos, lambda a: (-np.sin(a),)),
    "atan2": (np.arctan2, lambda a, b: (b / (r := np.hypot(a, b)) / r, -a / r / r)),
}


def by_row(term: Node, columns: Mapping[str, Floats], count: int) -> Floats:
    """The term for each of ``count`` rows. It is NaN or infinite where it is not defined."""

    def value(node: Node) -> Any:
        if not isinstance(node, Call):
            return columns[node] if isinstance(node, str) else node
        operands = [value(each) for each in node.operands]
        if node.name not in _COMPARISONS:
            return _SMOOTH[node.name][0](*operands)
        found = _COMPARISONS[node.name](*operands).astype(np.float64)
        for operand, source in zip(operands, node.operands, strict=True):
            if isinstance(source, Call):  # A comparison would hide an operand that is not defined.
                found = found + 0 * operand
        return found

    with np.errstate(all="ignore"):
        found = value(term)
    return found if np.ndim(found) else np.full(count, found)


class Linear(NamedTuple):
    """A quantity's value, and its slope in each of the formula's moments."""

    value: Any
    slopes: Floats


class Hazard(NamedTuple):
    """A quantity that must be clearly away from zero, or the formula is nothing like linear."""

    what: str
    quantity: Linear


def linearised(formula: Formula, moments: Floats) -> tuple[Linear, list[Hazard]]:
    """The formula near these values of its moments."""
    hazards: list[Hazard] = []
    basis = dict(zip(formula.moments, map(Linear, moments, np.eye(len(moments))), strict=True))

    def linear(node: Node) -> Linear:
        if isinstance(node, Moment):
            return basis[node]
        if not isinstance(node, Call):
            return Linear(np.float64(node), np.zeros(len(moments)))
        operands = [linear(each) for each in node.operands]
        hazards.extend(_hazards(node.name, operands))
        values = [each.value for each in operands]
        if node.name in _COMPARISONS:
            return Linear(np.float64(_COMPARISONS[node.name](*values)), np.zeros(len(moments)))
        function, slopes = _SMOOTH[node.name]
        # A constant operand adds nothing, even where the slope in it is not defined.
        parts = zip(slopes(*values), operands, strict=True)
        total = sum(
            (x * each.slopes for x, each in parts if each.slopes.any()), 0 * operands[0].slopes
        )
        return Linear(function(*values), total)

    with np.errstate(all="ignore"):
        return linear(formula.root), hazards


def _hazards(name: str, operands: list[Linear]) -> list[Hazard]:
    first, last = operands[0], operands[-1]
    if name == "/":
        return [Hazard("A denominator", last)]
    if name in ("log", "sqrt", "abs"):
        return [Hazard(f"The argument of {name}", first)]
    if name == "**" and (last.value != 1 or last.slopes.any()):
        return [Hazard("The base of a power", first)]
    if name in _COMPARISONS:
        gap = Linear(first.value - last.value, first.slopes - last.slopes)
        return [Hazard("The difference between the sides of a comparison", gap)]
    if name == "atan2":
        length = np.hypot(first.value, last.value)
        slopes = first.value / length * first.slopes + last.value / length * last.slopes
        return [Hazard("The length of the vector in atan2", Linear(length, slopes))]
    return []
