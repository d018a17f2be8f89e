"""Parallel runs: the coverage of the pooled interval, and the gain from a second worker."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import study
from speed import ratio

from skart_stream import ParallelRuns, processes

CASES = [
    ("mm1_wait_90", 8, 0.0375, 0.90),
    ("mm1_wait_90_start113", 4, 0.075, 0.90),
    ("ar1", 32, 0.005, 0.90),
]


class SlowQueue:
    """An M/M/1 queue in plain Python, one customer at a time."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.wait = rng, 0.0

    def __call__(self, count: int) -> list[float]:
        waits = []
        for _ in range(count):
            waits.append(self.wait)
            self.wait = max(self.wait + self.rng.exponential() - self.rng.exponential(1 / 0.9), 0.0)
        return waits


def trial(case: tuple[str, int, float, float], seed: int, replication: int) -> list[float]:
    name, copies, precision, level = case
    runs = ParallelRuns(
        lambda rng: processes.create(name, rng=rng),
        copies=copies,
        rng=study.generator(seed, name, replication),
        confidence_level=level,
        relative_precision=precision,
    )
    with ThreadPoolExecutor(1) as serial:
        estimate = runs.run(serial)
    covers = estimate.low <= processes.create(name).mean <= estimate.high
    return [covers, bool(estimate.warnings), estimate.n_observations]


def run_on(workers: int) -> None:
    with ProcessPoolExecutor(workers) as pool:
        ParallelRuns(SlowQueue, copies=8, rng=0, relative_precision=0.015).run(pool)


def simulate_alone(seed: int) -> None:
    SlowQueue(np.random.default_rng(seed))(10**6)


def bare_on(workers: int) -> None:
    """About as much work, with no driver: it shows what the machine itself allows."""
    with ProcessPoolExecutor(workers) as pool:
        list(pool.map(simulate_alone, range(8)))


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--only", choices=["coverage", "speed"])
    options = parser.parse_args()
    if options.only != "speed":
        study.heading(["Process", "Copies", "Goal", "Level", "Coverage", "Warned", "Observations"])
        with study.replicator(options) as replicate:
            for case in CASES:
                name, copies, precision, level = case
                covers, warned, size = np.mean(
                    replicate(partial(trial, case, options.seed)), axis=0
                )
                found = f"{covers:.1%}", f"{warned:.1%}", f"{size:,.0f}"
                study.row([name, copies, study.goal(precision), f"{level:.0%}", *found])
    if options.only != "coverage":
        study.heading(["A model in plain Python", "Time on 1 worker over time on 2"])
        for name, job in ("`ParallelRuns`", run_on), ("The model alone", bare_on):
            study.row([name, f"{ratio(partial(job, 1), partial(job, 2), rounds=3):.2f}"])


if __name__ == "__main__":
    main()
