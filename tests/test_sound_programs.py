"""Sound programs that look like mistakes. None is refused, and each has its values all counted.

Each gives a result, and the values that its session should have kept after any warm-up.
"""

import functools
import itertools

import numpy as np
import pytest
from support import codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    Labatch,
    Selection,
    SessionGroup,
    SkartSession,
    pooled,
)

pytestmark = quiet
STEPS = np.arange(400_000)


def player(values):
    """A ``simulate(n)`` that goes through these values."""
    rest = iter(values)
    return lambda count: np.fromiter(itertools.islice(rest, count), float)


def plain(values, source=None):
    return SkartSession(relative_precision=0.05).run(source or player(values)), values


def exact_cycle():
    return plain(10 + np.sin(STEPS % 640 * np.pi / 320))


def decorated():
    values = series("mm1_wait_10", 400_000) + 1
    simulate = player(values)

    def model(rng, count):
        return simulate(count)

    return plain(values, functools.wraps(model)(lambda count: model(None, count)))


def a_count_called_seed():
    values = 10 + noise(20_000)
    simulate = player(values)
    return plain(values, lambda seed: simulate(seed))


def in_a_group(fixed, name):
    values = {"fixed": np.resize(fixed, len(STEPS))}
    values["served"] = np.random.default_rng(1).poisson(values["fixed"]) * 1.0
    models = {name: player(x) for name, x in values.items()}
    group = SessionGroup({name: SkartSession(max_observations=20_000) for name in values})
    result = group.run(lambda _: {name: model(len(fixed)) for name, model in models.items()})
    return result[name], values[name]


def daily_profile(name="fixed"):
    return in_a_group(50 + 30 * np.sin(np.arange(24) * np.pi / 12 + 0.3), name)


def replayed_trace(name="fixed"):
    return in_a_group(50 + 5 * noise(500), name)


def restarted(first, second, discard):
    session = AdaptiveSession(absolute_precision=1e-6, max_observations=len(first))
    session.run(player(first))
    session.refine(max_observations=len(first) + len(second))
    session.cold_restart(discard)
    # All that is dropped counts as warm-up, so the dropped values stand first here.
    return session.run(player(second)), np.concatenate([second[:discard], first, second[discard:]])


def fixed_ramp_and_new_seed():
    runs = (np.where(STEPS[:8192] < 1200, STEPS[:8192] / 4, 300 + noise(8192, x)) for x in (1, 2))
    return restarted(*runs, 1200)


def replay_into_a_gap():
    return restarted(noise(3000), noise(8000), 3000)


def a_flat_start_twice():
    return restarted(*(np.append(np.zeros(1500), noise(2500, x) * 1e-3) for x in (1, 2)), 0)


def a_rare_event_in_a_formula():
    session = FormulaSession("mean(x > 4)", absolute_precision=1e-9, max_observations=8000)
    values = np.append(np.tile(np.clip(noise(2000), -3, 3), 2), 2 * noise(4000, 1))
    session.feed(values[:2000])
    return session.run(player(values[2000:])), values > 4


def a_cycle_in_two_arrays():
    labatch, values = Labatch(6400), np.sin(STEPS[:6400] % 640 * 1.0)
    labatch.feed(values[:3200])
    return labatch.run(values[3200:]), values


# With whether the result should be free of the warning too.
PROGRAMS = {
    "exact cycle": (exact_cycle, False),
    "decorated": (decorated, True),
    "a count called seed": (a_count_called_seed, False),
    "daily profile": (daily_profile, False),
    "beside a daily profile": (lambda: daily_profile("served"), True),
    "replayed trace": (replayed_trace, False),
    "beside a replayed trace": (lambda: replayed_trace("served"), True),
    "fixed ramp and new seed": (fixed_ramp_and_new_seed, True),
    "replay into a gap": (replay_into_a_gap, True),
    "a flat start twice": (a_flat_start_twice, True),
    "a rare event in a formula": (a_rare_event_in_a_formula, True),
    "a cycle in two arrays": (a_cycle_in_two_arrays, False),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_gives_the_plain_mean(name):
    program, is_unwarned = PROGRAMS[name]
    estimate, values = program()
    expected = values[estimate.warmup : estimate.n_observations].mean()
    assert estimate.mean == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert not (is_unwarned and "replay" in codes(estimate))


def test_systems_may_share_their_random_numbers():
    systems = {"a": player(noise(50_000)), "b": player(noise(50_000) + 1)}
    choice = Selection(systems, indifference=0.5).run(systems)
    assert (choice.best, choice.warnings) == ("a", ())


@pytest.mark.parametrize(
    "shape",
    [
        lambda steps: 30 * np.sin(steps * np.pi / 12),
        lambda steps: 300 * np.exp(-steps / 100),
        lambda steps: 1000.0 * (steps == 1500),
        lambda steps: np.where(steps < 500, 50.0, 0),
    ],
    ids=["cycle", "transient", "pause", "step"],
)
def test_independent_runs_may_share_a_shape(shape):
    runs = [shape(STEPS[:2000]) + noise(2000, seed) for seed in range(8)]
    assert "replay" not in codes(pooled(runs))
