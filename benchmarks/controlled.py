"""ControlledSession: its coverage, what it gains, what can fool it, and what it costs in SimPy.

The gain is the Chow-Robbins least length for the uncorrected mean, over the run's mean length.
"""

from __future__ import annotations

import itertools
import runpy
import time
from functools import partial
from pathlib import Path

import numpy as np
import stream_models
import study
from finished import Replicate
from scipy import stats
from stream_models import HIDDEN, MODELS

from skart_stream import AdaptiveSession, ControlledSession, SkartSession

Z_90 = stats.norm.ppf(0.95)
LONG = (
    "M/M/1, load 0.8, to 1%",
    "M/M/1, load 0.9",
    "M/M/10",
    "M/M/10, with the work in service",
    "M/H2/1, by record",
)
WITHOUT_STATE = "M/M/1, load 0.8", "M/M/1, load 0.9", "M/M/10", "M/H2/1"
EXAMPLE = Path(__file__).parents[1] / "examples" / "simpy_controlled.py"


def finish(session, observations):
    for value in observations:
        if session.add(value):
            return session.outcome


def trial(seed: int, name: str, with_state: bool, levels: tuple, replication: int) -> list:
    """The limits, length and whether it warned, at each level, from one run of the model."""
    model, session, found = (MODELS | HIDDEN)[name], ControlledSession(), []
    observations = model.run(session, study.generator(seed, name, replication), with_state)
    for level in levels:
        outcome = session.refine(confidence_level=level, relative_precision=model.precision)
        outcome = outcome or finish(session, observations)
        warned = any(each.code != "contradicted" for each in outcome.warnings)
        found.append([outcome.low, outcome.high, outcome.n_observations, warned, outcome.speedup])
    return found


def covered(name: str, results: np.ndarray) -> np.ndarray:
    truth = (MODELS | HIDDEN)[name].mean()
    return (results[..., 0] <= truth) & (truth <= results[..., 1])


def show(seed: int, replicate: Replicate, names, with_state: bool, levels: tuple) -> None:
    headings = [f"{level:.0%}" for level in levels]
    study.heading(["Model", "Goal", *headings, "Length at 90%", "Gain", "Median speedup", "Warned"])
    for name in names:
        model = MODELS[name]
        results = np.array(replicate(partial(trial, seed, name, with_state, levels)), dtype=float)
        shares, (*_, length, warned, _) = covered(name, results).mean(0), results[:, 0].mean(0)
        gain = model.variance * (Z_90 / model.precision / model.mean()) ** 2 / length
        figures = f"{length:,.0f}", f"{gain:.1f}", f"{np.median(results[:, 0, 4]):.1f}"
        shown = (f"{share:.1%}" for share in shares)
        study.row([name, study.goal(model.precision), *shown, *figures, f"{warned:.1%}"])


def coverage(seed: int, replicate: Replicate) -> None:
    show(seed, replicate, [name for name in MODELS if name not in LONG], True, (0.9, 0.95))


def long_runs(seed: int, replicate: Replicate) -> None:
    show(seed, replicate, LONG, True, (0.9, 0.95))


def no_state(seed: int, replicate: Replicate) -> None:
    show(seed, replicate, WITHOUT_STATE, False, (0.9,))


def hidden(seed: int, replicate: Replicate) -> None:
    study.heading(["Added to M/M/1 waits", "Missed at 90% with no warning", "Length"])
    for name in HIDDEN:
        results = np.array(replicate(partial(trial, seed, name, True, (0.9,))), dtype=float)[:, 0]
        silent = ~covered(name, results) & (results[:, 3] == 0)
        study.row([name, f"{silent.mean():.1%}", f"{results[:, 2].mean():,.0f}"])


def useless_trial(seed: int, replication: int) -> list[float]:
    def length(session, streams: int = 0, state: bool = False) -> int:
        rng = study.generator(seed, "useless", replication)
        waits = stream_models.queue(None, rng, False, load=0.5)
        others = stream_models.streams(session, rng.spawn(1)[0], *"abc"[:streams])
        if state:
            session.state = itertools.cycle(range(7)).__next__
        drawn = (([each.random() for each in others], wait)[1] for wait in waits)
        return finish(session, drawn).n_observations

    plain, make = length(AdaptiveSession(relative_precision=0.05)), ControlledSession
    cases = (0, False), (3, False), (3, True)
    return [length(make(relative_precision=0.05), *case) / plain for case in cases]


def overload_trial(seed: int, load: float, replication: int) -> bool:
    session = ControlledSession(relative_precision=0.1, max_observations=100_000)
    rng = study.generator(seed, f"load {load}", replication)
    return finish(session, stream_models.queue(session, rng, True, load=load)).converged


def useless(seed: int, replicate: Replicate) -> None:
    study.heading(["No streams", "Useless streams", "And a useless state", "Converged at load 1"])
    ratios = np.mean(replicate(partial(useless_trial, seed)), axis=0)
    converged = np.mean(replicate(partial(overload_trial, seed, 1.0)))
    study.row([*(f"{ratio:.3f}" for ratio in ratios), f"{converged:.1%}"])


def simpy(seed: int, _: Replicate) -> None:
    run = runpy.run_path(str(EXAMPLE))["run"]

    def timed(session, seed: int) -> float:
        began = time.process_time()
        run(session, seed)
        return time.process_time() - began

    times = {ControlledSession: [], SkartSession: []}
    for kind in [*times] * 9:
        times[kind].append(timed(kind(relative_precision=1e-4, max_observations=50_000), seed))
    print(f"Time for each customer: {min(times[ControlledSession]) / min(times[SkartSession]):.2f}")
    controlled = [timed(ControlledSession(relative_precision=0.01), seed + i) for i in range(5)]
    plain = timed(SkartSession(relative_precision=0.01), seed)
    print(f"Time to ±1%: 1/{plain / np.mean(controlled):.1f} of one SkartSession's, over five runs")


if __name__ == "__main__":
    study.run_parts(__doc__, [coverage, long_runs, no_state, hidden, useless, simpy])
