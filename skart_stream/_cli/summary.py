"""``skart-stream summary``: the mean of each column of finished files, with no method to choose."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._cli import flags, inputs, report, terminal
from skart_stream._cli.following import members_of
from skart_stream._compose.finished.doubts import without_formula_advice
from skart_stream._compose.finished.pooled import FOR_SHORTER_RUNS, RunSet, recording_of
from skart_stream._compose.finished.questions import Inquiry, Question
from skart_stream._methods.pooling import FEWEST_VALUES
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
    add = parser.add_argument
    flags.add_level(parser)
    add(
        "--by",
        action="append",
        metavar="NAME",
        help="split the rows by this column; repeat for more",
    )
    flags.add_quantile(
        parser, "also this quantile of each column, such as 0.95 or 95%%; repeat for more"
    )
    flags.add_formula(
        parser, "also this function of means, such as 'mean(cost) / mean(served)'; repeat for more"
    )
    either = parser.add_mutually_exclusive_group().add_argument
    either(
        "--period",
        type=flags.positive,
        metavar="P",
        help="the length of a regular cycle, in observations; it may be fractional",
    )
    either(
        "--pool",
        action="store_true",
        help="one estimate from several runs of one model: the files or checkpoints; or in one "
        "file, the groups of --by, the blocks (runs, sets or chains), or the columns chosen",
    )
    add(
        "--runs-differ",
        action="store_true",
        help="with --pool: each run has its own level, and counts as one draw however short",
    )
    flags.add_input(parser, several_files=True, several_blocks=True)


def run(options: argparse.Namespace) -> report.Exit:
    inquiry = Inquiry(
        options.confidence_level, options.period, options.quantile or (), options.formula or ()
    )
    if len(options.blocks or ()) > 1 and not options.pool:
        raise InvalidArgumentError("Several --block flags need --pool, to join them as runs.")
    if options.runs_differ and not options.pool:
        raise InvalidArgumentError("--runs-differ needs --pool, to join the runs.")
    if options.pool and (options.quantile or options.formula):
        raise InvalidArgumentError("--pool gives only means. Leave out --quantile and --formula.")
    if options.pool:  # All the files make one table, which has no file's name.
        return report.finished(options, [""], lambda _: _runs(options), [inquiry.answer], None)
    advice = f" A run must hold {FEWEST_CYCLES} cycles." if options.period else ""
    read = partial(_questions, options=options, inquiry=inquiry)
    return report.finished(options, options.files, read, [inquiry.answer], advice)


def _questions(
    path: str, options: argparse.Namespace, inquiry: Inquiry
) -> tuple[dict[Part, Question], list[Caveat]]:
    """Each formula has its own pass over the file, since it keeps only the rows that it can use."""
    with inputs.rereadable(path, needed=bool(inquiry.formulas)) as source:
        reading = source | {"block": (options.blocks or [None])[0]}
        series, notes = inputs.record(options=options, **reading)
        asked = dict(inquiry.about_series(series))
        for text in inquiry.formulas:
            with errors_from(f"formula {text!r}"):
                rows, more = inputs.record_rows(options, parsed(text), **reading)
                asked |= {part: inquiry.about_rows(x.stream()) for part, x in rows.items()}
            said = {note.message for note in notes}
            fresh = [
                note
                for note in without_formula_advice(more)
                if note.message not in said and note.code not in ROUTINE
            ]
            report.notes(fresh)
            notes += fresh
    return asked, notes


def _runs(options: argparse.Namespace) -> tuple[dict[Part, RunSet], list[Caveat]]:
    """For each series, its runs by name."""
    sources, notes = list(_sources(options)), []
    series: dict[Part, RunSet] = defaultdict(RunSet)
    for label, path, block in sources:
        if not inputs.is_pipe(path) and is_checkpoint(path):
            found = _from_checkpoint(path, options)
        else:
            found, more = inputs.record(path, options, shares=len(sources), block=block)
            notes += more
        for part, recording in found.items():
            if len(sources) > 1:
                series[part][label] = recording
            elif part.group is not None:
                series[Part(part.column)][part.group] = recording
            elif len(found) > 1 and (options.columns or part.column.isdigit()):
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
        series = {Part(name): RunSet(x for runs in series.values() for x in runs.items())}
    fewest = 1 if options.runs_differ else FEWEST_VALUES
    for part, runs in series.items():
        runs.differ = options.runs_differ
        short = [name for name, each in runs.items() if each.n_usable < fewest]
        if len(runs) - len(short) < 2:
            continue  # Pooling will refuse them, and say why.
        if short:
            template = "Left out, with too few values of {column} after any --discard: {names}."
            template += FOR_SHORTER_RUNS * any(runs[name].n_usable for name in short)
            runs.left_out = caveat("short_run", template, column=part.name, names=listed(short))
            report.notes([runs.left_out])
        for name in short:
            del runs[name]
        among = f" of the {expected}" if len(runs) < expected else ""
        terminal.say(f"note: {part.name}: pooled {len(runs)}{among} runs.")
    return series, notes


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
    members = members_of(load_any(path))
    if unknown := [name for name in options.columns or () if name not in members]:
        raise InvalidArgumentError(f"{path} has no series {unknown[0]!r}, only {list(members)}.")
    with errors_from(path):
        names = options.columns or members
        return {Part(name): recording_of(members[name], options.discard or 0) for name in names}
