"""Heavy tails, runs of few cycles, sessions with a period, and runs that change at their end.

Intervals are at the 90% level. A silent miss has no warning, and excludes the true value.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import study
from finished import WAVES, Replicate, has
from short_runs import autoregressive, true_error

from skart_stream import AdaptiveSession, Estimate, SkartSession, adaptive, processes, summarize

LEVEL = 0.9
Model = Callable[[np.random.Generator, int], np.ndarray]


def fading_pauses(rng: np.random.Generator, count: int) -> np.ndarray:
    """Pauses of 200 times the level, whose rate falls from 0.9% to 0.1%."""
    rate = 0.001 + 0.008 * np.exp(-5 * np.arange(count) / count)
    return rng.normal(1, 0.1, count) + 200 * (rng.random(count) < rate)


def huge_pauses(rng: np.random.Generator, count: int) -> np.ndarray:
    """Small pauses in 2% of the values, and one of 300 times the level in 3,000."""
    small = rng.exponential(3, count) * (rng.random(count) < 0.02)
    return rng.normal(1, 0.1, count) + small + 300 * (rng.random(count) < 1 / 3000)


# A model, a formula if it is not the mean that is wanted, and the true value.
HEAVY: dict[str, tuple[Model, str | None, float]] = {
    "fading pauses": (fading_pauses, None, 1.2),
    "rare huge pauses": (huge_pauses, None, 1.16),
    "free energy, sd 3": (lambda rng, n: rng.normal(0, 3, n), "-log(mean(exp(-w)))", -4.5),
    "free energy, sd 4": (lambda rng, n: rng.normal(0, 4, n), "-log(mean(exp(-w)))", -8),
    "lognormal, 3.5": (lambda rng, n: rng.lognormal(0, 3.5, n), None, math.exp(3.5**2 / 2)),
    "variance of Cauchy": (lambda rng, n: rng.standard_cauchy(n), "var(w)", math.inf),
}
LIGHT: dict[str, Model] = {
    "exponential": lambda rng, n: rng.exponential(1, n),
    "lognormal, 1": lambda rng, n: rng.lognormal(0, 1, n),
    "counts, mean 0.3": lambda rng, n: rng.poisson(0.3, n) * 1.0,
    "shares of 20": lambda rng, n: rng.binomial(20, 0.95, n) / 20,
    "events, 1%": lambda rng, n: 1.0 * (rng.random(n) < 0.01),
}
QUEUES = "mm1_wait_50", "mm1_wait_90", "mh2_wait_80", "mm1_lifo_80", "mm1_queue_length_80"
PROCESSES = *QUEUES, "ar1", "artop"


def covers(estimate: Estimate, truth: float) -> bool:
    return estimate.low <= truth <= estimate.high


def shares(results: list) -> list[str]:
    return [f"{share:.1%}" for share in np.mean(results, axis=0)]


def heavy_trial(seed: int, name: str, replication: int) -> list[bool]:
    model, formula, truth = HEAVY[name]
    table = {"w": model(study.generator(seed, name, replication), 3000)}
    found = summarize(table, formulas=formula or (), confidence_level=LEVEL)[formula or "w"]
    others = [each for each in found.warnings if each.code != "heavy_tail"]
    missed = not covers(found, truth)
    return [has("heavy_tail", found), missed and not others, missed and not found.warnings]


def lognormal_trial(seed: int, replication: int) -> list[bool]:
    model, _, truth = HEAVY["lognormal, 3.5"]
    session = SkartSession(relative_precision=0.5, confidence_level=LEVEL, max_observations=10**6)
    found = session.run(partial(model, study.generator(seed, "session", replication)))
    others = [each for each in found.warnings if each.code != "heavy_tail"]
    missed = not covers(found, truth)
    return [has("heavy_tail", found), missed and not others, missed and not found.warnings]


def end_to_drop(estimate: Estimate) -> int:
    return sum(each.data.get("count", 0) for each in estimate.warnings if each.code == "trend")


def sound_trial(seed: int, name: str, replication: int) -> list[bool]:
    rng = study.generator(seed, name, replication)
    tape = study.Tape(
        partial(LIGHT[name], rng) if name in LIGHT else processes.create(name, rng=rng)
    )
    finished = [adaptive(tape.first(count)) for count in (200, 3000, 30_000)]
    ways = SkartSession, AdaptiveSession
    run = [way(max_observations=200_000).run(tape.player()) for way in ways]
    return [has("heavy_tail", x) for x in finished + run] + [end_to_drop(x) > 0 for x in finished]


def tails(seed: int, replicate: Replicate) -> None:
    study.heading(["3,000 values", "Heavy tail", "Silent misses without that warning", "With it"])
    for name in HEAVY:
        study.row([name, *shares(replicate(partial(heavy_trial, seed, name)))])
    study.row(["lognormal, Skart to ±50%", *shares(replicate(partial(lognormal_trial, seed)))])


def sound(seed: int, replicate: Replicate) -> None:
    heavy = ["Heavy tail in 200", "3,000", "30,000", "Skart", "Adaptive session"]
    study.heading(["Output", *heavy, "Told of its end in 200", "3,000", "30,000"])
    for name in *PROCESSES, *LIGHT:
        study.row([name, *shares(replicate(partial(sound_trial, seed, name)))])


# A start-up's size in standard deviations, and its decay time in cycles.
START_UPS = (0, 1), (6, 0.3), (6, 1), (3, 2)


def start_up_trial(seed: int, case: tuple, replication: int) -> list[bool]:
    count, (size, decay) = case
    rng, cycles = study.generator(seed, str(case), replication), np.arange(288 * count) / 288
    values = autoregressive(rng, len(cycles), 9) + 3 * WAVES["sine"](cycles + rng.random())
    found = adaptive(values - size * np.exp(-cycles / decay), confidence_level=LEVEL, period=288)
    return [covers(found, 0), bool(found.warnings), not (covers(found, 0) or found.warnings)]


def start_ups(seed: int, replicate: Replicate) -> None:
    study.heading(["Cycles", "Start-up", "Covered", "Warned", "Silent misses"])
    for case in itertools.product((4, 5, 7, 10, 14, 30), START_UPS):
        study.row([*case, *shares(replicate(partial(start_up_trial, seed, case)))])


# The wave, its size and period, and the length that the precision ideally takes. In the last case
# the cells outgrow the period.
SESSIONS = ("sine", 3, 24, 15_000), ("rush hour", 4, 1440, 30_000), ("two peaks", 20, 7.3, 70_000)


def session_trial(seed: int, case: tuple, replication: int) -> list[float]:
    wave, size, period, ideal = case
    rng = study.generator(seed, str(case), replication)
    steps, precision = np.arange(3 * ideal), 1.645 * true_error(ideal, 9)
    values = autoregressive(rng, len(steps), 9) + size * WAVES[wave](steps / period + rng.random())
    session = AdaptiveSession(period=period, confidence_level=LEVEL, absolute_precision=precision)
    found = session.run(values - 3 * np.exp(-steps / 500))
    return [covers(found, 0), bool(found.warnings), found.n_observations / ideal]


def sessions(seed: int, replicate: Replicate) -> None:
    study.heading(["Wave", "Size", "Period", "Ideal length", "Covered", "Warned", "Over the ideal"])
    for case in SESSIONS:
        study.row([*case, *shares(replicate(partial(session_trial, seed, case)))])


def ramp_trial(seed: int, case: tuple, replication: int) -> list[float]:
    count, share, size = case
    rng, done = study.generator(seed, str(case), replication), np.arange(1, count + 1) / count
    load = np.minimum(np.minimum(done / 0.1, (1 - done) / share), 1)
    values = autoregressive(rng, count, 5) + size * load
    found = adaptive(values, confidence_level=LEVEL)
    dropped = end_to_drop(found)
    found = adaptive(values[:-dropped], confidence_level=LEVEL) if dropped else found
    return [dropped > 0, covers(found, size), dropped / (share * count)]


def ramps(seed: int, replicate: Replicate) -> None:
    names = ["Told", "Covered after the advice", "Dropped, over the ramp"]
    study.heading(["Values", "Ramp-down's share", "Size", *names])
    for case in itertools.product((600, 50_000), (0.03, 0.2), (3, 10)):
        study.row([*case, *shares(replicate(partial(ramp_trial, seed, case)))])


if __name__ == "__main__":
    study.run_parts(__doc__, [tails, sound, start_ups, sessions, ramps], replications=300)
