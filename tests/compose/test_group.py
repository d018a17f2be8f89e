import collections
import json

import numpy as np
import pandas as pd
import pytest
from support import at_least, quiet, series

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NeedMore,
    NotEnoughDataError,
    SBatchSession,
    SessionGroup,
    SkartSession,
    SkartWarning,
    TimeWeighted,
)

DATA = {"wait": series("mm1_wait_50", 200_000), "level": series("ar1", 200_000)}
ROWS = np.column_stack(list(DATA.values()))


def members():
    return {"wait": SkartSession(relative_precision=0.05), "level": SBatchSession()}


def separately():
    return {name: session.feed(DATA[name]) for name, session in members().items()}


@pytest.mark.parametrize(
    "table",
    [
        DATA,
        ROWS,
        np.asfortranarray(ROWS),
        ROWS.tolist(),
        pd.DataFrame(DATA)[["level", "wait"]],
        pd.DataFrame(DATA).to_records(index=False),
    ],
    ids=lambda table: type(table).__name__,
)
def test_any_table_gives_what_separate_sessions_give(table):
    outcome = SessionGroup(members()).feed(table)
    assert outcome == separately()
    assert outcome.converged
    assert json.loads(json.dumps(outcome.to_dict()))["wait"] == outcome["wait"].to_dict()


def test_series_of_different_lengths_and_the_one_request():
    group = SessionGroup(members())
    request = group.feed({"wait": DATA["wait"], "level": DATA["level"][:384]})
    assert (request.count, request.total, group.done) == (16_000, 16_384, False)
    assert request.reason.startswith("Waiting for 1 of 2 series. 'level'")
    with pytest.raises(NotEnoughDataError, match="series 'level'"):
        group.estimate()
    assert not group.add({"level": DATA["level"][384]})
    assert group.feed(DATA, start={"wait": 0, "level": 0}) == separately()
    assert group.n_observations == {"wait": 200_000, "level": 200_000}


def test_run_ends_when_all_are_done_and_says_which_ran_dry():
    def source(stop):
        return lambda n: ROWS[:stop][group.n_observations["wait"] :][:n]

    group = SessionGroup(members())
    with pytest.warns(SkartWarning, match="ran dry"):
        assert not group.run(source(10_000)).converged
    assert group.run(source(None)) == separately()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"wait": [1, 2], "level": [1, None]}, "series 'level'.*position 1 is None"),
        (np.ma.array(np.ones((2, 2)), mask=[[0, 0], [0, 1]]), "series 'level'.*masked"),
        ({"wait": [1], "levle": [1]}, "no series 'levle'"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        (np.ones(2), r"add\(\) takes one row"),
        ([1.0, 2.0], r"add\(\) takes one row"),
        ([[1, 2], [1]], "a row of 1"),
    ],
)
def test_one_bad_series_refuses_the_whole_call(table, message):
    group = SessionGroup(members())
    with pytest.raises(InvalidObservationError, match=message):
        group.feed(table)
    assert group.to_bytes() == SessionGroup(members()).to_bytes()


def test_run_gives_up_on_a_series_that_gets_nothing():
    group, rng = SessionGroup({"a": SkartSession(), "b": SkartSession()}), np.random.default_rng(0)
    with pytest.raises(NotEnoughDataError, match="series 'b'"):
        group.run(lambda n: {"a": rng.normal(size=n)})


def test_a_constant_series_does_not_hold_the_others_up():
    group = SessionGroup({"idle": SkartSession(), "wait": members()["wait"]})
    # Warnings are errors here, and even so every series must have taken its data.
    with pytest.raises(SkartWarning, match=r"Series 'idle'.*no variation"):
        group.feed({"idle": np.zeros(100_000), "wait": DATA["wait"]})
    assert (group.done, group.outcome.converged) == (True, False)
    assert group.outcome["wait"] == separately()["wait"]


@quiet
def test_simultaneous_intervals_hold_together():
    # Five separate 80% intervals would hold together a third of the time.
    held = 0
    for rng in np.random.default_rng(0).spawn(150):
        group = SessionGroup({name: SkartSession() for name in "abcde"}, simultaneous_level=0.8)
        estimates = group.run(lambda n, rng=rng: rng.normal(size=(n, 5))).values()
        held += all(each.low <= 0 <= each.high for each in estimates)
    assert [each.confidence_level for each in estimates] == pytest.approx([0.96] * 5)
    assert at_least(0.96**5, 150) <= held <= 150 - at_least(1 - 0.96**5, 150)


def test_one_checkpoint_holds_sessions_and_levels_with_their_metadata():
    group = SessionGroup(
        {"wait": SkartSession(), "queue": TimeWeighted(SkartSession(), interval=2)}
    )
    group["queue"].record(5, 1)
    group["wait"].metadata["unit"] = "s"
    loaded = SessionGroup.from_bytes(group.to_bytes())
    assert (loaded["queue"].time, loaded["wait"].metadata) == (5, {"unit": "s"})
    assert isinstance(loaded.outcome, NeedMore)
    with pytest.raises(InvalidArgumentError, match="needs times"):
        loaded.add([1, 2])


@pytest.mark.parametrize(
    ("sessions", "message"),
    [
        (["a", "b"], "mapping of names"),
        ({}, "mapping of names"),
        ({1: SkartSession()}, "must be a string"),
        ({"a": SkartSession}, "needs a session"),
        (dict.fromkeys("ab", SkartSession()), "share a session"),
    ],
)
def test_bad_members(sessions, message):
    with pytest.raises(InvalidArgumentError, match=message):
        SessionGroup(sessions)


def test_a_named_row_may_have_any_names():
    group = SessionGroup({"columns": SkartSession(), "keys": SkartSession()})
    group.add(collections.namedtuple("Row", "keys")(1.0))
    group.add(collections.namedtuple("Row", "keys columns")(1.0, 2.0))
    assert group.n_observations == {"columns": 1, "keys": 2}
