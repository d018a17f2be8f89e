"""A model that starts again from its seed counts its values twice, and the result says so."""

import asyncio
from functools import partial

import numpy as np
import pytest
from support import codes, noise, quiet

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    InvalidObservationError,
    Labatch,
    PooledSession,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartSession,
    SkartWarning,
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
def test_a_rebuilt_model_is_warned_of_and_a_running_one_is_not(case, more):
    make, model = CASES[case]
    rebuilt, sound, running = make(), make(), model(1)
    rebuilt.run(model(1))
    sound.run(running)
    for each in rebuilt, sound:
        each.refine(max_observations=3070 + more)
    with pytest.warns(SkartWarning) as caught:
        estimate = rebuilt.run(model(1))
    assert sum("same seed" in str(each.message) for each in caught) == 1
    assert "replay" in codes(estimate)
    assert estimate.n_observations == 3070 + more
    assert "replay" not in codes(sound.run(running))


@pytest.mark.parametrize(
    "make",
    [AdaptiveSession, lambda: Labatch(10**4), lambda: Labatch(10**5), SequentialReplications],
)
@pytest.mark.parametrize("size", [None, 7, 2000])
def test_an_iterator_of_values_or_chunks_too_and_the_warning_lasts(make, size):
    session, values = make(), noise(14_000)
    if isinstance(session, SequentialReplications):
        session.refine(absolute_precision=0.025)
    session.feed(values[:4500])
    estimate = session.run(iter(np.split(values, 14_000 // size) if size else values.tolist()))
    loaded = type(session).from_bytes(session.to_bytes())
    assert loaded.outcome == session.outcome
    for each in estimate, session.estimate(), loaded.estimate():
        assert codes(each).count("replay") == 1


def test_an_async_source_too():
    session, model = AdaptiveSession(), queue(1)

    async def simulate(count):
        return model(count)

    session.feed(queue(1)(2000))
    assert "replay" in codes(asyncio.run(session.run_async(simulate)))


@pytest.mark.parametrize(("discard", "warned"), [(None, True), (2900, True), (3000, False)])
def test_after_a_cold_restart_only_if_some_values_are_kept_twice(discard, warned):
    session = SkartSession(absolute_precision=1e-3, max_observations=3000)
    session.run(partial(np.random.default_rng(1).normal, 0, 1))
    session.refine(max_observations=9000)
    session.cold_restart(discard)
    estimate = session.run(partial(np.random.default_rng(1).normal, 0, 1))
    assert ("replay" in codes(estimate)) == warned


def test_a_group_warns_of_the_series_that_repeats():
    def table(model):
        return lambda count: {"flat": np.zeros(min(count, 50)), "wait": model(min(count, 50))}

    group = SessionGroup({"flat": SkartSession(**GOAL), "wait": SkartSession(**GOAL)})
    group.feed({"flat": np.zeros(1200), "wait": queue(1)(1200)})
    result = group.run(table(queue(1)))
    assert ["replay" in codes(each) for each in result.values()] == [False, True]


def test_a_selection_names_the_system_that_repeats_even_if_it_is_dropped():
    systems = {"a": queue(2, 0.5), "b": queue(3, 0.7)}
    selection = Selection(systems, indifference=0.1, max_observations=10_000)
    selection.run(systems)
    selection.refine(max_observations=None)
    choice = selection.run(systems | {"b": queue(3, 0.7)})
    assert choice.remaining == ("a",)
    assert [(x.code, x.data["system"]) for x in choice.warnings] == [("replay", "b")]
    assert Selection.from_bytes(selection.to_bytes()).outcome == choice


def test_a_function_that_seeds_its_model_at_every_call():
    session = SkartSession(absolute_precision=1e-3, max_observations=20_000)
    assert "replay" in codes(session.run(lambda n: np.random.default_rng(1).normal(size=n)))
    selection = Selection(["a", "b"], indifference=0.01, max_observations=20_000)
    assert "replay" in codes(selection.run({"a": lambda n: queue(1)(n), "b": queue(2)}))


def test_a_refused_chunk_leaves_no_warning():
    session = AdaptiveSession()
    session.feed(noise(2000))
    before = session.to_bytes()
    with pytest.raises(InvalidObservationError, match="position 4000"):
        session.run(lambda count: np.append(noise(2000), np.nan))
    assert session.to_bytes() == before


def test_a_count_that_is_taken_for_a_seed():
    rule = SequentialReplications(absolute_precision=0.3, max_observations=200)
    estimate = rule.run(lambda rng: np.random.default_rng(rng).normal())
    assert "takes 'rng'" in estimate.warnings[codes(estimate).index("replay")].message
    session = SkartSession()
    with pytest.raises(InvalidArgumentError, match="pass the simulate"):
        session.run(lambda rng: queue(rng))
    with pytest.raises(AttributeError) as caught:
        session.run(lambda rng: rng.normal())
    assert "takes 'rng'" in caught.value.__notes__[0]
    assert session.to_bytes() == SkartSession().to_bytes()
