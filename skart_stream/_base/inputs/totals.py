"""Finds a table's last rows that hold the sums or the means of the rows above.

A match is proof only if an observation would hardly match by chance.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from skart_stream._base.arrays import Flags, Floats

FOOTER_ROWS = 12  # So many last rows may sum up the others.
TOTAL = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|summe|gesamt|mittelwert"
    r"|overall|aggregated?|summary):?",
    re.I,
)

# The highest chance of a match that is proof: in a row marked as a summary, of a value that towers
# over the others, and of any other value. The last allows for a look at every row.
_MARKED, _TOWERING, _PLAIN = 0.1, 1e-3, 1e-6
_TOWERS = 5  # A square over the sum of all earlier squares. Values that keep doubling reach 3.


def totals_in(
    columns: Sequence[Floats], marked: Flags, sums: Floats, in_order: bool = False
) -> tuple[list[int], Floats]:
    """The places of such rows, and the sums over all the others.

    ``marked`` says for each of the last rows whether it has a label such as "Total". ``sums`` has
    each column's count, sum and sum of squares, over any rows before these. It is slower to add
    ``in_order``, but the sums are then the same however a table is cut into pieces.
    """
    start, found = len(columns[0]) - len(marked), list[int]()
    pairs = zip(sums.T, columns, strict=True)
    before = np.array([_sums_after(x, y[:start], in_order) for x, y in pairs]).T
    last, marked = np.array([values[start:] for values in columns]), marked.copy()
    while True:
        sums = _running_sums(before, last)
        if not (proved := _are_summaries(last, sums[..., :-1], marked)).any():
            return found, sums[..., -1]
        place = int(proved.argmax())
        found.append(start + place)
        last[:, place], marked[place:] = np.nan, True


@np.errstate(all="ignore")
def _sums_after(before: Floats, values: Floats, in_order: bool) -> tuple[float, float, float]:
    values = values[~np.isnan(values)] if np.isnan(values.sum()) else values
    if not in_order:
        return (
            before[0] + len(values),
            before[1] + values.sum(),
            before[2] + np.einsum("i,i", values, values),
        )
    # One pass adds both the values and their squares, as the parts of complex numbers.
    both = np.empty((len(values) + 1, 2))
    both[0], both[1:, 0], both[1:, 1] = before[1:], values, values * values
    total = np.cumsum(both.view(np.complex128))[-1]
    return before[0] + len(values), total.real, total.imag


@np.errstate(all="ignore")
def _running_sums(before: Floats, values: Floats) -> Floats:
    """The same, before each of a few rows and after the last, for every column."""
    known = np.nan_to_num(values)
    terms = np.array([~np.isnan(values), known, known * known])
    return np.cumsum(np.concatenate([before[..., None], terms], axis=2), axis=2)


@np.errstate(all="ignore")
def _are_summaries(values: Floats, above: Floats, marked: Flags) -> Flags:
    """For each row, whether half of its values match, and one does so beyond chance."""
    count, total, squares = above
    unit = _last_digit(values, np.fmax(np.abs(values), np.sqrt(squares / count)))
    # The total may have been taken before the rows were rounded, or in single precision.
    slack = np.fmin(unit * np.sqrt(count), 1e-3 * np.abs(total)) + 1e-6 * np.abs(total)
    off_sum, off_mean = np.abs(values - total), np.abs(values - total / count)
    is_sum, is_mean = off_sum <= unit / 2 + slack, off_mean <= unit / 2 + slack / count
    is_sum &= is_sum.sum(axis=1, keepdims=True) <= 2  # Or else the values keep doubling.
    width = np.fmax(unit, 2 * np.where(is_sum, off_sum, off_mean))
    # Rounding errors must not pass for the spread of a constant.
    chance = width / np.sqrt(squares / count - (1 + 1e-12) * (total / count) ** 2)
    height = values * values / squares
    towers = is_sum & (height > _TOWERS) & (marked | (width / np.abs(values) < _TOWERING * height))
    matches = is_sum | is_mean
    proved = towers | (matches & (chance < np.where(marked, _MARKED, _PLAIN / count)))
    return np.asarray(proved.any(axis=0) & (2 * matches.sum(0) >= (~np.isnan(values)).sum(0)))


def _last_digit(values: Floats, scale: Floats) -> Floats:
    """The place value of each number's last printed digit, within 12 digits of ``scale``."""
    units = 10 ** (np.floor(np.log10(scale)) - np.arange(13)[:, None, None])
    fits = np.abs(values - np.round(values / units) * units) <= units[-1]
    # The zeros of 300 were printed, but those of 1.23457e+06 were not.
    return np.asarray(np.fmin((units * fits).max(axis=0), np.fmax(1, 1e-4 * scale)))
