"""The table of file formats, and which of them reads a file or could have given a position.

A position is a reader's place in a file, as the JSON that a caller keeps and later gives back.
"""

from __future__ import annotations

from typing import Any

from skart_stream._base.inputs.observations import LARGEST
from skart_stream._storage.checkpoint import Maybe, is_count, misfit
from skart_stream.readers._format import Format
from skart_stream.readers._formats.amber import AMBER
from skart_stream.readers._formats.arrow.tables import ARROW, PARQUET
from skart_stream.readers._formats.fluent import FLUENT
from skart_stream.readers._formats.foreign import FOREIGN
from skart_stream.readers._formats.google_benchmark import TABLE
from skart_stream.readers._formats.gromacs import GROMACS
from skart_stream.readers._formats.json.document import JSON
from skart_stream.readers._formats.json.lines import JSON_LINES
from skart_stream.readers._formats.key_value import KEY_VALUE
from skart_stream.readers._formats.lammps.average import LAMMPS_AVERAGE
from skart_stream.readers._formats.lammps.log import LAMMPS
from skart_stream.readers._formats.namd import NAMD
from skart_stream.readers._formats.npy import NPY
from skart_stream.readers._formats.omnet import OMNET
from skart_stream.readers._formats.openfoam import OPENFOAM
from skart_stream.readers._formats.ping import PING
from skart_stream.readers._formats.plumed import PLUMED
from skart_stream.readers._formats.spreadsheet.opening import SPREADSHEET
from skart_stream.readers._formats.stan import STAN
from skart_stream.readers._io.input import Input, changed
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Resume

# A file is read by the first one that recognises it.
FORMATS = {
    each.name: each
    for each in (
        # Binary files, known by their first bytes. These come before anything that reads text.
        NPY,
        PARQUET,
        ARROW,
        SPREADSHEET,
        # Files that are not tables are refused by name: other binary files, and then XML.
        FOREIGN,
        # The output of particular tools.
        LAMMPS,
        LAMMPS_AVERAGE,
        PLUMED,
        GROMACS,
        STAN,
        OPENFOAM,
        FLUENT,
        NAMD,
        AMBER,
        OMNET,
        PING,
        # General kinds of text.
        JSON,
        JSON_LINES,
        KEY_VALUE,
        TABLE,
    )
}
# What ``format`` may ask for. "foreign" only refuses files.
NAMES = [name for name in FORMATS if name != "foreign"]


_CHECKS = {
    "last": lambda step: step is None or (type(step) in (int, float) and abs(step) <= LARGEST),
    "steps": Maybe(
        {
            "usual": lambda step: type(step) is float and 0 <= step <= 2 * LARGEST,
            "count": is_count,
            "uneven": is_count,
        }
    ),
    "replays": Maybe({"first": [float], "latest": [float]}),
}


def formats_for(position: dict[str, Any]) -> list[Format]:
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
        "table": formats_for(position)[0].position_shape,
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


def format_of(source: Input, name: str | None, notes: Notes, resume: Resume) -> Format:
    """The format that was named or is recognised, unless ``resume`` needs another."""
    if name:
        found = FORMATS[name]
    else:
        found = next(each for each in FORMATS.values() if each.recognises(source))
    if not resume:
        return found
    possible = formats_for(resume)
    if resume["table"].keys() == {"mark"}:  # It only checks the file, which is read afresh.
        if "mark" in found.position_shape:
            return found
    elif found in possible:
        return found
    elif "mark" in found.position_shape and "mark" in resume["table"]:
        return possible[-1]  # The file has grown, or more formats are known, since then.
    raise changed(notes, "replaced")
