"""Checks before delivery. They change no number, and add a warning where the data disagree."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from typing import Any

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import (
    changes,
    deviations,
    lag_one_correlation,
    slope_score,
    unusual_count,
    variance_shares,
)
from skart_stream._methods.steps.flat import stuck_at_end
from skart_stream._methods.steps.interval import with_spread
from skart_stream._methods.steps.stages import DOMINANT_SHARE
from skart_stream._summaries.ladder import Ladder

_LARGE_BATCHES = 8
# Both limits are far beyond chance (under 1 in 4,000) if the standard error is right. The room is
# for a standard error that is itself estimated, and for skewed batches.
_TREND_LIMIT = 4.0  # The slope, in its own standard errors.
_SPREAD_LIMIT = 4.0  # The variance of the large batches, over that claimed.

# Beyond this, Lada and Wilson (2007, section 4.3) find a correlation-adjusted interval unstable.
_CORRELATION_LIMIT = 0.8

_FEWEST_EVENTS = 10
# A rare event can fall at the same place in two sound runs, but not several events.
_TELLING_CHANGES = 6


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
    found = stuck_at_end(ladder), _trend(estimate, ladder), correlated, few_batches_decide(means)
    return with_warnings(estimate, *found)


def require_different(runs: Mapping[Any, Floats], what: str) -> None:
    """Runs that repeat each other would give an interval that is far too narrow."""
    seen: dict[bytes, Any] = {}
    for name, values in runs.items():
        if len(changes(values)) >= _TELLING_CHANGES:
            twin = seen.setdefault(hashlib.sha256(values.tobytes()).digest(), name)
            if twin != name:
                raise InvalidArgumentError(
                    f"{what} {twin!r} and {name!r} gave the same output, which would count twice. "
                    "Each must draw all its random numbers from a seed or generator of its own."
                )


def few_batches_decide(means: Floats) -> Caveat | None:
    """A warning if the variance comes from a handful of events, or from one outlier."""
    return rare_events(means, "batches", _FEWEST_EVENTS, len(means) / 2) or outlier(means)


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
    events = unusual_count(deviations(values)[0])
    if not 0 < events < min(fewest, minority):
        return None
    return caveat(
        "rare_events",
        "All but {events} of {count:,} {what} are alike, so the interval rests on very few events. "
        "To see more of them, {term.run_longer}.",
        events=events,
        count=len(values),
        what=what,
    )
