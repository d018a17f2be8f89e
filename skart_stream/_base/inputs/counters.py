"""Tells a column that counts the steps or the time from one that holds observations."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.inputs.tables import bare_name, words_of

_CLOCK = re.compile(
    r"(?:sim(?:ulation)?|md|mc|time)?[ _-]?(?:steps?|time|clock|stamps?)(?:[ _][a-z]{1,3})?"
    r"|t|n?steps?|iter(?:ation)?s?|state|gen(?:eration)?|sample|frame|cycle|sweep|tick|draw"
)
_LOOP = re.compile(r"(?:\w+ )?(?:iter|iteration|step)")  # As in Inner_Iter, which starts again.
_TALLY = re.compile(r"|unnamed: 0|#|no\.?|nr|row|index|id|\w+[ _]id|elapsed.*|cpu|progress")
_FEWEST_RISES = 12  # Fewer rises could be chance, unless they are all equal.
_CLOCK_WORD = re.compile(
    r"\b(?:time|timestep|timestamp|steps?|clock|ticks?|iter(?:ation)?s?|epoch|date|days?|hours?"
    r"|minutes?|sec(?:ond)?s?|[mnpf]s|arrival|index|idx|number)\b|^t\b"
)
_END = 1000  # Steps at each end of a column, by which it is judged.
_YEAR_2001 = 1e9  # In seconds from 1970.


def is_clock_name(name: str) -> bool:
    """Whether a column with this name may hold the step or the time."""
    return bool(_CLOCK.fullmatch(bare_name(name))) or is_loop_name(name)


def is_loop_name(name: str) -> bool:
    return bool(_LOOP.fullmatch(words_of(name)))


def is_counter_name(name: str) -> bool:
    """Whether a column with this name may only count the rows."""
    return bool(name) and (is_clock_name(name) or bool(_TALLY.fullmatch(bare_name(name))))


def counts(name: str, index: int, values: Floats) -> bool:
    """The whole rule, for a whole column. A reader applies its parts as the rows come."""
    if not (may_count(name, index) and is_counter(name, values, None)):
        return False
    steps = half_steps(values, None)
    return not is_in_doubt(name, steps) or keeps_rising([steps])


def may_count(name: str, index: int) -> bool:
    """Whether its name or its place could make this column a counter."""
    return is_counter_name(name) or index == 0


def has_ordinary_name(name: str) -> bool:
    return bool(name) and not is_counter_name(name) and not _CLOCK_WORD.search(words_of(name))


def is_counter(name: str, values: Floats, groups: Positions | None) -> bool:
    """For a column that ``may_count``. It must rise, since "time" may well be a response time."""
    named, steps = is_counter_name(name), half_steps(values, groups)
    if len(steps) < 2 or is_stamp(name, values):
        return named
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if named:
        loops = is_loop_name(name) and set(steps[steps >= 0].tolist()) == {0.5}
        return rises > (1 if loops else 9) * falls and rises >= min(3, len(steps))
    if len(steps) < _FEWEST_RISES and not np.allclose(steps, steps[0], atol=0):
        return False
    return rises > 50 * falls and 2 * rises > len(steps)


def is_in_doubt(name: str, steps: Floats) -> bool:
    """Whether a counter may be a measurement that has yet to settle, as only its end can show."""
    forward = steps[steps > 0]
    return has_ordinary_name(name) and not np.allclose(forward, forward[:1], atol=0)


def keeps_rising(pieces: Iterable[Floats]) -> bool:
    """Whether the last steps still go forward. A measurement's turn back, stop or die away."""
    first = last = np.empty(0)
    for steps in pieces:
        first = np.append(first, steps[: _END - len(first)])
        last = np.append(last, steps[-_END:])[-_END:]
    early, late = first[: len(first) // 4 + 1], last[3 * len(last) // 4 :]
    if not (early > 0).any():  # Nothing could be read.
        return True
    dies_away = late.max() < np.median(early[early > 0]) / 10
    return bool((late > 0).sum() > 9 * (late < 0).sum() and not dies_away)


def is_stamp(name: str, values: Floats) -> bool:
    """Whether a clock counts from 1970. In a busy log, it may not move in a thousand rows."""
    if not is_clock_name(name) or not len(known := values[np.isfinite(values)]):
        return False
    if known.min() <= _YEAR_2001 or np.ptp(known) >= 0.01 * known.min() or "step" in name.lower():
        return False
    # Two seconds in nanoseconds are as large, but do not advance.
    advances = known[len(known) // 2 :].mean() - known.mean() > np.ptp(known) / 8
    return bool("stamp" in name.lower() or advances or is_in_order(known, None))


def is_in_order(values: Floats, groups: Positions | None) -> bool:
    """Whether date-times say when the rows were written. Those of a busy log are a little mixed.

    An export may have the newest row first, which deserves a warning.
    """
    steps = half_steps(values, groups)
    if 4 * -steps[steps < 0].sum() <= 3 * steps[steps > 0].sum():
        return True
    return bool((steps < 0).mean() < 0.1 or (steps > 0).mean() < 0.01)


def half_steps(values: Floats, groups: Positions | None) -> Floats:
    """The change from each value to the next in its group, halved so that it cannot overflow."""
    known = np.isfinite(values)
    if groups is None:
        return np.diff(values[known] / 2)
    order = np.argsort(groups[known], kind="stable")
    steps: Floats = np.diff(values[known][order] / 2)[np.diff(groups[known][order]) == 0]
    return steps
