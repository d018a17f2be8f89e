"""Exact statistics of batch means at many sizes at once, in O(log t) numbers.

Values arrive less an origin, so that an offset costs no digits. They are summed in stretches fixed
by position alone, each only once it is whole, so the bits do not depend on the chunks. Sums of
squares are held as their square roots, so that they neither overflow nor underflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.observations import in_range
from skart_stream._base.statistics import von_neumann_score

LEAF = 4096


class Moments(NamedTuple):
    """Of a sequence: its mean, sqrt(Σ(Y-Ȳ)²), sqrt(Σ(Y[j+1]-Y[j])²), and its last value."""

    length: int = 0
    mean: float = 0.0
    spread: float = 0.0
    roughness: float = 0.0
    last: float = 0.0

    def extended(self, sums: list[float], size: int) -> Moments:
        """With the mean of each batch, given its sum. This is most of the work of a short run."""
        count, mean, spread, roughness, last = self
        for total in sums:
            value = total / size
            shift, share = value - mean, 1 / (count + 1)
            mean += shift * share
            if count:
                spread = math.hypot(spread, shift * math.sqrt(count * share))
                roughness = math.hypot(roughness, value - last)
            count, last = count + 1, value
        return Moments(count, mean, spread, roughness, last)

    def with_rows(self, rows: Floats) -> Moments:
        """With the values of each row in turn."""
        width, firsts, lasts = rows.shape[1], rows[:, 0], rows[:, -1]
        # Sums of products take three quick passes. A row in which they overflow, underflow or
        # cancel by over five digits is done again with care.
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.einsum("ij->i", rows) / width
            # Not matmul, which goes to BLAS and so rounds differently on each kind of processor.
            squares = np.einsum("ij,ij->i", rows, rows)
            products = np.einsum("ij,ij->i", rows[:, 1:], rows[:, :-1])
            centred = squares - width * means * means
            steps = 2 * (squares - products) - firsts * firsts - lasts * lasts
            sound = (centred > 1e-5 * squares) & (squares > 1e-280) & (squares < 1e280)
            table = np.array([means, np.sqrt(centred), np.sqrt(np.abs(steps)), firsts, lasts])
        for i in np.flatnonzero(~sound):
            table[1:3, i] = _norm(rows[i] - means[i]), _norm(np.diff(rows[i]))
        count, mean, spread, roughness, last = self
        for own_mean, own_spread, own_roughness, first, own_last in table.T.tolist():
            shift, share = own_mean - mean, width / (count + width)
            mean += shift * share
            spread = math.hypot(spread, own_spread, shift * math.sqrt(count * share))
            roughness = math.hypot(roughness, own_roughness, first - last if count else 0)
            count, last = count + width, own_last
        return Moments(count, mean, spread, roughness, last)

    @property
    def p_value(self) -> float:
        """Of von Neumann's one-sided test (section 2.5). Flat values fail, with 0."""
        if self.spread == 0:
            return 0.0
        # No sequence has a ratio of 2, but moments from a file might, and overflow.
        score = von_neumann_score(1.0, min(self.roughness / self.spread, 2) ** 2, self.length)
        return math.erfc(score / math.sqrt(2)) / 2


def _aligned(length: int) -> Floats:
    """An empty array on a 64-byte boundary, so that no vector loop can round by alignment."""
    room = np.empty(length + 8)
    address: int = room.__array_interface__["data"][0]
    return room[-address % 64 // 8 :][:length]


def _norm(values: Floats) -> float:
    """sqrt(Σx²), at any scale."""
    scale = float(np.abs(values).max(initial=0))
    return scale and scale * math.sqrt(((values / scale) ** 2).sum())


@attrs.define
class BatchLevel:
    """The means of the batches of one size, and what the open batch has so far.

    In a chain of doubling sizes, ``open_sum`` leaves out what the smaller levels still hold.
    """

    size: int
    moments: Moments = attrs.field(factory=Moments)
    open_sum: float = 0.0

    def take(self, stretches: list[tuple[int, float]]) -> list[tuple[int, float]]:
        """Add stretches, each as its end and its sum. Returns the batches closed, in that form."""
        size, open_sum, closed = self.size, self.open_sum, []
        for end, total in stretches:
            open_sum += total
            if end % size == 0:
                closed.append((end, open_sum))
                open_sum = 0.0
        self.open_sum = open_sum
        self.moments = self.moments.extended([total for _, total in closed], size)
        return closed


@attrs.define(eq=False)
class Accumulators:
    """Statistics of the raw values, and of every batch size that may yet be needed."""

    chains: list[list[BatchLevel]]
    length: int = 0
    raw: Moments = attrs.field(factory=Moments)
    # The values since the last multiple of LEAF. The batches have had all but ``unbatched``.
    leaf: Floats = attrs.field(factory=lambda: np.empty(0))
    unbatched: int = 0

    def copy(self) -> Accumulators:
        chains = [[BatchLevel(x.size, x.moments, x.open_sum) for x in each] for each in self.chains]
        return Accumulators(chains, self.length, self.raw, self.leaf, self.unbatched)

    def extend(self, values: Floats, origin: float) -> None:
        centred = _aligned(len(self.leaf) + len(values))
        centred[: len(self.leaf)] = self.leaf
        np.subtract(values, origin, out=centred[len(self.leaf) :])
        self._batch(centred[len(self.leaf) - self.unbatched :], self.length - self.unbatched)
        whole = len(centred) - len(centred) % LEAF
        if whole:
            self.raw = self.raw.with_rows(centred[:whole].reshape(-1, LEAF))
        self.leaf = centred[whole:].copy()
        self.length += len(values)

    def is_within(self, limit: float) -> bool:
        """True only if every value so far is finite, and within ``limit`` of the origin."""
        return abs(self.raw.mean) + self.raw.spread <= limit and in_range(self.leaf, limit)

    def batch_moments(self, size: int) -> Moments:
        return next(chain[0].moments for chain in self.chains if chain[0].size == size)

    def raw_moments(self) -> Moments:
        """Of all the values, with those in the unfinished leaf."""
        row = _aligned(len(self.leaf))
        row[:] = self.leaf
        return self.raw.with_rows(row[None, :]) if len(row) else self.raw

    def drop_below(self, size: int) -> None:
        """Batch sizes only grow, so a smaller one is never needed again."""
        for chain in self.chains:
            while chain and chain[0].size < size:
                dropped = chain.pop(0)
                if chain:
                    chain[0].open_sum += dropped.open_sum
        self.chains = [chain for chain in self.chains if chain]

    def _batch(self, values: Floats, start: int) -> None:
        stop = start + len(values)
        steps = [LEAF, *(chain[0].size for chain in self.chains)]
        ends = sorted({end for s in steps for end in range(start - start % s + s, stop + 1, s)})
        self.unbatched = stop - (ends[-1] if ends else start)
        if not ends:
            return
        firsts = np.array([start, *ends[:-1]]) - start
        sums = np.add.reduceat(values[: ends[-1] - start], firsts).tolist()
        for chain in self.chains:
            closed = list(zip(ends, sums, strict=True))
            for level in chain:
                if not (closed := level.take(closed)):
                    break
