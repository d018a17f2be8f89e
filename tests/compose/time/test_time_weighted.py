import itertools
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import interrupted, quiet

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    Labatch,
    SBatchSession,
    SkartSession,
    TimeWeighted,
    processes,
)


def adapter(interval=1.0, **settings):
    return TimeWeighted(SkartSession(resolution=None), interval=interval, **settings)


def averages(level):
    return level.session._snapshot().arrays["cells"].tolist()


def exact_averages(times, values, start, interval, count):
    """Integrate the step function in rational arithmetic."""
    edges = [Fraction(t) for t in [start, *times, 1e9]]
    steps = list(zip(edges, edges[1:], [0, *values], strict=False))
    bounds = [Fraction(start) + i * Fraction(interval) for i in range(count + 1)]
    return [
        float(
            sum(Fraction(v) * max(min(b, high) - max(a, low), 0) for a, b, v in steps)
            / (high - low)
        )
        for low, high in itertools.pairwise(bounds)
    ]


def test_a_case_worked_by_hand():
    level = adapter(2.0, start_time=10, initial_level=4)
    level.record(11, 0)
    level.record(12, 9)  # On a boundary, and replaced at the same instant.
    level.record(12, 1)
    level.record(16.5, 3)
    level.advance(18)
    assert averages(level) == [2, 1, 1, 2.5]
    assert (level.time, level.n_changes, level.run_until) == (18, 4, 10 + 2 * 1280)
    assert level.outcome.reason.startswith("Run until time 2570.")


changes = st.lists(
    st.tuples(
        st.sampled_from([0, 0.1, 0.25, 1, 7.7]) | st.floats(0, 0.5),
        st.sampled_from([0, 1, 1, -2.5]) | st.floats(-100, 100),
    ),
    min_size=1,
    max_size=25,
)


@settings(max_examples=150)
@given(changes, st.sampled_from([0.1, 1, 0.7]), st.sampled_from([0, -3.3, 100]), st.data())
def test_record_and_feed_agree_to_the_bit_and_match_exact_integration(steps, width, start, data):
    gaps, values = zip(*steps, strict=True)
    times = (start + np.cumsum(gaps)).tolist()
    one_by_one, in_bulk = adapter(width, start_time=start), adapter(width, start_time=start)
    for time, value in zip(times, values, strict=True):
        one_by_one.advance(max((one_by_one.time + time) / 2, one_by_one.time))
        one_by_one.record(time, value)
    cut = data.draw(st.integers(0, len(times)))
    in_bulk.feed(times[:cut], values[:cut])
    in_bulk = TimeWeighted.from_bytes(in_bulk.to_bytes())
    in_bulk.feed(times[cut:], values[cut:])
    assert in_bulk.to_bytes() == one_by_one.to_bytes()
    found = averages(in_bulk)
    assert -1e-9 < (times[-1] - start) / width - len(found) < 1
    assert found[:60] == pytest.approx(
        exact_averages(times, values, start, width, min(len(found), 60)), abs=1e-9
    )


def test_a_time_within_rounding_of_a_boundary_is_on_it():
    level = adapter(0.1, initial_level=0.1)
    level.advance(0.3)
    assert 3 * 0.1 > 0.3
    assert averages(level) == [0.1] * 3


@pytest.mark.parametrize("make", [SkartSession, SBatchSession, lambda: Labatch(50_000)])
def test_running_to_each_requested_time_gives_the_estimate_of_the_averages(make):
    times, levels = processes.MM1QueueChanges(load=0.8, rng=1)(600_000)
    level = TimeWeighted(make(), interval=1)
    while not level.done:
        until, asked = level.run_until, level.outcome.total
        new = slice(level.n_changes, np.searchsorted(times, until))
        level.feed(times[new], levels[new])
        level.advance(until)
        assert level.session.n_observations == asked
    expected = make().run(processes.MM1QueueLength(load=0.8, rng=1))
    assert level.outcome.confidence_interval == pytest.approx(expected.confidence_interval)


@quiet
def test_boundaries_do_not_drift_in_a_billion_intervals_and_a_gap_takes_little_memory():
    level = TimeWeighted(SkartSession(), interval=0.1)
    tracemalloc.start()
    level.advance(1e7)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6
    level.feed([1e8 - 0.01], [0])
    assert level.session.n_observations == 10**9 - 1
    level.advance(1e8)
    assert level.session.n_observations == 10**9


def test_a_clock_that_goes_backwards_names_both_times_and_changes_nothing():
    level = adapter()
    level.record(5.5, 1)
    before = level.to_bytes()
    calls = {
        r"from 5\.5 to 5\.25": lambda: level.record(5.25, 2),
        r"from 5\.5 to 1\.0": lambda: level.advance(1),
        r"from 5\.5 to 2\.0": lambda: level.feed([2, 9], [1, 2]),
        r"from 9\.0 to 8\.0, at change 3": lambda: level.feed([7, 9, 8], [1, 2, 3]),
        "In times: .* NaN": lambda: level.feed([7, np.nan], [1, 2]),
        "In time: .* None": lambda: level.record(None, 1),
        "2 times and 1 values": lambda: level.feed([7, 8], [1]),
        "cannot tell intervals": lambda: level.advance(1e18),
    }
    for message, call in calls.items():
        with pytest.raises(InvalidObservationError, match=message):
            call()
    assert level.to_bytes() == before


def test_a_new_adapter_carries_on_a_session_after_a_cold_restart():
    first = adapter(initial_level=1)
    first.advance(3)
    first.session.cold_restart(discard=2)
    second = TimeWeighted(first.session, interval=1, initial_level=7)
    second.advance(4)
    assert (averages(second), second.run_until) == ([1, 1, 1, 7, 7], 1279)


def test_a_session_fed_from_elsewhere_is_noticed():
    level = adapter()
    level.session.add(1)
    for each in level, TimeWeighted.from_bytes(level.to_bytes()):
        with pytest.raises(InvalidArgumentError, match="from elsewhere"):
            each.advance(5)


def test_bad_arguments():
    with pytest.raises(InvalidArgumentError, match="interval must be above zero"):
        adapter(0)
    with pytest.raises(InvalidArgumentError, match=r"SkartSession\(\)"):
        TimeWeighted(SkartSession, interval=1)


def test_a_cold_restart_begins_a_new_clock_and_drops_a_fresh_warmup():
    level = adapter()
    level.feed([0, 2.5], [4, 8])
    assert level.cold_restart(1, start_time=-1, initial_level=6).count == 1279
    level = TimeWeighted.from_bytes(level.to_bytes())
    level.feed([0.5, 2], [2, 0], start=0)
    assert (averages(level), level.n_observations, level.n_changes) == ([4, 4, 4, 2], 5, 2)


def test_a_cold_restart_by_default_begins_as_the_last_run_did():
    level = adapter(start_time=900, initial_level=3)
    level.feed([901, 902], [4, 8])
    level = TimeWeighted.from_bytes(level.to_bytes())
    level.cold_restart(0)
    level.advance(901)
    assert averages(level) == [3, 4, 3]


def test_an_interrupted_cold_restart_happens_whole_or_not_at_all():
    def attempt(line):
        level = adapter()
        level.feed([0, 2.5], [4, 8])
        lines = interrupted(lambda: level.cold_restart(1, start_time=7), line)
        return lines, level.to_bytes()

    (lines, after), (_, before) = attempt(-1), attempt(1)
    assert {attempt(line)[1] for line in range(1, lines + 1)} == {before, after} != {after}


def test_a_refused_cold_restart_changes_nothing():
    level = adapter()
    level.feed([0, 2.5], [4, 8])
    before = level.to_bytes()
    for arguments in {}, {"discard": 1, "start_time": np.nan}, {"discard": -1}:
        with pytest.raises(InvalidArgumentError):
            level.cold_restart(**arguments)
    assert level.to_bytes() == before


def test_refine_answers_on_the_clock():
    level = adapter(2.0)
    assert "time 2560" in level.refine(relative_precision=0.1).reason
    assert level.session.goal.relative_precision == 0.1
    with pytest.raises(InvalidArgumentError, match="Labatch has no refine"):
        TimeWeighted(Labatch(100), interval=1).refine(confidence_level=0.9)


def test_a_level_of_minus_zero_gives_the_same_bits_from_record_and_feed():
    times, levels = [0, 0, 0.25], [1, -0.0, 0.0]
    one, other = (TimeWeighted(SkartSession(), interval=0.1) for _ in range(2))
    one.feed(times, levels)
    for time, level in zip(times, levels, strict=True):
        other.record(time, level)
    assert one.to_bytes() == other.to_bytes()
