"""Runs that advance together: a ladder of their averages, and a coarse record of each run.

The record has only eight cells for each doubling, so that a thousand runs take little memory. For
each run, a cell holds the sum of its differences from the average, and how often its value changed.
A sample of whole steps, ever more widely spaced, shows each run's distribution.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidObservationError
from skart_stream._base.inputs.observations import (
    LARGEST,
    as_array,
    errors_from,
    in_range,
    require_in_range,
)
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.stream import OutOfRangeError

_GRID = Ladder(8)  # Only its edges are used.
# Values sampled in each doubling, and steps. Fewer steps would show nothing, so are not worth room.
_SAMPLED, _MOST_STEPS, _FEWEST_STEPS = 1 << 13, 256, 32
_PIECE = 1 << 16  # Values worked through at a time, so that they stay in the processor's cache.


@attrs.frozen(eq=False)
class Chains:
    runs: int
    averages: Ladder
    # It ends with the run, but may start late: the checkpoints of earlier releases have none.
    sample: Floats
    # Each has two rows, the sums and the changes, and a column for each run. The last may be open.
    cells: tuple[Floats, ...] = ()
    last_row: Floats = attrs.field(factory=lambda: np.empty(0))

    @classmethod
    def empty(cls, resolution: int | None, runs: int) -> Chains:
        return cls(runs, Ladder.empty(resolution), np.empty((0, runs)))

    @property
    def length(self) -> int:
        return self.averages.length

    @property
    def resolution(self) -> int | None:
        return self.averages.resolution

    @property
    def width_of_row(self) -> int:
        return self.runs

    def floor(self, length: int) -> int:
        return self.averages.floor(length)

    def ceil(self, length: int) -> int:
        return self.averages.ceil(length)

    def converted(self, chunk: Any, position: int) -> Floats:
        if not hasattr(chunk, "__array__"):
            if isinstance(chunk, str | bytes | Mapping) or not isinstance(chunk, Iterable):
                raise self._wrong_shape(f"a {type(chunk).__name__}")
            chunk = list(chunk)
        try:
            table = np.asanyarray(chunk)
        except ValueError:
            found = "rows of different lengths, or other objects"
            hint = " For an emcee state, pass state.coords[:, 0]."
            raise InvalidObservationError(f"{self._wrong_shape(found)}{hint}") from None
        if not table.size:
            return np.empty((0, self.runs))
        if table.shape[-1:] != (self.runs,) or table.ndim > 2:
            raise self._wrong_shape(f"an array of shape {table.shape}", table.shape)
        table = table.reshape(-1, self.runs)
        if table.dtype.kind in "biuf" and not np.ma.is_masked(table):
            return np.ascontiguousarray(table, np.float64)
        rows = np.empty(table.shape)
        for run, column in enumerate(table.T):
            with errors_from(f"run {run}"):
                rows[:, run] = as_array(column, position)
        return rows

    def check(self, rows: Floats, position: int) -> None:
        if not in_range(rows):
            row, run = divmod(int(np.argmin(np.abs(rows) <= LARGEST)), self.runs)
            with errors_from(f"run {run}"):
                require_in_range(np.ascontiguousarray(rows[: row + 1, run]), position)

    def extended(self, rows: Floats) -> Chains:
        cells, last, position, averages = list(self.cells), self.last_row, self.length, []
        sampled, grid = [], self._sample_grid(0)
        while len(rows):
            width = _GRID.width(position)
            count = min(width - position % width, max(_PIECE // self.runs, 1))
            piece, rows = rows[:count], rows[count:]
            if not in_range(piece):
                raise OutOfRangeError
            cell = cells.pop() if position % width else np.zeros((2, self.runs))
            averages.append(piece.mean(axis=1))
            # Rows are added one after another, so it does not matter where a chunk ends.
            offsets = piece - averages[-1][:, None]
            offsets[0] += cell[0]
            changes = cell[1] + np.count_nonzero(piece[1:] != piece[:-1], axis=0)
            changes += piece[0] != last if position else 0
            cells.append(np.array([np.add.reduce(offsets, axis=0), changes]))
            step = grid.width(position)
            sampled.append(piece[-position % step :: step])
            last, position = piece[-1].copy(), position + len(piece)
        ladder = self.averages.extended(np.concatenate([np.empty(0), *averages]))
        sample = np.vstack([self.sample, *sampled]) if any(map(len, sampled)) else self.sample
        return Chains(self.runs, ladder, sample, tuple(cells), last)

    def prefix(self, length: int) -> Chains:
        closed = self.cells[: _GRID.cells_before(length)]
        later = self._sampled_before(self.length) - self._sampled_before(length)
        sample = self.sample[: max(len(self.sample) - later, 0)]
        return Chains(self.runs, self.averages.prefix(length), sample, closed)

    def compacted(self) -> Chains:
        return attrs.evolve(self, averages=self.averages.compacted())

    def batches(self, start: int) -> tuple[Floats, Floats, Floats]:
        """The sizes of batches from about ``start`` on, and each run's sums and changes in them.

        Each is a whole number of cells, and as wide as the last cell.
        """
        stop = _GRID.floor(self.length)
        width = _GRID.width(stop - 1)
        edges = np.arange(stop, start - 1, -width)[::-1]
        index = [_GRID.cells_before(edge) for edge in edges.tolist()]
        cells = np.array(self.cells[index[0] : index[-1]])
        merged = np.add.reduceat(cells, np.array(index[:-1]) - index[0])
        return np.diff(edges) * 1.0, merged[:, 0], merged[:, 1]

    def draws(self, start: int) -> Floats:
        """Evenly spaced steps from ``start`` on, with a row for each run."""
        widths = self._sample_grid(self.length).cell_widths()
        positions = (widths.cumsum() - widths)[len(widths) - len(self.sample) :]
        return np.array(
            self.sample[(positions >= start) & (positions % widths[-1] == 0)].T, order="C"
        )

    def _sample_grid(self, length: int) -> Ladder:
        """The first step of each of its cells is sampled."""
        count = min(_SAMPLED >> (self.runs - 1).bit_length(), _MOST_STEPS)
        count = count if count >= _FEWEST_STEPS else 1
        return Ladder(count, Ladder(count).ceil(length))

    def _sampled_before(self, length: int) -> int:
        grid = self._sample_grid(length)
        return grid.cells_before(grid.length)

    def arrays(self) -> dict[str, Floats]:
        by_run = np.concatenate([np.empty(0), *map(np.ravel, self.cells)])
        own = {"by run": by_run, "last row": self.last_row, "sample": self.sample.ravel()}
        return self.averages.arrays() | own

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Chains:
        by_run, last = arrays["by run"], arrays["last row"]
        sample = arrays.get("sample", self.sample).reshape(-1, self.runs)
        count = _GRID.cells_before(_GRID.ceil(length))
        if (
            len(by_run) != 2 * count * self.runs
            or len(last) != (self.runs if length else 0)
            or len(sample) > self._sampled_before(length)
            or not in_range(sample)
            or not (in_range(last) and in_range(by_run, 4 * (length + 1) * LARGEST))
        ):
            raise ValueError("its runs do not fit the number of steps that it claims")
        cells = tuple(by_run.reshape(count, 2, self.runs))
        if any((changes < 0).any() for _, changes in cells):
            raise ValueError("its counts of changes are negative")
        return Chains(self.runs, self.averages.restored(length, arrays), sample, cells, last)

    def _wrong_shape(self, found: str, shape: tuple[int, ...] = ()) -> InvalidObservationError:
        hint = ""
        if len(shape) == 3:
            hint = " For one parameter of an emcee chain, pass chain[:, :, 0]."
        elif len(shape) == 2 and shape[0] == self.runs:
            hint = (
                " If each row is a run's history, pass the transpose. If this is one step, with a "
                "column for each parameter, pass one column, as in state.coords[:, 0]."
            )
        elif len(shape) == 2:
            hint = f" If that many runs is right, build the session with runs={shape[1]}."
        return InvalidObservationError(
            f"Expected a row for each step and a column for each of {self.runs:,} runs, and got "
            f"{found}.{hint}"
        )
