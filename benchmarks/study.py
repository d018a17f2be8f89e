"""What the statistical benchmarks share: seeded streams, replication on all cores, and tables."""

from __future__ import annotations

import argparse
import os
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from skart_stream import SkartWarning

T = TypeVar("T")


def parser(description: str | None, replications: int = 1000) -> argparse.ArgumentParser:
    """The options that every study takes."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("--replications", type=int, default=replications)
    options.add_argument(
        "--quick",
        action="store_const",
        const=max(replications // 25, 1),
        dest="replications",
        help="1/25 of the replications: enough to see a gross fault",
    )
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--workers", type=int, default=os.cpu_count())
    return options


def generator(seed: int, name: str, replication: int) -> np.random.Generator:
    """A random stream that depends on nothing else, such as which other cells are run."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), replication])


class Tape:
    """Remembers a simulation's output, so that several procedures see the same run."""

    def __init__(self, simulate: Callable[[int], np.ndarray]) -> None:
        self._simulate = simulate
        self._values = np.empty(1 << 16)
        self._length = 0

    def first(self, count: int) -> np.ndarray:
        if count > len(self._values):
            grown = np.empty(2 * count)
            grown[: self._length] = self._values[: self._length]
            self._values = grown
        if count > self._length:
            self._values[self._length : count] = self._simulate(count - self._length)
            self._length = count
        return self._values[:count]

    def player(self) -> Callable[[int], np.ndarray]:
        """A ``simulate(n)`` that starts from the beginning."""
        position = 0

        def simulate(count: int) -> np.ndarray:
            nonlocal position
            position += count
            return self.first(position)[position - count :]

        return simulate


@contextmanager
def replicator(options: argparse.Namespace) -> Iterator[Callable[[Callable[[int], T]], list[T]]]:
    """A function that calls ``trial(replication)`` for each replication, on all workers."""
    quiet = partial(warnings.simplefilter, "ignore", SkartWarning)
    with ProcessPoolExecutor(options.workers, initializer=quiet) as pool:
        yield lambda trial: list(pool.map(trial, range(options.replications), chunksize=5))


def run_parts(
    description: str | None,
    usual: list[Callable],
    optional: Sequence = (),
    replications: int = 1000,
) -> None:
    """A study's ``main``: calls ``part(seed, replicate)`` for each part, or those of ``--only``."""
    parts = {part.__name__: part for part in (*usual, *optional)}
    arguments = parser(description, replications)
    arguments.add_argument("--only", action="append", choices=parts)
    options = arguments.parse_args()
    with replicator(options) as replicate:
        for part in map(parts.get, options.only) if options.only else usual:
            part(options.seed, replicate)


def row(cells: Iterable[object]) -> None:
    """Print a line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(names: Sequence[str]) -> None:
    print()
    row(names)
    row(["---"] * len(names))


def geometric_mean(values: Sequence[float] | np.ndarray) -> float:
    return float(np.exp(np.log(values).mean()))


def goal(precision: float | None) -> str:
    return f"±{100 * precision:g}%" if precision else "none"
