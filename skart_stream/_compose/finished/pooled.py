"""``pooled``: takes several runs in any of their usual forms, and gives one estimate."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Set
from typing import Any

import attrs
import numpy as np

from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.observations import errors_from, require_enough
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import after_dropping, announce, with_warnings
from skart_stream._base.wording import Message
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._engine.consumer import state_of
from skart_stream._engine.session import Session
from skart_stream._methods.pooling import FEWEST_VALUES, Run, pool
from skart_stream._methods.steps.assessment import Stretch
from skart_stream._storage.resumable import load_any
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.recording import Recording

FOR_SHORTER_RUNS = (
    " For shorter runs that are past their warm-up, give {term.runs_differ}, which counts each "
    "run as one draw."
)


class RunSet(dict[Any, Recording]):
    """Runs by name, with whether each has a level of its own, and a warning of any left out."""

    differ = False
    left_out: Caveat | None = None


def pooled(
    runs: Any, *, confidence_level: float = 0.95, discard: int = 0, runs_differ: bool = False
) -> Estimate:
    """One steady-state mean from several independent runs or chains of the same model.

    Each run has its own warm-up and may have its own length, from 20 values up. Runs that differ by
    more than their errors allow get the warning ``disagreement``, which names the odd ones.
    ``warmup`` and ``n_observations`` are totals over the runs.

    >>> from skart_stream import processes
    >>> runs = [processes.create("mm1_wait_50", rng=seed)(3000) for seed in range(8)]
    >>> estimate = pooled(runs)
    >>> estimate.low < 1 < estimate.high
    True

    Args:
        runs: A sequence of series, of sessions or of checkpoint files, or an array with a row for
            each run. A mapping or a data frame's columns also give the runs their names.
        confidence_level: How often the interval should cover the true mean.
        discard: Observations to drop from the start of every run.
        runs_differ: Each run has a level of its own, as each process of a benchmark does. Each
            then counts as one draw, from 1 value up, and three runs are enough to converge.
    """
    level = arguments.confidence_level(confidence_level)
    discard = arguments.count("discard", discard)
    estimate = pooled_with_parts(recordings_of(runs, discard, runs_differ), level)[0]
    return announce(with_warnings(estimate, _transposed(runs, runs_differ)))


def recordings_of(runs: Any, discard: int, differ: bool) -> RunSet:
    if isinstance(runs, RunSet):
        return runs
    recordings = RunSet()
    recordings.differ = differ
    for name, run in _named(runs, differ).items():
        with errors_from(f"run {name!r}"):
            recordings[name] = recording_of(run, discard)
    return recordings


def pooled_with_parts(recordings: RunSet, level: float) -> tuple[Estimate, dict[Any, Stretch]]:
    """The estimate, and each run that was used, after its warm-up."""
    require_enough(len(recordings), 2, "runs")
    runs, fewest = {}, 1 if recordings.differ else FEWEST_VALUES
    for name, each in recordings.items():
        dropped = each.stream.position(each.start + fewest) - fewest
        advice = Message(FOR_SHORTER_RUNS * (each.n_usable > 0))
        with errors_from(f"run {name!r}"):
            require_enough(each.stream.length, fewest, discard=dropped, advice=advice)
        runs[name] = Run(each.stream.summary, each.start)
    with np.errstate(under="ignore"):
        estimate, stretches = pool(runs, level, recordings.differ)
        parts = [recordings[name].spread(each.batches.start) for name, each in stretches.items()]
    dropped = sum(each.stream.length - each.stream.summary.length for each in recordings.values())
    deviation = None
    if all(parts):
        # Within each run, and from each run's mean to the pooled one.
        roots = [
            root
            for count, mean, own in filter(None, parts)
            for root in (math.sqrt(count - 1) * own, math.sqrt(count) * (mean - estimate.mean))
        ]
        deviation = math.hypot(*roots) / math.sqrt(estimate.n_observations - estimate.warmup - 1)
    estimate = attrs.evolve(after_dropping(estimate, dropped), standard_deviation=deviation)
    doubts = (
        caveat(doubt.code, "Run {run!r}: {text}", run=name, text=doubt.message)
        for name, each in recordings.items()
        for doubt in each.stream.doubts
    )
    return with_warnings(estimate, recordings.left_out, *doubts), stretches


def _transposed(runs: Any, differ: bool = False) -> Caveat | None:
    is_array = getattr(runs, "ndim", 0) == 2 and tables.labels(runs) is None
    if not is_array or runs.shape[0] <= runs.shape[1]:
        return None
    if differ and len(runs) <= FEWEST_VALUES:  # A usual shape, if it is the rows that differ.
        columns, rows = (np.ptp(np.asarray(runs, float).mean(axis)) for axis in (0, 1))
        if columns <= rows:
            return None
    return caveat(
        "transposed",
        "Each row was taken for a run, which makes {count:,} runs of only {length:,} values. If "
        "each run is a column, pass the transpose (.T).",
        count=runs.shape[0],
        length=runs.shape[1],
    )


def _named(runs: Any, differ: bool) -> dict[Any, Any]:
    """Each run under its own name, or else its number from 0."""
    if hasattr(runs, "ngroups"):  # A pandas groupby, which iterates as (name, run).
        return dict(iter(runs))
    if not isinstance(runs, tuple) and (labels := tables.labels(runs)) is not None:
        return {label: runs[label] for label in labels}
    if isinstance(runs, str | bytes | Set) or not isinstance(runs, Iterable):
        raise InvalidArgumentError(
            f"runs must be a sequence with a series for each run, not {type(runs).__name__}."
        )
    if not differ and (doubt := _transposed(runs)) and doubt.data["length"] < FEWEST_VALUES:
        template = "These runs are too short. {text}" + FOR_SHORTER_RUNS
        raise InvalidObservationError(Message(template, text=doubt.message))
    found = dict(enumerate(runs))
    if any(np.isscalar(run) and not isinstance(run, str) for run in found.values()):
        raise InvalidObservationError(
            "Expected a series for each run, and got single numbers. For one run, use summarize(). "
            "For one result from each run, use classical.replications()."
        )
    return found


def recording_of(run: Any, discard: int) -> Recording:
    """From values, a session or a checkpoint file. What a session discarded counts as dropped."""
    session = unwrapped(load_any(run) if isinstance(run, str | os.PathLike) else run)
    if isinstance(session, Session):
        if isinstance((stream := state_of(session).stream).summary, Ladder):
            return Recording(stream.compacted(), start=stream.kept(discard))
        raise InvalidArgumentError(
            f"pooled() takes sessions for the mean of one series, not a {type(session).__name__}."
        )
    if hasattr(session, "to_bytes") and not isinstance(session, int):
        raise InvalidArgumentError(
            f"A {type(session).__name__} is not one run. Pass a session, such as group[name]."
        )
    return Recording.of(run, discard)
