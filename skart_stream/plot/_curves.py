"""The numbers behind the plots, from whatever a caller asks to have drawn.

Lengths and positions count observations. The separate runs of a ``PooledSession``, or *chains*,
come from the coarse record that it keeps.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.display.report import odd_runs
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.goal import Goal
from skart_stream._base.inputs.observations import Chunk, as_checked_array
from skart_stream._base.results.outcomes import Estimate, Phase, Review
from skart_stream._base.statistics import standard_deviation, student_t
from skart_stream._compose.members import Group
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.time.weighted import TimeWeighted, origin_of
from skart_stream._engine.consumer import state_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, adaptive_on, fewest_values
from skart_stream._methods.chains import chains_on
from skart_stream._methods.finished import summary_of
from skart_stream._methods.labatch.analysis import Analysis
from skart_stream._methods.labatch.api import Labatch
from skart_stream._methods.steps.interval import ceil_div
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.chains import Chains
from skart_stream._summaries.controls import Controls
from skart_stream._summaries.distribution import Distribution
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.recording import Recording
from skart_stream._summaries.stream import Stream

_Position = TypeVar("_Position", float, Floats)

_OPENING_POINTS = 300
_LATER_POINTS = 500
_MOST_UNAVERAGED = 2000
_MOST_PREFIXES = 20
_FEWEST_BATCHES = 8
_FEWEST_EARLY_BATCHES = 256
_MOST_BATCHES = 1 << 20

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


Drawable: TypeAlias = Session[Any] | TimeWeighted | Subject | Chunk


def as_subject(source: Drawable, estimate: Estimate | None) -> Subject:
    """The run behind a source, with the default estimate unless one is given."""
    if isinstance(source, Subject):
        return source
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
        if isinstance(stream.summary, Controls):
            stream = Stream(stream.summary.values, stream.length, stream.gaps)
        if isinstance(rows := stream.summary, Aligned) and (gauge := machine.method.gauge):
            with np.errstate(under="ignore"):
                series = gauge(rows).series if rows.length >= fewest else Ladder(None)
            stream = Stream(series, stream.length, stream.gaps)
            estimate = estimate if estimate and math.isfinite(estimate.half_width) else None
    else:
        recording = subject if isinstance(subject, Recording) else Recording.of(_values(subject))
        stream, goal, length = recording.stream, Goal(), recording.stream.summary.length
        if estimate is None and length >= FEWEST_VALUES:
            estimate = summary_of(recording, goal.confidence_level)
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


class Trace(NamedTuple):
    """Averages of the ladder between ``edges``, and the position of the middle of each.

    The first ``opening`` observations of the ladder are averaged in shorter stretches.
    """

    edges: Positions
    positions: Floats
    means: Floats
    opening: int


class HalfWidth(NamedTuple):
    """One interval. It is not ``trusted`` if its method found the run too short for it."""

    length: int
    value: float
    trusted: bool


def trace(run: Subject) -> Trace:
    """The series in 2,000 points or fewer. The ladder must not be empty."""
    ladder = run.stream.summary
    length = ladder.length
    opening = ladder.ceil(max(3 * run.averaged()[0], _OPENING_POINTS, length // 1000))
    if length <= _MOST_UNAVERAGED:
        opening, starts = 0, np.arange(length)
    elif 5 * opening > length:
        opening, starts = 0, _starts(0, length, _OPENING_POINTS + _LATER_POINTS)
    else:
        early, late = _starts(0, opening, _OPENING_POINTS), _starts(opening, length, _LATER_POINTS)
        starts = np.append(early, late)
    sums, edges = ladder.sums(np.append(starts, length))
    middles = (edges[:-1] + edges[1:]) / 2
    positions = np.array([run.stream.place(int(middle)) + middle % 1 for middle in middles])
    with np.errstate(under="ignore"):
        return Trace(edges, positions, sums / np.diff(edges), opening)


def half_widths(run: Subject, estimate: Estimate) -> tuple[str, list[HalfWidth]]:
    """The half-widths at the session's reviews, or else those from ever longer parts of the run.

    With them comes a name for their source. Parts are analysed as ``summarize`` would.
    """
    if run.history and not run.odd_runs:  # A review leaves out the spread among the runs.
        return "Reviews", [
            HalfWidth(x.n_observations, x.half_width or 0, True) for x in run.history
        ]
    data: Ladder | Chains = run.chains or run.stream.summary
    name, fewest = "Pooled" if run.chains else "Adaptive", fewest_values(estimate.period)
    method: Any = chains_on if run.chains else partial(adaptive_on, period=estimate.period)
    if data.length < fewest:
        return name, []
    count = min(math.ceil(2 * math.log2(data.length / fewest)) + 1, _MOST_PREFIXES)
    lengths = np.geomspace(fewest, data.length, count)[:-1]
    prefixes = [*(data.prefix(data.floor(round(length))) for length in lengths), data]
    with np.errstate(under="ignore"):
        looks = [method(prefix, estimate.confidence_level) for prefix in prefixes]
    return name, [
        HalfWidth(run.stream.position(look.n_observations), look.half_width, look.converged)
        for look in looks
    ]


def standard_errors(run: Subject) -> list[tuple[int, int, float]]:
    """For batches of 1, 2, 4 and so on: size, count, and the standard error if independent."""
    ladder, (start, stop) = run.stream.summary, run.averaged()
    found = []
    for size in (1 << power for power in range((stop - start).bit_length())):
        # Boundaries at multiples of the size are cell edges, so the batches are exactly equal.
        # The cells are no wider than the size only up to ``end``.
        end = stop if ladder.resolution is None else min(stop, 2 * ladder.resolution * size)
        first = ceil_div(start, size)
        count = min(end // size - first, _MOST_BATCHES)
        if count >= (_FEWEST_BATCHES if end == stop else _FEWEST_EARLY_BATCHES):
            with np.errstate(under="ignore"):
                means = ladder.batches(first * size, (first + count) * size, count).means
                value = standard_deviation(means) * math.sqrt(size / (stop - start))
            found.append((size, count, value))
    return found


def _starts(start: int, stop: int, most: int) -> Positions:
    """Where each of up to ``most`` equal stretches begins. The last takes what is left over."""
    step = ceil_div(stop - start, most)
    return start + step * np.arange((stop - start) // step, dtype=np.int64)


def chain_traces(run: Subject, chains: Chains) -> tuple[Floats, Floats]:
    """Where each of a few equal batches has its middle, and a row of their means for each run."""
    edges, means = _chain_batches(chains)
    middles = (edges[:-1] + edges[1:]) // 2
    return np.array([run.stream.place(int(middle)) for middle in middles], float), means


def chain_intervals(run: Subject, chains: Chains, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each run's mean and a rough half-width, over the steps behind the estimate."""
    start, stop = run.averaged()
    edges, means = _chain_batches(chains.prefix(chains.floor(stop)))
    means = means[:, edges[:-1] >= min(start, stop // 2)]
    count = means.shape[1]
    factor = student_t(estimate.confidence_level, count - 1) / math.sqrt(count)
    return means.mean(axis=1), factor * np.array([standard_deviation(row) for row in means])


def _chain_batches(chains: Chains) -> tuple[Positions, Floats]:
    sizes, sums, _ = chains.batches(0)
    edges = np.append(0, sizes.cumsum()).astype(np.int64)
    with np.errstate(under="ignore"):
        return edges, sums.T / sizes + chains.averages.means(edges)
