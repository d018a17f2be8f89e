import contextlib
import csv
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import attrs
import numpy as np
import pytest
from support import DATA, noise, objects, quiet, series, write

from skart_stream import (
    AdaptiveSession,
    Labatch,
    SBatchSession,
    SkartSession,
    TimeWeighted,
    adaptive,
    classical,
    nskart,
    processes,
)
from skart_stream._cli import inputs, terminal
from skart_stream._cli.main import main

pytestmark = quiet
WAITS, LEVELS = series("mm1_wait_50", 40_000), series("ar1", 40_000)
ROWS = [
    f"{i},{a!r},{b!r}\n"
    for i, (a, b) in enumerate(zip(WAITS.tolist(), LEVELS.tolist(), strict=True))
]
TEXT = "step,wait,level\n" + "".join(ROWS)
COMMAND = [sys.executable, "-m", "skart_stream"]


@pytest.fixture
def cli(cli):
    """The folder also has run.csv."""
    write(TEXT)
    return cli


def record(name, outcome):
    return {"column": name, **outcome.to_dict()}


def portable_rows(count):
    """Rows from integer arithmetic, which no library version can change."""
    state, rows = 1, []
    for step in range(count):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        rows.append(f"{step};{state >> 58},5;{state >> 40 & 63}\n")
    return rows


def thermo_block(rows):
    body = "".join(rows).replace(",", " ")
    return f"Per MPI rank memory allocation\nStep wait level\n{body}Loop time of 1\n"


def queue_trace(count):
    times, levels = processes.MM1QueueChanges(load=0.5, rng=0)(count)
    rows = [f"{t!r},{q:.0f}\n" for t, q in zip((times + 100).tolist(), levels, strict=True)]
    return times + 100, levels, ["clock,queue\n", *rows]


class TestEstimate:
    def test_equals_nskart_on_every_column_but_the_counter(self, cli):
        code, out, err = cli("estimate run.csv --json --confidence-level 90%")
        expected = {"wait": WAITS, "level": LEVELS}
        assert objects(out) == [
            record(n, nskart(x, confidence_level=0.9)) for n, x in expected.items()
        ]
        assert (code, "Left out 'step'" in err) == (0, True)
        assert cli("estimate - --json --confidence-level 0.9", stdin=TEXT)[1] == out

    def test_table_for_people(self, cli):
        heading, row = cli("estimate run.csv -c 2")[1].splitlines()
        found = nskart(WAITS)
        assert row.split()[:4] == [
            "wait",
            f"{found.mean:.3f}",
            f"[{found.low:.3f},",
            f"{found.high:.3f}]",
        ]
        assert heading.index("Mean") + 4 == row.index(f"{found.mean:.3f}") + 5

    def test_past_the_limit_it_uses_a_ladder(self, cli, monkeypatch):
        monkeypatch.setattr(inputs, "_MOST_EXACT", 20_000)
        session = SkartSession(discard=7)
        session.feed(WAITS)
        out = cli("estimate run.csv -c wait --discard 7 --json")[1]
        (found,), expected = objects(out), session.estimate()
        deviation = found["standard_deviation"]
        assert deviation == pytest.approx(WAITS[expected.warmup :].std(ddof=1))
        assert found == record("wait", attrs.evolve(expected, standard_deviation=deviation))

    def test_time_weighting(self, cli):
        times, levels, lines = queue_trace(20_000)
        write("".join(lines))
        level = TimeWeighted(SkartSession(resolution=None), interval=2, start_time=100)
        level.feed(times, levels)
        out = cli("estimate run.csv --time-column clock --interval 2 --json")[1]
        assert objects(out) == [record("queue", level.estimate())]
        assert "--time-column" in cli("estimate run.csv")[2]

    def test_too_few_rows_says_how_many_more(self, cli):
        write("step,wait,level\n" + "".join(ROWS[:280]))
        code, out, _ = cli("estimate run.csv -c wait")
        assert (code, "Need 1,000 more" in out) == (3, True)

    def test_a_bad_file_does_not_stop_the_others(self, cli):
        code, out, err = cli("estimate absent.csv run.csv -c wait --json")
        assert (code, objects(out)[0]["file"]) == (2, "run.csv")
        assert "absent.csv: No such file" in err

    def test_superseded_rows_in_a_pipe(self, cli):
        repeated = "step,wait,level\n" + "".join(ROWS[:900] + ROWS[500:])
        _, out, err = cli("estimate - -c wait --drop-superseded --json", stdin=repeated)
        assert objects(out) == [record("wait", nskart(WAITS))]
        assert "standard input, line 502" in err

    def test_names_stay_text(self, cli):
        write(TEXT.replace("wait", "=1+1\x1b[2J"))
        outputs = [
            cli(line) for line in ("estimate run.csv", "review run.csv", "estimate run.csv -c 9")
        ]
        assert all("\x1b" not in out + err for _, out, err in outputs)
        assert "\n'=1+1" in cli("review run.csv --csv final")[1]


class TestWatch:
    @pytest.mark.parametrize(
        ("method", "make"), [("skart", SkartSession), ("sbatch", SBatchSession)]
    )
    def test_equals_the_session(self, cli, method, make):
        values = series("ar1", 200_000)
        text = "".join(f"{x!r}\n" for x in values.tolist())
        code, out, _ = cli(f"watch - -r 5% --method {method} --json", stdin=text)
        assert (code, objects(out)) == (
            0,
            [record("1", make(relative_precision=0.05).feed(values))],
        )

    def test_a_job_script_loop_counts_each_row_once(self, cli):
        line = "watch run.csv -r 0.001 --checkpoint run.skart --json"
        for size in 0, 9, 60, 1000, 1000, 700_001, len(TEXT) - 1, len(TEXT):
            write(TEXT[:size])
            code, out, _ = cli(line)
            rows = max(TEXT.count("\n", 0, size) - 1, 0)
            assert code == 3
            assert {each["total"] - each["count"] for each in objects(out)} == {rows}
        code, out, _ = cli("watch run.csv -r 0.1 --checkpoint run.skart --json")
        assert objects(out)[0] == record("wait", SkartSession(relative_precision=0.1).feed(WAITS))
        assert cli("inspect run.skart --json")[:2] == (code, out)

    @pytest.mark.parametrize(
        ("start", "rest", "flags"),
        [
            (ROWS[0], "".join(ROWS[1:3000]), ""),
            ("Run 7, seed 42\n", "step,wait,level\n" + "".join(ROWS[:3000]), "-c wait"),
            ("step,wait,level\n-1,nan,1\n", "".join(ROWS[:3000]), "--skip-missing"),
            ("t;a;b\n-1;5,691;1\n", "".join(portable_rows(3000)), ""),
            (thermo_block(ROWS[:20]), thermo_block(ROWS[:3000]), ""),
            ("", thermo_block(ROWS[:20]) + thermo_block(ROWS[:3000]), "--block 2"),
        ],
        ids=range(6),
    )
    def test_an_early_look_does_not_change_the_result(self, cli, start, rest, flags):
        line = f"watch run.csv -r 0.001 --json {flags}"
        write(start)
        assert cli(f"{line} --checkpoint c")[0] == 3
        write(start + rest)
        assert cli(f"{line} --checkpoint c")[:2] == cli(line)[:2]

    def test_a_short_file_keeps_its_goal_and_is_still_checked(self, cli):
        write(TEXT[:2000])
        cli("watch run.csv -c wait -r 0.1 --checkpoint c")
        write(TEXT[:1000])
        assert "truncated" in cli("watch run.csv --checkpoint c")[2]
        write(TEXT)
        out = cli("watch run.csv --checkpoint c --json")[1]
        assert objects(out) == [record("wait", SkartSession(relative_precision=0.1).feed(WAITS))]

    def test_does_not_wait_for_a_thermo_block_that_has_ended(self, cli):
        for runs, expected in (1, 3), (2, 2):
            write(thermo_block(ROWS[:1500]) * runs)
            code, _, err = cli("watch run.csv -r 0.001 --checkpoint c")
            assert code == expected
        assert "block 1 has ended" in err

    def test_says_all_that_it_left_out(self, cli):
        write(TEXT + "40000,nan,1\n40001,1,nan\n")
        err = cli("watch run.csv -r 0.001 --skip-missing")[2]
        assert err.count("Skipped a missing value") == 2
        assert "No row has wait=-1" in cli("watch run.csv --where wait=-1")[2]

    def test_resumes_from_a_format_1_checkpoint(self, cli):
        # It was saved by this line, with "--checkpoint", after the first 2,000 rows.
        line = "watch run.csv -r 0.01 --discard 10 --json"
        write("step;a;b\n" + "".join(portable_rows(40_000)))
        shutil.copyfile(DATA / "format1_watch.skart", "c")
        assert {x["total"] - x["count"] for x in objects(cli("inspect c --json")[1])} == {2000}
        code, out, _ = cli("watch run.csv --checkpoint c --json")
        assert code == 0
        for found, expected in zip(objects(out), objects(cli(line)[1]), strict=True):
            for key in "n_observations", "mean", "low", "high":
                assert found[key] == pytest.approx(expected[key], rel=1e-12)

    def test_resumes_from_a_format_1_checkpoint_with_its_doubts(self, cli):
        # It was saved by this line, with "--checkpoint", after the first 1,100 rows.
        line, rows = "watch run.csv -c a -r 0.01 --json", portable_rows(40_000)
        write("step;a;b\n" + "".join(rows[:50] + rows[49:]))
        shutil.copyfile(DATA / "format1_watch_doubts.skart", "c")
        (found,), (expected,) = (objects(cli(x)[1]) for x in (f"{line} --checkpoint c", line))
        assert [each["code"] for each in found["input_warnings"]] == ["repeated"]
        assert found["mean"] == pytest.approx(expected["mean"], rel=1e-12)

    def test_time_weighted_across_calls(self, cli):
        times, levels, lines = queue_trace(60_000)
        for stop in 2000, None:
            write("".join(lines[:stop]))
            out = cli("watch run.csv --time-column 1 --interval 2 -r 0.1 --checkpoint c --json")[1]
        level = TimeWeighted(SkartSession(relative_precision=0.1), interval=2, start_time=100)
        assert objects(out) == [record("queue", level.feed(times, levels))]

    @pytest.mark.parametrize(
        ("after", "cause"),
        [(TEXT[:5000], "truncated"), ("", "truncated"), (TEXT.replace("1", "2"), "replaced")],
        ids=range(3),
    )
    def test_notices_a_changed_file(self, cli, after, cause):
        cli("watch run.csv -c wait --checkpoint run.skart")
        before = SkartSession.load("run.skart").to_bytes()
        write(after)
        code, _, err = cli("watch run.csv --checkpoint run.skart")
        assert (code, cause in err) == (2, True)
        assert SkartSession.load("run.skart").to_bytes() == before

    def test_pipes_continue_each_other_and_a_repeat_counts_once(self, cli):
        for start, stop in (0, 1500), (0, 3000), (3000, 5000), (3000, 5000):
            cli("watch - -c 2 -r 0.001 --checkpoint c", stdin="".join(ROWS[start:stop]) + "17,1.2")
        expected = SkartSession(relative_precision=0.001)
        expected.feed(WAITS[:5000])
        assert SkartSession.load("c").estimate() == expected.estimate()

    @pytest.mark.parametrize("change", ["-c level", "--method sbatch", "--discard 5"])
    def test_refuses_to_mix_two_analyses(self, cli, change):
        cli("watch run.csv -c wait --checkpoint c")
        code, _, err = cli(f"watch run.csv {change} --checkpoint c")
        assert (code, "began with another" in err) == (2, True)

    def test_never_overwrites_a_file_that_is_not_its_checkpoint(self, cli):
        SkartSession().save("mine.skart")
        assert cli("watch run.csv --checkpoint mine.skart")[0] == 2
        assert cli("watch run.csv --checkpoint run.csv")[0] == 2
        assert os.path.getsize("run.csv") == len(TEXT)

    @pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, None])
    def test_follows_a_growing_file_and_survives_a_signal(self, cli, how):
        write(TEXT[:50_000])
        line = "watch run.csv -c wait -r 0.1 --follow --checkpoint c --json"
        with running(line) as job:
            while not os.path.exists("c") and job.poll() is None:
                time.sleep(0.02)
            if how:
                job.send_signal(how)
                job.wait(60)
            with open("run.csv", "a") as file:
                file.write(TEXT[50_000:])
            out, err = job.communicate(timeout=60)
        assert (job.returncode, "Traceback" in err) == (128 + how if how else 0, False)
        if how:  # It has printed its best so far, from the rows that it saved.
            (shown,), saved = objects(out), SkartSession.load("c")
            assert (shown["mean"], shown["converged"]) == (saved.estimate().mean, False)
        out = cli(line)[1] if how else out
        assert objects(out) == [record("wait", SkartSession(relative_precision=0.1).feed(WAITS))]


@contextlib.contextmanager
def running(line):
    # A shell that runs the tests in the background, or nohup, tells its children to ignore these.
    numbers = signal.SIGINT, signal.SIGHUP
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, *line.split()], text=True, **pipes) as job:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
        try:
            yield job
        finally:
            job.kill()


class TestReview:
    def test_equals_labatch(self, cli):
        labatch = Labatch(len(WAITS), rule="lbatch", discard=10)
        expected = labatch.feed(WAITS)
        line = "review - -c wait --rule lbatch --discard 10"
        assert objects(cli(f"{line} --json", stdin=TEXT)[1]) == [record("wait", expected)]
        rows = list(csv.DictReader(io.StringIO(cli(f"{line} --csv interim", stdin=TEXT)[1])))
        assert [float(row["sigma"]) for row in rows[:-1]] == [r.sigma for r in labatch.reviews]

    def test_asks_at_each_review(self, cli):
        labatch = Labatch(len(WAITS))
        labatch.feed(WAITS)
        _, out, err = cli("review run.csv --ask --json", stdin="y\n\nwhat\nn\n")
        assert err.count("Go on?") == 4
        assert [each["n_observations"] for each in objects(out)] == [
            labatch.reviews[2].n_observations
        ] * 2

    def test_too_few_rows(self, cli):
        code, _, err = cli("review -", stdin="1\n2\n5\n")
        assert (code, "17 more" in err) == (3, True)


class TestWarningsAboutTheInput:
    def test_a_rerun_with_the_same_seed_is_named_in_every_later_answer(self, cli):
        run, watch = (
            "".join(f"{x!r}\n" for x in WAITS[:2000].tolist()),
            "watch x -r 1% --checkpoint c",
        )
        write(run, "x")
        assert "input_warnings" not in objects(cli(f"{watch} --json")[1])[0]
        write(2 * run, "x")
        for line in watch, watch, "inspect c", "estimate x", "review x":
            _, out, err = cli(f"{line} --json")
            assert [each["code"] for each in objects(out)[0]["input_warnings"]] == ["replay"]
            assert err.count("line 2001: The rows from here repeat") == 1

    def test_watch_warns_of_uneven_times_though_it_stops_early(self, cli):
        times = (WAITS + 0.01).cumsum().tolist()
        write("time,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, WAITS[::-1], strict=True)))
        code, out, _ = cli("watch run.csv --json")
        assert (code, objects(out)[0]["input_warnings"][0]["code"]) == (0, "uneven")

    def test_a_few_odd_steps_in_one_short_append_are_no_doubt(self, cli):
        rows = [row for i, row in enumerate(ROWS) if i not in (2003, 2008)]
        for count in 2000, 2015, 20_000:
            write("step,wait,level\n" + "".join(rows[:count]))
            assert "uneven" not in "".join(cli("watch run.csv -r 0.1% --checkpoint c --json")[1:])

    def test_the_checkpoint_is_the_same_whichever_call_finds_the_doubt(self, cli):
        write("step,wait,level\n" + "".join(ROWS[:2000]))
        cli("watch run.csv -r 0.1% --checkpoint twice")
        write(TEXT.replace("\n20000,", "\n19999,"))
        for name in "once", "twice":
            assert "repeats 19999" in cli(f"watch run.csv -r 0.1% --checkpoint {name}")[2]
        assert Path("once").read_bytes() == Path("twice").read_bytes()

    def test_the_table_marks_a_doubtful_input(self, cli):
        write(TEXT.replace("\n20000,", "\n19999,"))
        assert "converged, with a warning" in cli("estimate run.csv -c wait")[1]

    @pytest.mark.parametrize("command", ["estimate", "review", "watch"])
    def test_stans_warmup_is_not_mentioned_once_it_is_discarded(self, cli, command):
        write(TEXT.replace("\n100,", "\n# Adaptation terminated\n100,"))
        assert "Give --discard 100" in cli(f"{command} run.csv --discard 99")[2]
        assert "warm-up." not in cli(f"{command} run.csv --discard 100")[2]

    def test_watch_names_the_thermo_block_though_it_stops_early(self, cli):
        rows = "".join(row.replace(",", " ") for row in ROWS)
        log = f"LAMMPS (2 Aug 2023)\nStep Temp Press\n{rows}Loop time of 1\n"
        code, _, err = cli("watch - -c Temp", log)
        assert (code, "Reading thermo block 1" in err, "first valid interval" in err) == (
            0,
            True,
            True,
        )

    @pytest.mark.parametrize("command", ["estimate", "review", "watch"])
    def test_an_interval_in_the_wrong_unit_is_refused_at_once(self, cli, command):
        code, _, err = cli(f"{command} run.csv --time-column step --interval 1e-5")
        assert (code, "between rows, 1." in err) == (2, True)


class TestChangingAWatch:
    def test_a_new_precision_replaces_the_old(self, cli):
        assert cli("watch run.csv -c wait -r 50% --checkpoint c")[0] == 0
        _, out, _ = cli("watch run.csv -a 0.001 --checkpoint c --json")
        assert objects(out) == [record("wait", SkartSession(absolute_precision=0.001).feed(WAITS))]

    def test_missing_values_can_be_skipped_once_they_appear(self, cli):
        watch = "watch run.csv -c wait -r 0.1% --checkpoint c --json"
        cli(watch)
        write(TEXT + "40000,nan,1\n40001,2.5,1\n")
        assert "--skip-missing" in cli(watch)[2]
        for line in f"{watch} --skip-missing", watch:
            (request,) = objects(cli(line)[1])
            assert request["total"] - request["count"] == 40_001

    def test_a_precision_for_estimate_points_to_watch(self, cli):
        assert "use the watch command" in cli("estimate run.csv -r 5%")[2]


def test_demo(cli):
    code, out, _ = cli("demo --process mm1_wait_50")
    assert (code, out.splitlines()[-1]) == (0, "The true mean is 1.")
    expected = SkartSession(relative_precision=0.05).run(processes.create("ar1", rng=3))
    assert objects(cli("demo --process ar1 --seed 3 --json")[1]) == [record("ar1", expected)]


@pytest.mark.parametrize(
    "name",
    [
        "batch_means",
        "overlapping_batch_means",
        "standardized_time_series",
        "area_and_batch_means",
        "autoregressive",
        "spectral",
        "regenerative",
    ],
)
def test_textbook_methods(cli, name):
    out = cli(f"estimate run.csv -c wait --method {name.replace('_', '-')} --discard 9 --json")[1]
    assert objects(out) == [record("wait", getattr(classical, name)(WAITS, discard=9))]


def test_a_column_that_a_method_refuses_does_not_stop_the_others(cli):
    code, out, err = cli("estimate run.csv --method regenerative --json --plot out.png")
    assert (code, [each["column"] for each in objects(out)]) == (2, ["wait"])
    assert "column 'level' of run.csv" in err


def test_adaptive(cli):
    out = cli("estimate run.csv -c level --method adaptive --json")[1]
    assert objects(out) == [record("level", adaptive(LEVELS))]
    out = cli("watch run.csv -c wait --method adaptive --json")[1]
    assert objects(out) == [record("wait", AdaptiveSession().feed(WAITS))]


def test_quantile(cli):
    out = cli("estimate run.csv -c wait --quantile 95% --json")[1]
    assert objects(out) == [record("wait", classical.quantile(WAITS, 0.95))]
    assert "0.95-quantile" in cli("estimate run.csv -c wait --quantile 0.95")[1]


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("*.skart")))
def test_inspect_opens_every_kind_of_checkpoint(cli, name):
    shutil.copy(DATA / name, "c")
    code, out, _ = cli("inspect c")
    assert (code, "observations" in out) == (3, True)


def test_watch_with_a_period_resumes_and_draws(cli):
    session = AdaptiveSession(period=24.5, relative_precision=0.1)
    session.feed(WAITS)
    cli("watch run.csv -c wait --period 24.5 -r 0.1% --checkpoint c")
    out = cli("watch run.csv -r 10% --checkpoint c --json --plot p.png")[1]
    assert objects(out) == [record("wait", session.outcome)]
    assert "another --period" in cli("watch run.csv --period 12 --checkpoint c")[2]
    for other in "--method skart", "--quantile 0.9", "--formula mean(wait)":
        assert "only for a mean" in cli(f"watch run.csv --period 24 {other}")[2]


def test_inspect_shows_the_history(cli):
    session = SkartSession(relative_precision=0.001)
    session.feed(WAITS)
    session.save("c")
    code, out, _ = cli("inspect c")
    assert (code, out.count(" ± ")) == (3, sum(r.phase == "precision" for r in session.history))


@pytest.mark.parametrize("line", ["estimate run.csv", "review run.csv -c 2", "watch run.csv -c 2"])
def test_plot(cli, line):
    assert cli(f"{line} --plot out.png")[0] in (0, 3)
    with open("out.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("estimate run.csv --confidence-level 95", "pass 0.95"),
        ("estimate run.csv --interval 1", "together"),
        ("estimate run.csv --where wait", "NAME=VALUE"),
        ("estimate run.csv --encoding klingon", "no text encoding"),
        ("estimate run.csv --plot run.csv", ".png"),
        ("estimate .", "directory"),
        ("watch run.csv --max-observations 10", "at least 1,280"),
        ("watch run.csv --checkpoint absent/c", "No such file"),
        ("review run.csv --first-batch-count 7", "--first-batch-size"),
        ("review - --ask", "name a file"),
        ("inspect run.csv", "not a skart_stream checkpoint"),
    ],
)
def test_a_mistake_gets_a_message(cli, line, cause):
    code, _, err = cli(line)
    assert (code, cause in err) == (2, True)


@pytest.mark.parametrize("command", ["", "estimate", "watch", "review", "inspect", "demo"])
def test_help_has_examples(cli, command):
    code, out, _ = cli(f"{command} --help")
    assert (code, f"skart-stream {command}" in out.partition("examples:")[2]) == (0, True)


@pytest.mark.parametrize("stream", ["stdin", "stdout", "stderr"])
def test_a_closed_stream_is_no_fault(cli, stream):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, stream, None)
        assert (
            main(["review", "run.csv", "--ask"] if stream == "stdin" else ["review", "run.csv"])
            == 0
        )
        getattr(sys, stream).close()


def test_a_closed_pipe_is_silent(cli):
    with running("demo") as job:
        job.stdout.close()
        assert (job.stderr.read(), job.wait()) == ("", 141)


@pytest.mark.parametrize("is_tty", [False, True])
def test_a_progress_bar_only_on_a_terminal(cli, monkeypatch, is_tty):
    monkeypatch.setattr(terminal, "_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_tty)
    assert ("[###" in cli("estimate run.csv")[2]) == is_tty


class TestRowsAfterTheEstimate:
    def write_step(self, change, tail=""):
        values = np.where(np.arange(60_000) < change, 2, 1) * (1 + 0.05 * noise(60_000))
        write("x\n" + "".join(f"{value:.5f}\n" for value in values) + tail)

    @pytest.mark.parametrize("change", [12_000, 52_000])
    @pytest.mark.parametrize("method", ["skart", "adaptive"])
    def test_are_compared_with_it_and_counted(self, cli, method, change):
        self.write_step(change)
        _, out, err = cli(f"watch run.csv --method {method} --checkpoint c --json")
        (found,) = objects(out)
        assert found["mean"] == pytest.approx(2, abs=0.01)
        assert [each["code"] for each in found["warnings"]] == ["contradicted"]
        assert "--method adaptive" in found["warnings"][0]["message"]
        assert f"first {found['n_observations']:,} of the 60,000" in err
        assert objects(cli("inspect c --json")[1]) == [found]

    def test_a_fault_among_them_does_not_take_the_estimate_away(self, cli):
        self.write_step(60_000, tail="1.9\n" * 200_000 + "nan\n")
        code, out, err = cli("watch run.csv --json")
        assert (code, objects(out)[0]["converged"], "line 260002" in err) == (0, True, True)


def test_a_level_that_looks_like_a_risk_gets_one_hint(cli):
    for command in "estimate", "review", "watch --checkpoint c":
        code, out, err = cli(f"{command} run.csv -c wait --confidence-level 0.05")
        assert (code, out.count("pass 0.95"), err.count("pass 0.95")) == (0, 0, 1)
    for command in "inspect c", "watch run.csv --checkpoint c":  # No flag has given the hint.
        assert cli(command)[1].count("pass 0.95") == 1
    (found,) = objects(cli("summary run.csv -c wait --confidence-level 0.05 --json")[1])
    assert [each["code"] for each in found["warnings"]] == ["low_confidence"]


def test_advice_names_flags_and_leaves_a_column_name_alone(cli):
    write("min_observations (discard)\n" + "".join(f"{x}\n" for x in noise(5000)))
    out = " ".join(cli("watch run.csv -r 1% --max-observations 4000")[1].split())
    assert "for min_observations (discard): The budget" in out
    assert "set --absolute-precision" in out
    assert "with --max-observations" in out


def test_watch_does_not_answer_from_stans_declared_warmup(cli):
    values = np.append(9 + noise(2000), 1 + noise(20_000, seed=1))
    settings = (
        "# stan_version_major = 2\n# num_samples = 20000\n# num_warmup = 2000\n# save_warmup = 1\n"
    )
    write(settings + "lp__,theta\n" + "".join(f"{-x},{x}\n" for x in values))
    (found,) = objects(cli("watch run.csv -c theta -r 5% --json")[1])
    assert (found["warmup"] >= 2000, found["mean"]) == (True, pytest.approx(1, abs=0.1))


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_a_quick_answer_imports_neither_scipy_nor_the_formats(flag):
    command = [sys.executable, "-v", "-m", "skart_stream", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = re.findall(r"^import '(\S+)'", done.stderr, re.MULTILINE)
    assert "skart_stream._cli.main" in imported
    assert [name for name in imported if name.startswith(("scipy", "skart_stream.readers"))] == []
