"""``skart-stream estimate``: the mean of each column of files that are complete."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from skart_stream import classical
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._cli import flags, inputs, report
from skart_stream._methods.finished import adaptive_of, nskart_of
from skart_stream._summaries.recording import Recorder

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


def configure(add: flags.Section) -> None:
    flags.add_level(add)
    either = add.exclusive()
    text = "nskart by default, adaptive for slow drifts; the rest need the warm-up as --discard"
    either.choice("--method", ["nskart", "adaptive", *_CLASSICAL], text, _method_name)
    either.values("--quantile", "P", flags.fraction, "estimate this quantile, not the mean")
    flags.add_input(add, several_files=True)


def _method_name(text: str) -> str:
    return text.lower().replace("-", "_").replace("n_skart", "nskart")


def run(options: argparse.Namespace) -> report.Exit:
    if options.quantile and (options.plot or options.interval):
        raise InvalidArgumentError(
            "--quantile goes with neither --plot nor time weighting. For those, use summary."
        )
    settings = flags.given(options, ("confidence_level", "discard"))
    kept: dict[str, Any] = {"shares": None, "finish": Recorder.values}  # A textbook method's needs.
    methods: list[Callable[[Any], report.Answer]]
    if options.quantile:
        shares = dict.fromkeys(options.quantile)
        methods = [partial(classical.quantile, p=p, **settings) for p in shares]
    elif options.method in _CLASSICAL:
        methods = [partial(getattr(classical, options.method), **settings)]
    else:
        analyse = adaptive_of if options.method == "adaptive" else nskart_of
        methods, kept = [partial(analyse, level=options.confidence_level)], {}
    read = partial(inputs.record, options=options, block=options.block, diagnostics=True, **kept)
    advice = " For a short run, use {term.short_runs}."
    return report.finished(options, options.files, read, methods, advice)
