"""The checkpoint's bytes, as ``docs/checkpoints.md`` describes them: JSON, floats and a checksum.

Nothing read from a checkpoint is ever unpickled, imported or run. ``misfit`` checks JSON that
has been stored against the shape that the code relies on.
"""

from __future__ import annotations

import hashlib
import io
import json
import struct
from typing import Any, BinaryIO

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import CheckpointError
from skart_stream._base.inputs.arguments import LARGEST_COUNT

FORMAT = 1

_MAGIC = b"\x89SKART\r\n"
_PREAMBLE = struct.Struct("<8sIQQ")  # Magic, format, bytes of header, bytes of floats.
_DIGEST_SIZE = hashlib.sha256().digest_size
_FLOAT = np.dtype("<f8")
_PIECE = 1 << 20


@attrs.frozen(eq=False)
class Snapshot:
    """The state of an object of class ``kind``, and of the objects that it holds."""

    kind: str
    fields: dict[str, Any]
    arrays: dict[str, Floats] = attrs.field(factory=dict)
    parts: tuple[Snapshot, ...] = ()
    metadata: dict[str, Any] = attrs.field(factory=dict)


def encode(snapshot: Snapshot) -> bytes:
    arrays: list[bytes] = []
    header = json.dumps(_describe(snapshot, arrays), separators=(",", ":")).encode("ascii")
    preamble = _PREAMBLE.pack(_MAGIC, FORMAT, len(header), sum(map(len, arrays)))
    body = b"".join([preamble, header, *arrays])
    return body + hashlib.sha256(body).digest()


def decode(file: BinaryIO) -> Snapshot:
    """Read a seekable file. No size that it claims is believed until its real size agrees."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    preamble = file.read(_PREAMBLE.size)
    header_size, floats_size = _sizes(preamble, size)
    # The checksum comes first, in pieces, so that a huge corrupt file is never held in memory.
    digest = hashlib.sha256(preamble)
    for left in range(header_size + floats_size, 0, -_PIECE):
        digest.update(file.read(min(left, _PIECE)))
    if digest.digest() != file.read(_DIGEST_SIZE):
        raise CheckpointError("The checkpoint is corrupt: its checksum does not match.")
    file.seek(_PREAMBLE.size)
    header, remaining = file.read(header_size), io.BytesIO(file.read(floats_size))
    snapshot = _rebuild(json.loads(header), remaining)
    if remaining.read(1):
        raise ValueError("it holds more numbers than its header lists")
    return snapshot


def is_checkpoint(path: str) -> bool:
    """Whether a file begins as a checkpoint does."""
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _sizes(preamble: bytes, size: int) -> tuple[int, int]:
    if not preamble:
        raise CheckpointError("The checkpoint is empty.")
    if not _MAGIC.startswith(preamble[: len(_MAGIC)]):
        raise CheckpointError("This is not a skart_stream checkpoint: it lacks the signature.")
    if len(preamble) < _PREAMBLE.size:
        raise CheckpointError(f"The checkpoint is truncated: it has only {size} bytes.")
    _, version, header_size, floats_size = _PREAMBLE.unpack(preamble)
    if version > FORMAT:
        raise CheckpointError(
            f"The checkpoint has format version {version}, which is newer than this release "
            f"reads (up to {FORMAT}). Upgrade skart_stream."
        )
    if version < 1:
        raise CheckpointError("The checkpoint is corrupt: there is no format version 0.")
    claimed = _PREAMBLE.size + header_size + floats_size + _DIGEST_SIZE
    if claimed != size:
        fault = "truncated or corrupt" if claimed > size else "corrupt"
        raise CheckpointError(
            f"The checkpoint is {fault}: it claims a size of {claimed:,} bytes, and has {size:,}."
        )
    return header_size, floats_size


def _describe(snapshot: Snapshot, arrays: list[bytes]) -> dict[str, Any]:
    arrays.extend(array.astype(_FLOAT, copy=False).tobytes() for array in snapshot.arrays.values())
    return {
        "kind": snapshot.kind,
        "fields": snapshot.fields,
        "metadata": _plain_json(snapshot.metadata, "metadata"),
        "arrays": [[name, array.size] for name, array in snapshot.arrays.items()],
        "parts": [_describe(part, arrays) for part in snapshot.parts],
    }


def _rebuild(header: dict[str, Any], floats: BinaryIO) -> Snapshot:
    arrays = {}
    for name, count in header["arrays"]:
        array = np.frombuffer(floats.read(min(count, LARGEST_COUNT) * _FLOAT.itemsize), _FLOAT)
        if len(array) != count:
            raise ValueError("it holds fewer numbers than its header lists")
        arrays[name] = array.astype(np.float64)
    parts = tuple(_rebuild(part, floats) for part in header["parts"])
    _plain_json(header["metadata"], "metadata")  # What loads must be fit to save again.
    return Snapshot(header["kind"], header["fields"], arrays, parts, header["metadata"])


def _plain_json(value: object, where: str, depth: int = 0) -> object:
    """``value`` in JSON's types. Refuses what ``json`` would change in silence, or cannot write."""
    if depth > 100:
        raise CheckpointError("The metadata contains itself, or is nested over 100 deep.")
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain_json(item, f"{where}[{i}]", depth + 1) for i, item in enumerate(value)]
    if isinstance(value, dict):
        for key in value:
            if not isinstance(key, str):
                raise CheckpointError(f"{where} has the key {key!r}, but JSON keys are strings.")
        return {k: _plain_json(item, f"{where}[{k!r}]", depth + 1) for k, item in value.items()}
    advice = "Store numbers, strings, lists and dictionaries."
    if isinstance(value, np.ndarray):
        advice = "Convert it with .tolist()."
    elif isinstance(value, np.random.Generator):
        advice = "Store its .bit_generator.state."
    raise CheckpointError(
        f"{where} is of type {type(value).__name__}, which JSON cannot hold. {advice}"
    )


@attrs.frozen
class Maybe:
    shape: Any


def is_count(value: object) -> bool:
    return type(value) is int and 0 <= value <= LARGEST_COUNT


def misfit(value: Any, shape: Any, name: str) -> str | None:
    """The name of the first part of ``value`` that is missing or out of shape, if there is one.

    A shape is a type, a function that says whether a value will do, ``[item]`` for a list of any
    length, a tuple for a list with just those items, or a dictionary of shapes with all the keys
    that are allowed. A key may be absent if its shape is wrapped in ``Maybe``.

    >>> misfit({"rows": [3, -1]}, {"rows": [is_count], "label": Maybe(str)}, "table")
    'table.rows[1]'
    """
    if isinstance(shape, Maybe):
        shape = shape.shape
    if isinstance(shape, dict) and isinstance(value, dict):
        missing = [key for key in shape if key not in value and not isinstance(shape[key], Maybe)]
        if odd := missing or [key for key in value if key not in shape]:
            return f"{name}.{odd[0]!s:.60}"
        parts = (misfit(value[key], shape[key], f"{name}.{key}") for key in value)
    elif isinstance(shape, list | tuple) and isinstance(value, list):
        items = shape * len(value) if isinstance(shape, list) else shape
        if len(items) != len(value):
            return name
        parts = (misfit(value[i], each, f"{name}[{i}]") for i, each in enumerate(items))
    elif isinstance(shape, type):
        return None if type(value) is shape else name
    else:
        return None if callable(shape) and shape(value) else name
    return next(filter(None, parts), None)
