"""What the baselines write down: the record of a test, and the estimate from a run cut short."""

from __future__ import annotations

from skart_stream._base.results.outcomes import Estimate, Phase, Review, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.wording import Message
from skart_stream._methods.steps.checks import checked
from skart_stream._methods.steps.flat import constant_estimate, has_flat_end
from skart_stream._methods.steps.interval import Span
from skart_stream._summaries.ladder import Ladder

AWAITING_MINIMUM: str = Message("The first test comes after {term.min_observations}.")


def review_of_test(phase: Phase, passed: bool, span: Span, p_value: float | None = None) -> Review:
    """The record of a test on these batches. A failed test has not settled the warm-up."""
    return Review(
        phase=phase,
        passed=passed,
        n_observations=span.n_observations,
        batch_size=span.batch_size,
        batch_count=span.batch_count,
        warmup=span.warmup if passed else None,
        p_value=p_value,
    )


def unfinished(estimate: Estimate, ladder: Ladder, failure: str | None) -> Estimate:
    """The estimate from all the data so far. ``failure`` says which test it has not passed."""
    if has_flat_end(ladder):
        return constant_estimate(ladder, estimate.confidence_level, estimate.method)
    if estimate.standard_error == 0:
        failure = "The batch means show no variation, so they give no measure of the error."
    if failure:
        template = "{failure} The interval may well miss, so {term.run_longer}."
        doubt = caveat(Status.INSUFFICIENT_DATA, template, failure=failure)
        estimate = with_warnings(estimate, doubt)
    return checked(estimate, ladder)
