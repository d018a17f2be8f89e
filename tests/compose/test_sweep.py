"""A sweep against direct calls of its function, through kills, failures and changes of grid."""

import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import codes, eventually

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    QuantileSession,
    SkartSession,
    SkartWarning,
    Sweep,
    WorkerError,
    adaptive,
    compare,
    plot,
    summarize,
    sweep,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

GRID = {"a": [1, 2, 3], "b": ["x", None]}
CALLS = []


def level(rng, a, b=None):
    """A file in the folder that ``TRAPS`` names makes the point a=2 fail in that way."""
    CALLS.append((a, b))
    traps = os.listdir(os.environ["TRAPS"]) if a == 2 else []
    if "raise" in traps:
        raise ValueError("no doctors")
    if "die" in traps:
        os.kill(os.getpid(), signal.SIGKILL)
    if "hang" in traps:
        signal.pause()
    return adaptive(rng.normal(a if isinstance(a, int | float) else 0, size=2000))


def decided(rng, slope, shift):
    values = rng.normal(shift, size=50_000) + slope * np.arange(50_000)
    session = QuantileSession(0.9, threshold=3, max_observations=50_000)
    return {"p90": session.run(values), "mean": adaptive(values[:300])}


def direct(grid=GRID):
    return {(a, b): level(np.random.default_rng(1), a, b) for a in grid["a"] for b in grid["b"]}


@pytest.fixture(autouse=True)
def traps(tmp_path, monkeypatch):
    (folder := tmp_path / "traps").mkdir()
    monkeypatch.setenv("TRAPS", str(folder))
    return folder


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.skart"


@pytest.fixture
def run(path):
    """Sweeps on a thread, so that ``CALLS`` has the points that it ran."""

    def run(points=GRID, function=level, **options):
        CALLS.clear()
        with ThreadPoolExecutor(1) as pool:
            return sweep(
                function, points, executor=pool, **{"rng": 1, "checkpoint": path} | options
            )

    return run


@pytest.mark.parametrize("workers", [1, 2])
def test_each_point_equals_a_direct_call(workers):
    table = sweep(level, GRID, rng=1, workers=workers)
    assert list(table.results.items()) == list(direct().items())
    assert table.at(b=None, a=3.0) == direct()[3, None]


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_dask_gives_the_same_table_and_a_deadly_point_loses_no_other(traps, tmp_path):
    import dask
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **settings) as cluster,
        Client(cluster) as client,
    ):
        assert sweep(level, GRID, rng=1, executor=client.get_executor()).results == direct()
        (traps / "die").touch()
        grid = {"a": [2, 1, 3, 4, 5], "b": "x"}
        with pytest.warns(SkartWarning, match="a=2 b='x': FAILED with KilledWorker"):
            table = sweep(level, grid, rng=1, executor=client.get_executor())
    assert table.results == direct({"a": [1, 3, 4, 5], "b": "x"})


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_resumes_to_the_same_table(how, run, path, traps):
    (traps / "hang").touch()
    code = (
        "import signal; from test_sweep import GRID, level, sweep;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"sweep(level, GRID, rng=1, workers=1, checkpoint={str(path)!r})"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    with subprocess.Popen([sys.executable, "-c", code], env=env, stderr=subprocess.DEVNULL) as job:
        reached = eventually(lambda: path.exists() and len(Sweep.load(path).results) == 2)
        job.send_signal(how)
    assert reached
    assert "a=3 b=None not run" in str(Sweep.load(path))
    (traps / "hang").unlink()
    table = run()
    assert [a for a, _ in CALLS] == [2, 2, 3, 3]
    assert (table.results, str(table)) == (direct(), str(run(checkpoint=None)))


def test_another_grid_runs_only_its_new_points_and_loses_none(run, path):
    run()
    table = run({"b": [None], "a": np.array([4.0, 1.0])})
    assert (CALLS, list(table.results)) == ([(4, None)], [(None, 4), (None, 1)])
    assert len(Sweep.load(path).results) == 7
    again = run()
    assert CALLS == []
    assert again.results == direct()


def test_values_come_back_as_they_were_run(run):
    values = [np.int64(1), 1.0, np.float32(0.5), np.str_("1"), (1, ("x", None)), [3], None]
    plain = [1, 0.5, "1", (1, ("x", None)), (3,), None]
    first = run([{"a": each} for each in values])
    assert repr([a for a, _ in CALLS]) == repr(plain)
    assert (run({"a": plain}).results, len(CALLS)) == (first.results, 0)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        *(({"a": [1, x]}, "cannot be saved") for x in (np.nan, len, {}, (1, 1j), np.ones(2))),
        ({"a": [np.datetime64("2024-01-01", "ns")]}, "cannot be saved"),
        *((x, "Give a grid") for x in ({}, [], {"a": []}, [1, 2], 3, {1: [2]})),
        ([{"a": 1}, {"a": 1, "b": 2}], r"must name \['a'\]"),
    ],
)
def test_bad_points_are_refused_before_any_work(points, words, run, path):
    with pytest.raises(InvalidArgumentError, match=words):
        run(points)
    assert (CALLS, path.exists()) == ([], False)


def test_a_checkpoint_of_other_work_is_refused_and_kept(run, path):
    def refused(words, *arguments, **options):
        before = path.read_bytes()
        with pytest.raises(CheckpointError, match=words):
            run(*arguments, **options)
        assert (CALLS, path.read_bytes()) == ([], before)

    run()
    refused("rng=1", rng=2)
    refused(r"\['a', 'b'\]", {"a": [1]})
    SkartSession().save(path)
    refused("holds a 'SkartSession'")
    path.write_text("my notes")
    refused("not a skart_stream checkpoint")
    with pytest.raises(FileNotFoundError):
        run(checkpoint=path.parent / "missing" / "sweep.skart")
    assert CALLS == []


@pytest.mark.parametrize("rng", [lambda: None, partial(np.random.default_rng, 5)])
def test_a_drawn_seed_is_kept(rng, run):
    with warnings.catch_warnings(action="ignore"):  # With no seed, any warning may come up.
        seed = run({"a": [1]}, rng=rng()).seed
        table = run({"a": [1, 3]}, rng=rng())
        assert table.at(a=3) == level(np.random.default_rng(seed), 3)


def test_results_of_another_function_carry_a_warning(run):
    run({"a": [1]}, partial(level, b="x"))
    with pytest.warns(SkartWarning, match=r"At a=1: \[other_function"):
        table = run({"a": [1, 3]}, partial(level, b="y"))
    assert [list(codes(each)) for each in table.results.values()] == [["other_function"], []]
    assert run({"a": [1]}, partial(level, b="x")).at(a=1).warnings == ()


def test_a_failure_is_shown_everywhere_and_tried_again(run, traps, path, cli):
    (traps / "raise").touch()
    line = "a=2 FAILED with ValueError: no doctors"
    with pytest.warns(SkartWarning, match="At a=2: FAILED with ValueError"):
        table = run({"a": [1, 2, 3]})
    error = table.failures[2,]
    assert (type(error), error.__notes__) == (ValueError, ["At a=2."])
    assert "in level" in str(error.__cause__)
    assert line in str(table)
    assert line in table._repr_html_()
    assert table.to_frame()["converged"].tolist() == [True, False, True]
    assert cli("inspect sweep.skart")[:2] == (3, f"{table}\n")
    (traps / "raise").unlink()
    assert (run({"a": [1, 2, 3]}).failures, CALLS) == ({}, [(2, None)])
    assert cli("inspect sweep.skart")[0] == 0
    assert "Sweep.load" in cli("inspect sweep.skart --json")[2]


def test_a_point_that_kills_its_process_loses_no_other(traps):
    (traps / "die").touch()
    with ProcessPoolExecutor(2) as pool, pytest.warns(SkartWarning, match="worker died"):
        table = sweep(level, {"a": [2, 1, 3], "b": "x"}, rng=1, executor=pool)
    assert table.results == direct({"a": [1, 3], "b": "x"})
    assert isinstance(table.failures[2, "x"], WorkerError)


@pytest.mark.parametrize("value", [None, 1.5, {}, {"wait": 1.5}, SkartSession().outcome])
def test_anything_but_estimates_is_a_failure(value, run):
    with pytest.warns(SkartWarning, match="At a=1: .*Return estimates"):
        assert list(run({"a": [1]}, lambda rng, a: value).failures) == [(1,)]


def test_a_frame_has_a_row_for_each_point_and_output(run, capsys):
    def both(rng, warmup):
        return summarize({"wait": rng.normal(size=5000)}, quantiles=[0.5], discard=warmup)

    frame = run({"warmup": [0, 900]}, both, progress=True).to_frame()
    expected = [both(np.random.default_rng(1), each) for each in (0, 900)]
    assert frame["warmup"].tolist() == [0, 0, 900, 900]
    assert frame["output"].tolist() == [*expected[0]] * 2
    assert frame["warmup_result"].tolist() == [x.warmup for g in expected for x in g.values()]
    assert "2/2" in capsys.readouterr().err


def test_doubtful_results_are_named_saved_and_drawn(run, path):
    with pytest.warns(SkartWarning) as heard:
        table = run({"slope": [0.05, 0], "shift": [0, 5]}, decided)
    assert all(str(each.message).startswith("At slope=0.05 shift=") for each in heard)
    with warnings.catch_warnings(action="ignore"):
        expected = decided(np.random.default_rng(1), 0.05, 5)
    assert expected["p90"].high == np.inf
    assert Sweep.load(path).at(slope=0.05, shift=5) == expected

    ax = plot.sweep(table, "slope", "p90", ax=Figure().subplots())
    labels = [each.get_text() for each in ax.get_legend().get_texts()]
    assert labels == ["shift=0 p90", "shift=5 p90", "Threshold, 3"]
    steady = [table.at(slope=0, shift=each)["p90"] for each in (0, 5)]
    bars = [list(each.get_ydata()) for each in ax.lines if each.get_marker() == "o"]
    assert bars == [[each.low, each.value, each.high] for each in steady]
    edges = [(*x.get_xdata(), x.get_mfc()) for x in ax.lines if x.get_marker() == "^"]
    assert edges == [(0.05, "white")] * 2
    with pytest.raises(InvalidArgumentError, match="'load'"):
        plot.sweep(table, "load")


def test_a_parameter_that_is_not_a_number_is_drawn_in_order(run):
    ax = plot.sweep(run(), "b", ax=Figure().subplots())
    assert [each.get_text() for each in ax.get_xticklabels()] == ["'x'", "None"]


def against_one(rng, level):
    return compare(rng.normal(1, 0.1, 500), rng.normal(level, 0.1, 500), threshold=1.5)


def test_a_point_may_give_a_comparison(tmp_path):
    table = sweep(against_one, {"level": [1, 2]}, rng=1, workers=1, checkpoint=tmp_path / "s")
    assert table.at(level=2) == against_one(np.random.default_rng(1), 2)
    assert Sweep.load(tmp_path / "s").to_frame()["verdict"].tolist() == ["below", "above"]
