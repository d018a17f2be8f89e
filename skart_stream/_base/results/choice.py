"""``Choice``: the result of a race among several systems."""

from __future__ import annotations

from typing import Any, TypeAlias

import attrs

from skart_stream._base.display.formatting import (
    aligned,
    listed,
    painted,
    percent,
    printable,
    wrapped,
)
from skart_stream._base.display.report import estimate_rows, page, status_text
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, Record, Status

Name: TypeAlias = str | int | float

_TEXT_COLUMNS = 0, 5


@attrs.frozen(kw_only=True, repr=False, getstate_setstate=False)
class Choice(Record):
    """Which system is best. Check ``converged`` and ``warnings``.

    Attributes:
        best: The system chosen. If the race was cut short, just the system that was leading.
        remaining: The systems still in the race, the leader first. Only ``best``, if it ended.
        estimates: Each system's value, from the observations that it had when it left the race.
        n_observations: The total used, over all the systems.
        prefers: ``"smallest"`` or ``"largest"``.
        statistic: What was compared: ``"mean"``, a name such as ``"0.95-quantile"``, or a formula.
    """

    best: Name
    remaining: tuple[Name, ...]
    estimates: dict[Name, Any] = attrs.field(hash=False)
    n_observations: int
    prefers: str
    statistic: str = "mean"
    indifference: float
    confidence_level: float
    status: Status = Status.OK
    warnings: tuple[Caveat, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether ``status`` is ``"ok"``."""
        return self.status is Status.OK

    def to_dict(self) -> dict[str, Any]:
        """The fields and ``converged``, as plain JSON values."""
        estimates = {str(name): each.to_dict() for name, each in self.estimates.items()}
        return Record.to_dict(self) | {"estimates": estimates, "converged": self.converged}

    def to_frame(self) -> Any:
        """A pandas ``DataFrame`` with a row for each system, and its ``fate`` in the race."""
        frame = GroupEstimate({str(name): x for name, x in self.estimates.items()}).to_frame()
        frame.index = list(self.estimates)
        frame.insert(0, "fate", [self._fate(name) for name in self.estimates])
        return frame.rename_axis("system")

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Choice.__init__(self, **state)  # An earlier release's pickle lacks the statistic.

    def __repr__(self) -> str:
        codes = f", warnings={[each.code for each in self.warnings]}" if self.warnings else ""
        return f"Choice(best={self.best!r}, status='{self.status}'{codes})"

    def __str__(self) -> str:
        paragraphs = [*self._notes(), *(f"warning, {each}" for each in self.warnings)]
        table = aligned(self._rows(), left=_TEXT_COLUMNS)
        notes = (wrapped(each, indent="") for each in paragraphs)
        return "\n".join([self._heading(), table, *notes])

    def _repr_html_(self) -> str:
        return page(
            self._rows(),
            left=_TEXT_COLUMNS,
            title=self._heading(),
            notes=self._notes(),
            warnings=(f"Warning ({each.code}): {each.message}" for each in self.warnings),
        )

    def _heading(self) -> str:
        status = painted(status_text(self.status), self.converged, bool(self.warnings))
        rank = "Best" if len(self.remaining) == 1 else "In the lead"
        return (
            f"{rank}: {printable(str(self.best))}, {status}, after "
            f"{self.n_observations:,} observations in all"
        )

    def _notes(self) -> list[str]:
        aim = f"{self.prefers} {printable(self.statistic)}"
        if len(self.remaining) == 1:
            claim = (
                f"With {percent(self.confidence_level)} confidence, this picks the system with the "
                f"{aim} if that system leads by {self.indifference:g} or more. "
                "Systems that are closer than that count as equally good, and any of them may be "
                "picked."
            )
        else:
            names = listed(self.remaining)
            claim = f"No choice is guaranteed. Any of {names} may have the {aim}."
        notes = [claim]
        if len(self.remaining) < len(self.estimates):
            notes.append(
                "The intervals of the dropped systems are only a guide, since each was stopped "
                "when it looked bad."
            )
        if any(self._is_unsettled(name) for name in self.estimates if name not in self.remaining):
            notes.append(
                'A system marked "not settled" was dropped for being always behind and getting '
                "worse. The guarantee does not cover such a system."
            )
        return notes

    def _is_unsettled(self, name: Name) -> bool:
        return self.estimates[name].status is Status.INSUFFICIENT_DATA

    def _rows(self) -> list[list[str]]:
        heading, *rows = estimate_rows(self.estimates, spreads={})
        for row, name in zip(rows, self.estimates, strict=True):
            row[-1] = self._fate(name)
            if self._is_unsettled(name) and row[-1] != "best":
                row[-1] += ", not settled"
        return [["System", *heading[1:-1], "Fate"], *rows]

    def _fate(self, name: Name) -> str:
        if name not in self.remaining:
            return "dropped"
        return "best" if len(self.remaining) == 1 else "in the race"
