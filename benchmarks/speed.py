"""Speed and memory, as ratios to a baseline measured in the same run. Exits 1 on a missed target.

Each time is the least of several, taken in turn with its baseline. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import gc
import importlib.util
import itertools
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import study

from skart_stream import (
    FormulaSession,
    Labatch,
    QuantileSession,
    Session,
    SessionGroup,
    SkartSession,
)

CHUNK = 1 << 20
Figure = tuple[str, float, float | None]  # What it is, its value, and the most allowed.


def ratio(subject: Callable[[], object], baseline: Callable[[], object], rounds: int = 9) -> float:
    times: dict[object, list[float]] = {subject: [], baseline: []}
    for _ in range(rounds):
        for job, taken in times.items():
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return min(times[subject]) / min(times[baseline])


def noise(count: int) -> np.ndarray:
    return np.random.default_rng(0).normal(10, 1, count)


def chunks(total: int) -> list[np.ndarray]:
    """``total`` values, as windows on 8.5 MB of noise. Being in cache favours the baseline."""
    rng, pool = np.random.default_rng(1), noise(CHUNK + (1 << 16))
    sizes = [min(CHUNK, total - done) for done in range(0, total, CHUNK)]
    return [pool[rng.integers(1 << 16) :][:size] for size in sizes]


def busy_session() -> Session:
    """A session that never reaches its goal, so that its reviews are part of every cost."""
    return SkartSession(relative_precision=1e-12)


def fed(pieces: list[Any], make: Callable[[], Any] = busy_session) -> Any:
    session = make()
    for piece in pieces:
        session.feed(piece)
    return session


def summed(pieces: list[np.ndarray]) -> None:
    for piece in pieces:
        np.sum(piece)


def live_bytes(build: Callable[[], object]) -> int:
    """The memory that the result of ``build`` holds on to."""
    tracemalloc.start()
    kept = build()
    gc.collect()
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del kept
    return size


class Welford:
    """The running mean and variance that a careful person would write."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, 0.0, 0.0

    def add(self, value: float) -> None:
        self.count += 1
        delta = value - self.mean
        self.mean += delta / self.count
        self.squares += delta * (value - self.mean)


def feeding() -> Iterator[Figure]:
    for power, limit in (7, None), (8, 2), (9, 1.5):
        pieces = chunks(10**power)
        cost = ratio(partial(fed, pieces), partial(summed, pieces))
        yield f"`feed` over `numpy.sum`, 10^{power} values in chunks of 2^20", cost, limit


def small_chunks() -> Iterator[Figure]:
    for size, count in (10, 100_000), (100, 50_000), (1000, 10_000):
        pieces = np.split(noise(size * 1000), 1000) * (count // 1000)
        cost = ratio(partial(fed, pieces), partial(summed, pieces), rounds=5)
        yield f"`feed` over `numpy.sum`, {count:,} chunks of {size:,}", cost, 5


def adding() -> Iterator[Figure]:
    values = noise(2_000_000).tolist()

    def add_all(target: Session | Welford) -> None:
        for value in values:
            target.add(value)

    cost = ratio(lambda: add_all(busy_session()), lambda: add_all(Welford()))
    yield "`add` over a pure-Python Welford update", cost, 1.2


def importing() -> Iterator[Figure]:
    def python(*arguments: str) -> Callable[[], object]:
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    baseline = python("-c", "import scipy.special")
    for what, job in {
        "import skart_stream": python("-c", "import skart_stream"),
        "skart-stream --version": python("-m", "skart_stream", "--version"),
    }.items():
        yield f"`{what}` over `import scipy.special`", ratio(job, baseline), 1.3


def memory() -> Iterator[Figure]:
    pieces = chunks(10**9)
    yield "Checkpoint after 10^9 observations, kB", len(fed(pieces).to_bytes()) / 1e3, 700
    yield "Live memory after 10^9 observations, kB", live_bytes(lambda: fed(pieces)) / 1e3, 1500


def labatch() -> Iterator[Figure]:
    for power in 7, 8:
        pieces, make = chunks(10**power), partial(Labatch, 10**power)
        cost = ratio(partial(fed, pieces, make), partial(summed, pieces), rounds=5)
        yield f"`Labatch.feed` over `numpy.sum`, 10^{power} values in chunks of 2^20", cost, 15
    # The state is largest one value short of a whole leaf.
    pieces, make = chunks(10**9 | 4095), partial(Labatch, 10**12)
    yield "`Labatch` checkpoint at 10^9, kB", len(fed(pieces, make).to_bytes()) / 1e3, 64
    yield "`Labatch` live memory at 10^9, kB", live_bytes(partial(fed, pieces, make)) / 1e3, 64


def group() -> Iterator[Figure]:
    """100 series in one group, against the same 100 fed one after another, in chunks as long."""
    names, length = [str(i) for i in range(100)], 1 << 18
    series = noise(100 * length).reshape(100, length)
    by_row = np.ascontiguousarray(series.T)

    def together(tables: list[object]) -> None:
        fed(tables, lambda: SessionGroup({name: busy_session() for name in names}))

    def apart(rows: int, repeats: int) -> None:
        for values in series:
            fed(np.split(values, length // rows) * repeats)

    # In the long run the reviews no longer count, and the cost of turning rows into columns shows.
    for rows, repeats in (1 << 10, 1), (1 << 14, 1), (1 << 14, 32):
        blocks = np.split(series, length // rows, axis=1)
        forms = {
            "mappings": [dict(zip(names, block, strict=True)) for block in blocks],
            "2-D arrays": np.split(by_row, length // rows),
        }
        for form, tables in forms.items():
            cost = ratio(partial(together, tables * repeats), partial(apart, rows, repeats), 3)
            yield (
                f"Group of 100 over singles, {len(tables) * repeats} {form} of {rows:,} rows",
                cost,
                2,
            )


def quantile() -> Iterator[Figure]:
    """The first figure needs the peers extra."""

    def make() -> Session:
        return QuantileSession(0.95, relative_precision=1e-12)

    if importlib.util.find_spec("datasketches"):
        from datasketches import kll_doubles_sketch

        def sketched() -> None:
            sketch = kll_doubles_sketch(200)
            for piece in pieces:
                sketch.update(piece)

        pieces = chunks(5 * 10**7)
        cost = ratio(partial(fed, pieces, make), sketched, rounds=3)
        yield "`QuantileSession.feed` over DataSketches' KLL, 5·10^7 values", cost, 0.5
    values = noise(2_000_000).tolist()

    def add_all(session: Session) -> None:
        for value in values:
            session.add(value)

    cost = ratio(lambda: add_all(make()), lambda: add_all(busy_session()), rounds=5)
    yield "`QuantileSession.add` over `SkartSession.add`", cost, 2
    size = len(fed(chunks(10**9), make).to_bytes())
    yield "`QuantileSession` checkpoint after 10^9 observations, kB", size / 1e3, 3000


def formula() -> Iterator[Figure]:
    pieces = chunks(10**8)
    tables = [{"a": piece, "b": other} for piece, other in itertools.pairwise(pieces[:-1])]
    by_hand = {
        "mean(a) / mean(b)": lambda a, b: (a.sum(), b.sum()),
        "mean(b * a) / mean(b)": lambda a, b: ((b * a).sum(), b.sum()),
        "var(a)": lambda a, b: (a.sum(), (a * a).sum()),
        "mean(a > 10)": lambda a, b: (a > 10).sum(),
    }
    for text, work in by_hand.items():
        make = partial(FormulaSession, text, relative_precision=1e-12)
        cost = ratio(partial(fed, tables, make), lambda w=work: [w(**x) for x in tables], rounds=3)
        yield f"`FormulaSession.feed` over numpy's columns and sums, `{text}`", cost, 3


def report(description: str | None, *measures: Callable[[], Iterator[Figure]]) -> int:
    """Print the figures, and return 1 if any misses its target."""
    parts = {part.__name__: part for part in measures}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", action="append", choices=parts)
    missed = False
    names = parser.parse_args().only or parts
    study.heading(["Measure", "Result", "Target"])
    for name in names:
        for what, value, limit in parts[name]():
            miss = limit is not None and value > limit
            target = "" if limit is None else f"at most {limit:g}{' (MISSED)' if miss else ''}"
            study.row([what, f"{value:.3g}", target])
            missed |= miss
    return int(missed)


if __name__ == "__main__":
    sys.exit(
        report(
            __doc__,
            feeding,
            small_chunks,
            adding,
            importing,
            memory,
            labatch,
            group,
            quantile,
            formula,
        )
    )
