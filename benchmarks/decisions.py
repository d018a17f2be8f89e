"""Sessions with a threshold: false verdicts at a tie, the length to decide a gap, and overloads.

The level is 95%. A tie runs to 50 times the length at which the session first could have stopped.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import hard
import numpy as np
import study
from finished import Replicate
from scipy import stats

from skart_stream import AdaptiveSession, FormulaSession, QuantileSession

LONGER = 50
POWER = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)  # In standard errors.
Z_90 = stats.norm.ppf(0.9)


class Case(NamedTuple):
    model: str
    statistic: str
    session: Callable
    truth: float

    def run(self, seed: int, replication: int, **goal):
        """The session, and its model."""
        rng = study.generator(seed, f"{self.model} {self.statistic}", replication)
        session, (model, _) = self.session(**goal), hard.model(self.model)(rng)
        session.run(model)
        return session, model


def mean(model: str) -> Case:
    return Case(model, "mean", AdaptiveSession, hard.model(model)(np.random.default_rng(0))[1])


def p90(model: str, truth: float) -> Case:
    return Case(model, "p90", partial(QuantileSession, 0.9), truth)


def formula(model: str, text: str, truth: float) -> Case:
    return Case(model, text, partial(FormulaSession, text), truth)


RIPPLE, SPREAD = "B: ripple, ρ = 0.999, sd 0.15", math.hypot(1, 0.15)
# At load ρ, an M/M/1 wait exceeds t with probability ρ·exp(-(1 - ρ)t).
CASES = [
    *map(mean, ["mm1_wait_50", "mm1_wait_80", "mh2_wait_80", "artop", "slow_decay", RIPPLE]),
    p90("mm1_wait_50", math.log(5) / 0.5),
    p90("mm1_wait_80", math.log(8) / 0.2),
    p90("artop", 10 ** (1 / 2.1)),
    p90("slow_decay", 10 + Z_90),
    p90(RIPPLE, 10 + Z_90 * SPREAD),
    formula("mm1_wait_50", "mean(x) / mean(x > 0)", 2),
    formula("mm1_wait_80", "mean(x > 10)", 0.8 * math.exp(-2)),
    formula("artop", "exp(mean(log(x)))", math.exp(1 / 2.1)),
    formula("slow_decay", "var(x)", 1),
    formula(RIPPLE, "std(x) / mean(x)", SPREAD / 10),
]


def tie_trial(seed: int, case: Case, replication: int) -> list[float]:
    session, model = case.run(seed, replication, threshold=case.truth, relative_precision=0.999)
    settled = session.n_observations
    session.refine(relative_precision=None, max_observations=LONGER * settled)
    found = session.run(model)
    covers = found.low <= case.truth <= found.high
    return [found.verdict == "below", found.verdict == "above", covers, settled]


def ties(seed: int, replicate: Replicate) -> None:
    names = ["False verdicts", "Below", "Above", "Covers", "Median length to settle"]
    study.heading(["Model", "Statistic", *names])
    for case in CASES:
        results = np.array(replicate(partial(tie_trial, seed, case)))
        below, above, covers = results[:, :3].mean(axis=0)
        shares = (f"{share:.1%}" for share in (below + above, below, above, covers))
        study.row([*case[:2], *shares, f"{np.median(results[:, 3]):,.0f}"])


# Each case with the standard deviation of its estimate, times the root of the run's length.
GAPS = [
    (mean("mm1_wait_50"), math.sqrt(29)),
    (mean("mm1_wait_80"), math.sqrt(1976)),
    (mean(RIPPLE), math.sqrt(1 + 0.15**2 * 1999)),
    (p90("slow_decay", 10 + Z_90), 0.3 / stats.norm.pdf(Z_90)),
    (formula("slow_decay", "var(x)", 1), math.sqrt(2)),
]


def gap_trial(seed: int, case: Case, gap: float, replication: int) -> list[float]:
    found = case.run(seed, replication, threshold=case.truth + gap)[0].outcome
    plain = case.run(seed, replication)[0].outcome
    is_right = found.verdict == ("below" if gap > 0 else "above")
    return [is_right, found.n_observations, found.n_observations == plain.n_observations]


def gaps(seed: int, replicate: Replicate) -> None:
    names = ["Fixed length", "Right", "Mean length over that", "Decided on settling"]
    study.heading(["Model", "Statistic", "Threshold less the truth", *names])
    for case, deviation in GAPS:
        for fixed, side in (400_000, 1), (400_000, -1), (100_000, 1), (100_000, -1), (400, 1):
            gap = side * POWER * deviation / math.sqrt(fixed)  # That length has 90% power for it.
            right, length, at_once = np.mean(replicate(partial(gap_trial, seed, case, gap)), axis=0)
            found = f"{right:.1%}", f"{length / fixed:.2f}", f"{at_once:.1%}"
            study.row([*case[:2], f"{gap:+.3g}", f"{fixed:,}", *found])


def overload_trial(seed: int, case: Case, replication: int) -> list[float]:
    found = case.run(seed, replication, threshold=20, max_observations=10**7)[0].outcome
    return [(found.verdict, found.status) == ("above", "diverging"), found.n_observations]


def overloads(seed: int, replicate: Replicate) -> None:
    study.heading(["Model", "Statistic", "Stopped as diverging, above 20", "Median length"])
    model = "M/M/1 at load 1.05"
    for case in Case(model, "mean", AdaptiveSession, math.inf), p90(model, math.inf):
        results = np.array(replicate(partial(overload_trial, seed, case)))
        study.row([*case[:2], f"{results[:, 0].mean():.1%}", f"{np.median(results[:, 1]):,.0f}"])


if __name__ == "__main__":
    study.run_parts(__doc__, [ties, gaps, overloads])
