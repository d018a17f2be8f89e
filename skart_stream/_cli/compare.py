"""``skart-stream compare``: the change between two files, two sets of files, or two groups."""

from __future__ import annotations

import argparse
from collections import defaultdict
from typing import Any

import attrs

from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.results.group_estimate import Part, as_group
from skart_stream._base.results.outcomes import Status
from skart_stream._cli import flags, inputs, report, summary, terminal
from skart_stream._compose.finished.compare import change, paired
from skart_stream._compose.finished.pooled import RunSet
from skart_stream._compose.finished.questions import Inquiry
from skart_stream.readers._formats.json.arrays import FORK, JMH

EXAMPLES = """\
  skart-stream compare old.csv new.csv -c latency --quantile 0.99 --below 2%
  skart-stream compare "old*.csv" "new*.csv" --runs-differ
  skart-stream compare hyperfine.json"""
_TWO = 'Give OLD and NEW, or one file and --by. Put a wildcard in quotes, as in "old*.csv".'


def configure(add: flags.Section) -> None:
    summary.add_questions(add)
    add.switch("--difference", "new minus old, not their ratio")
    flags.add_gate(add, lambda text: (flags.number(text) + ("%" in text), "%" in text))
    flags.add_input(add, several_files=True)


def run(options: argparse.Namespace) -> report.Exit:
    limit, is_percent = options.threshold or (None, False)  # 2% has become 1.02.
    if options.plot:
        raise InvalidArgumentError("compare has no figure. To see each side, use summary --plot.")
    if options.difference and is_percent:
        raise InvalidArgumentError("With --difference, give the limit in the data's unit, not %.")
    if len(options.matches) > 2 or len(set(options.files)) < len(options.files):
        raise InvalidArgumentError(f"There must be two sides, with no file in both. {_TWO}")
    asked = options.quantile or (), options.formula or ()
    inquiry = Inquiry(options.confidence_level, options.period, *asked, limit)
    options.by = list(dict.fromkeys([*(options.by or ()), *_keys(options)]))
    sides, differ = _sides(options), options.runs_differ or FORK in options.by
    if len(sides) != 2:
        raise InvalidArgumentError(f"There must be two sides, not {listed(sides, 5)}. {_TWO}")
    terminal.say("note: Old is {!r}, and new is {!r}.".format(*sides))
    for side in sides.values():
        for part, runs in side.items():
            whole = RunSet(runs, differ).without_short_runs(part.name)
            side[part] = whole if len(runs) > 1 or options.runs_differ else runs.popitem()[1]
    old, new = map(inquiry.questions, sides.values())
    pairs, left_out = paired(old, new, all(len(side) == 1 for side in sides.values()))
    if left_out:
        terminal.say(f"warning: Left out {listed([x.name for x in left_out])} (on one side only).")

    def answer(pair: Any) -> Any:
        found = change([*map(inquiry.answer, pair)], options.difference, differ)
        if found.status is Status.CONSTANT and not options.columns:
            # It is the same on both sides, like a parameter, so the claim is not about it.
            return attrs.evolve(found, threshold=None, verdict=None)
        return found

    code = report.finished(options, [""], lambda _: pairs, [answer], None)
    if options.claim and any(part in old for part in left_out):  # A benchmark may have crashed.
        return report.worst([code, report.Exit.UNFINISHED])
    return code


def _keys(options: argparse.Namespace) -> list[str]:
    """The columns by which a tool tells its benchmarks and forks apart, in any of the files."""
    keys = []
    for path in (each for each in options.files if not inputs.is_pipe(each)):
        with inputs.open_reader(path, inputs.settings_of(options), by=options.by) as reader:
            keys += reader._table.selection.key_names  # noqa: SLF001
            if {"mean", "stddev", "user", "system"} <= set(reader.names):
                raise InvalidArgumentError(f"{path} has no timings. Give hyperfine --export-json.")
    return keys + [JMH.unit] * (FORK in keys)


def _sides(options: argparse.Namespace) -> dict[str, Any]:
    """The runs of each series of each side."""
    shares = None if options.quantile or options.formula else len(options.files)
    sides: dict[str, Any] = defaultdict(lambda: defaultdict(dict))
    units: dict[Part, Any] = {}
    for side, path in ((x, y) for x, paths in options.matches for y in paths):
        found = inputs.record(path, options, options.block, shares)
        for (column, _, group), recording in found.items():
            values = group if isinstance(group, tuple) else [group]
            labels: Any = dict(zip(options.by, values, strict=False))
            fork, unit = labels.pop(FORK, None), labels.pop(JMH.unit, None)
            own = labels.pop(next(iter(labels))) if len(options.matches) == 1 and labels else side
            part = Part(column, *(as_group([*x]) for x in (labels, labels.values()) if labels))
            if units.setdefault(part, unit) != unit:
                raise InvalidArgumentError(f"The units differ: {units[part]} and {unit}.")
            sides[own][part][f"{path}, fork {fork}" if fork else path] = recording
    return sides
