import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from support import noise, objects, quiet, series, write

from skart_stream import (
    SkartError,
    SkartSession,
    SkartWarning,
    adaptive,
    plot,
    pooled,
    summarize,
)
from skart_stream._cli import inputs

pytestmark = quiet
WAIT, LOAD = series("mm1_wait_50", 1200), 5 + noise(1200)
STATION = np.tile(["north", "south", "east"], 400)
TABLE = {"step": np.arange(1200), "station": STATION, "wait": WAIT, "load": LOAD}


def write_table(table, path="run.csv"):
    pd.DataFrame(table).to_csv(path, index=False)


class TestSummarize:
    @pytest.mark.parametrize(
        "form",
        [
            dict,
            pd.DataFrame,
            pl.DataFrame,
            pa.table,
            lambda t: pd.DataFrame(t).to_dict("records"),
            lambda t: pd.DataFrame(t).to_records(index=False),
        ],
    )
    def test_each_column_is_the_adaptive_estimate(self, form):
        result = summarize(form(TABLE), confidence_level=0.9, discard=10)
        expected = {
            n: adaptive(TABLE[n], confidence_level=0.9, discard=10) for n in ("wait", "load")
        }
        assert dict(result) == expected
        assert result.left_out == {"step": "step or time", "station": "not numbers"}

    @pytest.mark.parametrize(
        ("data", "names"),
        [
            (WAIT, ["series"]),
            (WAIT.tolist(), ["series"]),
            (pd.Series(WAIT, name="wait"), ["wait"]),
            (pl.Series("wait", WAIT), ["wait"]),
            (np.column_stack([WAIT, LOAD]), ["0", "1"]),
            (np.column_stack([WAIT, LOAD]).tolist(), ["0", "1"]),
        ],
    )
    def test_series_and_arrays(self, data, names):
        result = summarize(data)
        assert (list(result), result[names[0]]) == (names, adaptive(WAIT))

    @pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame])
    def test_by_splits_the_rows(self, form):
        result = summarize(form(TABLE), by="station")
        assert result["wait (station=south)"] == adaptive(WAIT[1::3])
        frame = result.to_frame()
        assert frame["group"].tolist() == ["north", "south", "east"] * 2
        assert frame.loc["load (station=east)", "mean"] == adaptive(LOAD[2::3]).mean

    def test_a_constant_or_short_column_spoils_no_other(self):
        with pytest.warns(SkartWarning, match="'one'.*left out"):
            result = summarize({"flat": np.ones(50), "few": [1, 2, 4], "one": [1], "load": LOAD})
        assert [each.status for each in result.values()] == ["constant", "insufficient_data", "ok"]
        assert result["load"] == adaptive(LOAD)
        with pytest.raises(KeyError, match="too few"):
            result["one"]

    def test_prints_a_table_and_survives_a_pickle(self):
        result = pickle.loads(pickle.dumps(summarize(TABLE)))
        heading, _, load, *under = str(result).splitlines()
        assert "Eff. size" in heading
        assert f"{result['load'].effective_size:,.0f}" in load
        assert any(line.startswith("Left out: 'step'") for line in under)
        json.dumps(result.to_dict(), allow_nan=False)

    @pytest.mark.parametrize(
        ("data", "by", "cause"),
        [
            ({"a": LOAD, "b": np.append(LOAD, np.nan)}, None, "column 'b'.*NaN"),
            ({"a": LOAD, "b": [1.5, "oops"]}, None, "column 'b'.*text"),
            (noise(1000).reshape(4, 250), None, "runs=0"),
            ([LOAD, LOAD[:99]], None, "runs=0"),
            (TABLE, "stations", "not a column"),
            (TABLE, "step", "over 1,000"),
            ({"a": LOAD, "g": [None] * 1200}, "g", "Row 0 has no value"),
            ({"a": LOAD, "g": [1, 2]}, "g", "1,200 values"),
            ({"a": STATION, "b": STATION}, None, "no series"),
            ("run.csv", None, "readers.read"),
            (pd.DataFrame(TABLE).groupby("station"), None, "by="),
            ({"a": LOAD, "g": "x"}, "g", "1,200 values"),
            ([], None, "at least 2"),
        ],
    )
    def test_refusals_name_the_cause(self, data, by, cause):
        with pytest.raises(SkartError, match=cause):
            summarize(data, by=by)


class TestCommand:
    def test_matches_summarize(self, cli):
        write_table(TABLE)
        code, out, _ = cli("summary run.csv --by station -c load --period 4 --json")
        expected = summarize(TABLE, by="station", period=4)
        assert code == 0
        assert objects(out) == [
            {"column": "load", "group": name, **expected[f"load (station={name})"].to_dict()}
            for name in ("north", "south", "east")
        ]

    def test_a_constant_column_counts_against_the_exit_code_only_if_chosen(self, cli):
        write_table({"load": LOAD, "flat": np.ones(1200)})
        assert [cli(f"summary run.csv {flags}")[0] for flags in ("", "-c load -c flat")] == [0, 3]

    def test_a_short_column_and_a_bad_file_spoil_no_other(self, cli):
        write("a,b\n1,7\n" + "".join(f"{x},\n" for x in LOAD))
        code, out, err = cli("summary absent.csv run.csv --skip-missing --json")
        assert (code, "absent.csv" in err) == (2, True)
        assert ["mean" in each for each in objects(out)] == [True, False]

    def test_pools_files_groups_columns_blocks_and_checkpoints(self, cli):
        runs = LOAD.reshape(3, 400)
        log = "LAMMPS (2 Aug 2023)\n"
        for index, run in enumerate(runs):
            write_table({"x": run}, f"{index}.csv")
            session = SkartSession()
            session.feed(run)
            session.save(f"{index}.skart")
            rows = "".join(f"{400 * index + i} {x!r}\n" for i, x in enumerate(run.tolist()))
            log += "Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes\n"
            log += f"Step Temp\n{rows}Loop time of 1 on 1 procs\n"
        write(log, "log.lammps")
        write_table({"run": np.tile([1, 2, 3], 400), "x": runs.T.ravel()}, "long.csv")
        write_table(dict(zip("abc", runs, strict=True)), "wide.csv")
        np.save("runs.npy", runs)
        lines = ["0.csv 1.csv 2.csv", "0.skart 1.skart 2.skart", "long.csv --by run", "runs.npy"]
        for line in [*lines, "wide.csv -c a -c b -c c", "log.lammps"]:
            code, out, _ = cli(f"summary {line} --pool --json")
            (found,) = objects(out)
            assert (code, found["low"], found["runs"]) == (0, pooled(runs).low, 3)
        (two,) = objects(cli("summary log.lammps --pool --block 1 --block 3 --json")[1])
        assert two["low"] == pooled(runs[::2]).low

    @pytest.mark.parametrize("length", [1, 5, 100])
    def test_advises_pools_and_plots_runs_that_differ(self, cli, length):
        runs = LOAD[: 4 * length].reshape(4, length) + 9 * np.arange(4)[:, None]
        write_table({"fork": np.repeat(list("abcd"), length), "x": runs.ravel()})
        _, out, err = cli("summary run.csv --by fork --pool --json")
        assert "give --runs-differ" in out + err
        code, out, _ = cli("summary run.csv --by fork --pool --runs-differ --json --plot out.png")
        assert (code, objects(out)[0]["low"]) == (0, pooled(runs, runs_differ=True).low)
        assert Path("out.png").read_bytes().startswith(b"\x89PNG")

    def test_a_run_left_out_of_a_pool_is_named_on_the_result(self, cli):
        write_table({"run": np.repeat(list("abcd"), 400)[:1205], "x": np.resize(LOAD, 1205)})
        (found,) = objects(cli("summary run.csv --by run --pool --json")[1])
        (warning,) = found["warnings"]
        assert (warning["code"], "'d'" in warning["message"]) == ("short_run", True)
        assert found["low"] == pooled(LOAD.reshape(3, 400)).low

    @pytest.mark.parametrize(
        ("line", "cause"),
        [
            ("run.csv --pool", "needs several runs"),
            ("run.csv run.csv --pool", "twice"),
            ("run.csv --block 1 --block 2", "need --pool"),
            ("run.csv --runs-differ", "needs --pool"),
            ("run.csv --pool --period 5", "not allowed"),
        ],
    )
    def test_refusals_name_the_cause(self, cli, line, cause):
        write_table(TABLE)
        code, _, err = cli(f"summary {line}")
        assert (code, cause in err) == (2, True)

    def test_a_file_too_long_to_keep_still_has_its_standard_deviation(self, cli, monkeypatch):
        values = np.append(np.full(50, 1e200), 1e9 + series("mm1_wait_50", 100_000))
        write_table({"x": values})
        monkeypatch.setattr(inputs, "_MOST_EXACT", 30_000)
        (found,) = objects(cli("summary run.csv --discard 3 --json")[1])
        kept = values[found["warmup"] :]
        assert (found["mean"], found["standard_deviation"]) == pytest.approx(
            (kept.mean(), kept.std(ddof=1))
        )

    def test_too_few_for_estimate_points_here(self, cli):
        write_table({"x": LOAD[:100]})
        assert "the summary command" in " ".join(cli("estimate run.csv")[1].split())

    @pytest.mark.parametrize("flags", ["--by station", "--by station --pool", "--period 50"])
    def test_plots(self, cli, flags):
        write_table(TABLE)
        cli(f"summary run.csv -c load {flags} --plot out.png")
        assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_of_runs_shows_each_mean_and_marks_the_odd_one():
    runs = LOAD.reshape(4, 300) + np.array([0, 0, 3, 0])[:, None]
    _, means = plot.runs(runs, axes=Figure().subplots(1, 2))
    points = means.collections[-1]
    assert np.asarray(points.get_offsets())[:, 1] == pytest.approx(runs.mean(axis=1), abs=0.1)
    colours = [tuple(each) for each in points.get_facecolors()]
    assert [colours.count(each) for each in colours] == [3, 3, 1, 3]


def test_a_short_series_is_drawn_with_its_adaptive_estimate():
    values = LOAD[:200] + 9 * np.exp(-np.arange(200) / 8)
    labels = plot.series(values, ax=Figure().subplots()).get_legend_handles_labels()[1]
    assert f"Warm-up to {adaptive(values).warmup}" in labels


def test_rows_split_by_several_columns():
    table = {"station": STATION, "shift": np.arange(1200) // 600, "load": LOAD}
    result = summarize(table, by=["station", "shift"])
    assert len(result) == 6
    assert result["load (station=south, shift=1)"] == summarize(LOAD[601::3])["series"]


@pytest.mark.parametrize("size", [300, 5000])
def test_a_running_average_is_not_told_to_run_longer(size):
    values, count = 5 + noise(size), np.arange(1, size + 1)
    found = summarize(values.cumsum() / count)["series"].warnings
    assert found[0].code == "running_average"
    assert not any("more observations" in each.message for each in found)
    sound = {
        "noise": values,
        "smooth decay": 5 + 1 / count,
        "noisy decay": values * (1 + 1000 * 0.95**count),
        "walk": noise(size).cumsum(),
    }
    for each in summarize(sound).values():
        assert "running_average" not in {x.code for x in each.warnings}


def test_a_frame_s_row_of_totals_is_left_out_as_a_file_s_is():
    frame = pd.DataFrame({"wait": WAIT, "load": LOAD})
    expected = dict(summarize(frame))
    frame.loc["Total"] = frame.sum()
    found = summarize(frame)
    assert (dict(found), list(found.left_out)) == (expected, ["row 1200"])
