import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import quiet

from skart_stream import SkartWarning
from skart_stream.readers import Reader, ReadError, read
from skart_stream.readers._io import input as _input
from skart_stream.readers._tables.text import quick as _rows

pytestmark = quiet


@pytest.fixture
def load(tmp_path):
    def load(content, *columns, **options):
        path = tmp_path / "run.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, *columns, **options)

    return load


def lists(columns):
    return {name: values.tolist() for name, values in columns.items()}


def note_codes(columns):
    return {note.code for note in columns.notes}


@st.composite
def dialects(draw):
    """A table as some tool might write it, and the columns that it holds."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    delimiter = draw(st.sampled_from([",", ", ", ";", "\t", " ", "    ", "|"]))
    names = draw(st.permutations(["wait", "Größe", "energy_K", "load"]))[: draw(st.integers(1, 4))]
    length = draw(st.sampled_from([5, 40, 1500]))
    form = draw(st.sampled_from(["{!r}", "{:.4f}", "{:.6e}", "{:+.5E}", "fortran"]))
    comma = "," not in delimiter and draw(st.booleans())
    quoted, has_step, has_text, trailing = (draw(st.booleans()) for _ in range(4))
    header = draw(st.sampled_from(["plain", "plain", "comment", "none"]))
    if comma and header == "none" and len(names) == 1:
        has_step = True  # Otherwise 12,5 is rightly refused as ambiguous.

    columns, expected = {}, {}
    if has_step:
        columns["step"] = [str(10 * i) for i in range(length)]
    for name in names:
        texts = [
            form.replace("fortran", "{:.7E}").format(x) for x in rng.normal(3, 9, length).tolist()
        ]
        expected[name if header != "none" else str(len(columns) + 1)] = [float(x) for x in texts]
        texts = [x.replace("E", "D") if form == "fortran" else x for x in texts]
        columns[name] = [x.replace(".", ",") if comma else x for x in texts]
    if has_text:
        columns["kind"] = rng.choice(["gold", "a; b, c" if quoted else "tin"], length).tolist()

    def line(fields):
        ending = delimiter if trailing and len(columns) > 1 else ""
        return delimiter.join(f'"{x}"' if quoted else x for x in fields) + ending

    top = {"plain": [line(columns)], "comment": ["# " + line(columns)], "none": []}[header]
    if header == "plain":
        # Above one column like 12,5, a title with one comma is rightly refused as ambiguous.
        title = "Results of run 7" + ("" if comma and len(columns) == 1 else ", second try")
        top = draw(st.sampled_from([[], [title, ""], ["# seed = 5"]])) + top
        top += draw(st.sampled_from([[], [line(["[s]"] * len(columns))]]))
    body = [line(row) for row in zip(*columns.values(), strict=True)]
    for place in sorted(draw(st.lists(st.integers(3, length), max_size=3)), reverse=True):
        body[place:place] = draw(st.sampled_from([[""], ["# restarted at step 12"], top]))
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = ending.join(top + body) + draw(st.sampled_from([ending, ""]))
    data = text.encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )
    return gzip.compress(data) if draw(st.booleans()) else data, expected


@settings(max_examples=60)
@given(table=dialects(), block=st.sampled_from([257, 1 << 19]))
def test_a_table_in_any_dialect_reads_back(tmp_path_factory, table, block):
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes(table[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_input, "_READ", block)
        assert lists(read(path)) == table[1]


@pytest.mark.parametrize(
    ("top", "row", "expected"),
    [
        ("Run 7, second try\n\nwait kind", "{},25 tin", [3.25, 1.25, 4.25, 1.25, 5.25]),
        ("wait,place\nlast week", "{},High 25", [3, 1, 4, 1, 5]),
        ("My notes\nwait,place", "{},25 High", [3, 1, 4, 1, 5]),
        ("wait,place\nas of last week", "{},25 High", [3, 1, 4, 1, 5]),
    ],
)
def test_a_title_with_a_comma_is_not_taken_for_the_header(tmp_path, top, row, expected):
    (tmp_path / "run").write_text("\n".join([top, *map(row.format, [3, 1, 4, 1, 5]), ""]))
    assert lists(read(tmp_path / "run")) == {"wait": expected}


@given(data=st.data(), encoding=st.sampled_from(["utf-8", "utf-16"]))
def test_a_file_that_grows_by_any_bytes_gives_each_row_once(tmp_path_factory, data, encoding):
    rows = [f"{i};{i * 7 % 10},5\r\n" for i in range(300)]
    content = "".join(["t;wait\r\n", *rows]).encode(encoding)
    cuts = data.draw(st.lists(st.integers(300, len(content)), max_size=6))
    path, position, found = tmp_path_factory.getbasetemp() / "growing", None, []
    for cut in [*sorted(cuts), len(content)]:
        path.write_bytes(content[:cut])
        with Reader(path, growing=True, resume=position) as reader:
            found += [value for piece in reader for value in piece["wait"]]
        position = json.loads(json.dumps(reader.position))
    assert found == [i * 7 % 10 + 0.5 for i in range(300)]
    assert position["table"]["mark"]["line"] == 302


@pytest.mark.parametrize("growing", [False, True])
@pytest.mark.parametrize("row", ["{1}", "{0},{1}", "step={0} wait={1}"])
def test_a_last_line_with_no_ending_is_not_read_again_on_resuming(tmp_path, row, growing):
    waits = [i * 7 % 10 + 0.5 for i in range(40)]
    lines = [row.format("step", "wait")] * ("=" not in row)
    lines += [row.format(*each) for each in enumerate(waits)]
    path, position, found = tmp_path / "run", None, []
    short, whole = "\n".join(lines[:-10]), "\n".join(lines) + "\n"
    for text in short, short, short, short + "\n", whole, whole:
        path.write_text(text)
        with Reader(path, "wait", growing=growing and bool(found), resume=position) as reader:
            found += [value for piece in reader for value in piece["wait"]]
        position = json.loads(json.dumps(reader.position))
    assert found == waits


@pytest.mark.parametrize("pyarrow_from", [0, 1 << 60])
def test_a_second_loop_carries_on_where_the_first_stopped(tmp_path, monkeypatch, pyarrow_from):
    monkeypatch.setattr(_input, "_READ", 1024)
    monkeypatch.setattr(_rows, "_WORTH_PYARROW", pyarrow_from)
    waits = [i * 37 % 5003 + 0.5 for i in range(5000)]
    (tmp_path / "run").write_text("wait\n" + "".join(f"{wait}\n" for wait in waits))
    with Reader(tmp_path / "run") as reader:
        pieces = [next(iter(reader)) for _ in range(3)]
        pieces += reader
    assert [value for piece in pieces for value in piece["wait"]] == waits


def test_the_two_lines_of_a_tiny_file_are_not_run_together(load):
    assert lists(load("1\n2")) == {"1": [1, 2]}


def test_an_option_that_the_format_has_no_use_for_is_not_passed_over(tmp_path):
    np.save(tmp_path / "run.npy", np.arange(30.0) % 7)
    (tmp_path / "run.csv").write_text("x\n1.5\n3\n2\n")
    with pytest.warns(SkartWarning, match="skip_lines.* has no effect"):
        assert len(read(tmp_path / "run.npy", skip_lines=5)["1"]) == 30
    with pytest.warns(SkartWarning, match="series_in.* has no effect"):
        read(tmp_path / "run.csv", series_in="rows")


XVG = """\
# gmx energy -f md.edr
@    title "GROMACS Energies"
@    xaxis  label "Time (ps)"
@    yaxis  label "(kJ/mol), (bar)"
@TYPE xy
@ s0 legend "Potential"
@ s1 legend "Pres. DC"
    0.000000  -5.5  2.0
    0.200000  -6.5  1.0
    0.400000  -4.5  3.0
"""
LAMMPS = """\
LAMMPS (2 Aug 2023)
Lattice spacing in x,y,z = 1.68 1.68 1.68
  1 by 1 by 1 MPI processor grid
Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes
   Step          Temp          E_pair
         0   3             -6.7
        50   1.6           -4.7
       100   1.7           -4.8
Loop time of 0.9 on 1 procs for 100 steps with 4000 atoms
Pair    | 0.8     | 0.8     | 0.8     |   0.0 | 83.0
Histogram: 1 0 0
Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes
Step Temp Press Volume
100 1.5 5.5 9
WARNING: Bond/angle extent > half of box (src/domain.cpp:936)
150 1.25 5.25 8
SHAKE stats (type/ave/delta/count) on step 150
  1 0.97 1e-06 3 0
200 1.75 5.75 9
Loop time of 0.9 on 1 procs for 100 steps with 4000 atoms
Total wall time: 0:00:02
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (XVG, {"Potential": [-5.5, -6.5, -4.5], "Pres. DC": [2, 1, 3]}),
        (LAMMPS, {"Temp": [1.5, 1.25, 1.75], "Press": [5.5, 5.25, 5.75], "Volume": [9, 8, 9]}),
        ("# Time-averaged data for fix 1\n# TimeStep v_z\n10 2.5\n20 1.5\n", {"v_z": [2.5, 1.5]}),
        ("#! FIELDS time d1\n#! SET min_d1 -pi\n 0.0 2.5\n 1.0 1.5\n", {"d1": [2.5, 1.5]}),
        ('#"Step","Density (g/mL)"\n10,2.5\n20,1.5\n', {"Density (g/mL)": [2.5, 1.5]}),
        (
            "# thin = 1\nlp__,mu\n# Step size = 0.9\n# 0.5\n-1,2\n-3,1\n#\n",
            {"lp__": [-1, -3], "mu": [2, 1]},
        ),
        ("[ID: 98]\nGen\tLnL\t\n0\t-2.5\t\n500\t-1.5\t\n", {"LnL": [-2.5, -1.5]}),
        ("Time (ps)  Total energy (eV)\n0 2.5\n1 1.5\n", {"Total energy (eV)": [2.5, 1.5]}),
        ("# a,b\n5 2.5\n1 1.5\n3 0\n", {"a": [5, 1, 3], "b": [2.5, 1.5, 0]}),
        ('"x" "y"\n"1" 5 2\n"2" 1 1\n"3" 3 0\n', {"x": [5, 1, 3], "y": [2, 1, 0]}),
        (",0\n0,2.5\n1,1.5\n2,2\n", {"2": [2.5, 1.5, 2]}),
        (
            "sep=;\nSeed;42;\n;;\nt;a;b\ns;m;kg\n0;2,5;1\n;;\n1;1,5;0\n2;3;1\n",
            {"a": [2.5, 1.5, 3], "b": [1, 0, 1]},
        ),
        ("wait\n2,5\n1\n1,25\n", {"wait": [2.5, 1, 1.25]}),
        ('wait\n"1,234.5"\n"2,000"\n', {"wait": [1234.5, 2000]}),
        ("a;b\n1 234,5;\u22122,5\n1.000,5;1\n", {"a": [1234.5, 1000.5], "b": [-2.5, 1]}),
        ("x\n1.5-100\n2d0\n", {"x": [1.5e-100, 2]}),
        ("late\nTrue\nFALSE\n", {"late": [1, 0]}),
        ("x y\n5 2 # first, of 3\n1 1\n3 0 #last\n", {"x": [5, 1, 3], "y": [2, 1, 0]}),
        ("who,x\nann,5\n#7,1\n@bob,3\nrun #4,2\n", {"x": [5, 1, 3, 2]}),
        ('x,note\n5,"two\nlines"\n1,b\n3,c\n', {"x": [5, 1, 3]}),
        ("time\n5.5\n1.5\n", {"time": [5.5, 1.5]}),
        ("id,time\n1,5.5\n2,1.5\n3,4\n4,2\n", {"time": [5.5, 1.5, 4, 2]}),
        ("wait\n" + "0\n" * 1500 + "0,25\n", {"wait": [0] * 1500 + [0.25]}),
        ("x\ty\n1\t5\t2\n2\t1\t1\n3\t3\t0\n", {"x": [5, 1, 3], "y": [2, 1, 0]}),
        ("step,x\n0 2.5\n1 1.5\n2 2\n", {"x": [2.5, 1.5, 2]}),
        ("t x\n0 2.5\nSaved at step 1\n1 1.5\n2 2\n3 1\nDone in 2.5 s\n", {"x": [2.5, 1.5, 2, 1]}),
        ("a,b\n1.5,2\n2.5,1\n7.5,3\n", {"a": [1.5, 2.5, 7.5], "b": [2, 1, 3]}),
    ],
    ids=range(27),
)
def test_files_as_their_tools_write_them(load, text, expected):
    assert lists(load(text)) == expected


def test_lammps_says_which_block_and_lets_the_user_choose(load):
    assert any("block 2 of 2" in note.message for note in load(LAMMPS).notes)
    assert lists(load(LAMMPS, "temp", block=1)) == {"Temp": [3, 1.6, 1.7]}
    with pytest.raises(ReadError, match="no block 3"):
        load(LAMMPS, block=3)


@pytest.mark.parametrize(
    "ending",
    [
        "Step is done\n",
        "SHAKE stats (type/ave/delta) on step 200\n  4 1.111 1.2e-05 9\n  31 104.5 0.0005\n",
        "250 1.5 5.5 9",  # Cut off in the middle of its last number.
        "Loop time of 1\nPer MPI rank memory\nStep Temp\n",
        "Loop time of 1\nPer MPI rank memory\nStep Temp\n200 7.5\nLoop time of 0\n",
    ],
    ids=range(5),
)
def test_lammps_keeps_to_the_rows_of_its_last_run(load, ending):
    log = LAMMPS[: LAMMPS.rindex("Loop time")]
    assert lists(load(log + ending, "Temp")) == {"Temp": [1.5, 1.25, 1.75]}


GOOD = "".join(f"{i},{i % 7}.5\n" for i in range(2, 1200))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"t,x\n{GOOD}1200,\n", 1200, "no value"),
        (f"t,x\n{GOOD}1200,inf\n", 1200, "not finite"),
        (f"t,x\n{GOOD}1200,1e999\n", 1200, "not finite"),
        (f"t,x\n{GOOD}1200,1e300\n", 1200, "too large"),
        (f"t,x\n{GOOD}1200,1_0\n", 1200, "not a number"),
        (f"t,x\n{GOOD}1200\n", 1200, "Expected 2 fields and found 1"),
        (f"t,x\n{GOOD}1200,1,5\n", 1200, "found 3"),
        (f"t,x\n{GOOD}x,t\n", 1200, "not a number"),
        (f't,x\n{GOOD}1200,"1.5\n1201,2\n', 1200, "never closed"),
        (f"t,x\n{GOOD}\0\0\0\n", 1200, "zero byte"),
        (f"# t,x\n{GOOD}# x,t\n", 1200, "columns change"),
        (f"t,x\n1,NaN\n{GOOD}", 2, "missing"),
        (f"t,x\n1,oops\n{GOOD}", 2, "'oops'"),
        (f"t,x\n1\n{GOOD}", 2, "found 1"),
        (f"t,x\n0,1.5\n1,oops\n{GOOD}", 3, "'oops'"),
        (f"0,1.5\n1,oops\n{GOOD}", 2, "'oops'"),
        ("x\nnan\n1.5\n2.5\n0.5\n", 2, "missing"),
        ("x\n1.5\noops\n2.5\n0.5\n1\n", 3, "'oops'"),
        ("x\n1.5\n#N/A\n2.5\n", 3, "missing"),
        ("t x\n0 1.5\n1 *****\n2 2.5\n", 3, "missing"),
        ("x\n1,234\n2,500\n", 2, "decimal="),
        ("12,5\n3,7\n8,1\n", 1, "one number or 2 columns"),
        ("t;x\n0,5;1.234\n1,5;2.500\n", 2, "decimal="),
        ("t;x\n0;1,5\n1;2,5\n2;3.5\n", 4, "decimal mark differs"),
        ("wait\nabout 3.5\n1.5\n2.5\n0.5\n", 2, "'about 3.5'"),
        ("a,b\n5,1.5\n1,(2.5)\n3,(0.5)\n", 3, "not a number"),
        ("Run B, second try\nwait\n4,13\n1,81\n8,76\n", 3, "one number or 2 columns"),
        (f"t,x,\n{GOOD}".replace(".5", ".5,") + "1200,3,5\n", 1200, "found 3"),
        (f"t x\n{GOOD}1200-12.5\n".replace(",", " "), 1200, "found 1"),
        ("who,x\nann,5\nbob,1\neve,3\n#7,NA\n", 5, "missing"),
        (XVG + '@ s0 legend "Temperature"\n', 11, "columns change"),
        ('wait\n""\n1.5\n2.5\n0.5\n', 2, "no value"),
        ("1.5," * 200 + "2.5\n", 1, "all in one row"),
    ],
    ids=range(33),
)
def test_a_fault_is_named_with_its_file_and_line(load, text, line, cause):
    with pytest.raises(ReadError, match=rf"run\.txt, line {line}: .*{cause}") as refusal:
        load(text)
    assert refusal.value.line == line


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x\n1,234\n2,500\n", {"decimal": ","}, {"x": [1.234, 2.5]}),
        ("x\n1,234\n2,500\n", {"decimal": "."}, {"x": [1234, 2500]}),
        ("12,5\n3,7\n8,1\n", {"decimal": ","}, {"1": [12.5, 3.7, 8.1]}),
        ("12,5\n3,7\n8,1\n", {"delimiter": "comma"}, {"1": [12, 3, 8], "2": [5, 7, 1]}),
        ("7\n8\n9\nx\n1\n2\n", {"skip_lines": 3}, {"x": [1, 2]}),
        ("время\n1\n2\n".encode("cp1251"), {"encoding": "cp1251"}, {"время": [1, 2]}),
    ],
    ids=range(6),
)
def test_options_settle_what_is_ambiguous(load, text, options, expected):
    assert lists(load(text, **options)) == expected


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("Simulation finished\n", "text"),
        ("# 1200,3.5\n", "commented_row"),
        ("1200", "cut_short"),
        ("1200,1e", "cut_short"),
    ],
)
def test_nothing_is_left_out_in_silence(load, ending, code):
    with pytest.warns(SkartWarning, match="line 1200"):
        columns = load(f"t,x\n{GOOD}{ending}")
    assert (len(columns["x"]), code in note_codes(columns)) == (1198, True)


@pytest.mark.parametrize(
    ("text", "line", "code"),
    [
        (f"t,x\n{GOOD},4200.5\n", 1200, "no_step"),
        (f"t,x\n{GOOD},\n1200,1.5\n", 1200, "blank"),
        (f"0,1\n{GOOD}", 1, "first_row"),
        ("x y\n1 5 2\n2 1 1\n3 3 0\n", 1, "header"),
    ],
    ids=range(4),
)
def test_a_doubtful_row_is_mentioned(load, text, line, code):
    assert any(note.code == code and f"line {line}:" in note.message for note in load(text).notes)


@pytest.mark.parametrize(
    ("text", "column", "length"),
    [
        (("0,1\n" + "1.5,2.5\n0.5,3.5\n" * 50) * 2, 2, 200),
        (LAMMPS.replace("200 1.75", "175 5 steps done\n200 1.75").replace("SHAKE", "#"), 2, None),
        ("day;x\n" + "1.2.2020;1\n" * 1100 + "2.2.2020;2,5\n", 2, None),
    ],
    ids=range(3),
)
def test_the_quick_parser_agrees_with_the_careful_one(load, monkeypatch, text, column, length):
    def outcome():
        try:
            columns = load(text, column)
        except ReadError as error:
            return str(error)
        assert length in (None, *map(len, columns.values()))
        return lists(columns), columns.notes

    monkeypatch.setattr(_rows, "_FEW_LINES", 1)
    quick = outcome()
    monkeypatch.setattr(_rows.Parser, "_quick", lambda *_: None)
    assert outcome() == quick


def test_where_tells_close_numbers_apart(load):
    text = f"key,x\n{2**53},5\n{2**53 + 1},1\n1,3\n1000,2\n"
    assert lists(load(text, where={"key": 2**53 + 1})) == {"x": [1]}
    assert lists(load(text, where={"key": "1.000"})) == {"x": [3]}


def test_a_blank_line_in_a_single_column_is_mentioned(load):
    assert "line 2: Skipped a blank" in load("wait\n\n1.5\n2.5\n").notes[0].message
    assert load("wait\n1.5\n2.5\n\n\n").notes == ()


def test_a_stray_byte_does_not_spoil_the_names(load):
    assert list(load("Größe,kind\n5,a\n1,".encode() + b"\xe9\n3,b\n")) == ["Größe"]


def test_whole_numbers_may_give_way_to_fractions_and_huge_values(load):
    values = [*range(7), 3] * 500 + [1.5, 10**30, -2]
    assert load("x\n" + "".join(f"{x}\n" for x in values), "x")["x"].tolist() == [
        *map(float, values)
    ]


def test_missing_values_are_skipped_on_request_and_counted(load):
    columns = load("a,b\n5,NA\n1,2\n,\n3\n4,-inf\n0,7\n", skip_missing=True)
    assert lists(columns) == {"a": [5, 1, 4, 0], "b": [2, 7]}
    assert any("line 2" in note.message and "2 in all" in note.message for note in columns.notes)


def test_choosing_columns_and_rows(load):
    text = "Wait (s),kind,x,X\n5,a,1,2\n1,b,1,3\n3,a,2.0,4\n"
    assert lists(load(text, [" wait ", 4])) == {"Wait (s)": [5, 1, 3], "X": [2, 3, 4]}
    assert lists(load(text, "X", where={"KIND": "a"})) == {"X": [2, 4]}
    assert lists(load(text, "1", where={"kind": "a", "x": 2})) == {"Wait (s)": [3]}
    for columns, options, cause in [
        ("wiat", {}, r"no column 'wiat'.*'Wait \(s\)'"),
        ("wait (ms)", {}, "no column"),
        (0, {}, "numbered from 1 to 4"),
        ("kind", {}, "'a' in column 'kind' is not a number"),
        (1, {"where": {"kind": "c"}}, "No row has kind=c"),
    ]:
        with pytest.raises(ReadError, match=cause):
            load(text, columns, **options)
    with pytest.raises(ReadError, match="Columns 1 and 2"):
        load("x,x\n5,2\n1,1\n3,0\n", "x")


def test_restarts(load):
    steps = [*range(100), *range(60, 130), *range(50, 200), 199]
    text = "step,x\n" + "".join(f"{step},{row}\n" for row, step in enumerate(steps))
    assert {"backwards", "repeated"} <= note_codes(load(text))
    latest = sorted(dict(zip(steps, range(len(steps)), strict=True)).values())
    assert load(text, drop_superseded=True)["x"].tolist() == latest
    earliest = [steps.index(step) for step in range(200)]
    assert load(text, drop_superseded=True, growing=True)["x"].tolist() == earliest
    with pytest.raises(ReadError, match=r"line 102: .* from 99 to 60"):
        load(text, time_column="step")


def test_uneven_steps_point_to_time_weighting(load):
    times = np.cumsum(np.random.default_rng(0).exponential(size=200))
    assert "uneven" in note_codes(load("t,q\n" + "".join(f"{t},1\n" for t in times)))
    assert "uneven" not in note_codes(
        load("t,q\n" + "".join(f"{i / 3:.2f},1\n" for i in range(99)))
    )


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_limits(load, pack):
    with pytest.raises(ReadError, match=r"line 2: .*16 MiB"):
        load(pack(b"x\n" + b"1" * (17 << 20)))
    with pytest.raises(ReadError, match="100,000 columns"):
        load(pack(b"1," * 100_001 + b"\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no rows"),
        (b"wait\n", "no rows"),
        (b"PK\x03\x04....", "spreadsheet"),
        (gzip.compress(GOOD.encode())[:-20], "cut short"),
        (b"# Chunk data\n# Timestep Number-of-chunks\n10 2\n1 0.5\n2 0.7\n", "not one series"),
        (b"step,busy\n0,5%\n1,7%\n2,6%\n3,5%\n", "No column is left"),
    ],
    ids=range(6),
)
def test_what_is_no_table(load, content, cause):
    with pytest.raises(ReadError, match=cause):
        load(content)


def test_arrays(tmp_path):
    def saved(array, **options):
        np.save(tmp_path / "a.npy", array, allow_pickle=True)
        return lists(read(tmp_path / "a.npy", **options))

    runs = np.random.default_rng(0).normal(size=(2, 50)).astype(">f4")
    expected = {"1": runs[0].tolist(), "2": runs[1].tolist()}
    assert saved(runs) == saved(runs.T) == expected
    assert saved(runs[0]) == {"1": expected["1"]}
    assert saved(runs[:, :2], series_in="rows") == {name: x[:2] for name, x in expected.items()}
    records = np.array([(b"a", 1.5), (b"b", 2.5)], dtype=[("kind", "S1"), ("x", "f8")])
    assert saved(records, where={"kind": "b"}) == {"x": [2.5]}
    assert saved(np.array([1, np.inf, 2]), skip_missing=True) == {"1": [1, 2]}
    for array, cause in [
        (np.array([1, np.nan]), "row 2: .*nan"),
        (np.array([{}, 1]), "never unpickled"),
        (runs[:, :2], "square"),
        (np.ones((2, 3, 4)), "shape"),
        (np.ones(3, complex), "not numbers"),
    ]:
        with pytest.raises(ReadError, match=cause):
            saved(array)


@pytest.mark.parametrize("remark", ["", "# A remark makes the parser careful.\n"])
def test_a_known_decimal_comma_needs_no_digit_beside_it(load, remark):
    found = load(f"a;b\n1,25;3,5\n2,5;1,5\n{remark},5;2,\n0,25;1,5\n", ["a", "b"])
    assert lists(found) == {"a": [1.25, 2.5, 0.5, 0.25], "b": [3.5, 1.5, 2, 1.5]}


def test_a_remark_below_one_column_is_no_row(load):
    found = load("wait\n1.5\n2.5\n0.5\n4.5\nElapsed 12.3 s\n")
    assert (lists(found), note_codes(found)) == ({"wait": [1.5, 2.5, 0.5, 4.5]}, {"text"})
    for fault in "oops", "1.5 2.5 3.5", "<0.5 s each":
        with pytest.raises(ReadError, match="line 6"):
            load(f"wait\n1.5\n2.5\n0.5\n4.5\n{fault}\n")


@pytest.mark.parametrize("read_size", [16, 1000, 1 << 19])
@pytest.mark.parametrize(("repeated", "found"), [(63, False), (64, True)])
def test_a_replay_is_found_however_the_file_is_cut(load, monkeypatch, read_size, repeated, found):
    monkeypatch.setattr(_input, "_READ", read_size)
    values = np.random.default_rng(0).normal(size=300).tolist()
    columns = load("".join(f"{x}\n" for x in [*values, *values[:repeated], 0.5]))
    assert note_codes(columns) == ({"replay"} if found else set())


def test_one_column_that_cycles_is_no_replay(load):
    values = np.random.default_rng(0).normal(size=300).tolist()
    columns = load("hour,wait\n" + "".join(f"{i % 24},{x}\n" for i, x in enumerate(values)))
    assert (list(columns), note_codes(columns)) == (["hour", "wait"], set())
