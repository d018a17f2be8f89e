"""Checks on an estimate, against the data before its delivery and against those that come after.

They change no number, and add a warning where the data disagree.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import (
    autocovariances,
    changes,
    correlated_standard_error,
    deviations,
    directions,
    implied_error,
    is_flat,
    lag_one_correlation,
    median,
    slope_score,
    student_t,
    variance_shares,
)
from skart_stream._methods.steps.cycles import cycle_averages
from skart_stream._methods.steps.flat import constant_estimate, has_flat_end, stuck_at_end
from skart_stream._methods.steps.interval import with_spread
from skart_stream._methods.steps.tails import heavy_tail
from skart_stream._summaries.ladder import Batches, Ladder

_LARGE_BATCHES = 8
# Both limits are far beyond chance (under 1 in 4,000) if the standard error is right. The room is
# for a standard error that is itself estimated, and for skewed batches.
_TREND_LIMIT = 4.0  # The slope, in its own standard errors.
_SPREAD_LIMIT = 4.0  # The variance of the large batches, over that claimed.

# Beyond this, Lada and Wilson (2007, section 4.3) find a correlation-adjusted interval unstable.
_CORRELATION_LIMIT = 0.8

# Batches that hold this much of the variance leave the others no say.
DOMINANT_SHARE = 0.9
_FEWEST_EVENTS = 10
_TAIL_BATCHES = 512
# A rare event can fall at the same place in two sound runs, but not several events.
_TELLING_CHANGES = 6
_MOST_COMPARED, _BY_CHANCE, _LEAST_CORRELATION = 128, 1e-3, 0.2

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


def twins(runs: Mapping[Any, Floats]) -> tuple[Any, Any] | None:
    """Two runs with the very same values, too varied for that to be chance."""
    seen: dict[bytes, Any] = {}
    for name, values in runs.items():
        twin = seen.setdefault(hashlib.sha256(values.tobytes()).digest(), name)
        if twin != name and len(changes(values)) >= _TELLING_CHANGES:
            return twin, name
    return None


def shared_numbers(runs: Mapping[Any, Floats], what: str) -> Caveat | None:
    """A warning if two runs of one length rise and fall together, as when they share a seed."""
    ends = {name: values[len(values) // 2 :] for name, values in runs.items()}
    if (pair := twins(runs) or twins(ends) or _in_step(runs)) is None:
        return None
    return caveat(
        "replay",
        "{what} {pair[0]!r} and {pair[1]!r} rise and fall together, as if they shared their random "
        "numbers. Then they count twice, and the interval is too narrow. Give each a seed of its "
        "own: another starting point is not enough.",
        what=what,
        pair=pair,
    )


def _in_step(runs: Mapping[Any, Floats]) -> tuple[Any, Any] | None:
    """The two runs whose moves agree most, if that is beyond chance.

    Only a move's direction counts, so one event that all the runs have cannot decide it.
    """
    names = list(runs)[:_MOST_COMPARED]
    moves = directions(np.array([runs[name] for name in names]))
    moves -= moves.mean(axis=1, keepdims=True)
    sizes, count = np.sqrt((moves * moves).sum(axis=1)), moves.shape[1]
    moves /= np.where(sizes > 0, sizes, 1)[:, None]
    correlations = np.triu(np.einsum("it,jt->ij", moves, moves), 1)
    first, second = np.unravel_index(correlations.argmax(), correlations.shape)
    if correlations[first, second] <= _LEAST_CORRELATION:
        return None
    # Bartlett's variance. A cycle or a trend that all the runs follow makes it large.
    own, other = (count * autocovariances(moves[index], count // 2) for index in (first, second))
    variance = max(2 * float((own * other).sum()) - 1, 1) / count
    # Rare moves can coincide by chance, so it takes many in common.
    shared = (moves[first] * moves[second]) ** 2
    limit = student_t(1 - _BY_CHANCE / len(names) ** 2, math.inf)
    least = limit * math.sqrt(max(variance, shared.sum()))
    return (names[first], names[second]) if correlations[first, second] > least else None


def disagreement(odd: Sequence[Any], finding: str, means: Floats, advice: str) -> Caveat:
    """The warning that names the ``odd`` runs, among runs with these means."""
    noun = "Run" if len(odd) == 1 else "Runs"
    spread = "the runs' means go from {lowest:.6g} to {highest:.6g}"
    return caveat(
        "disagreement",
        f"{noun} {{names}} {finding}: {spread}. {advice}",
        names=listed(odd, 8),
        runs=tuple(odd),
        lowest=float(means.min()),
        highest=float(means.max()),
    )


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
    if shares[index] <= DOMINANT_SHARE:
        return None
    return caveat(
        "outlier",
        "One batch, {place:.0%} of the way through the run, holds nearly all the "
        "variance. If it has a faulty value, fix the model or discard past it. If such values are "
        "real, the run must be long enough to see many.",
        place=index / len(means),
    )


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
        finding
        + ". It may not have reached steady state, and the interval may well miss. Plot the "
        "output. For a slow drift, use {term.adaptive}. Or drop more of the start "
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
