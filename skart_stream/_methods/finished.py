"""The estimators for a series that is already complete."""

from __future__ import annotations

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.report import as_share
from skart_stream._base.errors import NotEnoughDataError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Estimate, Status, caveat
from skart_stream._base.results.verdicts import announce, with_warnings
from skart_stream._base.wording import Message
from skart_stream._methods.adaptive import FEWEST_VALUES, adaptive_on, fewest_values, too_short
from skart_stream._methods.skart import FIRST_SAMPLE, nskart_on
from skart_stream._methods.steps.cycles import FEWEST_CYCLES, checked_period
from skart_stream._summaries.recording import Recording

_FEWEST_BENDS, _LOOKED_AT = 128, 2048  # A running average is judged by so many first values.


def nskart(
    data: Chunk, *, confidence_level: float = 0.95, strict: bool = False, discard: int = 0
) -> Estimate:
    """The steady-state mean of a fixed series of 1,280 values or more, with its interval.

    It finds the warm-up itself, after dropping the first ``discard`` values. If the series is too
    short for its correlation, the status is ``"insufficient_data"`` and a ``SkartWarning`` says how
    many more values the next test needs. With ``strict=True``, that raises ``NotEnoughDataError``.

    >>> import numpy as np
    >>> data = np.random.default_rng(1).normal(10, 1, size=100_000)
    >>> nskart(data, confidence_level=0.90).converged
    True
    """
    level = arguments.confidence_level(confidence_level)
    estimate = nskart_of(Recording.of(data, arguments.count("discard", discard)), level)
    for each in estimate.warnings if strict else ():
        if each.code == Status.INSUFFICIENT_DATA:
            raise NotEnoughDataError(each.message, each.data["needed"], estimate)
    return announce(estimate)


def adaptive(
    data: Chunk,
    *,
    confidence_level: float = 0.95,
    discard: int = 0,
    discard_end: int = 0,
    period: float | None = None,
) -> Estimate:
    """The steady-state mean of a finished series of 20 values or more, with its interval.

    After the first ``discard`` values, it can cut up to half of the rest as warm-up. If the run is
    too short for its correlation, it still gives its best interval: the status is then
    ``"insufficient_data"``, and a warning says how many more may do, if it can tell. ``period`` is
    the length of a regular cycle, in observations, and may be fractional. ``discard_end`` drops so
    many values from the end, such as a load test's ramp-down.

    >>> from skart_stream import processes
    >>> adaptive(processes.create("slow_decay", rng=1)(200_000)).warmup > 20_000
    True
    """
    level, period = arguments.confidence_level(confidence_level), checked_period(period)
    ends = arguments.count("discard", discard), arguments.count("discard_end", discard_end)
    return announce(adaptive_of(Recording.of(data, *ends), level, period))


def nskart_of(recording: Recording, level: float) -> Estimate:
    advice = Message(" For a shorter run, use {term.short_runs}.")
    recording.stream.require(FIRST_SAMPLE, advice=advice)
    with np.errstate(under="ignore"):
        return _completed(nskart_on(recording.stream.summary, level), recording)


def adaptive_of(recording: Recording, level: float, period: float | None = None) -> Estimate:
    recording.stream.require(FEWEST_VALUES)
    if period:
        advice = f" That is {FEWEST_CYCLES} cycles of {period:g}."
        recording.stream.require(fewest_values(period), advice=advice)
    with np.errstate(under="ignore"):
        return as_share(_completed(adaptive_on(recording.stream.summary, level, period), recording))


def summary_of(recording: Recording, level: float, period: float | None = None) -> Estimate:
    """As ``adaptive_of``, but two values are enough for an interval that is marked as too short."""
    ladder = recording.stream.summary
    if ladder.length >= FEWEST_VALUES or period is not None:
        found = adaptive_of(recording, level, period)
        if not (ladder.is_exact and _is_running_average(ladder.cells())):
            return found
        doubt = caveat(
            "running_average",
            "This looks like a running average: its changes shrink as one over the row number. No "
            "length of run makes the interval of such a series right. Analyse the values that "
            "were averaged.",
        )
        kept = [each for each in found.warnings if each.code != Status.INSUFFICIENT_DATA]
        return attrs.evolve(found, warnings=(doubt, *kept))
    recording.stream.require(2)
    with np.errstate(under="ignore"):
        estimate = adaptive_on(ladder, level)
    short = too_short(5 * FEWEST_VALUES) if estimate.converged else None
    return _completed(with_warnings(estimate, short), recording)


def _is_running_average(values: Floats) -> bool:
    """Whether the bends go both ways, and halve in size each time that the length doubles."""
    bends = np.diff(values[:_LOOKED_AT] / 4, 2)
    count = len(bends)
    if count < _FEWEST_BENDS or not 0.05 < (bends > 0).mean() < 0.95:
        return False
    scaled = np.abs(bends) * (np.arange(count) / count)  # This is level, for a running average.
    edges = count >> np.arange(min(6, count.bit_length() - 4), 0, -1)
    doublings = [part.mean() for part in np.split(scaled, edges)[1:]]
    late = [part.mean() for part in np.array_split(scaled[count // 4 :], 6)]
    is_level = max(doublings) < 4 * min(doublings) and max(late) < 2.5 * min(late)
    return bool(is_level and doublings[-1] < 2 * doublings[-3])


def _completed(estimate: Estimate, recording: Recording) -> Estimate:
    """With its standard deviation, and with its counts in positions of the whole series."""
    if estimate.standard_deviation is None and (
        spread := recording.spread(estimate.warmup, estimate.n_observations)
    ):
        estimate = attrs.evolve(estimate, standard_deviation=spread.standard_deviation)
    return recording.stream.located(estimate)
