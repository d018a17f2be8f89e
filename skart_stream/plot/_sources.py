"""Brings whatever a caller asks to have drawn into one form, or says what to pass instead."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.report import odd_runs
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.goal import Goal
from skart_stream._base.inputs.observations import Chunk, as_checked_array
from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._compose.group import Group
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.time.weighted import TimeWeighted, origin_of
from skart_stream._engine.consumer import state_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, adaptive_on
from skart_stream._methods.formula import as_series
from skart_stream._methods.labatch.analysis import Analysis
from skart_stream._methods.labatch.api import Labatch
from skart_stream._methods.skart import nskart_on
from skart_stream._methods.steps.stages import FIRST_SAMPLE
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.chains import Chains
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.recording import Recording
from skart_stream._summaries.stream import Stream

Drawable: TypeAlias = Session[Any] | TimeWeighted | Chunk

_Position = TypeVar("_Position", float, Floats)

_SOURCES = "source must be a session, a TimeWeighted that wraps one, or an array of numbers"


@attrs.frozen
class Timeline:
    """What a horizontal axis counts: observations, or the time of a ``TimeWeighted``."""

    unit: str = "observations"
    start: float = 0.0
    step: float = 1.0
    first_position: int = 0

    def at(self, position: _Position) -> _Position:
        """The reading once ``position`` observations have passed."""
        return self.start + (position - self.first_position) * self.step


@attrs.frozen(eq=False)
class Subject:
    """A series and the estimate to draw. ``history`` holds the intervals that led to it, if any."""

    stream: Stream[Ladder]
    clock: Timeline
    goal: Goal
    estimate: Estimate | None
    history: tuple[Review, ...]
    fewest: int  # The observations that an estimate needs.
    chains: Chains | None = None  # The runs of a ``PooledSession``, whose average is the series.

    @property
    def odd_runs(self) -> set[int]:
        """Those of the ``chains`` that disagree with the rest."""
        return odd_runs(self.estimate) if self.chains and self.estimate else set()

    def averaged(self) -> tuple[int, int]:
        """The stretch of the ladder behind the estimate, or all of it if there is none."""
        length = self.stream.summary.length
        if self.estimate is None:
            return 0, length
        # After a cold restart, ``warmup`` totals several warm-ups, so count back from the end.
        stop = self.stream.kept(self.estimate.n_observations)
        start = stop - (self.estimate.n_observations - self.estimate.warmup)
        return min(max(start, 0), length), min(stop, length)


def as_subject(source: Drawable, estimate: Estimate | None) -> Subject:
    """The run behind a source, with the default estimate unless one is given."""
    if estimate is not None and not isinstance(estimate, Estimate):
        raise InvalidArgumentError(
            f"estimate must be an Estimate or None, not {type(estimate).__name__}."
        )
    if estimate is not None and estimate.method == "pooled":
        raise InvalidArgumentError(
            "This estimate pools several runs. To draw it, pass the runs to plot.runs()."
        )
    subject, clock = _unwrapped(source)
    history: tuple[Review, ...] = ()
    fewest, chains = FEWEST_VALUES, None
    if isinstance(subject, Session | Machine):
        machine = subject if isinstance(subject, Machine) else state_of(subject)
        if isinstance(machine.stream.summary, Distribution):
            raise InvalidArgumentError(
                "This plot is for a mean. Draw a QuantileSession with plot.diagnostic()."
            )
        stream, goal, fewest = machine.stream, machine.goal, machine.method.fewest(machine.settings)
        if estimate is None:
            estimate = machine.result
            history = tuple(each for each in machine.history if each.phase is Phase.PRECISION)
        if estimate is None and stream.summary.length >= fewest:
            estimate = machine.best_estimate()
        if isinstance(stream.summary, Chains):
            chains = stream.summary
            stream = Stream(chains.averages, stream.length, stream.gaps)
        if isinstance(rows := stream.summary, Aligned):
            with np.errstate(under="ignore"):
                series = as_series(rows) if rows.length >= fewest else Ladder(None)
            stream = Stream(series, stream.length, stream.gaps)
            estimate = estimate if estimate and math.isfinite(estimate.half_width) else None
    else:
        recording = subject if isinstance(subject, Recording) else Recording.of(_values(subject))
        stream, goal, length = recording.stream, Goal(), recording.stream.summary.length
        if estimate is None and length >= FEWEST_VALUES:
            method = nskart_on if length >= FIRST_SAMPLE else adaptive_on
            with np.errstate(under="ignore"):
                estimate = stream.located(method(stream.summary, goal.confidence_level))
    return Subject(stream, clock, goal, estimate, history, fewest, chains)


def as_quantile_run(source: object) -> Machine[Distribution, Any] | None:
    """The state of a ``QuantileSession``, if the source is one."""
    subject, _ = _unwrapped(source)
    machine = state_of(subject) if isinstance(subject, Session) else subject
    if isinstance(machine, Machine) and isinstance(machine.stream.summary, Distribution):
        return machine
    return None


def as_analysis(labatch: Labatch | TimeWeighted) -> tuple[Analysis, Timeline]:
    """The state of a ``Labatch``, bare or wrapped."""
    subject, clock = _unwrapped(labatch)
    if not isinstance(subject, Labatch):
        raise _refusal("labatch must be a Labatch, or a TimeWeighted that wraps one", subject)
    return state_of(subject), clock


def _unwrapped(source: object) -> tuple[object, Timeline]:
    if isinstance(source, TimeWeighted):
        grid, first = origin_of(source)
        if isinstance(source.session, Session) and state_of(source.session).stream.last_restart:
            return source.session, Timeline("time", step=grid.width)  # The runs' clocks differ.
        start = grid.start if isinstance(source.start_time, float) else 0.0  # Or else in seconds.
        return source.session, Timeline("time", start, grid.width, first)
    return source, Timeline()


def _values(source: object) -> Floats:
    is_series = isinstance(source, Iterable) or hasattr(source, "__array__")
    if not is_series or isinstance(source, str | bytes | Mapping | Group):
        raise _refusal(_SOURCES, source)
    try:
        return as_checked_array(source)
    except InvalidObservationError as error:
        raise InvalidArgumentError(f"{_SOURCES}. {error}") from error


def _refusal(rule: str, subject: object) -> InvalidArgumentError:
    hints = {
        Group: " Pass one member, as group[name].",
        Labatch: " Draw a Labatch with plot.reviews().",
        Selection: " Draw a Selection with plot.race().",
        Session: " Draw a session with plot.diagnostic().",
        Estimate: " Pass the session or the values first, and the Estimate as estimate=.",
        str: " If the string names a checkpoint, load it first and pass the session.",
    }
    hint = next((text for kind, text in hints.items() if isinstance(subject, kind)), "")
    return InvalidArgumentError(f"{rule}, not {type(subject).__name__}.{hint}")
