"""``GroupEstimate``: the estimates of several series, by name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from skart_stream._base.display.report import Report, Shown
from skart_stream._base.errors import require
from skart_stream._base.results.outcomes import Estimate

_FRAME_COLUMNS = (
    "mean",
    "low",
    "high",
    "confidence_level",
    "half_width",
    "standard_error",
    "standard_deviation",
    "effective_size",
    "autocorrelation_time",
    "warmup",
    "n_observations",
    "status",
    "converged",
)
_OF_A_CHANGE = "old", "new", "percent", "percent_low", "percent_high"
_IF_ANY = "runs", "rhat", "threshold", "verdict", *_OF_A_CHANGE


# A column's name or label, or a tuple of them if the rows are split by several columns.
Group: TypeAlias = str | tuple[str, ...]


def as_group(several: Sequence[str]) -> Group:
    return several[0] if len(several) == 1 else tuple(several)


class Part(NamedTuple):
    """A column, or those of its rows in which the columns ``by`` have the values ``group``."""

    column: str
    by: Group | None = None
    group: Group | None = None

    @property
    def name(self) -> str:
        if self.by is None or self.group is None:
            return self.column
        sides = ([each] if isinstance(each, str) else each for each in (self.by, self.group))
        return f"{self.column} ({', '.join(map('='.join, zip(*sides, strict=True)))})"


class GroupEstimate(Shown, Mapping[str, Estimate]):
    """A read-only mapping from the name of each series to its ``Estimate``."""

    __slots__ = ("_estimates", "_left_out", "_parts")

    def __init__(
        self,
        estimates: Mapping[str, Estimate],
        *,
        parts: Iterable[Part] = (),
        left_out: Mapping[str, str] | None = None,
    ) -> None:
        self._estimates = dict(estimates)
        self._parts, self._left_out = {part.name: part for part in parts}, dict(left_out or {})

    @property
    def converged(self) -> bool:
        """Whether every series has converged."""
        return all(estimate.converged for estimate in self.values())

    @property
    def left_out(self) -> dict[str, str]:
        """The reason for each column that ``summarize`` gave no estimate."""
        return dict(self._left_out)

    def to_dict(self) -> dict[str, Any]:
        """Each estimate as plain JSON, by name."""
        return {name: estimate.to_dict() for name, estimate in self.items()}

    def to_frame(self) -> Any:
        """A pandas ``DataFrame`` with a row for each series. ``warnings`` has their codes.

        ``value`` is the estimate, whatever its kind, and ``mean`` is empty for a quantile.

        After ``summarize(by=...)``, it also has each row's ``column`` and ``group``.
        """
        rows = []
        for name, record in self.to_dict().items():
            part = self._parts.get(name, Part(name))
            split = {} if part.by is None else {"column": part.column, "group": part.group}
            codes = ", ".join(each["code"] for each in record["warnings"])
            unusual = {key: record[key] for key in _IF_ANY if record.get(key) is not None}
            rows.append(
                split
                | {"value": self[name].value}
                | {key: record.get(key) for key in _FRAME_COLUMNS}
                | unusual
                | {"warnings": codes}
            )
        pandas = require("pandas", extra="pandas")
        return pandas.DataFrame(rows, index=pandas.Index(list(self), name="series"))

    def __getitem__(self, name: str) -> Estimate:
        if name in self._left_out:
            raise KeyError(f"{name!r} was left out: {self._left_out[name]}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_parts": {k: tuple(part) for k, part in self._parts.items()}}
        return type(self), (self._estimates,), (None, state | {"_left_out": self._left_out})

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        saved = state[1]  # An earlier release's pickle has only the estimates.
        if "_estimates" in saved:
            self._estimates = saved["_estimates"]
        self._parts = {name: Part(*part) for name, part in saved.get("_parts", {}).items()}
        self._left_out = saved.get("_left_out", {})

    def __repr__(self) -> str:
        return f"GroupEstimate({self._estimates!r})"

    def _report(self) -> Report:
        reasons = ", ".join(f"{name!r} ({why})" for name, why in self._left_out.items())
        return Report(self, notes=[f"Left out: {reasons}"] if reasons else [])
