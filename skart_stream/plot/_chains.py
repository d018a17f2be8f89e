"""The separate runs of a ``PooledSession``, from the coarse record that it keeps of each."""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream._summaries.chains import Chains
from skart_stream.plot._sources import Subject


def traces(run: Subject, chains: Chains) -> tuple[Floats, Floats]:
    """Where each of a few equal batches has its middle, and a row of their means for each run."""
    edges, means = _batches(chains)
    middles = (edges[:-1] + edges[1:]) // 2
    return np.array([run.stream.place(int(middle)) for middle in middles], float), means


def intervals(run: Subject, chains: Chains, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each run's mean and a rough half-width, over the steps behind the estimate."""
    start, stop = run.averaged()
    edges, means = _batches(chains.prefix(chains.floor(stop)))
    means = means[:, edges[:-1] >= min(start, stop // 2)]
    count = means.shape[1]
    factor = student_t(estimate.confidence_level, count - 1) / math.sqrt(count)
    return means.mean(axis=1), factor * np.array([standard_deviation(row) for row in means])


def _batches(chains: Chains) -> tuple[Positions, Floats]:
    sizes, sums, _ = chains.batches(0)
    edges = np.append(0, sizes.cumsum()).astype(np.int64)
    with np.errstate(under="ignore"):
        return edges, sums.T / sizes + chains.averages.means(edges)
