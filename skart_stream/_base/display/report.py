"""The one way to show results: a table, and a few lines under it, as text or as a notebook's HTML.

Each kind of warning is said once, with the series that have it. The results keep every detail.
"""

from __future__ import annotations

import html
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from skart_stream._base.display.formatting import (
    aligned,
    painted,
    percent,
    printable,
    rounded_alike,
    wrapped,
)

_T = TypeVar("_T")

_STATUSES = {"ok": "converged", "budget_exhausted": "out of budget"}
_NOT_FOR_LENGTH = {"disagreement", "near_zero", "rounding", "running_average", "undefined"}
_SPREADS = {
    "Std. dev.": "standard_deviation",
    "Eff. size": "effective_size",
    "Autocorr. time": "autocorrelation_time",
}
_UNUSUAL = {"Runs": "runs", "R-hat": "rhat", "Period": "period", "Speed-up": "speedup"}
_FORMS = {"runs": ",", "rhat": ".3f", "period": "g"}
_FIGURES = re.compile(r"('[^']*')|-?\d[-+\d,.e ]*")  # Digits in a quoted name are no figure.

# A tint over the page's own background can be read in a light theme and in a dark one.
_NOTICE = "margin:4px 0;padding:2px 8px;border-left:4px solid #e69f00;background:#e69f0022"
# Without these classes, a notebook would typeset a name between two dollar signs as maths.
_PAGE = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">{}</div>'


@attrs.frozen
class Report:
    """Estimates and requests by name. A lone one is named ``""``.

    ``cells`` has further columns, by name and then by heading. ``warnings``, by name, are shown in
    place of the estimates' own.
    """

    outcomes: Mapping[Any, Any]
    title: str = ""
    notes: Sequence[str] = ()
    cells: Mapping[Any, Mapping[str, str]] = attrs.field(factory=dict)
    warnings: Mapping[Any, Sequence[Any]] | None = None

    def __str__(self) -> str:
        if self._is_lone and (lone := self.outcomes[""]):
            body = _in_words(_as_shown(lone))
        else:
            body = [aligned(rows, left=(0, len(rows[0]) - 1))] if (rows := self._rows()) else []
        under = (wrapped(printable(each)) for each in (*self._remarks(), *self._warnings()))
        lines = self.title, *body, *under
        return "\n".join(filter(None, lines))

    def html(self) -> str:
        """With all text escaped. The status follows the interval, to stay in a narrow window."""
        parts = [f"<p><strong>{_text(self.title)}</strong></p>"] if self.title else []
        place, left = (2, {2}) if self._is_lone else (3, {0, 3})
        if rows := [[*row[:place], row[-1], *row[place:-1]] for row in self._rows()]:
            body = "".join(_html_row("td", row, left) for row in rows[1:])
            table = f"<thead>{_html_row('th', rows[0], left)}</thead><tbody>{body}</tbody>"
            parts.append(f'<div style="overflow-x:auto"><table>{table}</table></div>')
        parts += (f"<p>{_text(each)}</p>" for each in self._remarks())
        parts += (f'<p style="{_NOTICE}">{_text(each)}</p>' for each in self._warnings())
        return _PAGE.format("".join(parts))

    @property
    def _is_lone(self) -> bool:
        return list(self.outcomes) == [""]

    def _constants(self) -> dict[Any, float]:
        """The value of each series that has no other, unless it has more to show in a row."""
        return {
            name: own.value
            for name, each in self.outcomes.items()
            if each and each.status == "constant" and not (each.verdict or self.cells)
            if not getattr(own := getattr(each, "new", each), "standard_deviation", 0)
            if any("what" in warning.data for warning in own.warnings) and not self._is_lone
        }

    def _rows(self) -> list[list[str]]:
        """A heading, and a row for each estimate. A column that no row has is left out."""
        constants = self._constants()
        shown = {x: _as_shown(y) for x, y in self.outcomes.items() if y and x not in constants}
        if not shown:
            return []
        centres, levels = zip(*map(_headings, shown.values()), strict=True)
        centre = centres[0] if len(set(centres)) == 1 else "Value"
        interval = f"{levels[0]} interval" if len(set(levels)) == 1 else "Interval"
        rows = []
        for (name, each), level in zip(shown.items(), levels, strict=True):
            value, low, high = rounded_alike([each.value, each.low, each.high], each.half_width)
            limits = f"[{low}, {high}]" + f" ({level})" * (interval == "Interval")
            opening = {"Series": printable(str(name)), centre: value, interval: limits}
            rows.append(opening | dict(self.cells.get(name, {})) | _cells(each))
        headings = dict.fromkeys(x for row in rows for x in row if x != "Status")
        kept = [*(x for x in headings if any(row.get(x) for row in rows)), "Status"]
        return [kept, *([row.get(x) or "-" for x in kept] for row in rows)]

    def _remarks(self) -> list[str]:
        waiting: dict[str, list[Any]] = {}
        for name in (name for name, each in self.outcomes.items() if not each):
            waiting.setdefault(str(self.outcomes[name]), []).append(name)
        found = [text if self._is_lone else f"{named(x)}: {text}" for text, x in waiting.items()]
        if constants := [f"{name} = {x:.15g}" for name, x in self._constants().items()]:
            found.append(f"Constant: {named(constants, 12)}. To see a rare event, run longer.")
        return [*found, *self.notes]

    def unsaid(self) -> dict[Any, list[Any]]:
        """The warnings by name, but for those that the line of constants stands for."""
        own = self.warnings or {name: x.warnings for name, x in self.outcomes.items() if x}
        quiet = {(name, code) for name in self._constants() for code in ("constant", "near_zero")}
        return {name: [x for x in own[name] if (name, x.code) not in quiet] for name in own}

    def _warnings(self) -> list[str]:
        found = []
        for names, (caveats, aside) in by_kind(self.unsaid()).items():
            whose = "every series" if len(names) == len(self.outcomes) > 1 else named(names)
            text = " ".join(each.message for each in caveats)
            found.append(f"Warning{whose and f' for {whose}'}{aside}: {text}")
        return found


class Shown:
    """A mixin for whatever is printed, and shown in a notebook, as its ``_report``."""

    __slots__ = ()

    def _report(self) -> Report:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()


def by_kind(warnings: Mapping[Any, Iterable[Any]]) -> dict[tuple[Any, ...], tuple[list[Any], str]]:
    """Warnings that differ only in their figures or file, once each, under their owners' names.

    They are the first owner's. With them comes an aside that says so, if the others' differ.
    """
    kinds: dict[Any, dict[Any, Any]] = {}
    for name, caveats in warnings.items():
        seen = Counter[Any]()  # One owner's warnings are never merged.
        for each in caveats:
            text = each.message.removeprefix(str(each.data.get("file", "")))
            kind = each.code, _FIGURES.sub(r"\1", text)
            seen[kind] += 1
            kinds.setdefault((kind, seen[kind]), {})[name] = each
    found: dict[tuple[Any, ...], tuple[list[Any], str]] = {}
    for owned in kinds.values():
        names, (first, *others) = tuple(owned), owned.values()
        caveats, aside = found.get(names, ([], ""))
        differs = any(each != first for each in others)
        found[names] = [*caveats, first], " (figures for the first)" if differs else aside
    return found


def named(names: Sequence[Any], most: int = 6) -> str:
    """The first few, unquoted."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def odd_runs(estimate: Any) -> set[Any]:
    """The runs that a pooled estimate's warnings name as disagreeing with the rest."""
    return {name for each in estimate.warnings for name in each.data.get("runs", ())}


def status_text(result: Any) -> str:
    """The status in words. Lack of data is called "too short" only if length may be the cause."""
    if result.status != "insufficient_data":
        return _STATUSES.get(result.status, str(result.status))
    codes = {each.code for each in result.warnings}
    if codes & _NOT_FOR_LENGTH:
        return "unreliable"
    return "not settled" if "trend" in codes else "too short"


def status_cell(result: Any) -> str:
    """The status with the kinds of warning, in colour if the window has it."""
    codes = dict.fromkeys(x.code for x in result.warnings if x.code != result.status)
    text = status_text(result) + ", with a warning" * bool(result.converged and codes)
    text += f" ({printable(', '.join(codes)).replace('_', ' ')})" * bool(codes)
    return painted(text, result.converged, bool(codes))


def verdict_text(estimate: Any) -> str:
    """For an estimate with a threshold. Only a run that has converged can confirm a side."""
    limit = estimate.threshold
    if estimate.verdict != "undecided":
        return f"{estimate.verdict} {limit:g}"
    side = "above" if estimate.low > limit else "below" if estimate.high < limit else ""
    return f"undecided about {limit:g}" + f" (looks {side}, unconfirmed)" * bool(side)


def as_share(result: _T) -> _T:
    """With its limits kept from 0 to 1, if it averages zeros and ones, as its variance shows."""
    own: Any = result
    deviation = getattr(own, "standard_deviation", None)
    if not deviation or 0 <= own.low <= own.high <= 1:
        return result
    share, count = own.mean, own.n_observations - own.warmup
    if math.isclose(deviation * deviation * (count - 1), share * (1 - share) * count):
        result = _within(own, 0.0, 1.0)
    return result


def _as_shown(estimate: Any) -> Any:
    """A long session has no variance to go by, but its warning shows a rate of rare events."""
    is_rate = any(each.data.get("rises_from") == 0 for each in estimate.warnings)
    if is_rate and hasattr(estimate, "mean") and estimate.low < 0:
        return _within(estimate, 0.0, math.inf)
    return as_share(estimate)


def _within(estimate: Any, least: float, most: float) -> Any:
    low, high, mean = max(estimate.low, least), min(estimate.high, most), estimate.mean
    return attrs.evolve(estimate, low=low, high=high, half_width=max(mean - low, high - mean))


def _headings(estimate: Any) -> tuple[str, str]:
    """What it estimates, and its level."""
    is_mean = hasattr(estimate, "mean") and estimate.method != "formula"
    centre = "Mean" if is_mean else getattr(estimate, "kind", "value").capitalize()
    p = getattr(estimate, "p", None)
    return f"{p:g}-quantile" if p else centre, percent(estimate.confidence_level)


def _in_words(estimate: Any) -> list[str]:
    """A lone estimate's row as two lines, with its half-width and batches in place of spreads."""
    (centre, level), cells, arm = _headings(estimate), _cells(estimate), estimate.half_width
    value, low, high, width = rounded_alike([estimate.value, estimate.low, estimate.high, arm], arm)
    if 0 < arm < abs(estimate.value):
        width += f" ({100 * (arm / abs(estimate.value)):.2g}%)"
    verdict, status, count, runs = map(cells.pop, ("Verdict", "Status", "Observations", "Runs"))
    unit = "steps" if estimate.method == "pooled_steps" else "observations"
    unit += runs and f" of {runs} runs"
    words = {x: x if x == "R-hat" else x.lower() for x in cells if cells[x] and x not in _SPREADS}
    details = [f"{word} {cells[heading]}" for heading, word in words.items()]
    if getattr(estimate, "batch_size", 0) > 1:
        details.append(f"{estimate.batch_count:,} batches of {estimate.batch_size:,}")
    return [
        f"{centre.lower()} {value}, {level} interval [{low}, {high}], half-width {width}",
        verdict and f"verdict: {verdict}",
        ", ".join([estimate.method, f"{status}: {count} {unit}", *details]),
    ]


def _cells(estimate: Any) -> dict[str, str]:
    """An estimate's cells after its interval, by heading. One that does not apply is empty."""
    spare = getattr(estimate, "remainder", 0)  # Dropped only to fill whole batches.
    advice = (each.data for each in estimate.warnings)
    needed = max((x.get("needed", 0) for x in advice if "at_least" not in x), default=0)
    return {
        **getattr(estimate, "cells", {}),
        "Verdict": verdict_text(estimate) if estimate.verdict else "",
        **{heading: _figure(estimate, field) for heading, field in (_SPREADS | _UNUSUAL).items()},
        "Warm-up": f"{estimate.warmup - spare:,}" + f" (+ {spare:,} left over)" * bool(spare),
        "Observations": f"{estimate.n_observations:,}",
        "More needed": f"{needed:,}" if needed else "",
        "Status": status_cell(estimate),
    }


def _figure(estimate: Any, field: str) -> str:
    if (value := getattr(estimate, field, None)) is None:
        # Every table of means has the spreads, even if they are not known.
        return "-" if field in _SPREADS.values() and hasattr(estimate, field) else ""
    return format(value, _FORMS.get(field, ",.0f" if 100 <= value < 1e12 else ".3g"))


def _html_row(tag: str, cells: Sequence[str], left: Collection[int]) -> str:
    parts = []
    for index, cell in enumerate(cells):
        wraps = tag == "th" or (index > 0 and index in left)  # Not a name or a figure.
        style = f"padding:2px 8px;text-align:{'left' if index in left else 'right'}"
        style += "" if wraps else ";white-space:nowrap"
        parts.append(f'<{tag} style="{style}">{_text(cell)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def _text(text: str) -> str:
    return html.escape(printable(text))
