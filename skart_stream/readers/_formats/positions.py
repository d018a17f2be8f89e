"""A reader's place in a file, as the JSON that a caller keeps and later gives back."""

from __future__ import annotations

from typing import Any

from skart_stream._base.inputs.observations import LARGEST
from skart_stream._storage.schema import Maybe, is_count, misfit
from skart_stream.readers._format import Format
from skart_stream.readers._formats import FORMATS
from skart_stream.readers._io.input import Input, changed
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Resume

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
