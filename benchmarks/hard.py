"""Outputs made to fool a procedure. Each takes a generator, and gives (simulate, true mean)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skart_stream import processes

Model = tuple[Callable[[int], np.ndarray], float]


def named(name: str) -> Callable[[np.random.Generator], Model]:
    def make(rng: np.random.Generator) -> Model:
        process = processes.create(name, rng=rng)
        return process, process.mean

    return make


def shaped(shape: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.random.Generator], Model]:
    """10 + shape(i) + N(0, 1)."""

    def make(rng: np.random.Generator) -> Model:
        position = 0

        def simulate(count: int) -> np.ndarray:
            nonlocal position
            position += count
            return shape(np.arange(position - count, position)) + rng.normal(10, 1, count)

        return simulate, 10.0

    return make


def ripple(correlation: float, deviation: float) -> Callable[[np.random.Generator], Model]:
    """10 + N(0, 1) + a stationary AR(1)."""

    def make(rng: np.random.Generator) -> Model:
        own = (1 - correlation**2) ** -0.5
        start, stream = own * rng.normal(), rng.spawn(1)[0]
        slow = processes.AR1(correlation=correlation, mean=0, initial_value=start, rng=stream)
        return lambda n: rng.normal(10, 1, n) + deviation / own * slow(n), 10.0

    return make


def regimes(rng: np.random.Generator) -> Model:
    """10 ± 0.1 + N(0, 1), changing sign every 2,000 observations on average."""
    chain = processes.TwoStateChain(up=5e-4, down=5e-4, rng=rng.spawn(1)[0])
    return lambda n: rng.normal(10, 1, n) + (chain(n) - 7.5) / 25, 10.0


def events(probability: float) -> Callable[[np.random.Generator], Model]:
    return lambda rng: (lambda n: rng.random(n) < probability, probability)


def spikes(rng: np.random.Generator) -> Model:
    """1 + N(0, 1), with 1,000 added once in 2,000 observations on average."""
    return lambda n: rng.normal(1, 1, n) + 1000 * (rng.random(n) < 5e-4), 1.5


def pareto(rng: np.random.Generator) -> Model:
    """Independent, with shape 2.1: the variance is finite, but only just."""
    return lambda n: 1 + rng.pareto(2.1, n), 2.1 / 1.1


def alternating(rng: np.random.Generator) -> Model:
    return processes.AR1(correlation=-0.9, mean=10, initial_value=10, rng=rng), 10.0


def overloaded(load: float) -> Callable[[np.random.Generator], Model]:
    return lambda rng: (processes.MM1Wait(load=load, rng=rng), np.inf)


def random_walk(rng: np.random.Generator) -> Model:
    level = 100.0

    def simulate(count: int) -> np.ndarray:
        nonlocal level
        path = level + np.cumsum(rng.normal(size=count))
        level = path[-1]
        return path

    return simulate, np.nan


# The name, the model, and the relative precision asked of it.
STEADY = [
    ("A: decay, 3·exp(-i/5000)", named("slow_decay"), None),
    ("A: decay, 3·exp(-i/5000)", named("slow_decay"), 0.002),
    ("B: ripple, ρ = 0.999, sd 0.15", ripple(0.999, 0.15), None),
    ("B: ripple, ρ = 0.999, sd 0.15", ripple(0.999, 0.15), 0.002),
    ("faint ripple, ρ = 0.9998, sd 0.03", ripple(0.9998, 0.03), 0.001),
    ("faint decay, 0.2·exp(-i/10000)", shaped(lambda i: 0.2 * np.exp(-i / 10_000)), 0.001),
    ("step, 0.3 until i = 5000", shaped(lambda i: 0.3 * (i < 5000)), 0.001),
    (
        "ringing, 3·exp(-i/4000)·cos(i/500)",
        shaped(lambda i: 3 * np.exp(-i / 4000) * np.cos(i / 500)),
        0.002,
    ),
    (
        "overshoot, (i/1000 - 2)·exp(-i/3000)",
        shaped(lambda i: (i / 1000 - 2) * np.exp(-i / 3000)),
        0.002,
    ),
    ("cycle, 0.3·sin(2πi/8640)", shaped(lambda i: 0.3 * np.sin(2 * np.pi * i / 8640)), 0.005),
    ("switching regimes", regimes, 0.002),
    ("event of probability 1e-4", events(1e-4), None),
    ("event of probability 1e-4", events(1e-4), 0.25),
    ("rare spikes in noise", spikes, 0.05),
    ("Pareto, shape 2.1", pareto, 0.02),
    ("AR(1), ρ = -0.9", alternating, None),
]
UNSTEADY = [
    ("M/M/1 at load 1", overloaded(1.0)),
    ("M/M/1 at load 1.05", overloaded(1.05)),
    ("random walk", random_walk),
]


def model(name: str) -> Callable[[np.random.Generator], Model]:
    """One of the above, or else a published process."""
    return next((case[1] for case in STEADY + UNSTEADY if case[0] == name), named(name))
