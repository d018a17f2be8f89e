"""The counts at which a run speaks up, splits a request, or compares later values."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import codes, noise, quiet

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NeedMore,
    PooledSession,
    SkartSession,
    SkartWarning,
)
from skart_stream._engine import progress, run


def test_a_run_with_no_end_speaks_up_after_ten_million_and_not_on_asking_for_them():
    def first_piece(seen):
        return next(run.pieces(lambda: NeedMore(500, seen + 500, ""), lambda: True, 100, None))

    assert first_piece(10**7 - 1) == 100  # A warning here would fail the test.
    with pytest.warns(SkartWarning, match="may never end"):
        first_piece(10**7)


def test_wide_rows_are_asked_for_in_pieces_of_16_megabytes():
    asked = []

    def simulate(count):
        asked.append(count)
        raise RuntimeError

    with pytest.raises(RuntimeError):
        PooledSession(1024).run(simulate)
    assert asked == [2**24 // 8 // 1024]


@pytest.mark.parametrize("source", ["123", {1: 2.0}, {1.0, 2.0}, 5])
def test_text_and_unordered_values_are_no_source(source):
    with pytest.raises(InvalidArgumentError, match="source must be"):
        SkartSession().run(source)


@pytest.mark.parametrize("sign", [-1, 1])
def test_add_refuses_a_whole_number_beyond_any_float(sign):
    with pytest.raises(InvalidObservationError):
        SkartSession().add(sign * 10**400)


@quiet
@pytest.mark.parametrize(("surplus", "found"), [(255, []), (256, ["contradicted"])])
def test_the_rest_of_an_array_is_compared_from_256_values_on(surplus, found):
    x = noise(8000)
    used = SkartSession().feed(x).n_observations
    assert codes(SkartSession().run(np.append(x[:used], x[:surplus] + 50))) == found


def test_the_time_to_go_is_at_the_speed_since_the_run_was_resumed(monkeypatch):
    clock = SimpleNamespace(now=100, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.ProgressBar(str) as bar:
        bar.show(NeedMore(500, 1500, ""))
        clock.now = 120
        bar.show(NeedMore(1000, 4000, "", projected_total=10_000))
        assert "0:01:10 to go" in bar._bar.desc  # 2,000 more took 20 seconds, and 7,000 are left.


def test_the_bar_counts_what_has_been_fed_and_is_closed():
    with progress.ProgressBar(str) as bar:
        bar.show(NeedMore(500, 1500, "", projected_total=4000))
        assert (bar._bar.n, bar._bar.total, bar._bar.disable) == (1000, 4000, False)
    assert bar._bar.disable


@quiet
def test_the_surplus_is_compared_again_when_it_has_doubled():
    x, session = noise(8000), SkartSession()
    used = session.run(x).n_observations
    assert codes(session.feed(np.append(x[used : used + 256], x[:255] + 50))) == []
    (found,) = session.feed([50]).warnings
    assert (found.code, found.data["count"]) == ("contradicted", 256)
    assert "analyse all of it with AdaptiveSession" in found.message


def test_a_surplus_is_mentioned_from_its_first_value():
    session = SkartSession()
    session.run(noise(8000))
    assert "surplus" not in repr(session)
    session.add(0.0)
    assert "surplus of 1 " in repr(session)


def test_the_position_of_a_value_that_is_no_number_counts_those_added_singly():
    session = SkartSession()
    for value in noise(5):
        session.add(value)
    with pytest.raises(InvalidObservationError, match="position 6"):
        session.feed([1.0, "x"])


def test_a_chinese_character_takes_two_columns_of_the_window():
    line = progress.Line((progress.Rank.NAME, "等待 "), "1.5")
    assert (line.within(8), line.within(7)) == ("等待 1.5", "1.5")
