"""How often the reader's guesses fire, on sound files and on faulty ones."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import study
from scipy import signal

from skart_stream.readers import Reader

N = 1200  # More rows than the reader judges a layout by.
ROW = np.arange(N)
FEWER = 25  # A file costs more than a run, so each case has this many times fewer replications.

Maker = Callable[[np.random.Generator], dict[str, object]]


def waits(rng: np.random.Generator, correlation: float = 0.0) -> np.ndarray:
    noise = rng.exponential(1 - correlation, N)
    return signal.lfilter([1], [1, -correlation], noise).round(3)


def ending(label: str, last: Callable[[np.ndarray], float]) -> Maker:
    def make(rng: np.random.Generator) -> dict[str, object]:
        values = waits(rng)
        return {"job": ["a"] * N + [label], "x": [*values, round(last(values), 3)]}

    return make


def first(column: Callable[[np.random.Generator], np.ndarray]) -> Maker:
    return lambda rng: {"a": column(rng).round(3), "x": waits(rng)}


def stations(shift: float) -> Maker:
    def make(rng: np.random.Generator) -> dict[str, object]:
        station = rng.integers(2, size=N)
        return {"station": station, "x": waits(rng) + shift * station}

    return make


# The guard, then a sound file and a faulty one. "counter" fires if it leaves out column "a".
CASES: list[tuple[str, str, Maker, str, Maker]] = [
    (
        "totals",
        "Heavy-tailed whole numbers",
        lambda rng: {"x": rng.pareto(1, 30).astype(int)},
        "A sum with no label",
        ending("a", np.sum),
    ),
    (
        "totals",
        "The last value equals the rounded mean",
        ending("a", np.mean),
        "A rounded mean, labelled",
        ending("Mean", np.mean),
    ),
    (
        "summary_row",
        'One row in 100 has the category "average"',
        lambda rng: {"job": np.where(rng.random(N) < 0.01, "average", "good"), "x": waits(rng)},
        "A median, labelled",
        ending("Median", np.median),
    ),
    (
        "counter",
        "A level that rises for 1,100 rows",
        first(
            lambda rng: (waits(rng) * (ROW < 1100)).cumsum() + rng.normal(size=N) * (ROW >= 1100)
        ),
        "Arrival times",
        first(lambda rng: waits(rng).cumsum()),
    ),
    (
        "counter",
        "Smooth warming",
        first(lambda rng: 300 - 280 * np.exp(-ROW / rng.uniform(50, 250))),
        "Arrival times in bursts",
        first(lambda rng: rng.pareto(1, N).cumsum()),
    ),
    (
        "replay",
        "Counts with few values",
        lambda rng: {"x": rng.poisson(0.2, N)},
        "A rerun with the same seed",
        lambda rng: {"x": np.tile(waits(rng)[: N // 2], 2)},
    ),
    (
        "mixed",
        "Two equal stations",
        stations(0),
        "Stations 1 standard deviation apart",
        stations(1),
    ),
    (
        "mixed",
        "Four runs of one slow model",
        lambda rng: {"run": ROW // 300, "x": waits(rng, 0.95)},
        "Stations 0.5 standard deviations apart",
        stations(0.5),
    ),
    (
        "mixed",
        'A flag "late" that says whether the wait is over 1',
        lambda rng: {"x": (x := waits(rng)), "late": x > 1},
        "One request in 20 fails at once",
        lambda rng: {"success": (ok := rng.random(N) > 0.05), "x": (1 + waits(rng)) * ok + 0.01},
    ),
    (
        "mixed",
        "A slow state, true or false, that bears on the waits",
        lambda rng: {"jam": (jam := waits(rng, 0.95) > 1), "x": waits(rng) + jam},
        "One request in 20 times out, with a status code",
        lambda rng: {"code": (x := np.where(rng.random(N) > 0.05, 200, 504)), "x": waits(rng) + x},
    ),
    (
        "weights",
        'Parcels\' masses, named "weight"',
        lambda rng: {"weight": waits(rng), "x": waits(rng)},
        "Importance weights",
        lambda rng: {"log_weight": rng.normal(size=N), "x": waits(rng)},
    ),
    (
        "uneven",
        "A clock with 2% jitter",
        lambda rng: {"time": ROW + rng.normal(0, 0.02, N), "x": waits(rng)},
        "A queue length at each event",
        lambda rng: {"time": waits(rng).cumsum(), "x": rng.poisson(3, N)},
    ),
]


def fires(seed: int, case: int, replication: int) -> list[bool]:
    """Whether the guard fires on the sound file, and on the faulty one."""
    guard, name, sound, _, faulty = CASES[case]
    rng, found = study.generator(seed, name, replication), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.csv")
        for columns in sound(rng), faulty(rng):
            rows = [columns, *zip(*columns.values(), strict=True)]
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
            with Reader(path) as reader:
                list(reader)
            noted = any(note.code == guard for note in reader.notes)
            found.append("a" not in reader.names if guard == "counter" else noted)
    return found


def report(options: argparse.Namespace) -> None:
    count = max(options.replications // FEWER, 1)
    study.heading(
        ["Guard", f"Sound files ({count} each)", "False alarms", "Faulty files", "Caught"]
    )
    with study.replicator(
        argparse.Namespace(**vars(options) | {"replications": count})
    ) as replicate:
        for case, (guard, sound, _, faulty, _) in enumerate(CASES):
            alarms, power = np.mean(replicate(partial(fires, options.seed, case)), axis=0)
            study.row([f"`{guard}`", sound, f"{alarms:.0%}", faulty, f"{power:.0%}"])
