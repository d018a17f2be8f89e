"""The test processes against queueing theory and against plain event-by-event simulations."""

import copy
import math
import pickle
from collections import deque
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from skart_stream import processes
from skart_stream._base.errors import InvalidArgumentError
from skart_stream.processes import AR1, MM1QueueChanges, MM1QueueLength, MM1Wait, TwoStateChain

SEED = 1
# Every statistical check allows four standard errors: under 1 false alarm in 10,000 for a normal
# average, and there are about a hundred checks.
ERRORS = 4
# Ten time constants of the slowest transient, that of slow_decay.
WARMUP = 50_000


def mm1_theory(load):
    return load / (1 - load), load * (load**3 - 4 * load**2 + 5 * load + 2) / (1 - load) ** 4


def chain_theory(up, down):
    return 5 + 5 * up / (up + down), 25 * up * down * (2 - up - down) / (up + down) ** 3


def birth_death_theory(load):
    """The mean and γ of the number waiting, summed state by state."""
    in_system = np.arange(1000)
    shares = (1 - load) * load**in_system
    waiting = np.maximum(in_system - 1, 0)
    mean = shares @ waiting
    above = np.cumsum(((waiting - mean) * shares)[::-1])[::-1][1:]
    return mean, 2 * np.sum(above**2 / (load * shares[:-1]))


# The mean, and γ where it is known apart from the formula under test.
THEORY = {
    **{f"mm1_wait_{load}": mm1_theory(load / 100) for load in range(10, 100, 10)},
    "mm1_wait_90_start113": (9, 35_901),
    "mm1_queue_length_80": birth_death_theory(0.8),
    "mm1_queue_length_90": birth_death_theory(0.9),
    "mh2_wait_80": (8, None),
    "mm1_lifo_80": (3.2, 0.8**2 * 1976),
    "mm1_siro_80": (3.2, 0.8**2 * 1976),
    "tandem_wait_80": (6.4, None),
    "ar1": (100, 40_000),
    "artop": (2.1 / 1.1, None),
    "markov_symmetric": chain_theory(0.01, 0.01),
    "markov_skewed": chain_theory(0.01, 0.0625),
    "markov_very_skewed": chain_theory(0.01, 0.25),
    "mg1_wait_90": (29.25, None),
    "md1_wait_90": (4.5, None),
    "slow_decay": (10, 1),
}


class Recorder(np.random.Generator):
    """Keeps its draws, so that a plain simulation can be given the same ones."""

    def __init__(self):
        super().__init__(np.random.PCG64(SEED))
        self.exponentials, self.uniforms = [], []

    def standard_exponential(self, size):
        self.exponentials.append(super().standard_exponential(size))
        return self.exponentials[-1].copy()

    def random(self, size):
        self.uniforms.append(super().random(size))
        return self.uniforms[-1].copy()

    def columns(self, count):
        """The exponentials, for a model that draws ``count`` arrays of them per block."""
        return [np.concatenate(self.exponentials[first::count]) for first in range(count)]


def steady(name, n=2**20):
    process = processes.create(name, rng=SEED)
    process(WARMUP)
    return process(n)


def assert_mean(independent, expected):
    standard_error = np.std(independent, ddof=1) / math.sqrt(len(independent))
    assert np.mean(independent) == pytest.approx(expected, abs=ERRORS * standard_error)


def assert_long_run_mean(series, expected):
    assert_mean([batch.mean() for batch in np.array_split(series, 64)], expected)


def simulate_server(arrivals, services, take=deque.popleft, free_at=0.0):
    """Waits and departure times in order of service. ``take`` removes a customer from the queue."""
    coming, queue, waits, departures = deque(arrivals), deque(), [], []
    for service in services:
        start = free_at if queue else max(free_at, coming[0])
        while coming and coming[0] <= start:
            queue.append(coming.popleft())
        waits.append(start - take(queue))
        free_at = start + service
        departures.append(free_at)
    return np.array(waits), np.array(departures)


def assert_same_path(actual, expected):
    # The plain simulations keep a clock, which rounds at 1e-11 and adds up such errors.
    assert_allclose(actual, expected[: len(actual)], rtol=0, atol=1e-7)


class TestTheory:
    def test_covers_every_name(self):
        assert tuple(THEORY) == processes.NAMES

    @pytest.mark.parametrize("name", processes.NAMES)
    def test_attributes_match_formulas(self, name):
        process = processes.create(name)
        mean, gamma = THEORY[name]
        assert process.mean == pytest.approx(mean)
        if gamma is not None:
            assert process.asymptotic_variance == pytest.approx(gamma)
        assert (process.asymptotic_variance is None) == (name in {"artop", "tandem_wait_80"})

    @pytest.mark.parametrize("name", processes.NAMES)
    def test_batch_means_have_the_stated_mean_and_variance(self, name):
        process = processes.create(name, rng=SEED)
        gamma = process.asymptotic_variance
        variance = process(2 * WARMUP)[WARMUP:].var()
        # Over 30 correlation times a batch understates γ by about 3%, a third of a standard error.
        size = 10_000 if gamma is None else math.ceil(30 * gamma / variance)
        means = np.array([process(size).mean() for _ in range(256)])
        assert_mean(means, process.mean)
        if gamma is not None:
            assert_mean(size * (means - process.mean) ** 2, gamma)

    @pytest.mark.parametrize("wait", [0, 2, 10])
    def test_mm1_wait_has_an_exponential_tail(self, wait):
        assert_long_run_mean(steady("mm1_wait_80") > wait, 0.8 * math.exp(-0.2 * wait))

    @pytest.mark.parametrize(
        ("name", "idle"),
        [("mh2_wait_80", 0.2), ("mg1_wait_90", 0.1), ("md1_wait_90", 0.1), ("mm1_lifo_80", 0.2)],
    )
    def test_arrivals_at_an_idle_server_wait_exactly_zero(self, name, idle):
        waits = steady(name)
        assert waits.min() == 0
        assert_long_run_mean(waits == 0, idle)

    @pytest.mark.parametrize(
        ("name", "ratio"), [("mm1_lifo_80", 1 / (1 - 0.8)), ("mm1_siro_80", 1 / (1 - 0.8 / 2))]
    )
    def test_second_moment_tells_the_disciplines_apart(self, name, ratio):
        first_in_first_out = 2 * 0.8 / (1.25 - 1) ** 2
        assert_long_run_mean(steady(name, 2**21) ** 2, ratio * first_in_first_out)

    def test_first_wait_behind_113_customers_matches_the_paper(self):
        rng = np.random.default_rng(SEED)
        runs = (processes.create("mm1_wait_90_start113", rng=rng) for _ in range(3000))
        first = np.array([process(1)[0] for process in runs])
        assert_mean(first, 111.889)  # Tafazzoli (2009), equation 4.4
        assert_mean((first - 111.889) ** 2, 10.6881**2)

    @pytest.mark.parametrize("load", [1, 1.25])
    def test_overloaded_queue_has_no_mean(self, load):
        process = MM1Wait(load=load, initial_customers=10_000, rng=SEED)
        assert process.mean == process.asymptotic_variance == math.inf
        assert_mean(np.diff(process(100_000)), 1 - 1 / load)

    def test_queue_is_empty_for_the_right_share_of_time(self):
        times, levels = MM1QueueChanges(load=0.8, rng=SEED)(2**20)
        assert_long_run_mean(np.diff(times) * ((levels[:-1] == 0) - (1 - 0.8**2)), 0)

    @pytest.mark.parametrize("lag", [0, 1, 200])
    def test_ar1_autocovariance_is_geometric(self, lag):
        centred = steady("ar1") - 100
        products = centred[lag:] * centred[: len(centred) - lag]
        assert_long_run_mean(products, 0.995**lag / (1 - 0.995**2))

    @pytest.mark.parametrize("level", [1.2, 2, 5])
    def test_artop_has_a_pareto_tail(self, level):
        assert_long_run_mean(steady("artop") > level, level**-2.1)

    @pytest.mark.parametrize(("up", "down"), [(0.01, 0.0625), (0.9, 0.5)])
    def test_chain_moves_with_the_stated_probabilities(self, up, down):
        values = TwoStateChain(up=up, down=down, rng=SEED)(2**20)
        assert set(np.unique(values)) == {5, 10}
        moved = np.diff(values) != 0
        assert_mean(moved[values[:-1] == 5], up)
        assert_mean(moved[values[:-1] == 10], down)

    def test_chain_starts_in_its_steady_state(self):
        rng = np.random.default_rng(SEED)
        assert_mean([TwoStateChain(up=0.01, down=0.03, rng=rng)(1)[0] for _ in range(1000)], 6.25)

    def test_chain_keeps_stays_that_are_longer_than_a_block(self):
        values = TwoStateChain(up=2e-5, down=2e-5, rng=SEED)(2**22)
        assert_mean(np.diff(values) != 0, 2e-5)
        assert np.ptp(TwoStateChain(up=1e-30, down=1e-30, rng=SEED)(50_000)) == 0


class TestAgainstPlainLoops:
    N = 35_000  # Into the fifth block.

    @pytest.mark.parametrize(("load", "customers"), [(0.1, 0), (0.9, 0), (0.9, 113), (1.2, 0)])
    def test_first_in_first_out(self, load, customers):
        rng = Recorder()
        waits = MM1Wait(load=load, initial_customers=customers, rng=rng)(self.N)
        gaps, services = rng.columns(2)
        backlog = Recorder().standard_gamma(customers)
        expected, _ = simulate_server(np.cumsum(gaps / load), services, free_at=backlog)
        assert_same_path(waits, expected)

    def test_last_in_first_out(self):
        rng = Recorder()
        waits = processes.create("mm1_lifo_80", rng=rng)(self.N)
        gaps, services = rng.columns(2)
        assert_same_path(waits, simulate_server(np.cumsum(gaps), 0.8 * services, deque.pop)[0])

    def test_random_order(self):
        rng = Recorder()
        waits = processes.create("mm1_siro_80", rng=rng)(self.N)
        gaps, services = rng.columns(2)
        uniforms = iter(np.concatenate(rng.uniforms))

        def take(queue):
            pick = int(next(uniforms) * len(queue))
            queue[0], queue[pick] = queue[pick], queue[0]
            return queue.popleft()

        assert_same_path(waits, simulate_server(np.cumsum(gaps), 0.8 * services[: self.N], take)[0])

    def test_tandem(self):
        rng = Recorder()
        waits = processes.create("tandem_wait_80", rng=rng)(self.N)
        gaps, first_services, second_services = rng.columns(3)
        first_waits, departures = simulate_server(np.cumsum(gaps), 0.8 * first_services)
        second_waits, _ = simulate_server(departures, 0.8 * second_services)
        assert_same_path(waits, first_waits + second_waits)

    @pytest.mark.parametrize("load", [0.01, 0.9])
    def test_queue_length_is_the_time_average_of_the_changes(self, load):
        averages = MM1QueueLength(load=load, rng=SEED)(self.N)
        times, levels = MM1QueueChanges(load=load, rng=SEED)(2 * self.N if load > 0.5 else 50)
        assert times[0] == levels[0] == 0
        assert times[-1] > self.N
        assert np.all(np.diff(times) > 0)
        assert np.all(np.abs(np.diff(levels)) == 1)
        assert averages.min() >= 0
        areas = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))
        assert_same_path(averages, np.diff(np.interp(np.arange(self.N + 1), times, areas)))

    def autoregression(self, value, correlation, scale=1.0):
        noise = scale * np.random.default_rng(SEED).standard_normal(self.N)
        return np.array([value := correlation * value + shock for shock in noise.tolist()])

    @pytest.mark.parametrize("correlation", [-0.9, 0, 1e-3, 0.995, 0.999999])
    def test_ar1(self, correlation):
        values = AR1(correlation=correlation, mean=7, initial_value=-3, rng=SEED)(self.N)
        assert_same_path(values, 7 + self.autoregression(-10, correlation))

    def test_named_ar1_starts_from_zero(self):
        values = processes.create("ar1", rng=SEED)(self.N)
        assert_same_path(values, 100 + self.autoregression(-100, 0.995))

    def test_artop(self):
        normals = self.autoregression(3.4, 0.995, math.sqrt(1 - 0.995**2))
        expected = 1 / (1 - special.ndtr(normals)) ** (1 / 2.1)
        assert_allclose(processes.create("artop", rng=SEED)(self.N), expected, rtol=1e-8)

    def test_slow_decay(self):
        n = 250_000  # Past the point where the bias rounds away.
        noise = np.random.default_rng(SEED).standard_normal(n)
        expected = 10 + 3 * np.exp(-np.arange(n) / 5000) + noise
        assert_allclose(processes.create("slow_decay", rng=SEED)(n), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "make",
    [*(partial(processes.create, name) for name in processes.NAMES), MM1QueueChanges],
    ids=[*processes.NAMES, "changes"],
)
class TestEveryStream:
    def test_bits_do_not_depend_on_the_cuts(self, make):
        cuts = [0, 1, 1, 0, 2045, 1, 1, 5000, 0, 40_000, 3]
        stream = make(rng=SEED)
        assert_array_equal(np.hstack([stream(n) for n in cuts]), make(rng=SEED)(sum(cuts)))

    def test_copies_carry_on_alike(self, make):
        stream = make(rng=SEED)
        stream(3001)
        copies = [pickle.loads(pickle.dumps(stream)), copy.deepcopy(stream)]
        expected = stream(20_000)
        for duplicate in copies:
            assert_array_equal(duplicate(20_000), expected)

    def test_state_stays_small(self, make):
        stream = make(rng=SEED)
        stream(200_000)
        assert len(pickle.dumps(stream)) < 600_000


class TestInterface:
    @pytest.mark.parametrize("n", [0, 1, 1e3, np.int64(5)])
    def test_returns_a_new_float_array(self, n):
        values = processes.create("markov_skewed")(n)
        assert (values.shape, values.dtype) == ((n,), np.float64)
        assert values.flags.owndata

    def test_every_form_of_seed_gives_the_same_stream(self):
        expected = AR1(rng=5)(10)
        for rng in (np.int64(5), np.random.SeedSequence(5), np.random.default_rng(5)):
            assert_array_equal(AR1(rng=rng)(10), expected)
        assert AR1()(1) != AR1()(1)

    def test_repr_shows_the_model_and_the_position(self):
        process = processes.create("markov_skewed")
        process(1280)
        assert repr(process) == "<TwoStateChain(up=0.01, down=0.0625): 1,280 drawn>"

    @pytest.mark.parametrize("n", [-1, 2.5, "3", None, True, math.nan])
    def test_refused_draw_takes_nothing(self, n):
        process = AR1(rng=SEED)
        with pytest.raises(InvalidArgumentError, match=r"^n must"):
            process(n)
        assert_array_equal(process(5), AR1(rng=SEED)(5))

    @pytest.mark.parametrize(
        ("name", "hint"),
        [("mm1_lifo", "you mean 'mm1_lifo_80'"), ("AR1", "mean 'ar1'"), ([], "Choose from mm1_")],
    )
    def test_unknown_name_gets_a_hint(self, name, hint):
        with pytest.raises(InvalidArgumentError, match=hint):
            processes.create(name)

    @pytest.mark.parametrize(
        ("model", "argument", "value"),
        [
            (MM1Wait, "load", 0),
            (MM1Wait, "load", math.inf),
            (MM1Wait, "initial_customers", -1),
            (MM1Wait, "rng", -1),
            (MM1Wait, "rng", "seed"),
            (MM1QueueLength, "load", 1),
            (MM1QueueChanges, "load", 90),
            (AR1, "correlation", -1),
            (AR1, "mean", math.nan),
            (AR1, "initial_value", None),
            (TwoStateChain, "up", 0),
            (TwoStateChain, "down", 1.5),
        ],
    )
    def test_bad_argument_is_named(self, model, argument, value):
        with pytest.raises(InvalidArgumentError, match=f"^{argument} must"):
            model(**{argument: value})
