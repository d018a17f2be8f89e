"""How the checks before delivery do: how often each warns, and how often the interval covers.

The first table has outputs made to fool or break the procedure. The second has the published
processes, where a trend warning is a false alarm. All intervals are at the 90% level.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import study

from skart_stream import SkartSession, processes

CODES = "trend", "correlated", "outlier", "rare_events"
Model = tuple[Callable[[int], np.ndarray], float]  # simulate(n), and the true mean.


def named(name: str, rng: np.random.Generator) -> Model:
    process = processes.create(name, rng=rng)
    return process, process.mean


def slow_ripple(rng: np.random.Generator) -> Model:
    """10 + N(0,1) + a stationary AR(1) with correlation 0.999 and standard deviation 0.15."""
    own = (1 - 0.999**2) ** -0.5
    slow = processes.AR1(correlation=0.999, mean=0, start=own * rng.normal(), rng=rng.spawn(1)[0])
    return lambda n: 10 + rng.normal(size=n) + 0.15 / own * slow(n), 10.0


def rare_event(rng: np.random.Generator) -> Model:
    return lambda n: rng.random(n) < 1e-4, 1e-4


def alternating(rng: np.random.Generator) -> Model:
    return processes.AR1(correlation=-0.9, mean=10, start=10, rng=rng), 10.0


def overloaded(rng: np.random.Generator) -> Model:
    return processes.MM1Wait(load=1.0, rng=rng), np.inf


HARD = [
    ("slow_decay", partial(named, "slow_decay"), {}),
    ("slow_decay", partial(named, "slow_decay"), {"relative_precision": 0.002}),
    ("slow ripple under noise", slow_ripple, {"relative_precision": 0.002}),
    ("event of probability 1e-4", rare_event, {}),
    ("event of probability 1e-4", rare_event, {"relative_precision": 0.25}),
    ("AR(1), correlation -0.9", alternating, {}),
    ("M/M/1 at load 1", overloaded, {"max_observations": 10**6}),
]
PUBLISHED = [(name, partial(named, name), {}) for name in processes.NAMES if name != "slow_decay"]


def trial(case: tuple, seed: int, replication: int) -> list[float]:
    name, make, goal = case
    simulate, mean = make(study.generator(seed, name, replication))
    session = SkartSession(confidence_level=0.9, **goal)
    estimate = session.run(simulate)
    codes = {caveat.code for caveat in estimate.warnings}
    covers = estimate.low <= mean <= estimate.high
    shares = covers, estimate.converged, *(code in codes for code in CODES)
    return [session.n_observations, *shares, not (covers or codes)]


def main() -> None:
    options = study.parser(__doc__).parse_args()
    shares = ["Covers", "Converged", *(f"`{code}`" for code in CODES), "Misses with no warning"]
    with study.replicator(options) as replicate:
        for cases in HARD, PUBLISHED:
            study.heading(["Output", "Goal", "Observations", *shares])
            for case in cases:
                size, *rest = np.mean(replicate(partial(trial, case, options.seed)), axis=0)
                goal = ", ".join(f"`{key}={value}`" for key, value in case[2].items()) or "none"
                study.row([case[0], goal, f"{size:,.0f}", *(f"{share:.1%}" for share in rest)])


if __name__ == "__main__":
    main()
