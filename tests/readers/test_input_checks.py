"""Warnings about what a table holds, and the advice that comes with them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import objects, quiet, write

from skart_stream import summarize
from skart_stream._base.results.verdicts import in_terms
from skart_stream._base.wording import FLAGS, Message, worded
from skart_stream.readers import Reader, ReadError, read
from skart_stream.readers._checks.rows import Checks
from skart_stream.readers._columns import choosing as _columns
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._notes import ROUTINE, Notes
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._values.cells import Kind, of_text

pytestmark = quiet
N = 600
ROW = np.arange(N)


def noise(seed=0, size=N, correlation=0.0):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=size))


def text_of(columns):
    """Columns whose names are all numbers get no header."""
    header = [] if all(map(str.isdigit, columns)) else [",".join(columns)]
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([*header, *rows, ""])


@pytest.fixture
def load(tmp_path):
    def load(table, **options):
        (tmp_path / "run.csv").write_text(text_of(table), encoding="utf-8")
        return read(tmp_path / "run.csv", **options)

    return load


def warned(found):
    return {note.code: note for note in found.notes if note.code not in ROUTINE}


def selected(table, options=None, dates=(), **more):
    """The selection and the notes for columns in memory."""
    columns, notes = [np.asarray(x) for x in table.values()], Notes("table")
    kinds = [{"i": Kind.NUMBER, "f": Kind.NUMBER}.get(x.dtype.kind, Kind.TEXT) for x in columns]
    kinds = [Kind.DATE if i in dates else kind for i, kind in enumerate(kinds)]
    cells = [of_text(x) if x.dtype.kind == "U" else x.astype(float) for x in columns]
    options = options or Options()
    sample = FirstRows(list(table), kinds, cells.__getitem__, options)
    selection = _columns.ChosenColumns(sample, options, notes, **more)
    return selection, notes


COIN = np.random.default_rng(1).integers(2, size=N)
DIE = np.random.default_rng(2).integers(1, 6, size=N)
MIXED = {
    "equal runs in turn": ("k", {"step": ROW // 3, "k": ROW % 3, "x": noise()}),
    "runs in sequence": ("run", {"run": ROW // 250, "x": noise() + 3 * (ROW // 250)}),
    "a sweep": ("rate", {"rate": ROW // 200 / 2, "x": noise() + 3 * (ROW // 200)}),
    "text": ("path", {"path": np.array(["/a", "/b"])[COIN], "x": noise() + COIN}),
    "long tails": ("station", {"station": COIN, "x": np.exp(3 * noise() + 4 * COIN)}),
    "no header": ("3", {"1": ROW, "2": noise() + 20 * COIN, "3": COIN}),
    "no header, one node idle": ("1", {"1": COIN + 1, "2": np.exp(noise()) * COIN}),
    "no header, five nodes": ("1", {"1": DIE, "2": noise() + DIE}),
    "true and false": ("cached", {"x": 9 * COIN + noise(), "cached": np.where(COIN, "no", "yes")}),
    "huge values": ("run", {"run": COIN, "x": (noise() + 5 * COIN) * 1e90}),
}


@pytest.mark.parametrize("kind", MIXED)
def test_a_column_that_mixes_series_is_named_and_the_advice_mends_it(load, kind):
    label, table = MIXED[kind]
    chosen = "x" if "x" in table else "2"
    data = warned(load(table, columns=chosen))["mixed"].data
    assert (data["label"], data["column"]) == (label, chosen)
    assert not warned(load(table, columns=chosen, by=label)).keys() - {"uneven"}
    one = load(table, columns=chosen, where={label: data["example"]})
    assert not warned(one).keys() - {"uneven"}
    same = str(table[label].dtype.type(data["example"]))
    assert one[chosen].tolist() == table[chosen][table[label].astype(str) == same].tolist()


def test_runs_that_overtake_one_another_are_not_taken_for_restarts(load):
    runs = np.random.default_rng(0).integers(4, size=N)
    steps = [(runs[:i] == run).sum() for i, run in enumerate(runs)]
    found = load({"[run number]": runs, "[step]": steps, "count": noise() + 50 * runs})
    assert "[step]" not in found
    assert set(warned(found)) == {"mixed"}
    for note in warned(found).values():
        assert "by='[run number]'" in note.message
        assert "superseded" not in note.message


def test_a_second_label_is_found_within_the_groups_of_the_first(load):
    table = {"run": ROW % 2, "host": ROW // 2 % 2, "x": noise() + 9 * (ROW // 2 % 2)}
    for options in {"by": "run"}, {"where": {"run": 1}}:
        assert warned(load(table, columns="x", **options))["mixed"].data["label"] == "host"


@pytest.mark.parametrize("seed", range(10))
def test_outputs_with_few_values_and_correlated_stretches_are_no_mixture(seed):
    slow, quick = noise(seed, correlation=0.95), noise(seed + 100)
    depth = np.random.default_rng(seed).integers(1, 4, size=N)
    others = {
        "queue": np.abs(slow / 3).round(),
        "working": (slow > 0).astype(int),
        "teller": np.where(slow > 0, "busy", "idle"),
        "depth": depth,
        "hour": ROW % 24,
        "run": ROW // 200,
        "late": np.where(quick > 1, "true", "false"),
        "blocked": np.where(slow + quick > 0, "true", "false"),
        "level": 200 + np.abs(slow / 4).round().clip(0, 3).astype(int),
    }
    series = {
        "x": slow,
        "q": quick,
        "y": 10 * depth + quick,
        "z": 5 * np.sin(ROW * np.pi / 12) + quick,
    }
    assert selected({"time": ROW // 2, **others, **series})[0].mixture == ""


def test_a_table_with_a_row_for_each_metric_says_how_to_choose_one(load):
    table = {
        "metric_name": ["duration", "users"] * (N // 2),
        "timestamp": 1_700_000_000 + ROW // 400,
        "metric_value": np.where(ROW % 2, 1, 40 + noise()),
        "expected": ["true", ""] * (N // 2),
    }
    with pytest.raises(
        ReadError, match=r"line 3: .* 'metric_name' seems .* 'metric_value'"
    ) as caught:
        load(table)
    assert "skip_missing" not in str(caught.value)
    advice = "give where={'metric_name': 'duration'} and columns='metric_value'"
    with pytest.raises(ReadError, match=advice):
        load(table, columns="duration")
    found = load(table, where={"metric_name": "duration"})
    assert found["metric_value"].tolist() == table["metric_value"][::2].tolist()
    assert "timestamp" not in found
    assert not warned(found)


STEPS = {
    "a restart": (np.r_[:400, 350:550], True),
    "a step written twice": (np.r_[:300, 299:599], True),
    "coarse times": (ROW // 5, False),
    "coarse times later on": (np.r_[:30, 29:300, 300 + np.arange(299) // 9], False),
    "a new run": (np.r_[:500, :100], False),
    "runs in turn": (ROW // 2 + 7 * (ROW % 2), False),
}


@pytest.mark.parametrize("kind", STEPS)
def test_dropping_rows_is_offered_only_for_a_restart(load, monkeypatch, kind):
    monkeypatch.setattr("skart_stream.readers._io.input._READ", 1 << 10)
    steps, offered = STEPS[kind]
    notes = warned(load({"step": steps, "x": noise()}, time_column=None, columns="x"))
    if kind != "runs in turn":  # Such a column does not rise, and is no counter.
        assert notes.keys() & {"backwards", "repeated"}
    assert any("drop_superseded" in note.message for note in notes.values()) == offered


def test_a_clock_of_runs_in_turn_is_refused_with_safe_advice(load):
    with pytest.raises(ReadError, match="goes backwards") as caught:
        load({"t": STEPS["runs in turn"][0], "x": noise()}, time_column="t")
    assert "superseded" not in str(caught.value)


@pytest.mark.parametrize(("columns", "words"), [(None, "Column"), ("x", "If column")])
def test_a_run_beyond_the_first_rows_names_its_label(load, columns, words):
    rows = np.arange(2400)
    table = {"step": rows % 1200, "seed": rows // 1200, "x": noise(size=2400)}
    message = warned(load(table, columns=columns))["backwards"].message
    assert "line 1202" in message
    assert f"{words} 'seed' changes there" in message


@pytest.mark.parametrize("growing", [False, True])
def test_dropping_most_rows_is_a_warning(load, growing):
    options = {"drop_superseded": True, "growing": growing}
    data = warned(load({"step": ROW // 5, "x": noise()}, **options))["mostly_dropped"].data
    assert (data["dropped"], data["rows"]) == (480, N)
    restarted = {"step": STEPS["a restart"][0], "x": noise()}
    assert "mostly_dropped" not in warned(load(restarted, **options))


@pytest.mark.parametrize(
    ("name", "values", "counts"),
    [
        ("temp", 300 - 280 * 0.99**ROW, False),
        ("total", np.cumsum(np.abs(noise())), True),
        ("arrival_time", np.cumsum(np.abs(noise())), True),
        ("customer", ROW + 1, True),
    ],
)
def test_rising_is_not_enough_to_make_a_counter(load, name, values, counts):
    assert (name not in load({name: values, "x": noise()})) == counts


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("weight", COIN + 1, False),
        ("sample_weight", COIN + 1, True),
        ("log_weight", noise(1), True),
        ("weight", np.ones(N), False),
        ("weight", noise(1), False),
        ("weight (kg)", 70 + noise(1), False),
    ],
)
def test_weights_that_were_not_applied(load, name, values, expected):
    notes = warned(load({name: values, "theta": noise()}, columns="theta"))
    found = [(note.code, note.data["weight"], note.data["column"]) for note in notes.values()]
    assert found == [("weights", name, "theta")] * expected


def test_what_a_format_says_of_its_columns():
    table = {"step": ROW, "when": ROW * 60.0, "cpu load": noise(1), "depth": COIN, "x": noise()}
    said = {"dates": [1], "left_out": {2: "timing"}, "diagnostics": [3], "aliases": {4: ["ex"]}}
    selection, notes = selected(table, **said)
    assert (list(selection.series), selection.counter_name) == (["depth", "x"], "step")
    assert selection.diagnostics == {"depth"}
    assert "'when' (date and time); 'cpu load' (timing)" in notes.caveats()[0].message
    assert selected(table, Options(columns=["EX", 3]), **said)[0].series == {"x": 4, "cpu load": 2}


def test_each_series_of_a_sparse_table_has_its_own_times():
    nan = np.nan
    table = {"t": [5, 1, 6, 2.0], "a": [1, nan, 2, nan], "b": [nan, 3, nan, 4]}
    options = Options(time_column="t")
    selection, notes = selected(table, options, sparse=True)
    rows = Rows(np.arange(4), dict(enumerate(map(np.array, table.values()))))
    checks = Checks(selection, options, notes, {})
    found = {
        name: np.array([*x.values.values()]).tolist() for name, x in checks.series(rows, 0, "")
    }
    assert found == {"a": [[1, 2], [5, 6]], "b": [[3, 4], [1, 2]]}
    resumed = Checks(selection, options, notes, json.loads(json.dumps(checks.state)))
    with pytest.raises(ReadError, match="'t' of 'b' goes backwards, from 2 to 1"):
        list(resumed.series(rows.where(np.array([1])), 0, ""))


def test_a_name_from_a_file_cannot_expand_in_the_advice():
    assert worded(Message("{term.by:{name}}", name="$(a) {b}"), FLAGS) == "--by '$(a) {b}'"


class TestCommands:
    @pytest.mark.parametrize("command", ["summary", "estimate", "watch"])
    def test_doubts_travel_with_the_result_in_flags(self, cli, command):
        write(text_of(MIXED["text"][1]))
        _, out, err = cli(f"{command} run.csv --json")
        with Reader("run.csv") as reader:
            (note,) = warned(reader).values()
        assert "by='path'" in note.message
        assert "--" not in note.message
        assert objects(out)[0]["input_warnings"] == [in_terms(note, FLAGS).to_dict()]
        assert "summary --by path" in err
        assert "--where path=/" in err

    @pytest.mark.parametrize("command", ["summary", "estimate", "watch"])
    def test_a_constant_column_fails_only_if_it_was_chosen(self, cli, command):
        write(text_of({"x": noise(size=3000), "flag": np.zeros(3000)}))
        assert cli(f"{command} run.csv")[0] == 0
        assert cli(f"{command} run.csv -c x -c flag")[0] == 3

    def test_wildcards(self, cli):
        for name in "b.csv", "a.csv", "[a].csv":
            write(text_of({"x": noise()}), name)
        for pattern, files in ("?.csv", ["a.csv", "b.csv"]), ("[a].csv b*", ["[a].csv", "b.csv"]):
            assert [x["file"] for x in objects(cli(f"estimate {pattern} --json")[1])] == files
        assert cli("watch a*.csv")[1] == cli("watch a.csv")[1]
        assert "matches 2 files" in cli("watch ?.csv")[2]
        assert "c*.csv: No such file" in cli("summary c*.csv")[2]

    def test_every_quantile_is_given(self, cli):
        write(text_of({"x": noise(size=3000)}))
        for output in "", "--json":
            low, high = (cli(f"estimate run.csv --quantile {p} {output}")[1] for p in (0.1, 0.9))
            both = cli(f"estimate run.csv --quantile 0.1 --quantile 0.9 {output}")[1]
            assert low != high
            assert both == low + high

    def test_watch_answers_from_the_rows_before_a_faulty_one(self, cli):
        lines = text_of({"x": noise(size=2000)}).splitlines(keepends=True)
        write("".join(lines), "sound.csv")
        write("".join([*lines, "oops\n"]))
        code, out, err = cli("watch run.csv")
        assert (code, out) == cli("watch sound.csv")[:2]
        assert "line 2002" in err
        # If they are too few it is an error, and once that is mended each row counts once.
        command = "watch run.csv -a 0.001 --json"
        assert cli(f"{command} --checkpoint run.skart")[0] == 2
        write("".join([*lines, "0.5\n"]))
        assert cli(f"{command} --checkpoint run.skart")[1] == cli(command)[1]

    def test_summary_leaves_out_a_samplers_own_columns(self, cli):
        write(text_of({"lp__": noise(1), "stepsize__": np.ones(N), "theta": noise()}))
        for command, names in [
            ("summary", ["lp__", "theta"]),
            ("summary -c stepsize__", ["stepsize__"]),
            ("estimate", ["lp__", "stepsize__", "theta"]),
        ]:
            _, out, err = cli(f"{command} run.csv --json")
            assert [each["column"] for each in objects(out)] == names
            assert ("Left out 'stepsize__'" in err) == (command == "summary")

    def test_the_sets_of_a_file_are_pooled(self, cli):
        sets = [text_of({"1": ROW, "2": noise(k) + 4 * k}).replace(",", " ") for k in (0, 1)]
        write('@ s0 legend "a"\n@ s1 legend "b"\n' + "&\n".join(sets), "run.xvg")
        (found,) = objects(cli("summary run.xvg --pool --json")[1])
        assert found["mean"] == pytest.approx(2, abs=0.15)  # Five standard errors.


def saved_as(kind, table, folder):
    frame, path = pd.DataFrame(table), folder / "run"
    if kind == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif kind == "parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, index=False)
    return path


LONG = np.arange(4000)


@pytest.mark.parametrize("kind", ["csv", "csv with pyarrow", "jsonl", "parquet"])
@pytest.mark.parametrize(
    ("label", "values"),
    [("run", LONG // 2000), ("method", np.where(LONG < 995, "fifo", "lifo"))],
)
def test_a_label_that_changes_below_the_first_rows(tmp_path, monkeypatch, kind, label, values):
    if "pyarrow" in kind:
        monkeypatch.setattr("skart_stream.readers._tables.text.quick._WORTH_PYARROW", 0)
        monkeypatch.setattr("skart_stream.readers._io.input._READ", 4096)
    x = noise(size=len(LONG)) + 3 * (values != values[0])
    path = saved_as(kind, {label: values, "side": LONG % 2, "x": x}, tmp_path)
    for options in {}, {"where": {"side": 1}}, {"by": "side"}:
        data = warned(read(path, "x", **options))["mixed"].data
        assert (data["label"], data["groups"]) == (label, (str(values[0]), str(values[-1])))
    assert not warned(read(path, "x", by=label))
    assert not warned(read(path, "x", where={label: data["example"]}))


def test_a_label_that_changes_after_a_reader_has_stopped(tmp_path):
    table = {"run": LONG // 2000, "x": noise(size=len(LONG))}
    path = saved_as("csv", {name: column[:2000] for name, column in table.items()}, tmp_path)
    with Reader(path, "x", growing=True) as first:
        list(first)
    saved_as("csv", table, tmp_path)
    assert not warned(first)
    assert set(warned(read(path, "x", growing=True, resume=first.position))) == {"mixed"}


def test_later_values_that_name_no_series(load):
    table = {
        "run": LONG // 2000,
        "seed": 7 + LONG // 2000,  # It goes with the run.
        "result": np.where(LONG == 5 * 251 - 2, "failed", "ok"),
        "state": np.where(LONG % 2000 < 1200, "open", "shut"),
        "queue": LONG // 1200,
        "x": noise(size=len(LONG)),
    }
    assert not warned(load(table, columns="x", by="run"))
    del table["run"], table["seed"]
    assert not warned(load(table, columns="x"))


def test_records_of_several_metrics_get_their_advice_once(tmp_path):
    table = {"metric": ["duration", "users"] * (N // 2), "value": 40 * (ROW % 2) + noise()}
    found = read(saved_as("jsonl", table, tmp_path))
    assert str(warned(found)["mixed"].message).count("by='metric'") == 1


def test_a_coarse_clock_is_no_label(load):
    notes = warned(load({"time": ROW // 20, "x": noise() + 9 * (ROW >= 300)}))
    assert set(notes) == {"repeated"}
    assert "by='time'" not in notes["repeated"].message


def test_date_times_with_the_newest_first(load):
    table = {"when": np.datetime64("2024-03-01T10:00:00") - 60 * ROW, "x": noise()}
    assert "oldest first" in warned(load(table))["backwards"].message
    with pytest.raises(ReadError, match="oldest first"):
        load(table, time_column="when")


@pytest.mark.parametrize("name", ["log_weight", "logw"])
@pytest.mark.parametrize("level", [0, -900, 900])
def test_the_formula_for_log_weights_gives_the_weighted_mean(load, name, level):
    table = {name: level + noise(1) / 2, "theta": noise() + noise(1)}
    formula = warned(load(table))["weights"].data["formula"]
    estimate = summarize(table, formulas=[formula])[formula]
    assert estimate.warmup == 0
    expected = np.average(table["theta"], weights=np.exp(noise(1) / 2))
    assert estimate.value == pytest.approx(expected)


@pytest.mark.parametrize(("usual", "odd"), [("900", "1.2k"), ("900", "1.2s"), ("2", "<1")])
def test_a_value_in_another_unit_is_not_skipped_as_damage(load, usual, odd):
    with pytest.raises(ReadError, match=f"line 51: '{odd}'"):
        load({"step": ROW, "x": np.where(ROW % 50 == 49, odd, usual)}, skip_damaged=True)


@pytest.mark.parametrize(
    ("top", "row", "fault", "flags"),
    [
        ("step,x\n", "{},{:.5f}\n", "2000,oops\n", ""),
        ("t,x\n", "{},{:.5f}\n", "7,0.5\n", "--time-column t --interval 1"),
        ('("Time Step" "x")\n', "{} {:.5f}\n", '("Time Step" "y")\n', ""),
        ("", '{{"step": {}, "x": {:.5f}}}\n', '{"step": 20\n', ""),
        ("", '{{"step": {}, "x": {:.5f}}}\n', '{"step": 2000, "x": null}\n', ""),
    ],
)
def test_watch_on_a_pipe_answers_from_the_rows_before_a_faulty_one(
    cli, monkeypatch, top, row, fault, flags
):
    # The last of the rows that the estimate needs share the fault's piece.
    sound = top + "".join(map(row.format, range(1281), noise(size=1281)))
    monkeypatch.setattr("skart_stream.readers._io.input._READ", 1 << 11)
    code, out, _ = cli(f"watch - {flags}", sound)
    assert code == 0
    assert cli(f"watch - {flags}", sound + fault + row.format(2001, 0))[:2] == (0, out)
    code, _, err = cli(f"watch - -a 0.001 {flags}", sound + fault)
    assert code == 2
    assert f"line {1282 + bool(top)}:" in err


def test_doubts_about_what_was_read_travel_with_the_result(cli):
    times = (1 + noise() / 100).tolist()
    write(json.dumps({"results": [{"command": "a", "times": times, "exit_codes": [1] * N}]}))
    rows = "".join(map("{} {:.4f}\n".format, ROW, noise()))
    log = f"Per MPI rank memory\nStep Temp\n{rows}Loop time of 1\n" * 2
    for file, code in ("run.csv", "failed"), ("-", "later_run"):
        (result,) = objects(cli(f"summary {file} --json", log)[1])
        assert [each["code"] for each in result["input_warnings"]] == [code]


def test_a_bare_weight_gets_a_note_unless_a_sampler_wrote_it(load):
    table = {"weight": DIE, "x": noise()}
    assert "mean(weight * x)" in load(table).notes[0].message
    assert not summarize(load(table))["x"].warnings
    assert "weights" in warned(load(table | {"minuslogpost": noise(1)}))


def test_a_few_rows_for_each_metric_are_a_mixture(load):
    table = {"metric_name": ["reqs", "duration"] * 2, "metric_value": [1, 5, 1, 7]}
    example = warned(load(table))["mixed"].data["example"]
    assert load(table, where={"metric_name": example})["metric_value"].tolist() == [5, 7]


@pytest.mark.parametrize("clock", ["timestamps_us", "recorded"])
def test_series_of_zeros_on_one_clock_are_no_rerun(load, clock):
    times = np.tile(np.abs(noise(size=200)).cumsum(), 3)
    table = {"name": np.repeat(["a", "b", "c"], 200), clock: times, "x": noise() * (ROW >= 400)}
    assert set(warned(load(table))) == {"mixed"}


@pytest.mark.parametrize("inner", [4, 10, N])
def test_the_iterations_of_an_inner_loop_are_a_counter(load, inner):
    table = {"x": noise(), "Inner_Iter": ROW % inner, "newton_iter": DIE, "state": ROW % 3}
    assert list(load(table)) == ["x", "newton_iter", "state"]


def test_date_times_out_of_order_are_shown_as_such(load):
    times = np.datetime64("2024-03-01T10:00:00.000") + (ROW * 100 - 101 * (ROW == 50)).astype(
        "m8[ms]"
    )
    message = warned(load({"host": ["a"] * N, "at": times, "x": noise()}))["backwards"].message
    assert "from 2024-03-01 10:00:04.900000 to 2024-03-01 10:00:04.899000" in message
    assert "host" not in message


def test_events_whose_rounded_times_tie_are_no_restart(load):
    times = np.exp(noise(3)).cumsum().round(1)
    assert (np.diff(times) == 0).any()
    assert "repeated" not in warned(load({"start": times, "x": noise()}))


def test_of_nested_loops_the_last_inner_iteration_is_advised(load):
    table = {"Time_Iter": ROW // 20, "Inner_Iter": ROW % 20, "x": noise() + 99 * 0.5 ** (ROW % 20)}
    found = load(table)
    data = warned(found)["mixed"].data
    assert (list(found), data["label"], data["example"]) == (["x"], "Inner_Iter", "19")


def test_a_queue_length_with_no_name_is_no_label(load):
    walk = np.abs(np.where(COIN, 1, -1).cumsum() % 8 - 4)
    assert "mixed" not in warned(load({"1": ROW, "2": walk, "3": walk + noise()}))
