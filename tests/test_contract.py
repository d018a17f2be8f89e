"""What everything that is fed a stream must do, whatever it computes.

A ``Subject`` says how to make the object and hand it a stretch of one series. Two objects are the
same if their checkpoints and their answers are.
"""

import copy
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import interrupted, pieces, quiet, series

from skart_stream import (
    AdaptiveSession,
    ControlledSession,
    FormulaSession,
    InvalidObservationError,
    Labatch,
    LabatchGroup,
    PooledSession,
    QuantileSession,
    SBatchSession,
    Selection,
    SessionGroup,
    SkartError,
    SkartSession,
    TimeWeighted,
)
from skart_stream.baselines import (
    ASAP3Session,
    HeidelbergerWelchSession,
    LawCarsonSession,
    WASSPSession,
)
from skart_stream.classical import SequentialReplications

LENGTH = 120_000
VALUES = series("mm1_wait_50", LENGTH)
TIMES = np.cumsum(np.random.default_rng(1).exponential(size=LENGTH))
positions = st.integers(0, LENGTH) | st.integers(0, 9000) | st.sampled_from([1279, 1280, 8192])
few = settings(max_examples=6)  # For each of many subjects, most of which share one engine.


@attrs.frozen
class Subject:
    make: object
    feed: object = lambda target, values, start: target.feed(values, start=start)
    add: object = lambda target, value, position: target.add(value)
    answer: object = lambda target: (target.outcome, target.history)

    def fed(self, stop=LENGTH):
        target = self.make()
        self.feed(target, VALUES[:stop], 0)
        return target

    def state(self, target):
        return self.answer(target), target.to_bytes()


def two_columns(make):
    """The series goes second, so that a refusal comes after a column that is fine."""
    return Subject(
        make,
        lambda group, values, start: group.feed(
            np.column_stack([np.asarray(values) > 1, values]), start=start
        ),
        lambda group, value, _: group.add([value > 1, value]),
        lambda group: group.outcomes,
    )


def three_runs(values):
    values = np.asarray(values)
    return np.column_stack([2 * (values > 0), values, values])


def raced(selection, values, start):
    selection.feed("wait", values, start=start)
    return selection.feed("longer", np.asarray(values) + 0.05, start=start)


SUBJECTS = {
    "skart": Subject(lambda: SkartSession(relative_precision=0.05)),
    "skart-exact": Subject(lambda: SkartSession(relative_precision=0.05, resolution=None)),
    "skart-budget": Subject(
        lambda: SkartSession(relative_precision=0.001, discard=777, max_observations=50_001)
    ),
    "sbatch": Subject(lambda: SBatchSession(relative_precision=0.05, resolution=32768)),
    "adaptive": Subject(lambda: AdaptiveSession(relative_precision=0.05)),
    "adaptive-early": Subject(lambda: AdaptiveSession(relative_precision=0.1, first_review=100)),
    "adaptive-period": Subject(lambda: AdaptiveSession(relative_precision=0.1, period=240.5)),
    "threshold": Subject(lambda: AdaptiveSession(threshold=1.07, discard=9)),
    "controlled": Subject(lambda: ControlledSession(relative_precision=0.05)),
    "quantile": Subject(lambda: QuantileSession(0.9, relative_precision=0.04, discard=9)),
    "formula": Subject(
        lambda: FormulaSession("var(x) / mean(long * x)", relative_precision=0.05, discard=9),
        lambda session, values, start: session.feed(
            {"long": np.asarray(values) > 1, "x": values}, start=start
        ),
        lambda session, value, _: session.add({"long": value > 1, "x": value}),
    ),
    "pooled": Subject(
        lambda: PooledSession(3, relative_precision=0.03, discard=9),
        lambda session, values, start: session.feed(three_runs(values), start=start),
        lambda session, value, _: session.add([2 * (value > 0), value, value]),
    ),
    "selection": Subject(
        lambda: Selection(["longer", "wait"], indifference=0.01, discard=9),
        raced,
        lambda selection, value, position: raced(selection, [value], position),
        lambda selection: (selection.outcome, selection.requests),
    ),
    "asap3": Subject(lambda: ASAP3Session(relative_precision=0.03)),
    "wassp": Subject(lambda: WASSPSession(relative_precision=0.05)),
    "law-carson": Subject(lambda: LawCarsonSession(relative_precision=0.05, discard=9)),
    "heidelberger-welch": Subject(
        lambda: HeidelbergerWelchSession(relative_precision=0.04, max_observations=100_001)
    ),
    "replications": Subject(
        lambda: SequentialReplications(relative_precision=0.025, max_observations=100_000)
    ),
    "labatch": Subject(
        lambda: Labatch(LENGTH - 1000, discard=50),
        answer=lambda labatch: (labatch.outcome, labatch.reviews, labatch.if_independent),
    ),
    "labatch-given-pair": Subject(
        lambda: Labatch(10**6, rule="lbatch", first_batch_count=11, first_batch_size=4),
        answer=lambda labatch: (labatch.outcome, labatch.reviews),
    ),
    "time-weighted": Subject(
        lambda: TimeWeighted(SkartSession(relative_precision=0.05), interval=0.7),
        lambda level, values, start: level.feed(TIMES[start:][: len(values)], values, start=start),
        lambda level, value, position: level.record(TIMES[position], value),
        lambda level: (level.outcome, level.run_until),
    ),
    "sampled": Subject(
        lambda: TimeWeighted(QuantileSession(0.9), interval=0.7, sample=True),
        lambda level, values, start: level.feed(TIMES[start:][: len(values)], values, start=start),
        lambda level, value, position: level.record(TIMES[position], value),
        lambda level: (level.outcome, level.run_until),
    ),
    "group": two_columns(lambda: SessionGroup({"long": SkartSession(), "wait": SBatchSession()})),
    "labatch-group": two_columns(lambda: LabatchGroup(LENGTH, ["long", "wait"])),
}
pytestmark = [quiet, pytest.mark.parametrize("subject", SUBJECTS.values(), ids=SUBJECTS)]


@few
@given(cuts=st.lists(positions, max_size=8))
def test_any_chunking_gives_the_same_bits(subject, cuts):
    target = subject.make()
    for start, chunk in pieces(VALUES, cuts):
        subject.feed(target, chunk, start)
    assert subject.state(target) == subject.state(subject.fed())


@few
@given(cuts=st.lists(positions, max_size=4), overlap=st.integers(0, 20_000))
def test_any_checkpoints_and_replayed_overlap_give_the_same_bits(subject, cuts, overlap):
    target = subject.make()
    for start, chunk in pieces(VALUES, cuts):
        target = type(target).from_bytes(target.to_bytes())
        earlier = max(start - overlap, 0)
        subject.feed(target, VALUES[earlier : start + len(chunk)], earlier)
    assert subject.state(target) == subject.state(subject.fed())


def test_one_value_at_a_time_gives_the_same_bits(subject):
    target = subject.make()
    for position, value in enumerate(VALUES[:20_000].tolist()):
        subject.add(target, value, position)
    assert subject.state(target) == subject.state(subject.fed(20_000))


def test_the_caller_may_reuse_its_buffer(subject):
    target, buffer = subject.make(), np.empty(1001)
    for start in range(0, 20_020, 1001):
        buffer[:] = VALUES[start : start + 1001]
        subject.feed(target, buffer, start)
    buffer[:] = np.nan
    assert subject.state(target) == subject.state(subject.fed(20_020))


@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e300])
@pytest.mark.parametrize("index", [0, 30_000, 69_998])
def test_a_refused_call_changes_nothing(subject, bad, index):
    target = subject.fed(10_001)
    before = subject.state(target)
    chunk = VALUES[10_001:80_000].copy()
    chunk[index:] = bad
    with pytest.raises(InvalidObservationError):
        subject.feed(target, chunk, 10_001)
    with pytest.raises(InvalidObservationError):
        subject.add(target, bad, 10_001)
    with pytest.raises(SkartError, match="gap"):
        subject.feed(target, VALUES[10_002:], 10_002)
    assert subject.state(target) == before
    subject.feed(target, VALUES[10_001:], 10_001)
    assert subject.state(target) == subject.state(subject.fed())


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_is_whole_and_independent(subject, clone):
    original = subject.fed(5000)
    original.metadata["clock"] = [1.5]
    before = subject.state(original)
    twin = clone(original)
    assert subject.state(twin) == before
    twin.metadata.clear()
    subject.feed(twin, VALUES[5000:], 5000)
    assert subject.state(twin) == subject.state(subject.fed())
    assert subject.state(original) == before


def test_save_and_load(subject, tmp_path):
    original = subject.fed(54_321)
    original.save(tmp_path / "run.skart")
    assert subject.state(type(original).load(tmp_path / "run.skart")) == subject.state(original)


@few
@given(share=st.floats(0, 1) | st.floats(0.97, 1))
def test_an_interrupt_anywhere_in_feed_loses_nothing(subject, share):
    expected, target = subject.fed(2000), subject.fed(2000)
    lines = interrupted(lambda: subject.feed(expected, VALUES[2000:], 2000), line=-1)
    interrupted(lambda: subject.feed(target, VALUES[2000:], 2000), max(round(share * lines), 1))
    subject.feed(target, VALUES[2000:], 2000)
    assert subject.state(target) == subject.state(expected)
