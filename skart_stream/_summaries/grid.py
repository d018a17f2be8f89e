"""One doubling of a ``Distribution``: its grid of values, and the counts of its cells on that."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.inputs.observations import LARGEST, in_range
from skart_stream._summaries.stream import OutOfRangeError

_FROM_COUNTS, _FROM_SAMPLE, _MOST_ATOMS = 191, 25, 40
_CROWDING = 2.0  # The grid is sinh(2)/2 = 1.8 times as fine in the middle as on average.
_MOST_GAPS, _BESIDE_GAP, _GAP = 8, 8, 20.0  # A gap is 20 times as wide as the next 8 values span.
_ROUGH = 8.0  # Times the width that holds as many values on one side.
_ON_LATTICE = 1e-3  # In steps.
_MOST_POINTS = _FROM_COUNTS + _FROM_SAMPLE + 2 * _MOST_ATOMS + 2 * _MOST_GAPS
_COARSE_SHARE, _COARSE_COUNT = 0.5, 100

_FEWEST_FOR_TABLE = 4096
_DROPPED_BITS = 15  # Of a 32-bit float, which leaves its sign, its exponent and 8 bits more.
_UNSURE = 0xFFFF


class ValueGrid(NamedTuple):
    """Values in rising order. If ``step`` is not 0, the data seem to be ``origin`` + k·``step``."""

    points: Floats
    origin: float = 0.0
    step: float = 0.0

    @classmethod
    def following(cls, before: Tier, sample: Floats) -> ValueGrid:
        """Even in the logit of the share below, going by the tier before and a sample of its end.

        The counts reach far into the tails. The sample follows a shift that the old grid missed,
        and shows *atoms*: values that recur, such as a wait of zero.
        """
        curve, sample = before.curve, np.sort(sample)
        reach = math.log(before.count / 2) / math.sinh(_CROWDING)
        logits = reach * np.sinh(np.linspace(-_CROWDING, _CROWDING, _FROM_COUNTS))
        smooth = np.interp(logits, curve.logits, curve.points)
        ranks = len(sample) / (1 + np.exp(-np.linspace(-6, 6, _FROM_SAMPLE)))
        points = np.append(smooth, sample[ranks.astype(int)])

        values, repeats = np.unique(sample, return_counts=True)
        origin, step = float(values[len(values) // 2]), _lattice_step(values, len(sample))
        if step:  # Halfway between two possible values, no rounding can put one on the wrong side.
            points = origin + step * (np.floor((points - origin) / step) + 0.5)
            return cls(np.unique(np.append(points, points[0] - step)), origin, step)
        commonest = repeats.argsort(kind="stable")[-_MOST_ATOMS:]
        atoms = values[commonest[repeats[commonest] > 1]]
        parts = [points, atoms, np.nextafter(atoms, -math.inf), _sides_of_gaps(values)]
        return cls(np.unique(np.concatenate(parts)))

    def snapped(self, value: float, seen: Floats) -> float:
        """The nearest value that the data can take: to the bit, if it is among those ``seen``."""
        if not self.step:
            return value + 0.0
        nearest = self.origin + self.step * round((value - self.origin) / self.step)
        if len(same := seen[np.abs(seen - nearest) <= _ON_LATTICE * self.step]):
            return float(same[0]) + 0.0
        return round(nearest, 12 - math.floor(math.log10(self.step))) + 0.0

    def has_strays(self, values: Floats) -> bool:
        """Whether any of these values lie off the even steps."""
        with np.errstate(all="ignore"):
            places = (values - self.origin) / (self.step or 1)
            return bool(self.step and (np.abs(places - places.round()) > 10 * _ON_LATTICE).any())


def _sides_of_gaps(values: Floats) -> Floats:
    """The values, which are in order, on either side of each wide gap between two modes."""
    widths, spans = np.diff(values), values[_BESIDE_GAP:] - values[:-_BESIDE_GAP]
    if len(spans) <= _BESIDE_GAP:
        return np.empty(0)
    none = np.full(_BESIDE_GAP, math.inf)
    beside = np.minimum(np.append(none, spans[:-1]), np.append(spans[1:], none))
    gaps = np.flatnonzero(widths / _GAP > beside)[:_MOST_GAPS]
    return np.append(values[gaps], values[gaps + 1])


def _lattice_step(values: Floats, count: int) -> float:
    """The step between the different ``values`` in a sample, if they are many and evenly spaced."""
    if not 3 < len(values) < 0.9 * count:
        return 0.0
    with np.errstate(all="ignore"):
        gaps = np.diff(values)
        step = float((values[-1] - values[0]) / (gaps / gaps.min()).round().sum())
        places = (values - values[0]) / step
        is_even = places[-1] < 1e9 and np.abs(places - places.round()).max() < _ON_LATTICE
    return step if is_even and step > 1e-300 else 0.0


class Curve(NamedTuple):
    """How many of ``total`` values are at most each of the points."""

    points: Floats
    logits: Floats
    total: int

    def count_at(self, x: Floats) -> Floats:
        """Between points, a straight line on the logit scale, which suits most tails."""
        logits = np.interp(x, self.points, self.logits, -50.0, 50.0)
        counts = (self.total + 1) / (1 + np.exp(-logits)) - 0.5
        return np.asarray(np.minimum(np.maximum(counts, 0), self.total))


@attrs.frozen(eq=False, slots=False)
class Tier:
    """Cells of ``width`` from position ``start``, with ``count`` values in all."""

    grid: ValueGrid
    start: int
    width: int
    count: int = 0
    # A row for each cell: its counts at the grid's points, and its least and greatest value.
    counts: Positions = attrs.field(factory=lambda: np.empty((0, 0), np.int64))
    ends: Floats = attrs.field(factory=lambda: np.empty((0, 2)))

    @classmethod
    def of(cls, values: Floats) -> Tier:
        """One cell, with every value on its grid."""
        points, repeats = np.unique(values, return_counts=True)
        ends = np.array([[points[0], points[-1]]])
        return cls(ValueGrid(points), 0, len(values), len(values), repeats.cumsum()[None], ends)

    @property
    def stop(self) -> int:
        return self.start + self.count

    def extended(self, leaves: Floats) -> Tier:
        """With more leaves, one in each row. None straddles two cells."""
        ends = np.column_stack([leaves.min(axis=1), leaves.max(axis=1)])
        if not in_range(ends.ravel()):
            raise OutOfRangeError
        size, rows = len(self.grid.points) + 1, np.arange(len(leaves))
        bins = bins_of(leaves.ravel(), self.grid.points).reshape(leaves.shape)
        bins = bins + size * rows[:, None]
        counts = np.bincount(bins.ravel(), minlength=size * len(leaves)).reshape(-1, size)
        counts, places = counts.cumsum(axis=1)[:, :-1], self.count + leaves.shape[1] * rows
        whole = self.count // self.width
        if self.count % self.width:  # The open cell joins in as one more leaf.
            counts, ends = np.vstack([self.counts[-1], counts]), np.vstack([self.ends[-1], ends])
            places = np.append(whole * self.width, places)
        firsts = np.flatnonzero(places % self.width == 0)
        lows, highs = extremes(ends, firsts)
        counts = np.add.reduceat(counts, firsts).astype(np.min_scalar_type(self.width))
        return attrs.evolve(
            self,
            count=self.count + leaves.size,
            counts=np.vstack([self.counts[:whole], counts]) if whole else counts,
            ends=np.vstack([self.ends[:whole], np.column_stack([lows, highs]) + 0.0]),
        )

    def prefix(self, count: int) -> Tier:
        return self._cells(0, min(count, self.count) // self.width)

    def after(self, position: int) -> Tier:
        return self._cells(max(position - self.start, 0) // self.width, len(self.counts))

    @cached_property
    def curve(self) -> Curve:
        low, high, points = self.ends[:, 0].min(), self.ends[:, 1].max(), self.grid.points
        totals = self.counts.sum(axis=0, dtype=np.float64)
        # The least and greatest values stand in for the points beyond them.
        low, high = low - self.grid.step / 2, high + self.grid.step / 2
        inside = (points >= low) & (points < high)
        points, totals = np.append(points[inside], high), np.append(totals[inside], self.count)
        if points[0] > low:
            points, totals = np.append(low, points), np.append(0, totals)
        return Curve(points, np.log((totals + 0.5) / (self.count - totals + 0.5)), self.count)

    def counts_at(self, x: float) -> Floats:
        """How many values are at most ``x`` in each cell, or are likely to be."""
        x += self.grid.step / 2
        below, above = self._around(x)
        total, between = self.curve.count_at(np.array([x]))[0], float((above - below).sum())
        way = min(max((total - below.sum()) / between, 0), 1) if between else 0
        return np.asarray(below + way * (above - below))

    def is_coarse_at(self, x: float) -> bool:
        """Whether much of the tier lies between the two points on either side of ``x``."""
        points, step = self.grid.points, self.grid.step
        below, above = (float(each.sum()) for each in self._around(x))
        index = int(points.searchsorted(x, "right"))
        low = max(points[index - 1] if index else -math.inf, self.ends[:, 0].min())
        high = min(points[index] if index < len(points) else math.inf, self.ends[:, 1].max())
        if not low < x < high or high - low <= 1.5 * step:
            return False
        return above - below > _COARSE_SHARE * min(above, self.count - below) + _COARSE_COUNT

    def rough_span(self, x: float, least: float) -> tuple[float, float]:
        """The points around ``x``, if a line between them could misplace ``least`` values or more.

        That is so where the values are far denser on one side, as at the edge of a narrow mode.
        Otherwise it gives ``x`` twice.
        """
        points, logits, total = self.curve
        index = int(points.searchsorted(x, "right"))
        if not 0 < index < len(points) or x == points[index - 1]:
            return x, x
        counts = (total + 1) / (1 + np.exp(-logits))
        (low, high), (below, above) = points[index - 1 : index + 1], counts[index - 1 : index + 1]
        inside = above - below
        if inside < max(least, _COARSE_COUNT):
            return x, x
        left, right = np.interp(
            [below - inside, above + inside], counts, points, math.nan, math.nan
        )
        sides = [width for width in (low - left, right - high) if width > 1e-9 * (high - low)]
        is_rough = sides and high - low > _ROUGH * min(sides) + 1.5 * self.grid.step
        return (float(low), float(high)) if is_rough else (x, x)

    def arrays(self) -> dict[str, Floats]:
        """Several counts go into each float, as digits, since most are small."""
        bits, digits = _packing(self.width)
        counts = np.append(self.counts.ravel(), np.zeros(-self.counts.size % digits, np.uint8))
        shifted = counts.astype(np.int64).reshape(-1, digits) << bits * np.arange(digits)
        grid = np.append([self.grid.origin, self.grid.step], self.grid.points)
        return {"grid": grid, "ends": self.ends.ravel(), "counts": shifted.sum(axis=1) * 1.0}

    @classmethod
    def restored(cls, start: int, width: int, count: int, arrays: Mapping[str, Floats]) -> Tier:
        (origin, step), points = arrays["grid"][:2].tolist(), arrays["grid"][2:]
        cells, (bits, digits) = -(-count // width), _packing(width)
        ends, size = arrays["ends"].reshape(-1, 2), cells * len(points)
        if not (
            0 < len(points) <= _MOST_POINTS
            and len(ends) == cells
            and len(arrays["counts"]) == -(-size // digits)
            and in_range(arrays["counts"], 2.0**53)
            and in_range(np.append(arrays["grid"], ends), 4 * LARGEST)
            and (step == 0 or step > 1e-300)
        ):
            raise ValueError("its grids do not fit the number of observations that it claims")
        packed = arrays["counts"].astype(np.int64)[:, None] >> bits * np.arange(digits)
        counts = (packed & (1 << bits) - 1).ravel()[:size].reshape(cells, -1)
        sizes = np.minimum(count - width * np.arange(cells), width)
        rises = np.diff(counts, prepend=0, append=sizes[:, None])
        if (rises < 0).any() or (np.diff(points) <= 0).any() or (np.diff(ends) < 0).any():
            raise ValueError("its counts are out of order")
        counts = counts.astype(np.min_scalar_type(width))
        return cls(ValueGrid(points, origin, step), start, width, count, counts, ends)

    def _cells(self, first: int, stop: int) -> Tier:
        start, count = self.start + first * self.width, (stop - first) * self.width
        if count == self.count:
            return self  # With its curve, if that has been worked out.
        return Tier(
            self.grid, start, self.width, count, self.counts[first:stop], self.ends[first:stop]
        )

    def _around(self, x: float) -> tuple[Floats, Floats]:
        """Each cell's counts at the points on either side of ``x``."""
        index, cells = int(self.grid.points.searchsorted(x, "right")), len(self.counts)
        below = self.counts[:, index - 1] * 1.0 if index else np.zeros(cells)
        is_last = index == len(self.grid.points)
        above = np.full(cells, float(self.width)) if is_last else self.counts[:, index] * 1.0
        # A cell that lies wholly on one side needs no grid.
        below = np.where(self.ends[:, 1] <= x, self.width, below)
        return np.asarray(below, np.float64), np.where(self.ends[:, 0] > x, 0, above)


def extremes(ends: Floats, firsts: Positions) -> tuple[Floats, Floats]:
    """The least and greatest value in each stretch of cells, which begin at ``firsts``."""
    return np.minimum.reduceat(ends[:, 0], firsts), np.maximum.reduceat(ends[:, 1], firsts)


def _packing(width: int) -> tuple[int, int]:
    """The bits of one count, and how many counts fit exactly in a float."""
    return width.bit_length(), 53 // width.bit_length()


def bins_of(values: Floats, points: Floats) -> np.ndarray[Any, Any]:
    """How many of the points are below each value, as ``points.searchsorted(values)`` but faster.

    The leading bits of a value's distance from the middle point index a table of places. That is
    exact unless a point has the same leading bits, and the few such values get the binary search.
    """
    if len(values) < _FEWEST_FOR_TABLE:
        return points.searchsorted(values)
    bins = _table(points.tobytes()).take(_keys(values, points))
    unsure = np.flatnonzero(bins == _UNSURE)
    bins[unsure] = points.searchsorted(values[unsure])
    return np.asarray(bins)


def _keys(values: Floats, points: Floats) -> np.ndarray[Any, Any]:
    """Every step keeps the order of the values, though it may make some equal."""
    scale = 1 / max(float(points[-1] - points[0]), 1e-300)
    with np.errstate(over="ignore", under="ignore"):
        distances = values - points[len(points) // 2]
        distances *= scale
        return np.asarray(distances.astype(np.float32).view(np.uint32) >> _DROPPED_BITS)


@functools.lru_cache(maxsize=4)
def _table(data: bytes) -> np.ndarray[Any, Any]:
    points, half = np.frombuffer(data), 1 << 31 - _DROPPED_BITS
    # A key is a sign and a size. These are the signed sizes, in which order the values stand.
    order = np.append(np.arange(half), -np.arange(half))
    marks = np.bincount(order[_keys(points, points)] + half, minlength=2 * half)
    return np.where(marks > 0, _UNSURE, marks.cumsum()).astype(np.uint16)[order + half]
