"""Watches a series for its own first values, which a program run again with one seed repeats."""

from __future__ import annotations

import numpy as np

from skart_stream._arrays import Floats, Positions
from skart_stream.readers._notes import Notes

# With so much variety in so many values, no stochastic model repeats them by chance.
_LENGTH, _FEWEST_DISTINCT = 64, 16


class Replays:
    """Checks one series, piece by piece. ``saved`` is an earlier one's ``state``."""

    def __init__(self, name: str, notes: Notes, saved: dict[str, list[float]] | None) -> None:
        self._name, self._notes = name, notes
        self._first = np.array(saved["first"][:_LENGTH] if saved else [])
        self._latest = np.array(saved["latest"][1 - _LENGTH :] if saved else [])

    @property
    def state(self) -> dict[str, list[float]]:
        return {"first": self._first.tolist(), "latest": self._latest.tolist()}

    def check(self, values: Floats, lines: Positions) -> None:
        # The very first value is left out, or the opening would match itself.
        window = np.concatenate([self._latest, values if len(self._first) else values[1:]])
        self._first = np.concatenate([self._first, values[: _LENGTH - len(self._first)]])
        self._latest = window[1 - _LENGTH :].copy()
        if len(window) < _LENGTH or len(set(self._first.tolist())) < _FEWEST_DISTINCT:
            return
        starts = np.flatnonzero(window[: 1 - _LENGTH] == self._first[0])
        for offset, value in enumerate(self._first):
            starts = starts[window[starts + offset] == value]
            if not len(starts):
                return
        message = (
            f"Column {self._name!r} repeats its first values exactly. If the simulation was run "
            "again with the same seed, they count twice and the interval is too narrow: continue "
            "the run, or give it a new seed."
        )
        line = int(lines[max(starts[0] + len(values) - len(window), 0)])
        self._notes.add("replay", message, line, count=len(starts))
