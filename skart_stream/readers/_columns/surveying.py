"""Looks through a table's first rows for columns that change what the others mean."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.formula.parsing import quoted
from skart_stream._base.inputs import counters as _counters
from skart_stream._base.inputs.tables import words_of
from skart_stream._base.wording import Message
from skart_stream.readers._columns import mixtures as _mixtures
from skart_stream.readers._columns.groups import label_of
from skart_stream.readers._columns.mixtures import FewValues
from skart_stream.readers._columns.sample import MOST_SURVEYED, FirstRows
from skart_stream.readers._notes import Notes
from skart_stream.readers._values.cells import Array, Values, coded, of_text, texts

_LARGEST_LOG, _FEWEST_JUDGED = 30, 30
_MOST_SERIES = 20  # So many are compared, to bound the time for a wide table.
_WEIGHT = re.compile(
    r"(?P<log>(?:log|ln) ?)?(?:(?P<use>sample|sampling|importance|event|stat|mc) ?)?"
    r"(?:weights?|wgt|wt)|(?P<short>(?:log|ln) ?w)|multiplicity"
)
_OF_A_SAMPLER = re.compile(r"(?:minus ?)?(?:log|ln) ?(?:post(?:erior)?|like(?:lihood)?|prob)")

FAILED = -1  # In ``Rows``, the place of a column that is 1 for each failure and 0 otherwise.

_MOST_CODES = 20
_FLAGS = ("true", "false"), ("yes", "no"), ("1", "0")
_SAME = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_GOOD = re.compile(r"(?:is )?(?:success(?:ful)?|succeeded|ok|passed)|expected response")
_BAD = re.compile(r"(?:is |has )?(?:fail(?:ed|ure)?|error|exception|timed out)(?: message)?")
_CODE = re.compile(r"(?:exit|return|error) (?:code|status)")
_STATUS = re.compile(r"status|code|response|result")  # Under another name, 200 may be a setting.


@attrs.frozen(slots=False)
class Survey:
    """No column in ``ignored`` is a label."""

    table: FirstRows
    where: Mapping[int, str]
    by: Sequence[int]
    ignored: Collection[int]

    @cached_property
    def groups(self) -> Positions | None:
        """For each row, a number for its group: that of ``by``, or the one that shares steps."""
        columns = self.by or ([] if self.sharing is None else [self.sharing])
        return np.unique(self._labels_in(*columns), return_inverse=True)[1] if columns else None

    @cached_property
    def sharing(self) -> int | None:
        """A column whose groups each count through the same steps."""
        table = self.table
        clocks = [
            i
            for i, name in enumerate(table.names[:MOST_SURVEYED])
            if table.numeric[i] and _counters.may_count(name, i)
            if not _counters.has_ordinary_name(name)
        ]
        clocks += [i for i in table.dates if i < MOST_SURVEYED]
        for i in _mixtures.likeliest_first(self._labels):
            labels = self._labels[i]
            is_time = i in clocks and "time" in words_of(labels.name)
            if len(labels.values) < 2 or is_time:  # Under a time, the inner loop is the label.
                continue
            if any(_mixtures.shares_steps(labels, self._values(j)) for j in clocks if j != i):
                return i
        return None

    @property
    def run_labels(self) -> dict[int, str]:
        """Columns that are named like labels and have one value so far, which may change later."""
        labels, titles = self._labels.items(), self.table.titles
        return {i: titles[i] for i, x in labels if len(x.values) == 1 and x.named_as_label}

    def steady_labels(self, series: Collection[int]) -> dict[int, str]:
        """The value so far of each label that may yet split these series."""
        labels = self._labels.items()
        return {i: x.values[0] for i, x in labels if x.may_change_later and set(series) - {i}}

    def counts(self, column: int) -> bool:
        """Whether a numeric column counts the steps or the time."""
        name, values = self.table.names[column], self.table.floats(column)
        groups = None if column == self.sharing and _counters.is_loop_name(name) else self.groups
        return _counters.may_count(name, column) and _counters.is_counter(name, values, groups)

    def rises(self, column: int) -> bool:
        values = self.table.floats(column)
        return len(values) > _FEWEST_JUDGED and _counters.is_counter("", values, self.groups)

    def is_irregular(self, column: int) -> bool:
        steps = _counters.half_steps(self.table.floats(column), self.groups)
        steps = np.sort(steps[steps > 0])
        return len(steps) > _FEWEST_JUDGED and steps[len(steps) // 10] < steps[len(steps) // 2] / 3

    def mixture(self, series: Collection[int]) -> tuple[str, str]:
        """A column that sorts the rows of these series into several, and a warning. Or blanks."""
        measured = {i: self.table.titles[i] for i in series if self.table.numeric[i]}
        # A coarse clock has few values too, and any change over time makes its groups differ.
        labels = {
            i: each
            for i, each in self._labels.items()
            if i == self.sharing or each.named_as_label or not (each.numeric and self.counts(i))
        }
        for i in _mixtures.likeliest_first(labels) if self.sharing is None else [self.sharing]:
            others = [j for j in measured if j != i][:_MOST_SERIES]
            # A setting that goes with the label shows little, so the most varied series come first.
            others.sort(key=lambda j: -len(labels[j].values) if j in labels else -np.inf)
            if len(labels[i].values) > 1 and others:
                title, values = self.table.titles[i], {measured[j]: self._values(j) for j in others}
                if warning := _mixtures.warning(labels[i], title, values, i == self.sharing):
                    return title, warning
        return "", ""

    def warn_of_weights(self, series: Collection[int], notes: Notes) -> None:
        """Tell of a column of weights, unless they are all equal, or have a unit as a mass does.

        A bare "weight" may well be a mass too, so it gets only a note.
        """
        names, titles = self.table.names, self.table.titles
        for i, name in enumerate(names):
            match = _WEIGHT.fullmatch(words_of(name)) if name[-1:] not in ")]" else None
            column = next((titles[j] for j in series if j != i), None)
            if match is None or column is None or not self.table.numeric[i] or i in self.by:
                continue
            weights = np.unique(self._values(i))
            weights = weights[np.isfinite(weights)]
            if len(weights) < 2 or (weights[0] < 0 and not match["log"] and not match["short"]):
                continue
            weight = quoted(titles[i])
            if match["log"] or match["short"]:
                # A common factor cancels, and this one keeps the weights within a float.
                shift = f" {-weights[-1]:+.0f}" if abs(weights[-1]) > _LARGEST_LOG else ""
                weight = f"exp({weight}{shift})"
            template = (
                "Every row counts equally: column {weight!r} was not applied as weights. For the "
                "weighted mean of {column!r}, use {term.formula}{formula!r}."
            )
            formula = f"mean({weight} * {quoted(column)}) / mean({weight})"
            message = Message(template, formula=formula, weight=titles[i], column=column)
            is_sure = any(match.groups()) or any(map(_OF_A_SAMPLER.fullmatch, map(words_of, names)))
            notes.add("weights" if is_sure else "columns", message, count=0, about="weights")
            return

    @cached_property
    def _labels(self) -> dict[int, FewValues]:
        found, names = {}, self.table.names
        for i, name in enumerate(names[:MOST_SURVEYED] if len(names) > 1 else ()):
            if i not in {*self.where, *self.by, *self.table.dates, *self.ignored}:
                fields = np.array(self.table.texts(i), dtype=object)
                if labels := FewValues.of(name, self.table.numeric[i], fields[self._kept].tolist()):
                    found[i] = labels
        return found

    @cached_property
    def _kept(self) -> Flags | slice:
        """The rows of one series, as far as the options say: with ``by``, of the largest group."""
        tests = [self._labels_in(i) == (label_of(x) or "") for i, x in self.where.items()]
        if self.by:
            labels = self._labels_in(*self.by)
            among = labels[np.all(tests, axis=0)] if tests else labels
            found, counts = np.unique(among, return_counts=True)
            tests += [labels == found[counts.argmax()]] if len(found) else []
        return np.asarray(np.all(tests, axis=0)) if tests else slice(None)

    def _labels_in(self, *columns: int) -> Array:
        rows = list(zip(*map(self.table.texts, columns), strict=True))
        labels = {row: "\n".join(label_of(field) or "" for field in row) for row in set(rows)}
        return of_text(labels[row] for row in rows)

    def _values(self, column: int) -> Floats:
        return self.table.floats(column)[self._kept]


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
