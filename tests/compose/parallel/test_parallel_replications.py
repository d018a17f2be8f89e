"""``SequentialReplications.run_parallel``, against the same rule fed one result at a time."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import quiet

from skart_stream import CheckpointError, InvalidArgumentError, InvalidObservationError
from skart_stream.classical import SequentialReplications

GOAL = {"relative_precision": 0.15}
# Functions reach even a thread as a pickle, so they find what they share by its name here.
SHARED = {}


def replicate(rng):
    return rng.spawn(1)[0].exponential()


def number(rng):
    return rng.bit_generator.seed_seq.spawn_key[-1]


def failing(rng):
    SHARED["begun"].append(number(rng))
    return replicate(rng) if number(rng) < SHARED["first failure"] else 1 / 0


def slow_at_twelve(rng):
    if number(rng) == 40:
        SHARED["overtaken"].set()
    if number(rng) == 12:
        assert SHARED["overtaken"].wait(60)  # The limit only keeps a failure from hanging.
    return replicate(rng)


def one_at_a_time(seed=1, **goal):
    rule, rng = SequentialReplications(**GOAL | goal), np.random.default_rng(seed)
    while not rule.add(replicate(rng.spawn(1)[0])):
        pass
    return rule


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.mark.parametrize("workers", [1, 3])
def test_the_answer_and_the_state_are_those_of_one_at_a_time(workers):
    rule, expected = SequentialReplications(**GOAL), one_at_a_time()
    assert rule.run_parallel(replicate, rng=1, workers=workers) == expected.outcome
    assert rule.to_bytes() == expected.to_bytes()


def test_workers_run_ahead_of_a_slow_replication_and_of_the_request(threads):
    rule, expected = SequentialReplications(**GOAL), one_at_a_time()
    rule.feed([replicate(stream) for stream in np.random.default_rng(1).spawn(12)])
    assert rule.outcome.total < 40 < expected.n_observations
    SHARED["overtaken"] = threading.Event()
    assert rule.run_parallel(slow_at_twelve, threads, rng=1) == expected.outcome


def test_an_error_counts_only_in_a_replication_that_is_needed(threads, tmp_path):
    path, expected = tmp_path / "rule.skart", one_at_a_time()
    SHARED.update({"begun": [], "first failure": 57})
    with pytest.raises(ZeroDivisionError, match="first 57 replications are kept"):
        SequentialReplications(**GOAL).run_parallel(failing, threads, rng=1, checkpoint=path)
    with pytest.raises(CheckpointError, match="holds 57 observations, which this run would erase"):
        SequentialReplications(**GOAL).run_parallel(failing, threads, rng=1, checkpoint=path)
    SHARED["first failure"] = expected.n_observations
    rule = SequentialReplications.load(path)
    assert rule.run_parallel(failing, threads, rng=1, checkpoint=path) == expected.outcome
    assert path.read_bytes() == expected.to_bytes()


@quiet
def test_nothing_runs_beyond_the_budget(threads):
    SHARED.update({"begun": [], "first failure": 10**6})
    rule = SequentialReplications(**GOAL, max_observations=25)
    assert rule.run_parallel(failing, threads, rng=1) == one_at_a_time(max_observations=25).outcome
    assert sorted(SHARED["begun"]) == list(range(25))


def test_a_generator_moves_on_by_the_streams_that_were_used(threads):
    rng = np.random.default_rng(1)
    estimate = SequentialReplications(**GOAL).run_parallel(replicate, threads, rng=rng)
    assert (estimate, number(rng.spawn(1)[0])) == (one_at_a_time().outcome, estimate.n_observations)


@pytest.mark.parametrize(
    ("function", "error", "cause"),
    [
        ([1.0, 2.0], InvalidArgumentError, "function of a random generator"),
        (threading.Lock().acquire, InvalidArgumentError, "replicate cannot be pickled"),
        (lambda rng: np.nan, InvalidObservationError, "NaN"),
        (lambda rng: None, InvalidObservationError, "None"),
    ],
)
def test_a_faulty_function_is_named(threads, function, error, cause):
    rule = SequentialReplications(**GOAL)
    with pytest.raises(error, match=cause):
        rule.run_parallel(function, threads)
    assert rule.n_observations == 0


OWN = np.random.default_rng(0)


def ignoring_its_stream(_):
    return OWN.exponential()


def test_a_function_that_draws_from_elsewhere_is_refused():
    rule = SequentialReplications(**GOAL)
    with ThreadPoolExecutor(1) as pool, pytest.raises(InvalidArgumentError, match="count twice"):
        rule.run_parallel(ignoring_its_stream, pool, rng=1)
    assert rule.n_observations == 0
