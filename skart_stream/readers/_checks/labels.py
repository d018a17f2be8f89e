"""Watches the labels that had one value in the first rows, since a sorted file changes them later.

Only one line in every ``_STRIDE`` is looked at, which costs little, and gives the same answer
however the file is cut into pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import NO_GROUP, label_of
from skart_stream.readers._columns.mixtures import mixed
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Rows

_STRIDE = 251  # Lines. It is prime, so that rows which take turns are all seen.


class LaterLabels:
    """``columns`` are those that are still watched. The ones in ``known`` never are."""

    def __init__(self, selection: ChosenColumns, notes: Notes, known: Iterable[int] = ()) -> None:
        self._selection, self._notes = selection, notes
        self.columns = sorted(selection.steady_labels.keys() - set(known))
        # By group and column. With ``by``, each group may well have a label of its own.
        self._firsts = {
            (0, i): label
            for i, (_, label) in selection.steady_labels.items()
            if selection.by is None
        }
        self._strayed: set[tuple[int, int]] = set()

    def check(self, rows: Rows, fields: Callable[[Positions], Iterable[Mapping[int, str]]]) -> None:
        """``fields`` gives the text of ``columns``, for the rows at some places in ``rows``."""
        if not self.columns or not len(places := np.flatnonzero(rows.lines % _STRIDE == 0)):
            return
        for place, row in zip(places.tolist(), fields(places), strict=True):
            group = 0 if rows.groups is None else int(rows.groups[place])
            for column in self.columns if group != NO_GROUP else ():
                if self._has_changed((group, column), row.get(column, ""), int(rows.lines[place])):
                    self.columns = []
                    return

    def _has_changed(self, key: tuple[int, int], field: str, line: int) -> bool:
        """It takes two sampled rows in succession, since one may be only a failed request."""
        label = field if field == self._firsts.get(key) else label_of(field)
        if label is None or label == self._firsts.setdefault(key, label):
            self._strayed.discard(key)
            return False
        if key not in self._strayed:
            self._strayed.add(key)
            return False
        first = self._firsts[key]
        template = "it has {groups[0]!r} at first, and {groups[1]!r} by this {unit}"
        evidence = Message(template, groups=(first, label), unit=self._notes.unit.split()[-1])
        title = self._selection.steady_labels[key[1]][0]
        self._notes.add("mixed", mixed(title, evidence, first), line, count=0, about=title)
        return True
