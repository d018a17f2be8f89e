"""One interval from several copies of equal length, each with its own warm-up."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, Estimate, Review, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import is_flat, standard_deviation, student_t
from skart_stream._methods.steps.checks import checked, shared_numbers
from skart_stream._methods.steps.flat import constant, stuck_at_end
from skart_stream._methods.steps.interval import skart_interval
from skart_stream._methods.steps.stages import MOST_BATCHES
from skart_stream._summaries.ladder import Batches, Ladder

METHOD = "parallel"

_FEWEST_BATCHES = 64  # For each copy. Fewer would bias the lag-one correlation.
_DISAGREEMENT_LEVEL = 0.001


@attrs.frozen(eq=False)
class Pool:
    """The copies' batches after their warm-ups. It counts only observations kept."""

    ladders: Sequence[Ladder]
    copies: Sequence[Batches]
    mean: float
    # All the batch means in one row, each copy's moved to the pooled mean. A difference between
    # copies would never shrink with run length, so it is reported and does not hold up the run.
    means: Floats

    @classmethod
    def of(cls, ladders: Sequence[Ladder], findings: Sequence[Review | Estimate]) -> Pool:
        """``findings`` give each copy's warm-up, and the smallest batch size that will do."""
        length = ladders[0].length
        warmups, sizes = zip(*map(_warmup_and_batch_size, findings), strict=True)
        size = max(sizes)
        count = min(MOST_BATCHES // len(ladders), (length - max(warmups)) // size)
        count = max(count, _FEWEST_BATCHES)
        copies = [
            ladder.batches(warmup, length, count)
            for ladder, warmup in zip(ladders, warmups, strict=True)
        ]
        weights = [copy.stop - copy.start for copy in copies]
        mean = float(np.average([copy.mean for copy in copies], weights=weights))
        parts = [
            np.full(count, mean) if is_flat(copy.means) else copy.means + (mean - copy.mean)
            for copy in copies
        ]
        return cls(ladders, copies, mean, np.concatenate(parts))

    def interval(self, confidence_level: float) -> Estimate:
        """Skart's steps 6 and 7, on all the batches."""
        warmup, total = sum(c.start for c in self.copies), sum(c.stop for c in self.copies)
        batches = Batches(self.means, self.mean, warmup, total)
        return skart_interval(batches, 1, confidence_level, METHOD)

    def checked(self, estimate: Estimate) -> Estimate:
        """``estimate``, with the warnings for the average of the copies and for their spread."""
        first, count = self.ladders[0], len(self.ladders)
        cells = sum(ladder.cells() / count for ladder in self.ladders)
        average = Ladder(first.resolution, first.floor(first.length), (np.asarray(cells),))
        if estimate.standard_error == 0:
            caveats = [constant("averages of each copy", first.length)]
        else:
            as_one = attrs.evolve(
                estimate,
                warmup=max(copy.start for copy in self.copies),
                n_observations=average.length,
                batch_count=len(self.copies[0].means),
            )
            caveats = [c for c in checked(as_one, average).warnings if c.code != Status.STUCK]
        stuck = next(filter(None, map(stuck_at_end, self.ladders)), None)
        means = (each.batches(0, each.length, MOST_BATCHES).means for each in self.ladders)
        repeats = shared_numbers(dict(enumerate(means)), "Copies")
        return with_warnings(estimate, *caveats, stuck, self._disagreement(estimate), repeats)

    def _disagreement(self, estimate: Estimate) -> Caveat | None:
        from scipy import special  # Not at the top: it would double the time to import the package.

        means = np.array([copy.mean for copy in self.copies])
        degrees = len(means) - 1
        between = standard_deviation(means) / math.sqrt(len(means))
        # An F test. Correlation leaves the batches worth about a quarter of their number.
        limit = math.sqrt(special.fdtri(degrees, len(self.means) / 4, 1 - _DISAGREEMENT_LEVEL))
        if between <= limit * estimate.standard_error:
            return None
        wider = student_t(estimate.confidence_level, degrees) * between
        return caveat(
            "disagreement",
            "The copies' means run from {lowest:.6g} to {highest:.6g}, which is more than their "
            "errors allow. They may be stuck in different regimes, or still warming up. Their "
            "spread alone gives a half-width of {half_width:.2g}: trust that, or raise "
            "{term.min_observations}.",
            lowest=float(means.min()),
            highest=float(means.max()),
            half_width=wider,
        )


def _warmup_and_batch_size(finding: Review | Estimate) -> tuple[int, int]:
    if isinstance(finding, Estimate):
        return finding.warmup, finding.batch_size
    spacer = finding.warmup or 0
    # Pooling shrinks the error but not the bias that every copy starts with, so cut twice as much.
    # And batches that passed only with long spacers are too short to serve side by side.
    return 2 * spacer, max(finding.batch_size, (spacer + finding.batch_size) // 3)
