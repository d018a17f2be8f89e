"""Tells the longest table on a sheet from the tables and calculations around it."""

from __future__ import annotations

import itertools

import numpy as np

from skart_stream._base.arrays import Flags, Positions
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Array


def longest_table(cells: Array) -> tuple[slice, slice]:
    """Its rows, with any titles, and its columns."""
    filled: Flags = cells != ""
    words = np.vectorize(_is_word, [bool])(cells)
    values = filled & ~words
    counts = values.sum(axis=0)
    # The long columns of numbers or times, as far as an empty column on each side of the longest.
    group = np.cumsum(~filled.any(axis=0))
    main = (2 * counts >= counts.max()) & (group == group[counts.argmax()])
    headings = np.flatnonzero(words[:, main].sum(axis=1) > values[:, main].sum(axis=1))
    rows = _rows(cells[:, main], words[:, main], headings)
    first = rows.start + int(values[rows, counts.argmax()].argmax())
    header = max(headings[(rows.start <= headings) & (headings < first)].tolist(), default=None)
    return rows, _columns(cells[rows], words[rows], None if header is None else header - rows.start)


def is_remark(text: str) -> bool:
    return text.startswith("# ") or (text[0].isalpha() and len(text.split()) > 2)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip()[:1].isalpha() and not _numbers.is_missing(cell)


def _rows(cells: Array, words: Flags, headings: Positions) -> slice:
    """After a blank row, another table begins with a new header, or with a label in each row."""
    filled: Flags = cells != ""
    has_values = np.asarray((filled & ~words).any(axis=1))
    starts = [0]
    seen: set[tuple[object, ...]] = set()
    for block in _runs(filled.sum(axis=1) > 0):
        top = block.start + int(np.append(has_values[block], True).argmax())
        own = headings[slice(*np.searchsorted(headings, [block.start, top + 1]))]
        names = {tuple(cells[row]) for row in own if not is_remark(cells[row, words[row]][0])}
        labelled = words[block, 0].all() and has_values[block].all()
        is_new = labelled or (names and not names & seen)
        if is_new and has_values[starts[-1] : block.start].any():
            starts.append(block.start)
            seen = set()
        seen |= names
    tables = itertools.starmap(slice, itertools.pairwise([*starts, len(cells)]))
    return max(tables, key=lambda rows: has_values[rows].sum())


def _columns(cells: Array, words: Flags, header: int | None) -> slice:
    """An empty column may be a mere spacer, and a side table may have none before it."""
    filled: Flags = cells != ""
    counts, values = filled.sum(axis=0), filled & ~words
    long = 2 * counts >= counts.max()
    groups = [group for group in _runs(counts > 0) if long[group].any()]
    if header is None:
        return slice(groups[0].start, groups[-1].stop)
    # Numbers with a header in some other row are another table.
    apart = words.any(axis=0) & (2 * values.sum(axis=0) > counts)
    groups = [x for x in groups if words[header, x].any() or not apart[x].any()] or groups
    start, stop = groups[0].start, groups[-1].stop
    names, words, values = cells[header], words[header + 1 :], values[header + 1 :]
    # A side table is short, has labels and numbers, and has no names of its own in the header.
    inner = start + np.flatnonzero(long[start:stop])
    own = set(filter(_is_word, names)) - set(names[inner])
    left, right = range(start, inner[0]), range(inner[-1] + 1, stop)
    if words[:, left].any() and values[:, left].any():
        start = max((i + 1 for i in left if names[i] not in own), default=start)
    if words[:, right].any() and values[:, right].any():
        stop = min((i for i in right if names[i] not in own), default=stop)
    return slice(start, stop)


def _runs(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(map(slice, edges[::2], edges[1::2]))
