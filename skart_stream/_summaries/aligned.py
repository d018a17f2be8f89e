"""Aligned ladders: one for each term of a formula, and one for each covariance in it.

Their cells cover the same observations, so any linear combination of them is a ladder too.

A covariance's ladder holds products of deviations from a *centre*, so that an offset costs no
digits. Each doubling has its own centres: the terms' means in the last cell before it. Where cells
are single values, the products are worked out only when they are read.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidObservationError
from skart_stream._base.formula.evaluation import by_row
from skart_stream._base.formula.parsing import Formula, Moment, spelled
from skart_stream._base.inputs import tables
from skart_stream._base.inputs.observations import LARGEST, errors_from, in_range, require_in_range
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.stream import OutOfRangeError

_PIECE = 1 << 17  # Rows worked through at a time, so that the terms stay in the processor's cache.
_LARGEST_SQUARED = 1e140


@attrs.frozen(eq=False)
class Aligned:
    formula: Formula
    terms: tuple[Ladder, ...]
    products: tuple[Ladder, ...]

    @classmethod
    def empty(cls, formula: Formula, resolution: int | None) -> Aligned:
        ladder = Ladder.empty(resolution)
        return cls(formula, (ladder,) * len(formula.terms), (ladder,) * len(_pairs(formula)))

    @property
    def length(self) -> int:
        return self.terms[0].length

    @property
    def resolution(self) -> int | None:
        return self.terms[0].resolution

    @property
    def width_of_row(self) -> int:
        return len(self.formula.columns)

    def floor(self, length: int) -> int:
        return self.terms[0].floor(length)

    def ceil(self, length: int) -> int:
        return self.terms[0].ceil(length)

    def converted(self, chunk: Any, position: int) -> tables.RowView:
        return tables.as_rows(chunk, self.formula.columns, position)

    def check(self, rows: Any, position: int) -> None:
        for name, column in zip(self.formula.columns, rows.T, strict=True):
            with errors_from(f"column {name!r}"):
                require_in_range(column, position)
        for index, values in enumerate(self._terms(rows)):
            if not in_range(values, limit := self._limit(index)):
                row = int(np.argmin(np.abs(values) <= limit))
                is_defined = np.isfinite(values[row])
                why = "is too large to sum or to square" if is_defined else "is not defined"
                raise InvalidObservationError(
                    f"In the row at position {position + row}, "
                    f"{spelled(self.formula.terms[index])} {why} ({values[row]:g}).",
                    position + row,
                )

    def extended(self, rows: Any) -> Aligned:
        terms, products, done = self.terms, self.products, 0
        # A term that is a plain column is checked by its ladder, which saves a pass.
        hidden = [
            i for i, name in enumerate(self.formula.columns) if name not in self.formula.terms
        ]
        is_plain = not (hidden or products) and all(isinstance(x, str) for x in self.formula.terms)
        while done < len(rows):
            length, count = terms[0].length, len(rows) if is_plain else _PIECE
            width = terms[0].width(length)
            if products and self.resolution:
                count = min(count, 2 * self.resolution * width - length)
            piece, done = rows[done : done + count], done + count
            values = self._terms(piece)
            if not all(_is_finite(piece.T[i]) for i in hidden):
                raise OutOfRangeError
            if products:
                products = self._with_products(terms, products, values, width)
            terms = tuple(ladder.extended(x) for ladder, x in zip(terms, values, strict=True))
        return Aligned(self.formula, terms, products)

    def prefix(self, length: int) -> Aligned:
        return self._each(lambda ladder: ladder.prefix(length))

    def compacted(self) -> Aligned:
        return self._each(Ladder.compacted)

    def deviations(self, start: int) -> tuple[Floats, list[Floats]]:
        """The formula's moments from ``start`` on, and for each the sums by cell less that value.

        The length must be an edge.
        """
        widths = self.terms[0].cell_widths()
        means = [ladder.batches(start, self.length, 1).mean for ladder in self.terms]
        centred = [x.cells() - widths * mean for x, mean in zip(self.terms, means, strict=True)]
        first = self.terms[0].cells_before(start)
        found: dict[Moment, tuple[float, Floats]] = {
            Moment(i): each for i, each in enumerate(zip(means, centred, strict=True))
        }
        for (a, b), ladder in zip(_pairs(self.formula), self.products, strict=True):
            # From the cell's centres to the means: Σ(x-m)(y-n) = Σ(x-c)(y-d) + the terms below.
            u, v = (self._centres(i, widths) - means[i] for i in (a, b))
            sums = ladder.cells() + u * centred[b] + v * centred[a] - widths * u * v
            value = float(sums[first:].sum() / widths[first:].sum())
            found[Moment(a, b)] = value, sums - widths * value
        values, sums_of = zip(*(found[moment] for moment in self.formula.moments), strict=True)
        return np.array(values), list(sums_of)

    def as_ladder(self, cells: Floats) -> Ladder:
        return Ladder(self.resolution, self.length, (cells,))

    def arrays(self) -> dict[str, Floats]:
        return {
            f"{name} {index}": array
            for index, ladder in enumerate(self.terms + self.products)
            for name, array in ladder.arrays().items()
        }

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Aligned:
        ladders = tuple(
            ladder.restored(length, {name: arrays[f"{name} {index}"] for name in ladder.arrays()})
            for index, ladder in enumerate(self.terms + self.products)
        )
        terms, products = ladders[: len(self.terms)], ladders[len(self.terms) :]
        if not all(term.is_consistent(self._limit(i)) for i, term in enumerate(terms)):
            raise ValueError("its values are too large to square")
        return Aligned(self.formula, terms, products)

    def _each(self, change: Any) -> Aligned:
        return Aligned(
            self.formula, tuple(map(change, self.terms)), tuple(map(change, self.products))
        )

    def _terms(self, rows: Any) -> list[Floats]:
        columns = dict(zip(self.formula.columns, map(np.ascontiguousarray, rows.T), strict=True))
        return [by_row(term, columns, len(rows)) for term in self.formula.terms]

    def _limit(self, term: int) -> float:
        return _LARGEST_SQUARED if any(term in pair for pair in _pairs(self.formula)) else LARGEST

    def _with_products(
        self, terms: Sequence[Ladder], products: Sequence[Ladder], values: list[Floats], width: int
    ) -> tuple[Ladder, ...]:
        centred = {}
        for index in {each for pair in _pairs(self.formula) for each in pair}:
            if not _is_finite(values[index], _LARGEST_SQUARED):
                raise OutOfRangeError
            centre = values[index] if width == 1 else _centre(terms[index], width)
            centred[index] = values[index] - centre
        with np.errstate(under="ignore"):
            pairs = zip(_pairs(self.formula), products, strict=True)
            return tuple(ladder.extended(centred[a] * centred[b]) for (a, b), ladder in pairs)

    def _centres(self, term: int, widths: Floats) -> Floats:
        """That of each cell. A single value is its own centre."""
        ladder = self.terms[term]
        centres = ladder.cells().copy()
        for level in range(1, int(widths[-1]).bit_length()):
            centres[widths == 1 << level] = _centre(ladder, 1 << level)
        return centres


def _pairs(formula: Formula) -> list[tuple[int, int]]:
    return [(first, second) for first, second in formula.moments if second is not None]


def _centre(ladder: Ladder, width: int) -> float:
    """The mean of the last cell before those of this width."""
    index = ladder.cells_before((ladder.resolution or 0) * width) - 1
    for block in ladder.blocks:
        if index < len(block):
            break
        index -= len(block)
    return 2 * float(block[index]) / width


def _is_finite(values: Floats, limit: float = LARGEST) -> bool:
    """As ``in_range``, but in one pass where the sum of squares settles it."""
    with np.errstate(all="ignore"):
        return float(np.einsum("i,i->", values, values)) ** 0.5 < limit or in_range(values, limit)
