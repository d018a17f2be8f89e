"""Checks on scalar arguments. Each returns a plain Python value, or raises naming the argument."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from skart_stream._base.errors import InvalidArgumentError, warn
from skart_stream._base.results.verdicts import low_confidence

# Positions are held in 64-bit integers, with room to multiply them by a batch count.
LARGEST_COUNT = 2**50


def finite(name: str, value: object) -> float:
    """A finite real number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except (OverflowError, TypeError):
            number = math.nan
        if math.isfinite(number):
            return number
    raise InvalidArgumentError(f"{name} must be a finite number, not {value!r}.")


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InvalidArgumentError(f"{name} must be above zero, not {value!r}.")
    return number


def fraction(name: str, value: object) -> float:
    """A number strictly between 0 and 1, with a hint for someone who gave a percentage."""
    number = finite(name, value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 <= number < 100 else ""
        raise InvalidArgumentError(f"{name} must lie between 0 and 1, not {value!r}.{hint}")
    return number


def confidence_level(value: object, name: str = "confidence_level") -> float:
    """A ``fraction``, with a warning for someone who seems to have given the chance of a miss."""
    level = fraction(name, value)
    if doubt := low_confidence(level, name):
        warn(doubt.message)
    return level


def count(name: str, value: object, *, minimum: int = 0) -> int:
    """A whole number. A float such as ``1e6`` passes."""
    number = finite(name, value)
    if not number.is_integer() or number < minimum:
        raise InvalidArgumentError(
            f"{name} must be a whole number, {minimum:,} or more, not {value!r}."
        )
    if number > LARGEST_COUNT:
        raise InvalidArgumentError(f"{name} must be at most 2**50 (about 1e15), not {value!r}.")
    return int(number)


def start(value: object, seen: int) -> int:
    """Where a chunk begins in a stream of which ``seen`` values have been read."""
    position = seen if value is None else count("start", value)
    if position > seen:
        raise InvalidArgumentError(
            f"start={position} would leave a gap of {position - seen:,}: only {seen:,} values have "
            f"been fed. Feed from position {seen} or earlier."
        )
    return position


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words, in any letter case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InvalidArgumentError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        )
    return value.lower()


def generator(rng: Any) -> np.random.Generator:
    """A random generator from anything that SciPy takes as ``rng``."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InvalidArgumentError(
            "rng must be None, an integer that is 0 or more, a SeedSequence or a Generator, "
            f"not {rng!r}."
        ) from None
