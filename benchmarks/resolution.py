"""What the ladder costs: each session at its default resolution, and keeping every observation.

Both see the same streams, at the 90% level.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import study

from skart_stream import SBatchSession, SkartSession, processes

CASES = [("mm1_wait_90", 0.075), ("ar1", 0.009375), ("artop", 0.075), ("markov_skewed", 0.0046875)]


def trial(make: type, name: str, precision: float, seed: int, replication: int) -> list[float]:
    process = processes.create(name, rng=study.generator(seed, name, replication))
    tape, measures = study.Tape(process), []
    for settings in {}, {"resolution": None}:
        session = make(confidence_level=0.9, relative_precision=precision, **settings)
        low, high = session.run(tape.player()).confidence_interval
        measures += [low <= process.mean <= high, session.n_observations]
    return measures


def main() -> None:
    options = study.parser(__doc__).parse_args()
    study.heading(["Session", "Process", "Goal", "Coverage (exact)", "Observations over exact"])
    with study.replicator(options) as replicate:
        for make in SkartSession, SBatchSession:
            for name, precision in CASES:
                runs = replicate(partial(trial, make, name, precision, options.seed))
                covers, size, exact_covers, exact_size = np.mean(runs, axis=0)
                cells = f"{covers:.1%} ({exact_covers:.1%})", f"{size / exact_size:.3f}"
                study.row([f"`{make.__name__}`", name, study.goal(precision), *cells])


if __name__ == "__main__":
    main()
