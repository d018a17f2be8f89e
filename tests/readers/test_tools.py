"""The tables that GROMACS, PLUMED, Stan, OpenFOAM and Fluent write."""

import io
import json
import math

import pytest

from skart_stream import SkartWarning, summarize
from skart_stream.readers import Reader, ReadError, read


class Trickle(io.RawIOBase):
    """A pipe that gives a few lines at a time."""

    def __init__(self, text):
        self._data = io.BytesIO(text.encode())

    def readable(self):
        return True

    def readinto(self, buffer):
        data = self._data.read(min(len(buffer), 97))
        buffer[: len(data)] = data
        return len(data)


class Files:
    """Reads a text as a file, as a pipe, or in two sittings."""

    def __init__(self, path, monkeypatch):
        self.path, self._monkeypatch = path, monkeypatch

    def read(self, text, columns=None, *, pipe=False, **options):
        if pipe:
            stream = io.TextIOWrapper(io.BufferedReader(Trickle(text)))
            self._monkeypatch.setattr("sys.stdin", stream)
        else:
            self.path.write_bytes(text.encode())
        series = {}
        with Reader("-" if pipe else self.path, columns, **options) as self.reader:
            for piece in self.reader:
                for name, values in piece.items():
                    series.setdefault(name, []).extend(values.tolist())
        return series

    def resumed(self, text, cut, column, released=None, **options):
        before = self.read(text[:cut], column, growing=True, **options)[column]
        position = json.loads(json.dumps(self.reader.position))
        if released:
            del position["format"]
            released(position["table"])
        return before + self.read(text, column, growing=True, resume=position, **options)[column]

    def notes(self, code):
        return [note for note in self.reader.notes if note.code == code]


@pytest.fixture
def files(tmp_path, monkeypatch):
    return Files(tmp_path / "output", monkeypatch)


def rows(values, between=" "):
    return "".join(f"{i}{between}{value}\n" for i, value in enumerate(values))


LOW, HIGH = [1.5, 0.5, 1.25] * 6, [5.5, 4.5, 5.25] * 5


class TestGromacs:
    GRAPHS = (
        f'@ with g0\n@ yaxis label "vec 1"\n{rows(LOW)}&\n'
        f'@ with g1\n@ xaxis label "Time (ps)"\n@ yaxis label "vec 2"\n{rows(HIGH)}&\n'
    )

    @pytest.mark.parametrize("pipe", [False, True])
    def test_each_set_is_a_block(self, files, pipe):
        assert files.read(self.GRAPHS, pipe=pipe) == {"vec 1": LOW}
        assert files.notes("block")[0].data["count"] == 2
        assert files.read(self.GRAPHS, pipe=pipe, block=2) == {"vec 2": HIGH}
        assert files.reader.blocks == ([] if pipe else [1, 2])
        with pytest.raises(ReadError, match="no block 3"):
            files.read(self.GRAPHS, pipe=pipe, block=3)

    def test_a_set_takes_its_own_legend(self, files):
        text = f'@ s0 legend "a"\n@ s1 legend "b"\n{rows(LOW)}&\n{rows(HIGH)}'
        assert files.read(text) == {"a": LOW}
        assert files.read(text, block=2) == {"b": HIGH}

    def test_one_set_has_no_blocks(self, files):
        assert files.read(f'@ s0 legend "a"\n{rows(LOW)}&\n') == {"a": LOW}
        assert (files.reader.blocks, files.notes("block")) == ([], [])

    def test_resumes_within_its_set(self, files):
        assert files.resumed(self.GRAPHS, len(self.GRAPHS) - 12, "vec 2", block=2) == HIGH
        cut = self.GRAPHS.index("&") - 12
        assert files.resumed(self.GRAPHS, cut, "vec 1", lambda old: old.pop("sections")) == LOW

    @pytest.mark.parametrize(
        ("legend", "typed"),
        [
            (r"Rg\sX\N", r"Rg\sX\N"),
            (r"Rg\sX\N", "RgX"),
            (r"Rg\sX\N", "rg_x"),
            (r"dH/d\xl\f{} vdw", "dH/dlambda vdw"),
            (r"Area (nm\S2\N)", "Area (nm^2)"),
        ],
    )
    def test_escape_codes_need_not_be_typed(self, files, legend, typed):
        text = f'@ s0 legend "Rg"\n@ s1 legend "{legend}"\n' + rows(LOW, " 7 ")
        assert files.read(text, typed) == {legend: LOW}


class TestPlumed:
    @pytest.mark.parametrize(
        ("low", "high", "span"), [("-pi", "pi", [-math.pi, math.pi]), ("0", "2*pi", [0, math.tau])]
    )
    def test_warns_only_of_a_chosen_periodic_column(self, files, low, high, span):
        text = f"#! FIELDS time d phi\n#! SET min_phi {low}\n#! SET max_phi {high}\n"
        assert files.read(text + rows(LOW, " 7 "), "phi") == {"phi": LOW}
        (note,) = files.notes("periodic_variable")
        assert [note.data[key] for key in ("column", "low", "high")] == ["phi", *span]
        files.read(text + rows(LOW, " 7 "), "d")
        assert not files.notes("periodic_variable")

    def test_the_range_of_a_grid_need_not_wrap(self, files):
        text = "#! FIELDS f d\n#! SET min_d 0\n#! SET max_d 2\n#! SET periodic_d false\n"
        files.read(text + rows(LOW), "d")
        assert not files.notes("periodic_variable")


def chain(values, settings="", warmup=0):
    draws = [f"-7,0.9,0.5,{value}\n" for value in values]
    lines = "".join(f"# {each}\n" for each in ["stan_version_major = 2", *settings.split(";")])
    return (
        f"{lines}lp__,accept_stat__,stepsize__,theta\n{''.join(draws[:warmup])}"
        f"# Adaptation terminated\n# 0.59\n{''.join(draws[warmup:])}# Elapsed Time: 1 seconds\n"
    )


class TestStan:
    @pytest.mark.parametrize(
        ("settings", "expected"),
        [
            ("  num_warmup = 1000 (Default);  save_warmup = 1;  thin = 1 (Default)", [1000]),
            ("num_warmup = 1000;save_warmup = true;thin = 3", [334]),
            ("warmup=500;save_warmup=1;thin=2", [250]),
            ("num_warmup = 1000;save_warmup = false (Default)", []),
            ("num_warmup = 1000;save_warmup = 0", []),
            ("num_warmup = 1000;save_warmup = 1;algorithm = fixed_param", []),
        ],
    )
    def test_the_warmup_is_known_before_it_has_ended(self, files, settings, expected):
        files.path.write_text(chain(LOW, settings, len(LOW)).partition("# Adapt")[0])
        with Reader(files.path, growing=True) as files.reader:
            assert [note.data["rows"] for note in files.notes("warmup")] == expected

    @pytest.mark.parametrize(("left", "expected"), [(6, [6]), (2, [2]), (0, [])])
    def test_warmup_rows_are_kept_and_counted_as_they_are(self, files, left, expected):
        text = chain(LOW, "num_warmup = 6;save_warmup = 1", left)
        assert files.read(text, "theta") == {"theta": LOW}
        assert [note.data["rows"] for note in files.notes("warmup")] == expected

    @pytest.mark.parametrize("pipe", [False, True])
    def test_joined_chains_are_blocks(self, files, pipe):
        text = chain(LOW) + chain(HIGH, "num_warmup = 4;save_warmup = 1", 4)
        assert files.read(text, "theta", pipe=pipe) == {"theta": LOW}
        assert (len(files.notes("chains")), files.notes("warmup")) == (1, [])
        assert files.read(text, "theta", pipe=pipe, block=2) == {"theta": HIGH}
        assert (files.notes("chains"), files.notes("warmup")[0].data["rows"]) == ([], 4)

    def test_more_rows_than_a_chain_has(self, files):
        files.read(chain(LOW, "num_samples = 18"), "theta")
        assert not files.notes("mixed")
        files.read(chain(LOW + HIGH, "num_samples = 18"), "theta")
        assert files.notes("mixed")[0].data["expected"] == 18

    @pytest.mark.parametrize(
        ("above", "mean", "row", "name"),
        [
            ("# method = variational\nlp__,log_p__,log_g__", "0,0,0,9\n", "0,-1,-2", "variational"),
            ("lp__,log_p__,log_g__", "", "0,-1,-2", "variational"),
            ("# algorithm=meanfield\nlp__", "# eta = 1\n0,9\n", "0", "variational"),
            ("lp_approx__,lp__,path__", "", "-1,-2,1", "Pathfinder"),
            ("log_p__,log_q__", "", "-1,-2", "Laplace"),
            ("# method = optimize\nlp__", "", "0", "optimiser"),
        ],
    )
    def test_other_methods_give_no_chain(self, files, above, mean, row, name):
        text = f"{above},theta\n{mean}" + "".join(f"{row},{x}\n" for x in LOW)
        assert files.read(text, "theta", pipe=True) == {"theta": LOW}
        assert files.resumed(text, len(text) - 15, "theta") == LOW
        with pytest.warns(SkartWarning):
            warnings = summarize(read(files.path, "theta"))["theta"].warnings
        assert [name in each.message for each in warnings if each.code == "not_a_chain"] == [True]

    def test_the_samplers_columns_are_kept_and_marked(self, files):
        assert list(files.read(chain(LOW))) == ["lp__", "accept_stat__", "stepsize__", "theta"]
        assert files.reader.diagnostics == ["accept_stat__", "stepsize__"]
        assert not files.notes("not_a_chain")


class TestOpenFoam:
    PROBE = "# Probe 0 (1 2 3)\n"

    @pytest.mark.parametrize(
        ("header", "row", "names"),
        [
            (f"{PROBE}# Time 0", "(1 2 3)", "probe_0_x probe_0_y probe_0_z"),
            (f"{PROBE}# Probe 2 (0 0 0)\n#  Probe 0 2\n#  Time", "1 2", "probe_0 probe_2"),
            ("# x 0 1\n# y 0 0\n# z 0 0\n# Time", "1 2", "probe_0 probe_1"),
            ("# Time\tmax(p)\tsum(U)", "1\t(2 3 4)", "max(p) sum(U)_x sum(U)_y sum(U)_z"),
            ("# Time\tR", "(1 2 3 4 5 6)", "R_xx R_xy R_xz R_yy R_yz R_zz"),
            ("# Time\t(total_x total_y total_z)", "(1 2 3)", "total_x total_y total_z"),
            ("# Time f(p v)", "((1 2 3) (4 5 6))", "f_p_x f_p_y f_p_z f_v_x f_v_y f_v_z"),
            ("# Time f(p, v)", "(((1 2 3),(4 5 6)))", "f_p_x f_p_y f_p_z f_v_x f_v_y f_v_z"),
            ("# Time a b", "(1 2 3)", "2 3 4"),
        ],
    )
    def test_each_component_is_a_series(self, files, header, row, names):
        expected = {name: [i] * 5 for i, name in enumerate(names.split(), 1)}
        assert files.read(f"{header}\n{rows([row] * 5)}") == expected

    @pytest.mark.parametrize(
        "mark", ["-1e+300", "-1.000e+37", "-1.79769e+307", "-1.8e+307", "-3.40282e+37"]
    )
    def test_a_probe_outside_the_mesh_is_left_out(self, files, mark):
        text = f"{self.PROBE}# Probe 1 (9 9 9)  # Not Found\n# Time\n"
        assert files.read(text + rows(f"{x} {mark}" for x in LOW)) == {"probe_0": LOW}
        leaving = f"{self.PROBE}      # Time   3\n" + rows([*LOW, mark])
        with pytest.raises(ReadError, match=r"line 21: .*skip_missing"):
            files.read(leaving)
        assert files.read(leaving, skip_missing=True) == {"probe_3": LOW}

    def test_restarts_and_a_cut_last_line(self, files):
        text = f"{self.PROBE}# Time 0\n" + rows(f"(0 0 {x})" for x in LOW)
        assert files.read(text * 2 + "18 (0 0 1.", "probe_0_z") == {"probe_0_z": LOW * 2}
        assert files.notes("cut_short")
        assert files.resumed(text, len(text) - 20, "probe_0_z") == LOW
        with pytest.raises(ReadError, match="line 21: The columns change"):
            files.read(text + text.replace("(1 2 3)", "(4 5 6)"))


class TestFluent:
    TITLES = '"drag-rfile"\n"Time Step" "drag etc.."\n("Time Step" "drag force" "flow-time")\n'
    REPORT = TITLES + rows(f"{x} {i / 100}" for i, x in enumerate(LOW))

    def test_the_names_are_those_in_parentheses(self, files):
        assert files.read(self.REPORT) == {"drag force": LOW}
        assert files.read(self.REPORT, "flow-time")["flow-time"][:2] == [0, 0.01]

    def test_a_restart_must_keep_the_columns(self, files):
        assert files.read(self.REPORT + self.TITLES + "18 9 0.18\n") == {"drag force": [*LOW, 9]}
        with pytest.raises(ReadError, match="line 24: The columns change"):
            files.read(self.REPORT + self.REPORT.replace("drag", "lift"))


class TestHeaderOneNameShort:
    HEADER = "       N       E        d eps     rms(c)\n"

    @pytest.mark.parametrize("short", [1, 16, 18])
    def test_the_names_begin_after_the_labels(self, files, short):
        text = "".join(f"DAV:{i:4}  {x:8}  0.1{'  7' * (i >= short)}\n" for i, x in enumerate(LOW))
        expected = LOW[1:] if short == 1 else LOW[:short]  # The rows of the commoner length.
        assert files.read(self.HEADER + text, "E", skip_damaged=True) == {"E": expected}

    @pytest.mark.parametrize(
        "text",
        [
            "    mean wait  n\n" + rows((f"{x:8}  7" for x in LOW), "  "),
            "a  d eps\n" + rows(f"{x} 7" for x in LOW) + "18 1\n",
        ],
    )
    def test_is_doubted_without_proof(self, files, text):
        assert list(files.read(text, 2, skip_missing=True).values()) == [LOW]
        assert files.notes("shifted_names")

    @pytest.mark.parametrize("header", ["kind x n", " kind x n", "      kind  x  n", "kind  x n"])
    def test_a_header_that_is_only_out_of_line_is_not(self, files, header):
        assert files.read(header + "\n" + "".join(f"a {x} 7\n" for x in LOW), "x") == {"x": LOW}
        assert not files.notes("shifted_names") + files.notes("header")


@pytest.mark.parametrize("option", [{"block": 1}, {"join_blocks": True}])
def test_a_plain_table_has_no_blocks(files, option):
    with pytest.raises(ReadError, match=r"[Tt]his format has no"):
        files.read(rows(LOW), **option)
