"""``skart-stream demo``: a session at work on a model whose true mean is known."""

from __future__ import annotations

import argparse

from skart_stream import processes
from skart_stream._base.display.formatting import percent
from skart_stream._cli import flags, report, terminal
from skart_stream._engine.consumer import progress_of
from skart_stream._engine.run import LARGEST_PIECE
from skart_stream._methods.skart import SkartSession

EXAMPLES = """\
  skart-stream demo
  skart-stream demo --process artop --relative-precision 10% --seed 7 --plot demo.png"""


def configure(add: flags.Section) -> None:
    add.choice("--process", processes.NAMES, "the model (default: mm1_wait_90)")
    add.value("--seed", "N", flags.count, "the random seed (default: 1)", default=1)
    flags.add_level(add)
    flags.add_precision(add, default=0.05)


def run(options: argparse.Namespace) -> report.Exit:
    name = options.process or "mm1_wait_90"
    model = processes.create(name, rng=options.seed)
    session = SkartSession(**flags.given(options, flags.GOAL))
    tell = (lambda _: None) if options.json else terminal.show
    tell(f"Simulating {name} until its mean is known to ±{percent(options.relative_precision)}.\n")
    shown = 0
    for request in session.coroutine():
        outcome = session.feed(model(min(request.count, LARGEST_PIECE)))
        if session.n_observations >= max(2 * shown, request.total) or outcome:
            shown = session.n_observations
            total = getattr(outcome, "projected_total", None)
            likely = f", likely total {total:,}" if total else ""
            tell(f"{shown:>12,} observations: {progress_of(session)}{likely}")
    tell("")
    code = report.outcomes({name: session.outcome}, options)
    tell(f"\nThe true mean is {model.mean:.6g}.")
    report.save_plot(options.plot, {name: session})
    return code
