import copy
import os
import pickle
import signal
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import DATA, at_least, codes, quiet

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    InvalidObservationError,
    ParallelRuns,
    SkartSession,
    SkartWarning,
    processes,
)

GOAL = {"copies": 4, "rng": 1, "relative_precision": 0.02}


def queue(rng):
    return processes.create("mm1_wait_50", rng=rng)


class Noise:
    def __init__(self, rng, spread=0.0, scale=1.0, offset=10):
        self.rng, self.level, self.scale = rng, offset + spread * rng.normal(), scale

    def __call__(self, n):
        return self.level + self.scale * self.rng.normal(size=n)


class Fragile:
    """A queue that, while the trigger file exists, fails once past 5,000 observations."""

    def __init__(self, trigger, kill, rng):
        self.trigger, self.kill, self.model, self.count = trigger, kill, queue(rng), 0

    def __call__(self, n):
        values, self.count = self.model(n), self.count + n
        if self.count > 5000:
            try:
                self.trigger.unlink()
            except FileNotFoundError:
                return values
            if self.kill:
                os.kill(os.getpid(), signal.SIGKILL)
            self.divide_by_zero()
        return values

    def divide_by_zero(self):
        return 1 / 0


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture(scope="module")
def expected(serial):
    return ParallelRuns(queue, **GOAL).run(serial)


@pytest.fixture
def trigger(tmp_path):
    (tmp_path / "trigger").touch()
    return tmp_path / "trigger"


def test_mean_is_that_of_the_copies_after_their_own_warmups(serial):
    estimate = ParallelRuns(queue, **GOAL, discard=100).run(serial)
    kept, warmups = [], []
    for rng in np.random.default_rng(1).spawn(4):
        values = queue(rng)(estimate.n_observations // 4)
        warmups.append(100 + 2 * SkartSession().feed(values[100:]).warmup)
        kept.append(values[warmups[-1] :])
    assert estimate.mean == pytest.approx(np.concatenate(kept).mean(), rel=1e-13)
    assert (estimate.warmup, len(set(warmups)) > 1) == (sum(warmups), True)
    assert estimate.half_width <= 0.02 * estimate.mean
    theory = (queue(0).asymptotic_variance / estimate.n_observations) ** 0.5
    # The error of a standard error from 1,024 skewed batches is about 4%.
    assert estimate.standard_error == pytest.approx(theory, rel=0.15)


@quiet
def test_covers_and_seldom_cries_wolf(serial):
    runs = [
        ParallelRuns(Noise, copies=4, rng=seed, confidence_level=0.9).run(serial)
        for seed in range(200)
    ]
    covered = sum(run.low <= 10 <= run.high for run in runs)
    assert at_least(0.9, 200) <= covered <= 200 - at_least(0.1, 200)
    assert sum(not run.warnings for run in runs) >= at_least(0.997, 200)


def test_the_same_bits_on_any_executor_and_with_any_round_size(expected):
    assert ParallelRuns(queue, **GOAL).run() == expected
    with ThreadPoolExecutor(3) as threads:
        assert ParallelRuns(queue, **GOAL, max_round_size=7001).run(threads) == expected


def test_resumes_from_a_checkpoint_after_any_round(serial, expected, tmp_path):
    runs = ParallelRuns(queue, **GOAL, max_round_size=30_000)
    while not runs.done:
        runs.step(serial)
        runs.save(tmp_path / "runs.skart")
        runs = copy.deepcopy(ParallelRuns.load(tmp_path / "runs.skart", trusted=True))
    assert runs.outcome == expected


def test_loading_unpickles_nothing_and_carrying_on_needs_trust(serial, monkeypatch):
    data = ParallelRuns(queue, **GOAL).to_bytes()
    monkeypatch.delattr(pickle, "loads")
    runs = ParallelRuns.from_bytes(data)
    assert runs.outcome.count == 4 * 1280
    with pytest.raises(CheckpointError, match="trusted=True"):
        runs.step(serial)


def test_a_format_1_file_opens_and_carries_on(serial):
    # Its models sample range(10**9) with the standard library, so they need no class of ours.
    runs = ParallelRuns.load(DATA / "format1_parallel.skart", trusted=True)
    assert (runs.n_observations, runs.goal.relative_precision) == (2 * 1280, 0.01)
    estimate = runs.run(serial)
    assert abs(estimate.mean - 5e8) < 4 * estimate.standard_error < 2e7


def assert_survives_an_error(executor, trigger, expected, folder):
    runs = ParallelRuns(partial(Fragile, trigger, False), **GOAL)
    with pytest.raises(ZeroDivisionError) as failure:
        runs.run(executor, checkpoint=folder / "runs.skart")
    text = "".join(traceback.format_exception(failure.value))
    assert "divide_by_zero" in text
    assert "In copy" in text
    assert runs.n_observations == ParallelRuns.load(folder / "runs.skart").n_observations > 0
    assert runs.run(executor) == expected


def test_an_error_in_the_model_loses_no_round(serial, trigger, expected, tmp_path):
    for executor in None, serial:
        trigger.touch()
        (tmp_path / "runs.skart").unlink(missing_ok=True)
        assert_survives_an_error(executor, trigger, expected, tmp_path)


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_dask_gives_the_same_bits_even_if_a_worker_is_killed(trigger, expected, tmp_path):
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **settings) as cluster,
        Client(cluster) as client,
    ):
        executor, workers = client.get_executor(), set(client.run(os.getpid).values())
        assert ParallelRuns(queue, **GOAL).run(executor) == expected
        assert_survives_an_error(executor, trigger, expected, tmp_path)
        trigger.touch()
        assert ParallelRuns(partial(Fragile, trigger, True), **GOAL).run(executor) == expected
        assert not workers <= set(client.run(os.getpid).values())


def test_what_travels_does_not_grow_with_the_run():
    sizes = []

    class Measuring(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            task = super().submit(function, *arguments)
            sizes.append(len(pickle.dumps((arguments, task.result()))))
            return task

    with Measuring(1) as executor:
        runs = ParallelRuns(Noise, copies=2, rng=0, min_observations=2 * 10**7)
        assert runs.run(executor).n_observations >= 2 * 10**7
    assert max(sizes) < 1e6  # Each copy made 80 MB.


def test_a_smooth_process_gets_batches_long_enough_to_raise_no_alarm(serial):
    for seed in range(10):
        runs = ParallelRuns(lambda rng: processes.create("ar1", rng=rng), copies=2, rng=seed)
        assert runs.run(serial).warnings == ()


def test_an_early_look_says_whether_it_can_be_trusted(serial):
    runs = ParallelRuns(lambda rng: processes.create("ar1", rng=rng), **GOAL)
    runs.step(serial)
    assert runs.estimate().status == "insufficient_data"
    assert runs.run(serial).confidence_interval == runs.estimate().confidence_interval


def test_warns_when_the_copies_disagree(serial):
    runs = ParallelRuns(partial(Noise, spread=0.5), **GOAL)
    with pytest.warns(SkartWarning, match="more than their errors allow"):
        assert codes(runs.run(serial)) == ["disagreement"]
    assert np.ptp([each.mean for each in runs.copy_estimates()]) > 0.3


@pytest.mark.parametrize(
    ("spread", "expected"), [(0, ["constant"]), (1, ["constant", "disagreement"])]
)
def test_constant_copies(serial, spread, expected):
    with pytest.warns(SkartWarning, match="no variation"):
        estimate = ParallelRuns(partial(Noise, spread=spread, scale=0, offset=0.1), **GOAL).run(
            serial
        )
    assert (estimate.status, codes(estimate)) == ("constant", expected)


@pytest.mark.parametrize("scale", [1e-250, 1e200])
def test_answers_scale_with_the_data(serial, scale):
    plain, scaled = (
        ParallelRuns(partial(Noise, scale=s, offset=10 * s), **GOAL).run(serial) for s in (1, scale)
    )
    assert np.array(scaled.confidence_interval) / scale == pytest.approx(plain.confidence_interval)


@pytest.mark.parametrize("budget", [5120, 90_001])
def test_budget_and_refine(serial, budget):
    runs = ParallelRuns(queue, **GOAL, max_observations=budget)
    with pytest.warns(SkartWarning, match="budget"):
        assert runs.run(serial).status == "budget_exhausted"
    assert 0.999 * budget < runs.n_observations <= budget
    runs.refine(max_observations=None)
    assert runs.run(serial).half_width <= 0.02 * runs.outcome.mean


@quiet
def test_refine_between_reviews(serial):
    runs = ParallelRuns(queue, **GOAL, max_round_size=10_001)
    while runs.n_observations < 200_000:
        runs.step(serial)
    for _ in range(2):
        runs.step(serial)
    estimate = runs.refine(relative_precision=0.5)
    assert (estimate.converged, estimate.n_observations) == (True, runs.n_observations)


@pytest.mark.parametrize(
    ("make_model", "error", "cause"),
    [
        (lambda rng: queue(7), InvalidArgumentError, "Copies 0 and 1 gave the same"),
        (lambda rng: processes.create("markov_symmetric", rng=2), InvalidArgumentError, "the same"),
        (5, InvalidArgumentError, "function or class"),
        (lambda rng: partial(np.resize, [np.nan]), InvalidObservationError, "NaN"),
        (lambda rng: np.sqrt, InvalidObservationError, "asked for 1,280 .* returned 1"),
        (lambda rng: rng, InvalidArgumentError, "must return a simulate"),
        (partial(lambda held, rng: held.send, (x for x in ())), InvalidArgumentError, "be pickled"),
    ],
)
def test_a_faulty_model_is_named(serial, make_model, error, cause):
    with pytest.raises(error, match=cause):
        ParallelRuns(make_model, **GOAL).run(serial)
