"""The distribution of a stream in every stretch of it, in O(log n) memory.

The first 2R values are kept as they are, where R is the resolution. Each later doubling of the
stream is a *tier* of R/32 cells. A cell holds its least and greatest value, and how many of its
values are at most each point of the tier's *grid*. A grid is chosen from the tier before it, so it
suits the data at any offset and scale.

Like a ladder, it is immutable, and its bits never depend on how the values were cut into chunks.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.inputs.observations import as_array, in_range, require_in_range
from skart_stream._summaries.grid import Tier, ValueGrid, extremes
from skart_stream._summaries.ladder import LEAF, Ladder
from skart_stream._summaries.stream import OutOfRangeError

_CELLS_PER_RESOLUTION = 32
_SAMPLE = 1024  # Values kept from the second half of the latest tier, to choose the next grid by.
_STRIDE = 64  # A search looks at one point in so many, and then between two of those.
_THIN_TAIL = 0.02
_EMPTY: Floats = np.empty(0)


@attrs.frozen(eq=False)
class Distribution:
    opening: Ladder  # Exact.
    length: int = 0
    tiers: tuple[Tier, ...] = ()  # The last may have an unfinished cell.
    leaf: Floats = _EMPTY  # The values that are in no cell yet.
    sample: Floats = _EMPTY

    width_of_row = 0
    converted = staticmethod(as_array)
    check = staticmethod(require_in_range)

    @classmethod
    def empty(cls, resolution: int | None) -> Distribution:
        return cls(Ladder.empty(resolution))

    @classmethod
    def over(cls, values: Floats) -> Distribution:
        """An exact one that reads values already checked, without copying them."""
        return cls(Ladder.over(values), len(values))

    @property
    def resolution(self) -> int | None:
        return self.opening.resolution

    def width(self, position: int) -> int:
        """The width of the cell that holds the observation at ``position``."""
        width = self.opening.width(position)
        return width if width == 1 else _CELLS_PER_RESOLUTION * width

    def floor(self, length: int) -> int:
        return length - length % self.width(length)

    def ceil(self, length: int) -> int:
        return length + -length % self.width(length)

    def extended(self, values: Floats) -> Distribution:
        room = len(values) if self.resolution is None else 2 * self.resolution - self.opening.length
        opening = self.opening.extended(values[:room]) if room else self.opening
        length, values = self.length + len(values), values[room:]
        position = length - len(values) - len(self.leaf)
        tiers, sample = list(self.tiers), self.sample
        if len(self.leaf):
            values = np.concatenate([self.leaf, values])
        while len(values) >= (leaf := min(width := self.width(position), LEAF)) and len(values):
            if position.bit_count() == 1:
                before = tiers[-1] if tiers else Tier.of(opening.cells()[position // 2 :])
                known = sample if tiers else opening.cells()[position // 2 :]
                tiers.append(Tier(ValueGrid.following(before, known), position, width))
                sample = _EMPTY
            start = tiers[-1].start
            count = min(len(values) // leaf * leaf, 2 * start - position, 16 * LEAF)
            piece, values = values[:count], values[count:]
            tiers[-1] = tiers[-1].extended(piece.reshape(-1, leaf))
            # An odd step, so that it keeps time with no cycle whose length is a power of two.
            step = start // 2 // _SAMPLE + 1
            first = start + start // 2 - position
            sample = np.append(sample, piece[first if first >= 0 else first % step :: step])
            position += count
        if not in_range(values):
            raise OutOfRangeError
        return Distribution(opening, length, tuple(tiers), values.copy(), sample)

    def prefix(self, length: int) -> Distribution:
        tiers = tuple(
            tier.prefix(length - tier.start) for tier in self.tiers if tier.start < length
        )
        return Distribution(self.opening.prefix(min(length, self.opening.length)), length, tiers)

    def compacted(self) -> Distribution:
        return attrs.evolve(self, opening=self.opening.compacted())

    # What a method reads. Each needs a length that is an edge.

    def shares(self, x: float, size: int) -> Floats:
        """The share of values that are at most ``x``, in batches that end with the stream.

        ``size`` must be a multiple of the last cell's width.
        """
        first = self.length % size
        flags = self.opening.cells() <= x
        if not self.tiers:
            return np.asarray(flags[first:].reshape(-1, size).mean(axis=1))
        counts = np.concatenate([flags, *(tier.counts_at(x) for tier in self.tiers)])
        index = self._cell_starts().searchsorted(np.arange(first, self.length, size))
        return np.add.reduceat(counts, index) / size

    def quantiles(self, start: int, levels: list[float]) -> list[float]:
        """For each level p, the ⌈np⌉-th smallest of the n values from ``start`` on."""
        ranks = np.array(levels) * (self.length - start)
        exact = self.opening.cells()[start:]
        if not self.tiers:
            # The margin is for products such as 100 · 0.07, which is just above 7.
            index = np.clip(np.ceil(ranks * (1 - 1e-15)).astype(int) - 1, 0, len(exact) - 1)
            return list(map(float, np.partition(exact, index)[index]))
        tiers = [tier.after(start) for tier in self.tiers if tier.stop > start]
        curves, exact = [tier.curve for tier in tiers], _in_order(exact.tobytes())

        def count_at(x: Floats) -> Floats:
            return np.asarray(sum((c.count_at(x) for c in curves), exact.searchsorted(x, "right")))

        # The count is smooth between these points, and may jump at them.
        points = np.concatenate([exact, *(curve.points for curve in curves)])
        points.sort(kind="stable")  # It merges the sorted parts.
        first = count_at(points[::_STRIDE]).searchsorted(ranks * (1 - 1e-15))
        near = np.clip(_STRIDE * (first[:, None] - 1) + np.arange(_STRIDE + 1), 0, len(points) - 1)
        short = count_at(points[near.ravel()]).reshape(near.shape) < ranks[:, None] * (1 - 1e-15)
        above = np.minimum(near[:, 0] + short.sum(axis=1), len(points) - 1)
        low, high = points[np.maximum(above - 1, 0)], points[above]
        just_below = np.maximum(np.nextafter(high, -math.inf), low)
        at_low, at_high = count_at(np.append(low, just_below)).reshape(2, -1)
        way = np.clip((ranks - at_low) / np.maximum(at_high - at_low, 1e-300), 0, 1)
        found = np.where(ranks >= at_high, high, low + way * (high - low))
        return list(map(self._snapped, found.tolist()))

    def widened(
        self, start: int, p: float, low: float, high: float, margin: float
    ) -> tuple[float, float]:
        """A quantile's limits, moved out wherever the grids cannot say where the values lie.

        A doubt about fewer than the share ``margin`` of the values is ignored.
        """
        tiers = [tier for tier in self.tiers if tier.stop > start]
        least = margin * (self.length - start)
        lows, highs = [low], [high]
        for tier in tiers:
            lows.append(tier.rough_span(low, least)[0])
            highs.append(tier.rough_span(high, least)[1])
            # Values too rare for the sample may lie off its steps, and show among the extremes.
            if min(p, 1 - p) < _THIN_TAIL and tier.grid.has_strays(tier.ends[:, int(p > 0.5)]):
                lows.append(low - tier.grid.step / 2)
                highs.append(high + tier.grid.step / 2)
        return min(lows), max(highs)

    def _snapped(self, value: float) -> float:
        return self.tiers[-1].grid.snapped(value, self.opening.cells())

    def _cell_starts(self) -> Positions:
        own = (np.arange(tier.start, tier.stop, tier.width) for tier in self.tiers)
        return np.concatenate([np.arange(self.opening.length), *own])

    def has_atom_at(self, x: float) -> bool:
        """Whether the value ``x`` is known to recur."""
        grids = (tier.grid for tier in self.tiers)
        is_on_grid = any(grid.step or self.just_below(x) in grid.points for grid in grids)
        return bool(is_on_grid or np.count_nonzero(self.opening.cells() == x) > 1)

    def just_below(self, x: float) -> float:
        """The greatest value under ``x`` that the data could take."""
        step = self.tiers[-1].grid.step if self.tiers else 0
        return self._snapped(x - step) if step else math.nextafter(x, -math.inf)

    def fingerprints(self) -> tuple[Floats, int]:
        """A number for each stretch, and the stretches' length. Only flat ones repeat it."""
        if not self.tiers:
            return self.opening.cells(), 1
        width, ends = self.tiers[-1].width, np.vstack([tier.ends for tier in self.tiers])
        opening = self.opening.cells()
        ends = np.vstack([np.column_stack([opening, opening]), ends])
        lows, highs = extremes(ends, np.flatnonzero(self._cell_starts() % width == 0))
        apart = np.where(np.arange(len(lows)) % 2, lows - (highs - lows), highs + (highs - lows))
        return np.where(lows == highs, lows, apart), width

    def blurred_until(self, x: float) -> int:
        """The end of the last tier whose grid was too coarse at ``x``, as after a large shift."""
        return max((tier.stop for tier in self.tiers if tier.is_coarse_at(x)), default=0)

    # Checkpoints.

    def arrays(self) -> dict[str, Floats]:
        found = {"opening": self.opening.cells(), "leaf": self.leaf, "sample": self.sample}
        for index, tier in enumerate(self.tiers):
            found |= {f"{name} {index}": array for name, array in tier.arrays().items()}
        return found

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Distribution:
        exact = length if self.resolution is None else min(length, 2 * self.resolution)
        parts = {"cells": arrays["opening"], "subtrees": _EMPTY, "leaf": _EMPTY}
        opening = self.opening.restored(exact, parts)
        leaf, sample = arrays["leaf"], arrays["sample"]
        counted = length - length % min(self.width(length), LEAF)
        tiers: list[Tier] = []
        while (start := exact << len(tiers)) < counted:
            own = {name: arrays[f"{name} {len(tiers)}"] for name in ("grid", "ends", "counts")}
            tiers.append(Tier.restored(start, self.width(start), min(counted - start, start), own))
        ends_tier = tiers and counted.bit_count() == 1
        if len(leaf) != length - counted or not in_range(np.append(leaf, sample)):
            raise ValueError("its values do not fit the number of observations that it claims")
        if len(sample) > _SAMPLE or (ends_tier and not len(sample)):
            raise ValueError("its sample does not fit the number of observations that it claims")
        return Distribution(opening, length, tuple(tiers), leaf, sample)


@functools.lru_cache(maxsize=4)
def _in_order(values: bytes) -> Floats:
    """Every review sorts the same opening again, and that would be most of its cost."""
    return np.sort(np.frombuffer(values))
