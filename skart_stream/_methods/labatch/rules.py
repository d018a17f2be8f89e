"""How LABATCH.2 chooses the number and size of batches at each review: sections 2.2 to 2.4.

The report's symbols are l for ``count``, b for ``size`` and t for the length.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import attrs

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._methods.labatch.accumulators import BatchLevel

RULES = ("abatch", "lbatch", "fnb", "sqrt")
FEWEST_BATCHES = 3  # Von Neumann's test is undefined for fewer.


def _times_root_two(number: int) -> int:
    """Equations 13 and 14: ⌊√2·number + 1/2⌋."""
    return (math.isqrt(8 * number**2) + 1) // 2


def twice_second_size(size: int) -> int:
    """2·b̃, which is whole even where b = 1 and b̃ = 3/2."""
    return 3 if size == 1 else 2 * _times_root_two(size)


def starting_pairs(most_batches: int) -> Iterator[tuple[int, int]]:
    """Table 2: the pairs (l, b) whose reviews fall at exact doublings whatever the tests find."""
    for count in range(FEWEST_BATCHES, most_batches + 1):
        for size in range(1, count + 1):
            if 4 * count * size == _times_root_two(count) * twice_second_size(size):
                yield count, size


def best_pair(length: int, most_batches: int) -> tuple[int, int]:
    """Section 2.4: the pair whose last review uses the most data, then with the most reviews."""

    def merit(pair: tuple[int, int]) -> tuple[int, int, int]:
        count, size = pair
        reviews = (length // (count * size)).bit_length()
        return (count * size << reviews) // 2, reviews, count

    pairs = [
        (count, size) for count, size in starting_pairs(most_batches) if count * size <= length
    ]
    if not pairs:
        raise InvalidArgumentError(f"total must leave at least {FEWEST_BATCHES} observations.")
    return max(pairs, key=merit)


@attrs.frozen
class ReviewPlan:
    """All that is settled before the first observation. Checkpoints hold these very fields."""

    total: int
    rule: str
    confidence_level: float
    significance_level: float
    first_batch_count: int
    first_batch_size: int
    discard: int

    def batchings(self, p_values: Iterable[float]) -> list[tuple[int, int]]:
        """The count and size at each review with these results, and then at the next."""
        first_count, first_size = self.first_batch_count, self.first_batch_size
        batchings = [(first_count, first_size)]
        fixed_steps = root_steps = 0
        accepted_once = False
        for p_value in p_values:
            accepted = p_value >= self.significance_level
            accepted_once |= accepted
            by_root = {"fnb": False, "sqrt": True, "abatch": accepted, "lbatch": accepted_once}
            # A size of 1 cannot grow by 3/2, so it doubles.
            if by_root[self.rule] and batchings[-1][1] > 1:
                root_steps += 1
            else:
                fixed_steps += 1
            doublings, odd = divmod(root_steps, 2)
            count = _times_root_two(first_count) if odd else first_count
            twice_size = twice_second_size(first_size) if odd else 2 * first_size
            batchings.append((count << doublings, (twice_size << doublings + fixed_steps) // 2))
        return batchings

    def chains(self, smallest: int) -> list[list[BatchLevel]]:
        """Every batch size that a later review could use, as one or two doubling chains."""
        bases = [self.first_batch_size]
        if self.rule != "fnb":
            bases.append(3 if bases[0] == 1 else _times_root_two(bases[0]))
        largest = (self.total - self.discard) // self.first_batch_count
        doublings = ([base << j for j in range(largest.bit_length())] for base in bases)
        chains = ([BatchLevel(x) for x in sizes if smallest <= x <= largest] for sizes in doublings)
        return [chain for chain in chains if chain]
