"""``skart-stream summary``: the mean of each column of finished files, with no method to choose."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from skart_stream._base.display.report import named
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.group_estimate import Part
from skart_stream._cli import flags, inputs, report, terminal
from skart_stream._cli.following import members_of
from skart_stream._compose.finished.pooled import RunSet, recording_of
from skart_stream._compose.finished.questions import Inquiry, Question
from skart_stream._methods.steps.cycles import FEWEST_CYCLES
from skart_stream._storage.checkpoint import is_checkpoint
from skart_stream._storage.resumable import load_any
from skart_stream._summaries.recording import Recording

EXAMPLES = """\
  skart-stream summary run.csv
  skart-stream summary run.csv -c wait --by station --plot wait.png
  skart-stream summary run.csv -c wait --quantile 0.95 --formula 'mean(wait > 10)'
  skart-stream summary load.csv -c latency --period 288
  skart-stream summary chain*.csv -c theta --pool
  skart-stream summary sweep.csv -c wait --by replication --pool
  skart-stream summary job*.skart --pool"""


def configure(add: flags.Section) -> None:
    add_questions(add).switch(
        "--pool",
        "one estimate from several runs of one model: the files or checkpoints; or in one file, "
        "the groups of --by, the blocks (runs, sets or chains), or the columns chosen",
    )
    flags.add_gate(add)
    flags.add_input(add, several_files=True, several_blocks=True)


def add_questions(add: flags.Section) -> flags.Section:
    """The flags that ``compare`` has too. Returns the group of those that exclude ``--period``."""
    flags.add_level(add)
    add.values("--by", "NAME", str, "split rows by this column")
    add.values("--quantile", "P", flags.fraction, "also this quantile, such as 0.95 or 95%%")
    text = "also this function of means, such as 'mean(cost) / mean(served)'"
    add.values("--formula", "TEXT", str, text)
    text = "for several runs: each has its own level, and counts as one draw however short"
    add.switch("--runs-differ", text)
    either = add.exclusive()
    text = "the length of a regular cycle, in observations; it may be fractional"
    either.value("--period", "P", flags.positive, text)
    return either


def run(options: argparse.Namespace) -> report.Exit:
    asked = options.quantile or (), options.formula or ()
    inquiry = Inquiry(options.confidence_level, options.period, *asked, options.threshold)
    if options.pool:  # All the files make one table, which has no file's name.
        pooled = inquiry.questions(_runs(options))
        return report.finished(options, [""], lambda _: pooled, [inquiry.answer], None)
    block, *more = options.blocks or [None]
    if more:
        raise InvalidArgumentError("Several --block flags need --pool, to join them as runs.")
    if options.runs_differ:
        raise InvalidArgumentError("--runs-differ needs --pool, to join the runs.")

    def read(path: str) -> dict[Part, Question]:
        return inquiry.questions(inputs.record(path, options, block))

    advice = f" A run must hold {FEWEST_CYCLES} cycles." if options.period else ""
    return report.finished(options, options.files, read, [inquiry.answer], advice)


def _runs(options: argparse.Namespace) -> dict[Part, RunSet]:
    """For each series, its runs by name. Quantiles and formulas need every value to be kept."""
    sources = list(_sources(options))
    shares = None if options.quantile or options.formula else len(sources)
    series: dict[Part, dict[Any, Recording]] = defaultdict(dict)
    for label, path, block in sources:
        if not inputs.is_pipe(path) and is_checkpoint(path):
            found = _from_checkpoint(path, options)
        else:
            found = inputs.record(path, options, block, shares)
        for part, recording in found.items():
            if len(sources) > 1:
                series[part][label] = recording
            elif part.group is not None:
                series[Part(part.column)][part.group] = recording
            elif len(found) > 1 and (options.columns or part.column.isdigit()):
                if options.formula:
                    raise InvalidArgumentError("If the columns are the runs, leave out --formula.")
                series[Part("all columns")][part.column] = recording
            else:
                raise InvalidArgumentError(
                    "--pool needs several runs. Give several files, or --by with the column that "
                    "numbers the runs. If each column is a run, name each with --column."
                )
    expected = len(sources) if len(sources) > 1 else 0
    labels = [label for runs in series.values() for label in runs]
    if len(options.files) == 1 and len(set(labels)) == len(labels) == len(series) == expected:
        # Each block has one series with a name of its own, as the sets in an .xvg file do.
        name = ", ".join(part.name for part in series)
        series = {Part(name): dict(x for runs in series.values() for x in runs.items())}
    differ = options.runs_differ
    sets = {x: RunSet(runs, differ).without_short_runs(x.name) for x, runs in series.items()}
    fewer = [f"{x.name} ({len(y.runs)})" for x, y in sets.items() if 1 < len(y.runs) < expected]
    if fewer:
        terminal.say(f"note: Fewer than the {expected} runs were pooled for {named(fewer)}.")
    return sets


def _sources(options: argparse.Namespace) -> Iterator[tuple[str, str, int | None]]:
    """The label, file and block of each part of the input that is read by itself."""
    files, blocks = options.files, options.blocks
    if len(set(files)) < len(files) or len(set(blocks or ())) < len(blocks or ()):
        raise InvalidArgumentError("A file or block is given twice, and would count twice.")
    alone = len(files) == 1 and not (
        blocks or options.by or options.join_blocks or inputs.is_pipe(files[0])
    )
    if alone and not is_checkpoint(files[0]):
        with inputs.open_reader(files[0], inputs.settings_of(options)) as reader:
            blocks = reader.blocks
    for path in files:
        for block in blocks or [None]:
            words = [path] * (len(files) > 1) + [f"block {block}"] * (len(blocks or ()) > 1)
            yield ", ".join(words), path, block


def _from_checkpoint(path: str, options: argparse.Namespace) -> dict[Part, Recording]:
    if options.by or inputs.settings_of(options).keys() - {"columns"}:
        raise InvalidArgumentError(
            f"{path} is a checkpoint, which has no rows to choose. Give only --column or --discard."
        )
    if options.quantile or options.formula:
        raise InvalidArgumentError(
            f"{path} is a checkpoint, which does not keep the values that a pooled quantile or "
            "formula needs. Pool the runs' output files, or use ParallelRuns with session=."
        )
    members = members_of(load_any(path))
    if unknown := [name for name in options.columns or () if name not in members]:
        raise InvalidArgumentError(f"{path} has no series {unknown[0]!r}, only {list(members)}.")
    with errors_from(path):
        names = options.columns or members
        ends = options.discard or 0, options.discard_end or 0
        return {Part(name): recording_of(members[name], *ends) for name in names}
