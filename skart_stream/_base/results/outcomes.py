"""The values that a session answers with. All are immutable, and ``to_dict`` gives plain JSON."""

from __future__ import annotations

import enum
import math
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import attrs

from skart_stream._base.display.formatting import rounded_alike
from skart_stream._base.display.report import Report, Shown
from skart_stream._base.wording import Message, data_in

_NOTABLY_MORE = 1.05


class Status(enum.StrEnum):
    """Whether an estimate can be relied on. Each member equals its lower-case string."""

    OK = "ok"
    BUDGET_EXHAUSTED = "budget_exhausted"
    INSUFFICIENT_DATA = "insufficient_data"
    CONSTANT = "constant"
    STUCK = "stuck"
    DIVERGING = "diverging"


class Phase(enum.StrEnum):
    """What a session is working on. Each member equals its lower-case string."""

    RANDOMNESS = "randomness"
    NORMALITY = "normality"
    CORRELATION = "correlation"
    SETTLING = "settling"
    PRECISION = "precision"
    DONE = "done"


class ConfidenceInterval(NamedTuple):
    """The limits of an interval."""

    low: float
    high: float


@attrs.frozen
class Record:
    """An immutable result."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values."""
        return {name: _plain(value) for name, value in attrs.asdict(self, recurse=False).items()}


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no infinity, which is the limit of an interval that has none.
    return str(value) if isinstance(value, str) else value


class Worded(Record):
    """A record whose last field is text. Users get a plain string, and its ``Message`` is kept."""

    __slots__ = ("_message",)

    if TYPE_CHECKING:
        __match_args__: ClassVar[tuple[str, ...]]

    def __attrs_post_init__(self) -> None:
        name = self.__match_args__[-1]
        if type(text := getattr(self, name)) is Message:
            object.__setattr__(self, "_message", text)
            object.__setattr__(self, name, str(text))

    def __reduce__(self) -> tuple[Any, ...]:
        fields = attrs.asdict(self) | {self.__match_args__[-1]: message_of(self)}
        return partial(type(self), **fields), ()


def message_of(record: Worded) -> str:
    """A warning's message or a request's reason, with its template and data if it has them."""
    text: str = getattr(record, "_message", None) or getattr(record, record.__match_args__[-1])
    return text


@attrs.frozen
class Caveat(Worded):
    """One of an estimate's warnings: a ``code`` for programs, and a ``message`` for people."""

    code: str
    message: str

    @property
    def data(self) -> dict[str, Any]:
        """The figures in the message, by name, so that programs need not parse the text."""
        return data_in(message_of(self))

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def caveat(code: str, template: str, /, **data: Any) -> Caveat:
    """A warning whose message is filled in from ``data``, and can be worded for any reader."""
    return Caveat(str(code), Message(template, **data))


@attrs.frozen(getstate_setstate=False)
class NeedMore(Worded):
    """A request for ``count`` more observations, which will bring the stream to ``total``.

    A session checks its data at intervals, called reviews. ``count`` takes you to the next review,
    so more requests may follow. ``projected_total`` is a rough guess at the length of the whole
    run, or None while it is too early to tell.

    A request counts as false, so ``if session.feed(chunk):`` tests whether the session is done.
    """

    count: int
    total: int
    reason: str = attrs.field(repr=False)
    projected_total: int | None = attrs.field(default=None, kw_only=True, repr=False, eq=False)

    def __bool__(self) -> bool:
        return False

    def __str__(self) -> str:
        noun = "observation" if self.count == 1 else "observations"
        whole = ""
        if self.projected_total and self.projected_total > _NOTABLY_MORE * self.total:
            whole = f" The whole run may take about {self.projected_total:,}."
        return f"Need {self.count:,} more {noun} ({self.total:,} in all).{whole} {self.reason}"

    def _repr_html_(self) -> str:
        return Report({"": self}).html()

    def __setstate__(self, state: dict[str, Any]) -> None:
        NeedMore.__init__(self, **state)  # An earlier release's pickle lacks the newer field.


class Result(Shown, Record):
    """What estimates and choices share. A subclass has the fields."""

    __slots__ = ()

    if TYPE_CHECKING:
        status: Status
        warnings: tuple[Caveat, ...]

    @property
    def converged(self) -> bool:
        """Whether ``status`` is ``"ok"``."""
        return self.status is Status.OK

    def to_dict(self) -> dict[str, Any]:
        """The fields and ``converged``, as plain JSON values."""
        return {**super().to_dict(), "converged": self.converged}

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)  # An earlier release's pickle lacks the newer fields.


class IntervalRecord(Result):
    """What the estimate of a mean and that of a quantile share. A subclass has the fields."""

    __slots__ = ()

    if TYPE_CHECKING:
        low: float
        high: float
        confidence_level: float
        half_width: float
        warmup: int
        n_observations: int
        method: str
        runs: int | None
        rhat: float | None
        threshold: float | None
        verdict: str | None

    @property
    def confidence_interval(self) -> ConfidenceInterval:
        """``(low, high)``, as in SciPy."""
        return ConfidenceInterval(self.low, self.high)

    def _report(self) -> Report:
        return Report({"": self})

    def _as_repr(self, label: str, centre: float) -> str:
        value, low, high = rounded_alike([centre, self.low, self.high], self.half_width)
        codes = f", warnings={[each.code for each in self.warnings]}" if self.warnings else ""
        verdict = f", verdict={self.verdict!r}" if self.verdict else ""
        return (
            f"{type(self).__name__}({label}={value}, low={low}, high={high}, "
            f"confidence_level={self.confidence_level}, status='{self.status}'{verdict}{codes})"
        )


@attrs.frozen(kw_only=True, repr=False, getstate_setstate=False)
class Estimate(IntervalRecord):
    """A steady-state mean with its confidence interval. Check ``converged`` and ``warnings``.

    ``mean`` is the average of ``stream[warmup:n_observations]``, except that after a cold restart
    part of ``warmup`` lies where the restart was. The interval need not be symmetric:
    ``half_width`` is the distance to its farther end, so ``mean ± half_width`` contains it.

    ``standard_deviation`` is that of the observations averaged, or None if they were not kept.
    ``remainder`` is the part of ``warmup`` that was dropped only to fill whole batches or cycles.
    With a ``period``, the average is over whole cycles, whose ends may fall within an observation.

    A pooled result has the number of ``runs``. If their values were kept, it also has ``rhat``, the
    rank-normalised split R-hat of the last stretch that is past the warm-up in every run.

    ``speedup`` is the uncorrected variance over the corrected one, from a ``ControlledSession``.
    With a ``threshold``, ``verdict`` is ``"below"``, ``"above"`` or ``"undecided"``.
    """

    mean: float
    low: float
    high: float
    confidence_level: float
    half_width: float
    standard_error: float
    warmup: int
    n_observations: int
    batch_size: int
    batch_count: int
    method: str
    status: Status = Status.OK
    warnings: tuple[Caveat, ...] = ()
    standard_deviation: float | None = None
    remainder: int = 0
    period: float | None = None
    speedup: float | None = None
    runs: int | None = None
    rhat: float | None = None
    threshold: float | None = None
    verdict: str | None = None

    @property
    def value(self) -> float:
        """The same as ``mean``. Every kind of estimate has it."""
        return self.mean

    @property
    def effective_size(self) -> float | None:
        """How many independent observations would give the same standard error."""
        if not (self.standard_deviation and self.standard_error):
            return None
        return (self.standard_deviation / self.standard_error) ** 2

    @property
    def autocorrelation_time(self) -> float | None:
        """How many observations are worth one independent observation."""
        size = self.effective_size
        return size and (self.n_observations - self.warmup) / size

    def to_dict(self) -> dict[str, Any]:
        """The fields, ``converged``, ``effective_size`` and ``autocorrelation_time``, as JSON."""
        derived = "effective_size", "autocorrelation_time"
        return IntervalRecord.to_dict(self) | {name: getattr(self, name) for name in derived}

    def __repr__(self) -> str:
        return self._as_repr("mean", self.mean)


@attrs.frozen(kw_only=True)
class Review(Record):
    """One of a session's periodic checks of its data, as ``session.history`` records it.

    A statistical test has a ``p_value``, and a check of the precision has an interval. ``warmup``
    is None until the procedure has found the warm-up.
    """

    phase: Phase
    passed: bool
    n_observations: int
    batch_size: int
    batch_count: int
    warmup: int | None = None
    p_value: float | None = None
    mean: float | None = None
    low: float | None = None
    high: float | None = None
    half_width: float | None = None
    standard_error: float | None = None


Outcome: TypeAlias = Estimate | NeedMore
ResultT = TypeVar("ResultT", bound=IntervalRecord)


@attrs.frozen(kw_only=True, repr=False, getstate_setstate=False)
class QuantileEstimate(IntervalRecord):
    """The ``p``-quantile's ``value``, with its interval. Check ``converged`` and ``warnings``.

    It is computed from ``data[warmup:n_observations]``. ``half_width`` is the distance from
    ``value`` to the farther end of the interval. The other fields are as in ``Estimate``.
    """

    p: float
    value: float
    low: float
    high: float
    confidence_level: float
    half_width: float
    warmup: int
    n_observations: int
    method: str
    status: Status = Status.OK
    warnings: tuple[Caveat, ...] = ()
    runs: int | None = None
    rhat: float | None = None
    threshold: float | None = None
    verdict: str | None = None

    def __repr__(self) -> str:
        return self._as_repr(f"p={self.p}, value", self.value)
