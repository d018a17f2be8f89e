"""A model that starts again from its seed gives values that must not be counted a second time."""

import asyncio
import itertools

import numpy as np
import pytest
from support import noise, quiet

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    Labatch,
    PooledSession,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartSession,
    processes,
)
from skart_stream.classical import SequentialReplications

pytestmark = quiet
GOAL = {"absolute_precision": 1e-3, "max_observations": 3000, "discard": 70}


def queue(seed, load=0.7):
    return processes.MM1Wait(load=load, rng=seed)


def rows(seed):
    a, b = queue(seed), queue(seed + 100)
    return lambda count: {"a": a(count), "b": b(count)}


def steps(seed):
    table = rows(seed)
    return lambda count: np.column_stack(list(table(count).values()))


CASES = {
    "skart": (lambda: SkartSession(**GOAL), queue),
    "quantile": (lambda: QuantileSession(0.9, **GOAL), queue),
    "formula": (lambda: FormulaSession("mean(a) / mean(b)", **GOAL), rows),
    "pooled": (lambda: PooledSession(2, **GOAL), steps),
}


@pytest.mark.parametrize("more", [100, 5000])
@pytest.mark.parametrize("case", CASES)
def test_a_rebuilt_model_is_refused_and_the_running_one_carries_on(case, more):
    make, model = CASES[case]
    session, unbroken, running = make(), make(), model(1)
    session.run(running)
    for each in session, unbroken:
        each.refine(max_observations=3070 + more)
    before = session.to_bytes()
    with pytest.raises(InvalidArgumentError, match="same seed"):
        session.run(model(1))
    assert session.to_bytes() == before
    assert session.run(running) == unbroken.run(model(1))


@pytest.mark.parametrize("make", [AdaptiveSession, lambda: Labatch(10**5)])
@pytest.mark.parametrize("size", [None, 7, 2000])
def test_so_is_an_iterator_of_values_or_chunks(make, size):
    session, values = make(), noise(14_000)
    session.feed(values[:3000])
    with pytest.raises(InvalidArgumentError, match="same seed"):
        session.run(iter(np.split(values, 14_000 // size) if size else values.tolist()))
    assert session.n_observations == 3000


def test_so_is_an_async_source():
    session, model = AdaptiveSession(), queue(1)

    async def simulate(count):
        return model(count)

    session.feed(queue(1)(2000))
    with pytest.raises(InvalidArgumentError, match="same seed"):
        asyncio.run(session.run_async(simulate))


def test_a_group_takes_back_even_a_series_that_shows_nothing():
    def table(model):
        return lambda count: {"flat": np.zeros(min(count, 50)), "wait": model(min(count, 50))}

    group = SessionGroup({"flat": SkartSession(**GOAL), "wait": SkartSession(**GOAL)})
    group.feed({"flat": np.zeros(1200), "wait": queue(1)(1200)})
    with pytest.raises(InvalidArgumentError, match="same seed"):
        group.run(table(queue(1)))
    assert group.n_observations == {"flat": 1200, "wait": 1200}


def test_a_selection_takes_back_only_the_system_that_repeats():
    systems = {"a": queue(2, 0.8), "b": queue(3, 0.81)}
    selection = Selection(systems, indifference=0.01, max_observations=10_000)
    selection.run(systems)
    selection.refine(max_observations=30_000)
    with pytest.raises(InvalidArgumentError, match=r"same seed.*build="):
        selection.run(systems | {"b": queue(3, 0.81)})
    assert selection.n_observations == {"a": 6400, "b": 5000}
    fresh = {"a": queue(2, 0.8), "b": queue(3, 0.81)}
    unbroken = Selection(fresh, indifference=0.01, max_observations=30_000)
    assert selection.run(systems) == unbroken.run(fresh)


@pytest.mark.parametrize(
    ("size", "kept", "said"), [(2000, 0, "None of them were kept"), (600, 600, "Some were kept")]
)
def test_values_from_another_thread_are_never_taken_back(size, kept, said):
    session, values = AdaptiveSession(), noise(6000)
    session.feed(values[:3000])

    def chunks():
        session.add(7.0)  # As another thread might, while the run waits for its source.
        yield from np.split(values, 6000 // size)

    with pytest.raises(InvalidArgumentError) as caught:
        session.run(chunks())
    assert session.n_observations == 3001 + kept
    assert said in str(caught.value)


def test_a_function_that_seeds_its_model_at_every_call_is_refused():
    session = SkartSession(absolute_precision=1e-3)
    with pytest.raises(InvalidArgumentError, match="continue one run"):
        session.run(lambda count: np.random.default_rng(1).normal(size=count))
    assert session.n_observations == 1280
    with pytest.raises(InvalidArgumentError, match=r"system 'a'.*continue one run"):
        Selection(["a", "b"], indifference=0.01).run({"a": lambda n: queue(1)(n), "b": queue(2)})


def test_output_that_cycles_exactly_is_no_repeat():
    session, cycle = AdaptiveSession(max_observations=4000), itertools.cycle([1.0, 5.0, 2.0, 3.0])
    session.feed(itertools.islice(cycle, 2000))
    assert session.run(lambda count: list(itertools.islice(cycle, count))).n_observations == 4000


@pytest.mark.parametrize("make", [SequentialReplications, SkartSession])
def test_the_count_is_never_taken_for_a_seed(make):
    with pytest.raises(InvalidArgumentError, match=r"takes 'rng'.*run_parallel"):
        make().run(lambda rng: np.random.default_rng(rng).normal())
