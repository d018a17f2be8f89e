"""``Reader(by=...)`` against the rows that were written and against ``where``, and ``blocks``."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest
from support import quiet
from test_readers import LAMMPS, lists, note_codes

from skart_stream import InvalidArgumentError
from skart_stream.readers import Reader, ReadError, read
from skart_stream.readers._columns import groups as _groups
from skart_stream.readers._io import input as _input
from skart_stream.readers._tables import arrays as _arrays
from skart_stream.readers._tables.text import quick as _rows

pytestmark = quiet


@pytest.fixture(params=["quick", "small pieces", "careful"])
def write(request, tmp_path, monkeypatch):
    """Writes a table or an array, which is then read in each of the ways that must agree."""
    if request.param == "small pieces":
        monkeypatch.setattr(_input, "_READ", 200)
        monkeypatch.setattr(_arrays, "_VALUES_AT_ONCE", 1)
        monkeypatch.setattr(_groups, "_ROWS_PER_GROUP", 1)
    if request.param == "careful":
        monkeypatch.setattr(_rows.Parser, "_quick", lambda *_: None)

    def write(content):
        if isinstance(content, np.ndarray):
            np.save(tmp_path / "run.npy", content)
            return tmp_path / "run.npy"
        (tmp_path / "run.txt").write_text(content, encoding="utf-8")
        return tmp_path / "run.txt"

    return write


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


def runs(arrangement, steps):
    """Rows of run, step and a random value, from the steps of each run."""
    rng = np.random.default_rng(0)
    order = [run for run, own in steps.items() for _ in own]
    if arrangement == "interleaved":
        rng.shuffle(order)
    left = {run: iter(own) for run, own in steps.items()}
    return [(run, next(left[run]), rng.normal()) for run in order]


arrangements = pytest.mark.parametrize("arrangement", ["interleaved", "consecutive"])


@arrangements
@pytest.mark.parametrize("array", [False, True])
@pytest.mark.parametrize("length", [4, 400])
def test_each_group_has_its_own_rows_and_no_false_warning(write, arrangement, array, length):
    rows = runs(arrangement, {run: range(0, run * length, run) for run in (7, 2, 30)})
    fields = [("run", "i4"), ("step", "i8"), ("x", "f8")]
    path = write(np.array(rows, fields) if array else table("run,step,x", rows))
    order = dict.fromkeys(run for run, _, _ in rows)
    found, timed = read(path, by="run"), read(path, by=1, time_column="step")
    assert list(found) == [f"x (run={run})" for run in order]
    codes = {"columns", "format"} if array else {"columns"}
    assert (note_codes(found), note_codes(timed), found.times) == (codes, codes, {})
    for run in order:
        key, own = f"x (run={run})", [row for row in rows if row[0] == run]
        assert found[key].tolist() == timed[key].tolist() == [x for _, _, x in own]
        assert timed.times[key].tolist() == [step for _, step, _ in own]


def test_pieces_have_the_groups_seen_so_far(write):
    rows = [(kind, i % 7, i % 5) for kind in "ba" for i in range(200)]
    path = write(table("Kind,x,y", rows))
    with Reader(path, by="kind") as reader:
        assert (reader.names, reader.parts) == (["x", "y"], {})
        assert all(list(piece) == list(reader.parts) for piece in reader)
    expected = [(f"{name} (Kind={kind})", (name, kind)) for kind in "ba" for name in "xy"]
    assert (list(reader.parts.items()), reader.position) == (expected, None)
    with Reader(path) as reader:
        list(reader)
    assert (reader.parts, reader.blocks) == ({}, [])


@pytest.mark.parametrize(
    ("spellings", "mark"),
    [
        ({"3": ["3", "3.0", "03", "+3", "3e0", ' "3"'], "0": ["0", "-0.0"], "-3": ["-3."]}, "."),
        ({"0.5": [".5", "0.50"], "1000": ["1e3", "1000"]}, "."),
        ({"0.5": ["0,5", "0,50"], "3": ["3", "3,0"]}, ","),
        ({str(2**53): [2**53], str(2**53 + 1): [2**53 + 1]}, "."),
        ({"a": ["a", " a "], "A": ["A"], "run #4": ["run #4"], "b;c": ['"b;c"']}, "."),
        ({"none": ["none"], "inf": ["inf"], "true": ["True", "TRUE"]}, "."),
        ({"3": ["3", "3 # a remark"], "4": ["4"]}, "."),
        ({"é": ["é", "e\u0301"]}, "."),
    ],
    ids=range(8),
)
def test_spellings_of_one_value_are_one_group(write, spellings, mark):
    rows = [(label, field) for label, fields in spellings.items() for field in fields] * 5
    lines = (f"{i * 7 % 11}{mark}5;{field}\n" for i, (_, field) in enumerate(rows))
    found = read(write("x;key\n" + "".join(lines)), "x", by="key")
    assert lists(found) == {
        f"x (key={label})": [i * 7 % 11 + 0.5 for i, row in enumerate(rows) if row[0] == label]
        for label in spellings
    }


@pytest.mark.parametrize(
    ("values", "kind", "labels"),
    [
        ([0.1, 3], "f4", ["0.1", "3"]),
        ([2**53 + 1, 2**53], "i8", [2**53 + 1, 2**53]),
        ([b"z", b"a "], "S2", "za"),
        (["é", "a"], "U1", "éa"),
        ([True, False], "?", ["true", "false"]),
    ],
)
def test_labels_in_an_array(write, values, kind, labels):
    array = np.array([*zip(values * 2, [5, 1, 3, 2], strict=True)], [("k", kind), ("x", "f8")])
    expected = [(f"x (k={labels[0]})", [5, 3]), (f"x (k={labels[1]})", [1, 2])]
    assert list(lists(read(write(array), by="k")).items()) == expected


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("k,x\n1,5\n,1\n1,3\n2,2\n", 3),
        ("k,x\n1,5\nNA,1\n1,3\n2,2\n", 3),
        (np.array([(1, 5), (np.nan, 1), (1, 3), (2, 2)], [("k", "f8"), ("x", "f8")]), 2),
    ],
    ids=range(3),
)
def test_a_missing_label_is_refused_or_skipped(write, content, line):
    with pytest.raises(ReadError, match=r"'k' has .* in no group") as refusal:
        read(write(content), by="k")
    assert refusal.value.line == line
    found = read(write(content), by="k", skip_missing=True)
    assert lists(found) == {"x (k=1)": [5, 3], "x (k=2)": [2]}
    assert any(f" {line}: Skipped a row" in note.message for note in found.notes)


def test_where_picks_the_rows_before_they_are_grouped(write):
    path = write("site,k,x\nn,,9\nn,c,8\ns,b,5\ns,a,1\ns,b,3\n")
    assert lists(read(path, by="k", where={"site": "s"})) == {"x (k=b)": [5, 3], "x (k=a)": [1]}
    with pytest.raises(ReadError, match="No row has site=w"):
        read(path, by="k", where={"site": "w"})


@arrangements
def test_a_restart_is_judged_within_its_group(write, arrangement):
    steps = {"a": range(150), "b": [*range(100), *range(60, 130), 129], "c": range(90)}
    rows = runs(arrangement, steps)
    path = write(table("run,step,x", rows))
    assert {"backwards", "repeated"} <= note_codes(read(path, by="run"))
    with pytest.raises(ReadError, match=r"'step' \(run=b\) goes backwards, from 99 to 60"):
        read(path, by="run", time_column="step")
    found = read(path, by="run", drop_superseded=True)
    for run in steps:
        latest = {step: x for own, step, x in rows if own == run}
        assert found[f"x (run={run})"].tolist() == list(latest.values())


def test_uneven_steps_name_their_group_and_row_numbers_are_no_steps(write):
    times = np.cumsum(np.random.default_rng(1).exponential(size=200)).tolist()
    rows = runs("interleaved", {"a": range(200), "b": times})
    notes = read(write(table("run,t,x", rows)), by="run").notes
    assert ["(run=b)" in note.message for note in notes if note.code == "uneven"] == [True]
    numbered = [(i, run, x) for i, (run, _, x) in enumerate(rows)]
    assert note_codes(read(write(table("id,run,x", numbered)), by="run")) == {"columns"}


def test_a_replay_is_judged_within_its_group(write):
    values, others = np.random.default_rng(0).normal(size=(2, 200)).tolist()
    rows = [(run, x) for run in "ab" for x in values]
    assert note_codes(read(write(table("run,x", rows)), by="run")) == set()
    pairs = zip(others, values[:100] * 2, strict=True)
    rows = [row for pair in pairs for row in zip("ab", pair, strict=True)]
    (note,) = read(write(table("run,x", rows)), by="run").notes
    assert "The rows (run=b) from here repeat" in note.message


def test_the_last_group_may_be_called_total_but_one_such_row_is_a_summary(write):
    rows = [("wait", i % 7) for i in range(1100)]
    assert len(read(write(table("k,x", [*rows, ("total", 1), ("total", 2)])), by="k")) == 2
    assert "summary_row" in note_codes(read(write(table("k,x", [*rows, ("total", 1)])), by="k"))
    summed = table("k,x", [*rows, ("total", sum(x for _, x in rows))])
    assert list(read(write(summed), by="k")) == ["x (k=wait)"]


def test_what_is_refused(write):
    rows = [(i, i % 7) for i in range(1001)]
    assert len(read(write(table("k,x", rows[:-1])), by="k")) == 1000
    path = write(table("k,x", rows))
    with pytest.raises(ReadError, match=r"line 1002: .*more than 1,000 different values"):
        read(path, by="k")
    with pytest.raises(ReadError, match="no column 'run'"):
        Reader(path, by="run")
    with pytest.raises(ReadError, match="both by= and time_column="):
        Reader(path, by="k", time_column=1)
    with Reader(path) as reader:
        list(reader)
    for options in {"growing": True}, {"resume": reader.position}:
        with pytest.raises(InvalidArgumentError, match="by cannot be used with"):
            Reader(path, by="k", **options)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_input, "_READ", 1 << 14)

    def peak(length):
        path = tmp_path / "run.txt"
        path.write_text(table("k,x", [(i % 5, i % 7) for i in range(length)]), encoding="utf-8")
        with Reader(path, by="k") as reader:
            tracemalloc.start()
            count = sum(len(values) for piece in reader for values in piece.values())
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert count == length
        return most

    assert peak(200_000) < 1.5 * peak(20_000)


def test_blocks_are_those_with_several_rows(write, tmp_path, monkeypatch):
    one_row = "Per MPI rank memory\nStep Temp\n200 7.5\nLoop time of 0\n"
    log = LAMMPS + one_row + LAMMPS + one_row
    (tmp_path / "log.gz").write_bytes(gzip.compress(log.encode()))
    for path, block in (write(log), None), (tmp_path / "log.gz", 2):
        with Reader(path, block=block) as reader:
            assert reader.blocks == [1, 2, 4, 5]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(log.encode())))
    for path in "-", write(np.ones(3)):
        with Reader(path) as reader:
            assert reader.blocks == []
