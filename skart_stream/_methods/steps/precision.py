"""The precision requirement: whether an interval meets it, and what to say when it does not."""

from __future__ import annotations

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import percent
from skart_stream._base.goal import Goal, is_near_zero, target_half_width
from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._base.wording import Message
from skart_stream._methods.steps.checks import outlier


def precision_review(goal: Goal, estimate: Estimate) -> Review:
    """Step 8's test, H ≤ H*. An interval of no width comes from flat data, and never passes."""
    return Review(
        phase=Phase.PRECISION,
        passed=0 < estimate.half_width <= target_half_width(goal, estimate.mean),
        n_observations=estimate.n_observations,
        batch_size=estimate.batch_size,
        batch_count=estimate.batch_count,
        warmup=estimate.warmup,
        mean=estimate.mean,
        low=estimate.low,
        high=estimate.high,
        half_width=estimate.half_width,
        standard_error=estimate.standard_error,
    )


def growth(goal: Goal, estimate: Estimate | Review, most: float) -> float:
    """q = (H/H*)², the factor by which the run falls short, but no more than ``most``."""
    if not estimate.half_width:
        # Doubling could keep every batch a whole number of periods of a periodic output.
        return 1.414
    target = target_half_width(goal, estimate.mean or 0)
    ratio = estimate.half_width / target if target else most
    return min(ratio * ratio, most)


def shortfall(goal: Goal, estimate: Estimate, means: Floats) -> str:
    """Why this interval is not good enough."""
    if estimate.half_width == 0:
        return "The batch means show no variation, so they give no measure of the error."
    if caveat := outlier(means):
        return caveat.message
    if is_near_zero(goal, estimate):
        return Message(
            "The mean ({mean:.2g} +/- {half_width:.2g}) is near zero, so a precision of {share} of "
            "it may never be reached. If the true mean can be zero, set {term.absolute_precision} "
            "as well.",
            mean=estimate.mean,
            half_width=estimate.half_width,
            share=percent(goal.relative_precision or 0),
        )
    return (
        f"The last review found a half-width of {estimate.half_width:.3g}, and the goal is "
        f"{target_half_width(goal, estimate.mean):.3g}."
    )
