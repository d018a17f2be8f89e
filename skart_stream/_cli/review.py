"""``skart-stream review``: LABATCH.2's tableaus for a file."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import attrs

from skart_stream._base.display.formatting import plus_minus, printable
from skart_stream._base.display.report import Report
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


def configure(add: flags.Section) -> None:
    flags.add_level(add)
    add.choice("--rule", rules.RULES, "how batches grow (default: abatch)", str.lower)
    text = "for the test that batches are independent (default: 0.1)"
    add.value("--significance-level", "P", flags.fraction, text)
    text = "the number of batches at the first review (default: chosen to fit the run)"
    add.value("--first-batch-count", "L", flags.count, text)
    add.value("--first-batch-size", "B", flags.count, "their size; give both or neither")
    add.switch("--ask", "at each doubling, ask whether to go on")
    add.choice("--csv", ["interim", "final"], "print the reviews or the result as CSV")
    flags.add_input(add)


def run(options: argparse.Namespace) -> report.Exit:
    if options.ask and options.file == "-":
        raise InvalidArgumentError("--ask takes its answers from standard input, so name a file.")
    if options.csv and options.json:
        raise InvalidArgumentError("Give --csv or --json, not both.")
    if (options.first_batch_count is None) != (options.first_batch_size is None):
        raise InvalidArgumentError("Give --first-batch-count and --first-batch-size together.")
    discard = options.discard or 0
    first_review = (options.first_batch_count or 0) * (options.first_batch_size or 0)
    fewest = discard + max(_FEWEST, first_review)
    settings = inputs.settings_of(options)
    with inputs.rereadable(options.file) as source, terminal.Bar() as bar:
        # The plan depends on the length, so the first pass only counts.
        with inputs.open_reader(settings=settings, **source) as reader:
            totals = dict.fromkeys(reader.names, 0)
            for _, piece in inputs.observations(reader, options.interval, bar):
                for name, values in piece.items():
                    totals[name] += len(values)
        report.notes(noted := left_after_discard(reader.notes, discard))
        chosen = flags.given(options, tuple(attrs.fields_dict(rules.ReviewPlan)))
        series = {name: Labatch(n, **chosen) for name, n in totals.items() if n >= fewest}
        with inputs.open_reader(settings=settings, **source) as reader:
            _feed(series, inputs.observations(reader, options.interval, bar), options.ask, bar)

    series = {name: labatch for name, labatch in series.items() if labatch.reviews}
    found: dict[str, Any] = {}
    for name, total in totals.items():
        request = NeedMore(max(fewest - total, 1), max(fewest, total + 1), "Too few for a review.")
        found[name] = series[name].estimate() if name in series else request
    if options.json:
        report.outcomes(found, options, noted=noted)
    else:
        _print_tableaus(series, options.csv)
        if short := {name: each for name, each in found.items() if not each}:
            terminal.tell(str(Report(short)))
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
        terminal.tell(
            f"Review {len(labatch.reviews)} of {printable(name)}, at {review.n_observations:,}: "
            f"{interval}, sigma {review.sigma:.4g}, p-value {review.p_value:.4f}"
        )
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
