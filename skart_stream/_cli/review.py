"""``skart-stream review``: LABATCH.2's tableaus for a file."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import attrs

from skart_stream._base.display.formatting import plus_minus, printable
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.results.outcomes import NeedMore
from skart_stream._base.results.verdicts import LOW_CONFIDENCE, in_terms
from skart_stream._base.wording import FLAGS
from skart_stream._cli import flags, inputs, report, terminal
from skart_stream._compose.finished.doubts import left_after_discard
from skart_stream._engine.consumer import state_of
from skart_stream._methods.labatch import rules, tableaus
from skart_stream._methods.labatch.api import Labatch

EXAMPLES = """\
  skart-stream review run.csv -c wait --discard 1000
  skart-stream review run.csv --ask
  skart-stream review run.csv --rule lbatch --csv interim > reviews.csv"""

_FEWEST = 20  # The shortest run that LABATCH.2 is made for.


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    flags.add_level(parser)
    add("--rule", choices=rules.RULES, type=str.lower, help="how batches grow (default: abatch)")
    add(
        "--significance-level",
        type=flags.fraction,
        metavar="P",
        help="for the test that batches are independent (default: 0.1)",
    )
    add(
        "--first-batch-count",
        type=flags.count,
        metavar="L",
        help="the number of batches at the first review (default: chosen to fit the run)",
    )
    add(
        "--first-batch-size",
        type=flags.count,
        metavar="B",
        help="their size; give this with --first-batch-count",
    )
    add("--ask", action="store_true", help="at each doubling, ask whether to go on")
    add(
        "--csv",
        choices=["interim", "final"],
        help="print the reviews (interim) or the result (final) as CSV",
    )
    flags.add_input(parser)


def run(options: argparse.Namespace) -> report.Exit:
    if options.ask and options.file == "-":
        raise InvalidArgumentError("--ask takes its answers from standard input, so name a file.")
    if options.csv and options.json:
        raise InvalidArgumentError("Give --csv or --json, not both.")
    if (options.first_batch_count is None) != (options.first_batch_size is None):
        raise InvalidArgumentError("Give --first-batch-count and --first-batch-size together.")
    fewest = (options.discard or 0) + max(
        _FEWEST, (options.first_batch_count or 0) * (options.first_batch_size or 0)
    )
    settings = inputs.settings_of(options)
    with inputs.rereadable(options.file) as source, terminal.Bar() as bar:
        # The plan depends on the length, so the first pass only counts.
        with inputs.open_reader(settings=settings, **source) as reader:
            totals = dict.fromkeys(reader.names, 0)
            for _, piece in inputs.observations(reader, options.interval, bar):
                for name, values in piece.items():
                    totals[name] += len(values)
        report.notes(noted := left_after_discard(reader.notes, options.discard or 0))
        chosen = flags.given(options, tuple(attrs.fields_dict(rules.ReviewPlan)))
        series = {
            name: Labatch(total, **chosen) for name, total in totals.items() if total >= fewest
        }
        with inputs.open_reader(settings=settings, **source) as reader:
            _feed(series, inputs.observations(reader, options.interval, bar), options.ask, bar)

    series = {name: labatch for name, labatch in series.items() if labatch.reviews}
    short = {
        name: NeedMore(max(fewest - total, 1), max(fewest, total + 1), "Too few for a review.")
        for name, total in totals.items()
        if name not in series
    }
    found = {name: short[name] if name in short else series[name].estimate() for name in totals}
    if options.json:
        report.outcomes(found, options, noted=noted)
    else:
        _print_tableaus(series, options.csv)
        for name, request in short.items():
            terminal.say(f"{name}: {request}")
    report.save_plot(options.plot, series)
    return report.exit_code(found.values())


def _feed(series: dict[str, Labatch], pieces: Iterator[Any], ask: bool, bar: terminal.Bar) -> None:
    answered = 0
    for _, piece in pieces:
        left = {name: values for name, values in piece.items() if name in series}
        while left:
            for name, values in list(left.items()):
                outcome = series[name].outcome
                count = outcome.count if ask and isinstance(outcome, NeedMore) else len(values)
                series[name].feed(values[:count])
                left[name] = values[count:]
            left = {name: values for name, values in left.items() if len(values)}
            reviewed = min(len(labatch.reviews) for labatch in series.values())
            if ask and reviewed > answered and not all(each.done for each in series.values()):
                answered = reviewed
                bar.close()
                if not _go_on(series):
                    return


def _go_on(series: dict[str, Labatch]) -> bool:
    for name, labatch in series.items():
        review = labatch.reviews[-1]
        interval = plus_minus(review.mean, review.high - review.mean)
        line = (
            f"Review {len(labatch.reviews)} of {printable(name)}, at {review.n_observations:,}: "
            f"{interval}, sigma {review.sigma:.4g}, p-value {review.p_value:.4f}"
        )
        print(terminal.fitted(line, sys.stderr), file=sys.stderr)
    while True:
        print("Go on? [Y/n] ", end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline().strip().lower()
        if answer in ("", "y", "yes", "n", "no", "q"):
            return answer in ("", "y", "yes")


def _print_tableaus(series: dict[str, Labatch], csv: str | None) -> None:
    analyses = {name: state_of(labatch) for name, labatch in series.items()}
    estimates = {name: in_terms(labatch.estimate(), FLAGS) for name, labatch in series.items()}
    if csv == "final":
        print(tableaus.final(estimates, "csv"), end="")
    elif csv:
        print(tableaus.interim(analyses, "csv"), end="")
    elif analyses:
        terminal.show(tableaus.interim(analyses, "text"), end="\n\n")
        # A low level was warned of when its flag was read.
        terminal.show(tableaus.final(estimates, "text", said=[LOW_CONFIDENCE]))
