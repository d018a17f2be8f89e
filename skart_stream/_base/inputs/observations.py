"""Turns whatever a caller feeds into an array of floats, or says exactly what is wrong with it."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import itertools
import math
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidObservationError, NotEnoughDataError, SkartError
from skart_stream._base.wording import Message, message_in

Chunk: TypeAlias = ArrayLike | Iterable[float]

# A sum of 2**50 values of this size is still finite.
LARGEST = 1e290
# A series that is offered again is known by up to so many of its first values.
OPENING = 1000
FEWEST_CHANGES = 20

_PLAIN_TYPES = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
_TEXT = (str, bytes, bytearray)
_PIECE = 1 << 16
_FLOAT = np.dtype(np.float64)
_LONGEST_QUICK_CHECK = 8192  # BLAS would start threads for more.

# The method that takes off a unit in OpenMM, in pint, and in astropy or unyt.
_UNIT_CONVERSIONS = "value_in_unit", "m_as", "to_value"
_MISSING = "Fix its source, or leave it out if it marks a missing measurement."
_RESCALE = f"Sums of values beyond {LARGEST:g} would overflow: rescale the data."
_ONE_SERIES = (
    "Pass one series. For a table of different series, use summarize() or a SessionGroup. For "
    "several runs or chains of one model, use pooled(), or summarize() with runs=: joined into one "
    "series, they would give a wrong interval."
)


def as_array(chunk: object, offset: int = 0) -> Floats:
    """``chunk`` as contiguous floats, which may share its memory and may not be finite.

    ``offset`` is the position of its first value in the stream, for error messages.
    """
    if type(chunk) is np.ndarray and chunk.dtype is _FLOAT and chunk.ndim == 1:
        flags = chunk.flags
        if flags.c_contiguous and flags.aligned:
            return chunk
    if isinstance(chunk, Mapping | Set):
        raise InvalidObservationError(
            f"Expected numbers in time order, not a {type(chunk).__name__}. {_ONE_SERIES}"
        )
    if hasattr(chunk, "__array__"):
        return _from_array(np.asanyarray(chunk), offset)
    if isinstance(chunk, _TEXT) or not isinstance(chunk, Iterable):
        return _from_items([chunk], offset, 0)
    items, pieces = iter(chunk), [np.empty(0)]
    while piece := list(itertools.islice(items, _PIECE)):
        pieces.append(_from_items(piece, offset, _PIECE * (len(pieces) - 1)))
        # An earlier piece is checked now, so that a later one's error cannot come first.
        require_in_range(pieces[-1], offset, _PIECE * (len(pieces) - 2))
    return np.concatenate(pieces)


def as_checked_array(chunk: object, offset: int = 0) -> Floats:
    """As ``as_array``, with every value known to be finite and safe to sum."""
    values = as_array(chunk, offset)
    require_in_range(values, offset)
    return values


def in_range(values: Floats, limit: float = LARGEST) -> bool:
    """Whether all values are finite and no larger than ``limit`` in size."""
    return not len(values) or bool(-limit <= values.min() and values.max() <= limit)


def is_distinctive(values: Floats) -> bool:
    """Whether the values change too often for another run to give the same ones by chance."""
    return int(np.count_nonzero(np.diff(values))) >= FEWEST_CHANGES


def require_in_range(values: Floats, offset: int, first_index: int = 0) -> None:
    """Raise for the first value that is not finite, or is too large to sum."""
    # A finite sum of squares clears every value in one pass, where the full check takes two.
    if len(values) <= _LONGEST_QUICK_CHECK:
        if math.isfinite(np.vdot(values, values)):
            return
    else:
        with np.errstate(all="ignore"):
            if np.isfinite(np.einsum("i,i->", values, values)):
                return
    if not in_range(values):
        index = int(np.argmin(np.abs(values) <= LARGEST))
        as_number(values[index], offset, first_index + index)


def require_enough(
    available: int, least: int, what: str = "observations", discard: int = 0, advice: str = ""
) -> None:
    """Raise unless ``least`` are left once ``discard`` have been dropped."""
    needed = least + discard - available
    if needed > 0:
        besides = f" besides the {discard:,} to be discarded" if discard else ""
        text = f"An estimate needs at least {least:,} {what}{besides}, and has {available:,}."
        template = "{text} Get {needed:,} more.{advice}"
        raise NotEnoughDataError(Message(template, text=text, needed=needed, advice=advice), needed)


def _from_array(array: np.ndarray[Any, Any], offset: int) -> Floats:
    if array.size == 0:
        return np.empty(0)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise _refusal(f"part of a matrix of shape {array.shape}", _ONE_SERIES, offset, 0)
    plain = np.asarray(array).reshape(-1)
    if np.ma.is_masked(array):
        index = int(np.argmax(np.ma.getmaskarray(array)))
        as_checked_array(plain[:index], offset)
        as_number(np.ma.masked, offset, index)
    if plain.dtype.kind == "c":
        index = int(np.argmax(plain.imag != 0))
        as_checked_array(plain.real[:index], offset)
        as_number(plain[index], offset, index)
    if plain.dtype.kind not in "biuf":
        return as_array(iter(plain), offset)
    if plain.dtype == np.float64:
        return np.require(plain, requirements=["C_CONTIGUOUS", "ALIGNED"])
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return plain.astype(np.float64)


def _from_items(items: list[Any], offset: int, first_index: int) -> Floats:
    # numpy would read "1.5" as a number and None as NaN, so it sees only types known to be safe.
    if _PLAIN_TYPES.issuperset(map(type, items)):
        try:
            return np.array(items, dtype=np.float64)
        except OverflowError:
            pass
    return np.array([as_number(item, offset, i) for i, item in enumerate(items, first_index)])


def as_number(item: Any, offset: int, index: int | None = None) -> float:
    """One observation, finite and safe to sum. With ``index``, it is part of a chunk."""
    if _is_real(item):
        try:
            number = float(item)
        except OverflowError:
            raise _refusal("too large", _RESCALE, offset, index) from None
        except ValueError:  # A signalling decimal NaN.
            number = math.nan
        if math.isnan(number):
            raise _refusal("NaN", _MISSING, offset, index)
        if math.isinf(number):
            advice = "Look for an overflow or a division by zero in the model."
            raise _refusal(f"infinite ({number})", advice, offset, index)
        if abs(number) > LARGEST:
            raise _refusal(f"too large ({number:g})", _RESCALE, offset, index)
        return number
    if item is None or item is np.ma.masked:
        raise _refusal("None" if item is None else "masked", _MISSING, offset, index)
    if isinstance(item, _TEXT):
        shown = reprlib.repr(item.item() if isinstance(item, np.generic) else item)
        raise _refusal(f"text ({shown})", "Convert it with float() first.", offset, index)
    if isinstance(item, complex | np.complexfloating):
        advice = "Analyse the real part, the imaginary part or the modulus."
        raise _refusal(f"complex ({item})", advice, offset, index)
    if isinstance(item, list | tuple | np.ndarray):
        row, size = (item.flat, item.size) if isinstance(item, np.ndarray) else (item, len(item))
        if size == 1:
            return as_number(row[0], offset, index)
        advice = "Use feed() for several values." if index is None else _ONE_SERIES
        raise _refusal(f"a row of {size:,} values, as in a matrix", advice, offset, index)
    if isinstance(item, datetime.timedelta | np.timedelta64):
        advice = (
            'Divide by a unit, as in waits / np.timedelta64(1, "s"), or call total_seconds() on '
            "a single timedelta."
        )
        raise _refusal(f"not a number but a duration ({item})", advice, offset, index)
    for method in _UNIT_CONVERSIONS:
        if hasattr(item, method):
            advice = f"Give plain numbers in a unit of your choice, as with x.{method}(unit)."
            raise _refusal(f"not a number but a quantity ({item!s:.40})", advice, offset, index)
    advice = "Convert it to a number first, or leave it out if it marks a missing measurement."
    raise _refusal(f"not a number ({reprlib.repr(item)})", advice, offset, index)


def _is_real(item: object) -> bool:
    # numpy counts a time difference as an integer, but its unit would be lost in silence.
    return isinstance(
        item, float | int | np.bool_ | numbers.Real | decimal.Decimal
    ) and not isinstance(item, np.timedelta64)


def _refusal(what: str, advice: str, offset: int, index: int | None) -> InvalidObservationError:
    position = offset + (index or 0)
    within = f" (index {index} of this chunk)" if offset and index is not None else ""
    return InvalidObservationError(
        f"The observation at position {position}{within} is {what}. {advice}", position
    )


@contextlib.contextmanager
def errors_from(source: str) -> Iterator[None]:
    """Say which of several inputs an error came from, keeping its type and attributes."""
    try:
        yield
    except SkartError as error:
        name_source(error, source)
        raise


def name_source(error: SkartError, source: str) -> SkartError:
    """As ``errors_from``, for a loop that cannot afford a ``with`` block."""
    error.args = (Message("In {source}: {text}", source=source, text=message_in(error)),)
    return error
