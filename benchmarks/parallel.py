"""Parallel runs: the coverage of the pooled interval, and the gain from a second worker.

``--only templates`` measures other statistics, and ``--only levels`` a sampled level's percentile.
``--only simpy`` measures a SimPy model, which must live on its worker. It needs the ``simpy`` and
``dask`` extras, and exits with 1 if a target is missed. ``--only sweep`` measures a sweep of it.
"""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import study
from scipy import signal, stats
from speed import ratio

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    ParallelRuns,
    QuantileSession,
    TimeWeighted,
    processes,
    sweep,
)
from skart_stream.simpy import simulator

CASES = [
    ("mm1_wait_90", 8, 0.0375, 0.90),
    ("mm1_wait_90_start113", 4, 0.075, 0.90),
    ("ar1", 32, 0.005, 0.90),
]
# The statistic, its true value, the process, the copies and the goal. At load r, a wait exceeds w
# with probability r·exp(-(1 - r)·w).
TEMPLATES = [
    ("0.95-quantile", 5 * math.log(16), "mm1_wait_80", 8, 0.05),
    ("0.9-quantile", 10 * math.log(9), "mm1_wait_90_start113", 4, 0.1),
    ("mean", 4.0, "mm1_wait_80", 8, 0.04),
    ("mean(wait) / mean(wait > 0)", 5.0, "mm1_wait_80", 8, 0.04),
    ("std(wait) / mean(wait)", math.sqrt(1.5), "mm1_wait_80", 8, 0.02),
    ("std(wait) / mean(wait)", math.sqrt(1.5), "mm1_wait_80", 1, 0.02),  # One session, to compare.
]
SIMPY_COPIES = 4
LEAST_SHARE_OF_GAIN = 0.85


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
    return scores(estimate, processes.create(name).mean)


def session_for(case: tuple) -> object:
    statistic, *_, precision = case
    make = AdaptiveSession if statistic == "mean" else partial(FormulaSession, statistic)
    if statistic.endswith("-quantile"):
        make = partial(QuantileSession, float(statistic.partition("-")[0]))
    return make(confidence_level=0.9, relative_precision=precision)


def with_template(case: tuple, rng: object, **more: bool) -> ParallelRuns:
    make_model, session = partial(process, case[2]), session_for(case)
    return ParallelRuns(make_model, copies=case[3], rng=rng, session=session, **more)


def process(name: str, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    return processes.create(name, rng=rng)


def template_trial(case: tuple, seed: int, replication: int) -> list[float]:
    rng = study.generator(seed, case[0], replication)
    if case[3] == 1:
        return scores(session_for(case).run(process(case[2], rng)), case[1])
    with ThreadPoolExecutor(1) as serial:
        return scores(with_template(case, rng).run(serial), case[1])


def scores(estimate: object, truth: float) -> list[float]:
    covers = estimate.low <= truth <= estimate.high
    return [covers, bool(estimate.warnings), estimate.n_observations]


def averaged(trials: list[list[float]]) -> list[str]:
    covers, warned, size = np.mean(trials, axis=0)
    return [f"{covers:.1%}", f"{warned:.1%}", f"{size:,.0f}"]


def same_bits(case: tuple) -> bool:
    """On 1 worker, 2 workers and Dask, with models that travel and models that stay."""
    runs = [partial(with_template, case, 0, build_in_workers=stay) for stay in (False, True)]
    found = [make().run(workers=workers) for make in runs for workers in (1, 2)]
    with dask_executor() as executor:
        found += [make().run(executor) for make in runs]
    return all(each == found[0] for each in found)


class HeldLevel:
    """A normal AR(1) level about 10, each value x held for a mean time in proportion to exp(x/2).

    Weighted by time, it is normal with a mean of 10.5 and a variance of 1.
    """

    def __init__(self, *, rng: np.random.Generator) -> None:
        self.rng, self.clock, self.state = rng, 0.0, np.zeros(1)

    def __call__(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        noise = self.rng.normal(size=count)
        values, self.state = signal.lfilter([math.sqrt(0.19)], [1, -0.9], noise, zi=self.state)
        times = np.append(self.clock, self.rng.exponential(np.exp(values / 2))).cumsum()
        self.clock = times[-1]
        return times[:-1], 10 + values


# More than k wait for the share 0.8^(k + 2) of the time, which first falls below 0.1 at k = 9.
LEVELS = {
    "Continuous": (HeldLevel, 10.5 + stats.norm.ppf(0.9), 0.005),
    "Queue length at load 0.8": (partial(processes.MM1QueueChanges, load=0.8), 9, 0.15),
}


def level_trial(name: str, seed: int, replication: int) -> list[float]:
    make, truth, precision = LEVELS[name]
    changes = make(rng=study.generator(seed, name, replication))
    session = QuantileSession(0.9, confidence_level=0.9, relative_precision=precision)
    level = TimeWeighted(session, interval=1.0, sample=True)
    while not level.done:
        level.feed(*changes(10_000))
    return scores(level.outcome, truth)


@contextmanager
def dask_executor() -> Iterator[object]:
    from distributed import Client, LocalCluster

    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=folder,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


def run_on(workers: int) -> None:
    with ProcessPoolExecutor(workers) as pool:
        ParallelRuns(SlowQueue, copies=8, rng=0, relative_precision=0.015).run(pool)


def simulate_alone(seed: int) -> None:
    SlowQueue(np.random.default_rng(seed))(10**6)


def bare_on(workers: int) -> None:
    """About as much work, with no driver: it shows what the machine itself allows."""
    with ProcessPoolExecutor(workers) as pool:
        list(pool.map(simulate_alone, range(8)))


def simpy_queue(rng: np.random.Generator) -> Callable[[int], list[float]]:
    """The waits in an M/M/1 queue at 80% load."""
    import simpy

    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential())

    def arrivals():
        while True:
            yield env.timeout(rng.exponential(1 / 0.8))
            env.process(customer())

    env.process(arrivals())
    return simulator(env, waits)


def simpy_alone(count: int, rng: np.random.Generator) -> None:
    simpy_queue(rng)(count)


def simpy_study(precision: float, rounds: int) -> bool:
    """Print the gains and whether the bits agree. True if both targets are met."""

    def runs() -> ParallelRuns:
        return ParallelRuns(simpy_queue, copies=SIMPY_COPIES, rng=0, relative_precision=precision)

    def driven(workers: int) -> None:
        local.append(runs().run(workers=workers))

    def bare(workers: int) -> None:
        """The very same customers, in one call for each copy and with no analysis."""
        job = partial(simpy_alone, local[0].n_observations // SIMPY_COPIES)
        with ProcessPoolExecutor(workers) as pool:
            list(pool.map(job, np.random.default_rng(0).spawn(SIMPY_COPIES)))

    local = []
    gain, bare_gain = (ratio(partial(job, 1), partial(job, 2), rounds) for job in (driven, bare))
    with dask_executor() as executor:
        on_dask = runs().run(executor)
    share, same = gain / bare_gain, all(each == on_dask for each in local)
    study.heading([f"A SimPy queue, {on_dask.n_observations:,} customers", "Result"])
    study.row(["`ParallelRuns`: time on 1 worker over time on 2", f"{gain:.2f}"])
    study.row(["The model alone: time on 1 worker over time on 2", f"{bare_gain:.2f}"])
    study.row([f"The first over the second (target {LEAST_SHARE_OF_GAIN})", f"{share:.2f}"])
    study.row(["The same bits on 1 worker, 2 workers and Dask", "yes" if same else "NO"])
    return same and share >= LEAST_SHARE_OF_GAIN


def sweep_point(rng: np.random.Generator, length: int) -> object:
    return QuantileSession(0.9, min_observations=length).run(simpy_queue(rng))


def sweep_study(length: int, rounds: int) -> bool:
    """Print the gains from a second worker. True if the target is met."""
    grid, lengths = {"length": range(length, length + 8)}, []

    def driven(workers: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/sweep.skart"
            table = sweep(sweep_point, grid, rng=0, checkpoint=path, workers=workers)
        assert not table.failures
        lengths[:] = [each.n_observations for each in table.results.values()]

    def bare(workers: int) -> None:
        """The very same customers, with no analysis and no checkpoint."""
        with ProcessPoolExecutor(workers) as pool:
            list(pool.map(partial(simpy_alone, rng=np.random.default_rng(0)), lengths))

    gain, bare_gain = (ratio(partial(job, 1), partial(job, 2), rounds) for job in (driven, bare))
    study.heading([f"A SimPy queue, {len(lengths)} points, {sum(lengths):,} customers", "Result"])
    study.row(["`sweep`: time on 1 worker over time on 2", f"{gain:.2f}"])
    study.row(["The model alone: time on 1 worker over time on 2", f"{bare_gain:.2f}"])
    share = gain / bare_gain
    study.row([f"The first over the second (target {LEAST_SHARE_OF_GAIN})", f"{share:.2f}"])
    return share >= LEAST_SHARE_OF_GAIN


def main() -> None:
    parser = study.parser(__doc__)
    parts = ["coverage", "templates", "levels", "speed", "sweep", "simpy"]
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--sweep-length", type=int, default=50_000, help="the least for a point")
    parser.add_argument("--simpy-precision", type=float, default=0.025, help="sets the length")
    parser.add_argument("--simpy-rounds", type=int, default=3, help="timings to take the best of")
    options = parser.parse_args()
    if options.only in (None, "coverage"):
        study.heading(["Process", "Copies", "Goal", "Level", "Coverage", "Warned", "Observations"])
        with study.replicator(options) as replicate:
            for case in CASES:
                name, copies, precision, level = case
                found = averaged(replicate(partial(trial, case, options.seed)))
                study.row([name, copies, study.goal(precision), f"{level:.0%}", *found])
    scored = "Goal", "Coverage at 90%", "Warned", "Observations"
    if options.only in (None, "templates"):
        study.heading(["Statistic", "Process", "Copies", *scored])
        with study.replicator(options) as replicate:
            for case in TEMPLATES:
                found = averaged(replicate(partial(template_trial, case, options.seed)))
                study.row([case[0], *case[2:4], study.goal(case[4]), *found])
        same = "yes" if same_bits(TEMPLATES[0]) else "NO"
        print(f"\nThe same bits on 1 worker, 2 workers and Dask: {same}")
    if options.only in (None, "levels"):
        study.heading(["0.9-quantile of a level", *scored])
        with study.replicator(options) as replicate:
            for name, (*_, precision) in LEVELS.items():
                found = averaged(replicate(partial(level_trial, name, options.seed)))
                study.row([name, study.goal(precision), *found])
    if options.only in (None, "speed"):
        study.heading(["A model in plain Python", "Time on 1 worker over time on 2"])
        for name, job in ("`ParallelRuns`", run_on), ("The model alone", bare_on):
            study.row([name, f"{ratio(partial(job, 1), partial(job, 2), rounds=3):.2f}"])
    met = []
    if options.only in (None, "sweep"):
        met.append(sweep_study(options.sweep_length, options.simpy_rounds))
    if options.only in (None, "simpy"):
        met.append(simpy_study(options.simpy_precision, options.simpy_rounds))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
