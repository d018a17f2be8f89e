"""``skart-stream inspect``: what a checkpoint holds."""

from __future__ import annotations

import argparse
import contextlib
import json
from typing import Any

import attrs

from skart_stream._base.display.formatting import aligned, plus_minus, printable
from skart_stream._base.display.report import odd_runs
from skart_stream._base.errors import InvalidArgumentError, NotEnoughDataError
from skart_stream._base.results.outcomes import Review
from skart_stream._base.results.verdicts import in_terms
from skart_stream._base.wording import FLAGS
from skart_stream._cli import flags, report, terminal
from skart_stream._cli.following import KEY, doubts_in, final_outcomes, members_of, were_chosen
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.sweep import Sweep
from skart_stream._compose.time.weighted import TimeWeighted, place_of
from skart_stream._engine.session import Session
from skart_stream._methods.chains import PooledSession
from skart_stream._methods.labatch.api import Labatch
from skart_stream._storage.resumable import load_any

EXAMPLES = """\
  skart-stream inspect run.skart
  skart-stream inspect run.skart --plot run.png"""


def configure(add: flags.Section) -> None:
    add.value("file", "CHECKPOINT", str, "saved by watch or from Python")


def run(options: argparse.Namespace) -> report.Exit:
    holder = load_any(options.file)
    if isinstance(holder, Selection):
        if options.json:
            print(json.dumps(holder.outcome.to_dict()))
        else:
            terminal.show(str(holder))
        report.save_plot(options.plot, {"selection": holder})
        return report.exit_code([holder.outcome])
    if isinstance(holder, Sweep):
        if options.json or options.plot:
            raise InvalidArgumentError("For a sweep's data or plot, use Sweep.load() in Python.")
        terminal.show(str(holder))
        return report.exit_code(not isinstance(each, str) and each for *_, each in holder.rows)
    members = members_of(holder)
    if not options.json:
        for name, member in members.items():
            terminal.show(f"{printable(name)}: {_described(member)}\n")
        if keys := [key for key in holder.metadata if key != KEY]:
            terminal.show(printable(f"Metadata: {', '.join(keys)}"), end="\n\n")
    saved = holder.metadata.get(KEY)
    doubts, chosen = doubts_in(saved), were_chosen(saved)
    report.notes(doubts)
    code = report.outcomes(final_outcomes(members), options, noted=doubts, chosen=chosen)
    report.save_plot(options.plot, members)
    return code


def _described(member: Any) -> str:
    lines = []
    if isinstance(member, TimeWeighted):
        lines.append(f"TimeWeighted at {place_of(member)}")
        member = member.session
    lines.append(f"{type(member).__name__} with {member.n_observations:,} observations")
    if goal := getattr(member, "goal", None):
        given = [x for x in attrs.asdict(goal).items() if x[1] or x == ("threshold", 0)]
        lines.append("Goal: " + ", ".join(f"{key} {value}" for key, value in given))
    if isinstance(member, Session) and member.history:
        heading = ["Step", "Observations", "Batches", "Size", "Found", "Passed"]
        lines.append(aligned([heading, *map(_row, member.history)], left=(0, 4, 5)))
    if isinstance(member, PooledSession):
        # The reviews are of the runs' average, which can be precise however far apart they are.
        with contextlib.suppress(NotEnoughDataError):
            if odd_runs(found := member.estimate()):
                lines.append("The reviews leave out that the runs disagree:")
                lines.append(str(in_terms(found, FLAGS)))
    if isinstance(member, Labatch) and member.reviews:
        lines.append(member.interim_tableau())
    return "\n".join(lines)


def _row(review: Review) -> list[str]:
    if review.mean is None or review.half_width is None:
        found = "-" if review.p_value is None else f"p = {review.p_value:.2g}"
    else:
        found = plus_minus(review.mean, review.half_width)
    counts = review.n_observations, review.batch_count, review.batch_size
    return [review.phase, *(f"{n:,}" for n in counts), found, "yes" if review.passed else "no"]
