"""A group's ``refine``, ``cold_restart`` and ``run_async``, and chains fed as one array."""

import asyncio

import numpy as np
import pytest
from support import noise

from skart_stream import (
    AdaptiveSession,
    InvalidArgumentError,
    InvalidObservationError,
    Labatch,
    PooledSession,
    QuantileSession,
    SessionGroup,
    SkartSession,
    TimeWeighted,
)

TABLE = 10 + noise(60_000).reshape(-1, 2)


def pair(simultaneous_level=None, **goal):
    members = {"a": SkartSession(**goal), "b": QuantileSession(0.9, **goal)}
    return SessionGroup(members, simultaneous_level=simultaneous_level)


def levels(group):
    return [member.goal.confidence_level for member in group.values()]


def test_refine_is_as_if_the_goal_had_been_set_at_the_start():
    group = pair(0.9)
    group.feed(TABLE)
    expected = pair(0.9, relative_precision=0.002).feed(TABLE)
    assert group.outcome != expected
    assert group.refine(relative_precision=0.002) == expected
    assert levels(group) == pytest.approx([0.95, 0.95])


def test_refine_sets_the_joint_level_or_each_level_but_not_both():
    group = pair()
    group.refine(simultaneous_level=0.8)
    assert levels(group) == pytest.approx([0.9, 0.9])
    group.refine(confidence_level=0.8)
    assert levels(group) == [0.8, 0.8]
    with pytest.raises(InvalidArgumentError, match="not both"):
        group.refine(confidence_level=0.8, simultaneous_level=0.8)


@pytest.mark.parametrize(
    ("last", "change", "message"),
    [
        (SkartSession, lambda group: group.refine(max_observations=100), "'last'.*at least 1,280"),
        (SkartSession, lambda group: group.cold_restart(), "'last'.*not known yet"),
        (lambda: Labatch(1000), lambda group: group.cold_restart(5), r"group\[name\]"),
    ],
)
def test_a_change_that_one_series_refuses_changes_none(last, change, message):
    group = SessionGroup({"first": AdaptiveSession(), "last": last()})
    group.feed({"first": TABLE[:, 0]})
    before = group.to_bytes()
    with pytest.raises(InvalidArgumentError, match=message):
        change(group)
    assert group.to_bytes() == before


def test_cold_restart_drops_a_warm_up_from_each_series_and_puts_back_a_clock():
    level = TimeWeighted(AdaptiveSession(), interval=1)
    group = SessionGroup({"wait": AdaptiveSession(), "level": level})
    for values in TABLE[:500, 0], np.append(np.full(50, 1e6), TABLE[:500, 1]):
        group.feed({"wait": values})
        level.feed(np.arange(len(values)), values)
        level.advance(len(values))
        group.cold_restart(50)
    found = group.estimate()
    assert found["wait"] == found["level"]
    assert (found["wait"].n_observations, round(found["wait"].mean)) == (1050, 10)


class Rows:
    def __init__(self, cancel_after=np.inf):
        self.given, self.cancel_after = 0, cancel_after

    def __call__(self, count):
        self.given += count
        return TABLE[self.given - count : self.given]

    async def later(self, count):
        await asyncio.sleep(0)
        if self.given > self.cancel_after:
            raise asyncio.CancelledError
        return self(count)


def test_run_async_matches_run_and_carries_on_after_it_is_cancelled():
    group, rows = pair(), Rows(cancel_after=0)
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(group.run_async(rows.later))
    assert group.n_observations == {"a": rows.given, "b": rows.given}
    rows.cancel_after = np.inf
    assert asyncio.run(group.run_async(rows.later)) == pair().run(Rows())


def test_run_async_refuses_a_plain_source_and_loses_none_of_it():
    group, rows = pair(), Rows()
    for source in rows, TABLE:
        with pytest.raises(InvalidArgumentError, match=r"use run\(\)"):
            asyncio.run(group.run_async(source))
    assert group.n_observations["a"] == rows.given > 0


def test_a_3d_array_gives_each_pooled_session_one_index_of_its_last_axis():
    chain = noise(120_000).reshape(-1, 4, 3) + np.array([0, 10, 20])
    group = SessionGroup({name: PooledSession(4) for name in "xyz"})
    found = group.feed(chain)
    assert list(found.values()) == [PooledSession(4).feed(chain[:, :, i]) for i in range(3)]
    for wrong in chain.transpose(0, 2, 1), chain.transpose(1, 0, 2):
        with pytest.raises(InvalidObservationError, match="shape"):
            group.feed(wrong)
    with pytest.raises(InvalidObservationError, match="series 'a'"):
        pair().feed(chain[:, :, :2])
