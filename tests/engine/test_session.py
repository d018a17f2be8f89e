"""The surface that all session classes share."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)
from support import SESSIONS, codes, noise, quiet, requests, series

from skart_stream import (
    AdaptiveSession,
    CheckpointError,
    Estimate,
    InvalidArgumentError,
    InvalidObservationError,
    Labatch,
    MissingExtraError,
    NeedMore,
    NotEnoughDataError,
    Session,
    SkartSession,
    SkartWarning,
)
from skart_stream._engine import run

VALUES = series("mm1_wait_50", 1_000_000)
GOAL = {"relative_precision": 0.03}


@pytest.fixture(params=SESSIONS)
def make(request):
    return request.param


@pytest.fixture
def expected(make):
    return make(**GOAL).feed(VALUES)


def fewest(make):
    return 20 if make is AdaptiveSession else 1280


def player(values, asked=None):
    position = 0

    def simulate(count):
        nonlocal position
        position += count
        if asked is not None:
            asked.append(count)
        return values[position - count : position]

    return simulate


class TestOutcome:
    def test_first_request(self):
        session = SkartSession()
        assert (session.outcome.count, session.outcome.total) == (1280, 1280)
        assert (session.done, session.phase, session.history) == (False, "randomness", ())
        assert session.feed(VALUES[:280]).count == 1000

    @pytest.mark.parametrize("discard", [0, 1234])
    def test_mean_is_the_average_of_its_span(self, make, discard):
        estimate = make(**GOAL, discard=discard).feed(VALUES)
        span = VALUES[estimate.warmup : estimate.n_observations]
        assert estimate.mean == pytest.approx(span.mean(), rel=1e-13)
        assert estimate.warmup >= discard
        assert estimate.half_width <= 0.03 * estimate.mean
        assert estimate.mean - estimate.half_width <= estimate.low < estimate.mean
        assert estimate.mean + estimate.half_width >= estimate.high > estimate.mean

    def test_surplus_changes_nothing_and_is_mentioned(self, make, expected):
        session = make(**GOAL)
        requests(session, VALUES)
        assert (session.outcome, session.phase) == (expected, "done")
        assert "surplus" not in str(session)
        assert session.feed(VALUES[-5000:]) == expected
        assert "surplus of 5,000" in str(session)
        assert "surplus of 5,000" in repr(session)

    def test_either_precision_is_enough(self, make, expected):
        assert make(**GOAL, absolute_precision=1e-9).feed(VALUES) == expected
        absolute = make(absolute_precision=0.03).feed(VALUES)
        assert make(relative_precision=1e-9, absolute_precision=0.03).feed(VALUES) == absolute
        assert absolute.half_width <= 0.03

    def test_discard_is_the_same_as_never_feeding(self, make, expected):
        estimate = make(**GOAL, discard=500).feed(np.append(np.full(500, 1e9), VALUES))
        assert estimate.confidence_interval == expected.confidence_interval
        assert estimate.warmup == expected.warmup + 500

    @pytest.mark.parametrize("minimum", [1280, 1281, 2303, 69_090, 100_000])
    def test_never_stops_before_min_observations(self, make, minimum):
        assert make(min_observations=minimum).feed(noise(10**6)).n_observations >= minimum

    @quiet
    @pytest.mark.parametrize("seed", range(3))
    def test_easy_data_stop_soon_after_min_observations(self, make, seed):
        session = make(min_observations=100_000, max_observations=300_000)
        assert session.feed(noise(300_000, seed)).converged

    def test_dictionaries_are_plain_json(self, make):
        session = make()
        with pytest.warns(SkartWarning):
            records = [session.outcome, session.feed(np.zeros(200_000)), *session.history]
        for record in records:
            plain = record.to_dict()
            assert repr(json.loads(json.dumps(plain, allow_nan=False))) == repr(plain)
        assert records[1].to_dict()["warnings"][0]["code"] == "constant"
        assert records[1].to_dict()["converged"] is False

    def test_printed_form(self):
        estimate = Estimate(
            mean=9.01234,
            low=8.4321,
            high=9.6543,
            confidence_level=0.9,
            half_width=0.64196,
            standard_error=0.37,
            warmup=630,
            n_observations=273_014,
            batch_size=266,
            batch_count=1024,
            method="skart",
        )
        assert str(estimate).splitlines() == [
            "mean 9.01, 90% interval [8.43, 9.65], half-width 0.64 (7.1%)",
            "skart, converged: 273,014 observations, warm-up 630, 1,024 batches of 266",
        ]


class TestBudget:
    @pytest.mark.parametrize("budget", [1280, 5000, 50_001, 999_999])
    def test_never_asks_for_more_and_delivers_at_it(self, make, budget):
        session = make(relative_precision=1e-4, max_observations=budget)
        with pytest.warns(SkartWarning, match="budget"):
            assert max(requests(session, VALUES)) == budget
        estimate = session.outcome
        assert (estimate.status, estimate.converged) == ("budget_exhausted", False)
        assert budget * (1 - 1 / 4096) < estimate.n_observations <= budget
        span = VALUES[estimate.warmup : estimate.n_observations]
        assert estimate.mean == pytest.approx(span.mean(), rel=1e-13)

    def test_a_budget_that_just_suffices_changes_nothing(self, make, expected):
        needed = requests(make(**GOAL), VALUES)[-1]
        assert make(**GOAL, max_observations=needed).feed(VALUES) == expected


class TestEstimate:
    def test_uses_everything_and_changes_nothing(self, make):
        session = make(**GOAL, discard=100)
        session.feed(VALUES[:300_000])
        session.add(VALUES[300_000])
        before = session.to_bytes()
        estimate = session.estimate()
        method = "adaptive" if make is AdaptiveSession else "nskart"
        assert (estimate.method, estimate.n_observations) == (method, 300_001)
        assert estimate.mean == pytest.approx(VALUES[estimate.warmup : 300_001].mean(), rel=1e-13)
        assert session.to_bytes() == before

    def test_says_how_many_more_it_needs(self, make):
        session = make(discard=1000)
        session.feed(VALUES[:600])
        with pytest.raises(NotEnoughDataError, match=f"{400 + fewest(make):,} more") as refusal:
            session.estimate()
        assert refusal.value.needed == 400 + fewest(make)


class TestRefine:
    @quiet
    @pytest.mark.parametrize(
        "change",
        [
            {"relative_precision": 0.015},
            {"relative_precision": None},
            {"relative_precision": 1e-4},
            {"confidence_level": 0.99},
            {"max_observations": 12_345},
            {"min_observations": 100_000},
        ],
    )
    def test_is_as_if_from_the_start(self, make, change):
        session, fresh = make(**GOAL), make(**GOAL | change)
        session.feed(VALUES)
        assert session.refine(**change) == fresh.feed(VALUES)
        assert session.history == fresh.history

    def test_lifts_a_budget(self, make, expected):
        session = make(**GOAL, max_observations=2000)
        with pytest.warns(SkartWarning):
            session.feed(VALUES[:2000])
        assert isinstance(session.refine(max_observations=None), NeedMore)
        assert session.feed(VALUES, start=0) == expected

    @pytest.mark.parametrize("change", [{"discard": 5}, {"confidence_level": 95}])
    def test_a_refused_change_leaves_the_goal(self, make, change):
        session = make(**GOAL)
        with pytest.raises(InvalidArgumentError, match=next(iter(change))):
            session.refine(**change)
        assert session.goal == make(**GOAL).goal


class TestColdRestart:
    def test_drops_the_warmup_found_so_far(self, make):
        values = series("ar1", 400_000)
        expected = make(relative_precision=0.008, discard=100).feed(values)
        session = make(relative_precision=0.008, discard=100)
        waiting, warmup = session.feed(values[:100_000]), session.history[-1].warmup
        assert session.cold_restart().count == waiting.count + warmup
        session.feed(np.zeros(10))
        session = make.from_bytes(session.to_bytes())
        estimate = session.feed(np.append(np.zeros(warmup - 10), values[100_000:]))
        assert estimate.confidence_interval == expected.confidence_interval
        assert estimate.warmup == expected.warmup + warmup > 200
        assert estimate.n_observations == expected.n_observations + warmup

    def test_a_second_restart_replaces_what_is_left_of_the_first(self, make, expected):
        session = make(**GOAL, discard=1000)
        session.feed(np.zeros(300))
        session.cold_restart(discard=50)
        assert session.feed(np.append(np.zeros(50), VALUES)).mean == expected.mean

    def test_needs_a_known_warmup(self, make):
        with pytest.raises(InvalidArgumentError, match=r"not known yet.*discard="):
            make().cold_restart()

    def test_leaves_a_delivered_estimate(self, make, expected):
        session = make(**GOAL)
        requests(session, VALUES)
        assert session.cold_restart(discard=999) == expected

    def test_is_refused_if_the_budget_could_give_no_estimate(self, make):
        session = make(max_observations=2000)
        with pytest.raises(InvalidArgumentError, match=f"at least {1990 + fewest(make):,}"):
            session.cold_restart(discard=1990)
        assert session.to_bytes() == make(max_observations=2000).to_bytes()


class TestDrivers:
    def test_add_is_true_from_the_very_observation_that_completes_the_run(self, make, expected):
        needed, session = requests(make(**GOAL), VALUES)[-1], make(**GOAL)
        answers = [session.add(value) for value in VALUES[: needed + 2].tolist()]
        assert answers == [False] * (needed - 1) + [True] * 3
        assert session.outcome == expected

    def test_coroutine_under_yield_from(self, make, expected):
        def outer():
            return (yield from make(**GOAL).coroutine())

        steps, simulate = outer(), player(VALUES)
        request = next(steps)
        with pytest.raises(StopIteration) as finish:  # noqa: PT012
            while True:
                request = steps.send(simulate(request.count))
        assert finish.value.value == expected

    def test_coroutine_in_a_for_loop(self, make, expected):
        session, simulate = make(**GOAL), player(VALUES)
        for request in session.coroutine():
            session.feed(simulate(request.count))
        assert session.outcome == expected

    def test_coroutine_refuses_to_spin_on_none(self, make):
        with pytest.raises(InvalidObservationError, match="None"):
            list(make().coroutine())

    @pytest.mark.parametrize(
        "source",
        [player, np.asarray, pd.Series, iter, np.ndarray.tolist, lambda v: np.split(v, 100)],
    )
    def test_run_on_any_source(self, make, expected, source):
        assert make(**GOAL).run(source(VALUES)) == expected

    def test_run_goes_through_a_subclass_s_feed(self, make):
        class Doubled(make):
            def feed(self, chunk, *, start=None):
                return super().feed(2 * chunk, start=start)

        assert Doubled(**GOAL).run(player(VALUES)) == make(**GOAL).feed(2 * VALUES)

    def test_run_reads_no_further_than_it_needs(self, make):
        values, session = iter(VALUES), make(**GOAL)
        session.run(values)
        assert next(values) == VALUES[requests(make(**GOAL), VALUES)[-1]]

    def test_run_asks_in_bounded_pieces(self, make):
        asked = []
        make(discard=700_000).run(player(VALUES, asked))
        assert max(asked) == 2**18

    @pytest.mark.parametrize("source", [player, np.asarray, iter])
    def test_a_dry_source_gives_the_best_estimate_and_the_run_can_go_on(
        self, make, expected, source
    ):
        session = make(**GOAL)
        with pytest.warns(SkartWarning, match="ran dry after 20,000"):
            estimate = session.run(source(VALUES[:20_000]))
        assert (estimate.status, estimate.n_observations) == ("insufficient_data", 20_000)
        assert codes(estimate)[0] == "insufficient_data"
        assert session.run(source(VALUES[20_000:])) == expected

    def test_a_failing_source_loses_nothing(self, make):
        def source():
            yield from VALUES[:777]
            raise RuntimeError("the model broke")

        session = make()
        with pytest.raises(RuntimeError, match="the model broke"):
            session.run(source())
        assert session.n_observations == 777

    def test_run_speaks_up_when_it_chases_a_share_of_zero(self, make, monkeypatch):
        monkeypatch.setattr(run, "_LONG_RUN", 100_000)
        with pytest.raises(SkartWarning, match=r"may never end.*absolute_precision"):
            make(**GOAL).run(noise(1_000_000))

    def test_progress_bar(self, make, expected, capsys):
        assert make(**GOAL).run(player(VALUES), progress=True) == expected
        assert "100%" in capsys.readouterr().err

    def test_progress_bar_names_its_extra(self, make, monkeypatch):
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
        with pytest.raises(MissingExtraError, match=r"skart-stream\[progress\]"):
            make().run(VALUES, progress=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidence_level": 95}, r"For 95%, pass 0\.95"),
        ({"confidence_level": None}, "finite number"),
        ({"confidence_level": "0.9"}, "finite number"),
        ({"relative_precision": 5}, r"For 5%, pass 0\.05"),
        ({"relative_precision": 0}, "between 0 and 1"),
        ({"absolute_precision": -1}, "above zero"),
        ({"absolute_precision": np.nan}, "finite"),
        ({"discard": -1}, "0 or more"),
        ({"discard": 1.5}, "whole number"),
        ({"min_observations": True}, "finite number"),
        ({"max_observations": 19}, "at least (1,280|20),"),
        ({"max_observations": 1010, "discard": 1000}, "at least (2,280|1,020),"),
        ({"max_observations": 2000, "min_observations": 3000}, "less than"),
        ({"resolution": 100_000}, "power of two"),
        ({"resolution": 2048}, "two cells"),
    ],
)
def test_bad_arguments_are_named(make, arguments, message):
    with pytest.raises(InvalidArgumentError, match=message) as refusal:
        make(**arguments)
    assert next(iter(arguments)) in str(refusal.value)


def test_the_base_class_loads_any_session_and_builds_none(make):
    assert type(Session.from_bytes(make().to_bytes())) is make
    with pytest.raises(CheckpointError, match="not a session"):
        Session.from_bytes(Labatch(100).to_bytes())
    with pytest.raises(InvalidArgumentError, match="base class"):
        Session()


def test_a_setting_cannot_be_assigned_in_vain(make):
    with pytest.raises(AttributeError):
        make().relative_precision = 0.01


@quiet
class TestAnyHistory:
    """After any sequence of calls, a session is the one that was fed the same data at once."""

    class Machine(RuleBasedStateMachine):
        @initialize(make=st.sampled_from(SESSIONS), discard=st.sampled_from([0, 333]))
        def start(self, make, discard):
            self.make, self.settings = make, {"discard": discard, "relative_precision": 0.05}
            self.session, self.fed, self.saved = make(**self.settings), 0, None

        @rule(count=st.integers(0, 40_000), overlap=st.integers(0, 5000))
        def feed(self, count, overlap):
            start = max(self.fed - overlap, 0)
            self.session.feed(VALUES[start : start + count], start=start)
            self.fed = max(self.fed, start + count)

        @rule(count=st.integers(1, 5000))
        def add(self, count):
            for value in VALUES[self.fed : self.fed + count]:
                self.session.add(value)
            self.fed += count

        @rule()
        def send(self):
            for request in self.session.coroutine():
                self.feed(min(request.count, 40_000), 0)
                break

        @rule(count=st.integers(2000, 20_000))
        def run(self, count):
            self.session.run(VALUES[self.fed : self.fed + count])
            self.fed = self.session.n_observations

        @rule(
            precision=st.sampled_from([None, 0.1, 0.01]),
            budget=st.none() | st.integers(2000, 100_000),
        )
        def refine(self, precision, budget):
            change = {"relative_precision": precision, "max_observations": budget}
            self.session.refine(**change)
            self.settings = self.settings | change

        @rule()
        def refuse(self):
            with pytest.raises(InvalidObservationError):
                self.session.feed(np.append(VALUES[:9000], np.nan))

        @rule()
        def save(self):
            self.saved = self.session.to_bytes(), self.fed, self.settings

        @rule()
        def crash(self):
            if self.saved:
                data, self.fed, self.settings = self.saved
                self.session = self.make.from_bytes(data)

        @invariant()
        def equals_a_fresh_session(self):
            fresh = self.make(**self.settings)
            assert self.session.outcome == fresh.feed(VALUES[: self.fed])
            assert self.session.history == fresh.history
            assert self.session.to_bytes() == fresh.to_bytes()

    def test_equals_a_fresh_session(self):
        run_state_machine_as_test(self.Machine, settings=settings(stateful_step_count=15))
