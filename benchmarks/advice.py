"""Compares the extra length that a short run is advised to get with the length that converges.

The true length is the first, in steps of 40%, at which the run has converged and is still converged
one step later. The last two kinds of output never settle, so they should get no figure.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import study
from scipy.signal import lfilter

from skart_stream import adaptive, processes

STEP, LONGEST = 1.4, 400_000
# The lengths at which to ask for advice.
CASES = {
    "emcee walker": (50, 150, 400),
    "AR(1), 0.99": (100, 500, 2000),
    "AR(1), 0.998": (8000, 20_000),
    "mm1_wait_80": (200, 1000, 4000),
    "mm1_wait_90": (1000, 8000, 30_000),
    "slow_decay": (2000, 10_000, 30_000),
    "random walk": (100, 1000, 20_000),
    "trend": (300, 1000, 20_000),
}
UNSETTLED = "random walk", "trend"


def walkers(rng: np.random.Generator) -> np.ndarray:
    """The first parameter of 32 walkers, which start in a small ball."""
    import emcee

    sampler = emcee.EnsembleSampler(32, 3, lambda x: -(x * x).sum(axis=1) / 2, vectorize=True)
    state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(rng.normal(1, 0.01, (32, 3)), random_state=state), 6000)
    return sampler.get_chain()[:, :, 0].T


def outputs(name: str, seed: int, replication: int) -> list[np.ndarray]:
    rng = study.generator(seed, name, replication)
    if name == "emcee walker":  # One ensemble stands for 20 replications.
        return list(walkers(rng)[:20]) if replication % 20 == 0 else []
    if name in processes.NAMES:
        return [processes.create(name, rng=rng)(LONGEST)]
    noise = rng.normal(size=LONGEST)
    if name in UNSETTLED:
        return [noise + np.arange(LONGEST) / 100 if name == "trend" else noise.cumsum()]
    return [lfilter([1], [1, -float(name.split()[-1])], noise)]


def true_length(values: np.ndarray, length: int) -> float:
    first = None
    while (length := math.ceil(STEP * length)) <= len(values):
        if not adaptive(values[:length]).converged:
            first = None
        elif first:
            return first
        else:
            first = length
    return math.inf


def trial(seed: int, name: str, replication: int) -> list[float]:
    """The advice over the true need, for each run that is too short. NaN if it has no figure."""
    ratios = []
    for values in outputs(name, seed, replication):
        for length in CASES[name]:
            if (found := adaptive(values[:length])).status != "insufficient_data":
                continue
            data = found.warnings[0].data
            if "at_least" in data:
                ratios.append(math.nan)
            else:
                true = math.inf if name in UNSETTLED else true_length(values, length)
                ratios.append(data["needed"] / (true - length))
    return ratios


def main() -> None:
    options = study.parser(__doc__, replications=60).parse_args()
    study.heading(
        ["Output", "Too short", "With a figure", "Advice over need: median", "Middle 80%"]
    )
    with study.replicator(options) as replicate:
        for name in CASES:
            ratios = np.concatenate(replicate(partial(trial, options.seed, name)))
            given, spread = ratios[~np.isnan(ratios)], ["-", "-"]
            if given.any():
                low, median, high = np.percentile(given, [10, 50, 90])
                spread = [f"{median:.2f}", f"{low:.2f} to {high:.2f}"]
            study.row([name, len(ratios), f"{len(given) / len(ratios):.0%}", *spread])


if __name__ == "__main__":
    main()
