"""What the commands print and draw. Results go to standard output, and the rest to the other."""

from __future__ import annotations

import argparse
import enum
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import attrs

from skart_stream._base.display.formatting import listed, printable
from skart_stream._base.display.report import Report, by_kind
from skart_stream._base.errors import InvalidArgumentError, NotEnoughDataError, SkartError, require
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import Caveat, Estimate, NeedMore, QuantileEstimate, Status
from skart_stream._base.results.verdicts import LOW_CONFIDENCE, UNDECIDED, in_terms, side_of
from skart_stream._base.wording import FLAGS, Message, message_in, worded
from skart_stream._cli import terminal
from skart_stream._compose.finished.doubts import DOUBTS, with_row_doubts
from skart_stream._compose.finished.pooled import RunSet
from skart_stream._compose.finished.questions import answers
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._methods.labatch.api import Labatch
from skart_stream._methods.steps.flat import WHY_WAIT as FLAT_SO_FAR
from skart_stream.readers._notes import ROUTINE

Answer: TypeAlias = Estimate | QuantileEstimate | NeedMore
_T = TypeVar("_T")

_MOST_PLOTTED = 12
_PICTURES = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"


class Exit(enum.IntEnum):
    CONVERGED = 0
    REFUTED = 1
    ERROR = 2
    UNFINISHED = 3


def failure(error: Exception) -> Exit:
    if isinstance(error, OSError) and error.strerror:
        place = "" if error.filename is None else f"{os.fsdecode(error.filename)}: "
        terminal.say(f"error: {place}{error.strerror}")
    else:
        terminal.say(f"error: {worded(message_in(error), FLAGS)}")
    return Exit.ERROR


def notes(caveats: Iterable[Caveat]) -> None:
    """Print a reader's notes. What several files share is said once."""
    by_file = defaultdict(list)
    for each in dict.fromkeys(caveats):
        by_file[each.data.get("file")].append(each)
    for (_, *others), (shared, _) in by_kind(by_file).items():
        for each in shared:
            kind = "note" if each.code in ROUTINE else "warning"
            terminal.say(f"{kind}: {in_terms(each, FLAGS).message}{likewise('in', others)}")


def likewise(preposition: str, others: Sequence[str]) -> str:
    return f" (Likewise {preposition} {listed(others, 3)}.)" if others else ""


def outcomes(
    found: Mapping[Any, Answer],
    options: argparse.Namespace,
    file: str | None = None,
    *,
    noted: Iterable[Caveat] = (),
    chosen: bool = True,
) -> Exit:
    """Print each series' outcome, given by name or ``Part``, and return the exit code they earn.

    ``noted`` is what the reader has said, of which the doubts go on the results too. A constant
    column counts against the exit code only if the user has ``chosen`` it, or if all are constant.
    """
    doubts = [each for each in dict.fromkeys(noted) if each.code in DOUBTS]
    marks = {"input_warnings": [in_terms(x, FLAGS).to_dict() for x in doubts]} if doubts else {}
    # The reader's doubts are printed as notes, and so is a low level that a flag gave.
    said = LOW_CONFIDENCE if getattr(options, "confidence_level", None) else None
    shown, own = {}, {}
    for key, outcome in found.items():
        part = key if isinstance(key, Part) else Part(key)
        if not isinstance(outcome, NeedMore):
            own[part.name] = [in_terms(x, FLAGS) for x in outcome.warnings if x.code != said]
            outcome = with_row_doubts(outcome, part, doubts)
        shown[part.name] = in_terms(outcome, FLAGS)
        if options.json:
            place = {"file": file, "column": part.column, "group": part.group}
            place = {name: x for name, x in place.items() if x is not None}
            print(json.dumps(place | shown[part.name].to_dict() | marks))
    if not options.json:
        table = Report(shown, printable(file or ""), warnings=own)
        if file:  # The warnings of all the files come last, so that each kind is said once.
            for name, caveats in table.unsaid().items():
                options.unsaid[f"{file}: {name}" if len(shown) > 1 else file] += caveats
            table = attrs.evolve(table, warnings={file: []})
        terminal.show(str(table), end="\n\n" if file else "\n")
    counted = [x for x in found.values() if chosen or not _is_harmless_constant(x, options.claim)]
    counted = counted or list(found.values())
    return gate(counted, options.claim) if options.claim else exit_code(counted)


def _is_harmless_constant(outcome: Answer, claim: str | None) -> bool:
    """If a claim is about the constant, it must be known to lie on the side that is claimed."""
    if isinstance(outcome, NeedMore):  # A session waits long for variation before it says constant.
        return FLAT_SO_FAR in outcome.reason and not claim
    fits = not claim or outcome.threshold is None or side_of(outcome, outcome.threshold) == claim
    return outcome.status is Status.CONSTANT and fits


def exit_code(found: Iterable[Any]) -> Exit:
    return Exit.CONVERGED if all(each and each.converged for each in found) else Exit.UNFINISHED


def gate(found: Iterable[Any], claim: str) -> Exit:
    """For ``--below`` or ``--above``. Diverging output can refute a claim, but confirms none."""
    exits = set()
    for each in found:
        is_sound = each and all(warning.code != "contradicted" for warning in each.warnings)
        if is_sound and each.verdict not in (None, claim, UNDECIDED):
            exits.add(Exit.REFUTED)
        elif not each or each.verdict:
            is_confirmed = is_sound and each.converged and each.verdict == claim
            exits.add(Exit.CONVERGED if is_confirmed else Exit.UNFINISHED)
    return worst(exits or {Exit.UNFINISHED})


def worst(exits: Collection[Exit]) -> Exit:
    order = Exit.ERROR, Exit.REFUTED, Exit.UNFINISHED, Exit.CONVERGED
    return min(exits, key=order.index, default=Exit.ERROR)


def finished(
    options: argparse.Namespace,
    paths: Sequence[str],
    read: Callable[[str], Mapping[Part, _T]],
    methods: Iterable[Callable[[_T], Answer]],
    advice: str | None,
) -> Exit:
    """Read each file in turn, and print a table for each method. Then save the figure.

    A series that is too short gets a request, which ends with ``advice``, or with None an error.
    """
    exits, chosen, options.unsaid = set(), bool(options.columns), defaultdict(list)
    drawn: dict[str, _T] = {}
    estimates: dict[str, Any] = {}
    held: list[Caveat] = []  # Only at the end is it known which notes several files share.
    for path in paths:
        file = path if len(paths) > 1 else None
        try:
            series = read(path)
        except (SkartError, OSError) as error:
            exits.add(failure(error))
            series = {}
        noted, options.notes = options.notes, []
        if file:
            held += noted
        else:
            notes(noted)
        for method in methods:
            found = {}
            for part, answer in answers(series, method, "column", path and f" of {path}"):
                if isinstance(answer, NotEnoughDataError) and advice is not None:
                    answer = _too_few(answer, series[part], advice)
                if isinstance(answer, SkartError):
                    exits.add(failure(answer))
                    continue
                found[part] = answer
                is_drawable = not getattr(answer, "runs", None) or answer.method == "pooled"
                if options.plot and is_drawable and len(drawn) <= _MOST_PLOTTED:
                    label = f"{file}: {part.name}" if file else part.name
                    drawn[label], estimates[label] = series[part], answer
            if found:
                exits.add(outcomes(found, options, file, noted=noted, chosen=chosen))
        del series  # Or two files would be in memory at once.
    notes(held)
    if any(options.unsaid.values()):
        terminal.show(str(Report({}, warnings=options.unsaid)))
    if drawn:
        save_plot(options.plot, drawn, estimates)
    return worst(exits)


def _too_few(error: NotEnoughDataError, series: Any, advice: str) -> NeedMore:
    count = series.stream.length if hasattr(series, "stream") else len(series)
    reason = Message("There are only {count:,}, too few for an estimate." + advice, count=count)
    return NeedMore(error.needed, count + error.needed, reason)


def check_plot(path: str | None) -> None:
    """Fail now, and not after a long read."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _PICTURES:
        raise InvalidArgumentError(f"--plot needs a file name that ends in {', '.join(_PICTURES)}.")
    if not os.path.isdir(Path(path).parent):
        raise InvalidArgumentError(f"--plot: there is no folder {str(Path(path).parent)!r}.")
    require("matplotlib.figure", extra="plot")


def save_plot(
    path: str | None, sources: Mapping[str, Any], outcomes: Mapping[str, Any] | None = None
) -> None:
    """``--plot``: a row of panels for each series, saved to a file."""
    if path is None:
        return
    if not sources:
        terminal.say("note: There is nothing to plot yet.")
        return
    from skart_stream import plot

    names = list(sources)[:_MOST_PLOTTED]
    if len(names) < len(sources):
        terminal.say(f"note: The figure has the first {len(names)} series. Choose with --column.")
    new_figure = require("matplotlib.figure", extra="plot").Figure
    figure = new_figure(figsize=(13.5, 3.6 * len(names)), layout="constrained")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script with no font.
        for name, row in zip(names, figure.subfigures(len(names), squeeze=False).flat, strict=True):
            source, outcome = sources[name], (outcomes or {}).get(name)
            estimate = outcome if isinstance(outcome, Estimate) else None
            if isinstance(unwrapped(source), Labatch):
                plot.reviews(source, title=name, axes=row.subplots(1, 2))
            elif isinstance(source, Selection):
                plot.race(source, ax=row.subplots())
            elif isinstance(source, RunSet):
                if estimate:
                    level = estimate.confidence_level
                    plot.runs(source, confidence_level=level, title=name, axes=row.subplots(1, 2))
            else:
                plot.diagnostic(source, estimate=estimate, title=name, axes=row.subplots(1, 3))
        figure.savefig(path, dpi=120)
    terminal.say(f"note: Saved the plot to {path}.")
