"""``pooled``: takes several runs in any of their usual forms, and gives one estimate."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.observations import errors_from, require_enough
from skart_stream._base.results.outcomes import Caveat, Estimate, caveat
from skart_stream._base.results.verdicts import after_dropping, announce, changed, with_warnings
from skart_stream._base.wording import Message
from skart_stream._compose.finished.shapes import (
    BY_AXIS,
    FOR_SHORTER_RUNS,
    named_runs,
    runs_first,
    transposed,
)
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._engine.consumer import state_of
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES
from skart_stream._methods.pooling.means import Run, pool
from skart_stream._methods.pooling.other_statistics import pooled_formula, pooled_quantile
from skart_stream._methods.steps.assessment import Stretch
from skart_stream._storage.resumable import load_any
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.recording import Recording


@attrs.frozen(eq=False)
class RunSet:
    """Runs by name. They ask for their mean, their quantile ``p``, or the formula of their rows."""

    runs: Mapping[Any, Recording]
    differ: bool = False  # Each has a level of its own.
    p: float | None = None
    doubt: Caveat | None = None

    def without_short_runs(self, column: str) -> RunSet:
        """With a warning in their place, unless too few are left. Pooling then says why."""
        fewest = 1 if self.differ else FEWEST_VALUES
        short = [name for name, each in self.runs.items() if each.n_usable < fewest]
        if not short or len(self.runs) - len(short) < 2:
            return self
        template = "Left out, with too few values of {column} after any {term.discard}: {names}."
        template += FOR_SHORTER_RUNS * any(self.runs[name].n_usable for name in short)
        rest = {name: each for name, each in self.runs.items() if name not in short}
        doubt = caveat("short_run", template, column=column, names=listed(short))
        return attrs.evolve(self, runs=rest, doubt=doubt)

    def estimate(self, level: float) -> Any:
        return self.with_parts(level)[0]

    def with_parts(self, level: float) -> tuple[Any, dict[Any, Stretch]]:
        """The estimate, and for a mean each run that was used, after its warm-up."""
        require_enough(len(self.runs), 2, "runs")
        fewest = 1 if self.differ else FEWEST_VALUES
        for name, each in self.runs.items():
            if each.n_usable < fewest:
                dropped = each.stream.position(each.start + fewest) - fewest
                advice = Message(FOR_SHORTER_RUNS * (each.n_usable > 0))
                with errors_from(f"run {name!r}"):
                    require_enough(each.stream.length, fewest, discard=dropped, advice=advice)
        with np.errstate(under="ignore"):
            estimate, stretches = self._pooled(level)
        streams = {name: each.stream for name, each in self.runs.items()}
        doubts = (
            caveat(doubt.code, "Run {run!r}: {text}", run=name, text=doubt.message)
            for name, stream in streams.items()
            for doubt in stream.doubts
        )
        if dropped := sum(each.length - each.summary.length for each in streams.values()):
            estimate = after_dropping(estimate, dropped)
        if self.doubt:  # It comes first, since it may explain the others.
            estimate = changed(estimate, warnings=(self.doubt, *estimate.warnings))
        return with_warnings(estimate, *doubts), stretches

    def _pooled(self, level: float) -> tuple[Any, dict[Any, Stretch]]:
        summaries: dict[Any, Any] = {x: each.stream.summary for x, each in self.runs.items()}
        if any(isinstance(each, Aligned) for each in summaries.values()):
            return pooled_formula(summaries, level, self.differ), {}
        if self.p is not None:
            values = {x: y.distribution().summary.opening.cells() for x, y in self.runs.items()}
            return pooled_quantile(values, self.p, level, self.differ), {}
        runs = {name: Run(summaries[name], each.start) for name, each in self.runs.items()}
        estimate, stretches = pool(runs, level, self.differ)
        parts = [self.runs[name].spread(each.batches.start) for name, each in stretches.items()]
        if not all(parts):
            return estimate, stretches
        # Within each run, and from each run's mean to the pooled one.
        roots = [
            root
            for count, mean, own in filter(None, parts)
            for root in (math.sqrt(count - 1) * own, math.sqrt(count) * (mean - estimate.mean))
        ]
        deviation = math.hypot(*roots) / math.sqrt(estimate.n_observations - estimate.warmup - 1)
        return attrs.evolve(estimate, standard_deviation=deviation), stretches


def pooled(
    runs: Any,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    discard_end: int = 0,
    axis: int = 0,
    runs_differ: bool = False,
) -> Estimate:
    """One steady-state mean from several independent runs or chains of the same model.

    Each run has its own warm-up and may have its own length, from 20 values up. Runs that differ by
    more than their errors allow get the warning ``disagreement``, which names the odd ones.
    ``warmup`` and ``n_observations`` are totals over the runs. For percentiles, formulas or several
    outputs, use ``summarize`` with ``runs``.

    >>> from skart_stream import processes
    >>> runs = [processes.create("mm1_wait_50", rng=seed)(3000) for seed in range(8)]
    >>> estimate = pooled(runs)
    >>> estimate.low < 1 < estimate.high
    True

    Args:
        runs: A sequence of series, of sessions or of checkpoint files, or an array with a row for
            each run. A mapping or a data frame's columns also give the runs their names.
        confidence_level: How often the interval should cover the true mean.
        discard, discard_end: Observations to drop from the start of every run, and from its end.
        axis: The axis of an array that holds the runs: 1 for emcee's (steps, walkers).
        runs_differ: Each run has a level of its own, as each process of a benchmark does. Each
            then counts as one draw, from 1 value up, and three runs are enough to converge.
    """
    level = arguments.confidence_level(confidence_level)
    estimate: Estimate = run_set(runs, discard, runs_differ, discard_end, axis).estimate(level)
    return announce(estimate)


def run_set(runs: Any, discard: int, differ: bool, discard_end: int = 0, axis: int = 0) -> RunSet:
    if isinstance(runs, RunSet):
        return runs
    ends = arguments.count("discard", discard), arguments.count("discard_end", discard_end)
    doubt, recordings = None, {}
    if arguments.count("axis", axis) or (
        hasattr(runs, "__array__") and tables.labels(runs) is None
    ):
        if np.ndim(runs) > 2 and np.shape(runs)[2:] != (1,):
            raise InvalidObservationError(
                f"pooled() takes one series for each run, not shape {np.shape(runs)}. {BY_AXIS}"
            )
        if axis or np.ndim(runs) > 1:  # An array of objects is a sequence of runs.
            runs = runs_first(runs, axis, "axis")
            doubt = transposed(runs, differ, f"axis={1 - axis}")
    for name, run in named_runs(runs).items():
        with errors_from(f"run {name!r}"):
            recordings[name] = recording_of(run, *ends)
    return RunSet(recordings, differ, doubt=doubt)


def recording_of(run: Any, discard: int, discard_end: int = 0) -> Recording:
    """From values, a session or a checkpoint file. What a session discarded counts as dropped."""
    session = unwrapped(load_any(run) if isinstance(run, str | os.PathLike) else run)
    if isinstance(session, Session):
        if isinstance((stream := state_of(session).stream).summary, Ladder):
            if discard_end:
                edge = stream.summary.floor(stream.kept(max(stream.length - discard_end, 0)))
                length = stream.position(edge)
                stream = attrs.evolve(stream, summary=stream.summary.prefix(edge), length=length)
            return Recording(stream.compacted(), start=stream.kept(discard))
        raise InvalidArgumentError(
            f"pooled() takes sessions for the mean of one series, not a {type(session).__name__}."
        )
    if hasattr(session, "to_bytes") and not isinstance(session, int):
        raise InvalidArgumentError(
            f"A {type(session).__name__} is not one run. Pass a session, such as group[name]."
        )
    return Recording.of(run, discard, discard_end)
