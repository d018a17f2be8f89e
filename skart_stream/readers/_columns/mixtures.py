"""Judges from a table's first rows whether one column sorts them into separate series.

Such a label must be told from an output with few values, such as a queue length, which also splits
the other columns into groups that differ. So a column counts only if each of its groups has the
same steps, or if its groups differ and its name, its text or its regular pattern marks it a label.
A column that names what each row measures needs no more than that.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.display.formatting import listed
from skart_stream._base.inputs.counters import is_loop_name
from skart_stream._base.inputs.tables import words_of
from skart_stream._base.wording import Message
from skart_stream.readers._columns.groups import label_of

_MOST_LABELS, _FEWEST_EACH = 100, 3  # A label has few values, with so many rows for each.
_FEWEST_COMPARED = 10  # Rows in a group whose mean is compared with another's.
# Means clearly differ if their gap exceeds these numbers of standard deviations and errors.
_DEVIATIONS, _ERRORS = 0.5, 7.0
_BATCHES = 5

_LABEL = re.compile(
    r"(?:.* )?(?:run|rep|replica(?:te|tion)?|repetition|seed|chain|trial|walker|scenario|experiment"
    r"|case|config(?:uration)?|variant|treatment|policy|group|class|type|kind|category|label|name"
    r"|metric|variable|series|station|server|machine|host|node|sensor|device|channel|site|region"
    r")(?: ?(?:id|no|nr|num|number|index|idx))?|.* id|id"
)
_OUTPUT = re.compile(
    r"(?:.* )?(?:state|status|flag|busy|idle|event|regime)|(?:is|has|n|num) .*|accepted"
)
_CALENDAR = re.compile(r"(?:.* )?(?:minute|hour|(?:week)?day|dow|week|month|quarter|season|year)")
_STATES = {"busy", "idle", "on", "off", "up", "down", "empty", "full"}
_ANSWERS = {"true", "false", "yes", "no"}
_MEASURE = re.compile(r"(?:metric|measure|statistic|variable|benchmark|unit)(?: name)?")


@attrs.frozen(eq=False)
class FewValues:
    """A column with few values. ``codes`` has each row's place in ``values``."""

    name: str
    numeric: bool
    values: list[str]
    codes: Positions

    @staticmethod
    def of(name: str, numeric: bool, fields: Sequence[str]) -> FewValues | None:
        """None if the column has too many values, or has missing ones."""
        distinct = dict.fromkeys(fields)
        fewest = 1 if not numeric and _MEASURE.fullmatch(words_of(name)) else _FEWEST_EACH
        if not 0 < len(distinct) <= min(_MOST_LABELS, len(fields) // fewest):
            return None
        numbers: dict[str, int] = {}
        places = {}
        for field in distinct:
            if (label := label_of(field)) is None:
                return None
            places[field] = numbers.setdefault(label, len(numbers))
        return FewValues(name, numeric, list(numbers), np.array([places[x] for x in fields]))

    @property
    def named_as_label(self) -> bool:
        return bool(_LABEL.fullmatch(words_of(self.name))) and not self.named_as_output

    @property
    def named_as_output(self) -> bool:
        words = words_of(self.name)
        states = {value.casefold() for value in self.values} <= _STATES
        return states or bool(_OUTPUT.fullmatch(words) or _CALENDAR.fullmatch(words))

    @property
    def names_measures(self) -> bool:
        return not self.numeric and bool(_MEASURE.fullmatch(words_of(self.name)))

    @property
    def is_flag(self) -> bool:
        return {x.casefold() for x in self.values} <= _ANSWERS or set(self.values) <= {"0", "1"}

    @property
    def is_marked(self) -> bool:
        """Whether its name or its text alone makes it a label."""
        is_text = not (self.numeric or self.is_flag or self.named_as_output)
        return is_text or self.named_as_label

    @property
    def may_change_later(self) -> bool:
        """Whether it is marked as a label, and has too few rows with a second value to judge by."""
        return self.is_marked and int(np.count_nonzero(self.codes)) < _FEWEST_COMPARED

    @property
    def stretches(self) -> Positions:
        """The length of each stretch of rows with one value."""
        starts = np.flatnonzero(np.diff(self.codes, prepend=-1))
        return np.diff(starts, append=len(self.codes))

    @property
    def in_sequence(self) -> bool:
        """Whether each group ends before the next begins."""
        return len(self.stretches) == len(self.values)

    @property
    def regular(self) -> bool:
        """Whether the groups take turns, or follow one another at equal lengths."""
        count, lengths = len(self.values), self.stretches
        if not self.in_sequence:
            return bool((self.codes[count:] == self.codes[:-count]).all())
        # The sample may end within the last group. A round length then stands for equal lengths.
        equal = (lengths[:-1] == lengths[0]).all() and lengths[-1] <= lengths[0]
        return bool(equal and (count > 2 or lengths[0] == lengths[1] or lengths[0] % 100 == 0))

    def split(self, values: Floats) -> list[Floats]:
        known = np.isfinite(values)
        return [values[known & (self.codes == code)] for code in range(len(self.values))]


def likeliest_first(labels: Mapping[int, FewValues]) -> list[int]:
    return sorted(
        labels,
        key=lambda i: (not labels[i].is_marked, not labels[i].named_as_label, labels[i].numeric, i),
    )


def shares_steps(labels: FewValues, steps: Floats) -> bool:
    """Whether the groups each count through the same steps."""
    groups = labels.split(steps / 2)
    rows, distinct = sum(map(len, groups)), len(np.unique(steps))
    changes = np.concatenate([np.diff(group) for group in groups])
    # By chance, an output may differ wherever a time repeats. It will not fill every step.
    filled = 0.0 if labels.named_as_label or labels.in_sequence else 0.7
    return bool(
        len(changes) >= 2 * len(groups) > 2
        and (changes > 0).mean() >= 0.98
        and rows >= max(1.1 * distinct, filled * len(groups) * distinct)
        and not (labels.named_as_output or {*map(str.casefold, labels.values)} <= _ANSWERS)
    )


def warning(labels: FewValues, title: str, series: Mapping[str, Floats], share_steps: bool) -> str:
    """What to say if the labels seem to sort these series into several, and otherwise ""."""
    evidence = None
    if share_steps or _may_be_label(labels, series.values()):
        evidence = _difference(labels, series)
    if evidence is None and labels.names_measures:
        evidence = Message("it has {groups}", groups=listed(labels.values))
    if evidence is None and share_steps:
        template = "{column!r} goes through the same steps for each value"
        evidence = Message(template, column=next(iter(series)))
    if evidence is None:
        return ""
    # The most varied group is the likeliest to be wanted, but of a loop it is the last.
    variety = [[len(set(group.tolist())) for group in labels.split(x)] for x in series.values()]
    example = -1 if is_loop_name(labels.name) else int(np.sum(variety, axis=0).argmax())
    return mixed(title, evidence, labels.values[example])


def mixed(label: str, evidence: Message, example: str) -> Message:
    template = (
        "Column {label!r} seems to sort the rows into separate series, which are averaged "
        "together: {evidence}. Split them with {term.split:{label}}, or pick one, as with "
        "{term.where:{label}={example}}."
    )
    return Message(template, label=label, evidence=evidence, example=example)


def _may_be_label(labels: FewValues, series: Iterable[Floats]) -> bool:
    if labels.is_marked or labels.named_as_output:
        return labels.is_marked
    if labels.regular:
        return True
    is_answer = labels.is_flag and not labels.values[0].isdigit()
    if not ((is_answer or not labels.name) and _is_shuffled(labels)):
        return False
    return not (labels.is_flag and any(_is_cut(*labels.split(each)) for each in series))


def _is_shuffled(labels: FewValues) -> bool:
    """Whether a few values come in no order. The state of a system would last from row to row."""
    shares = np.bincount(labels.codes) / len(labels.codes)
    switches = len(labels.stretches) / len(labels.codes)
    is_even = len(shares) <= 3 or 3 * shares.min() > shares.max()  # A count has a thin tail.
    # A queue length switches often too, but only to its neighbours.
    moves = {(a, b) for a, b in itertools.pairwise(labels.codes.tolist()) if a != b}
    is_free = len(moves) > 0.7 * len(shares) * (len(shares) - 1)
    return bool(is_even and is_free and switches > 0.8 * (1 - (shares * shares).sum()))


def _is_cut(first: Floats, second: Floats, *_: Floats) -> bool:
    """Whether a flag only says if a series is over some limit, as "late" may of the waits."""
    if not (len(first) and len(second)):
        return False
    gap = max(first.min() / 2 - second.max() / 2, second.min() / 2 - first.max() / 2)
    distinct = np.unique(np.concatenate([first, second]) / 2)
    return bool(0 <= gap <= max(np.ptp(distinct) / 20, np.diff(distinct).min(initial=gap) * 1.01))


def _difference(labels: FewValues, series: Mapping[str, Floats]) -> Message | None:
    """Words for the first clear difference."""
    for name, values in series.items():
        scale = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
        groups = labels.split(values / scale)
        # Ranks show a shift that a long tail would hide.
        ranks = np.where(np.isfinite(values), np.searchsorted(np.sort(values), values), np.nan)
        for each in groups, labels.split(ranks):
            pairs = list(_pairs(each, labels.in_sequence))
            for a, b in pairs:
                # Among many short stretches of a slow series, some differ greatly by chance.
                if _differ(each[a], each[b], _ERRORS * (1 + math.log(len(pairs)) / 3)):
                    return Message(
                        "in the first rows, {column!r} averages {means[0]:.6g} for {groups[0]!r} "
                        "and {means[1]:.6g} for {groups[1]!r}",
                        column=name,
                        groups=(labels.values[a], labels.values[b]),
                        means=tuple(float(groups[k].mean()) * scale for k in (a, b)),
                    )
    return None


def _pairs(groups: list[Floats], in_sequence: bool) -> Iterable[tuple[int, int]]:
    """Stretches far apart differ in any slow series, so each is compared only with the next."""
    large = [k for k, group in enumerate(groups) if len(group) >= _FEWEST_COMPARED]
    if in_sequence or len(large) < 2:
        return itertools.pairwise(large)
    large.sort(key=lambda k: float(groups[k].mean()))
    return [(large[0], large[-1])]


def _differ(first: Floats, second: Floats, errors: float) -> bool:
    gap = abs(first.mean() - second.mean())
    spread = np.sqrt((first.var() + second.var()) / 2)
    error = np.sqrt(max(_variances_of_mean(first)) + max(_variances_of_mean(second)))
    return bool(gap > max(_DEVIATIONS * spread, errors * error, 1e-12))


def _variances_of_mean(values: Floats) -> Iterator[float]:
    """By batch means, and from the lag-one correlation. Either alone is too often too small."""
    means = [batch.mean() for batch in np.array_split(values, _BATCHES)]
    yield float(np.var(means, ddof=1)) / _BATCHES
    variance, roughness = float(values.var()), float(np.mean(np.diff(values) ** 2))
    if roughness > 0:
        yield variance * max(4 * variance / roughness - 1, 1) / len(values)
