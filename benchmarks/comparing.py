"""``compare``: how often its 90% intervals cover the true ratio and the true difference.

The new side is three times as long as the old, or a third as long. *Arm by arm* is the ratio's
coverage if the two sides' arms are joined by the root of the sum of their squares.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import study
from finished import Replicate
from scipy import stats

from skart_stream import compare, processes
from skart_stream._compose.finished.compare import change

LEVEL, Z_95 = 0.9, stats.norm.ppf(0.95)


# Each model gives a side's data, and its true mean and 95th percentile.
def queue(load: float, length: int, rng: np.random.Generator):
    waits = processes.MM1Wait(load=load, rng=rng)(length)
    return waits, (load / (1 - load), math.log(20 * load) / (1 - load))


def biased(mean: float, length: int, rng: np.random.Generator):
    values = processes.AR1(correlation=0.9, mean=mean, initial_value=0.0, rng=rng)(length)
    return values, (mean, mean + Z_95 / math.sqrt(1 - 0.9**2))


def own_levels(mean: float, spread: float, length: int, rng: np.random.Generator):
    values, truth = biased(mean, length, rng)
    return values + rng.normal(0, spread), truth


def several(count: int, model: Callable, rng: np.random.Generator):
    runs = [model(rng) for _ in range(count)]
    return [values for values, _ in runs], runs[0][1]


def trial(seed: int, name: str, models: tuple, options: dict, replication: int) -> list[bool]:
    rng = study.generator(seed, name, replication)
    (old, before), (new, after) = (model(rng) for model in models)
    options = options | {"confidence_level": LEVEL, "quantiles": [0.95]}
    covers = []
    for ratio, x, y in zip(compare(old, new, **options).values(), before, after, strict=True):
        # The sides' estimates are the costly part, so the difference is made from the same ones.
        gap = change((ratio.old, ratio.new), True, options.get("runs_differ", False))
        covers += [ratio.low <= y / x <= ratio.high, gap.low <= y - x <= gap.high]
        covers.append(arm_by_arm(ratio.old, ratio.new, y / x))
    return covers


def arm_by_arm(old, new, truth: float) -> bool:
    if min(old.low, new.low) <= 0:
        return True
    below = math.hypot(math.log(new.value / new.low), math.log(old.high / old.value))
    above = math.hypot(math.log(new.high / new.value), math.log(old.value / old.low))
    return -below <= math.log(truth * old.value / new.value) <= above


def table(seed: int, replicate: Replicate, cases: dict[str, tuple], **options) -> None:
    kinds = "ratio", "difference", "arm by arm"
    study.heading(["Case", *(f"{x}, {y}" for x in ("Mean", "p95") for y in kinds)])
    for name, models in cases.items():
        shares = np.mean(replicate(partial(trial, seed, name, models, options)), axis=0)
        study.row([name, *(f"{share:.1%}" for share in shares)])


def single(seed: int, replicate: Replicate) -> None:
    cases = {
        "M/M/1, loads 0.5 and 0.6": (partial(queue, 0.5, 5000), partial(queue, 0.6, 15_000)),
        "M/M/1, loads 0.8 and 0.7": (partial(queue, 0.8, 45_000), partial(queue, 0.7, 15_000)),
        "Biased AR(1)": (partial(biased, 20, 2000), partial(biased, 22, 6000)),
    }
    table(seed, replicate, cases)


def sets(count: int, *models: Callable) -> tuple:
    return tuple(partial(several, count, each) for each in models)


def pooled(seed: int, replicate: Replicate) -> None:
    queues = partial(queue, 0.5, 2000), partial(queue, 0.6, 6000)
    starts = partial(biased, 20, 1000), partial(biased, 22, 3000)
    cases = {f"{n} runs of M/M/1": sets(n, *queues) for n in (3, 5)}
    cases |= {f"{n} runs of biased AR(1)": sets(n, *starts) for n in (3, 5)}
    table(seed, replicate, cases, runs=0)


def differing(seed: int, replicate: Replicate) -> None:
    cases = {
        f"{n} runs whose levels vary by 1 and {spread}": sets(
            n, partial(own_levels, 20, 1, 1000), partial(own_levels, 22, spread, 3000)
        )
        for n in (3, 5)
        for spread in (1, 3)
    }
    table(seed, replicate, cases, runs=0, runs_differ=True)


if __name__ == "__main__":
    study.run_parts(__doc__, [single, pooled, differing])
