"""The table of file formats, and which of them reads a file or could have given a position.

A position is a reader's place in a file, as the JSON that a caller keeps and later gives back.
"""

from __future__ import annotations

from typing import Any

import attrs

from skart_stream._base.inputs.observations import LARGEST
from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import Maybe, is_count, misfit
from skart_stream.readers._format import Format, Table
from skart_stream.readers._formats import (
    amber,
    fluent,
    foreign,
    google_benchmark,
    gromacs,
    key_value,
    namd,
    npy,
    omnet,
    openfoam,
    ping,
    plumed,
    stan,
)
from skart_stream.readers._formats.arrow import tables as arrow
from skart_stream.readers._formats.json import document, lines
from skart_stream.readers._formats.lammps import average, log
from skart_stream.readers._formats.spreadsheet import opening
from skart_stream.readers._io.input import Input
from skart_stream.readers._options import Resume
from skart_stream.readers._tables.arrays import POSITION_SHAPE, array_format
from skart_stream.readers._tables.records.table import record_format
from skart_stream.readers._tables.text.table import text_format

_PLAIN = text_format("table", "a plain table", lambda _: True, google_benchmark.AnyTable)
_PAIRS = record_format("key_value", "key=value lines", key_value.recognises, key_value.KeyValues)
_EITHER_SHAPE = _PLAIN.position_shape | _PAIRS.position_shape

# A file is read by the first one that recognises it.
_IN_ORDER = (
    # Binary files, known by their first bytes. These come before anything that reads text.
    array_format("npy", "a NumPy array", npy.recognises, npy.Arrays, "skip_lines"),
    array_format("parquet", "a Parquet file", arrow.is_parquet, arrow.Parquet, *arrow.IGNORES),
    array_format("arrow", "Arrow data", arrow.is_arrow, arrow.file_or_stream, *arrow.IGNORES),
    Format("spreadsheet", "a spreadsheet", opening.is_zip, opening.open_sheet, POSITION_SHAPE),
    # Files that are not tables are refused by name: other binary files, and then XML.
    Format("foreign", "a file that is not a table", foreign.described, foreign.refuse, {}),
    # The output of particular tools.
    text_format("lammps", "a LAMMPS log", log.recognises, log.LammpsLog),
    text_format("lammps-average", "LAMMPS averages", average.recognises, average.Averages),
    text_format("plumed", "PLUMED output", plumed.recognises, plumed.Plumed),
    text_format("gromacs", "a GROMACS .xvg file", gromacs.recognises, gromacs.Gromacs),
    text_format("stan", "Stan output", stan.recognises, stan.Stan),
    text_format("openfoam", "OpenFOAM output", openfoam.recognises, openfoam.OpenFoam),
    text_format("fluent", "a Fluent report", fluent.recognises, fluent.Fluent),
    record_format("namd", "a NAMD log", namd.recognises, namd.Namd),
    record_format("amber", "AMBER output", amber.recognises, amber.Amber),
    record_format("omnet", "OMNeT++ vectors", omnet.recognises, omnet.Vectors),
    record_format("ping", "ping's output, with times in milliseconds", ping.recognises, ping.Ping),
    # General kinds of text.
    record_format("json", "a JSON document", document.recognises, document.Json),
    record_format("jsonl", "JSON Lines", lines.recognises, lines.JsonLines),
    attrs.evolve(_PAIRS, open=key_value.records_or_table, position_shape=_EITHER_SHAPE),
    _PLAIN,
)
FORMATS = {each.name: each for each in _IN_ORDER}
NAMES = [name for name in FORMATS if name != "foreign"]  # What ``format`` may ask for.

_STEPS = {
    "usual": lambda step: type(step) is float and 0 <= step <= 2 * LARGEST,
    "count": is_count,
    "uneven": is_count,
}
_CHECKS = {
    "last": lambda step: step is None or (type(step) in (int, float) and abs(step) <= LARGEST),
    "steps": Maybe(_STEPS),
    "replays": Maybe({"first": [float], "latest": [float]}),
}


def _formats_for(position: dict[str, Any]) -> list[Format]:
    """The formats that could have given a position. An earlier release's does not say which."""
    table = position.get("table")
    if position.get("format") in list(FORMATS):
        names = [position["format"]]
    elif isinstance(table, dict) and "digest" in table:
        names = ["npy"]
    elif isinstance(table, dict) and "lammps" in table:
        names = ["lammps"]
    else:
        names = ["plumed", "gromacs", "stan", "table"]
    return [FORMATS[name] for name in names]


def position_misfit(position: Any, name: str) -> str | None:
    """The part of a position that no reader could have written, if any. None is the beginning."""
    if position is None:
        return None
    if not isinstance(position, dict):
        return name
    shape = {
        "table": _formats_for(position)[0].position_shape,
        "format": Maybe(lambda format: format in list(FORMATS)),
        "found": bool,
        "first_is_measured": Maybe(bool),
        "totals": Maybe([float]),
        **_CHECKS,
        "series": Maybe([_CHECKS]),  # In a sparse table, each series is checked alone.
    }
    return misfit(position, shape, name)


def rewound(position: Resume) -> Resume:
    """If the layout was judged from a short file, a position from which to judge and read afresh.

    It still notices a file that has changed.
    """
    if not position or not position["table"].get("provisional"):
        return None
    return {"table": {"mark": position["table"]["mark"]}, "last": None, "found": False}


def open_table(source: Input, resume: Resume) -> Table:
    """The file as a table, from its beginning or from a reader's position."""
    found, notes = _format_of(source, resume), source.notes
    if found is not _PLAIN:
        notes.add("format", f"Read as {found.title}.", count=0)
    for name in found.ignores:
        if getattr(source.options, name):
            message = Message(f"{{term.{name}}} has no effect on this kind of file.")
            notes.add("ignored_option", message, count=0, about=name)
    table = found.open(source, resume and resume["table"])
    table.format = found.name
    return table


def _format_of(source: Input, resume: Resume) -> Format:
    """The format that was named or is recognised, unless ``resume`` needs another."""
    name = source.options.format
    found = FORMATS[name] if name else next(x for x in _IN_ORDER if x.recognises(source))
    if not resume:
        return found
    possible = _formats_for(resume)
    if resume["table"].keys() == {"mark"}:  # It only checks the file, which is read afresh.
        if "mark" in found.position_shape:
            return found
    elif found in possible:
        return found
    elif "mark" in found.position_shape and "mark" in resume["table"]:
        return possible[-1]  # The file has grown, or more formats are known, since then.
    raise source.notes.changed("replaced")
