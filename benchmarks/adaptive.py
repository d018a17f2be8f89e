"""AdaptiveSession beside SkartSession, on the same streams.

hard: outputs made to fool a procedure. unsteady: outputs with no steady state, on a budget of 10^7.
published: the cells of Skart's published tables.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import hard
import numpy as np
import study
from coverage import read_cells

from skart_stream import AdaptiveSession, SkartSession

SESSIONS = SkartSession, AdaptiveSession
# A cell is "set by its precision" if Skart needs this much more there than with no precision.
SET_BY_PRECISION = 1.25


def trial(name: str, runs: list[tuple[type, dict]], seed: int, replication: int) -> list[list]:
    """For each session and goal: covers, observations, converged, and warns of a trend."""
    simulate, mean = hard.model(name)(study.generator(seed, name, replication))
    tape, measures = study.Tape(simulate), []
    for make, goal in runs:
        session = make(**goal)
        found = session.run(tape.player())
        trend = any(caveat.code == "trend" for caveat in found.warnings)
        measures.append(
            [found.low <= mean <= found.high, session.n_observations, found.converged, trend]
        )
    return measures


def on_hard(options: argparse.Namespace, replicate: Callable) -> None:
    columns = ["Skart, 90%", "Its trend warning", "Observations", "Adaptive, 90%", "Observations"]
    study.heading(["Output", "Goal", *columns, "Adaptive, 95%"])
    for name, _, precision in hard.STEADY:
        # The budget is for Skart, which a transient that it fails to cut can keep going.
        goal = {"confidence_level": 0.9, "relative_precision": precision, "max_observations": 10**7}
        runs = [(make, goal) for make in SESSIONS]
        runs.append((AdaptiveSession, goal | {"confidence_level": 0.95}))
        skart, ours, at_95 = np.mean(replicate(partial(trial, name, runs, options.seed)), axis=0)
        found = [f"{skart[0]:.1%}", f"{skart[3]:.1%}", f"{skart[1]:,.0f}"]
        found += [f"{ours[0]:.1%}", f"{ours[1]:,.0f}", f"{at_95[0]:.1%}"]
        study.row([name, study.goal(precision), *found])


def on_unsteady(options: argparse.Namespace, replicate: Callable) -> None:
    """With no precision, which leaves nothing but the tests between a run and its interval."""
    study.heading(
        ["Output", "Skart: not converged", "Adaptive: not converged, with the drift named"]
    )
    runs = [(make, {"confidence_level": 0.9, "max_observations": 10**7}) for make in SESSIONS]
    for name, _ in hard.UNSTEADY:
        skart, ours = np.transpose(replicate(partial(trial, name, runs, options.seed)), (1, 2, 0))
        study.row([name, f"{1 - skart[2].mean():.1%}", f"{((1 - ours[2]) * ours[3]).mean():.1%}"])


def on_published(options: argparse.Namespace, replicate: Callable) -> None:
    by_process = defaultdict(list)
    for cell in read_cells():
        if cell.method == "skart" and cell.process in (options.process or [cell.process]):
            by_process[cell.process].append(cell)
    study.heading(
        [
            "Process",
            "Level",
            "Goal",
            "Coverage (Skart's)",
            "Observations over Skart's",
            "Set by precision",
        ]
    )
    rows = []
    for name, cells in by_process.items():
        goals = [{"confidence_level": c.level, "relative_precision": c.precision} for c in cells]
        runs = [(make, goal) for goal in goals for make in SESSIONS]
        means = np.mean(replicate(partial(trial, name, runs, options.seed)), axis=0)
        means = means.reshape(len(cells), len(SESSIONS), -1)
        least = means[:, 0, 1].min()
        for cell, (skart, ours) in zip(cells, means, strict=True):
            is_set = skart[1] > SET_BY_PRECISION * least
            rows.append([cell.level, skart[0], ours[0], ours[1] / skart[1], is_set])
            found = (
                f"{ours[0]:.1%} ({skart[0]:.1%})",
                f"{ours[1] / skart[1]:.2f}",
                "yes" if is_set else "no",
            )
            study.row([name, f"{cell.level:.0%}", study.goal(cell.precision), *found])

    errors = [
        "Mean absolute coverage error, points (Skart's)",
        "Worst shortfall from both nominal and Skart",
    ]
    sizes = ["Observations over Skart's, set by precision (cells)", "Other cells"]
    study.heading(["Level", "Cells", *errors, "Cells over 2 points short", *sizes])
    for level in 0.90, 0.95:
        nominal, skart, ours, size, is_set = np.transpose([row for row in rows if row[0] == level])
        error = 100 * np.abs([ours - nominal, skart - nominal]).mean(axis=1)
        short = 100 * (np.minimum(nominal, skart) - ours)
        study.row(
            [
                f"{level:.0%}",
                len(ours),
                f"{error[0]:.2f} ({error[1]:.2f})",
                f"{short.max():.1f}",
                int((short > 2 + 1e-9).sum()),
                f"{study.geometric_mean(size[is_set == 1]):.3f} ({is_set.sum():.0f})",
                f"{study.geometric_mean(size[is_set == 0]):.2f}",
            ]
        )


PARTS = {"hard": on_hard, "unsteady": on_unsteady, "published": on_published}


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--process", action="append", help="of the published cells")
    options = parser.parse_args()
    print(f"{options.replications:,} replications, seed {options.seed}.")
    with study.replicator(options) as replicate:
        for name in options.only or PARTS:
            PARTS[name](options, replicate)


if __name__ == "__main__":
    main()
