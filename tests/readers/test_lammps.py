"""LAMMPS's logs, and the files of its averaging fixes."""

import time

import pytest
from test_tools import files  # noqa: F401

from skart_stream.readers import ReadError, read
from skart_stream.readers._notes import NoRowsError

# ruff: noqa: F811

TOP, MEMORY = "LAMMPS (29 Aug 2024)\n", "Per MPI rank memory allocation (min/avg/max) = 3 Mbytes\n"
END = "Loop time of 1.5 on 1 procs for 100 steps with 20 atoms\n\n"
STATS = "99% CPU use with 1 MPI tasks\n\nMinimization stats:\n  Stopping criterion = energy\n"


def temps(start, count=20):
    return [start + 10 * i + i % 3 / 4 for i in range(count)]


def steps(start, count):
    return zip(range(start, start + 10 * count, 10), temps(start, count), strict=True)


def columns(start, count=20, header="Step Temp PotEng", row="{:10} {:< 14} -5\n"):
    return f"  {header}\n" + "".join(row.format(*each) for each in steps(start, count)) + END


def run(start, count=20, **style):
    return MEMORY + columns(start, count, **style)


def multi(start, count=20):
    record = (
        "------------ Step {:14} ----- CPU =     0.1 (sec) -------------\n"
        "TotEng   =   -5.0 KinEng   =   1.0 E_bond   =   0.0\nTemp     = {} \nT = 7\n"
    )
    return MEMORY + "".join(record.format(*each) for each in steps(start, count)) + END


def yaml(start, count=20):
    data = "".join(f"  - [{step}, {temp}, ]\n5 7\n" for step, temp in steps(start, count))
    return f"{MEMORY}---\nkeywords: ['Step', 'Temp', ]\ndata:\n{data}...\n{END}"


@pytest.mark.parametrize("style", [run, multi, yaml])
class TestStyles:
    def test_every_run_is_counted(self, files, style):
        log = TOP + style(0) + run(500) + style(1000)
        assert files.read(log, "Temp") == {"Temp": temps(1000)}
        assert files.reader.blocks == [1, 2, 3]
        assert files.read(log, "Temp", block=2) == {"Temp": temps(500)}
        assert files.read(log, "Temp", pipe=True) == {"Temp": temps(0)}
        assert files.notes("later_run")

    def test_resumes_anywhere(self, files, style):
        log = TOP + style(0)
        for cut in range(len(log) - 160, len(log), 23):
            assert files.resumed(log, cut, "Temp") == temps(0)

    def test_joins_with_the_shared_step_once(self, files, style):
        log = TOP + style(0) + style(190) + style(380, 1) + style(380)
        expected = temps(0) + temps(190)[1:] + temps(380)[1:]
        for pipe in False, True:
            assert files.read(log, "Temp", join_blocks=True, pipe=pipe) == {"Temp": expected}
        cut = len(TOP + style(0))
        assert files.resumed(log, cut, "Temp", join_blocks=True) == expected


@pytest.mark.parametrize(
    ("echo", "header"), [("", "Time Temp E"), ("run 200 pre no post no\n", "Elapsed Temp E")]
)
def test_a_run_with_no_setup_has_only_its_header(files, echo, header):
    log = TOP + run(0, header="Time Temp E") + echo + columns(500, header=header)
    assert files.read(log, "Temp") == {"Temp": temps(500)}


@pytest.mark.parametrize(
    "row", ["{:10} {:< 14} -5\n", "{}, {}, -5\n", "{}, {}, -5,\n", "{:8}|{:9}; -5\n"]
)
@pytest.mark.parametrize(
    ("name", "other", "echoed", "found"),
    [
        ("My Temp", "E 2", False, "My Temp"),
        ("T (K)", "c_a_very_long_name", False, "T (K)"),
        ("Temperature in K", "Potential energy", True, "Temperature in K"),
        ("Temperature in K", "Potential energy", False, "2"),
    ],
)
def test_names_with_spaces_and_rows_with_separators(files, name, other, echoed, found, row):
    echo = f"thermo_modify colname temp '{name}' colname 3 \"{other}\"\n" * echoed
    style = {"header": f" Step     {name:^14} {other:^14}", "row": row + "1;2;3\n"}
    log = TOP + echo + run(0, **style) + columns(190, **style)
    assert files.read(log, 2, join_blocks=True) == {found: temps(0) + temps(190)[1:]}
    assert files.resumed(log, len(log) - 150, found, block=2) == temps(190)


@pytest.mark.parametrize(("style", "old"), [(multi, "Temp   "), (yaml, "Temp")])
def test_a_name_with_a_space_in_other_styles(files, style, old):
    log = TOP + style(0).replace(old, "My, Temp").replace("Temp  = ", "Temp =   ")
    assert files.read(log, "My, Temp") == {"My, Temp": temps(0)}


def test_a_footer_does_not_make_a_log(files):
    assert files.read("step,x\n0,6\n1,5\n2,7\n3,1\nTotal wall time: 3 s\n") == {"x": [6, 5, 7, 1]}


class TestPrintedLines:
    @pytest.mark.parametrize(
        "row", ["{:10} {:< 14} -5\n{} 1 2\n", "{} {} -5\n0.5 1 2\n", "{} {} -5\n1 2\n"]
    )
    def test_are_skipped_and_counted(self, files, row):
        log = TOP + run(0, row=row.replace("{} 1 2", "5 1 2"))
        assert files.read(log, "Temp") == {"Temp": temps(0)}
        assert "20 in all" in files.notes("text")[0].message

    @pytest.mark.parametrize(
        ("echo", "row"),
        [("", "{0} {1} -5\n7 1 2\n"), ('fix p all print 5 "$s ${a} $(pe)"\n', "{0} {1} -5\n")],
    )
    def test_that_cannot_be_told_from_rows_get_a_warning(self, files, echo, row):
        files.read(TOP + echo + run(0, row=row), "Temp")
        assert any("fix print" in note.message for note in files.notes("mixed"))

    @pytest.mark.parametrize("rest", [" file out screen no\n", "\nunfix p\n"])
    def test_elsewhere_get_none(self, files, rest):
        files.read(f'{TOP}fix p all print 5 "1 2 3"{rest}' + run(0, row="{} {} -5\n"), "Temp")
        assert not files.notes("mixed")


class TestMinimisations:
    def test_are_read_only_on_request_if_there_is_a_run(self, files):
        log = TOP + run(0) + run(190) + STATS
        for join in False, True:
            assert files.read(log, "Temp", join_blocks=join) == {"Temp": temps(0)}
            assert files.reader.blocks == [1]
        assert files.read(log, "Temp", block=2) == {"Temp": temps(190)}

    @pytest.mark.parametrize(
        "first",
        [
            run(0, 2) + STATS,
            run(0, 1),
            "minimize 0 0 9 9\n" + run(0, 1100),
            "Setting up cg style minimization ...\n" + run(0, 1100),
        ],
        ids=range(4),
    )
    def test_a_pipe_goes_on_to_the_run(self, files, first):
        log = TOP + first + run(20_000)
        assert files.read(log, "Temp", pipe=True, growing=True) == {"Temp": temps(20_000)}

    @pytest.mark.parametrize("pipe", [False, True])
    def test_alone_are_read_with_a_warning_but_not_watched(self, files, pipe):
        log = TOP + run(0) + STATS
        assert files.read(log, "Temp", pipe=pipe) == {"Temp": temps(0)}
        assert files.notes("minimisation")
        with pytest.raises(NoRowsError, match="no run so far"):
            files.read(log, growing=True, pipe=pipe)


def test_joining_is_offered_and_stops_at_a_break(files):
    log = TOP + run(0) + run(0) + run(190) + run(380) + run(570, header="Step Temp Press")
    files.read(log, block=3)
    assert [(n.data["first"], n.data["last"]) for n in files.notes("block")[:1]] == [(2, 4)]
    joined = files.read(log, "Temp", block=3, join_blocks=True)
    assert joined == {"Temp": temps(190) + temps(380)[1:]}
    assert files.reader.blocks == [1, 2, 5]


@pytest.mark.parametrize("row", ["{:10} {:< 14} -5\n", "{} {} -5.0000000000000\n"])
def test_a_long_run_is_joined_to_the_next(files, row):
    log = TOP + run(0, 60_000, row=row) + run(599_990)
    expected = temps(0, 60_000) + temps(599_990)[1:]
    assert files.read(log, "Temp", join_blocks=True) == {"Temp": expected}


def test_a_released_position_that_missed_a_block_carries_on(files):
    log = TOP + multi(0) + run(500)

    def released(table):
        table["lammps"] |= {"chosen": 1, "count": 1, "rows": 2, "last_run": 1}

    assert files.resumed(log, len(log) - 150, "Temp", released) == temps(500)


class TestAverages:
    VECTOR = "# Time-averaged data for fix 2\n# TimeStep Number-of-rows\n# Row c_com\n"
    BODY = "".join(f"{step} 2\n1 {temp}\n2 -1\n" for step, temp in steps(100, 20))

    @pytest.mark.parametrize(
        ("titles", "name"),
        [
            (VECTOR, "c_com"),
            ("# Mine\n# step n\n# i x\n", "x"),
            ("A\nB\nThe centre, by axis\n", "3"),
        ],
    )
    def test_vector_mode_needs_a_row(self, files, titles, name):
        text = titles + self.BODY
        with pytest.raises(ReadError, match="vector mode"):
            files.read(text)
        assert files.read(text, where={"Row": 1}) == {name: temps(100)}
        assert list(files.read(text, by="Row").values()) == [temps(100), [-1] * 20]
        assert files.resumed(text, len(text) - 8, name, where={"Row": 1}) == temps(100)

    def test_yaml_in_scalar_mode(self, files):
        top = "A title\n# TimeStep c_t\n---\nkeywords: ['Step', 'c_t', ]\ndata:\n"
        first, second = (
            top + "".join(f"  - [{step}, {temp}, ]\n" for step, temp in steps(start, 20)) + "...\n"
            for start in (0, 200)
        )
        assert files.read(first + second) == {"c_t": temps(0) + temps(200)}
        assert not files.notes("text")
        assert files.resumed(first, len(first) - 30, "c_t") == temps(0)
        with pytest.raises(ReadError, match="columns change"):
            files.read(first + second.replace("c_t", "v_p"))

    def test_yaml_in_vector_mode(self, files):
        text = f"{self.VECTOR}---\nkeywords: ['c_com', ]\ndata:\n" + "".join(
            f"  {step}:\n  - [-1, ]\n  - [{temp}, ]\n" for step, temp in steps(100, 20)
        )
        with pytest.raises(ReadError, match="vector mode"):
            files.read(text)
        assert list(files.read(text, by="Row").values()) == [[-1] * 20, temps(100)]
        assert files.resumed(text, len(text) - 5, "c_com", where={"Row": 2}) == temps(100)

    def test_chunks(self, files):
        text = "# Profile\n# t n total\n# Chunk Coord1 Ncount temp\n" + "".join(
            f"{step} 2 40.5\n  1 0.25 20 1\n  2 0.75 20.5 {temp}\n" for step, temp in steps(100, 20)
        )
        expected = {"Ncount": [20.5] * 20, "temp": temps(100)}
        assert files.read(text, where={"Coord1": 0.75}) == expected

    def test_a_lost_row_is_an_error(self, files):
        with pytest.raises(ReadError, match="line 6: Expected row 2"):
            files.read(self.VECTOR + self.BODY.replace("2 -1\n", "", 1), by="Row")

    def test_a_table_that_counts_from_zero_is_plain(self, files):
        text = "# a\n# b\n# step n\n" + "".join(f"{i} {50 + i % 2}\n" for i in range(20))
        assert files.read(text) == {"n": [50, 51] * 10}


def test_a_wide_header_costs_nothing_for_each_later_piece(tmp_path, monkeypatch):
    monkeypatch.setattr("skart_stream.readers._io.input._READ", 64)
    path = tmp_path / "log.lammps"
    path.write_text("Per MPI rank memory\nStep" + " x" * 20_000 + "\n" + "some remark\n" * 10_000)
    start = time.process_time()
    with pytest.raises(ReadError, match="no rows"):
        read(path)
    assert time.process_time() - start < 3  # To copy the names each time takes several times that.
