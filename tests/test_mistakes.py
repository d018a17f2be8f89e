"""Slips that are easy to make, and that would lose, repeat or invent data if they passed unseen."""

import copy
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import simpy
from support import SESSIONS, codes, noise, quiet, series

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    Labatch,
    ParallelRuns,
    SkartSession,
    SkartWarning,
    TimeWeighted,
    adaptive,
    classical,
    nskart,
    processes,
    readers,
)
from skart_stream.simpy import track


def test_feed_is_true_only_once_there_is_an_estimate():
    session = SkartSession()
    assert [bool(session.feed(chunk)) for chunk in np.split(noise(50_000), [10])] == [False, True]


def test_rows_given_to_run_are_named_once():
    with pytest.warns(SkartWarning, match="tuples of 2 values") as caught:
        SkartSession().run(zip(noise(50_000), noise(50_000, seed=1), strict=True))
    assert len(caught) == 1


@pytest.mark.parametrize(("form", "size"), [(list, 2), (tuple, 1), (tuple, 100)])
def test_chunks_given_to_run_pass_in_silence(form, size):
    values = noise(1207)
    session = SkartSession()
    chunks = (form(values[i : i + size]) for i in range(0, len(values), size))
    assert session.run(itertools.chain(chunks, [noise(20_000, seed=1)])).converged
    assert session.n_observations == 21_207


@quiet
@pytest.mark.parametrize("form", [np.array, list, lambda values: np.split(values, 10)])
@pytest.mark.parametrize("make", [*SESSIONS, classical.SequentialReplications])
def test_run_refuses_the_series_that_it_began_with(make, form):
    values = form(series("mm1_wait_50", 3000))
    settings = {"discard": 7} if make in SESSIONS else {}
    session = make(relative_precision=0.001, **settings)
    session.run(values)
    with pytest.raises(InvalidArgumentError, match=r"feed\(values, start=0\)"):
        session.run(values)
    assert session.n_observations == 3000
    session.run(form(series("mm1_wait_50", 3000, seed=1)))
    assert session.n_observations == 6000


def test_a_finished_session_draws_nothing_and_so_refuses_nothing():
    session = SkartSession()
    assert session.run(noise(20_000)) == session.run(noise(20_000))


@quiet
def test_run_takes_flat_values_twice():
    session = SkartSession()
    session.run(np.zeros(2000))
    session.run(np.zeros(2000))
    assert session.n_observations == 4000


def test_counting_from_zero_after_a_cold_restart():
    session = SkartSession(relative_precision=0.001)
    session.feed(noise(500))
    session.cold_restart(10)
    with pytest.warns(SkartWarning, match="add 500 to start"):
        session.feed(noise(400, seed=1), start=0)
    session.feed(noise(400, seed=1), start=500)
    assert session.n_observations == 900
    session.feed(np.concatenate([noise(500), noise(450, seed=1)]), start=0)  # The whole log.
    assert session.n_observations == 950


@pytest.mark.parametrize(
    "give",
    [
        lambda level: level.record(5000, 1),
        lambda level: level.feed([5000], [1]),
        lambda level: level.advance(5000),
    ],
)
def test_a_record_that_begins_long_after_the_start_time(give):
    with pytest.warns(SkartWarning, match="0 for 2,500 intervals"):
        give(copy.copy(TimeWeighted(SkartSession(), interval=2)))
    for settings, count in ({"initial_level": 0}, 2500), ({"start_time": 4000}, 500):
        level = copy.copy(TimeWeighted(SkartSession(), interval=2, **settings))
        give(level)
        assert level.n_observations == count


def test_tracking_a_queue_in_place_of_its_length():
    env = simpy.Environment()
    server = simpy.Resource(env)
    with pytest.raises(InvalidArgumentError, match="returns a number"):
        track(env, TimeWeighted(SkartSession(), interval=1), lambda: server.queue)


def test_a_parallel_script_run_again_does_not_erase_its_checkpoint(tmp_path):
    def fresh():
        return ParallelRuns(lambda rng: processes.create("mm1_wait_50", rng=rng), copies=2, rng=1)

    path, other = tmp_path / "runs.skart", tmp_path / "run.csv"
    path.touch()
    other.write_text("1,2\n")
    with ThreadPoolExecutor(1) as executor:
        estimate = fresh().run(executor, checkpoint=path)
        before = path.read_bytes(), other.read_bytes()
        with pytest.raises(CheckpointError, match="would erase"):
            fresh().run(executor, checkpoint=path)
        with pytest.raises(CheckpointError, match="not replaced"):
            fresh().run(executor, checkpoint=other)
        assert (path.read_bytes(), other.read_bytes()) == before
        assert ParallelRuns.load(path, trusted=True).run(executor, checkpoint=path) == estimate


def test_replications_given_as_columns():
    with pytest.warns(SkartWarning, match="2,000 replications of 5 values"):
        classical.welch(noise(10_000).reshape(2000, 5))


def test_an_open_file_in_place_of_a_path(tmp_path):
    with (
        open(tmp_path / "run.csv", "w+") as file,
        pytest.raises(InvalidArgumentError, match="name"),
    ):
        readers.read(file)


@quiet
@pytest.mark.parametrize("count", [30, 500, 20_000])
@pytest.mark.parametrize("form", [np.array, list])
def test_labatch_warns_of_the_series_that_it_began_with(form, count):
    labatch = Labatch(10**7, discard=3)
    labatch.feed(noise(count))
    fresh = copy.copy(labatch)
    assert "replay" in codes(labatch.run(form(noise(count + 50))))
    assert "replay" not in codes(fresh.run(form(noise(count + 50, seed=1))))


@quiet
@pytest.mark.parametrize("estimator", [nskart, adaptive])
def test_discard_on_finished_data_is_the_same_as_slicing(estimator):
    values = series("mm1_wait_50", 20_000)
    sliced, discarded = estimator(values[700:]), estimator(values, discard=700)
    assert discarded.confidence_interval == sliced.confidence_interval
    assert (discarded.warmup, discarded.n_observations) == (sliced.warmup + 700, 20_000)
