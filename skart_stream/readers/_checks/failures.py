"""Notices requests that failed, whose times a load test lists among those that worked.

A failure is often very quick or very slow, and may come late and seldom. So every row is looked at.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.tables import words_of
from skart_stream._base.wording import Message
from skart_stream.readers._columns.groups import label_of
from skart_stream.readers._notes import Notes
from skart_stream.readers._values.cells import Values, coded, texts

FAILED = -1  # In ``Rows``, the place of a column that is 1 for each failure and 0 otherwise.

_MOST_CODES = 20
_ERRORS = 5  # Failures matter if their mean is so many standard errors from the others'.
_FLAGS = ("true", "false"), ("yes", "no"), ("1", "0")
_SAME = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_GOOD = re.compile(r"(?:is )?(?:success(?:ful)?|succeeded|ok|passed)|expected response")
_BAD = re.compile(r"(?:is |has )?(?:fail(?:ed|ure)?|error|exception|timed out)(?: message)?")
_CODE = re.compile(r"(?:exit|return|error) (?:code|status)")
_STATUS = re.compile(r"status|code|response|result")  # Under another name, 200 may be a setting.


@attrs.frozen
class Verdicts:
    """A column that says how each request ended, and what it has for a ``success``."""

    column: int
    title: str
    success: str

    @staticmethod
    def of(column: int, name: str, title: str, fields: list[str]) -> Verdicts | None:
        words, distinct = words_of(name), set(fields)
        if len(distinct) > _MOST_CODES and not _BAD.fullmatch(words):
            return None
        labels = {label_of(field) or "" for field in distinct}
        own = {label.casefold() for label in labels} - {""}
        pair = next((pair for pair in _FLAGS if own and own <= set(pair)), None)
        if pair and (_GOOD.fullmatch(words) or _BAD.fullmatch(words)):
            return Verdicts(column, title, pair[bool(_BAD.fullmatch(words))])
        if _BAD.fullmatch(words) and "" in labels and not any(x[0].isdigit() for x in own):
            return Verdicts(column, title, "")
        if "0" in own and _CODE.fullmatch(words):
            return Verdicts(column, title, "0")
        # A level that passes through 200 has neighbours that no server sends.
        are_codes = all(re.fullmatch(r"0|[2-5]\d\d|\D.*", x) for x in own) and "209" not in own
        if "200" in own and are_codes and (not name or _STATUS.search(words)):
            return Verdicts(column, title, "200")
        if "ok" in own and own <= {"ok", "ko", "error", "fail", "failed", "timeout"}:
            return Verdicts(column, title, next(x for x in labels if x.casefold() == "ok"))
        return None

    def failed(self, cells: Values) -> Floats:
        own = coded(cells)
        found = [self._is_failure(label_of(field)) for field in texts(own.distinct)]
        return np.array([*found, False], dtype=np.float64)[own.places]

    def _is_failure(self, label: str | None) -> bool:
        if label is None or self.success == "200":
            return bool(label) and not re.fullmatch(r"[23]\d\d", label or "")
        return len({_SAME.get(x.casefold(), x.casefold()) for x in (label, self.success)}) > 1


class Failures:
    """For the rows of one group, which ``within`` names in messages."""

    def __init__(self, verdicts: Verdicts, notes: Notes, within: str) -> None:
        self._verdicts, self._notes, self._within = verdicts, notes, within
        self._count = 0
        # For each series, its first value. About that, the count, sum and squares of each kind.
        self._sums: dict[str, tuple[float, Floats]] = {}

    @np.errstate(all="ignore")
    def add(self, failed: Floats, series: Mapping[str, Floats]) -> None:
        self._count += int(failed.sum())
        for name, values in series.items():
            if (known := ~np.isnan(values)).any():
                first, sums = self._sums.setdefault(name, (values[known][0], np.zeros((3, 2))))
                kinds, offsets = failed[known].astype(np.intp), values[known] - first
                sums += [np.bincount(kinds, x, 2) for x in (None, offsets, offsets * offsets)]

    @np.errstate(all="ignore")
    def judge(self) -> None:
        """With no series to judge by, such as only start and end times, any failure counts."""
        if not self._count:
            return
        evidence = None if self._sums else Message("")
        for name, (first, (counts, sums, squares)) in reversed(self._sums.items()):
            means = sums / counts
            variance = max(squares[0] / counts[0] - means[0] ** 2, 0) * (1 / counts).sum()
            if counts[0] > 2 and (means[1] - means[0]) ** 2 > _ERRORS**2 * variance:
                template = (
                    " {column!r} averages {means[0]:.6g} without them, and {means[1]:.6g} in them."
                )
                evidence = Message(template, column=name, means=tuple((first + means).tolist()))
        if evidence is not None:
            message = Message(
                "By column {label!r}, {count:,} rows{within} are failures, and they are averaged "
                "with the rest.{evidence} To leave them out, give {term.where:{label}={example}}.",
                label=self._verdicts.title,
                count=self._count,
                within=self._within,
                evidence=evidence,
                example=self._verdicts.success,
            )
            self._notes.add("mixed", message, count=0, about="failures")
