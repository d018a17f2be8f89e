"""``skart-stream summary``: the mean of each column of finished files, with no method to choose."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar, cast

from skart_stream._base.display.report import summary_table
from skart_stream._base.errors import InvalidArgumentError, NotEnoughDataError, SkartError
from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import Caveat, Estimate, Outcome
from skart_stream._cli import figures, flags, inputs, report
from skart_stream._cli.bookmark import members_of
from skart_stream._compose.finished import questions
from skart_stream._compose.finished.pooled import pooled_recordings, recording_of
from skart_stream._compose.finished.questions import Question
from skart_stream._engine.table import load_any
from skart_stream._methods.finished import checked_period
from skart_stream._methods.pooling import FEWEST_VALUES
from skart_stream._methods.steps.cycles import FEWEST_CYCLES
from skart_stream._storage.checkpoint import is_checkpoint
from skart_stream._summaries.recording import Recording
from skart_stream.readers._notes import ROUTINE, without_formula_advice

SUMMARY = "the steady-state mean of each column of finished output, short or long"
EXAMPLES = """\
  skart-stream summary run.csv
  skart-stream summary run.csv -c wait --by station --plot wait.png
  skart-stream summary run.csv -c wait --quantile 0.95 --formula 'mean(wait > 10)'
  skart-stream summary load.csv -c latency --period 288
  skart-stream summary chain*.csv -c theta --pool
  skart-stream summary sweep.csv -c wait --by replication --pool
  skart-stream summary job*.skart --pool"""

_T = TypeVar("_T")
Runs = dict[str, Recording]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a data file or log; - for stdin")
    flags.add_level(parser)
    add("--by", metavar="NAME", help="split the rows by the values in this column")
    add(
        "--quantile",
        action="append",
        type=flags.fraction,
        metavar="P",
        help="also this quantile of each column, such as 0.95 or 95%%; repeat for more",
    )
    add(
        "--formula",
        action="append",
        metavar="TEXT",
        help="also this function of means, such as 'mean(cost) / mean(served)'; repeat for more",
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
    flags.add_input(parser, several_blocks=True)
    flags.add_output(parser)


def run(options: argparse.Namespace) -> report.Exit:
    inputs.check_files(options.files)
    figures.check(options.plot)
    checked_period(options.period)
    if len(options.blocks or ()) > 1 and not options.pool:
        raise InvalidArgumentError("Several --block flags need --pool, to join them as runs.")
    if options.pool and (options.quantile or options.formula):
        raise InvalidArgumentError("--pool gives only means. Leave out --quantile and --formula.")
    flags.require_no_time_weighting(options)
    questions.checked_formulas(options.formula or ())
    results = _Results(options)
    if options.pool:
        runs, notes = _runs(options)
        results.add(runs, partial(pooled_recordings, level=options.confidence_level), notes)
    else:
        alone = partial(questions.answer, level=options.confidence_level, period=options.period)
        for path in options.files:
            try:
                series, notes = _questions(path, options)
            except (SkartError, OSError) as error:
                results.exits.append(report.failure(error))
            else:
                results.add(series, alone, notes, path if len(options.files) > 1 else None)
    if results.drawn:
        figures.save(options.plot, results.drawn, results.estimates)
    return report.worst(results.exits)


class _Results:
    """Prints each file's results as they come, and keeps what the figure and the exit code need."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._advice = f" A run must hold {FEWEST_CYCLES} cycles." if options.period else ""
        self.exits: list[report.Exit] = []
        self.drawn: dict[str, Any] = {}
        self.estimates: dict[str, Estimate] = {}

    def add(
        self,
        series: Mapping[Part, _T],
        analyse: Callable[[_T], Estimate],
        notes: list[Caveat],
        file: str | None = None,
    ) -> None:
        found: dict[str, Outcome] = {}
        for part, data in series.items():
            try:
                with errors_from(f"column {part.name!r}"):
                    found[part.name] = analyse(data)
            except SkartError as error:
                if not (isinstance(error, NotEnoughDataError) and hasattr(data, "stream")):
                    self.exits.append(report.failure(error))
                    continue
                length = cast(Question, data).stream.length
                found[part.name] = report.too_few(error, length, self._advice)
            label, outcome = f"{file}: {part.name}" if file else part.name, found[part.name]
            if self._options.plot and len(self.drawn) <= figures.MOST_ROWS:
                self.drawn[label] = data
                if isinstance(outcome, Estimate):
                    self.estimates[label] = outcome
        if found:
            code = report.outcomes(
                found,
                self._options.json,
                file,
                noted=notes,
                parts=series,
                table=summary_table,
                chosen=bool(self._options.columns),
            )
            self.exits.append(code)


def _questions(path: str, options: argparse.Namespace) -> tuple[dict[Part, Question], list[Caveat]]:
    """Each formula has its own pass over the file, since it keeps only the rows that it can use."""
    reading: dict[str, Any]
    level, reading = (
        options.confidence_level,
        {"by": options.by, "block": (options.blocks or [None])[0]},
    )
    formulas, shares = (
        questions.checked_formulas(options.formula or ()),
        questions.checked_quantiles(options.quantile or ()),
    )
    with inputs.rereadable(path) if formulas else contextlib.nullcontext({"path": path}) as source:
        label: dict[str, Any] = {"label": source["label"]} if "label" in source else {}
        recorders, notes = inputs.record(
            source["path"], options, diagnostics=False, quantiles=bool(shares), **reading, **label
        )
        series = {part: each.recording() for part, each in recorders.items()}
        asked = dict(questions.about_series(series, shares, level))
        for text in formulas:
            with errors_from(f"formula {text!r}"):
                rows, more = inputs.record_rows(source, options, parsed(text), **reading)
                asked |= {part: questions.about_rows(x.stream(), level) for part, x in rows.items()}
            said = {note.message for note in notes}
            fresh = [
                note
                for note in without_formula_advice(more)
                if note.message not in said and note.code not in ROUTINE
            ]
            report.notes(fresh)
            notes += fresh
    return asked, notes


def _read(
    path: str, options: argparse.Namespace, block: int | None, shares: int = 1
) -> tuple[dict[Part, Recording], list[Caveat]]:
    recorders, notes = inputs.record(
        path, options, shares, diagnostics=False, by=options.by, block=block
    )
    return {part: each.recording() for part, each in recorders.items()}, notes


def _runs(options: argparse.Namespace) -> tuple[dict[Part, Runs], list[Caveat]]:
    """For each series, its runs by name."""
    sources, notes = list(_sources(options)), []
    series: dict[Part, Runs] = {}
    for label, path, block in sources:
        if not inputs.is_pipe(path) and is_checkpoint(path):
            found = _from_checkpoint(path, options)
        else:
            found, more = _read(path, options, block, len(sources))
            notes += more
        for part, recording in found.items():
            if len(sources) > 1:
                series.setdefault(part, {})[label] = recording
            elif part.group is not None:
                series.setdefault(Part(part.column), {})[part.group] = recording
            elif len(found) > 1 and (options.columns or part.column.isdigit()):
                series.setdefault(Part("all columns"), {})[part.column] = recording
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
        series = {Part(name): {k: x for runs in series.values() for k, x in runs.items()}}
    for part, runs in series.items():
        for name in [n for n, each in runs.items() if each.n_usable < FEWEST_VALUES]:
            report.say(
                f"warning: {name} is left out: after any --discard, it has under "
                f"{FEWEST_VALUES} values of {part.name}."
            )
            del runs[name]
        among = f" of the {expected}" if len(runs) < expected else ""
        report.say(f"note: {part.name}: pooled {len(runs)}{among} runs.")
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
