"""``skart-stream watch``: a sequential procedure on a pipe or a growing file."""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from skart_stream._base.errors import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
)
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.results.verdicts import cut_short
from skart_stream._base.wording import message_in
from skart_stream._cli import flags, inputs, report, terminal
from skart_stream._cli.following import METHODS, Watch, final_outcomes
from skart_stream._compose.members import largest_request, slowest
from skart_stream.readers import Reader, ReadError
from skart_stream.readers._notes import NoRowsError
from skart_stream.readers._reader import ReaderBefore

EXAMPLES = """\
  ./simulate | skart-stream watch - --relative-precision 5%
  skart-stream watch run.csv -c wait --quantile 0.95 -r 5%
  skart-stream watch md.log --follow -c density --absolute-precision 0.001

  # Simulate, ask, simulate. The key "count" asks for more. ./simulate must continue its run.
  while ./simulate >> run.csv
        skart-stream watch run.csv -r 5% --checkpoint run.skart --json | grep '"count":'
  do :; done
  skart-stream inspect run.skart"""

_POLL = 0.25  # Seconds.
_INTERRUPTED = Caveat("insufficient_data", "Interrupted before the goal: this is the best so far.")


def configure(add: flags.Section) -> None:
    flags.add_level(add, default=None)
    flags.add_precision(add)
    text = "stop when the interval is within H, in the data's units; with -r, either is enough"
    add.value("-a/--absolute-precision", "H", flags.positive, text)
    flags.add_gate(add)
    add.value("--min-observations", "N", flags.count, "never stop before N observations")
    add.value("--max-observations", "N", flags.count, "stop at N, with the best estimate so far")
    what = add.exclusive()
    default = "default: skart, or adaptive with --below or --above"
    what.choice("--method", METHODS, f"for a mean; use adaptive if it may drift ({default})")
    # They are gathered, so that a second one is refused and does not just replace the first.
    text = "estimate this quantile of each column (0.95 or 95%%), in place of its mean"
    what.value("--quantile", "P", flags.fraction, text, action="append")
    text = "a function of means, such as 'mean(cost) / mean(served)'"
    what.value("--formula", "TEXT", str, text, action="append")
    text = "the length of a regular cycle, in observations; it implies --method adaptive"
    add.value("--period", "P", flags.positive, text)
    add.switch("-f/--follow", "at the end of the file, wait for more")
    add.value("--checkpoint", "FILE", str, "carry on from this file if it exists, and save to it")
    text = "seconds between saves of the checkpoint (default: 10)"
    add.value("--save-every", "SECONDS", flags.positive, text, default=10.0)
    flags.add_input(add)


def run(options: argparse.Namespace) -> report.Exit:
    settings = inputs.settings_of(options) | flags.given(options, ("method", "discard", "period"))
    for name, given in flags.given(options, ("quantile", "formula")).items():
        if len(given) > 1:
            raise InvalidArgumentError(f"watch takes one --{name}. The summary command takes many.")
        settings[name] = given[0]
    is_mean = not (options.quantile or options.formula)
    if options.period and not (is_mean and settings.setdefault("method", "adaptive") == "adaptive"):
        raise InvalidArgumentError("--period is only for a mean, by --method adaptive.")
    if options.formula and options.columns:
        raise InvalidArgumentError("A formula names its own columns, so leave out --column.")
    goal, pipe = flags.given(options, flags.GOAL), inputs.is_pipe(options.file)
    if options.checkpoint is not None and os.path.exists(options.checkpoint):
        watch = Watch.resumed(options.checkpoint, settings, goal, pipe)
    else:
        if is_mean and options.threshold is not None:
            settings.setdefault("method", "adaptive")
        watch = Watch(settings, goal, pipe)
    options.claim = watch.claim(options.claim)
    job = _Job(watch, options)
    with _exiting_on_signals(), job.bar:
        try:
            if options.follow and not pipe:
                job.follow()
            elif not (pipe and watch.done):
                job.read()
        except (KeyboardInterrupt, SystemExit):
            job.show_so_far()
            raise
        finally:
            watch.save(options.checkpoint)
        job.say(watch.doubts)  # Those of earlier calls too, since their rows still count.
    outcomes: dict[str, Any] = final_outcomes(watch.members) or watch.outcomes
    chosen = "columns" in watch.settings
    code = report.outcomes(outcomes, options, noted=watch.doubts, chosen=chosen)
    read = {name: member.n_observations for name, member in watch.members.items()}
    early = [name for name in read if outcomes[name] and outcomes[name].n_observations < read[name]]
    if early and not pipe:
        first, *others = early
        terminal.say(
            f"note: The estimate for {first} used the first {outcomes[first].n_observations:,} of "
            f"the {read[first]:,} observations read.{report.likewise('for', others)} To use them "
            "all, run the summary command."
        )
    if watch.done and not watch.has_precision:
        terminal.say("note: With no precision (-r or -a), it stops at the first valid interval.")
    if code is report.Exit.UNFINISHED and not (watch.done or pipe or options.checkpoint):
        terminal.say("note: Give --follow to wait for more rows, or --checkpoint to resume later.")
    report.save_plot(options.plot, watch.members)
    return code


class _Job:
    def __init__(self, watch: Watch, options: argparse.Namespace) -> None:
        self._watch, self._options = watch, options
        self.bar = terminal.Bar(lambda: slowest(watch.members) if watch.members else "no rows yet")
        self._saved_at = -options.save_every  # The first save comes at once, to show that it can.
        self._said: set[str] = set()

    def read(self) -> None:
        """Take what the input has now."""
        try:
            with self._watch.reader(self._options.file) as reader:
                self._take(reader)
        except NoRowsError as error:
            if self._watch.pipe and error.line is not None:
                raise  # Rows were there, and a pipe will not give them again.
            self.say([Caveat("no_rows", message_in(error))])

    def _take(self, reader: Reader) -> None:
        watch, options = self._watch, self._options
        try:
            for _ in watch.consume(reader):
                self._show()
                if time.monotonic() >= self._saved_at + options.save_every:
                    watch.save(options.checkpoint)
                    self._saved_at = time.monotonic()
                if options.follow or watch.pipe:
                    self.say(watch.notes(reader))
        except (ReadError, InvalidObservationError) as error:
            line = error.line if isinstance(error, ReadError) else None
            if not (watch.done or watch.pipe or line is None):
                self._read_before(line, reader.names)
            if not watch.done:
                raise
            template = "Not all the rows after the estimate could be compared with it. {cause}"
            self.say([caveat("unchecked", template, cause=message_in(error))])
        self.say(watch.notes(reader), last=not options.follow)

    def _read_before(self, line: int, names: list[str]) -> None:
        """A fault loses its whole piece, whose earlier rows may be all that the estimate needs."""
        with (
            contextlib.suppress(ReadError, InvalidObservationError),
            self._watch.reader(self._options.file, kind=ReaderBefore, end=line) as reader,
        ):
            if reader.names == names:
                for _ in self._watch.consume(reader, keep_place=True):
                    self._show()

    def follow(self) -> None:
        """Read whenever the file changes. Each read checks that it is still the same file."""
        seen = None
        while True:
            try:
                status = os.stat(self._options.file)
            except FileNotFoundError:
                self.say([Caveat("absent", f"Waiting for {self._options.file} to appear.")])
            else:
                if seen != (now := (status.st_ino, status.st_size, status.st_mtime_ns)):
                    seen = now
                    self.read()
            if self._watch.done:
                return
            self._show()
            time.sleep(_POLL)

    def _show(self) -> None:
        if largest := largest_request(self._watch.outcomes):
            self.bar.show(largest[1])

    def show_so_far(self) -> None:
        """Print each series' best estimate, for a command that was interrupted."""
        self._watch.save(self._options.checkpoint)  # First, since a kill may follow the signal.
        found: dict[str, Any] = self._watch.outcomes
        for name, member in self._watch.members.items():
            with contextlib.suppress(NotEnoughDataError):
                found[name] = found[name] or cut_short(member.estimate(), _INTERRUPTED)
        try:
            self.bar.close()
            report.outcomes(found, self._options, noted=self._watch.doubts)
            sys.stdout.flush()
        except OSError:  # The terminal has closed, or the interrupt has ended the next command too.
            terminal.drop_output()

    def say(self, caveats: list[Caveat], last: bool = False) -> None:
        """Each kind of note once. The last call adds those that differ, such as by their count."""
        for note in caveats:
            following = self._options.follow and note.code == "unterminated"
            key = note.message if last or note.code in ("block", "columns") else note.code
            if key not in self._said and not following:
                self._said |= {key, note.code, note.message}
                self.bar.close()
                report.notes([note])


@contextlib.contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """Turn a scheduler's SIGTERM, or a closed terminal's SIGHUP, into an exit that saves first."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    with contextlib.ExitStack() as cleanup:
        if threading.current_thread() is threading.main_thread():
            for number in filter(None, (signal.SIGTERM, getattr(signal, "SIGHUP", None))):
                if signal.getsignal(number) is not signal.SIG_IGN:  # As under nohup.
                    cleanup.callback(signal.signal, number, signal.signal(number, leave))
        yield
