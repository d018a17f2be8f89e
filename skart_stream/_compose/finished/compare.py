"""``compare``: the change in each series between two independent runs, or sets of runs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from skart_stream._base.display.formatting import listed, rounded
from skart_stream._base.errors import InvalidObservationError, silence
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, IntervalRecord, Status, caveat, message_of
from skart_stream._base.results.verdicts import issue_each, with_verdict
from skart_stream._base.statistics import student_t
from skart_stream._compose.finished.questions import is_mean
from skart_stream._compose.finished.summarize import summarize

_MOST_LOPSIDED = 3.0  # Past this ratio of its arms, an interval is no skewed normal one.
_SPARE = 1.4  # The allowance in the shorter arm of one run's quantile, fitted to coverage.
_NEAR_ZERO = caveat("near_zero", "The old value may be zero. Give {term.difference}, not a ratio.")
_SAME = caveat("replay", "Both sides seem to be the same data, so they are not independent.")


@attrs.frozen(kw_only=True, getstate_setstate=False)
class Change(IntervalRecord):
    """A ``"ratio"`` or a ``"difference"``, and the estimates behind it. Its counts are totals."""

    kind: str
    value: float
    low: float
    high: float
    confidence_level: float
    half_width: float
    old: Any
    new: Any
    warmup: int
    n_observations: int
    method: str
    status: Status
    warnings: tuple[Caveat, ...]
    threshold: float | None = None
    verdict: str | None = None

    def _figures(self) -> dict[str, float]:
        ratios = {"percent": self.value, "percent_low": self.low, "percent_high": self.high}
        changes = {name: 100 * (x - 1) for name, x in ratios.items() if self.kind == "ratio"}
        return {"old": self.old.value, "new": self.new.value, **changes}

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON, with each side's value alone, and a ratio as a change in percent."""
        figures = {name: x if math.isfinite(x) else None for name, x in self._figures().items()}
        return IntervalRecord.to_dict(self) | figures

    @property
    def cells(self) -> dict[str, str]:
        """The change in percent and each side's value, as text for a table."""
        old, new, *changes = self._figures().values()
        texts = [rounded(x, 100 * self.half_width) for x in changes]
        signed = [f"+{text}%".replace("+-", "-") for text in texts]
        found = {"Old": rounded(old, self.old.half_width), "New": rounded(new, self.new.half_width)}
        shape = "{} [{}, {}]" if math.isfinite(self.half_width) else "-"
        return {"Change": shape.format(*signed), **found} if signed else found


def compare(old: Any, new: Any, *, difference: bool = False, **options: Any) -> GroupEstimate:
    """A ``Change`` for each series: new over old, or with ``difference`` new minus old.

    Each side is what ``summarize`` takes, of any length, and ``options`` are that function's. A
    ``threshold`` is for the ratio or the difference. The sides are taken to be independent.
    """
    options = {name: list(x) if isinstance(x, Iterator) else x for name, x in options.items()}
    sides, found = [], dict[str, Any]()
    for name, data in ("old", old), ("new", new):  # Their warnings are issued with the changes.
        with errors_from(name), silence():
            sides.append(summarize(data, **options))
    old, new = sides
    means = [x for x in (*old.values(), *new.values()) if is_mean(x)]
    pairs, left_out = paired(old, new, len(means) == 2)
    for name, pair in pairs.items():
        found[name] = change(pair, difference, options.get("runs_differ", False))
    issue_each({name: each.warnings for name, each in found.items()})
    left_out |= old.left_out | new.left_out
    return GroupEstimate(found, parts=new._parts.values(), left_out=left_out)  # noqa: SLF001


def paired(old: Any, new: Any, is_lone: bool) -> tuple[dict[Any, Any], dict[Any, str]]:
    """What both sides have, by name, and why the rest is left out. Lone series need no name."""
    if is_lone and len(old) == len(new):
        old = dict(zip(new, old.values(), strict=True))
    if old.keys().isdisjoint(new):
        names = (listed([getattr(x, "name", x) for x in side]) for side in (old, new))
        raise InvalidObservationError("No series is in both old ({}) and new ({}).".format(*names))
    pairs = {x: (old[x], new[x]) for x in new if x in old}
    return pairs, {x: "on one side only" for x in (*old, *new) if x not in pairs}


def change(sides: Sequence[Any], difference: bool, differ: bool) -> Change:
    old, new = sides
    is_near_zero = not difference and old.low <= 0 <= old.high
    value = new.value - old.value if difference else new.value / (old.value or math.nan)
    is_open = is_near_zero or not math.isfinite(old.high - old.low + new.high - new.low)
    low, high = (-math.inf, math.inf) if is_open else _limits(value, old, new, difference, differ)
    status = new.status if old.converged else old.status
    # A gate overlooks a constant column, so that status is only for one that has not changed.
    if old.value != new.value if status is Status.CONSTANT else is_near_zero:
        status = Status.INSUFFICIENT_DATA
    is_same = old == new and getattr(old, "standard_error", 0) > 0  # Quantiles can tie by chance.
    doubts = [_NEAR_ZERO] * is_near_zero + [_SAME] * is_same
    for x in dict.fromkeys(old.warnings + new.warnings):
        side = "New" if x not in old.warnings else "Old and new" if x in new.warnings else "Old"
        doubts.append(caveat(x.code, "{side}: {text}", side=side, text=message_of(x)))
    found = Change(
        kind="difference" if difference else "ratio",
        value=value,
        low=low,
        high=high,
        confidence_level=new.confidence_level,
        half_width=max(value - low, high - value) if math.isfinite(value) else math.inf,
        old=attrs.evolve(old, threshold=None, verdict=None),
        new=attrs.evolve(new, threshold=None, verdict=None),
        warmup=old.warmup + new.warmup,
        n_observations=old.n_observations + new.n_observations,
        method=new.method,
        status=status,
        warnings=tuple(doubts),
    )
    return with_verdict(found, new.threshold)


def _limits(value: float, old: Any, new: Any, difference: bool, differ: bool) -> Sequence[float]:
    """From how far the result moves when each side in turn goes to its own limits."""
    is_log = not (difference or new.low <= 0 <= new.high)

    def moved(before: float, after: float) -> float:
        result = after - before if difference else after / before
        return math.log(result / value) if is_log else result - value

    olds = sorted(moved(x, new.value) for x in old.confidence_interval)
    news = sorted(moved(old.value, x) for x in new.confidence_interval)
    arms = [(-down, up) for down, up in (olds, news)]
    below, above = (math.hypot(*each) for each in zip(*arms, strict=True))
    if all(max(each) < _MOST_LOPSIDED * min(each) for each in arms):
        # Those sums (Zou and Donner's) keep each side's allowances for an unknown variance and for
        # skewness in full. In truth they shrink, as the fourth and third cumulants of a sum do.
        allowances = [_allowance(each, differ) for each in (old, new)]
        errors = [sum(each) / 2 / k for each, k in zip(arms, allowances, strict=True)]
        total, widening, tilt = math.hypot(*errors), 1.0, 0.0
        for (down, up), k, error in zip(arms, allowances, errors, strict=True):
            widening += (error / total) ** 4 * (k - 1)
            tilt += (error / total) ** 3 * (up - down) / (up + down)
        below, above = total * widening * (1 - tilt), total * widening * (1 + tilt)
    return sorted(value * math.exp(x) if is_log else value + x for x in (-below, above))


def _allowance(side: Any, differ: bool) -> float:
    """How many times wider the interval is than if its standard error were known exactly."""
    normal = student_t(side.confidence_level, math.inf)
    if differ and side.runs:
        return student_t(side.confidence_level, side.runs - 1) / normal
    shorter = min(side.value - side.low, side.high - side.value)
    known = normal * getattr(side, "standard_error", 0) or shorter / (1 if side.runs else _SPARE)
    return max((side.high - side.low) / 2 / known, 1.0)
