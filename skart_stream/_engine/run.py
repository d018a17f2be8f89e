"""The loop behind every ``run``: draw until done, with a progress bar if wanted."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from typing import TypeAlias

from skart_stream._base.errors import warn
from skart_stream._base.results.outcomes import NeedMore
from skart_stream._engine.progress import ProgressBar

# Feeds up to about so many observations. False if the source has run dry.
Draw: TypeAlias = Callable[[int], bool]

LARGEST_PIECE = 1 << 18  # 2 MB of floats.
_SMALLEST_SHOWN_PIECE = 1 << 10
# A run with no budget that is chasing a share of zero would never return, so it warns here.
_LONG_RUN = 10**7


def run_until_done(
    outcome: Callable[[], object],
    draw: Draw,
    may_never_end: Callable[[], bool] = bool,
    *,
    largest_piece: int = LARGEST_PIECE,
    progress: Callable[[], str] | None = None,
) -> None:
    """Call ``draw`` for as long as ``outcome()`` is a request and the source has not run dry.

    If ``progress`` is given, there is a bar, and ``progress()`` is the text beside it.
    """
    with contextlib.closing(pieces(outcome, may_never_end, largest_piece, progress)) as counts:
        for count in counts:
            if not draw(count):
                return


def pieces(
    outcome: Callable[[], object],
    may_never_end: Callable[[], bool],
    largest_piece: int,
    progress: Callable[[], str] | None,
) -> Generator[int, None, None]:
    """How many observations to draw next, each time, until ``outcome()`` is no request."""
    warned, total = False, 0
    with ProgressBar(progress) if progress else contextlib.nullcontext() as bar:
        while isinstance(request := outcome(), NeedMore):
            total, piece = request.total, min(request.count, largest_piece)
            if not warned and request.total - request.count >= _LONG_RUN and may_never_end():
                warn(f"The run has no budget and may never end. {request.reason}")
                warned = True
            if bar:  # A slow model's bar should move within a long request.
                bar.show(request)
                piece = min(piece, max(request.total // 100, _SMALLEST_SHOWN_PIECE))
            yield piece
        if bar and total:
            bar.finish(total)
