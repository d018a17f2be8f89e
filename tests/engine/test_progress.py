"""What a run shows while it goes on: the likely total, a bar, and an async source."""

import asyncio
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import simpy
import tqdm.auto
from support import noise, quiet, series, write

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    Labatch,
    NeedMore,
    ParallelRuns,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartSession,
    SkartWarning,
    TimeWeighted,
    processes,
)
from skart_stream._cli import terminal
from skart_stream._engine import progress
from skart_stream.classical import SequentialReplications
from skart_stream.simpy import when_done


def queue(seed=0):
    return processes.create("mm1_wait_50", rng=seed)


class TestProjectedTotal:
    @pytest.mark.parametrize("make", [SkartSession, AdaptiveSession])
    def test_is_what_theory_needs_for_independent_values(self, make):
        session = make(absolute_precision=0.002, discard=100)
        assert session.outcome.projected_total is None
        request = session.feed(noise(100_000))
        assert request.projected_total == pytest.approx((1.96 / 0.002) ** 2, rel=0.35)
        assert f"may take about {request.projected_total:,}" in str(request)
        assert pickle.loads(pickle.dumps(request)).projected_total == request.projected_total

    def test_the_first_one_is_near_the_true_length(self):
        ratios = []
        for seed in range(15):
            session, model, first = QuantileSession(0.9, relative_precision=0.03), queue(seed), None
            for request in session.coroutine():
                first = first or request.projected_total
                session.feed(model(request.count))
            ratios.append(first / session.n_observations)
        assert 1 / 1.5 < np.median(ratios) < 1.5

    def test_keeps_within_the_limits(self):
        session = SkartSession(absolute_precision=1e-4, max_observations=123_456)
        assert session.feed(noise(10_000)).projected_total == 123_456
        assert Labatch(54_321).outcome.projected_total == 54_321

    def test_is_none_for_a_share_of_zero(self):
        assert SkartSession(relative_precision=0.1).feed(noise(10_000)).projected_total is None

    def test_of_a_group_is_that_of_its_slowest_series(self):
        goals = {"quick": 0.01, "slow": 0.001}
        group = SessionGroup({k: AdaptiveSession(absolute_precision=x) for k, x in goals.items()})
        request = group.feed(dict.fromkeys(goals, noise(15_000)))
        assert request.projected_total == group["slow"].outcome.projected_total > 10**6

    def test_plays_no_part_in_equality(self):
        assert NeedMore(1, 2, "why", projected_total=9) == NeedMore(1, 2, "why")


class TestBars:
    def last_line(self, capsys):
        return capsys.readouterr().err.strip().rpartition("\r")[2]

    def test_a_session_s_ends_with_its_interval_and_goal(self, capsys):
        found = SkartSession(absolute_precision=0.05).run(queue(), progress=True)
        shown = re.search(r"100%.* to go, (\S+) \+/- (\S+) \(goal 0.05\)", self.last_line(capsys))
        assert list(map(float, shown.groups())) == pytest.approx(
            [found.mean, found.half_width], abs=6e-4
        )

    def test_a_group_s_counts_its_series(self, capsys):
        group = SessionGroup({name: SkartSession(absolute_precision=0.1) for name in "ab"})
        a, b = queue(1), queue(2)
        group.run(lambda count: {"a": a(count), "b": b(count)}, progress=True)
        assert "2 of 2 done" in self.last_line(capsys)

    def test_a_selection_s_names_its_leader(self, capsys):
        systems = {"a": queue(1), "b": processes.create("mm1_wait_80", rng=2)}
        Selection(systems, indifference=0.1).run(systems, progress=True)
        assert re.search(
            r"100%.*1 of 2 systems left, a leads with \S+ \+/- ", self.last_line(capsys)
        )

    def test_parallel_runs_show_the_pooled_interval(self, capsys):
        runs = ParallelRuns(queue, copies=2, rng=0, absolute_precision=0.02)
        with ThreadPoolExecutor(1) as executor:
            while (request := runs.step(executor)).projected_total is None:
                pass
            found = runs.run(executor, progress=True)
        assert request.projected_total == pytest.approx(found.n_observations, rel=0.6)
        assert f"{found.mean:.3f} +/- " in self.last_line(capsys)

    def test_parallel_replications_have_one(self, capsys):
        rule = SequentialReplications(absolute_precision=0.25)
        with ThreadPoolExecutor(1) as executor:
            found = rule.run_parallel(np.random.Generator.normal, executor, rng=0, progress=True)
        assert re.search(rf"100%.*{found.mean:.2f} \+/- .*\(goal 0.25\)", self.last_line(capsys))

    def test_a_simpy_run_has_one(self, capsys):
        env, session = simpy.Environment(), SkartSession(absolute_precision=0.05)

        def model():
            for value in noise(10_000):
                session.add(value)
                yield env.timeout(1)

        env.process(model())
        env.run(until=when_done(env, session, progress=True))
        assert re.search(r"100%.*\(goal 0.05\)", self.last_line(capsys))

    def test_watch_shows_the_interval_and_the_time_to_go(self, cli, monkeypatch):
        monkeypatch.setattr(terminal, "_DELAY", 0)
        monkeypatch.setattr(progress, "_PERIOD", 0)
        monkeypatch.setenv("COLUMNS", "120")
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        write("".join(f"{value:.15f}\n" for value in noise(300_000)))
        shown = cli("watch run.csv -a 0.001")[2]
        assert re.search(
            r"of about [\d,]+, \d+:\d\d:\d\d to go, \S+ \+/- \S+ \(goal 0.001\)", shown
        )

    @pytest.mark.parametrize("columns", [25, 45, 60, 80])
    def test_a_narrow_window_loses_whole_parts(self, cli, capsys, monkeypatch, columns):
        monkeypatch.setattr(terminal, "_DELAY", 0)
        monkeypatch.setattr(progress, "_PERIOD", 0)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.setattr(tqdm.auto, "tqdm", partial(tqdm.auto.tqdm, ncols=columns - 1))
        group = SessionGroup({x: SkartSession(absolute_precision=0.05) for x in ("wait", "cost")})
        group.run(lambda count: dict.fromkeys(group, noise(count, count)), progress=True)
        lines = [self.last_line(capsys)]
        write("wait,cost\n" + "".join(f"{x},{x}\n" for x in noise(5000)))
        lines += re.findall(r"\r([^\r]*\+/-[^\r]*)", cli("watch run.csv -a 0.005")[2])[-1:]
        goal = r" \(goal 0.0+5\)" if columns > 30 else ""
        assert len(lines) == 2
        assert all(len(x.rstrip()) < columns for x in lines)
        assert all(re.search(rf"\d \+/- 0\.0\d\d{goal} *$", x) for x in lines)
        assert ("to go" in lines[0]) == (columns > 30)

    def test_no_share_is_shown_before_the_length_can_be_guessed(self, capsys, monkeypatch):
        monkeypatch.setattr(progress, "_PERIOD", 0)
        systems = {"a": queue(1), "b": processes.create("mm1_wait_80", rng=2)}
        Selection(systems, indifference=0.1).run(systems, progress=True)
        early = [x for x in capsys.readouterr().err.split("\r") if "next review in" in x]
        assert any("2 of 2 systems left" in x for x in early)
        assert not any(re.search("%|#|to go", x) for x in early)


class TestAsync:
    GOAL = {"relative_precision": 0.05}  # noqa: RUF012

    def expected(self):
        return SkartSession(**self.GOAL).run(queue())

    def test_a_function(self):
        model = queue()

        async def simulate(count):
            await asyncio.sleep(0)
            return model(count)

        assert asyncio.run(SkartSession(**self.GOAL).run_async(simulate)) == self.expected()
        for source in simulate, lambda count: simulate(count):
            with pytest.raises(InvalidArgumentError, match="run_async"):
                SkartSession().run(source)
        with pytest.raises(InvalidArgumentError, match="run_async"):
            SessionGroup({"a": SkartSession()}).run(simulate)

    @pytest.mark.parametrize("size", [None, 999])
    def test_an_iterable_is_not_read_ahead(self, size):
        given = 0

        async def source():
            nonlocal given
            values = series("mm1_wait_50", 999 * 100)
            for item in values.reshape(-1, size) if size else values.tolist():
                given += np.size(item)
                yield item

        session = SkartSession(**self.GOAL)
        assert asyncio.run(session.run_async(source())) == self.expected()
        assert session.n_observations == given < self.expected().n_observations + 1000
        for wrong in source, source():
            with pytest.raises(InvalidArgumentError, match="run_async"):
                SkartSession().run(wrong)

    def test_rows_and_a_source_that_runs_dry(self):
        async def rows():
            for value in noise(500):
                yield {"x": value}

        with pytest.warns(SkartWarning, match="ran dry after 500"):
            asyncio.run(FormulaSession("var(x)").run_async(rows()))

    @pytest.mark.filterwarnings("ignore:.*ran dry")
    def test_a_series_that_was_already_fed_is_warned_of(self):
        async def again():
            yield noise(1000)

        session = AdaptiveSession()
        session.feed(noise(1000))
        with pytest.warns(SkartWarning, match="count twice"):
            asyncio.run(session.run_async(again()))

    def test_cancelling_loses_nothing(self):
        session, model = SkartSession(**self.GOAL), queue()

        async def simulate(count):
            if session.n_observations:
                raise asyncio.CancelledError
            return model(count)

        with pytest.raises(asyncio.CancelledError):
            asyncio.run(session.run_async(simulate))
        assert session.run(model) == self.expected()

    @quiet
    def test_a_plain_source_is_sent_to_run(self):
        session, model = SkartSession(**self.GOAL), queue()
        for source in [1.0], model:
            with pytest.raises(InvalidArgumentError, match=r"use run\(\)"):
                asyncio.run(session.run_async(source))
        assert session.run(model) == self.expected()


def test_a_level_passes_the_projection_on():
    level = TimeWeighted(SkartSession(absolute_precision=0.001), interval=1)
    assert level.feed(np.arange(20_000), noise(20_000)).projected_total > 10**6
