"""Checks on an estimate, against the data before its delivery and against those that come after.

They change no number, and add a warning where the data disagree.
"""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import (
    correlated_standard_error,
    deviations,
    implied_error,
    is_flat,
    lag_one_correlation,
    median,
    slope_score,
    variance_shares,
)
from skart_stream._methods.steps.cycles import cycle_averages
from skart_stream._methods.steps.flat import constant_estimate, has_flat_end, stuck_at_end
from skart_stream._methods.steps.interval import with_spread
from skart_stream._summaries.ladder import Batches, Ladder

_LARGE_BATCHES = 8
# Both limits are far beyond chance (under 1 in 4,000) if the standard error is right. The room is
# for a standard error that is itself estimated, and for skewed batches.
_TREND_LIMIT = 4.0  # The slope, in its own standard errors.
_SPREAD_LIMIT = 4.0  # The variance of the large batches, over that claimed.

# Beyond this, Lada and Wilson (2007, section 4.3) find a correlation-adjusted interval unstable.
_CORRELATION_LIMIT = 0.8

# Batches that hold this much of the variance leave the others no say.
_DOMINANT_SHARE = 0.9
_FEWEST_EVENTS = 10
_TAIL_BATCHES = 512

_LEAST_KURTOSIS = 6  # Twice the normal law's. This spares most runs the fit.
# A tail's length over the root of the count, and the shape from which it is heavy. Many small
# pauses can fill the first tail. The second reaches down to the noise that they stand out from.
_TAILS = (3, 0.35), (6, 0.8)
_MARGIN = 2.5  # On the shape, over the root of the tail's length.
_FEWEST_EXCESSES = 5
_RATES = np.geomspace(0.05, 50, 24)  # The shape over the scale, in units of the median excess.
_TIE = 1e-14  # As a share of the range.

_LATER_BATCHES = 16
# A change inside a stretch inflates that stretch's own error and so hides. A later, shorter stretch
# is likely to lie wholly after the change. These are shares of the surplus.
_LATEST_SHARES = 1 / 2, 1 / 8, 1 / 32
# In standard errors. It is far beyond the normal law's limits, since an interval from a short and
# skewed run can be several times too narrow by chance.
_SHIFT_LIMIT = 7.0
_CAUSES = "The run was too short to be typical, was still warming up, or has changed since. "
_ADVICE = _CAUSES + "Plot it, and analyse all of it with {term.adaptive}."
USE_ALL = _CAUSES + "Plot it, and analyse all of it with {term.whole_run}."


def checked(estimate: Estimate, ladder: Ladder, means: Floats | None = None) -> Estimate:
    """``estimate``, with its standard deviation and a warning from each check that it fails.

    Passing the ``means`` of its adjacent batches, if they are at hand, saves a pass over the data.
    """
    estimate = with_spread(estimate, ladder)
    if estimate.standard_error == 0:
        return with_warnings(estimate, stuck_at_end(ladder))
    if means is None:
        means = ladder.batches(estimate.warmup, estimate.n_observations, estimate.batch_count).means
    correlated = _correlated(means) if estimate.converged else None
    start, stop = estimate.warmup, estimate.n_observations
    count = min((stop - start) // ladder.width(stop - 1), _TAIL_BATCHES)
    finer = ladder.batches(start, stop, count).means if 2 * len(means) < count else None
    found = stuck_at_end(ladder), _trend(estimate, ladder), correlated
    return with_warnings(estimate, *found, few_batches_decide(means, finer))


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


def few_batches_decide(means: Floats, finer: Floats | None = None) -> list[Caveat]:
    """Warnings if the variance comes from a handful of events, one outlier or a heavy tail.

    The tail is judged from the means of ``finer`` batches, if there are any.
    """
    if rare := rare_events(means, "batches", _FEWEST_EVENTS, len(means) / 2):
        return [rare]
    return list(filter(None, [outlier(means), heavy_tail(means if finer is None else finer)]))


def outlier(means: Floats) -> Caveat | None:
    """A warning if one batch decides the interval."""
    shares = variance_shares(means)
    index = int(shares.argmax())
    if shares[index] <= _DOMINANT_SHARE:
        return None
    return caveat(
        "outlier",
        "One batch, {place:.0%} of the way through the run, holds nearly all the "
        "variance. If it has a faulty value, fix the model or discard past it. If such values are "
        "real, the run must be long enough to see many.",
        place=index / len(means),
    )


def starts_wildly(means: Floats) -> bool:
    """A lone spike has no correlation with its neighbours, so it passes von Neumann's test."""
    return bool(variance_shares(means)[: len(means) // 25].sum() > _DOMINANT_SHARE)


def heavy_tail(means: Floats) -> Caveat | None:
    """A warning if the means furthest from the median fit a Pareto law that has no variance."""
    count, ordered = len(means), np.sort(deviations(means)[0])
    distances = np.abs(ordered - ordered[count // 2])
    squares = distances * distances
    if count * (squares * squares).sum() <= _LEAST_KURTOSIS * squares.sum() ** 2:
        return None
    distances.sort()
    for reach, limit in _TAILS:
        tail = distances[-int(min(count / 4, reach * math.sqrt(count))) - 1 :]
        # Each value counts once, since the many ties among counts would pass for a sharp peak.
        excesses = tail[1:][np.diff(tail) > _TIE] - tail[0]
        size = len(excesses)
        if size >= _FEWEST_EXCESSES and pareto_shape(excesses) > limit + _MARGIN / math.sqrt(size):
            return caveat(
                "heavy_tail",
                "A few extreme values decide this estimate, and larger ones may not have appeared "
                "yet, so the interval may well miss. Use a percentile if that would do, or "
                "{term.run_longer}.",
            )
    return None


def pareto_shape(excesses: Floats) -> float:
    """Of sorted values, if it is positive: the best for each rate, weighted by its likelihood."""
    rates = _RATES / excesses[len(excesses) // 2]
    shapes = np.log1p(rates[:, None] * excesses).sum(axis=1) / len(excesses)
    fits = len(excesses) * (np.log(rates / shapes) - shapes)
    weights = np.exp(np.maximum(fits - fits.max(), -50))
    return float((shapes * weights).sum() / weights.sum())


def _trend(estimate: Estimate, ladder: Ladder) -> Caveat | None:
    """The randomness test sees only neighbours, so look at the run on its largest scale."""
    # Rounding can leave up to half of a short run out of the estimate. The check uses it all.
    scaled, scale = deviations(ladder.batches(estimate.warmup, ladder.length, _LARGE_BATCHES).means)
    size = (ladder.length - estimate.warmup) / _LARGE_BATCHES
    used = estimate.n_observations - estimate.warmup
    scores = scaled * (scale / estimate.standard_error * math.sqrt(size / used))
    slope = slope_score(scores.tolist())
    spread = float((scores * scores).sum()) / (_LARGE_BATCHES - 1)
    if abs(slope) > _TREND_LIMIT:
        finding = "The output {direction} through the run, by {slope:.1f} standard errors"
    elif spread > _SPREAD_LIMIT:
        finding = "Long stretches differ {spread:.1f} times as much as the standard error allows"
    else:
        return None
    return caveat(
        "trend",
        finding + ". It may not have reached steady state, and the interval may well miss. "
        "Plot the output. For a slow drift, use {term.adaptive}. Or drop more of the start "
        "({term.discard}), and {term.run_longer}.",
        direction="rises" if slope > 0 else "falls",
        slope=abs(slope),
        spread=math.sqrt(spread),
    )


def _correlated(means: Floats) -> Caveat | None:
    """Output that wanders without a steady state can pass a randomness test by luck."""
    correlation = lag_one_correlation(means)
    if correlation <= _CORRELATION_LIMIT:
        return None
    return caveat(
        "correlated",
        "The final batches are still strongly correlated ({correlation:.2f}), so the interval is "
        "unreliable. Check that the model has a steady state, and {term.run_longer}. For a slow "
        "drift, use {term.adaptive}.",
        correlation=correlation,
    )


def rare_events(values: Floats, what: str, fewest: int, minority: float) -> Caveat | None:
    """A warning if all the values are alike but for a few, which say little about their variance.

    A few is under ``fewest``, and under ``minority``.
    """
    scaled, _ = deviations(values)
    events = int((np.abs(scaled - median(scaled)) > 1e-9).sum())  # By more than rounding.
    if not 0 < events < min(fewest, minority):
        return None
    return caveat(
        "rare_events",
        "All but {events} of {count:,} {what} are alike, so the interval rests on very few events, "
        "and its limits may pass what is possible. To see more events, {term.run_longer}.",
        events=events,
        count=len(values),
        what=what,
        rises_from=float(values.min()) if median(values) == values.min() else None,
    )


def mean_contradiction(
    estimate: Estimate, ladder: Ladder, start: int, advice: str = _ADVICE
) -> Caveat | None:
    """A warning if the latest of the surplus, which begins at ``start``, has another mean."""
    averaged = estimate.n_observations - estimate.warmup
    for share in _LATEST_SHARES:
        count = max(
            math.ceil(share * (ladder.length - start)),
            2 * _LATER_BATCHES * ladder.width(ladder.length),
        )
        latest = _latest(ladder, count, estimate.period)
        shift = latest.mean - estimate.mean
        # From the arm on that side, which allows for skewness and for few degrees of freedom.
        arm = estimate.high - estimate.mean if shift > 0 else estimate.mean - estimate.low
        error = max(implied_error(arm, estimate.confidence_level), estimate.standard_error)
        own_error = correlated_standard_error(latest.means) if len(latest.means) > 1 else 0
        later_error = max(own_error, error * math.sqrt(averaged / count))
        differs = not is_flat(np.array([latest.mean, estimate.mean]))
        if differs and abs(shift) > _SHIFT_LIMIT * math.hypot(error, later_error):
            count = latest.stop - latest.start
            return contradicted(count, latest.mean, estimate.mean, "averages", advice)
    return None


def _latest(ladder: Ladder, count: int, period: float | None) -> Batches:
    """Batches of the last ``count`` observations, or of about as many in whole cycles."""
    if period is None:
        return ladder.batches(ladder.length - count, ladder.length, _LATER_BATCHES)
    means, span = cycle_averages(ladder, period, math.ceil(count / period), _LATER_BATCHES)
    start = round(ladder.length - len(means) * span)
    return Batches(means, float(means.mean()), start, ladder.length)


def contradicted(count: int, later: float, delivered: float, verb: str, advice: str) -> Caveat:
    return caveat(
        "contradicted",
        "The observations that came after this estimate contradict it: a later stretch of "
        f"{{count:,}} {verb} {{later_mean:.6g}}, not {{mean:.6g}}. Do not rely on the interval. "
        + advice,
        count=count,
        later_mean=later,
        mean=delivered,
    )
