"""A function of several steady-state means, such as a ratio, sequential and for a fixed sample.

Near the current means, the formula is nearly linear. The same linear combination of the terms is
one series, whose mean has the formula's error (the delta method). The adaptive procedure judges it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.formula.evaluation import Hazard, Linear, linearised
from skart_stream._base.formula.parsing import checked_formula, has_comparison, parsed
from skart_stream._base.goal import Goal, target_half_width
from skart_stream._base.inputs.observations import in_range
from skart_stream._base.results.outcomes import Caveat, Estimate, Status, caveat
from skart_stream._base.results.verdicts import changed, with_warnings
from skart_stream._base.statistics import is_flat, spread_about
from skart_stream._engine.method import Gauge, Log, Method, Parameter, Steps
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import FEWEST_VALUES, gauge_of, reviewed_once
from skart_stream._methods.steps.assessment import LONG_RUN, STRICT, Assessment, measure
from skart_stream._methods.steps.checks import USE_ALL, few_batches_decide, mean_contradiction
from skart_stream._methods.steps.flat import WHY_WAIT, constant, stuck_at_end
from skart_stream._methods.steps.stopping import (
    FIRST_REVIEW,
    Finding,
    precision_review,
    shortfall,
    until_settled_and_precise,
)
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.ladder import Ladder

_METHOD = "formula"
_NO_LIMITS = caveat(Status.INSUFFICIENT_DATA, "The interval has no limits.")
# In standard errors. Nearer to zero than this, a ratio's interval is far from the linear one.
_CLEAR_OF_ZERO = 6.0
_ROUNDING = 1e-13
# Terms cancel if they are this many times the value. Each may be off by a few roundings.
_CANCELLATION, _ROUNDINGS = 100.0, 4 * np.finfo(float).eps


@attrs.frozen(eq=False)
class _Reading:
    """One look at the data. ``series`` is the linear combination, less the formula's ``value``."""

    data: Aligned
    value: float
    series: Ladder
    found: Assessment
    hazard: Caveat | None

    def estimate(self, level: float, target: float = math.inf) -> Estimate:
        return self.about_value(self.found.interval(_METHOD, level, target))

    def about_value(self, linear: Estimate) -> Estimate:
        """An interval for the mean of the series, moved to the formula's value."""
        if self.hazard:
            limits = {"low": -math.inf, "high": math.inf, "half_width": math.inf}
            endless = changed(linear, mean=self.value, standard_error=math.inf, **limits)
            return with_warnings(changed(endless, warnings=()), _NO_LIMITS, self.hazard)
        low, high = (self.value + (limit - linear.mean) for limit in (linear.low, linear.high))
        return attrs.evolve(linear, mean=self.value, low=low, high=high)

    @property
    def is_constant(self) -> bool:
        return not self.hazard and self.found.stretch.standard_error == 0

    def why_flat(self) -> Caveat | None:
        """The cause of a value with no error, if it lies in the formula and not in the data."""
        formula, first = self.data.formula, self.found.stretch.batches.start
        flat = [is_flat(x.batches(first, x.length, FEWEST_VALUES).means) for x in self.data.terms]
        if has_comparison(formula.root) and not all(flat):
            cause = (
                "a comparison of statistics is just true (1) or false (0), however uncertain they "
                "are. Estimate its left side less its right side, and see whether that interval "
                "excludes 0."
            )
        elif any(flat):
            return None
        else:
            cause = "its statistics seem to cancel out. Check how it is written."
        template = "The data vary, but the formula's value does not, so it has no interval: "
        return caveat(Status.CONSTANT, template + cause)

    def checked(self, estimate: Estimate) -> Estimate:
        batches = self.found.stretch.batches
        if self.series.is_exact and not self.hazard:
            deviation = spread_about(self.series.cells()[batches.start :], batches.mean)
            estimate = attrs.evolve(estimate, standard_deviation=deviation)
        count = batches.stop - batches.start
        flat = (self.why_flat() or constant("formula's terms", count)) if self.is_constant else None
        stuck = next(filter(None, map(stuck_at_end, self.data.terms)), None)
        return with_warnings(estimate, flat, stuck, few_batches_decide(batches.means))


def _read(data: Aligned) -> _Reading:
    data = data.prefix(data.floor(data.length))
    # Two transients can hide each other, so the warm-up must do for each moment and for the whole.
    moments, parts = data.deviations(data.floor(data.length // 2))
    whole = _combined(linearised(data.formula, moments)[0], parts)
    series = [whole, *parts] if len(parts) > 1 else parts
    looks = [Assessment.of(data.as_ladder(cells)) for cells in series]
    return read_from(data, max(each.stretch.batches.start for each in looks), looks)


def read_from(data: Aligned, start: int, looks: Sequence[Assessment] = ()) -> _Reading:
    """``looks`` found that warm-up, and the first of them is of the whole formula."""
    moments, parts = data.deviations(start)
    linear, hazards = linearised(data.formula, moments)
    ladder = data.as_ladder(_combined(linear, parts))
    found = Assessment(measure(ladder, start))
    if looks:
        slope = 1 if len(parts) > 1 else float(np.nan_to_num(linear.slopes[0], posinf=0, neginf=0))
        shift = looks[0].shift * slope * (start == looks[0].stretch.batches.start)
        unfinished = any(each.unfinished for each in looks)
        found = Assessment(found.stretch, shift, unfinished, looks[0].ends_otherwise)
    hazard = next(filter(None, (_near_zero(each, data, parts, start) for each in hazards)), None)
    if hazard is None and not np.isfinite([linear.value, *linear.slopes]).all():
        hazard = caveat("undefined", "The formula is not defined at the means so far.")
    hazard = hazard or _lost_to_rounding(linear, moments, found.stretch.standard_error)
    return _Reading(data, float(linear.value), ladder, found, hazard)


def _lost_to_rounding(linear: Linear, moments: Floats, error: float) -> Caveat | None:
    with np.errstate(all="ignore"):
        size = float(np.abs(linear.slopes * moments).sum())
    if not 0 < error < _ROUNDINGS * size or size < _CANCELLATION * abs(linear.value):
        return None
    return caveat(
        "rounding",
        "The formula takes the difference of numbers near {size:.2g}, so rounding decides its "
        "value, and more data will not help. Subtract inside the statistic, as in mean(a - b), or "
        "use var(x) or cov(x, y).",
        size=size / 2,
    )


def _combined(linear: Linear, parts: list[Floats]) -> Floats:
    """The sums by cell of the linear combination, or zeros if it is not defined."""
    with np.errstate(all="ignore"):
        pieces = [slope * part for slope, part in zip(linear.slopes, parts, strict=True)]
        cells, size = np.add.reduce(pieces), np.add.reduce(np.abs(pieces))
        # What is left where the terms cancel exactly, as in mean(2 * x) / mean(x), is rounding.
        if not in_range(cells, 1e300) or (np.abs(cells) <= _ROUNDING * size.max()).all():
            return np.zeros(len(cells))
    return np.asarray(cells)


def _near_zero(hazard: Hazard, data: Aligned, parts: list[Floats], start: int) -> Caveat | None:
    value, slopes = hazard.quantity
    if not slopes.any() or not np.isfinite(value):
        return None
    error = measure(data.as_ladder(_combined(hazard.quantity, parts)), start).standard_error
    if abs(value) > _CLEAR_OF_ZERO * error or (error == 0 and "denominator" not in hazard.what):
        return None
    return caveat(
        "near_zero",
        "{what} in the formula may be zero: it is {value:.3g}, with a standard error of "
        "{error:.2g}. No interval can be given until it is clearly not. If it truly is zero, more "
        "data will not help.",
        what=hazard.what,
        value=float(value),
        error=error,
    )


def _gauge(data: Aligned, **_: Any) -> Gauge:
    """Its series has the formula's value for a mean."""
    reading = _read(data)
    value = reading.value if math.isfinite(reading.value) else 0
    series = reading.data.as_ladder(reading.series.cells() + reading.series.cell_widths() * value)
    gauge = attrs.evolve(gauge_of(series, reading.found), is_constant=reading.is_constant)
    if reading.hazard:
        return attrs.evolve(gauge, value=math.nan, doubt=reading.hazard)
    return attrs.evolve(gauge, value=value)


def formula_on(data: Aligned, level: float, **_: Any) -> Estimate:
    """One review, of all the data."""
    reading = _read(data)
    estimate = reading.estimate(level)
    if not (reading.hazard or reading.is_constant):
        estimate = reviewed_once(estimate, reading.series, reading.found, level)
    return reading.checked(estimate)


def until_formula_is_precise(
    goal: Goal, log: Log, first_review: int = LONG_RUN, **_: Any
) -> Steps[Aligned, Estimate]:
    def look(goal: Goal, data: Aligned) -> Finding[Estimate]:
        reading, level = _read(data), goal.confidence_level
        estimate = reading.estimate(level, target_half_width(goal, reading.value))
        doubt = reading.hazard or reading.found.doubt(STRICT, level)
        if reading.is_constant:
            doubt = reading.why_flat() or caveat(Status.CONSTANT, WHY_WAIT)
        means = reading.found.stretch.batches.means
        return Finding(
            precision_review(goal, estimate),
            doubt,
            lambda: shortfall(goal, estimate, means),
            lambda: reading.checked(estimate),
            lambda edges: reading.value + reading.series.means(edges),
        )

    return until_settled_and_precise(goal, log, first_review, look)


def _contradiction(estimate: Estimate, data: Aligned, start: int) -> Caveat | None:
    """Whether the later rows refute it, by the same linear combination."""
    if not math.isfinite(estimate.half_width):
        return None
    used = data.prefix(data.floor(start))
    first = used.floor(max(used.length - (estimate.n_observations - estimate.warmup), 0))
    then, _ = used.deviations(first)
    now, parts = data.deviations(first)
    widths = data.terms[0].cell_widths()
    moved = [part + widths * shift for part, shift in zip(parts, now - then, strict=True)]
    cells = _combined(linearised(data.formula, then)[0], moved) + widths * estimate.mean
    return mean_contradiction(estimate, data.as_ladder(cells), start, USE_ALL)


FORMULA = Method(
    name="formula",
    kind="FormulaSession",
    parameters={"formula": Parameter(None, checked_formula), "first_review": FIRST_REVIEW},
    summary=lambda resolution, formula, **_: Aligned.empty(parsed(formula), resolution),
    first_sample=FEWEST_VALUES,
    steps=until_formula_is_precise,
    best_estimate=formula_on,
    contradiction=_contradiction,
    gauge=_gauge,
    decides=True,
    unit="rows",
)


class FormulaSession(Session[Estimate], method=FORMULA):
    """Runs until a function of steady-state means is known well enough, such as a ratio.

    An observation is a row of named values. ``feed`` takes a mapping of names to chunks of one
    length, or a data frame, and ``add`` takes one row. Columns that the formula does not name are
    ignored. The other arguments and the methods are as for ``AdaptiveSession``.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> def simulate(count):
    ...     served = rng.poisson(5, count)
    ...     return {"served": served, "cost": 20 + 3 * served + rng.normal(size=count)}
    >>> session = FormulaSession("mean(cost) / mean(served)", relative_precision=0.01)
    >>> round(session.run(simulate).value)
    7

    In a formula, columns stand only inside ``mean``, ``var``, ``std`` and ``cov``. Arithmetic,
    comparisons, ``abs``, ``sqrt``, ``exp``, ``log``, ``sin``, ``cos`` and ``atan2`` may stand
    inside or outside. A name with spaces goes in backticks.
    """

    __slots__ = ()

    def __init__(
        self,
        formula: str,
        *,
        confidence_level: float = 0.95,
        relative_precision: float | None = None,
        absolute_precision: float | None = None,
        min_observations: int = 0,
        max_observations: int | None = None,
        threshold: float | None = None,
        discard: int = 0,
        resolution: int | None = 4096,
        first_review: int = 6400,
    ) -> None:
        self._open(locals())

    @property
    def formula(self) -> str:
        """The formula's text, as it was given."""
        text: str = self._intake.state.settings["formula"]
        return text

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that the formula uses, in the order in which a row with no names gives them."""
        return parsed(self.formula).columns
