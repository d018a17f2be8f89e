"""PooledSession: the error of the runs' average, and no answer while some are stuck."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    InvalidArgumentError,
    InvalidObservationError,
    NeedMore,
    PooledSession,
    SessionGroup,
    plot,
)

STEPS = 20_000


def normal(runs, seed=0):
    return np.random.default_rng(seed).normal(size=(STEPS, runs))


def fed(rows, **options):
    session = PooledSession(rows.shape[1], **options)
    session.feed(rows)
    return session


def test_on_sound_runs_it_is_the_adaptive_procedure_on_their_average():
    rows = np.column_stack([series("mm1_wait_50", STEPS, seed) for seed in range(8)])
    found = fed(rows, relative_precision=0.03).outcome
    plain = AdaptiveSession(relative_precision=0.03).feed(rows.mean(axis=1))
    assert (found.low, found.high, found.n_observations) == (
        *plain.confidence_interval,
        plain.n_observations,
    )
    assert found.mean == pytest.approx(rows[found.warmup : found.n_observations].mean())
    assert found.effective_size is None


def test_runs_that_share_their_noise_do_not_count_as_independent():
    trials, covered = 100, 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        rows = rng.normal(size=(1000, 1)) + 0.1 * rng.normal(size=(1000, 16))
        found = fed(rows, confidence_level=0.9, first_review=200).estimate()
        covered += found.converged and found.low <= 0 <= found.high
    assert covered >= at_least(0.9, trials)


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize(("runs", "odd"), [(32, (3,)), (32, tuple(range(8))), (200, (7, 150))])
def test_runs_in_another_mode_are_named(runs, odd, offset):
    rows = normal(runs) + offset
    rows[:, odd] += 0.5
    session = fed(rows)
    assert isinstance(session.outcome, NeedMore)
    assert ", ".join(map(str, odd)) in session.outcome.reason
    found = session.estimate()
    assert (found.converged, found.warnings[0].data["runs"]) == (False, odd)
    assert found.standard_error == pytest.approx(rows.mean(axis=0).std(ddof=1) / runs**0.5, rel=0.1)


@pytest.mark.parametrize("runs", [2, 3, 16])
def test_runs_that_each_keep_their_own_level_never_agree(runs):
    assert not fed(normal(runs) + np.linspace(0, 0.3, runs)).done


@pytest.mark.parametrize("since", [0, 4000])
def test_a_frozen_run_is_named_even_at_the_true_mean(since):
    rows = normal(8)
    rows[since:, 5] = 0.0
    assert "Run 5 (counting from 0) has stopped moving" in fed(rows).outcome.reason


def test_a_run_that_joins_late_only_lengthens_the_warmup():
    rows = normal(8)
    rows[:3000, 2] += 20
    found = fed(rows).outcome
    assert (found.converged, found.warmup >= 3000) == (True, True)


def test_a_rare_event_that_some_runs_have_not_seen_is_no_disagreement():
    assert fed(1.0 * (normal(64) > 3.5)).outcome.converged


@quiet
def test_at_the_budget_and_on_constant_runs():
    apart = fed(normal(4) + np.array([0, 0, 0, 9]), max_observations=10_000).outcome
    assert (apart.status, codes(apart)) == (
        "budget_exhausted",
        ["budget_exhausted", "disagreement"],
    )
    assert apart.low < 0 < apart.high
    assert fed(np.full((100_000, 3), 0.1)).outcome.status == "constant"
    assert not fed(np.tile([1.0, 2.0], (120_000, 1))).done


def test_a_thousand_runs_take_little_memory_and_short_requests():
    session, counts = PooledSession(1000, first_review=3000), []
    rng = np.random.default_rng(0)
    session.run(lambda count: (counts.append(count), rng.random((count, 1000)))[1])
    assert len(session.to_bytes()) < 1.5e6
    assert max(counts) * 1000 * 8 < 2e7


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (np.zeros((4, 100)), "transpose"),
        (np.zeros((100, 5)), "runs=5"),
        (np.zeros((100, 4, 2)), r"chain\[:, :, 0\]"),
        (np.zeros(100), r"shape \(100,\)"),
        ([[1, 2, 3, 4], [1, 2]], "different lengths"),
        ([[1, 2, 3, 4], [1, 2, np.nan, 4]], "run 2.*position 1 is NaN"),
        ([[1, 2, 3, None]], "run 3.*None"),
        ({"a": [1]}, "a dict"),
    ],
)
def test_a_faulty_chunk_is_explained(chunk, message):
    session = PooledSession(4)
    with pytest.raises(InvalidObservationError, match=message):
        session.feed(chunk)
    assert session.n_observations == 0


def test_one_run_is_refused():
    with pytest.raises(InvalidArgumentError, match="runs must be a whole number, 2 or more"):
        PooledSession(1)


def test_in_a_group_and_a_plot():
    group = SessionGroup({"x": PooledSession(4), "y": PooledSession(4)})
    group.add({"x": normal(4)[0], "y": normal(4, 1)[0]})
    group.feed({"x": normal(4)[1:], "y": normal(4, 1)[1:]})
    assert SessionGroup.from_bytes(group.to_bytes()).outcome["x"] == fed(normal(4)).outcome
    ax = plot.series(group["x"], ax=Figure().subplots())
    (line,) = (each for each in ax.lines if each.get_label().startswith(("Mean 0", "Mean -0")))
    assert line.get_ydata()[0] == group["x"].outcome.mean


def test_one_wild_run_does_not_hide_the_stuck_ones():
    rows = normal(32)
    rows[:, :8] += 3
    rows[:, 20] *= 1000
    assert "Runs 0, 1, 2, 3, 4, 5, 6, 7 have" in fed(rows).outcome.reason


def test_steps_that_were_already_fed_are_refused_by_run():
    rows, session = normal(4), PooledSession(4, absolute_precision=1e-4)
    session.feed(rows[:5000])
    with pytest.raises(InvalidArgumentError, match="count them again"):
        session.run(rows)
    assert session.n_observations == 5000


@quiet
def test_stuck_runs_are_named_once_at_a_budget_and_within_a_group():
    steps = noise(4000 * 8).reshape(-1, 8)
    stuck = steps + np.eye(8)[2] * 60
    found = PooledSession(8, first_review=500, max_observations=4000).feed(stuck)
    assert str(found).count("Run 2 (counting from 0) has stayed away") == 1
    assert "4,000 steps of 8 runs, warm-up" in str(found)
    members = {"x": PooledSession(8, first_review=500)}
    members["y"] = PooledSession(8, first_review=500, absolute_precision=1e-4)
    request = SessionGroup(members).feed({"x": stuck[:3000], "y": steps[:3000]})
    assert "'y': The last review" in request.reason
    assert "'x': Run 2" in request.reason
