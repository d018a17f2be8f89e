"""Typed columns: NumPy arrays, Parquet and Arrow."""

import gzip
import hashlib
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import quiet
from test_compression import load, written  # noqa: F401
from test_readers import lists, note_codes

from skart_stream import MissingExtraError
from skart_stream.readers import Reader, ReadError, read
from skart_stream.readers._formats.arrow import messages as _arrow_messages
from skart_stream.readers._tables import arrays as _arrays

pytestmark = quiet

X = np.array([i * 37 % 1201 / 4 for i in range(1200)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def saved(path):
    def saved(data, *columns, **options):
        path.write_bytes(data)
        return read(path, *columns, **options)

    return saved


def npy(*arrays):
    return b"".join(written(lambda file, x=x: np.save(file, x)) for x in arrays)


def ipc(new, table, rows=500, **options):
    file = io.BytesIO()
    with new(file, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, rows)
    return file.getvalue()


WRITERS = {
    "parquet": lambda table: written(lambda file: pq.write_table(table, file, row_group_size=500)),
    "file": lambda table: ipc(pa.ipc.new_file, table, compression="lz4"),
    "stream": lambda table: ipc(pa.ipc.new_stream, table, compression="zstd"),
}


@pytest.fixture(params=WRITERS)
def pack(request, monkeypatch):
    monkeypatch.setattr(_arrays, "_VALUES_AT_ONCE", 1)
    return lambda table: WRITERS[request.param](pa.table(table))


def test_appended_arrays_are_joined(saved):
    data = npy(X[:400], X[:0], X[400:500].astype("f4"), X[500:])
    assert lists(saved(data)) == lists(saved(gzip.compress(data))) == {"1": X.tolist()}
    assert "Joined 3 arrays" in saved(data).notes[-1].message
    assert lists(saved(data, block=3)) == {"1": X[400:500].tolist()}
    assert lists(saved(npy(*X[:30]))) == {"1": X[:30].tolist()}
    both, expected = np.column_stack([X, -X]), {"1": X.tolist(), "2": (-X).tolist()}
    assert lists(saved(npy(both[:600], np.asfortranarray(both[600:])))) == expected
    assert lists(saved(npy(both[:500].T, both[500:].T.copy()))) == expected


def test_arrays_that_may_be_no_one_series_are_not_joined_unasked(saved):
    rows = npy(*X[:60].reshape(20, 3))
    assert saved(rows, series_in="columns")["2"].tolist() == X[1:60:3].tolist()
    assert saved(rows, join_blocks=True)["1"].tolist() == X[:60].tolist()
    for data, cause in [
        (rows, "each is one row"),
        (npy(*X[:60].reshape(20, 1, 3)), "series_in"),
        (npy(np.arange(1200.0), X), "different quantities"),
        (npy(X, X.reshape(-1, 2)), "differ in shape"),
        (npy(X, X)[:-800] + npy(X), "Array 2 is damaged.*restart"),
        (npy(X)[:-1], "cut short"),
    ]:
        with pytest.raises(ReadError, match=cause):
            saved(data)


def test_advice_on_arrays_leads_to_the_right_series(saved):
    square, rows = X[:16].reshape(4, 4), X[:60].reshape(20, 1, 3)
    wide, timed = X[:400].reshape(20, 20), npy(np.arange(1200.0), X)
    for data, advice, options, expected in [
        (npy(square), "series_in='rows'", {"series_in": "rows"}, square[1]),
        (npy(square), "series_in='columns'", {"series_in": "columns"}, square[:, 1]),
        (npy(*rows), "series_in='columns'", {"series_in": "columns"}, X[1:60:3]),
        (npy(*wide, wide[0]), "series_in='columns'", {"series_in": "columns"}, [*wide[:, 1], X[1]]),
        (timed, "block=", {"block": 2}, X),
        (timed, "join_blocks", {"join_blocks": True}, [*range(1200), *X]),
        (npy(X.reshape(-1, 2), X), "block=", {"block": 1}, X[1::2]),
    ]:
        with pytest.raises(ReadError, match=advice):
            saved(data)
        found = saved(data, **options)
        assert found["2" if "2" in found else "1"].tolist() == list(expected)


def test_what_follows_the_last_whole_array_is_reported(saved):
    for rest, code in (
        (npy(X)[:3], "cut_short"),
        (npy(X)[:-1], "cut_short"),
        (b"?", "trailing_bytes"),
    ):
        found = saved(npy(X) + rest)
        assert (found["1"].tolist(), code in note_codes(found)) == (X.tolist(), True)


def test_a_released_position_goes_on_into_the_next_array(saved):
    digest = hashlib.sha256(X[:256].tobytes() + X[444:700].tobytes()).hexdigest()[:32]
    position = {"table": {"rows": 700, "digest": digest}, "last": None, "found": True}
    assert saved(npy(X[:700], X[700:]), resume=position)["1"].tolist() == X[700:].tolist()


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_an_array_with_dates_and_names_outside_latin_1(saved):
    rows = [("1970-01-02", 1500, 2.5), ("1970-01-04", 250, 1.5)]
    found = saved(
        npy(np.array(rows, [("day", "M8[D]"), ("τ", "m8[ms]"), ("x", "f4")])), time_column=1
    )
    assert lists(found) == {"τ": [1.5, 0.25], "x": [2.5, 1.5]}
    assert found.times["x"].tolist() == [86400, 3 * 86400]


@pytest.mark.parametrize("order", "<>")
def test_labels_in_an_array(saved, order):
    data = npy(np.array([("ä", 1.5), ("☃", 2.5)], [("k", f"{order}U1"), ("x", "f8")]))
    assert lists(saved(data, where={"k": "☃"})) == {"x": [2.5]}
    with pytest.raises(ReadError, match="not Unicode"):
        saved(data[:-12] + b"\x7f" * 4 + data[-8:], by="k")


def test_arrow_from_a_file_or_a_pipe(load, pack):  # noqa: F811
    assert lists(load(pack({"step": range(1200), "x": X}))) == {"x": X.tolist()}


def test_each_type_has_its_meaning(saved, pack):
    data = pack(
        {
            "at": pa.array([1500, 4000], pa.timestamp("ms", "Asia/Tokyo")),
            "wait": pa.array([12_000, 500], pa.duration("us")),
            "lap": pa.array([90, 30], pa.time32("s")),
            "busy": [True, False],
            "cost": [Decimal("1.10"), Decimal("-0.07")],
            "size": pa.array([7, 3]).dictionary_encode(),
            "queue": [{"in": {"length": 4}}, {"in": {"length": 2}}],
            "kind": ["2,5", "1,25"],
            "stamp": ["1970-01-01T00:01:00Z", "1970-01-01T02:00:00+01:00"],
            "path": [[1], [2]],
        }
    )
    found = saved(data, time_column="at")
    assert lists(found) == {
        "wait": [0.012, 0.0005],
        "lap": [90, 30],
        "busy": [1, 0],
        "cost": [1.1, -0.07],
        "size": [7, 3],
        "queue.in.length": [4, 2],
        "kind": [2.5, 1.25],
    }
    assert found.times["busy"].tolist() == [1.5, 4]
    found = saved(data, "kind", time_column="stamp")
    assert (lists(found), lists(found.times)) == ({"kind": [2.5, 1.25]}, {"kind": [60, 3600]})
    with pytest.raises(ReadError, match="'path' does not hold one real number"):
        saved(data, "path")


def test_a_bare_number_among_durations_is_not_taken_for_seconds(saved, pack):
    waits = ["12ms", "15ms", "0", "11ms", "1.5s", "9ms", "14ms", "8ms"]
    assert saved(pack({"wait": waits}), "wait")["wait"][:3].tolist() == [0.012, 0.015, 0]
    with pytest.raises(ReadError, match=r"row 9: .*'13'.*is not a duration with a unit"):
        saved(pack({"wait": [*waits, "13"]}), "wait")


@pytest.mark.parametrize(
    "column",
    [
        pa.array([1.0, None, 0.0]),
        pa.array([1, None, 0]),
        pa.array([True, None, False]),
        pa.array([1, None, 0], pa.duration("s")),
        pa.array([{"x": 1}, None, {"x": 0}]),
    ],
    ids=lambda column: str(column.type),
)
def test_a_null_is_missing(saved, pack, column):
    with pytest.raises(ReadError, match=r"row 2: .*no value.*skip_missing"):
        saved(pack({"x": column}))
    assert list(lists(saved(pack({"x": column}), skip_missing=True)).values()) == [[1, 0]]


@pytest.mark.parametrize(
    "labels", [pa.array(["b", "a", None]), pa.array([2**60 + 1, 2**60, None])], ids=["text", "long"]
)
@pytest.mark.parametrize("category", [False, True])
def test_where_and_by(saved, pack, labels, category):
    column = (labels.dictionary_encode() if category else labels).take(np.arange(1200) % 3)
    data, (first, second, _) = pack({"k": column, "x": X}), labels.to_pylist()
    assert lists(saved(data, where={"k": second})) == {"x": X[1::3].tolist()}
    assert list(lists(saved(data, by="k", skip_missing=True)).items()) == [
        (f"x (k={first})", X[::3].tolist()),
        (f"x (k={second})", X[1::3].tolist()),
    ]
    with pytest.raises(ReadError, match=r"row 3: .*no group"):
        saved(data, by="k")


def test_a_pandas_index_is_no_series(saved, pack):
    frame = pd.DataFrame({"x": X[31:35], "seed": [9, 2, 7, 1]}, index=[5, 3, 8, 0])
    assert list(saved(pack(frame))) == ["x", "seed"]
    assert list(saved(pack(frame.set_index("seed")))) == ["x"]
    assert lists(saved(pack(frame.set_index("seed")), "seed")) == {"seed": [9, 2, 7, 1]}


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_what_polars_writes(saved, method):
    frame = pl.DataFrame({"k": ["a", "b"] * 600, "x": X}).with_columns(
        c=pl.col("k").cast(pl.Categorical)
    )
    found = saved(written(getattr(frame, method)), where={"k": "b", "c": "b"})
    assert lists(found) == {"x": X[1::2].tolist()}


def test_arrow_is_resumed(path, saved, pack):
    path.write_bytes(pack({"x": X[:1100]}))
    with Reader(path, growing=True) as reader:
        list(reader)
    assert saved(pack({"x": X}), resume=reader.position)["x"].tolist() == X[1100:].tolist()
    for values, how in (X[:1099], "truncated"), (X + 1, "replaced"):
        with pytest.raises(ReadError, match=how):
            saved(pack({"x": values}), resume=reader.position)


def test_joined_and_growing_streams(saved):
    first, second = (WRITERS["stream"](pa.table({"x": part})) for part in (X[:600], X[600:]))
    assert saved(first + second)["x"].tolist() == X.tolist()
    assert saved(first + second[:-20], growing=True)["x"].tolist() == X[:1100].tolist()
    with pytest.raises(ReadError, match="other columns"):
        saved(first + WRITERS["stream"](pa.table({"y": X})))


def test_damage_is_a_read_error(saved, pack):
    data = pack({"x": X})
    with pytest.raises(ReadError, match="cut short"):
        saved(data[:-20])
    with pytest.raises(ReadError, match="cannot be read"):
        saved(data[:8] + b"\xee" * (len(data) - 20) + data[-12:])


def test_limits(saved, pack, monkeypatch):
    nested = 1.0
    for _ in range(34):
        nested = {"a": nested}
    with pytest.raises(ReadError, match="limit of 32 deep"):
        saved(pack({"x": [nested]}))
    monkeypatch.setattr(_arrow_messages, "LARGEST_BATCH", 3000)
    with pytest.raises(ReadError, match="batch of rows is over the limit"):
        saved(pack({"x": np.arange(500.0)}))


def test_the_extra_is_named(saved, pack, monkeypatch):
    data = pack({"x": X})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match=r"\[arrow\]"):
        saved(data)


def test_mixed_series_are_noticed_beside_a_column_of_lists(saved, pack):
    kinds = ["read", "write"] * 600
    data = pack({"path": [[1]] * 1200, "kind": kinds, "x": X + np.arange(1200) % 2 * 1000})
    assert "mixed" in note_codes(saved(data))
    assert "mixed" not in note_codes(saved(data, where={"kind": "read"}))
    for options in {"by": "path"}, {"where": {"path": 1}}:
        with pytest.raises(ReadError, match="one label for each row"):
            saved(data, **options)
