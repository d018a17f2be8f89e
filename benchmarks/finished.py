"""Finished runs: short ones, cycles, several runs pooled, and a session that starts early.

Every cell is printed. A width is the median, over that of an interval that knows the warm-up and
the true error. `--only peers` needs the peers extra, and is not run by default.
"""

from __future__ import annotations

import itertools
import logging
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import short_runs
import study
from scipy import special, stats

from skart_stream import AdaptiveSession, Estimate, adaptive, pooled, processes

LEVELS = 0.90, 0.95
Z_90 = stats.norm.ppf(0.95)
LENGTHS = 100, 300, 1000, 3000
SIZES = 1, 2, 6  # Of a transient, in standard deviations of the noise.
SHAPES = [name for name in short_runs.TRANSIENTS if name != "none"]
Replicate = Callable[[Callable[[int], object]], list]


def has(code: str, estimate: Estimate) -> bool:
    return any(each.code == code for each in estimate.warnings)


def scores(estimates: list[Estimate], error: float, truth: float = 0) -> list[float]:
    """Whether each level covers; then at 90%, the width and whether it missed with no warning."""
    covers = [each.low <= truth <= each.high for each in estimates]
    width = (estimates[0].high - estimates[0].low) / (2 * Z_90 * error)
    return [*covers, width, not covers[0] and not estimates[0].warnings]


def cell(results: list) -> np.ndarray:
    """The mean of each score, but the median of the width."""
    found = np.mean(results, axis=0)
    found[2] = np.median(np.array(results)[:, 2])
    return found


def shown(found: np.ndarray) -> list[str]:
    return [f"{x:.2f}" if i == 2 else f"{x:.1%}" for i, x in enumerate(found)]


def stream(seed: int, case: tuple, replication: int) -> tuple[np.ndarray, float]:
    _, count, time, transient, _ = case
    values = short_runs.series(study.generator(seed, str(case), replication), *case)
    return values, short_runs.true_error(count * (1 - short_runs.TRANSIENTS[transient].end), time)


def short_trial(seed: int, case: tuple, replication: int) -> list[float]:
    values, error = stream(seed, case, replication)
    return scores([adaptive(values, confidence_level=level) for level in LEVELS], error)


def queue_trial(seed: int, name: str, count: int, replication: int) -> list[float]:
    model = processes.create(name, rng=study.generator(seed, f"{name} {count}", replication))
    values, error = model(count), math.sqrt(model.asymptotic_variance / count)
    return scores([adaptive(values, confidence_level=x) for x in LEVELS], error, model.mean)


def short(seed: int, replicate: Replicate) -> None:
    names = ["90%", "95%", "Width", "Missed with no warning"]
    study.heading(["Noise", "Values", "Autocorrelation time", "Transient", "Size", *names])
    groups: dict[tuple, list[np.ndarray]] = {}
    for noise, count in itertools.product(short_runs.NOISES, LENGTHS):
        plain = noise == "AR(1)"
        for time in (2, count / 20) if plain else (count / 20,):
            for shape, size in [("none", 0), *itertools.product(SHAPES, SIZES if plain else [2])]:
                case = noise, count, time, shape, size
                found = cell(replicate(partial(short_trial, seed, case)))
                study.row([*case, *shown(found)])
                groups.setdefault((noise, "a transient" if size else "none"), []).append(found)
    for name, count in ("mm1_wait_50", 300), ("mm1_wait_80", 3000), ("mm1_wait_90", 1000):
        found = cell(replicate(partial(queue_trial, seed, name, count)))
        study.row([name, count, "", "empty start", "", *shown(found)])
    study.heading(["Noise", "Transient", "Cells", *names])
    for key, cells in groups.items():
        ranges = zip(shown(np.min(cells, axis=0)), shown(np.max(cells, axis=0)), strict=True)
        study.row([*key, len(cells), *(f"{low} to {high}" for low, high in ranges)])


def peer_trial(seed: int, case: tuple, replication: int) -> list[list[float]]:
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    sys.modules["coverage"] = None  # Or numba takes coverage.py here for the package of that name.
    import red
    from pymbar import timeseries

    values, error = stream(seed, case, replication)
    found = [scores([adaptive(values, confidence_level=x) for x in LEVELS], error)[:3]]
    kept = values[int(red.detect_equilibration_window(values)[0]) :]
    by_red = kept.mean(), [red.get_conf_int_init_seq(kept, 1 - level) for level in LEVELS]
    start, _, size = timeseries.detect_equilibration(values, nskip=max(len(values) // 100, 1))
    kept, size = values[start:], max(float(size), 2)
    own = kept.std(ddof=1) / math.sqrt(size)
    by_pymbar = kept.mean(), [stats.t.ppf((1 + level) / 2, size - 1) * own for level in LEVELS]
    for mean, arms in by_red, by_pymbar:
        found.append([*(abs(mean) <= arm for arm in arms), arms[0] / (Z_90 * error)])
    return found


def peers(seed: int, replicate: Replicate) -> None:
    columns = [
        f"{who} {what}" for who in ("adaptive", "red", "pymbar") for what in ("90%", "95%", "width")
    ]
    study.heading(["Values", "Autocorrelation time", "Transient", *columns])
    for count in LENGTHS:
        for time, shape in itertools.product((2, count / 20), short_runs.TRANSIENTS):
            case = "AR(1)", count, time, shape, 0 if shape == "none" else 2
            results = np.array(replicate(partial(peer_trial, seed, case)), dtype=float)
            study.row(
                [count, time, shape, *(x for i in range(3) for x in shown(cell(results[:, i])))]
            )


WAVES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "two peaks": lambda phase: np.sin(2 * np.pi * phase) + 0.8 * np.cos(6 * np.pi * phase),
    "rush hour": lambda phase: np.exp(3 * np.cos(2 * np.pi * phase)) / special.i0(3) - 1,
}
# The wave, its size, its period, the run's length and the noise's autocorrelation time.
CYCLES = [
    ("sine", 2, 12, 300, 1),
    ("sine", 20, 9.37, 1000, 2),
    ("sine", 4, 180.4, 1000, 4),
    ("two peaks", 3, 24, 2000, 4),
    ("two peaks", 3, 77.7, 3000, 9),
    ("rush hour", 4, 288, 4032, 19),
    ("rush hour", 2, 1440, 50_000, 39),
    ("sine", 50, 41.6, 50_000, 4),
]


def cycle_trial(seed: int, case: tuple, replication: int) -> list[float]:
    wave, size, period, count, time = case
    rng, error = study.generator(seed, str(case), replication), short_runs.true_error(count, time)
    values = short_runs.autoregressive(rng, count, time)
    values += size * WAVES[wave](np.arange(count) / period + rng.random())
    told = [adaptive(values, confidence_level=level, period=period) for level in LEVELS]
    plain = adaptive(values, confidence_level=LEVELS[0])
    found = [each.data["period"] for each in plain.warnings if each.code == "periodic"]
    advised = adaptive(values, confidence_level=LEVELS[0], period=found[0]) if found else plain
    return [
        *scores(told, error)[:3],
        scores([plain], error)[1],
        bool(found),
        scores([advised], error)[0],
    ]


def false_cycle_trial(seed: int, name: str, replication: int) -> list[bool]:
    values = processes.create(name, rng=study.generator(seed, name, replication))(10_000)
    return [has("periodic", adaptive(values[:count])) for count in (300, 10_000)]


def cycles(seed: int, replicate: Replicate) -> None:
    names = ["90%", "95%", "Width", "Width without period", "Warned", "90% with the period found"]
    study.heading(["Wave", "Size", "Period", "Values", "Autocorrelation time", *names])
    for case in CYCLES:
        results = replicate(partial(cycle_trial, seed, case))
        found = shown(cell(results))
        study.row([*case, *found[:3], f"{np.median(np.array(results)[:, 3]):.1f}", *found[4:]])
    study.heading(["Process", "Warned of a cycle in 300 values", "In 10,000"])
    for name in processes.NAMES:
        shares = np.mean(replicate(partial(false_cycle_trial, seed, name)), axis=0)
        study.row([name, *(f"{share:.1%}" for share in shares)])


# The noise, the runs' lengths, its autocorrelation time, and a decay's size.
SETS = [
    ("AR(1)", [300] * 4, 3, 0),
    ("AR(1)", [300] * 4, 15, 0),
    ("AR(1)", [3000] * 4, 19, 3),
    ("AR(1)", [300, 500, 1000, 3000] * 2, 9, 3),
    ("AR(1)", [300] * 32, 9, 1),
    ("AR(1)", [3000] * 32, 39, 1),
    ("AR(1) under noise", [1000] * 8, 19, 3),
    ("exponential", [1000] * 8, 19, 0),
    ("exponential", [300] * 16, 15, 0),
]


def pool_trial(seed: int, case: tuple, replication: int) -> list[float]:
    noise, lengths, time, size = case
    rng, span = study.generator(seed, str(case), replication), min(lengths)
    shape = short_runs.TRANSIENTS["decay"].shape
    runs = [
        short_runs.NOISES[noise](rng, n, time) + size * shape(np.arange(n) / span) for n in lengths
    ]
    kept = [count - (span / 3 if size else 0) for count in lengths]
    found = [pooled(runs, confidence_level=level) for level in LEVELS]
    runs[0] = runs[0] + rng.choice([-6, 6]) * short_runs.true_error(kept[0], time)
    named = [x.data["runs"] for x in pooled(runs).warnings if x.code == "disagreement"]
    alarms = has("disagreement", found[0]), bool(named), any(0 in each for each in named)
    return [*scores(found, short_runs.true_error(sum(kept), time))[:3], *alarms]


def extent(lengths: list[int]) -> str:
    return " to ".join(f"{n:,}" for n in sorted({min(lengths), max(lengths)}))


def pooling(seed: int, replicate: Replicate) -> None:
    names = ["90%", "95%", "Width", "False disagreement", "One run off: warned", "And named"]
    study.heading(["Noise", "Runs", "Values", "Autocorrelation time", "Decay", *names])
    for noise, lengths, time, size in SETS:
        found = cell(replicate(partial(pool_trial, seed, (noise, lengths, time, size))))
        study.row([noise, len(lengths), extent(lengths), time, size, *shown(found)])


# Levels that differ vary as much as the noise does. The gamma's skewness is 0.7.
RUN_LEVELS = {
    "normal": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: (rng.gamma(8, size=count) - 8) / math.sqrt(8),
    "equal": lambda rng, count: np.zeros(count),
}
# The runs' lengths, the noise's autocorrelation time, and a decay's size.
FORKS = [
    ([1] * 3, 1, 0),
    ([1] * 20, 1, 0),
    ([5] * 5, 1, 0),
    ([10] * 10, 3, 6),
    ([30] * 3, 3, 0),
    ([100] * 20, 3, 0.5),
    ([100] * 20, 3, 1),
    ([300] * 5, 19, 3),
    ([3000] * 3, 19, 3),
    ([1, 10, 100, 3000], 9, 0),
    ([300, 1000, 3000] * 2, 9, 3),
]


def differ_trial(seed: int, case: tuple, replication: int) -> list[bool]:
    levels, lengths, time, size = case
    rng, shape = study.generator(seed, str(case), replication), short_runs.TRANSIENTS["decay"].shape
    runs = [
        level + short_runs.autoregressive(rng, n, time) + size * shape(np.arange(n) / min(lengths))
        for level, n in zip(RUN_LEVELS[levels](rng, len(lengths)), lengths, strict=True)
    ]
    found = pooled(runs, confidence_level=0.9, runs_differ=True)
    rising = [run + 10 * np.arange(len(run)) / len(run) for run in runs]
    warned = has("trend", pooled(rising, runs_differ=True))
    return [found.low <= 0 <= found.high, found.converged, warned]


def differ(seed: int, replicate: Replicate) -> None:
    names = ["90%", "Converged", "Rising by 10 throughout: warned"]
    study.heading(["Levels", "Runs", "Values", "Autocorrelation time", "Decay", *names])
    for levels, (lengths, time, size) in itertools.product(RUN_LEVELS, FORKS):
        shares = np.mean(replicate(partial(differ_trial, seed, (levels, lengths, time, size))), 0)
        study.row(
            [levels, len(lengths), extent(lengths), time, size, *(f"{x:.1%}" for x in shares)]
        )


def early_trial(seed: int, precision: float | None, replication: int) -> list[float]:
    found = []
    for level in LEVELS:
        rng = study.generator(seed, "early", replication)
        session = AdaptiveSession(
            first_review=200, confidence_level=level, absolute_precision=precision
        )
        found.append(session.run(processes.AR1(correlation=0.9, mean=0, initial_value=10, rng=rng)))
    return [*(each.low <= 0 <= each.high for each in found), found[0].n_observations]


def early(seed: int, replicate: Replicate) -> None:
    study.heading(["Goal", "90%", "95%", "Median observations", "Under 3,000"])
    for precision in None, 1.0, 0.5:
        results = np.array(replicate(partial(early_trial, seed, precision)))
        counts = f"{np.median(results[:, 2]):,.0f}", f"{np.mean(results[:, 2] < 3000):.1%}"
        study.row([f"±{precision}" if precision else "none", *shown(cell(results))[:2], *counts])


if __name__ == "__main__":
    study.run_parts(__doc__, [early, cycles, pooling, differ, short], [peers])
