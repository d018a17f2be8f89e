"""A ladder of values, with the running totals of the model's luck at the end of each coarse cell.

A row is one observation: its value, the model's state then, and for each stream the totals so far
that ``TOTALS`` names. Any batch's share of a total is the difference between its two ends, so the
rows in between need not be kept.

A draw also acts together with those around it, which the state may not show yet. So the summary
adds more totals: the *products* of each stream's luck in a row with what was known by then.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.observations import in_range, require_in_range
from skart_stream._summaries.ladder import Ladder

# With d for a draw less its true mean: d, d² less the true variance, and d if the caller gave the
# mean. After these comes d times each number in the state, as it was before the draw.
TOTALS = LUCK, SQUARED, CLAIMED = range(3)

_GRID = Ladder(512)  # Only its edges are used.
_LARGEST_TOTAL, _LARGEST_FACTOR = 1e250, 1e95  # Only a damaged checkpoint comes near either.
_RECENT = 10  # Rows.
_MOST_PAIRED = 4  # Streams. The products of any more would be too many to fit.


class Ledger(NamedTuple):
    """Batches from ``start`` on."""

    start: int
    means: Floats
    states: Floats  # At each boundary.
    totals: Floats  # By batch, stream and kind.
    products: list[Floats]  # For each stream, by batch and kind.


@attrs.frozen(eq=False)
class Controls:
    values: Ladder
    streams: int
    states: int  # How many numbers the state has.
    ends: Floats  # The last row of each cell, and of any open one, with the totals of products.
    recent: Floats  # The last few rows.

    @classmethod
    def empty(cls, resolution: int | None, streams: int, states: int) -> Controls:
        width, paired = 1 + states + streams * (len(TOTALS) + states), min(streams, _MOST_PAIRED)
        ends = np.empty((0, width + paired * (4 * paired + states)))
        return cls(Ladder.empty(resolution), streams, states, ends, np.zeros((_RECENT + 1, width)))

    @property
    def length(self) -> int:
        return self.values.length

    @property
    def resolution(self) -> int | None:
        return self.values.resolution

    @property
    def width_of_row(self) -> int:
        return int(self.recent.shape[1])

    floor = staticmethod(_GRID.floor)
    ceil = staticmethod(_GRID.ceil)

    def converted(self, chunk: Any, position: int) -> Any:
        return chunk  # Only the session's own intake can make rows.

    def check(self, rows: Floats, position: int) -> None:
        require_in_range(np.ascontiguousarray(rows[:, 0]), position)

    def extended(self, rows: Floats) -> Controls:
        if not len(rows):
            return self
        values = self.values.extended(np.ascontiguousarray(rows[:, 0]))
        # Totals that run on from a discarded stretch are no luck of the first row's.
        history = np.vstack([self.recent if self.length else rows[[0] * len(self.recent)], rows])
        products = self._products(history.clip(-_LARGEST_FACTOR, _LARGEST_FACTOR))
        products[0] += self.ends[-1, self.width_of_row :] if self.length else 0
        kept, position = list[int](), self.length
        while position < values.length:
            width = _GRID.width(position)
            stop = min(2 * width * (_GRID.resolution or 0), values.length)
            kept += range(_GRID.ceil(position + 1) - 1 - self.length, stop - self.length, width)
            position = stop
        kept += [-1] * (_GRID.floor(position) < position)
        new = np.hstack([rows[kept], products.cumsum(axis=0)[kept]])
        ends = np.vstack([self.ends[: _GRID.cells_before(self.length)], new])
        return attrs.evolve(self, values=values, ends=ends, recent=history[-_RECENT - 1 :].copy())

    def _products(self, history: Floats) -> Floats:
        """For each row after the recent ones. ``docs/methods.md`` lists them."""
        _, states, totals = np.hsplit(history, [1, 1 + self.states])
        totals = totals.reshape(len(history), -1, len(TOTALS) + self.states)[:, :_MOST_PAIRED]
        luck = np.diff(totals[..., LUCK], axis=0)
        lately = totals[_RECENT:-1] - totals[: -_RECENT - 1]
        now, last = luck[_RECENT:], luck[_RECENT - 1 : -1]
        known = [now, last, lately[..., LUCK], lately[..., SQUARED], states[_RECENT:-1] ** 2]
        products = now[:, :, None] * np.hstack(known)[:, None, :]
        # Within a row, each pair of streams counts once, and a stream is no pair for itself.
        products[:, :, : now.shape[1]] *= np.tri(now.shape[1], k=-1)
        return products.reshape(len(now), -1)

    def prefix(self, length: int) -> Controls:
        ends = self.ends[: _GRID.cells_before(length)]
        return attrs.evolve(self, values=self.values.prefix(length), ends=ends)

    def compacted(self) -> Controls:
        return attrs.evolve(self, values=self.values.compacted())

    def batches(self, start: int, count: int) -> Ledger:
        """At least ``count`` equal ones if the cells allow, from near ``start`` to the end."""
        width = _GRID.width(self.length - 1)
        size = width * max((self.length - start) // width // count, 1)
        edges = np.arange(self.length, max(start, 1) - 1, -size, dtype=np.int64)[::-1]
        ends = self.ends[[_GRID.cells_before(edge) - 1 for edge in edges.tolist()]]
        _, states, totals, products = np.hsplit(ends, [1, 1 + self.states, self.width_of_row])
        totals = np.diff(totals, axis=0).reshape(len(edges) - 1, -1, len(TOTALS) + self.states)
        paired = min(self.streams, _MOST_PAIRED)
        each = np.hsplit(np.diff(products, axis=0), paired) if paired else []
        each += [np.empty((len(totals), 0))] * (self.streams - paired)
        return Ledger(edges.item(0), self.values.means(edges), states, totals, each)

    def arrays(self) -> dict[str, Floats]:
        own = {"sample of totals": self.ends.ravel(), "sample of rows": self.recent.ravel()}
        return self.values.arrays() | own

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Controls:
        ends = arrays["sample of totals"].reshape(-1, self.ends.shape[1])
        recent = arrays["sample of rows"].reshape(self.recent.shape)
        is_sound = in_range(np.append(ends[:, 1:], recent[:, 1:]), _LARGEST_TOTAL)
        if not is_sound or len(ends) != _GRID.cells_before(_GRID.ceil(length)):
            raise ValueError("its totals do not fit the number of observations that it claims")
        values = self.values.restored(length, arrays)
        return attrs.evolve(self, values=values, ends=ends, recent=recent)
