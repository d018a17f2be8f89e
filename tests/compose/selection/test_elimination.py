"""A round of a race, against Kim and Nelson's theory and a plain version of docs/methods.md."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support import noise, quiet, series

from skart_stream import Selection, adaptive
from skart_stream._compose.selection import elimination
from skart_stream._compose.selection.elimination import Round, Rules, Standing
from skart_stream._methods.adaptive import ADAPTIVE
from skart_stream._summaries.ladder import Ladder

SIGNS = {"smallest": 1, "largest": -1}


def rules(indifference, level=0.95, best="smallest"):
    return Rules(
        indifference=indifference,
        best=best,
        confidence_level=level,
        max_observations=None,
        first_review=100,
    )


def settled(value, error, degrees, warmup=0, shift=0.0):
    return Standing(640, warmup, value, error, degrees, shift, None, 400)


def standing(ladder, before):
    return elimination.standing(ADAPTIVE.gauge(ladder), ladder.length, before)


def round_of(rules, count, standings, data):
    gauges = {i: ADAPTIVE.gauge(Ladder.over(x)) for i, x in enumerate(data)}
    return Round(rules, count, gauges, dict(enumerate(standings)))


def plain_allowance(rules, k, a, b, rho):
    """``rho`` is the correlation of the two systems' batch means."""
    d, delta = min(a.degrees, b.degrees), rules.indifference
    n = min(d, 32)
    evident = np.tanh(np.arctanh(abs(rho)) - 2 / math.sqrt(n - 3)) if n >= 8 else 0
    rho = 0 if evident <= 0 else rho if rho < 0 else min(evident, 0.98)
    kept = a.length - a.warmup, b.length - b.warmup
    v = a.error**2 + b.error**2 - 2 * rho * math.sqrt(min(kept) / max(kept)) * a.error * b.error

    def h2(risk):
        return d * ((2 * risk) ** (-2 / d) - 1)

    kim_nelson = h2((1 - rules.confidence_level) / (k - 1)) * v / (2 * delta) - delta / 2
    bound = min(kim_nelson, math.sqrt(h2(1e-5) * v))
    return bound + abs(a.shift) + abs(b.shift) if bound > 0 else 0


def correlation(x, y):
    return np.corrcoef(x.reshape(32, -1).mean(axis=1), y.reshape(32, -1).mean(axis=1))[0, 1]


@pytest.mark.parametrize(("count", "level", "degrees"), [(2, 0.95, 9), (3, 0.9, 20), (40, 0.8, 60)])
def test_the_rivals_chances_of_dropping_the_best_add_up_to_the_risk(count, level, degrees):
    """A walk with drift δ and variance v leaves Kim and Nelson's triangle of height a on the wrong
    side with a chance of exp(-aδ/v)/2. The height goes as the estimate of v, which is χ².
    """
    delta, errors, low, high = 0.5, (0.3, 0.4), 0, 100
    data = [1.0 * (np.arange(640) // width % 2) for width in (20, 40)]  # Exactly uncorrelated.
    for _ in range(40):
        lag = (low + high) / 2
        pair = settled(0, errors[0], degrees), settled(lag, errors[1], degrees + 5)
        is_out = round_of(rules(delta, level), count, pair, data).losers()
        low, high = (low, lag) if is_out else (lag, high)
    exponent = (lag + delta / 2) * delta / math.hypot(*errors) ** 2
    chance = stats.chi2(degrees).expect(lambda x: math.exp(-exponent * x / degrees) / 2)
    assert (count - 1) * chance == pytest.approx(1 - level, rel=1e-4)


@pytest.mark.parametrize("best", SIGNS)
def test_a_settled_system_goes_exactly_at_the_documented_bound(best):
    rng = np.random.default_rng(0)
    for _ in range(250):
        x = rng.normal(size=640)
        y = rng.choice([-3, -0.3, 0, 0.4, 1, 3, 30]) * x + rng.normal(size=640)
        wanted = rules(10 ** rng.uniform(-2, 0.5), rng.choice([0.8, 0.99]), best)
        a, b = (
            settled(
                value=7.0,
                error=rng.uniform(0.1, 0.3),
                degrees=rng.choice([7.5, 8, 11, 25, 40, 200]),
                warmup=int(rng.choice([0, 64, 320])),
                shift=rng.normal(0, 0.1),
            )
            for _ in range(2)
        )
        count, start = int(rng.integers(2, 30)), max(a.warmup, b.warmup)
        bound = plain_allowance(wanted, count, a, b, correlation(x[start:], y[start:]))
        for lag, out in (bound * (1 - 1e-6), set() if bound else {1}), (bound * (1 + 1e-6), {1}):
            pair = a, attrs.evolve(b, value=7 + SIGNS[best] * lag)
            assert round_of(wanted, count, pair, [x, y]).losers() == out


def test_any_settled_system_that_is_ahead_can_drop_another():
    """The leader is too uncertain to drop anyone, or it has not stayed settled for long enough."""
    data, rest = [noise(640, seed) for seed in range(3)], [settled(x, 0.01, 20) for x in (2, 1)]
    leader = settled(0, 0.01, 20)
    for changes, out in [
        ({}, {1, 2}),
        ({"error": 5.0}, {1}),
        ({"sound_since": None}, {1}),
        ({"length": 599}, {1}),
        ({"length": 600}, {1, 2}),
    ]:
        standings = [attrs.evolve(leader, **changes), *rest]
        assert round_of(rules(0.1), 3, standings, data).losers() == out, changes


@pytest.mark.parametrize("best", SIGNS)
def test_an_unsettled_system_goes_only_if_always_behind_and_now_at_its_worst(best):
    rng, sign, verdicts = np.random.default_rng(1), SIGNS[best], []
    for _ in range(150):
        x = np.cumsum(rng.normal(rng.choice([0, 0.05]), 1, 640)) + rng.normal(0, 30, 640)
        doublings = [x[n : 2 * n].mean() for n in (10, 20, 40, 80, 160, 320)]
        is_at_worst = x[480:].mean() >= max(doublings)
        least = min(*doublings, *x[320:].reshape(16, 20).mean(axis=1))
        own = attrs.evolve(settled(sign * x.mean(), 1e-3, 20), sound_since=None)
        for margin in -1e-6, 1e-6:
            leader = settled(sign * (least - 20 - 3 * 0.7 - margin), 0.7, 20)
            found = round_of(rules(20, best=best), 2, [leader, own], [noise(640), sign * x])
            assert found.losers() == ({1} if is_at_worst and margin > 0 else set())
        verdicts.append(is_at_worst)
    assert 30 < sum(verdicts) < 120


def test_the_likely_length_is_where_the_bound_falls_to_the_present_gap():
    wanted, data = rules(0.5), [noise(640, seed) for seed in range(4)]
    standings = [settled(mean, 0.3, 7) for mean in (1.2, 1, 1.5, 9)]
    standings[3] = attrs.evolve(standings[3], sound_since=None)
    lengths = round_of(wanted, 4, standings, data).likely_lengths(range(4))
    for i in 0, 2:
        later = attrs.evolve(standings[i], error=0.3 * math.sqrt(640 / lengths[i]))
        assert plain_allowance(wanted, 4, later, later, 0) == pytest.approx(later.value - 1)
    assert (lengths[1], lengths[3]) == (lengths[0], 1.5 * 640)  # The last must settle first.
    standings[1] = attrs.evolve(standings[1], sound_since=None)
    assert round_of(wanted, 4, standings, data).likely_lengths([1]) == {1: math.inf}


@quiet
def test_a_standing_is_the_adaptive_estimate_and_remembers_since_when_it_was_sound():
    x = series("mm1_wait_50", 16_000)
    first = standing(Ladder.over(x[:8000]), None)
    second, plain = standing(Ladder.over(x), first), adaptive(x)
    assert (second.warmup, second.value, second.error) == pytest.approx(
        (plain.warmup, plain.mean, plain.standard_error)
    )
    assert (first.is_settled, second.is_settled, second.sound_since) == (False, True, 8000)
    drifting = standing(Ladder.over(np.append(x, x + np.arange(16_000) / 1000)), second)
    assert (drifting.doubt.code, drifting.sound_since) == ("trend", None)


@pytest.mark.parametrize(("length", "is_settled"), [(99_999, False), (100_000, True)])
def test_a_constant_is_settled_as_soon_as_it_has_been_waited_for(length, is_settled):
    assert standing(Ladder.over(np.ones(length)), None).is_settled == is_settled


@pytest.mark.parametrize("seed", range(2))
def test_a_whole_race_drops_each_system_when_the_plain_rounds_do(seed):
    """The risk stays shared among all eight, however few are left."""
    data = {i: 0.03 * i + 4 * noise(120_000, [seed, i]) for i in range(8)}
    wanted, length, left, ends = rules(0.05, 0.9), 6400, dict.fromkeys(data), {}
    while len(left) > 1:
        left = {i: standing(Ladder.over(data[i][:length]), old) for i, old in left.items()}
        start = max(each.warmup for each in left.values())
        means = {i: Ladder.over(data[i][:length]).batches(start, length, 32).means for i in left}
        ends |= dict.fromkeys(left, length)
        ready = [(i, each) for i, each in left.items() if each.is_settled]
        out = {
            i
            for i, a in ready
            for j, b in ready
            if a.value > b.value
            and a.value - b.value
            >= plain_allowance(wanted, 8, a, b, correlation(means[i], means[j]))
        }
        left, length = {i: left[i] for i in left if i not in out}, math.ceil(1.15 * length)
    selection = Selection(data, indifference=0.05, confidence_level=0.9, resolution=None)
    for name, values in data.items():
        selection.feed(name, values)
    assert {i: each.n_observations for i, each in selection.outcome.estimates.items()} == ends
    assert selection.outcome.remaining == tuple(left)


def test_a_cycle_that_every_batch_averages_out_is_no_constant():
    found = standing(Ladder.over(5 + np.sin(2 * np.pi * np.arange(128_000) / 500)), None)
    assert found.error > 0
    assert not found.is_settled  # A constant of this length would be.
