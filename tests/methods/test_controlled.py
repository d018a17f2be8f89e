"""ControlledSession: its streams, its arithmetic, and the ways in which it could be fooled."""

import copy
import itertools
import math
import random
from decimal import Decimal
from functools import partial

import numpy as np
import pytest
import simpy
from matplotlib.figure import Figure
from scipy import signal, stats
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    AdaptiveSession,
    ControlledSession,
    InvalidArgumentError,
    InvalidObservationError,
    Session,
    SessionGroup,
    SkartWarning,
    TimeWeighted,
    plot,
)
from skart_stream._engine.consumer import progress_of, state_of
from skart_stream._methods.controlled.correction import _corrected, _is_well_seen
from skart_stream._methods.controlled.drift import allowing_for_drift
from skart_stream._methods.controlled.moments import NUMPY, STANDARD
from skart_stream._summaries.ladder import Batches
from skart_stream.simpy import when_done


class Queue:
    """M/M/1 waits by Lindley's recursion, whose mean is load / (1 - load)."""

    def __init__(self, session, seed=0, load=0.7, state=True):
        self.wait, self.load = 0.0, load
        self.generators = random.Random(2 * seed), np.random.default_rng(2 * seed + 1)
        self.attach(session, state)

    def attach(self, session, state=True):
        self.arrivals, self.service = map(session.stream, ["arrivals", "service"], self.generators)
        session.state = (lambda: self.wait) if state is True else state or None

    def __iter__(self):
        return self

    def __next__(self):
        change = self.service.exponential(1.0) - self.arrivals.expovariate(self.load)
        self.wait = max(self.wait + change, 0.0)
        return self.wait


def fed(session, values, count):
    for value in itertools.islice(values, count):
        session.add(value)
    return session


CALLS = {
    "beta": [(2, 5)],
    "binomial": [(7, 0.3)],
    "chisquare": [(3,)],
    "exponential": [(), (2.5,)],
    "gamma": [(2,), (0.5, 3)],
    "geometric": [(0.2,)],
    "integers": [(5,), (-2, 7), (1, 6, None, int, True)],
    "laplace": [(3, 2)],
    "lognormal": [(), (1, 0.5)],
    "negative_binomial": [(3, 0.4)],
    "normal": [(), (3, 2)],
    "pareto": [(9,)],
    "poisson": [(), (4.5,)],
    "random": [()],
    "standard_exponential": [()],
    "standard_gamma": [(2.5,)],
    "standard_normal": [()],
    "triangular": [(1, 2, 7)],
    "uniform": [(), (2, 7)],
    "wald": [(2, 5)],
    "weibull": [(1.7,)],
}
STANDARD_CALLS = {
    "betavariate": [(2, 5)],
    "binomialvariate": [(7, 0.3)],
    "expovariate": [(2.5,), (-2,)],
    "gammavariate": [(0.5, 3)],
    "gauss": [(3, 2)],
    "lognormvariate": [(1, 0.5)],
    "normalvariate": [(3, 2)],
    "paretovariate": [(9,)],
    "randint": [(-2, 7)],
    "random": [()],
    "triangular": [(), (1, 7), (1, 7, 2)],
    "uniform": [(2, 7), (7, 2)],
    "weibullvariate": [(3, 1.7)],
}


@pytest.mark.parametrize(
    ("make", "known", "calls"),
    [(np.random.default_rng, NUMPY, CALLS), (random.Random, STANDARD, STANDARD_CALLS)],
)
def test_each_mean_and_variance_matches_a_large_sample_of_the_very_same_values(make, known, calls):
    assert calls.keys() == known.keys()
    session = ControlledSession(state=lambda: 1)
    stream, bare = session.stream("draws", make(0)), make(0)
    session.add(0)
    for name in filter(partial(hasattr, bare), calls):
        for arguments in calls[name]:
            own, theirs = (getattr(each, name) for each in (stream, bare))
            assert [own(*arguments) for _ in "abc"] == [theirs(*arguments) for _ in "abc"]
            draw = partial(getattr(make(1), name), *arguments)
            mean, variance = known[name](*arguments)
            luck = np.array([draw() for _ in range(40_000)]) - mean
            for each in luck, luck**2 - variance:  # Within 4 standard errors.
                assert abs(each.mean()) < 4 * each.std() / 200, (name, arguments)


def totals(session):
    """The last row, without its value."""
    summary = state_of(session).stream.summary
    return summary.ends[-1, 1 : summary.width_of_row].tolist()


@pytest.mark.parametrize("kind", [int, float, np.int64, lambda x: (x,), lambda x: np.array([x])])
def test_a_row_has_each_draw_s_luck_times_the_state_before_it(kind):
    busy = [1000]
    session = ControlledSession(state=lambda: kind(busy[0]))
    stream = session.stream("draws", np.random.default_rng(0))
    stream.normal()  # Before the first observation.
    session.add(0.0)
    busy[0] = 1002
    one = stream.exponential(2.0) - 2
    busy[0] = 1005
    many = stream.normal(loc=[1, 2, 3], scale=2, size=(2, 3)) - [1, 2, 3]
    given = stream.record(7, 4.5) - 4.5
    stream.permutation(5)
    session.add(1.0)
    luck, squares = one + many.sum() + given, one**2 - 4 + (many**2 - 4).sum()
    product = 2 * one + 5 * (many.sum() + given)
    assert totals(session) == pytest.approx([5, luck, squares, given, product])


def test_a_draw_with_no_mean_or_no_variance_adds_nothing_to_that_total():
    session = ControlledSession(state=lambda: 0)
    stream = session.stream("draws", np.random.default_rng(0))
    session.add(0)
    stream.pareto(0.9), stream.lognormal(0, 40), stream.weibull(1e-4, size=2)
    luck = stream.pareto(1.5) - 2
    session.add(0)
    assert totals(session) == pytest.approx([0, luck, 0, 0, 0])


def test_the_estimate_and_its_error_are_the_jackknife_s_for_the_intercept():
    session = ControlledSession(min_observations=10**6)
    data = state_of(fed(session, Queue(session), 4096)).stream.summary
    _, means, states, totals, products = data.batches(100, 256)
    count, luck = len(means), totals[:, :, [0, 1, 3]].reshape(len(means), -1)
    products = [each for each in np.hstack(products).T if _is_well_seen(each, 10)]
    changes = np.diff(np.c_[states, states**2], axis=0)
    design = np.column_stack([np.ones(count), luck, *products, changes])
    assert len(products) >= 10

    def intercept(rows):
        return np.linalg.lstsq(design[rows], means[rows], rcond=None)[0][0]

    without = np.array([intercept(np.arange(count) != i) for i in range(count)])
    plain = count * intercept(slice(None)) - (count - 1) * without
    assert _corrected(data, 100).means == pytest.approx(plain, abs=1e-6)


def test_the_totals_of_products_match_a_plain_sum_however_often_they_are_read():
    often, seldom = (ControlledSession(min_observations=10**6) for _ in "ab")
    rows, model = [], Queue(often)
    for _ in range(1100):
        rows.append(totals(fed(often, model, 1)))
    assert fed(seldom, Queue(seldom), 1100).to_bytes() == often.to_bytes()
    rows, plain = np.array(rows), np.zeros((2, 9))
    luck, squared = (np.diff(rows[:, at], axis=0, prepend=0) for at in ([1, 5], [2, 6]))
    for i in range(1, 1100):
        lately = (each[max(i - 10, 0) : i].sum(axis=0) for each in (luck, squared))
        plain[:, 2:] += np.outer(luck[i], np.hstack([luck[i - 1], *lately, rows[i - 1, 0] ** 2]))
        plain[1, 0] += luck[i, 0] * luck[i, 1]
    assert state_of(often).stream.summary.ends[-1, -18:] == pytest.approx(plain.ravel())


def test_with_no_drift_allowed_the_error_is_that_of_independent_batches():
    errors = []
    for seed in range(100):
        means = np.random.default_rng(seed).normal(5, 2, 400)
        errors.append(allowing_for_drift(Batches(means, means.mean(), 0, 400), 0).standard_error)
    # Each square has 48 degrees of freedom, so their mean errs by 2%.
    assert np.mean(np.square(errors)) == pytest.approx(4 / 400, rel=0.08)


def test_a_ripple_under_the_noise_widens_the_error_to_what_theory_gives():
    keep, errors = math.exp(-1 / 10), []
    for seed in range(100):
        shocks, means = np.random.default_rng(seed).normal(size=(2, 500))
        means = (means + signal.lfilter([0.5 * math.sqrt(1 - keep**2)], [1, -keep], shocks))[100:]
        errors.append(allowing_for_drift(Batches(means, means.mean(), 0, 400), 0.1).standard_error)
    true = math.sqrt((1 + 0.25 * (1 + keep) / (1 - keep)) / 400)  # 2.2 times the textbook error.
    assert 0.8 * true < np.median(errors) < 1.5 * true


def test_two_streams_that_record_related_draws_do_not_bias_the_estimate():
    session = ControlledSession(min_observations=10**6)
    first, second = map(session.stream, "ab")
    for x, y, z in np.random.default_rng(0).normal(size=(20_000, 3)).tolist():
        x, y = first.record(x, 0), second.record(x + y, 0)
        session.add(x + y + x * y / 5 + z / 5)
    found = session.estimate()
    assert found.speedup > 5
    assert found.mean == pytest.approx(0.2, abs=4 * found.standard_error)


@pytest.mark.parametrize("state", [True, False])
def test_covers_a_queue_s_mean_with_a_far_narrower_interval(state):
    found = []
    for seed in range(20):
        session = ControlledSession(confidence_level=0.9, min_observations=10**6)
        found.append(fed(session, Queue(session, seed, 0.6, state), 12_000).estimate())
    assert sum(each.low <= 1.5 <= each.high for each in found) >= at_least(0.9, 20)
    uncorrected = math.sqrt(0.6 * (2 + 3 - 1.44 + 0.216) / 0.4**4 / 12_000)  # Daley's formula.
    assert np.median([each.standard_error for each in found]) < uncorrected / 2


@pytest.mark.parametrize("streams", [0, 2])
@pytest.mark.parametrize("state", [None, lambda: 3, itertools.cycle(range(7)).__next__])
def test_useless_streams_or_none_give_the_adaptive_answer(streams, state):
    waits, session = series("mm1_wait_50", 60_000), ControlledSession(relative_precision=0.1)
    session.state, idle = state, [session.stream(x, random.Random(x)) for x in "ab"[:streams]]
    found = session.run(([each.random() for each in idle], wait)[1] for wait in waits)
    plain = AdaptiveSession(relative_precision=0.1).run(waits)
    # Their reviews are at lengths that are rounded differently.
    assert (found.n_observations, found.speedup) == (pytest.approx(plain.n_observations, 0.1), 1)
    assert found.mean == pytest.approx(waits[found.warmup : found.n_observations].mean())


@pytest.mark.parametrize("extra", ["clock", "served", "long waits"])
def test_a_state_that_only_grows_does_not_bias_the_estimate(extra):
    session, grown = ControlledSession(min_observations=10**6), [0.0]
    model = Queue(session, state=lambda: (model.wait, grown[0]))
    for wait in itertools.islice(model, 20_000):
        grown[0] += {"clock": random.Random(wait).random(), "served": 1}.get(extra, wait > 12)
        session.add(wait)
    found = session.estimate()
    assert found.speedup > 4
    assert found.mean == pytest.approx(7 / 3, abs=4 * found.standard_error)


@quiet
def test_an_overloaded_queue_never_converges_and_fails_a_threshold():
    session = ControlledSession(relative_precision=0.2, max_observations=30_000)
    assert session.run(Queue(session, load=1.1)).status == "budget_exhausted"
    found = session.refine(threshold=10)
    assert (found.verdict, found.status) == ("above", "diverging")


def test_a_transient_under_the_uncorrected_noise_is_found():
    session = ControlledSession(relative_precision=0.02)
    found = session.run(x + math.exp(-i / 2000) for i, x in enumerate(Queue(session)))
    assert found.warmup > 3000
    assert found.mean == pytest.approx(7 / 3, abs=4 * found.standard_error)


@pytest.mark.parametrize(
    ("mean", "is_late", "is_sound"), [(0, False, True), (0.2, False, False), (0, True, False)]
)
@quiet
def test_a_recorded_draw_must_fit_its_mean_and_come_before_the_state(mean, is_late, is_sound):
    level = [0.0]
    session = ControlledSession(state=lambda: level[0], absolute_precision=0.01)
    shocks = session.stream("shocks")

    def model():
        for shock in noise(50_000).tolist():
            before, level[0] = level[0], level[0] + shock * is_late
            level[0] = 0.5 * before + shocks.record(shock, mean)
            yield level[0] + random.Random(shock).gauss(0, 0.1)

    found = session.run(model())
    assert (found.converged, "wrong_mean" in codes(found)) == (is_sound, not is_sound)
    assert (found.speedup > 1, found.n_observations < 20_000) == (is_sound, True)


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "busy", (1, 2), (), 1e200, 10**400])
def test_a_bad_state_is_refused_and_nothing_is_lost(bad):
    sound, session = ControlledSession(), ControlledSession()
    model = Queue(session)
    fed(session, model, 50).state = lambda: bad
    for call in lambda: next(model), lambda: session.add(1.0), lambda: model.service.record(1, 0):
        with pytest.raises(InvalidObservationError, match="The state"):
            call()
    model.attach(session)
    assert fed(session, model, 50).to_bytes() == fed(sound, Queue(sound), 100).to_bytes()


def test_mistakes_in_setting_up_are_named():
    session, plain = ControlledSession(), ControlledSession()
    fed(session, Queue(session), 5), plain.add(1)
    loaded = ControlledSession.from_bytes(session.to_bytes())
    for call, cause in [
        (lambda: session.stream("repairs", random.Random()), "before the first observation"),
        (lambda: loaded.add(1.0), "set session.state"),
        (lambda: loaded.stream("service", random.Random()).random(), "set session.state"),
        (lambda: setattr(plain, "state", lambda: 1), "began without a state"),
        (lambda: ControlledSession(state=3), "must be a function"),
        (lambda: plain.stream("seed", 1), "a name and a generator"),
    ]:
        with pytest.raises(InvalidArgumentError, match=cause):
            call()
    with pytest.raises(InvalidObservationError, match="finite draw and its mean"):
        session.stream("service").record(1.0, math.nan)
    assert (loaded.n_observations, session.n_observations) == (5, 5)


@pytest.mark.parametrize("state", [True, False])
def test_a_loaded_session_carries_on_to_the_same_bits(state):
    whole, part = ControlledSession(discard=3), ControlledSession(discard=3)
    expected, model = whole.run(Queue(whole, state=state)), Queue(part, state=state)
    loaded = Session.from_bytes(fed(part, model, 3001).to_bytes())
    model.attach(loaded, state)
    assert (loaded.run(model), expected.speedup > 2) == (expected, True)


@pytest.mark.parametrize("state", [True, False])
def test_a_replay_counts_no_draw_twice(state):
    whole, session = ControlledSession(), ControlledSession()
    fed(whole, Queue(whole, state=state), 300), fed(session, Queue(session, state=state), 200)
    for position, wait in enumerate(itertools.islice(Queue(session, state=state), 300)):
        session.feed([wait], start=position)
    assert session.to_bytes() == whole.to_bytes()


def test_a_cold_restart_keeps_the_gain_and_a_repeated_seed_is_doubted():
    session = ControlledSession(relative_precision=0.02)
    fed(session, Queue(session), 5000).cold_restart(discard=50)
    again = Session.from_bytes(session.to_bytes())
    found = session.run(Queue(session, seed=1))
    assert found.speedup > 5
    assert found.mean == pytest.approx(7 / 3, abs=4 * found.standard_error)
    with pytest.warns(SkartWarning, match="replay"):
        again.run(Queue(again))


def test_a_function_source_keeps_most_of_the_gain_and_later_data_do_not_contradict_it():
    session = ControlledSession(relative_precision=0.03)
    model = Queue(session)
    found = session.run(lambda count: list(itertools.islice(model, count)))
    assert found.speedup > 4
    assert fed(session, model, 2 * found.n_observations).outcome == found


@quiet
def test_constant_output_ends_as_constant():
    session = ControlledSession()
    session.stream("idle", random.Random(0))
    assert session.feed(np.ones(101_000)).status == "constant"


def test_it_runs_in_simpy_in_a_group_with_a_level_and_can_be_drawn():
    env = simpy.Environment()
    server = simpy.Resource(env)
    waits, level = (ControlledSession(state=lambda: len(server.queue) + server.count) for _ in "ab")
    group = SessionGroup({"wait": waits, "queue": TimeWeighted(level, interval=2.0)})
    # A stream may wrap another session's stream, so that both hear of each draw.
    arrivals, service = (
        waits.stream(name, level.stream(name, random.Random(name))) for name in "as"
    )

    def customer(arrived):
        with server.request() as turn:
            group["queue"].record(env.now, len(server.queue))
            yield turn
            group["queue"].record(env.now, len(server.queue))
            group.add({"wait": env.now - arrived})
            yield env.timeout(service.expovariate(1.0))

    def door():
        while True:
            yield env.timeout(arrivals.expovariate(0.6))
            env.process(customer(env.now))

    env.process(door())
    env.run(until=when_done(env, group))
    for found, truth in zip(group.outcome.values(), (1.5, 0.9), strict=True):
        assert found.speedup > 3
        assert found.mean == pytest.approx(truth, abs=4 * found.standard_error)
    assert ("speed-up" in str(waits.outcome), "+/-" in progress_of(waits)) == (True, True)
    right = plot.diagnostic(waits, axes=Figure().subplots(1, 3))[2]
    assert any("before correction" in each.get_text() for each in right.get_legend().get_texts())


def with_faults(extra):
    random.seed(0)
    session = ControlledSession(min_observations=10**6)
    model, faults = Queue(session), session.stream("faults", np.random.default_rng(0))
    for _ in range(20_000):
        model.wait += extra(faults)
        session.add(next(model))
    return session.estimate()


@quiet
@pytest.mark.parametrize(
    "extra",
    [
        lambda stream: 0,
        lambda stream: stream.poisson(3e-4),
        lambda stream: stream.binomial(1, 0),
        lambda stream: stream.uniform(0.1, 0.1) - 0.1,
        lambda stream: stream.record(0.3, 0.3) - 0.3,
    ],
)
def test_a_stream_that_seldom_or_never_varies_is_left_out(extra):
    found = with_faults(extra)
    assert (codes(found), 5 < found.speedup < 100) == ([], True)
    assert found.mean == pytest.approx(7 / 3, abs=4 * found.standard_error)


@quiet
@pytest.mark.parametrize(
    "extra",
    [
        lambda stream: stream.binomial(1, 1e-7),
        lambda stream: sum(stream.binomial(1, 1e-7) for _ in range(random.randrange(3))),
        lambda stream: sum(stream.record(False, 1e-7) for _ in range(random.randrange(3))),
    ],
)
def test_nothing_is_corrected_until_a_stream_s_rare_event_has_happened(extra):
    found = with_faults(extra)
    assert ("wrong_mean" in codes(found), found.speedup) == (False, 1)


def test_output_that_the_draws_explain_exactly_is_corrected():
    level, session = 0.0, ControlledSession(absolute_precision=0.005, state=lambda: level)
    shocks = session.stream("shocks", random.Random(0))
    while not session.add(level):
        level = level / 2 + shocks.gauss(0, 1)
    # The uncorrected mean has a variance of 4/n, and would need 600,000 observations.
    assert session.n_observations < 60_000
    assert session.outcome.mean == pytest.approx(0, abs=4 * session.outcome.standard_error)


@quiet
@pytest.mark.parametrize(
    ("law", "arguments", "timeout", "mean"),
    [
        ("paretovariate", [1.5], 1000, 3 - 2 / math.sqrt(1000)),
        ("lognormvariate", [0, 1], 30, stats.lognorm(1).expect(lambda x: min(x, 30))),
    ],
)
def test_a_timeout_is_not_corrected_toward_the_mean_without_one(law, arguments, timeout, mean):
    covered = 0
    for seed in range(20):
        session = ControlledSession(min_observations=10**6)
        draw = getattr(session.stream("time", random.Random(seed)), law)
        times = (min(draw(*arguments), timeout) for _ in itertools.count())
        found = fed(session, times, 10_000).estimate()
        covered += found.low < mean < found.high
    assert covered >= at_least(0.9, 20)


@pytest.mark.parametrize(
    ("call", "mean"),
    [
        (lambda x: x.binomial(200.9, 0.005), 1),
        (lambda x: x.integers(0, 3.5), 1),
        (lambda x: x.exponential(Decimal(2)), 2),
        (lambda x: x.exponential(scale=np.int32(60_000)), 60_000),
        (lambda x: x.integers(2**64, dtype=np.uint64), 2.0**63),
    ],
)
def test_arguments_are_read_as_numpy_reads_them(call, mean):
    session = ControlledSession(state=lambda: 0)
    stream = session.stream("draws", np.random.default_rng(0))
    session.add(0)
    value = call(stream)
    session.add(0)
    assert totals(session)[1] == pytest.approx(float(value) - mean)
    with pytest.raises(InvalidArgumentError, match="Save its generator"):
        copy.deepcopy(stream)
