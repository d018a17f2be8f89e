"""``skart-stream estimate``: the mean of each column of files that are complete."""

from __future__ import annotations

import argparse

from skart_stream import classical
from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError, NotEnoughDataError, SkartError
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.outcomes import Estimate
from skart_stream._cli import figures, flags, inputs, report
from skart_stream._methods.finished import adaptive_of, nskart_of
from skart_stream._summaries.recording import Recording

SUMMARY = "the steady-state mean of finished output, by a named method such as N-Skart"
EXAMPLES = """\
  skart-stream estimate run.csv
  skart-stream estimate energy.xvg -c potential -c pressure --confidence-level 0.9
  skart-stream estimate log.lammps --block 2 -c Temp --plot temp.png
  skart-stream estimate trace.csv -c length --time-column clock --interval 1 --where station=3
  skart-stream estimate run.csv -c wait --method spectral --discard 1000
  skart-stream estimate run.csv -c wait --quantile 0.5 --quantile 0.95 --discard 1000
  skart-stream estimate chain*.csv -c theta --json"""

_CLASSICAL = (
    "batch_means",
    "overlapping_batch_means",
    "standardized_time_series",
    "area_and_batch_means",
    "spectral",
    "autoregressive",
    "regenerative",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a data file or log; - for stdin")
    flags.add_level(parser)
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--method",
        choices=["nskart", "adaptive", *_CLASSICAL],
        type=lambda name: name.lower().replace("-", "_").replace("n_skart", "nskart"),
        metavar="NAME",
        help="nskart (the default); adaptive, for slow drifts; or a textbook method, which needs "
        f"the warm-up as --discard: {', '.join(_CLASSICAL)}",
    )
    either.add_argument(
        "--quantile",
        action="append",
        type=flags.fraction,
        metavar="P",
        help="estimate this quantile, not the mean; repeat for more",
    )
    flags.add_input(parser)
    flags.add_output(parser)


def run(options: argparse.Namespace) -> report.Exit:
    inputs.check_files(options.files)
    if options.quantile and (options.plot or options.interval):
        raise InvalidArgumentError("--quantile goes with neither --plot nor time weighting.")
    figures.check(options.plot)
    several = len(options.files) > 1
    needs_values = bool(options.quantile) or options.method in _CLASSICAL
    exits, estimates = set(), {}
    drawn: dict[str, Recording | Floats] = {}
    for path in options.files:
        try:
            recorders, noted = inputs.record(path, options, None if needs_values else 1)
        except (SkartError, OSError) as error:
            exits.add(report.failure(error))
            continue
        # A table for each quantile, or else one for the means.
        tables: dict[float | None, dict[str, report.Answer]] = {
            p: {} for p in options.quantile or [None]
        }
        for part in list(recorders):
            name, recorder = part.name, recorders.pop(part)
            label = f"{path}: {name}" if several else name
            source = recorder.values() if needs_values else recorder.recording()
            try:
                with errors_from(f"column {name!r} of {path}"):
                    for p, found in tables.items():
                        found[name] = answer = _answer(source, p, options)
            except SkartError as error:
                exits.add(report.failure(error))
                continue
            if options.plot and len(drawn) <= figures.MOST_ROWS:
                drawn[label] = source
                if isinstance(answer, Estimate):
                    estimates[label] = answer
        file, chosen = path if several else None, bool(options.columns)
        for found in filter(None, tables.values()):
            exits.add(report.outcomes(found, options.json, file, noted=noted, chosen=chosen))
    if drawn:
        figures.save(options.plot, drawn, estimates)
    return report.worst(exits)


def _answer(
    source: Recording | Floats, p: float | None, options: argparse.Namespace
) -> report.Answer:
    try:
        if isinstance(source, Recording):
            analyse = adaptive_of if options.method == "adaptive" else nskart_of
            return analyse(source, options.confidence_level)
        settings = flags.given(options, ("confidence_level", "discard"))
        if p is not None:
            return classical.quantile(source, p, **settings)
        estimate: Estimate = getattr(classical, options.method)(source, **settings)
        return estimate
    except NotEnoughDataError as error:
        count = source.stream.length if isinstance(source, Recording) else len(source)
        return report.too_few(error, count, " For a short run, use {term.short_runs}.")
