"""Everything that the commands print. Results go to standard output, and the rest to the other."""

from __future__ import annotations

import enum
import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from skart_stream._base.display.formatting import aligned, percent, printable, rounded_alike
from skart_stream._base.display.report import Paint, remarks, verdict
from skart_stream._base.errors import NotEnoughDataError
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import (
    Caveat,
    Estimate,
    NeedMore,
    Outcome,
    Status,
    warmup_text,
)
from skart_stream._base.results.verdicts import in_terms
from skart_stream._base.wording import Message, Setting, Terms, message_in, worded
from skart_stream._cli import terminal
from skart_stream._methods.steps.flat import WHY_WAIT as FLAT_SO_FAR
from skart_stream.classical import QuantileEstimate
from skart_stream.readers._notes import DOUBTS, ROUTINE

Answer: TypeAlias = Outcome | QuantileEstimate

FLAGS = Terms(
    discard=Setting("--discard"),
    min_observations="--min-observations",
    max_observations="--max-observations",
    absolute_precision="--absolute-precision",
    new_budget="--max-observations",
    run_longer="run longer (with watch, raise --min-observations)",
    period="the summary command --period ",
    pooled="summary --by ... --pool",
    formula="summary or watch with --formula ",
    short_runs="the summary command",
    whole_run="the summary command",
    adaptive="--method adaptive",
    column=Setting("--column"),
    where=Setting("--where"),
    by=Setting("--by"),
    split=Setting("summary --by"),
    time_column=Setting("--time-column"),
    format=Setting("--format"),
    delimiter=Setting("--delimiter"),
    decimal=Setting("--decimal"),
    encoding=Setting("--encoding"),
    skip_lines=Setting("--skip-lines"),
    block=Setting("--block"),
    series_in=Setting("--series-in"),
    interval=Setting("--interval"),
    skip_missing="--skip-missing",
    skip_damaged="--skip-damaged",
    drop_superseded="--drop-superseded",
    join_blocks="--join-blocks",
    growing="the watch command",
    resume="--checkpoint",
)


class Exit(enum.IntEnum):
    CONVERGED = 0
    ERROR = 2
    UNFINISHED = 3


def say(message: str) -> None:
    print(terminal.fitted(f"skart-stream: {printable(message)}", sys.stderr), file=sys.stderr)


def failure(error: Exception) -> Exit:
    if isinstance(error, OSError) and error.strerror:
        place = "" if error.filename is None else f"{os.fsdecode(error.filename)}: "
        say(f"error: {place}{error.strerror}")
    else:
        say(f"error: {worded(message_in(error), FLAGS)}")
    return Exit.ERROR


def notes(caveats: Iterable[Caveat]) -> None:
    for caveat in caveats:
        say(f"{'note' if caveat.code in ROUTINE else 'warning'}: {in_terms(caveat, FLAGS).message}")


def outcomes(
    found: Mapping[str, Answer],
    as_json: bool,
    file: str | None = None,
    *,
    noted: Iterable[Caveat] = (),
    parts: Iterable[Part] = (),
    table: Callable[[Any, bool, Paint], str] | None = None,
    chosen: bool = True,
) -> Exit:
    """Print each series' outcome, and return the exit code that they earn.

    ``noted`` is what the reader has said, of which the doubts are marked here too. A constant
    column counts against the exit code only if the user has ``chosen`` it, or if all are constant.
    """
    found = {name: in_terms(outcome, FLAGS) for name, outcome in found.items()}
    doubts = [in_terms(caveat, FLAGS).to_dict() for caveat in noted if caveat.code in DOUBTS]
    if as_json:
        source = {} if file is None else {"file": file}
        marks = {"input_warnings": doubts} if doubts else {}
        split = {x.name: {"column": x.column, "group": x.group} for x in parts if x.by}
        for name, outcome in found.items():
            names = split.get(name, {"column": name})
            print(json.dumps({**source, **names, **outcome.to_dict(), **marks}))
    else:
        heading = [] if file is None else [printable(file)]
        estimates = {name: x for name, x in found.items() if not isinstance(x, NeedMore)}
        rows = [(table or _table)(estimates, bool(doubts), terminal.painted)] if estimates else []
        lines = [*heading, *rows, *remarks(found)]
        terminal.show("\n".join(lines), end="\n\n" if file else "\n")
    varied = {name: x for name, x in found.items() if not _is_constant(x)}
    return exit_code(found if chosen else varied or found)


def _is_constant(outcome: Answer) -> bool:
    """A session waits a long time for some variation before it gives that status."""
    if isinstance(outcome, NeedMore):
        return FLAT_SO_FAR in outcome.reason
    return outcome.status is Status.CONSTANT


def exit_code(found: Mapping[str, Answer]) -> Exit:
    converged = all(not isinstance(each, NeedMore) and each.converged for each in found.values())
    return Exit.CONVERGED if converged else Exit.UNFINISHED


def worst(exits: Iterable[Exit]) -> Exit:
    found = set(exits)
    return Exit.ERROR if Exit.ERROR in found else max(found, default=Exit.ERROR)


def too_few(error: NotEnoughDataError, count: int, advice: str = "") -> NeedMore:
    reason = Message("There are only {count:,}, too few for an estimate." + advice, count=count)
    return NeedMore(error.needed, count + error.needed, reason)


def _table(
    estimates: Mapping[str, Estimate | QuantileEstimate], doubted: bool, paint: Paint
) -> str:
    first = next(iter(estimates.values()))
    centre = f"{first.p:g}-quantile" if isinstance(first, QuantileEstimate) else "Mean"
    centre = "Value" if first.method == "formula" else centre
    rows = [["Column", centre, "Low", "High", "Level", "Half-width"]]
    rows[0] += ["Observations", "Warm-up", "Status"]
    for name, each in estimates.items():
        values = each.value, each.low, each.high, each.half_width
        mean, low, high, half_width = rounded_alike(values, each.half_width)
        status = verdict(each, doubted, paint)
        counts = f"{each.n_observations:,}", warmup_text(each)
        level = percent(each.confidence_level)
        rows.append([printable(name), mean, low, high, level, half_width, *counts, status])
    return aligned(rows, left=(0, 8))
