"""Looks for the causes of the two largest gaps between the published tables and this package.

    python benchmarks/gaps.py --seed 1

The first table runs Skart on the last-in-first-out queue, with the waits in either order, and with
the symmetric interval that the dissertation's program delivers when it is given a precision. The
others run SBatch with either start of ARTOP, with the older form of the Shapiro-Wilk test, and
without its limit on growth for a mean that cannot be told from zero.
"""

from __future__ import annotations

from functools import partial
from unittest import mock

import numpy as np
import published_models
import study
from coverage import Cell, read_cells, run_session

from skart_stream import Estimate, SBatchSession, SkartSession
from skart_stream._methods import sbatch
from skart_stream.baselines._wassp import royston_p_value
from skart_stream.processes._disciplines import MM1LifoWait

# What to replace in SBatch's module, for each row.
CHANGES = {
    "as it is": {"normality_p_value": sbatch.normality_p_value},
    "normality test of 1982": {"normality_p_value": royston_p_value},
    "no limit on growth": {"_MOST_GROWTH_NEAR_ZERO": sbatch._MOST_GROWTH},
}
LONGEST = 500_000  # Cells with longer published runs are left out, to save time.


class LifoByArrival(MM1LifoWait):
    """The same waits, listed in the order in which the customers came."""

    def _served(self, arrived: np.ndarray) -> np.ndarray:
        self._customers = super()._served(arrived)
        return self._customers

    def _next_block(self, size: int) -> np.ndarray:
        waits = super()._next_block(size)
        if len(waits):
            waits[self._customers] = waits.copy()
        return waits


def measures(runs: list[tuple[Estimate, int]], mean: float) -> list[tuple]:
    return [(each.low <= mean <= each.high, length) for each, length in runs]


def lifo(cells: list[Cell], seed: int, replication: int) -> list[list[tuple]]:
    found = []
    for model in LifoByArrival, MM1LifoWait:
        process = model(load=0.8, rng=study.generator(seed, "mm1_lifo_80", replication))
        tape = study.Tape(process)
        runs = [run_session(SkartSession, cell, tape) for cell in cells]
        found.append(measures(runs, process.mean))
    symmetric = [(abs(each.mean - process.mean) <= each.half_width, n) for each, n in runs]
    return [*found, symmetric]


def variants(names: list[str], cells: list[Cell], seed: int, replication: int) -> list[list[tuple]]:
    found = []
    for name in names:
        process = published_models.create(name, study.generator(seed, name, replication))
        tape = study.Tape(process)
        for change in CHANGES.values():
            with mock.patch.multiple(sbatch, **change):
                runs = [run_session(SBatchSession, cell, tape) for cell in cells]
            found.append(measures(runs, process.mean))
    return found


def published(method: str, process: str) -> list[Cell]:
    wanted = (each for each in read_cells() if (each.method, each.process) == (method, process))
    return [each for each in wanted if each.level == 0.9 and each.observations < LONGEST]


def print_table(title: str, labels: list[str], cells: list[Cell], trials: list) -> None:
    """Each cell has the coverage, and the mean length over the published one."""
    study.heading([title, *(study.goal(cell.precision) for cell in cells)])
    study.row(["Published", *(f"{cell.coverage:.1%}" for cell in cells)])
    for label, row in zip(labels, np.mean(trials, axis=0), strict=True):
        pairs = zip(row, cells, strict=True)
        study.row([label, *(f"{c:.1%}, {n / cell.observations:.2f}" for (c, n), cell in pairs)])


def main() -> None:
    options = study.parser(__doc__).parse_args()
    print(f"{options.replications:,} replications, seed {options.seed}.")
    with study.replicator(options) as replicate:
        cells = published("skart", "mm1_lifo_80")
        trials = replicate(partial(lifo, cells, options.seed))
        labels = ["In order of arrival", "In order of service", "The same, mean ± `half_width`"]
        print_table("Skart", labels, cells, trials)
        for names in ["artop", "artop_stationary"], ["mm1_wait_90"]:
            cells = published("sbatch", names[0])
            labels = [f"`{name}`, {change}" for name in names for change in CHANGES]
            trials = replicate(partial(variants, names, cells, options.seed))
            print_table("SBatch", labels, cells, trials)


if __name__ == "__main__":
    main()
