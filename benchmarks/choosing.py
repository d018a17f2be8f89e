"""Several systems and several chains: Selection, and PooledSession.

`--only emcee` and `--only stuck` need the emcee package, and are not run by default.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import study

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    PooledSession,
    QuantileSession,
    Selection,
    SkartSession,
    processes,
)
from skart_stream._methods.steps.assessment import Assessment

LEVELS = 0.90, 0.95
INDIFFERENCE = 0.3
Replicate = Callable[[Callable[[int], object]], list]


def means(count: int, layout: str) -> list[float]:
    """The first is the best."""
    if layout == "close":
        return [3, *[3 + INDIFFERENCE] * (count - 1)]
    spread = {2: [3, 4], 5: [3, 3.3, 4, 5, 8]}
    return spread.get(count) or [3, *np.linspace(3.3, 8, count - 1)]


def system(kind: str, mean: float, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    if kind == "M/M/1":
        return processes.MM1Wait(load=mean / (1 + mean), rng=rng)
    # The better a system is, the worse it starts. The correlations differ too.
    correlation = 0.95 - 0.02 * min(mean - 3, 2.5)
    return processes.AR1(correlation=correlation, mean=mean, initial_value=300 / mean, rng=rng)


def systems(seed: int, kind: str, count: int, layout: str, common: bool, replication: int) -> list:
    name = f"{kind} {count} {layout}"
    return [
        system(kind, mean, study.generator(seed, name if common else f"{name} {i}", replication))
        for i, mean in enumerate(means(count, layout))
    ]


def race(seed: int, *case: object) -> list:
    # The best is listed last, so that it gains nothing from the way in which a tie is broken.
    models = dict(reversed(list(enumerate(systems(seed, *case)))))
    selection, found = Selection(models, indifference=INDIFFERENCE, confidence_level=0.9), []
    # Both levels review the same streams at the same lengths, so each is assessed only once.
    seen, assess = {}, Assessment.of

    def once(ladder: object) -> object:
        key = ladder.length, ladder.cells()[-64:].tobytes()
        return seen.get(key) or seen.setdefault(key, assess(ladder))

    with mock.patch.object(Assessment, "of", once):
        for level in LEVELS:
            selection.refine(confidence_level=level)
            choice = selection.run(models)
            found.append([choice.best == 0 and choice.converged, choice.n_observations])
    return found


def selection(options: object, replicate: Replicate) -> None:
    study.heading(["Systems", "Count", "Rivals", "Streams", "90%", "95%", "Observations at 90%"])
    cases = itertools.product(options.count or (2, 5, 20), ("M/M/1", "AR(1)"), ("close", "spread"))
    for (count, kind, layout), common in itertools.product(cases, (False, True)):
        if options.hardest and (common or layout != "close"):
            continue
        found = np.mean(replicate(partial(race, options.seed, kind, count, layout, common)), axis=0)
        streams = "common" if common else "independent"
        shares = (f"{share:.1%}" for share in found[:, 0])
        study.row([kind, count, layout, streams, *shares, f"{found[0, 1]:,.0f}"])


def percentile(load: float) -> float:
    """The 95th of an M/M/1 queue's waits."""
    return np.log(load / 0.05) / (1 - load)


def deviation(load: float) -> float:
    return np.sqrt(load * (2 - load)) / (1 - load)


# The statistic, the indifference, and the load and true value of the best queue and of its rivals.
STATISTICS = {
    "95th percentile": (percentile, 1, (0.75, 10), (0.75, 11)),
    "95th percentile, rivals with the better mean": (percentile, 1, (0.8, 10), (0.5, 11)),
    "The same, with common random numbers": (percentile, 1, (0.8, 10), (0.5, 11)),
    "95th percentile, rounded down": (percentile, 1, (0.5, 10.7), (0.5, 11.3)),
    "std(wait)": (deviation, 0.4, (0.75, 4), (0.5, 4.4)),
}


def statistic_trial(seed: int, name: str, count: int, replication: int) -> list:
    statistic, indifference, best, rival = STATISTICS[name]

    def queue(index: int, load: float, value: float) -> Callable[[int], np.ndarray]:
        rng = study.generator(
            seed, f"{name} {count} {0 if 'common' in name else index}", replication
        )
        waits, scale = processes.MM1Wait(load=load, rng=rng), value / statistic(load)
        return lambda n: (np.floor if "rounded" in name else np.asarray)(scale * waits(n))

    models = {i: queue(i, *(rival if i else best)) for i in reversed(range(count))}
    session = QuantileSession(0.95) if statistic is percentile else FormulaSession(name)
    selection = Selection(models, indifference=indifference, session=session, confidence_level=0.9)
    choice = selection.run(models)
    return [choice.best == 0 and choice.converged, choice.n_observations]


def statistics(options: object, replicate: Replicate) -> None:
    study.heading(["Statistic", "Count", "90%", "Observations"])
    for name, count in itertools.product(STATISTICS, options.count or (2, 5)):
        trial = partial(statistic_trial, options.seed, name, count)
        right, used = np.mean(replicate(trial), axis=0)
        study.row([name, count, f"{right:.1%}", f"{used:,.0f}"])


def one_by_one(seed: int, kind: str, layout: str, replication: int) -> list[int]:
    case = seed, kind, 5, layout, False, replication
    goal = {"absolute_precision": INDIFFERENCE / 2, "confidence_level": 1 - 0.1 / 5}
    alone = sum(SkartSession(**goal).run(model).n_observations for model in systems(*case))
    models = dict(enumerate(systems(*case)))
    choice = Selection(models, indifference=INDIFFERENCE, confidence_level=0.9).run(models)
    return [choice.n_observations, alone]


def separate(options: object, replicate: Replicate) -> None:
    study.heading(["Five systems", "Rivals", "Selection", "Separate sessions", "Share"])
    for kind, layout in itertools.product(("M/M/1", "AR(1)"), ("close", "spread")):
        ours, theirs = np.mean(replicate(partial(one_by_one, options.seed, kind, layout)), axis=0)
        study.row([kind, layout, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.3f}"])


def compare(chain: Callable, runs: int, truth: float, precision: float, **more: int) -> list:
    """Whether it covers at each level, its steps, and those of a plain session on the average."""
    steps, found = [], []

    def simulate(count: int) -> np.ndarray:
        steps.append(chain(count))
        return steps[-1]

    goal = {"absolute_precision": precision, "confidence_level": 0.9, **more}
    session = PooledSession(runs, max_observations=10**6, **goal)
    for level in LEVELS:
        session.refine(confidence_level=level)
        found.append(session.run(simulate))
    plain = AdaptiveSession(**goal)
    plain.feed(np.concatenate(steps).mean(axis=1))
    length = plain.run(lambda count: chain(count).mean(axis=1)).n_observations
    covered = [each.converged and each.low <= truth <= each.high for each in found]
    return [*covered, found[0].n_observations, length]


CHAINS = {
    "4 M/M/1 queues at 0.8": (4, partial(processes.MM1Wait, load=0.8), 0.2),
    "32 M/M/1 queues at 0.8": (32, partial(processes.MM1Wait, load=0.8), 0.1),
    "8 AR(1) chains, biased": (8, partial(processes.AR1, correlation=0.99), 0.4),
}


def chains_trial(seed: int, name: str, replication: int) -> list:
    runs, make, precision = CHAINS[name]
    models = [make(rng=rng) for rng in study.generator(seed, name, replication).spawn(runs)]
    return compare(
        lambda count: np.column_stack([model(count) for model in models]),
        runs,
        models[0].mean,
        precision,
    )


def report(name: str, found: list) -> None:
    at_90, at_95, steps, plain = np.mean(found, axis=0)
    study.row([name, f"{at_90:.1%}", f"{at_95:.1%}", f"{steps:,.0f}", f"{steps / plain:.3f}"])


def chains(options: object, replicate: Replicate) -> None:
    study.heading(["Runs", "90%", "95%", "Steps at 90%", "Over a plain session's"])
    for name in CHAINS:
        report(name, replicate(partial(chains_trial, options.seed, name)))


def walkers(density: Callable, start: np.ndarray, rng: np.random.Generator) -> Callable:
    """``simulate(n)`` for the first parameter of a real emcee run."""
    import emcee

    sampler = emcee.EnsembleSampler(*start.shape, density, vectorize=True)
    generator = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(start, random_state=generator.get_state())

    def simulate(count: int) -> np.ndarray:
        nonlocal state
        sampler.reset()
        state = sampler.run_mcmc(state, count, skip_initial_state_check=True)
        return sampler.get_chain()[:, :, 0]

    return simulate


def skewed(x: np.ndarray) -> np.ndarray:
    """The first parameter is the logarithm of an exponential, and the second follows it."""
    return x[:, 0] - np.exp(x[:, 0]) - (x[:, 1] - x[:, 0]) ** 2 / 2


def two_modes(x: np.ndarray) -> np.ndarray:
    """Nearly all the mass is at 0, but a walker at 60 has no way to get there."""
    return np.logaddexp(-(x**2).sum(axis=1) / 2, -((x - 60) ** 2).sum(axis=1) / 2 - 10)


def emcee_trial(seed: int, replication: int) -> list:
    rng = study.generator(seed, "emcee", replication)
    chain = walkers(skewed, 3 + 0.01 * rng.normal(size=(32, 2)), rng)
    return compare(chain, 32, -np.euler_gamma, 0.06, first_review=500)


def stuck_trial(seed: int, replication: int) -> bool:
    rng = study.generator(seed, "stuck", replication)
    start = rng.normal(size=(32, 5))
    start[: (1, 2, 8, 16)[replication % 4]] += 60
    session = PooledSession(32, first_review=200, max_observations=1200)
    return session.run(walkers(two_modes, start, rng)).converged


def emcee(options: object, replicate: Replicate) -> None:
    study.heading(["Runs", "90%", "95%", "Steps at 90%", "Over a plain session's"])
    report("32 emcee walkers", replicate(partial(emcee_trial, options.seed)))


def stuck(options: object, replicate: Replicate) -> None:
    found = replicate(partial(stuck_trial, options.seed))
    print(
        f"\nWith 1, 2, 8 or 16 of 32 emcee walkers stuck, {sum(found)} of {len(found)} converged."
    )


def main() -> None:
    parts = {
        part.__name__: part for part in (selection, separate, statistics, chains, emcee, stuck)
    }
    parser = study.parser(__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--count", action="append", type=int, help="of systems in a selection")
    parser.add_argument("--hardest", action="store_true", help="only close, independent rivals")
    options = parser.parse_args()
    with study.replicator(options) as replicate:
        for name in options.only or list(parts)[:4]:
            parts[name](options, replicate)


if __name__ == "__main__":
    main()
