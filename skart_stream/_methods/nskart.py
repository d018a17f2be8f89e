"""N-Skart, the fixed-sample form of Skart: Tafazzoli (2009), section 3.4."""

from __future__ import annotations

import math

import attrs

from skart_stream._base.results.outcomes import Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.flat import constant_estimate, has_flat_end
from skart_stream._methods.steps.interval import skart_interval
from skart_stream._methods.steps.stages import (
    FIRST_SAMPLE,
    MOST_BATCHES,
    SKEWED_BATCH_SIZE,
    Stage,
    Verdict,
    ceil_div,
    is_very_skewed,
    judge,
)
from skart_stream._summaries.ladder import Ladder

_METHOD = "nskart"
_FEWEST_SPACED = 10  # Skart's own intervals never have fewer spaced batches than this.


def nskart_on(ladder: Ladder, confidence_level: float) -> Estimate:
    """The estimate from all of a ladder that holds at least the first sample."""
    length = ladder.length

    # Steps 1 to 4. Where the raw values are gone, step 1 uses Skart's own window.
    raw = ladder if ladder.is_exact else ladder.prefix(FIRST_SAMPLE)
    skewed = is_very_skewed(raw.cells())
    stage = Stage(min(SKEWED_BATCH_SIZE, length // FIRST_SAMPLE) if skewed else 1)
    verdict = judge(ladder, stage)
    while not verdict.passed and stage.next().total <= length:
        stage = stage.next()
        verdict = judge(ladder, stage)

    # Steps 5 to 7. What does not fill a batch joins the warm-up, and so lengthens the spacer d′.
    # In a short series that can leave next to no spaced batches: the test's own spacer serves then.
    count, size = final_batching(length, stage, verdict)
    warmup = length - count * size
    spacer = ceil_div(warmup, size)
    if count // (spacer + 1) < _FEWEST_SPACED:
        spacer = ceil_div(verdict.spacer * stage.batch_size, size)
    batches = ladder.batches(warmup, length, count)
    estimate = skart_interval(batches, spacer, confidence_level, _METHOD)
    found = min(verdict.spacer * stage.batch_size, estimate.warmup)
    estimate = attrs.evolve(estimate, remainder=estimate.warmup - found)

    if verdict.passed and estimate.standard_error > 0:
        return checked(estimate, ladder, batches.means)
    if has_flat_end(ladder):
        return constant_estimate(ladder, confidence_level, _METHOD)
    if verdict.passed:
        needed = length
        finding = "The batch means show no variation, so they give no measure of the error"
    else:
        needed = stage.next().total - length
        finding = "The batches are still correlated, or warming up, so the interval may well miss"
    template = (
        finding + ". The next test needs {needed:,} more observations, and may ask for more. "
        "For the best interval from a short run, use {term.short_runs}."
    )
    estimate = with_warnings(estimate, caveat(Status.INSUFFICIENT_DATA, template, needed=needed))
    return checked(estimate, ladder, batches.means)


def final_batching(length: int, stage: Stage, verdict: Verdict) -> tuple[int, int]:
    """Step 5: a batch count and size, grown in proportion until they use nearly all the data."""
    usable = length - verdict.spacer * stage.batch_size
    count = min(stage.reinflated(verdict.spaced_count), stage.batch_count)
    # ⌊f·k′⌋ and ⌊f·m⌋ with f = sqrt(N′/(k′·m)), in exact arithmetic.
    grown_count = math.isqrt(usable * count // stage.batch_size)
    if grown_count >= MOST_BATCHES:
        return MOST_BATCHES, usable // MOST_BATCHES
    return grown_count, math.isqrt(usable * stage.batch_size // count)
