"""An analysis to and from a snapshot. Counts and sizes are derived on reading, never trusted."""

from __future__ import annotations

import math

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import LARGEST, in_range
from skart_stream._base.results.verdicts import restored_doubts, saved_doubts
from skart_stream._methods.labatch.accumulators import LEAF, Accumulators, Moments
from skart_stream._methods.labatch.analysis import Analysis, ReviewPlan
from skart_stream._storage.checkpoint import Snapshot


def to_snapshot(kind: str, analysis: Analysis) -> Snapshot:
    plan, sums = analysis.plan, analysis.sums
    settings = {
        "total": plan.total,
        "rule": plan.schedule.rule,
        "confidence_level": plan.confidence_level,
        "significance_level": plan.schedule.significance_level,
        "first_batch_count": plan.schedule.first_count,
        "first_batch_size": plan.schedule.first_size,
        "discard": plan.discard,
    }
    levels = [level for chain in sums.chains for level in chain]
    tables = {
        "origin": [analysis.origin],
        "reviews": [(review.mean, review.sigma, review.p_value) for review in analysis.reviews],
        "levels": [(*attrs.astuple(level.moments)[1:], level.open_sum) for level in levels],
        "raw": attrs.astuple(sums.raw)[1:],
        "leaf": sums.leaf,
    }
    arrays = {name: np.array(table, dtype=np.float64).ravel() for name, table in tables.items()}
    fields = {"settings": settings, "n_observations": analysis.length}
    return Snapshot(kind, fields | saved_doubts(analysis.doubts), arrays)


def from_snapshot(plan: ReviewPlan, snapshot: Snapshot) -> Analysis:
    arrays = snapshot.arrays
    length = arguments.count("n_observations", snapshot.fields["n_observations"])
    kept = max(min(length, plan.total) - plan.discard, 0)
    if not _in_range(arrays, kept):
        raise ValueError("it holds numbers that are out of range")

    rows = arrays["reviews"].reshape(-1, 3)[:64].tolist()
    *past, upcoming = plan.schedule.batchings(p_value for _, _, p_value in rows)
    reviewed = math.prod(past[-1]) if past else 0
    if not reviewed <= kept < math.prod(upcoming) or len(arrays["leaf"]) != kept % LEAF:
        raise ValueError("its reviews do not fit the number of observations that it claims")
    reviews = tuple(plan.review(*pair, *row) for pair, row in zip(past, rows, strict=True))

    chains = plan.chains(upcoming[1])
    levels = [level for chain in chains for level in chain]
    for level, row in zip(levels, arrays["levels"].reshape(-1, 5).tolist(), strict=True):
        level.moments, level.open_sum = Moments(kept // level.size, *row[:4]), row[4]
    steps = [LEAF, *(chain[0].size for chain in chains)]
    unbatched = min(kept - reviewed, *(kept % step for step in steps))
    raw = Moments(kept - kept % LEAF, *arrays["raw"].reshape(4).tolist())
    sums = Accumulators(chains, kept, raw, arrays["leaf"], unbatched)
    doubts = restored_doubts(snapshot.fields)
    return Analysis(plan, length, arrays["origin"].item(), sums, reviews, doubts)


def _in_range(arrays: dict[str, Floats], kept: int) -> bool:
    """Whether each number is one that so many observations could give."""
    reviews, levels = arrays["reviews"].reshape(-1, 3), arrays["levels"].reshape(-1, 5)
    sizes = reviews[:, 1:], levels[:, 1:3], arrays["raw"][1:3]
    return (
        all(in_range(array, 2 * max(kept, 2) * LARGEST) for array in arrays.values())
        and all((array >= 0).all() for array in sizes)
        and in_range(reviews[:, 2], 1)
    )
