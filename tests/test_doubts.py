"""Whatever makes a number doubtful is in its ``warnings``, and not only in a Python warning."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import lfilter
from support import codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    Labatch,
    ParallelRuns,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartSession,
    TimeWeighted,
    adaptive,
    classical,
    nskart,
    pooled,
    processes,
    summarize,
)

pytestmark = quiet
VALUES = noise(30_000)


def fed(subject, *chunk, **options):
    subject.feed(*chunk, **options)
    return subject


def tuples():
    session = SkartSession()
    session.run(zip(VALUES, noise(30_000, seed=1), strict=True))
    return session


def from_zero_again():
    session = fed(AdaptiveSession(), VALUES[:500])
    session.cold_restart(10)
    return fed(session, noise(30_000, seed=1), start=0)


def level(session, first):
    return fed(TimeWeighted(session, interval=1), first + np.arange(30_000.0), VALUES)


def group():
    sessions = {"a": SkartSession(), "b": SkartSession()}
    return fed(SessionGroup(sessions, simultaneous_level=0.05), {"a": VALUES, "b": VALUES})["a"]


@pytest.mark.parametrize(
    ("make", "code"),
    [
        (tuples, "mixed"),
        (from_zero_again, "skipped"),
        (lambda: level(QuantileSession(0.9), 0), "averaged"),
        (lambda: level(AdaptiveSession(), 1500), "late_start"),
        (lambda: level(Labatch(20_000), 1500), "late_start"),
        (lambda: fed(SkartSession(confidence_level=0.05), VALUES), "low_confidence"),
        (lambda: fed(Labatch(30_000, confidence_level=0.05), VALUES), "low_confidence"),
        (group, "low_confidence"),
    ],
)
def test_every_result_of_a_session_has_the_doubt_even_after_loading(make, code):
    subject = make()
    loaded = copy.copy(subject)
    assert loaded.outcome == subject.outcome
    for estimate in subject.outcome, subject.estimate(), loaded.estimate():
        assert codes(estimate).count(code) == 1


def test_a_low_level_is_no_longer_doubted_once_it_is_raised():
    session = fed(AdaptiveSession(confidence_level=0.05), VALUES)
    assert codes(session.refine(confidence_level=0.95)) == []


@pytest.mark.parametrize(
    "estimator",
    [
        nskart,
        adaptive,
        classical.replications,
        lambda x, **level: summarize(x, **level)["series"],
        lambda x, **level: summarize(x, quantiles=[0.9], **level)["series p90"],
        lambda x, **level: pooled(x.reshape(3, -1), **level),
    ],
)
def test_a_low_level_for_finished_data(estimator):
    assert codes(estimator(VALUES, confidence_level=0.05)).count("low_confidence") == 1


def test_pooling_keeps_the_doubts_of_a_session():
    assert "mixed" in codes(pooled([tuples(), noise(5000, seed=2)]))


def test_runs_that_seem_to_be_columns():
    assert "transposed" in codes(pooled(VALUES.reshape(-1, 30)))
    assert "transposed" not in codes(pooled(VALUES.reshape(30, -1)))


def chain(shocks, start, memory):
    return lfilter([1], [1, -memory], shocks, zi=[start])[0]


@pytest.mark.parametrize("memory", [0.5, 0.99])
@pytest.mark.parametrize("length", [100, 5000])
def test_chains_that_differ_only_in_their_start(length, memory):
    shared = [chain(noise(length), start, memory) for start in (-5, 0, 5, 10)]
    assert "replay" in codes(pooled(shared))
    own = [chain(noise(length, seed), start, memory) for seed, start in enumerate((-5, 0, 5, 10))]
    assert "replay" not in codes(pooled(own))
    found = pooled({"a": own[1], "b": shared[0], "c": own[2], "d": shared[1][: length - 7]})
    assert found.warnings[codes(found).index("replay")].data["pair"] == ("b", "d")


@pytest.mark.parametrize("run", [noise(20), 1.0 * (noise(3000) > 2.7)], ids=["short", "rare"])
def test_the_same_run_twice(run):
    assert "replay" in codes(pooled([run, run[::-1], np.append(run, 1.0)]))


def test_parallel_copies_that_differ_only_in_their_start():
    def make_model(rng):
        shift, model = rng.normal(), processes.create("mm1_wait_50", rng=1)
        return lambda count: model(count) + 1e-6 * shift

    with ThreadPoolExecutor(1) as executor:
        assert "replay" in codes(ParallelRuns(make_model, copies=3, rng=1).run(executor))


@pytest.mark.parametrize(
    "make",
    [
        lambda: QuantileSession(0.99),
        lambda: FormulaSession("var(x)"),
        lambda: TimeWeighted(QuantileSession(0.99), interval=1),
    ],
)
def test_a_selection_refuses_sessions_that_it_would_ignore(make):
    with pytest.raises(InvalidArgumentError, match="session=QuantileSession"):
        Selection({"a": make(), "b": make()}, indifference=1)


@pytest.mark.parametrize("make", [SkartSession, lambda: FormulaSession("mean(x)")])
def test_a_selection_takes_the_names_of_sessions_for_means(make):
    assert Selection({"a": make(), "b": make()}, indifference=1).systems == ("a", "b")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("mean(b) / mean(a) > 1.02", "comparison of statistics"),
        ("5 * (mean(b) < mean(a))", "comparison of statistics"),
        ("mean(2 * a) / mean(a)", "cancel out"),
        ("mean(a > 1000) / mean(b)", "rare event"),
    ],
)
def test_a_formula_that_cannot_vary_names_the_true_cause(formula, cause):
    a = series("mm1_wait_50", 120_000)
    table, session = {"a": a, "b": a + 1 + noise(120_000)}, FormulaSession(formula)
    assert cause in session.feed({name: x[:7000] for name, x in table.items()}).reason
    for estimate in session.feed(table, start=0), summarize(table, formulas=[formula])[formula]:
        assert estimate.status == "constant"
        assert cause in estimate.warnings[0].message
        assert ("fixed parameter" in estimate.warnings[0].message) == (cause == "rare event")
