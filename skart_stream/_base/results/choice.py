"""``Choice``: the result of a race among several systems."""

from __future__ import annotations

from typing import Any, TypeAlias

import attrs

from skart_stream._base.display.formatting import listed, percent, printable
from skart_stream._base.display.report import Report, status_cell
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import Caveat, Result, Status

Name: TypeAlias = str | int | float


@attrs.frozen(kw_only=True, repr=False, getstate_setstate=False)
class Choice(Result):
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

    def to_dict(self) -> dict[str, Any]:
        """The fields and ``converged``, as plain JSON values."""
        estimates = {str(name): each.to_dict() for name, each in self.estimates.items()}
        return Result.to_dict(self) | {"estimates": estimates}

    def to_frame(self) -> Any:
        """A pandas ``DataFrame`` with a row for each system, and its ``fate`` in the race."""
        frame = GroupEstimate({str(name): x for name, x in self.estimates.items()}).to_frame()
        frame.index = list(self.estimates)
        frame.insert(0, "fate", [self._fate(name) for name in self.estimates])
        return frame.rename_axis("system")

    def __repr__(self) -> str:
        codes = f", warnings={[each.code for each in self.warnings]}" if self.warnings else ""
        return f"Choice(best={self.best!r}, status='{self.status}'{codes})"

    def _report(self) -> Report:
        rank = "Best" if len(self.remaining) == 1 else "In the lead"
        title = (
            f"{rank}: {printable(str(self.best))}, {status_cell(self)}, after "
            f"{self.n_observations:,} observations in all"
        )
        fates = {name: {"Fate": self._fate(name)} for name in self.estimates}
        return Report(self.estimates, title, self._notes(), fates, {"": self.warnings})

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
        dropped = (each for name, each in self.estimates.items() if name not in self.remaining)
        if any(each.status is Status.INSUFFICIENT_DATA for each in dropped):
            notes.append(
                "A system was dropped before it had settled, for being always behind and getting "
                "worse. The guarantee does not cover such a system."
            )
        return notes

    def _fate(self, name: Name) -> str:
        if name not in self.remaining:
            return "dropped"
        return "best" if len(self.remaining) == 1 else "in the race"
