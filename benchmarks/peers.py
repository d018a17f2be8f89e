"""This package beside its peers, on the same streams. Exits 1 on a missed target.

It needs the `peers` extra. Times are processor time on one thread, without the simulation's own.
A slow method gets only the first few streams. Coverage is among the runs that gave an interval,
with or without a warning, and ± is one binomial standard error. Peak memory is what tracemalloc
sees beyond the data, which leaves out the work space of an FFT.

sequential: runs to a precision. fixed: series of 50,000 values. long: one series of 10^7 values.
growth: a session's time and memory from 10^7 to 10^9 observations.
terms: our results beside the peers' quantities that docs/peers.md says they correspond to.
"""

from __future__ import annotations

import os

# BLAS reads these once, as it loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import contextlib
import io
import json
import math
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import arviz
import kim_convergence
import numpy as np
import speed
import study
from kim_convergence.ucl import N_SKART
from pyblock import blocking
from pymbar import timeseries
from scipy import special

from skart_stream import (
    AdaptiveSession,
    Estimate,
    SkartSession,
    adaptive,
    nskart,
    processes,
    summarize,
)

PACKAGES = "skart-stream", "kim-convergence", "pymbar", "pyblock", "arviz", "numpy", "scipy"
LEVEL = 0.90
PRECISION = 0.15
QUEUE = "mm1_wait_90"
FIXED_CASES = QUEUE, "ar1", "slow_decay"
FIXED_LENGTH = 50_000
TRACED_RUNS = 3

Simulate = Callable[[int], np.ndarray]


class Interval(NamedTuple):
    low: float
    high: float
    warned: bool = False


NO_INTERVAL = Interval(math.nan, math.nan)


class Method(NamedTuple):
    """``call`` takes a ``simulate(n)`` or a series, and gives an ``Interval``."""

    name: str
    call: Callable[[Any], Interval]
    runs: int


class Run(NamedTuple):
    interval: Interval
    observations: int
    seconds: float


class Figure(NamedTuple):
    what: str
    value: float
    least: float | None = None
    most: float | None = None


def from_estimate(found: Estimate) -> Interval:
    return Interval(found.low, found.high, bool(found.warnings))


def from_error(mean: float, error: float, degrees_of_freedom: float = math.inf) -> Interval:
    """For the peers that stop at a standard error."""
    half_width = special.stdtrit(degrees_of_freedom, (1 + LEVEL) / 2) * error
    return Interval(mean - half_width, mean + half_width)


def by_session(make: type, simulate: Simulate) -> Interval:
    return from_estimate(make(confidence_level=LEVEL, relative_precision=PRECISION).run(simulate))


def by_function(estimate: Callable[..., Estimate], series: np.ndarray) -> Interval:
    return from_estimate(estimate(series, confidence_level=LEVEL))


def by_run_length_control(simulate: Simulate, **settings: str) -> Interval:
    text = kim_convergence.run_length_control(
        simulate,
        relative_accuracy=PRECISION,
        confidence_coefficient=LEVEL,
        fp="return",
        fp_format="json",
        **settings,
    )
    report = json.loads(text)
    mean, half_width = report["mean"], report["upper_confidence_limit"]
    return Interval(mean - half_width, mean + half_width, not report["converged"])


def by_n_skart(series: np.ndarray) -> Interval:
    """The whole procedure: the first call leaves its batching on the object for the second."""
    method = N_SKART()
    passed, warmup = method.estimate_equilibration_length(series)
    if not passed:
        return NO_INTERVAL
    limits = method.ci(
        series[warmup:], confidence_coefficient=LEVEL, equilibration_length_estimate=warmup
    )
    return Interval(*limits)


def by_n_skart_ci(series: np.ndarray) -> Interval:
    """The last steps alone, on 1,024 batches: no test of randomness, and no warm-up."""
    return Interval(*N_SKART().ci(series, confidence_coefficient=LEVEL))


def by_pymbar(series: np.ndarray) -> Interval:
    # By default it tries every start, at hundreds of times the cost. nskip is its own remedy.
    start, _, effective = timeseries.detect_equilibration(series, nskip=len(series) // 100)
    kept, effective = series[start:], float(effective)
    return from_error(kept.mean(), kept.std(ddof=1) / math.sqrt(effective), effective - 1)


def by_pyblock(series: np.ndarray) -> Interval:
    levels = blocking.reblock(series)
    (best,) = blocking.find_optimal_block(len(series), levels)
    if math.isnan(best):  # Its way to ask for more data.
        return NO_INTERVAL
    return from_error(float(levels[best].mean), float(levels[best].std_err), levels[best].ndata - 1)


def by_arviz(series: np.ndarray) -> Interval:
    return from_error(series.mean(), float(arviz.mcse(series, method="mean")))


def on_second_half(call: Callable[[np.ndarray], Interval], series: np.ndarray) -> Interval:
    """pyblock and ArviZ leave the warm-up to the user, and half is the custom in MCMC."""
    return call(series[len(series) // 2 :])


SKART = Method("`SkartSession`", partial(by_session, SkartSession), 1000)
ADAPTIVE_SESSION = Method("`AdaptiveSession`", partial(by_session, AdaptiveSession), 1000)
KIM = Method("kim-convergence, defaults", by_run_length_control, 50)
# The default spends nearly all its time trying every warm-up. This documented option does not.
by_quick_control = partial(by_run_length_control, equilibration_solver="unimodal")
KIM_QUICK = Method("kim-convergence, `unimodal` solver", by_quick_control, 300)
KIM_QUICK_N_SKART = Method(
    "kim-convergence, `unimodal` solver, `n_skart`",
    partial(by_quick_control, confidence_interval_approximation_method="n_skart"),
    300,
)
SEQUENTIAL = SKART, ADAPTIVE_SESSION, KIM, KIM_QUICK, KIM_QUICK_N_SKART

NSKART = Method("`nskart`", partial(by_function, nskart), 1000)
ADAPTIVE = Method("`adaptive`", partial(by_function, adaptive), 1000)
KIM_N_SKART = Method("kim-convergence `N_SKART`", by_n_skart, 400)
KIM_CI = Method("kim-convergence `N_SKART.ci` alone", by_n_skart_ci, 1000)
PYMBAR = Method("pymbar", by_pymbar, 50)
PYBLOCK = Method("pyblock", by_pyblock, 1000)
ARVIZ = Method("ArviZ", by_arviz, 100)
FIXED = (
    NSKART,
    ADAPTIVE,
    KIM_N_SKART,
    KIM_CI,
    PYMBAR,
    PYBLOCK,
    Method("pyblock, second half", partial(on_second_half, by_pyblock), 1000),
    ARVIZ,
    Method("ArviZ, second half", partial(on_second_half, by_arviz), 400),
)


def answer(method: Method, source: object) -> Interval:
    # kim-convergence prints its advice.
    with contextlib.redirect_stderr(io.StringIO()):
        try:
            return method.call(source)
        except kim_convergence.CRError:
            return NO_INTERVAL


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def measured(method: Method, tape: study.Tape, length: int | None) -> Run:
    """One run: on the first ``length`` values, or with None, on as many as the method asks for."""
    play, drawn, simulating = tape.player(), 0, 0.0

    def simulate(count: int) -> np.ndarray:
        nonlocal drawn, simulating
        start = time.process_time()
        values = play(count)
        drawn += count
        simulating += time.process_time() - start
        return values

    start = time.process_time()
    interval = answer(method, simulate(length) if length else simulate)
    return Run(interval, drawn, time.process_time() - start - simulating)


def compare(
    methods: tuple[Method, ...], name: str, length: int | None, options: argparse.Namespace
) -> dict[Method, list[Run]]:
    """Print a table of the methods on one process, and return their runs."""
    counts = {method: math.ceil(method.runs * options.scale) for method in methods}
    runs: dict[Method, list[Run]] = {method: [] for method in methods}
    peaks = dict.fromkeys(methods, 0)
    for replication in range(max(counts.values())):
        process = processes.create(name, rng=study.generator(options.seed, name, replication))
        tape = study.Tape(process)
        for method in methods:
            if replication >= counts[method]:
                continue
            job = partial(measured, method, tape, length)
            if replication == 0:
                job()  # A first call pays for imports.
            runs[method].append(job())
            if replication < TRACED_RUNS:  # The tape is full by now, so it takes no memory.
                peaks[method] = max(peaks[method], peak_bytes(job))

    quality = ["Coverage, %", "Median half-width", "Warned", "No interval"]
    cost = ["Mean observations", "Mean ms", "Median ms", f"Peak MB, first {TRACED_RUNS} runs"]
    study.heading(["Method", "Runs", *quality, *cost])
    for method, found in runs.items():
        intervals, observations, times = zip(*found, strict=True)
        study.row(
            [
                method.name,
                f"{len(found):,}",
                *judged(intervals, process.mean),
                f"{np.mean(observations):,.0f}",
                f"{1e3 * np.mean(times):,.1f}",
                f"{1e3 * np.median(times):,.1f}",
                f"{peaks[method] / 1e6:.2f}",
            ]
        )
    return runs


def judged(intervals: tuple[Interval, ...], mean: float) -> list[str]:
    """Coverage, half-width, and the shares of runs with a warning and with no interval."""
    low, high, warned = np.transpose(intervals)
    given = np.isfinite(high - low)
    shares = [f"{warned.mean():.1%}", f"{1 - given.mean():.1%}"]
    if not given.any():
        return ["", "", *shares]
    covered = ((low <= mean) & (mean <= high))[given].mean()
    error = math.sqrt(covered * (1 - covered) / given.sum())
    half_width = np.median((high - low)[given]) / 2
    return [f"{100 * covered:.1f} ± {100 * error:.1f}", f"{half_width:.3g}", *shares]


def sequential(options: argparse.Namespace) -> Iterator[Figure]:
    print(f"\n## Sequential: `{QUEUE}` to {study.goal(PRECISION)}")
    runs = compare(SEQUENTIAL, QUEUE, None, options)
    for peer, least in (KIM, 200), (KIM_QUICK, None):
        for ours in SKART, ADAPTIVE_SESSION:
            shared = runs[ours][: len(runs[peer])]
            ratio = sum(run.seconds for run in runs[peer]) / sum(run.seconds for run in shared)
            yield Figure(f"Time of {peer.name}, over {ours.name}", ratio, least)


def fixed(options: argparse.Namespace) -> Iterator[Figure]:
    for name in FIXED_CASES:
        print(f"\n## Fixed series: {FIXED_LENGTH:,} values of `{name}`")
        compare(FIXED, name, FIXED_LENGTH, options)
    yield from ()


def long(options: argparse.Namespace) -> Iterator[Figure]:
    print(f"\n## One series of 10^7 values of `{QUEUE}`")
    series = processes.create(QUEUE, rng=study.generator(options.seed, QUEUE, 0))(10**7)
    rounds = {NSKART: 9, ADAPTIVE: 9, KIM_N_SKART: 2, KIM_CI: 9, PYBLOCK: 9, ARVIZ: 2}
    times, summing = dict.fromkeys(rounds, math.inf), math.inf
    for turn in range(max(rounds.values())):
        summing = min(summing, seconds(series.sum))
        for method in rounds:
            if turn < rounds[method]:
                times[method] = min(times[method], seconds(partial(answer, method, series)))

    study.heading(["Method", "Rounds", "Least ms", "Over `numpy.sum`", "Peak MB"])
    for method, taken in times.items():
        peak = peak_bytes(partial(answer, method, series))
        cost = f"{1e3 * taken:,.1f}", f"{taken / summing:.1f}", f"{peak / 1e6:.2f}"
        study.row([method.name, rounds[method], *cost])
    print("\npymbar is left out: it takes seconds for each start that it tries, so minutes in all.")

    # N_SKART.ci alone never chooses a batch size, so it is shown beside the target and not in it.
    fastest = min(KIM_N_SKART, PYBLOCK, ARVIZ, key=times.__getitem__)
    for peer, least in (fastest, 2), (KIM_CI, None):
        ratio = times[peer] / times[NSKART]
        yield Figure(f"Time of {peer.name} over {NSKART.name}, 10^7 values", ratio, least)


def growth(options: argparse.Namespace) -> Iterator[Figure]:
    print("\n## A session that never reaches its goal, fed noise in chunks of 2^20")
    study.heading(["Session", "Observations", "Least ms", "ns each", "Live kB", "Peak MB"])
    # Each doubling adds 4,096 cells. Up to 4,096 values wait to be summed, at any length.
    allowed = 8 * 4096 * (math.log2(10) + 1) / 1e3
    streams = {power: speed.chunks(10**power) for power in (7, 8, 9)}
    for session in SkartSession, AdaptiveSession:
        name, make = f"`{session.__name__}`", partial(session, relative_precision=1e-12)
        jobs = {power: partial(speed.fed, pieces, make) for power, pieces in streams.items()}
        least = np.min([[seconds(job) for job in jobs.values()] for _ in range(5)], axis=0)
        times = dict(zip(jobs, least, strict=True))
        live = {power: speed.live_bytes(job) / 1e3 for power, job in jobs.items()}
        for power, job in jobs.items():
            cost = f"{1e3 * times[power]:.1f}", f"{times[power] * 10 ** (9 - power):.2f}"
            memory = f"{live[power]:.0f}", f"{peak_bytes(job) / 1e6:.2f}"
            study.row([name, f"10^{power}", *cost, *memory])
        for power in 8, 9:
            step = f"10^{power - 1} to 10^{power}"
            # Linear is 10. The rest is room for noise in the timing.
            yield Figure(f"{name} time factor, {step}", times[power] / times[power - 1], most=12)
            yield Figure(f"{name} kB added, {step}", live[power] - live[power - 1], most=allowed)


def counterparts(rng: np.random.Generator) -> dict[str, tuple[float, float]]:
    """Our figure and the peer's, on AR(1) series whose statistical inefficiency is 19."""
    model = partial(processes.AR1, correlation=0.9, mean=100.0, initial_value=100.0, rng=rng)
    series = model()(20_000) + 20 * np.exp(-np.arange(20_000) / 100)
    ours = summarize(series)["series"]
    kept, tau = series[ours.warmup :], ours.autocorrelation_time
    levels = blocking.reblock(kept)
    (best,) = blocking.find_optimal_block(len(kept), levels)
    thinned = series[ours.warmup :: math.ceil(tau)]
    chains = np.array([model()(2000) for _ in range(4)])
    pool = summarize(chains, runs=0)["series"]
    precision, tape = 0.1, study.Tape(model())
    session = AdaptiveSession(absolute_precision=precision).run(tape.player())
    with contextlib.redirect_stderr(io.StringIO()):
        control = kim_convergence.run_length_control(
            tape.player(),
            relative_accuracy=None,
            absolute_accuracy=precision,
            equilibration_solver="unimodal",
            fp="return",
            fp_format="json",
        )
    length = json.loads(control)["total_run_length"]
    start, _, _ = timeseries.detect_equilibration(series, nskip=100)
    return {
        "Inefficiency, pymbar": (tau, timeseries.statistical_inefficiency(kept)),
        "Inefficiency, kim-convergence": (tau, kim_convergence.statistical_inefficiency(kept)),
        "Equilibration, pymbar": (ours.warmup, start),
        "Equilibration, kim-convergence": (
            ours.warmup,
            kim_convergence.estimate_equilibration_length(series, solver="unimodal")[0],
        ),
        "Subsample size, pymbar": (len(thinned), len(timeseries.subsample_correlated_data(kept))),
        "ESS, ArviZ": (ours.effective_size, arviz.ess(kept, method="mean")),
        "MCSE, ArviZ": (ours.standard_error, arviz.mcse(kept)),
        "Standard error, pyblock": (ours.standard_error, levels[best].std_err),
        "R-hat, ArviZ": (pool.rhat, arviz.rhat(chains)),
        "Run length, kim-convergence": (session.n_observations, length),
    }


def terms(options: argparse.Namespace) -> Iterator[Figure]:
    count = math.ceil(20 * options.scale)
    print(f"\n## Our figure over the peer's, in {count} runs")
    runs = [counterparts(study.generator(options.seed, "terms", run)) for run in range(count)]
    study.heading(["Quantity", "Median", "Least", "Most"])
    for name in runs[0]:
        ratios = [float(run[name][0] / run[name][1]) for run in runs]
        study.row([name, *(f"{x:.3f}" for x in np.quantile(ratios, [0.5, 0, 1]))])
    yield from ()


def report(figures: list[Figure]) -> int:
    """Print the figures, and return 1 if any misses its target."""
    print("\n## Targets")
    study.heading(["Measure", "Result", "Target"])
    missed = False
    for what, value, least, most in figures:
        target, miss = "", False
        if least is not None:
            target, miss = f"at least {least:.3g}", value < least
        elif most is not None:
            target, miss = f"at most {most:.3g}", value > most
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        study.row([what, shown, target + " (MISSED)" * bool(miss)])
        missed |= miss
    return int(missed)


def main() -> int:
    parts = {part.__name__: part for part in (sequential, fixed, long, growth, terms)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every count of runs")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not options.scale > 0:
        parser.error("--scale must be above 0")
    warnings.simplefilter("ignore")  # The tables count them.
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES) + ".")
    print(f"Intervals at the {LEVEL:.0%} level, seed {options.seed}.")
    figures = [figure for name in options.only or parts for figure in parts[name](options)]
    return report(figures) if figures else 0


if __name__ == "__main__":
    sys.exit(main())
