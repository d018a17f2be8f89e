"""Quantiles and formulas: coverage, run length, and what the bounded summary costs.

`--only pyerrors` needs the peers extra, and is not run by default. Speed is in speed.py.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import study
from scipy import stats

from skart_stream import FormulaSession, QuantileSession, processes, summarize
from skart_stream._methods.steps import quantile_reading

LEVELS = 0.90, 0.95
SHARES = 0.1, 0.5, 0.9, 0.95, 0.99
Replicate = Callable[[Callable[[int], object]], list]

# The limit of n·Var(sample quantile) for M/M/1 waits, from 10^8 of them, and good to about 3%.
VARIANCES = {
    0.8: {0.5: 636, 0.9: 14_000, 0.95: 33_200, 0.99: 184_000},
    0.9: {0.5: 10_900, 0.9: 235_000, 0.95: 557_000, 0.99: 3_370_000},
}
# For each process, two relative precisions at the median. They are looser further into a tail.
PRECISIONS = {
    "mm1_wait_80": (0.1, 0.05),
    "mm1_wait_90": (0.15, 0.075),
    "mm1_wait_90_start113": (0.15, 0.075),
    "ar1": (0.015, 0.0075),
    "artop": (0.05, 0.025),
    "slow_decay": (0.002, 0.001),
}
LOOSER = {"artop": {0.9: 2, 0.95: 3, 0.99: 5}, "slow_decay": {0.99: 2}}


def load_of(name: str) -> float:
    return int(name.split("_")[2]) / 100


def true_quantile(name: str, p: float) -> float:
    if name.startswith("mm1"):
        return max(math.log(load_of(name) / (1 - p)) / (1 - load_of(name)), 0)
    if name == "artop":
        return (1 - p) ** (-1 / 2.1)
    mean, deviation = (100, (1 - 0.995**2) ** -0.5) if name == "ar1" else (10, 1)
    return mean + deviation * stats.norm.ppf(p)


def goals(name: str, p: float) -> list[dict[str, float]]:
    """No precision, and two. A quantile of 0 needs absolute ones."""
    if true_quantile(name, p) == 0:
        return [{}, {"absolute_precision": 0.2}, {"absolute_precision": 0.1}]
    factor = LOOSER.get(name, {}).get(p, 1)
    return [{}, *({"relative_precision": factor * each} for each in PRECISIONS[name])]


def sequence(
    session: QuantileSession | FormulaSession, player: Callable, changes: list[dict]
) -> list:
    """The result for each goal. Refining gives what a new session would."""
    found = []
    for change in changes:
        session.refine(**{"relative_precision": None, "absolute_precision": None} | change)
        found.append(session.run(player))
    return found


def quantile_trial(seed: int, name: str, p: float, replication: int) -> list:
    model = processes.create(name, rng=study.generator(seed, f"{name} {p}", replication))
    changes = [goal | {"confidence_level": x} for goal in goals(name, p) for x in LEVELS]
    truth = true_quantile(name, p)
    # The goals share many reviews of this one stream, so each is examined only once.
    seen, examine = {}, quantile_reading._examined

    def once(data: object, p: float) -> object:
        if data.length not in seen:
            seen[data.length] = examine(data, p)
        return seen[data.length]

    with mock.patch.object(quantile_reading, "_examined", once):
        found = sequence(QuantileSession(p), model, changes)
    return [[each.low <= truth <= each.high, each.n_observations] for each in found]


def ideal(name: str, p: float, goal: dict[str, float]) -> float | None:
    if not (name.startswith("mm1") and "relative_precision" in goal and p in VARIANCES[0.8]):
        return None
    half_width = goal["relative_precision"] * true_quantile(name, p)
    return stats.norm.ppf(0.95) ** 2 * VARIANCES[load_of(name)][p] / half_width**2


def quantiles(options: object, replicate: Replicate) -> None:
    study.heading(["Process", "p", "Goal", "90%", "95%", "Observations at 90%", "Over the ideal"])
    cases = [(name, p) for name in options.process or PRECISIONS for p in SHARES]
    shortfalls = []
    cases += [("mm1_wait_80", 0.999)] * ("mm1_wait_80" in dict(cases))
    for name, p in (case for case in cases if case[1] in (options.share or case[1:])):
        found = np.mean(replicate(partial(quantile_trial, options.seed, name, p)), axis=0)
        for goal, (at_90, at_95) in zip(goals(name, p), found.reshape(-1, 2, 2), strict=True):
            best = ideal(name, p, goal)
            # The precision sets the length if the run is well over that with none.
            ratio = f"{at_90[1] / best:.2f}" if best and at_90[1] > 2 * found[0, 1] else ""
            label = next(
                (f"±{x:g}" if "abs" in k else study.goal(x) for k, x in goal.items()), "none"
            )
            study.row(
                [name, p, label, f"{at_90[0]:.1%}", f"{at_95[0]:.1%}", f"{at_90[1]:,.0f}", ratio]
            )
            shortfalls += [LEVELS[0] - at_90[0], LEVELS[1] - at_95[0]]
    worst, mean = 100 * max(shortfalls), 100 * np.mean(shortfalls)
    print(f"\nPoints under nominal: at most {worst:.1f}, and {mean:.1f} on average.")


def bounded_trial(seed: int, name: str, p: float, replication: int) -> list[bool]:
    tape = study.Tape(processes.create(name, rng=study.generator(seed, f"{name} {p}", replication)))
    goal, truth = goals(name, p)[1], true_quantile(name, p)
    sessions = [
        QuantileSession(p, confidence_level=0.9, resolution=r, **goal) for r in (4096, None)
    ]
    return [x.low <= truth <= x.high for x in (each.run(tape.player()) for each in sessions)]


def bounded(options: object, replicate: Replicate) -> None:
    study.heading(["Process", "p", "Bounded, 90%", "Keeping every value"])
    for name, p in ("mm1_wait_80", 0.95), ("ar1", 0.5), ("artop", 0.9), ("slow_decay", 0.99):
        found = np.mean(replicate(partial(bounded_trial, options.seed, name, p)), axis=0)
        study.row([name, p, *(f"{share:.1%}" for share in found)])


def rows(rng: np.random.Generator) -> Callable[[int], dict[str, np.ndarray]]:
    """Columns made of two independent AR(1) series of unit variance, which start far off."""
    scale = math.sqrt(1 - 0.9**2)
    first, second = (
        processes.AR1(correlation=0.9, mean=0, initial_value=start / scale, rng=stream)
        for start, stream in zip((6, -4), rng.spawn(2), strict=True)
    )

    def simulate(count: int) -> dict[str, np.ndarray]:
        u, v = scale * first(count), scale * second(count)
        served = np.exp(u / 2)
        cost = 3 + 2 * served + v
        return {
            "served": served,
            "cost": cost,
            "x": 1e9 + u,
            "u": u,
            "a": 5 + u,
            "b": 4 + 0.8 * u + 0.6 * v,
        }

    return simulate


# Each formula's true value, and a precision.
FORMULAS = {
    "mean(cost) / mean(served)": (2 + 3 * math.exp(-1 / 8), 0.01),
    "mean(served * u) / mean(served)": (0.5, 0.08),
    "var(x)": (1, 0.04),
    "mean(u > 2)": (stats.norm.sf(2), 0.15),
    "mean(a) - mean(b)": (1, 0.02),
}


def formula_trial(seed: int, formula: str, replication: int) -> list:
    truth, precision = FORMULAS[formula]
    changes = [
        {"relative_precision": r, "confidence_level": x} for r in (None, precision) for x in LEVELS
    ]
    found = sequence(
        FormulaSession(formula), rows(study.generator(seed, formula, replication)), changes
    )
    return [[each.low <= truth <= each.high, each.n_observations] for each in found]


def formulas(options: object, replicate: Replicate) -> None:
    study.heading(["Formula", "Goal", "90%", "95%", "Observations at 90%"])
    for formula, (_, precision) in FORMULAS.items():
        found = np.mean(replicate(partial(formula_trial, options.seed, formula)), axis=0)
        for goal, (at_90, at_95) in zip((None, precision), found.reshape(-1, 2, 2), strict=True):
            study.row(
                [
                    f"`{formula}`",
                    study.goal(goal),
                    f"{at_90[0]:.1%}",
                    f"{at_95[0]:.1%}",
                    f"{at_90[1]:,.0f}",
                ]
            )


def pyerrors_trial(seed: int, replication: int) -> list[float]:
    import pyerrors as peer

    table = {
        k: x[500:] for k, x in rows(study.generator(seed, "pyerrors", replication))(20_500).items()
    }

    def mean(values: np.ndarray) -> object:
        return peer.Obs([1.0 * values], ["run"])

    u, served = table["u"], table["served"]
    theirs = [
        mean(table["cost"]) / mean(served),
        mean(served * u) / mean(served),
        mean(u * u) - mean(u) ** 2,
        mean(u > 2),
        mean(table["a"]) - mean(table["b"]),
    ]
    ours = summarize(table, formulas=list(FORMULAS))
    for each in theirs:
        each.gamma_method()
    return [
        ours[name].standard_error / each.dvalue for name, each in zip(FORMULAS, theirs, strict=True)
    ]


def pyerrors(options: object, replicate: Replicate) -> None:
    study.heading(["Formula", "Standard error over pyerrors', median"])
    found = np.median(replicate(partial(pyerrors_trial, options.seed)), axis=0)
    for formula, ratio in zip(FORMULAS, found, strict=True):
        study.row([f"`{formula}`", f"{ratio:.3f}"])


def main() -> None:
    parts = {part.__name__: part for part in (formulas, bounded, quantiles, pyerrors)}
    parser = study.parser(__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--process", action="append", choices=PRECISIONS, help="for the quantiles")
    parser.add_argument("--share", action="append", type=float, help="only these quantiles")
    options = parser.parse_args()
    with study.replicator(options) as replicate:
        for name in options.only or [name for name in parts if name != "pyerrors"]:
            parts[name](options, replicate)


if __name__ == "__main__":
    main()
