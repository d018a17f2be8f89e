"""Notices if a table's first rows come again, as when a model is rerun with the same seed."""

from __future__ import annotations

import functools

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream.readers._notes import Notes

# With so much variety in so many values, no stochastic model repeats them by chance.
_LENGTH, _FEWEST_DISTINCT = 64, 16


class Replays:
    """Checks the rows, piece by piece. ``saved`` is the ``state`` from an earlier reader.

    ``within`` names the group in messages, if the rows are those of one group.
    """

    def __init__(self, notes: Notes, saved: dict[str, list[float]] | None, within: str) -> None:
        self._notes, self._within = notes, within
        self._first = np.array(saved["first"][:_LENGTH] if saved else [])
        self._latest = np.array(saved["latest"][1 - _LENGTH :] if saved else [])

    @property
    def state(self) -> dict[str, list[float]]:
        return {"first": self._first.tolist(), "latest": self._latest.tolist()}

    def check(self, series: list[Floats], lines: Positions) -> None:
        # A row is known by its sum, so one column that cycles, such as the hour, is no replay.
        values = functools.reduce(np.add, series)
        if (missing := np.isnan(values)).any():
            values, lines = values[~missing], lines[~missing]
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
            f"The rows{self._within} from here repeat the first ones exactly. If the simulation "
            "was run again with the same seed, they count twice and the interval is too narrow: "
            "continue the run, or give it a new seed."
        )
        line = int(lines[max(starts[0] + len(values) - len(window), 0)])
        self._notes.add("replay", message, line, count=len(starts))
