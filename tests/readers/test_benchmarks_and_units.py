"""The files of benchmark tools, pandas' JSON, and units in key=value lines."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from skart_stream._cli.main import main
from skart_stream.readers import Reader, ReadError
from skart_stream.readers._reader import joined
from skart_stream.readers._tables.records import scanner

X = [round(5 + 3 * float(np.sin(i * i)), 3) for i in range(40)]
Y = [round(x + 100, 3) for x in X[::-1]]


@pytest.fixture
def load(tmp_path):
    """Reads text, or anything else as JSON. Gives the series as lists, and keeps the notes."""

    def load(content, columns=None, **options):
        load.path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        with Reader(load.path, columns, **options) as reader:
            whole = joined(list(reader), list(reader.parts) or reader.names)
        load.notes = {note.code: note.message for note in reader.notes}
        return {name: values.tolist() for name, values in whole.items()}

    load.path = tmp_path / "run"
    return load


@pytest.fixture
def advised(load, capsys):
    """Runs ``summary`` with the flags that its error advises, and gives the number of results."""

    def advised(content, *flags):
        with pytest.raises(ReadError, match="read each with"):
            load(content)
        main(["summary", str(load.path), *flags])
        advice = re.search(r"read each with summary (.*)\.$", capsys.readouterr().err)[1]
        main(["summary", str(load.path), "--json", *shlex.split(advice)])
        return advice, len(capsys.readouterr().out.splitlines())

    return advised


def repetitions(name, times, unit="ns", **counters):
    """Google Benchmark's rows for one benchmark, with its aggregates."""

    def row(suffix, time, **own):
        times = {"iterations": 9, "real_time": time, "cpu_time": time, "time_unit": unit}
        return {"name": name + suffix, "run_name": name, **own, **times, **counters}

    rows = [row("", x, run_type="iteration", repetition_index=i) for i, x in enumerate(times)]
    sums = ("mean", "median", "stddev", "cv")
    return rows + [row(f"_{x}", 0.5, run_type="aggregate", aggregate_name=x) for x in sums]


def google(rows, kind="json"):
    if kind == "csv":
        names = ["iterations", "real_time", "cpu_time", "time_unit", "error_occurred", "hits"]
        lines = [[f'"{x["name"]}"', *(str(x.get(y, "")).lower() for y in names)] for x in rows]
        return "Run on (2 X 2596 MHz CPU s)\n" + "".join(
            ",".join(line) + "\n" for line in [["name", *names], *lines]
        )
    if kind == "old":
        rows = [{k: v for k, v in x.items() if not k.startswith(("run_", "agg"))} for x in rows]
    return {
        "context": {"caches": [{"level": i, "size": 2**i} for i in range(4)]},
        "benchmarks": rows,
    }


@pytest.mark.parametrize("kind", ["json", "old", "csv"])
class TestGoogleBenchmark:
    @pytest.mark.parametrize("times", [X, X[:3]], ids=["long", "short"])
    def test_only_the_repetitions_are_read(self, load, kind, times):
        found = load(google(repetitions("rolling_mean", times, hits=2), kind))
        assert found == {"real_time": times, "cpu_time": times, "hits": [2] * len(times)}

    def test_a_suite_is_split_without_its_fits_and_failures(self, load, advised, kind):
        fit = {"name": "a_BigO", "run_type": "aggregate", "cpu_coefficient": 3}
        failed = repetitions("c", [0], error_occurred=True)[0]
        rows = [*repetitions("a", X), fit, *repetitions("b", Y, "us", hits=2), failed]
        suite = google(rows, kind)
        assert load(suite, "cpu_time", by="name") == {
            "cpu_time (name=a)": X,
            "cpu_time (name=b)": Y,
        }
        assert "'c'" in load.notes["failed"]
        assert load(suite, where={"name": "b"}) == {"real_time": Y, "cpu_time": Y, "hits": [2] * 40}
        assert "failed" not in load.notes
        assert load(suite, "cpu_time", where={"name": "a_mean"}) == {"cpu_time": [0.5]}
        assert advised(suite)[1] == 4


def test_summaries_alone_are_refused(load):
    aggregates = google(repetitions("a", []))
    with pytest.raises(ReadError, match="aggregates_only"):
        load(aggregates)
    assert load(aggregates, "cpu_time", where={"aggregate_name": "mean"}) == {"cpu_time": [0.5]}
    with pytest.raises(ReadError, match="benchmark-save-data"):
        load({"benchmarks": [{"fullname": x, "stats": {"mean": 1}} for x in "ab"]})


def test_a_position_counts_the_aggregates_too(load, monkeypatch):
    """Earlier releases counted them, and their positions must mean the same."""
    monkeypatch.setattr(scanner, "_PIECE", 50)
    load(google(repetitions("a", X) + repetitions("b", Y)), by="name")
    options = {"where": {"name": "b"}, "growing": True}
    with Reader(load.path, "cpu_time", **options) as reader:
        assert next(iter(reader))["cpu_time"].tolist() == Y[:6]
        assert reader.position["table"]["given"] == 50


def pyperf(values, **metadata):
    runs = [{"warmups": [[8, 99.0]], "values": values[i : i + 4]} for i in range(0, 40, 4)]
    return {"metadata": metadata, "runs": [{"warmups": [[1, 99.0], [2, 99.0]]}, *runs]}


def test_pyperf_gives_one_series_that_splits_by_run(load, advised):
    one = {"benchmarks": [pyperf(X)], "metadata": {"name": "a"}, "version": "1.0"}
    assert load(one) == load(one, "values", where={"name": "a"}) == {"values": X}
    assert load(one, by="run") == {f"values (run={i + 1})": X[4 * i : 4 * i + 4] for i in range(10)}
    suite = {"benchmarks": [pyperf(X, name="a"), pyperf(Y, name="b")], "version": "1.0"}
    assert load(suite, by="name") == {"values (name=a)": X, "values (name=b)": Y}
    assert advised(suite) == ("--by name", 2)


def jmh(name, values, **params):
    metric = {"score": 1, "scoreUnit": "ns/op", "rawData": [values]}
    return {"benchmark": name, "mode": "avgt", "params": params, "primaryMetric": metric}


def test_jmh_advice_names_every_parameter(load, advised):
    grid = [jmh("a", [n * m * x for x in X], n=n, m=m) for n in (1, 2) for m in (1, 3)]
    assert advised(grid) == ("--by params.n --by params.m", 4)
    assert advised(grid, "--by", "m") == ("--by params.m --by params.n", 4)
    assert advised([*grid, jmh("b", Y)]) == ("--by benchmark --by params.n --by params.m", 5)
    with pytest.raises(ReadError, match=re.escape("by=['params.n', 'params.m']")):
        load(grid)
    assert list(load(grid, by="entry").values())[3] == [6 * x for x in X]


FRAME = pd.DataFrame({"x": X, "y": Y})
FRAMES = {
    "sliced": FRAME[10:],
    "filtered": FRAME[FRAME.x > 4],
    "sorted": FRAME.sort_values("y"),
    "dated": FRAME.set_index(pd.date_range("2024", periods=40, freq="s")),
    "levels": FRAME.set_index([FRAME.index // 20, FRAME.index % 20]),
    "series": FRAME.x[10:],
}


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
@pytest.mark.parametrize("kind", FRAMES)
def test_pandas_index_is_neither_a_series_nor_a_hindrance(load, kind, orient):
    found = load(FRAMES[kind].to_json(orient=orient, date_format="iso"))
    assert list(found.values()) == pd.DataFrame(FRAMES[kind]).to_numpy().T.tolist()


def test_other_objects_with_numbers_for_keys_are_no_frames(load):
    assert load({"10": X, "20": Y}) == {"10": X, "20": Y}
    assert load({"wait": X[:2], "percentiles": {"50": 1, "90": 2, "99": 3}}) == {"wait": X[:2]}


def log(first, later):
    return "".join(f"a={x}{first if i < 5 else later} b={x}\n" for i, x in enumerate(X))


@pytest.mark.parametrize("space", ["", " "])
@pytest.mark.parametrize(
    "units",
    ["MB/s kB/s", "Mbps Gbps", "req/s req/min", "°C °F", "kg g", "kJ/mol kcal/mol", "Mi Gi"],
)
def test_a_change_of_unit_is_named(load, space, units):
    first, later = units.split()
    with pytest.raises(ReadError, match=f"line 6: .* from '{first}' to '{later}'"):
        load(log(space + first, space + later), "a")
    assert load(log(space + first, space + later), "b") == {"b": X}
    assert load(log(space + first, space + first), "a") == {"a": X}


def test_a_change_of_unit_is_named_with_a_time_column_too(load):
    text = "".join(f"t={i} v=1 {'ms' if i < 20 else 's'}\n" for i in range(40))
    with pytest.raises(ReadError, match=r"line 21: .* from 'ms' to 's'"):
        load(text, "v", time_column="t")


def test_a_lone_capital_is_a_scale_only_after_a_temperature(load):
    with pytest.raises(ReadError, match="from 'K' to 'C'"):
        load(log(" K", " C").replace("a=", "temp="), "temp")
    assert load(log(" B", " bytes"), "a") == {"a": X}


@pytest.mark.parametrize(
    "words", ["done failed", "in at", "A B", "K C", "s later", "furlongs leagues"]
)
def test_a_change_of_another_word_only_warns(load, words):
    assert load(log(*(f" {word}" for word in words.split())), "a") == {"a": X}
    assert "mixed" in load.notes


def test_units_may_differ_between_groups_and_in_labels(load):
    text = "".join(f"op=r v={x} MB/s size=4 kB\nop=w v={x} ms size=4 MB\n" for x in X)
    assert load(text, "v", where={"op": "w"}) == {"v": X}
    assert load(text, "v", by="op") == {"v (op=r)": X, "v (op=w)": X}
    assert list(load(text, "v", by="size").values()) == [X, X]


def test_a_change_of_unit_is_noticed_after_resuming(load):
    load(log(" MB/s", " MB/s"), "a")
    with Reader(load.path, "a", growing=True) as reader:
        list(reader)
    load.path.write_text(log(" MB/s", " MB/s") + "a=900 kB/s b=1\n", "utf-8")
    with (
        pytest.raises(ReadError, match=r"line 41: .* 'MB/s' to 'kB/s'"),
        Reader(load.path, "a", growing=True, resume=reader.position) as again,
    ):
        list(again)
