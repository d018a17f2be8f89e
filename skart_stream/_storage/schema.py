"""Checks JSON that has been stored against the shape that the code relies on.

A shape is a type, a function that says whether a value will do, ``[item]`` for a list of any
length, a tuple for a list with just those items, or a dictionary of shapes with all the keys that
are allowed. A key may be absent if its shape is wrapped in ``Maybe``.
"""

from __future__ import annotations

from typing import Any

import attrs

from skart_stream._base.inputs.arguments import LARGEST_COUNT


@attrs.frozen
class Maybe:
    shape: Any


def is_count(value: object) -> bool:
    return type(value) is int and 0 <= value <= LARGEST_COUNT


def misfit(value: Any, shape: Any, name: str) -> str | None:
    """The name of the first part of ``value`` that is missing or out of shape, if there is one.

    >>> misfit({"rows": [3, -1]}, {"rows": [is_count], "label": Maybe(str)}, "table")
    'table.rows[1]'
    """
    if isinstance(shape, Maybe):
        shape = shape.shape
    if isinstance(shape, dict) and isinstance(value, dict):
        missing = [key for key in shape if key not in value and not isinstance(shape[key], Maybe)]
        if odd := missing or [key for key in value if key not in shape]:
            return f"{name}.{odd[0]!s:.60}"
        parts = (misfit(value[key], shape[key], f"{name}.{key}") for key in value)
    elif isinstance(shape, list | tuple) and isinstance(value, list):
        items = shape * len(value) if isinstance(shape, list) else shape
        if len(items) != len(value):
            return name
        parts = (misfit(value[i], each, f"{name}[{i}]") for i, each in enumerate(items))
    elif isinstance(shape, type):
        return None if type(value) is shape else name
    else:
        return None if callable(shape) and shape(value) else name
    return next(filter(None, parts), None)
