"""From the input flags to observations: opens the reader, and weights by time if asked."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.formula.parsing import Formula, parsed
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.inputs.tables import RowView
from skart_stream._base.results.group_estimate import Part, as_group
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.statistics import standard_deviation
from skart_stream._cli import flags, terminal
from skart_stream._compose.finished.doubts import left_after_discard, without_formula_advice
from skart_stream._compose.time.averaging import Grid, Level
from skart_stream._summaries.ladder import Ladder
from skart_stream._summaries.recording import Recorder, Recording, RowRecorder
from skart_stream.readers import Columns, Reader
from skart_stream.readers._notes import ROUTINE

# Every value is kept up to these limits, for one series and for all. Past them, a ladder serves.
_MOST_EXACT = 10**7
_MOST_EXACT_IN_ALL = 4 * 10**7
_MOST_INTERVALS_PER_ROW = 10_000
_COMPARED = 32  # Batches.
_FEWEST_TIMES = 20  # Fewer may all be quiet spells.


def open_reader(
    path: str, settings: Mapping[str, Any], kind: type[Reader] = Reader, **more: Any
) -> Reader:
    """``settings`` has the input flags that were given."""
    if ("time_column" in settings) != ("interval" in settings):
        raise InvalidArgumentError(
            "Give --time-column and --interval together. A good interval is near the mean time "
            "between rows."
        )
    reading = {name: settings[name] for name in flags.READING if name in settings}
    if conditions := reading.get("where"):
        reading["where"] = dict(conditions)
        if len(reading["where"]) < len(conditions):
            raise InvalidArgumentError("--where names a column twice, and no row has both values.")
    return kind(path, **reading | more)


def settings_of(options: Namespace) -> dict[str, Any]:
    return flags.given(options, (*flags.READING, "interval"))


def is_pipe(path: str) -> bool:
    return path == "-" or (
        os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    )


@contextlib.contextmanager
def rereadable(path: str, needed: bool = True) -> Iterator[dict[str, Any]]:
    """Arguments for ``open_reader`` that read the input afresh each time. A pipe is saved first."""
    with contextlib.ExitStack() as cleanup:
        source = {"path": path, "label": "standard input" if path == "-" else path}
        if needed and is_pipe(path):
            folder = cleanup.enter_context(tempfile.TemporaryDirectory())
            source["path"] = os.path.join(folder, "input")
            pipe = sys.stdin.buffer if path == "-" else cleanup.enter_context(open(path, "rb"))
            with open(source["path"], "wb") as copy:
                shutil.copyfileobj(pipe, copy)
        yield source


def record(
    path: str, options: Namespace, block: int | None, shares: int | None = 1, **more: Any
) -> dict[Part, Any]:
    """Each column and formula of a file. What the readers say goes in ``options.notes``.

    ``shares`` files will be in memory at once. With None, every value is kept, however many.
    """
    with rereadable(path, bool(options.drop_superseded or options.formula)) as source:
        reading = source | {"settings": settings_of(options), "by": options.by, "block": block}
        found = _columns(reading, options, shares, **more)
        # Each formula has its own pass, since it keeps only the rows that it can use.
        for text in dict.fromkeys(options.formula or ()):
            with errors_from(f"formula {text!r}"):
                found |= _rows(reading, options, shares, parsed(text))
    return found


def _columns(
    reading: dict[str, Any],
    options: Namespace,
    shares: int | None,
    diagnostics: bool = False,
    finish: Callable[[Recorder], Any] = Recorder.recording,
) -> dict[Part, Any]:
    """Without ``diagnostics``, a tool's own columns are left out unless the user chose them."""
    by, discard = options.by, options.discard or 0
    new = partial(Recorder, discard, bool(options.quantile), options.discard_end or 0)
    recorders: dict[Part, Recorder] = defaultdict(new)
    # A level's mean comes from its time averages, and its quantiles from samples of it.
    sampled: dict[Part, Recorder] = defaultdict(new)
    is_sampled = options.interval and (options.quantile or options.formula)
    ways = (False, True) if is_sampled else (False,)
    with open_reader(**reading) as reader, terminal.Bar() as bar:
        wanted = diagnostics or options.columns or reader.diagnostics == reader.names
        unwanted = [] if wanted else reader.diagnostics
        for sample, piece in observations(reader, options.interval, bar, ways):
            parts, into = _parts(reader, by, unwanted), sampled if sample else recorders
            fed = {into[parts[name]]: x for name, x in piece.items() if name in parts}
            for recorder, values in fed.items():
                own = _MOST_EXACT_IN_ALL // ((shares or 1) * len(ways) * len(into))
                recorder.add(values, min(own, _MOST_EXACT) if shares else math.inf)
    if unwanted:
        template = "{file}: Left out {names} (the tool's own). To see one, give --column."
        note = caveat("columns", template, file=reading["label"], names=listed(unwanted))
        options.notes.append(note)
    options.notes += left_after_discard(reader.notes, discard)
    found = {x: finish(recorders[x]) for x in _parts(reader, by, unwanted).values()}
    for part in (each for each in found if each in sampled):
        samples = sampled[part].recording()
        options.notes += _aliased(part.name, samples.stream.summary, found[part].stream.summary)
        found[part] = attrs.evolve(found[part], bounded=samples.distribution())
    return found


def _rows(
    reading: dict[str, Any], options: Namespace, shares: int | None, formula: Formula
) -> dict[Part, Recording]:
    discard = options.discard or 0
    new = partial(RowRecorder, formula, discard, options.discard_end or 0)
    recorders: dict[Part, RowRecorder] = defaultdict(new)
    reading = reading | {"columns": formula.columns, "whole_rows": True}
    with open_reader(**reading) as reader, terminal.Bar() as bar:
        for _, piece in observations(reader, options.interval, bar, [True]):
            groups = defaultdict(list)
            for name, part in _parts(reader, options.by).items():
                groups[part._replace(column=formula.text)].append(name)
            for part, names in groups.items():
                most = _MOST_EXACT // (len(groups) * (len(names) + len(formula.moments)))
                recorder = recorders[part]
                if names[0] in piece:  # A group's level may have closed no interval.
                    recorder.add(formula_rows(formula, names, piece), most if shares else math.inf)
    notes = without_formula_advice(left_after_discard(reader.notes, discard))
    options.notes += (each for each in notes if each.code not in ROUTINE)
    return {part: Recording(each.stream()) for part, each in recorders.items()}


def _aliased(name: str, samples: Ladder, averages: Ladder) -> Iterator[Caveat]:
    """A doubt if a level keeps step with the interval, as daily stock does with a day."""
    if samples.length >= _COMPARED:
        own, other = (x.batches(0, x.length, _COMPARED).means for x in (samples, averages))
        gaps, rounding = own - other, 1e-9 * np.abs(other).max()
        if abs(gaps.mean()) > max(standard_deviation(gaps), rounding):  # Over 5 standard errors.
            template = (
                "The level {name!r} keeps step with --interval, so its samples are not typical, "
                "and its quantiles and formulas are wrong. Take an interval that fits no cycle."
            )
            yield caveat("aliased", template, name=name)


def _parts(reader: Reader, by: list[str] | None, unwanted: Container[str] = ()) -> dict[str, Part]:
    """The column and group of each series so far, under the reader's name for the series."""
    found = reader.parts if by else {name: (name, None) for name in reader.names}
    split = as_group(by) if by else None
    return {name: Part(x, split, group) for name, (x, group) in found.items() if x not in unwanted}


def formula_rows(formula: Formula, names: list[str], piece: Mapping[str, Floats]) -> RowView:
    """The rows of a piece, whose series ``names`` were read for the formula's columns."""
    if len(names) != len(formula.columns):
        raise InvalidArgumentError("The formula spells one column in two ways. Keep to one.")
    return RowView(tuple(piece[name] for name in names))


def check_interval(times: Floats, interval: float) -> None:
    """An interval in the wrong unit would turn each row into millions of observations."""
    gap = float(np.median(np.diff(times / 2))) * 2 if len(times) >= _FEWEST_TIMES else 0
    if gap > _MOST_INTERVALS_PER_ROW * interval:
        raise InvalidArgumentError(
            f"--interval {interval:g} is far below the usual time between rows, {gap:.3g}. Give "
            "one near that, in the unit of the time column."
        )


def observations(
    reader: Reader, interval: float | None, bar: terminal.Bar, ways: Sequence[bool] = (False,)
) -> Iterator[tuple[bool, dict[str, Floats]]]:
    """The next values of each series. Each of the ``ways`` says whether a level is sampled."""
    levels: dict[tuple[str, bool], Level] = {}
    rows = 0
    for piece in reader:
        rows += sum(map(len, piece.values())) // len(reader.names)
        bar.show_rows(rows, reader.share_read)
        if not interval:
            yield False, piece
            continue
        for sample in ways:
            # In step, so that a quiet gap of any length is never held whole.
            streams = {name: _weighted(levels, name, sample, piece, interval) for name in piece}
            while part := {n: x for n, s in streams.items() if (x := next(s, None)) is not None}:
                yield sample, part
    bar.close()


def _weighted(
    levels: dict[tuple[str, bool], Level], name: str, sample: bool, piece: Columns, interval: float
) -> Iterator[Floats]:
    """A value for each interval that a piece closes. A series' clock starts at its first row."""
    times = piece.times[name]
    if not len(times):
        return
    if (name, sample) not in levels:
        check_interval(times, interval)
        levels[name, sample] = Level.starting(Grid(float(times[0]), interval, sample))
    for level, averages in levels[name, sample].swept(times, piece[name]):
        levels[name, sample] = level
        yield from averages
