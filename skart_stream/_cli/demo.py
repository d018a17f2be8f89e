"""``skart-stream demo``: a session at work on a model whose true mean is known."""

from __future__ import annotations

import argparse
import math

from skart_stream import processes
from skart_stream._base.display.formatting import percent, rounded_alike
from skart_stream._base.results.outcomes import Estimate, NeedMore
from skart_stream._cli import flags, report, terminal
from skart_stream._engine.run import LARGEST_PIECE
from skart_stream._methods.skart import SkartSession

EXAMPLES = """\
  skart-stream demo
  skart-stream demo --process artop --relative-precision 10% --seed 7 --plot demo.png"""
_WIDTHS = 12, 10, 18, 13


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--process",
        choices=processes.NAMES,
        default="mm1_wait_90",
        metavar="NAME",
        help=f"one of {', '.join(processes.NAMES)} (default: mm1_wait_90)",
    )
    parser.add_argument("--seed", type=flags.count, default=1, help="the random seed (default: 1)")
    flags.add_level(parser)
    flags.add_precision(parser, default=0.05)


def run(options: argparse.Namespace) -> report.Exit:
    name, model = options.process, processes.create(options.process, rng=options.seed)
    session = SkartSession(**flags.given(options, flags.GOAL))
    tell = (lambda _: None) if options.json else terminal.show
    tell(f"Simulating {name} until its mean is known to ±{percent(options.relative_precision)}.\n")
    tell(_line("Observations", "Mean", "Half-width", "Likely total"))
    shown = 0
    for request in session.coroutine():
        outcome = session.feed(model(min(request.count, LARGEST_PIECE)))
        if session.n_observations >= max(2 * shown, request.total) or outcome:
            shown = session.n_observations
            tell(_row(session))
    tell("")
    code = report.outcomes({name: session.outcome}, options)
    tell(f"\nThe true mean is {model.mean:.6g}.")
    report.save_plot(options.plot, {name: session})
    return code


def _line(*cells: str) -> str:
    """Rows are printed as they come, so a narrow window loses the last columns."""
    room = terminal.room() or math.inf
    return "  ".join(
        cell.rjust(_WIDTHS[index])
        for index, cell in enumerate(cells)
        if sum(_WIDTHS[: index + 1]) + 2 * index <= room
    )


def _row(session: SkartSession) -> str:
    outcome = session.outcome
    found = outcome or session.estimate()
    assert isinstance(found, Estimate)
    mean, half_width = rounded_alike([found.mean, found.half_width], found.half_width)
    if found.mean:
        half_width += f" ({found.half_width / abs(found.mean):.1%})"
    likely = "done"
    if isinstance(outcome, NeedMore):
        likely = f"{outcome.projected_total:,}" if outcome.projected_total else "not known yet"
    return _line(f"{session.n_observations:,}", mean, half_width, likely)
