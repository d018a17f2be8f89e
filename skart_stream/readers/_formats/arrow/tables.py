"""Parquet, and Arrow's IPC files and streams, which include Feather. pyarrow reads them."""

from __future__ import annotations

import contextlib
import functools
import io
import itertools
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skart_stream._base.errors import require
from skart_stream.readers._columns.sample import SAMPLE_ROWS
from skart_stream.readers._formats.arrow import messages
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import ReadError
from skart_stream.readers._tables.arrays import Batch, Source
from skart_stream.readers._values.cells import Coded, Kind, Values

DEEPEST_STRUCT = 32
IGNORES = "skip_lines", "series_in", "join_blocks"

_KINDS = {
    Kind.NUMBER: "integer floating boolean decimal",
    Kind.DATE: "timestamp date",
    Kind.DURATION: "duration time",
    Kind.TEXT: "string large_string string_view binary large_binary binary_view fixed_size_binary",
}
# A table's header may begin with the same letters, but then no control character follows.
_PARQUET = re.compile(rb"PAR1.{0,8}[\0-\x08\x0e-\x19]", re.DOTALL)
_FAULTS = OSError, ValueError, LookupError, OverflowError, struct.error
_FILE = b"ARROW1\0\0"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")

_Path = tuple[str, ...]  # Of a column, or of a field of a struct.


class _Columns(Source):
    """What the kinds of file share. Each sets ``schema``, and gives record batches."""

    title = "Arrow"
    schema: Any

    def __init__(self, source: Input) -> None:
        self._source, self._notes = source, source.notes
        if source.options.block is not None:
            raise self._notes.no_blocks()
        self._arrow: Any = require("pyarrow", extra="arrow")
        with self._errors():
            self._open()
            leaves = list(self._flattened(self.schema, ()))
        if not leaves:
            raise self._notes.error("The table has no columns.")
        self._paths, self.kinds = zip(*leaves, strict=True)
        self.names = [" ".join(".".join(path).split()) for path in self._paths]
        try:
            index = list(self.schema.pandas_metadata["index_columns"])
        except (TypeError, LookupError, ValueError, RecursionError):
            index = []
        self.left_out = {
            i: "the pandas index"
            for i, path in enumerate(self._paths)
            if path[0] in index or _UNNAMED_INDEX.fullmatch(path[0])
        }

    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        paths, row = {i: self._paths[i] for i in columns}, 0
        with self._errors():
            for record in self._records(list(paths.values()), start, size):
                firsts = range(max(start - row, 0), len(record), size)
                arrays = {i: self._array(record, path) for i, path in paths.items() if firsts}
                for first in firsts:
                    lines = np.arange(first, min(first + size, len(record))) + row + 1
                    yield lines, {i: self._values(x.slice(first, size)) for i, x in arrays.items()}
                row += len(record)

    def _open(self) -> None:
        raise NotImplementedError

    def _records(self, paths: list[_Path], start: int, size: int) -> Iterator[Any]:
        """All the record batches. One that ends before row ``start`` needs only a length."""
        raise NotImplementedError

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except ReadError:
            raise
        except (self._arrow.ArrowException, *_FAULTS) as error:
            cause = " ".join(str(error).split())[:200]
            raise self._notes.error(f"The {self.title} data cannot be read ({cause}).") from None

    def _whole_file(self, ending: bytes) -> Any:
        file = self._source.seekable()
        file.seek(max(file.seek(0, io.SEEK_END) - len(ending), 0))
        if file.read() != ending:
            raise self._notes.error(
                f"The {self.title} file is incomplete: it is cut short, or still being written. It "
                "can be read only after its writer has closed it."
            )
        return file

    def _flattened(self, fields: Any, above: _Path) -> Iterator[tuple[_Path, Kind]]:
        self._notes.check_limit("nesting of structs", len(above), DEEPEST_STRUCT, "deep", None)
        for field in fields:
            if self._arrow.types.is_struct(field.type):
                yield from self._flattened(field.type, (*above, field.name))
            elif b"ARROW:extension:name" in (field.metadata or {}):  # Its numbers are a code.
                yield (*above, field.name), Kind.OTHER
            else:
                yield (*above, field.name), self._kind(field.type)

    def _kind(self, type: Any) -> Kind:
        types = self._arrow.types
        type = type.value_type if types.is_dictionary(type) else type
        for kind, names in _KINDS.items():
            if any(getattr(types, f"is_{name}")(type) for name in names.split()):
                return kind
        return Kind.OTHER

    def _array(self, record: Any, path: _Path) -> Any:
        if record.schema.names.count(path[0]) > 1:
            raise self._notes.error(f"Several columns are called {path[0]!r}. Rename them.")
        array = record.column(path[0])
        array.validate(full=True)  # pyarrow trusts the offsets in a file, and can crash on them.
        for name in path[1:]:
            # Unlike field(), flatten() makes a field null where its whole struct is.
            array = array.flatten()[[field.name for field in array.type].index(name)]
        return array

    def _values(self, array: Any) -> Values:
        arrow, type = self._arrow, array.type
        types = arrow.types
        if types.is_dictionary(type):
            if self._kind(type) is Kind.TEXT:
                return self._labels(array)
            return self._values(array.dictionary_decode())
        if types.is_decimal(type):
            with contextlib.suppress(arrow.ArrowInvalid):
                if not type.scale:
                    return self._values(array.cast(arrow.int64()))
            # By way of text, since the direct cast does not give the nearest float.
            array = array.cast(arrow.string()).cast(arrow.float64())
        elif types.is_time(type):
            ticks = array.view(arrow.int32() if type.bit_width == 32 else arrow.int64())
            array = ticks.cast(arrow.int64()).view(arrow.duration(type.unit))
        elif self._kind(type) is Kind.TEXT:
            return self._labels(array.cast(arrow.large_binary()).dictionary_encode())
        elif array.null_count and (types.is_integer(type) or types.is_boolean(type)):
            return self._labels(array.dictionary_encode())  # As floats, long ones would change.
        return np.asarray(array.to_numpy(zero_copy_only=False))

    def _labels(self, array: Any) -> Coded:
        places = array.indices.cast(self._arrow.int64()).fill_null(-1).to_numpy()
        dictionary = array.dictionary
        if self._kind(dictionary.type) is Kind.TEXT:
            dictionary = dictionary.cast(self._arrow.large_binary())
        if len(dictionary) > len(places):  # Slices of a long column share a long dictionary.
            used = np.unique(places[places >= 0])
            places = np.where(places < 0, -1, np.searchsorted(used, places))
            dictionary = dictionary.take(used)
        return Coded(dictionary.to_numpy(zero_copy_only=False), places)


class Parquet(_Columns):
    title = "Parquet"

    def _open(self) -> None:
        parquet = require("pyarrow.parquet", extra="arrow")
        file = self._whole_file(b"PAR1")
        opened = functools.partial(parquet.ParquetFile, file, buffer_size=1 << 20, pre_buffer=False)
        first = opened()
        self.schema, self._metadata = first.schema_arrow, first.metadata
        self.length = first.metadata.num_rows
        # Text stays in its dictionary, where a long label is held once and not for every row.
        text = [field.name for field in self.schema if self._kind(field.type) is Kind.TEXT]
        self._file = opened(
            metadata=self._metadata, read_dictionary=text, page_checksum_verification=True
        )

    def _records(self, paths: list[_Path], start: int, size: int) -> Iterator[Any]:
        names = [".".join(path) for path in paths]
        for i in range(self._metadata.num_row_groups):
            group, count = self._metadata.row_group(i), 0
            if 0 <= group.num_rows <= start:
                yield range(group.num_rows)
            else:
                # Not by group.column(), in which pyarrow aborts the process on a damaged footer.
                messages.within_limit(group.total_byte_size // max(group.num_columns, 1))
                for record in self._file.iter_batches(size, [i], names, use_threads=False):
                    count += len(record)
                    yield record
                if count != group.num_rows:
                    raise ValueError(f"a row group has {count:,} of its {group.num_rows:,} rows")
            start = max(start - group.num_rows, 0)


class _ArrowFile(_Columns):
    def _open(self) -> None:
        self._file, self._share = self._whole_file(b"ARROW1"), 0.0
        messages.check_file(self._file)
        self.schema = self._arrow.ipc.open_file(self._file).schema

    def share_read(self, rows: int) -> float:
        return self._share if rows else 0.0

    def _records(self, paths: list[_Path], start: int, size: int) -> Iterator[Any]:
        ipc, names = self._arrow.ipc, {path[0] for path in paths}
        fields = [i for i, name in enumerate(self.schema.names) if name in names]
        options = ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        reader = ipc.open_file(self._file, options=options)
        for i in range(reader.num_record_batches):
            self._share = (i + 1) / reader.num_record_batches
            yield reader.get_batch(i)


class _ArrowStream(_Columns):
    """The first batches are kept as a sample, since a pipe can be read only once."""

    def _open(self) -> None:
        reader = self._reader()
        self.schema, self._first, rows = reader.schema, [], 0
        for record in filter(len, reader):
            self._first.append(record)
            if (rows := rows + len(record)) >= SAMPLE_ROWS:
                break
        self._rest, self._has_more = reader, rows >= SAMPLE_ROWS

    def share_read(self, rows: int) -> float | None:
        return self._source.share_read

    def _records(self, paths: list[_Path], start: int, size: int) -> Iterator[Any]:
        yield from self._first
        if self._has_more:  # Whoever comes second must open the stream again.
            rest, self._rest = self._rest, None
            yield from rest or itertools.islice(filter(len, self._reader()), len(self._first), None)

    def _reader(self) -> Any:
        return self._arrow.ipc.open_stream(messages.Joined(self._messages()))

    def _messages(self) -> Iterator[bytes]:
        schema = None
        try:
            for is_schema, parts in messages.stream_messages(self._source.pieces()):
                if not is_schema:
                    yield from filter(None, parts)
                    continue
                found = self._arrow.ipc.read_schema(self._arrow.py_buffer(b"".join(parts)))
                if schema is None:
                    schema = found
                    yield from filter(None, parts)
                elif not schema.equals(found):
                    raise self._notes.error("A second stream has other columns. Split the file.")
        except EOFError:
            if not self._source.options.growing or schema is None:
                raise self._notes.error("The Arrow stream is cut short.") from None
            message = "The last batch of rows is half written, so it was not read."
            self._notes.add("unterminated", message, count=0)


def file_or_stream(source: Input) -> Source:
    return _ArrowFile(source) if source.magic.startswith(_FILE) else _ArrowStream(source)


def is_arrow(source: Input) -> bool:
    return source.magic.startswith((_FILE, messages.MARKER))


def is_parquet(source: Input) -> bool:
    return bool(_PARQUET.match(source.magic))
