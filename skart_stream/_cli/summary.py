"""``skart-stream summary``: the mean of each column of finished files, with no method to choose."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import Caveat
from skart_stream._cli import flags, inputs, report, terminal
from skart_stream._cli.following import members_of
from skart_stream._compose.finished.doubts import without_formula_advice
from skart_stream._compose.finished.pooled import RunSet, recording_of
from skart_stream._compose.finished.questions import Inquiry, Question
from skart_stream._methods.steps.cycles import FEWEST_CYCLES
from skart_stream._storage.checkpoint import is_checkpoint
from skart_stream._storage.resumable import load_any
from skart_stream._summaries.recording import Recording
from skart_stream.readers._notes import ROUTINE

EXAMPLES = """\
  skart-stream summary run.csv
  skart-stream summary run.csv -c wait --by station --plot wait.png
  skart-stream summary run.csv -c wait --quantile 0.95 --formula 'mean(wait > 10)'
  skart-stream summary load.csv -c latency --period 288
  skart-stream summary chain*.csv -c theta --pool
  skart-stream summary sweep.csv -c wait --by replication --pool
  skart-stream summary job*.skart --pool"""


def configure(parser: argparse.ArgumentParser) -> None:
    add_questions(parser).add_argument(
        "--pool",
        action="store_true",
        help="one estimate from several runs of one model: the files or checkpoints; or in one "
        "file, the groups of --by, the blocks (runs, sets or chains), or the columns chosen",
    )
    flags.add_gate(parser)
    flags.add_input(parser, several_files=True, several_blocks=True)


def add_questions(parser: argparse.ArgumentParser) -> Any:
    """The flags that ``compare`` has too. Returns the group of those that exclude ``--period``."""
    add = parser.add_argument
    flags.add_level(parser)
    add("--by", action="append", metavar="NAME", help="split rows by this column; repeat for more")
    flags.add_quantile(
        parser, "also this quantile of each column, such as 0.95 or 95%%; repeat for more"
    )
    flags.add_formula(
        parser, "also this function of means, such as 'mean(cost) / mean(served)'; repeat for more"
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--period",
        type=flags.positive,
        metavar="P",
        help="the length of a regular cycle, in observations; it may be fractional",
    )
    add(
        "--runs-differ",
        action="store_true",
        help="for several runs: each has its own level, and counts as one draw however short",
    )
    return either


def run(options: argparse.Namespace) -> report.Exit:
    asked = options.quantile or (), options.formula or ()
    inquiry = Inquiry(options.confidence_level, options.period, *asked, options.threshold)
    if len(options.blocks or ()) > 1 and not options.pool:
        raise InvalidArgumentError("Several --block flags need --pool, to join them as runs.")
    if options.runs_differ and not options.pool:
        raise InvalidArgumentError("--runs-differ needs --pool, to join the runs.")
    advice = f" A run must hold {FEWEST_CYCLES} cycles." if options.period else ""

    def read(path: str) -> tuple[dict[Part, Question], list[Caveat]]:
        block = (options.blocks or [None])[0]
        found, notes = _runs(options) if options.pool else recorded(path, options, block)
        return inquiry.questions(found), notes

    if options.pool:  # All the files make one table, which has no file's name.
        return report.finished(options, [""], read, [inquiry.answer], None)
    return report.finished(options, options.files, read, [inquiry.answer], advice)


def recorded(
    path: str, options: argparse.Namespace, block: int | None, shares: int | None = 1
) -> tuple[dict[Part, Recording], list[Caveat]]:
    """Each formula has its own pass over the file, since it keeps only the rows that it can use."""
    with inputs.rereadable(path, needed=bool(options.formula)) as source:
        reading: dict[str, Any] = source | {"block": block, "shares": shares}
        found, notes = inputs.record(options=options, **reading)
        for text in dict.fromkeys(options.formula or ()):
            with errors_from(f"formula {text!r}"):
                rows, more = inputs.record_rows(options, parsed(text), **reading)
                found |= {part: Recording(each.stream()) for part, each in rows.items()}
            fresh = [x for x in without_formula_advice(more) if x.code not in ROUTINE]
            options.held += fresh
            notes += (each for each in fresh if each not in notes)
    return found, notes


def _runs(options: argparse.Namespace) -> tuple[dict[Part, RunSet], list[Caveat]]:
    """For each series, its runs by name. Quantiles and formulas need every value to be kept."""
    sources, notes = list(_sources(options)), []
    shares = None if options.quantile or options.formula else len(sources)
    series: dict[Part, dict[Any, Recording]] = defaultdict(dict)
    for label, path, block in sources:
        if not inputs.is_pipe(path) and is_checkpoint(path):
            found = _from_checkpoint(path, options)
        else:
            found, more = recorded(path, options, block, shares)
            notes += more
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
    sets = {}
    for part, runs in series.items():
        own = sets[part] = RunSet(runs, options.runs_differ).without_short_runs(part.name)
        if 1 < len(own.runs) < expected:
            terminal.say(f"note: {part.name}: pooled {len(own.runs)} of the {expected} runs.")
    return sets, notes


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
