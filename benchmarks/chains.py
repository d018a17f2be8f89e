"""Several runs as people have them: faulty chains, pooled percentiles and formulas, and walkers.

Coverage is of 90% intervals. `--only arviz` needs the peers extra, and is not run by default.
"""

from __future__ import annotations

import math
import time
from functools import partial

import numpy as np
import short_runs
import study
from finished import Replicate, has
from scipy import special, stats

from skart_stream import PooledSession, pooled, processes, summarize

SHAPES = {
    "normal": lambda z: z,
    "exponential": lambda z: -special.log_ndtr(-z),
    "Cauchy": lambda z: np.tan(np.pi * (special.ndtr(z) - 0.5)),
    "1 in 10": lambda z: 1.0 * (z > 1.2816),
}
# What is done to the first chain, and the shape on which that is tried.
FAULTS = {
    "Frozen": ("normal", lambda chain: np.full_like(chain, chain[0])),
    "A third of the variance": ("normal", lambda chain: chain / math.sqrt(3)),
    "Shifted by 1": ("Cauchy", lambda chain: chain + 1),
    "Shifted by 3": ("Cauchy", lambda chain: chain + 3),
}
# Chains, their length, and their autocorrelation time.
SETS = [(4, 1000, 1), (4, 1000, 5), (4, 1000, 19), (32, 1000, 19)]


def chains(rng: np.random.Generator, count: int, length: int, time: float) -> np.ndarray:
    return np.array([short_runs.autoregressive(rng, length, time) for _ in range(count)])


def alarm_trial(seed: int, case: tuple, in_session: bool, replication: int) -> list[bool]:
    count, length, time = case
    rng = study.generator(seed, f"{case} {in_session}", replication)
    normal = chains(rng, count, 12_000 if in_session else length, time)

    def is_flagged(shape, fault=lambda chain: chain):
        runs = SHAPES[shape](normal).copy()
        runs[0] = fault(runs[0])
        session = PooledSession(count, max_observations=runs.shape[1])
        return has("disagreement", session.run(runs.T) if in_session else pooled(runs))

    return [*map(is_flagged, SHAPES), *(is_flagged(*fault) for fault in FAULTS.values())]


def alarms(seed: int, replicate: Replicate) -> None:
    sound = [f"Sound: {name}" for name in SHAPES]
    study.heading(["Call", "Chains", "Autocorrelation time", *sound, *FAULTS])
    for in_session, cases in (False, SETS), (True, [SETS[1], SETS[2], (16, 0, 19)]):
        for case in cases:
            shares = np.mean(replicate(partial(alarm_trial, seed, case, in_session)), axis=0)
            call = "PooledSession" if in_session else "pooled"
            study.row([call, case[0], case[2], *(f"{share:.1%}" for share in shares)])


def biased(rng: np.random.Generator, count: int, time: float) -> np.ndarray:
    return short_runs.autoregressive(rng, count, time) + 3 * np.exp(-np.arange(count) / 20)


def queue(rng: np.random.Generator, count: int) -> np.ndarray:
    return processes.create("mm1_wait_50", rng=rng)(count)


NORMAL = {"x p50": 0, "x p95": stats.norm.ppf(0.95), "var(x)": 1, "mean(x * y) / mean(y)": 0}
# A wait is 0 with probability 1/2, and otherwise exponential with mean 2.
QUEUE = {"x p80": 2 * math.log(2.5), "x p95": 2 * math.log(10), "var(x)": 3}
STATISTICS = [
    ("AR(1), time 3", partial(short_runs.autoregressive, time=3), [1000] * 4, NORMAL),
    ("AR(1), time 19, biased start", partial(biased, time=19), [3000] * 4, NORMAL),
    ("AR(1), time 9, biased start", partial(biased, time=9), [300, 500, 1000, 3000] * 2, NORMAL),
    ("AR(1), time 9", partial(short_runs.autoregressive, time=9), [300] * 32, NORMAL),
    ("M/M/1, load 0.5", queue, [5000] * 8, QUEUE | {"mean(x * y) / mean(y)": 1}),
]


def scored(result, truths: dict[str, float]) -> list[list[bool]]:
    return [[result[x].low <= y <= result[x].high, result[x].converged] for x, y in truths.items()]


def options(truths: dict[str, float]) -> dict:
    return {
        "quantiles": [float(name[3:]) / 100 for name in truths if name.startswith("x p")],
        "formulas": [name for name in truths if "(" in name],
        "confidence_level": 0.9,
    }


def statistic_trial(seed: int, index: int, replication: int) -> list[list[bool]]:
    name, model, lengths, truths = STATISTICS[index]
    rng = study.generator(seed, name, replication)
    runs = [{"x": model(rng, n), "y": rng.exponential(size=n)} for n in lengths]
    return scored(summarize(runs, runs=0, **options(truths)), truths)


def differ_trial(seed: int, count: int, replication: int) -> list[list[bool]]:
    rng = study.generator(seed, f"differ {count}", replication)
    runs = rng.normal(size=(count, 1)) + chains(rng, count, 1000, 5)
    truths = {name: NORMAL[name] for name in ("x p50", "x p95", "var(x)")}
    return scored(summarize({"x": runs}, runs=0, runs_differ=True, **options(truths)), truths)


def walker_trial(seed: int, replication: int) -> list[list[bool]]:
    import emcee

    rng = study.generator(seed, "walkers", replication)
    sampler = emcee.EnsembleSampler(32, 3, lambda x: -(x * x).sum(axis=1) / 2, vectorize=True)
    state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(rng.normal(1, 0.01, (32, 3)), random_state=state), 2000)
    truths = {"x": 0, "x p95": NORMAL["x p95"], "var(x)": 1}
    found = summarize(
        dict(zip("xyz", sampler.get_chain().T, strict=True)), runs=0, **options(truths)
    )
    return scored(found, truths) + scored(found, {"y": 0, "z": 0})


def show(case: list, names, results: list) -> None:
    for name, shares in zip(names, np.mean(results, axis=0), strict=False):
        study.row([*case, name, *(f"{share:.1%}" for share in shares)])


def statistics(seed: int, replicate: Replicate) -> None:
    study.heading(["Output", "Runs", "Statistic", "Covers", "Converged"])
    for index, (name, _, lengths, truths) in enumerate(STATISTICS):
        show([name, len(lengths)], truths, replicate(partial(statistic_trial, seed, index)))
    for count in 3, 10:
        results = replicate(partial(differ_trial, seed, count))
        show(["Levels that differ", count], ["x p50", "x p95", "var(x)"], results)


def walkers(seed: int, replicate: Replicate) -> None:
    study.heading(["Output", "Statistic", "Covers", "Converged"])
    results = replicate(partial(walker_trial, seed))
    show(["32 emcee walkers, 2,000 steps"], ["x", "x p95", "var(x)", "y", "z"], results)


def arviz(seed: int, _: Replicate) -> None:
    import arviz

    draws = study.generator(seed, "arviz", 0).normal(size=(4, 1000, 1000))
    data, times = arviz.convert_to_inference_data(draws), {summarize: [], arviz.summary: []}
    for call in [*times] * 3:
        began = time.process_time()
        call(data)
        times[call].append(time.process_time() - began)
    print(f"summarize over arviz.summary: {min(times[summarize]) / min(times[arviz.summary]):.2f}")
    found = [(each, draws[:, :, i]) for i, each in enumerate(summarize(data).values())]
    gaps = [abs(x.rhat - arviz.rhat(own)) for x, own in found if not x.warmup]
    print(f"R-hat differs by at most {max(gaps):.1g} on the {len(gaps)} with no warm-up")


if __name__ == "__main__":
    study.run_parts(__doc__, [alarms, statistics, walkers], [arviz])
