"""The numbers behind the plots, from whatever a caller asks to have drawn.

Lengths and positions count observations. The separate runs of a ``PooledSession``, or *chains*,
come from the coarse record that it keeps.
"""

from __future__ import annotations

import itertools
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
from skart_stream._base.results.outcomes import Estimate, Phase, QuantileEstimate, Review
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
from skart_stream._methods.quantile import QUANTILE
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
_MOST_STRETCHES, _FEWEST_BEYOND = 64, 3  # For a quantile.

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

    stream: Stream[Any]  # Of a ladder, or for a quantile of a ``Distribution``.
    clock: Timeline
    goal: Goal
    estimate: Estimate | QuantileEstimate | None
    history: tuple[Review, ...]
    fewest: int  # The observations that an estimate needs.
    chains: Chains | None = None  # The runs of a ``PooledSession``, whose average is the series.

    @property
    def odd_runs(self) -> set[int]:
        """Those of the ``chains`` that disagree with the rest."""
        return odd_runs(self.estimate) if self.chains and self.estimate else set()

    def averaged(self) -> tuple[int, int]:
        """The stretch of the summary behind the estimate, or all of it if there is none."""
        length = self.stream.summary.length
        if self.estimate is None:
            return 0, length
        # After a cold restart, ``warmup`` totals several warm-ups, so count back from the end.
        stop = self.stream.kept(self.estimate.n_observations)
        start = stop - (self.estimate.n_observations - self.estimate.warmup)
        return min(max(start, 0), length), min(stop, length)

    def middles(self, edges: Positions) -> Floats:
        """The position of the middle of each stretch of the summary between ``edges``."""
        return np.array([self.stream.place(int(x)) + x % 1 for x in (edges[:-1] + edges[1:]) / 2])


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
    if isinstance(subject, Session | Machine):
        machine = subject if isinstance(subject, Machine) else state_of(subject)
        return _of_machine(machine, clock, estimate)
    recording = subject if isinstance(subject, Recording) else Recording.of(_values(subject))
    if estimate is None and recording.stream.summary.length >= FEWEST_VALUES:
        estimate = summary_of(recording, Goal().confidence_level)
    return Subject(recording.stream, clock, Goal(), estimate, (), FEWEST_VALUES)


def _of_machine(machine: Machine[Any, Any], clock: Timeline, estimate: Any) -> Subject:
    summary, fewest = machine.stream.summary, machine.method.fewest(machine.settings)
    is_enough, chains = summary.length >= fewest, None
    history: tuple[Review, ...] = ()
    if estimate is None or isinstance(summary, Distribution):
        estimate = machine.result or (machine.best_estimate() if is_enough else None)
        history = tuple(each for each in machine.history if each.phase is Phase.PRECISION)
    match summary:
        case Chains():
            chains, summary = summary, summary.averages
        case Controls():
            summary = summary.values
        case Distribution():
            summary = summary.compacted().prefix(summary.floor(summary.length) if is_enough else 0)
        case Aligned() if gauge := machine.method.gauge:
            with np.errstate(under="ignore"):
                summary = gauge(summary).series if is_enough else Ladder(None)
            estimate = estimate if estimate and math.isfinite(estimate.value) else None
    stream = attrs.evolve(machine.stream, summary=summary)
    return Subject(stream, clock, machine.goal, estimate, history, fewest, chains)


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
    """A value for each stretch of the summary between ``edges``, and what the legend calls them.

    The stretches are shorter in the first ``opening`` observations.
    """

    edges: Positions
    values: Floats
    label: str
    opening: int = 0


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
    widths, is_late = np.diff(edges), edges[:-1] >= opening
    parts = [part for part in (widths[~is_late], widths[is_late]) if len(part)]
    sizes = [f"{round(np.median(part)) * run.clock.step:,.12g}" for part in parts]
    spans = sizes[0] if len(sizes) == 1 else f"{sizes[0]} (left), {sizes[1]} (right)"
    label = f"Averages of {spans}" if widths.max() > 1 else "Values"
    with np.errstate(under="ignore"):
        return Trace(edges, sums / widths, label, opening)


def quantile_trace(data: Distribution, p: float) -> tuple[Trace, Floats]:
    """The quantile in each of a few stretches of the run, and the median in each."""
    count = int(np.clip(data.length * min(p, 1 - p) / _FEWEST_BEYOND, 2, _MOST_STRETCHES))
    edges = sorted({data.floor(data.length * i // count) for i in range(count + 1)})
    found = [data.prefix(b).quantiles(a, [p, 0.5]) for a, b in itertools.pairwise(edges)]
    own, medians = np.array(found).T
    return Trace(np.array(edges), own, "Quantile of each stretch"), medians


def half_widths(run: Subject, estimate: Estimate | QuantileEstimate) -> tuple[str, list[HalfWidth]]:
    """The half-widths at the session's reviews, or else those from ever longer parts of the run.

    With them comes a name for their source. Parts are analysed as ``summarize`` would.
    """
    if run.history and not run.odd_runs:  # A review leaves out the spread among the runs.
        reviews = [HalfWidth(x.n_observations, x.half_width or 0, True) for x in run.history]
        return "Reviews", reviews
    data = run.chains or run.stream.summary
    method: Any
    if isinstance(estimate, QuantileEstimate):
        name, fewest, method = "Quantile", run.fewest, partial(QUANTILE.best_estimate, p=estimate.p)
    else:
        name, fewest = "Pooled" if run.chains else "Adaptive", fewest_values(estimate.period)
        method = chains_on if run.chains else partial(adaptive_on, period=estimate.period)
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
    return run.middles(edges), means


def chain_intervals(run: Subject, chains: Chains, level: float) -> tuple[Floats, Floats]:
    """Each run's mean and a rough half-width, over the steps behind the estimate."""
    start, stop = run.averaged()
    edges, means = _chain_batches(chains.prefix(chains.floor(stop)))
    means = means[:, edges[:-1] >= min(start, stop // 2)]
    count = means.shape[1]
    factor = student_t(level, count - 1) / math.sqrt(count)
    return means.mean(axis=1), factor * np.array([standard_deviation(row) for row in means])


def _chain_batches(chains: Chains) -> tuple[Positions, Floats]:
    sizes, sums, _ = chains.batches(0)
    edges = np.append(0, sizes.cumsum()).astype(np.int64)
    with np.errstate(under="ignore"):
        return edges, sums.T / sizes + chains.averages.means(edges)
