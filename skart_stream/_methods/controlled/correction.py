"""The adaptive procedure, on batch means from which the run's good or bad luck has been taken out.

A draw less its true mean averages zero, and so does its product with anything that came before it.
A regression finds how much of each batch mean such *controls* explain. This is Henderson and
Glynn's approximating martingale, fitted and not derived. ``docs/methods.md`` has the reasons.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._base.statistics import deviations, standard_deviation, variance_shares
from skart_stream._engine.method import Log, Steps
from skart_stream._methods.adaptive import adaptive_on, finding, open_ended
from skart_stream._methods.controlled.drift import allowing_for_drift
from skart_stream._methods.steps.assessment import LONG_RUN, STRICT, Assessment
from skart_stream._methods.steps.checks import USE_ALL, mean_contradiction
from skart_stream._methods.steps.flat import WHY_WAIT, has_flat_end
from skart_stream._methods.steps.stopping import (
    Finding,
    precision_review,
    shortfall,
    until_settled_and_precise,
)
from skart_stream._methods.steps.transient import clear_warmup
from skart_stream._summaries.controls import CLAIMED, LUCK, Controls
from skart_stream._summaries.ladder import Batches, Ladder

METHOD = "controlled"
_BATCHES, _BATCHES_PER_CONTROL = 256, 4
_FEWEST_DRAWN = 30  # Batches in which a control is not zero. In fewer, it would fit their noise.
# Among how many batches a control is spread, and how far it is from zero, in standard errors.
_FEWEST_FOR_STREAM, _FEWEST_OTHERWISE = 20, 10
_FAR_FOR_STREAM, _FAR_OTHERWISE = 6.0, 4.0
# A fit that looks better than the most has not yet met what would spoil it, such as a timeout.
_LEAST_SPEEDUP, _MOST_SPEEDUP = 1.5, 100.0
_ODDS_FOR_CUT = 1000.0  # A doubtful cut would throw away the evidence of a slow drift.
_LEAST_ODDS, _MOST_ODDS = 0.08, 2.0  # Of a drift that no stream drives.
_SHORT_RUN, _LARGE_SPEEDUP = 45_000, 25.0
_MOST_GROWTH = 1.25  # The error often falls quickly, as the odds do.
_STANDARD = attrs.evolve(STRICT, effective_size=8, size_per_squared_skewness=0)
_MOST_DRIFT = 1.5  # Of a state, in standard errors. A clock or a running count goes far beyond it.
_SUSPECT, _WRONG = 4.5, 8.0  # How far the draws average from a given mean, in standard errors.


def _is_well_seen(totals: Floats, fewest: int = _FEWEST_FOR_STREAM) -> bool:
    """Not if a few batches have nearly all of it, as with a rare event or a very long tail."""
    return bool(0 < (variance_shares(totals) ** 2).sum() < 1 / fewest)


def _score(totals: Floats) -> float:
    """How far their mean is from zero, in its standard errors."""
    error = standard_deviation(totals) / math.sqrt(len(totals))
    return abs(float(totals.mean())) / (error or 1e-300)


def _usable(totals: Floats, products: Floats) -> list[Floats]:
    """One stream's controls. The fit reaches to where they are zero, so the run must come near."""
    luck, squared, _, *with_state = totals.T
    furthest = max(map(_score, [luck, squared, *with_state]))
    if not _is_well_seen(luck) or furthest >= _FAR_FOR_STREAM:
        return []
    main = [each for each in (luck, *with_state) if np.count_nonzero(each) >= _FEWEST_DRAWN]
    extras = (each for each in (squared, *products.T) if _is_well_seen(each, _FEWEST_OTHERWISE))
    return main + [each for each in extras if _score(each) < _FAR_OTHERWISE]


def _corrected(data: Controls, start: int) -> Batches | None:
    """The jackknife's pseudo-values for the intercept, unless the batches are too few for a fit.

    They act as corrected batch means, whose average and spread allow for the fitting.
    """
    pairs = list(itertools.combinations_with_replacement(range(data.states), 2))
    most = data.ends.shape[1] + len(pairs)
    wanted = max(_BATCHES, _BATCHES_PER_CONTROL * most)
    start, means, states, totals, products = data.batches(start, wanted)
    count = len(means)
    # A change in the state also averages zero. It absorbs a draw that spills into the next batch.
    states = np.column_stack([deviations(each)[0] for each in states.T])
    powers = np.column_stack([states, *(states[:, i] * states[:, j] for i, j in pairs)])
    changes = np.diff(powers, axis=0)
    drifts = np.abs(changes.sum(axis=0)) >= _MOST_DRIFT * math.sqrt(count) * changes.std(axis=0)
    luck = list(itertools.chain(*map(_usable, totals.swapaxes(0, 1), products)))
    controls = np.column_stack([*luck, changes[:, ~drifts]])
    values, scale = deviations(means)
    # A stream that is far from its mean has a rare event still to come, of an unknown effect.
    is_typical = all(_score(each) < _FAR_FOR_STREAM for each in totals[..., LUCK].T)
    can_fit = is_typical and luck and scale and count >= 3 * (controls.shape[1] + 1)
    if not can_fit or (found := _pseudo_values(controls, values)) is None:
        return None
    if found.std() < 1e-6 * values.std():  # An exact fit would leave only rounding to judge by.
        found += (values - found) / math.sqrt(_MOST_SPEEDUP)
    corrected = means[0] + scale * (found - values[0])
    return Batches(corrected, float(corrected.mean()), start, data.length)


def _pseudo_values(controls: Floats, values: Floats) -> Floats | None:
    """By Gram-Schmidt, since LAPACK's rounding depends on the processor, and a replay must not."""
    count, leverages = len(values), np.zeros(len(values))
    rows = np.vstack([(controls / np.abs(controls).max(axis=0)).T, np.ones(count), values])
    for index, row in enumerate(rows[:-2], 1):
        if (size := float((row * row).sum())) > 1e-16:  # Or else the earlier ones explain it.
            rows[index:] -= np.outer(np.einsum("ij,j->i", rows[index:], row) / size, row)
            leverages += row * row / size
    ones, rest = rows[-2:]  # What the controls leave of each.
    if (size := float((ones * ones).sum())) < count / 4:  # Together they could pass for the mean.
        return None
    weights = ones / size
    intercept = float((weights * rest).sum())
    errors = (rest - intercept * ones) / np.maximum(1 - leverages - weights * ones, 1e-6)
    return np.asarray(intercept + (count - 1) * weights * errors)


def _odds_of_drift(corrected: Batches, plain_error: float) -> float:
    """They are highest for a short run that owes its shortness to the correction."""
    error = standard_deviation(corrected.means) / math.sqrt(len(corrected.means))
    owed = min(plain_error / (error or math.inf) / math.sqrt(_LARGE_SPEEDUP), 1) ** 2
    return min(_LEAST_ODDS + owed * (_SHORT_RUN / corrected.stop) ** 2, _MOST_ODDS)


class _Correction(NamedTuple):
    found: Assessment
    speedup: float

    @classmethod
    def of(cls, data: Controls, plain: Any) -> _Correction | None:
        """After the warm-up of the ``plain`` estimate or review, unless it gains too little."""
        if (batches := _corrected(data, plain.warmup)) is None:
            return None
        # With most of the noise gone, a faint transient may show.
        cut = clear_warmup(Ladder.over(batches.means), 0, _ODDS_FOR_CUT)
        size = (batches.stop - batches.start) // len(batches.means)
        if cut and (batches := _corrected(data, batches.start + cut * size)) is None:
            return None
        if not _is_well_seen(batches.means, _FEWEST_OTHERWISE):
            return None  # All that is left is a few rare events, which tell little of their rate.
        odds = _MOST_ODDS if cut else _odds_of_drift(batches, plain.standard_error)
        stretch = allowing_for_drift(batches, odds)
        error = max(stretch.standard_error, plain.standard_error / math.sqrt(_MOST_SPEEDUP))
        ratio = plain.standard_error / (error or math.inf)
        found = cls(Assessment(attrs.evolve(stretch, standard_error=error)), ratio * ratio)
        return found if found.speedup > _LEAST_SPEEDUP else None

    def estimate(self, goal: Goal) -> Estimate:
        target = target_half_width(goal, self.found.stretch.batches.mean)
        estimate = self.found.interval(METHOD, goal.confidence_level, target)
        return attrs.evolve(estimate, speedup=self.speedup)


def _wrong_mean(data: Controls, streams: Sequence[str]) -> tuple[float, Caveat | None]:
    """In standard errors, the furthest that recorded draws are from their mean, with any doubt."""
    totals, worst = data.batches(0, _BATCHES).totals, (0.0, "")
    for name, own in zip(streams, totals.swapaxes(0, 1), strict=True):
        if _is_well_seen(own[:, CLAIMED]):  # A state that shows the draw spoils its product too.
            worst = max(worst, (max(map(_score, own.T[CLAIMED:])), name))
    template = (
        "The draws recorded in stream {stream!r} do not fit the mean that was given, so the "
        "estimate is left uncorrected. Check that mean, and that each draw is recorded before it "
        "changes the state."
    )
    score, name = worst
    return score, caveat("wrong_mean", template, stream=name) if score > _SUSPECT else None


def _uncorrected(plain: Estimate, wrong: Caveat | None) -> Estimate:
    estimate = attrs.evolve(plain, method=METHOD, speedup=1.0)
    refusal = wrong and caveat(Status.INSUFFICIENT_DATA, "The streams cannot be relied on.")
    return with_warnings(estimate, refusal, wrong)


def _review(streams: Sequence[str], goal: Goal, data: Controls) -> Finding[Estimate]:
    """The uncorrected run must settle too, since the controls would gladly explain an overload."""
    plain, (score, wrong) = finding(goal, data.values), _wrong_mean(data, streams)
    if not plain.review.standard_error and has_flat_end(data.values):
        whole = partial(controlled_on, data, goal.confidence_level, streams)
        return attrs.evolve(plain, doubt=caveat(Status.CONSTANT, WHY_WAIT), result=whole)
    uncorrected = attrs.evolve(plain, result=lambda: _uncorrected(plain.result(), wrong))
    if score > _WRONG:  # More data cannot help.
        return attrs.evolve(uncorrected, review=attrs.evolve(plain.review, passed=True))
    if wrong or (plain.doubt and plain.doubt.code == "trend"):
        return attrs.evolve(uncorrected, doubt=plain.doubt or wrong)
    if (correction := _Correction.of(data, plain.review)) is None:
        return uncorrected
    estimate, found = correction.estimate(goal), correction.found
    return Finding(
        precision_review(goal, estimate),
        plain.doubt or found.doubt(_STANDARD, goal.confidence_level),
        lambda: shortfall(goal, estimate, found.stretch.batches.means),
        lambda: with_warnings(estimate, *plain.result().warnings),
        plain.between,
    )


def controlled(
    goal: Goal, log: Log, first_review: int = LONG_RUN, streams: Sequence[str] = (), **_: Any
) -> Steps[Controls, Estimate]:
    return until_settled_and_precise(
        goal, log, first_review, partial(_review, streams), _MOST_GROWTH
    )


def controlled_on(data: Controls, level: float, streams: Sequence[str] = (), **_: Any) -> Estimate:
    """One review, of all the data."""
    data = data.prefix(data.floor(data.length))
    plain, wrong = adaptive_on(data.values, level), _wrong_mean(data, streams)[1]
    correction = _Correction.of(data, plain) if plain.converged and not wrong else None
    if correction is None:
        return _uncorrected(plain, wrong)
    estimate = correction.estimate(Goal(confidence_level=level))
    doubt = correction.found.doubt(_STANDARD, level)
    return with_warnings(estimate, doubt and open_ended(estimate), doubt, *plain.warnings)


def contradiction(estimate: Estimate, data: Controls, start: int) -> Caveat | None:
    """The later values are not corrected, so they are allowed the uncorrected error."""
    error = estimate.standard_error * math.sqrt(estimate.speedup or 1)
    widened = attrs.evolve(estimate, standard_error=error)
    return mean_contradiction(widened, data.values, start, USE_ALL)
