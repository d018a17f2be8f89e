"""``ParallelRuns(session=...)``: any adaptive statistic, from the copies' values taken in turn."""

import copy
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import attrs
import numpy as np
import pytest
from support import quiet

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    NotEnoughDataError,
    ParallelRuns,
    PooledSession,
    QuantileSession,
    SBatchSession,
    SkartSession,
    SkartWarning,
    processes,
)
from skart_stream._compose.parallel import interleaved

TEMPLATES = {
    "mean": AdaptiveSession,
    "quantile": partial(QuantileSession, 0.9),
    "formula": partial(FormulaSession, "var(wait) / mean(late)"),
}


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as executor:
        yield executor


class Queue:
    def __init__(self, rng, kind="mean"):
        self.waits, self.kind = processes.create("mm1_wait_50", rng=rng), kind

    def __call__(self, count):
        waits = self.waits(count)
        return {"late": waits > 1, "wait": waits} if self.kind == "formula" else waits


class Noise:
    """Normal noise. The first copy alone is changed, by ``odd(values, positions)``."""

    def __init__(self, rng, odd):
        self.rng, self.count = rng, 0
        self.odd = odd if rng.bit_generator.seed_seq.spawn_key == (0,) else None

    def __call__(self, count):
        values, self.count = self.rng.normal(size=count), self.count + count
        return self.odd(values, np.arange(self.count - count, self.count)) if self.odd else values


def runs_of(kind, *, more=None, **goal):
    session = TEMPLATES[kind](**{"relative_precision": 0.03} | goal)
    return ParallelRuns(partial(Queue, kind=kind), copies=3, rng=1, session=session, **more or {})


def codes(estimate):
    return [each.code for each in estimate.warnings]


@pytest.mark.parametrize("kind", TEMPLATES)
def test_matches_one_session_fed_the_copies_in_turn(kind, serial):
    runs = runs_of(kind, discard=50, first_review=2000)
    found, steps = runs.run(serial), runs.n_observations // 3
    models = [Queue(rng) for rng in np.random.default_rng(1).spawn(3)]
    waits = np.column_stack([model(steps) for model in models]).ravel()
    session = TEMPLATES[kind](relative_precision=0.03, discard=150, first_review=6000)
    expected = session.feed({"late": waits > 1, "wait": waits} if kind == "formula" else waits)
    assert found == attrs.evolve(expected, runs=3)
    assert [each.n_observations for each in runs.copy_estimates()] == pytest.approx(
        [steps] * 3, rel=0.01
    )


@pytest.mark.parametrize("kind", TEMPLATES)
@pytest.mark.parametrize("build_in_workers", [False, True])
def test_short_rounds_checkpoints_and_refining_change_no_bit(kind, build_in_workers, serial):
    more = {"build_in_workers": build_in_workers, "max_round_size": 7001}
    runs = runs_of(kind, more=more, relative_precision=0.1, discard=8000)
    runs.step(serial)
    runs = ParallelRuns.from_bytes(runs.to_bytes(), trusted=True)
    loose = runs.run(serial)
    runs = ParallelRuns.from_bytes(runs.to_bytes(), trusted=True)
    assert runs.outcome == loose
    assert not runs.refine(relative_precision=0.02)
    assert runs.run(serial) == runs_of(kind, relative_precision=0.02, discard=8000).run(serial)


def test_the_values_held_in_a_round_are_bounded(serial, monkeypatch):
    monkeypatch.setattr(interleaved, "_MOST_IN_A_ROUND", 6000)
    runs = runs_of("formula")
    runs.step(serial)
    assert runs.n_observations == 3000  # Rows of two values.


def test_a_model_may_fill_the_same_array_again(serial, monkeypatch):
    def reusing(rng):
        array = np.empty(100)
        return lambda count: rng.random(out=array[:count])

    monkeypatch.setattr("skart_stream._compose.workers.models.LARGEST_PIECE", 100)
    found = [
        ParallelRuns(make, copies=2, rng=1, session=AdaptiveSession()).run(serial)
        for make in (reusing, lambda rng: rng.random)
    ]
    assert found[0] == found[1]


@quiet
def test_the_budget_counts_all_the_copies_and_is_never_passed(serial):
    runs = runs_of("quantile", relative_precision=1e-4, max_observations=20_000)
    assert (runs.run(serial).status, runs.n_observations) == ("budget_exhausted", 19_998)
    with pytest.raises(InvalidArgumentError, match="at least 3,840"):
        runs.refine(max_observations=3000)


def test_no_interval_comes_from_batches_shorter_than_a_step(serial):
    runs = runs_of("mean", first_review=100, more={"max_round_size": 100})
    assert runs.step(serial).total == 3 * 1280
    with pytest.raises(NotEnoughDataError, match="in each copy"):
        runs.estimate()


def test_interleaving_slow_copies_is_not_taken_for_a_cycle(serial):
    make = partial(processes.create, "mm1_wait_90")
    session = AdaptiveSession(relative_precision=0.1)
    runs = ParallelRuns(lambda rng: make(rng=rng), copies=4, rng=1, session=session)
    assert codes(runs.run(serial)) == []


def cyclic(rng):
    seen = [0]

    def simulate(count):
        seen[0] += count
        phase = 2 * np.pi * np.arange(seen[0] - count, seen[0]) / 24
        return 10 + 5 * np.sin(phase) + rng.normal(size=count)

    return simulate


@quiet
def test_a_real_cycle_is_given_in_the_steps_of_one_copy(serial):
    found = ParallelRuns(cyclic, copies=3, rng=1, session=AdaptiveSession()).run(serial)
    (cycle,) = found.warnings
    assert cycle.data["period"] == pytest.approx(24, rel=0.01)


@quiet
@pytest.mark.parametrize("kind", ["mean", "quantile", "formula"])
@pytest.mark.parametrize(
    ("odd", "code"),
    [
        (lambda values, _: values, None),
        (lambda values, _: 1.5 * values + 0.5, "disagreement"),
        (lambda values, _: 0 * values, "stuck"),
        (lambda values, at: np.where(at > 3000, 0, values), "stuck"),
    ],
    ids=["sound", "shifted", "frozen", "freezes"],
)
def test_one_odd_copy_is_flagged(kind, odd, code, serial):
    session = FormulaSession("var(x)") if kind == "formula" else TEMPLATES[kind]()
    found = ParallelRuns(partial(Noise, odd=odd), copies=4, rng=1, session=session).run(serial)
    assert code in codes(found) if code else not found.warnings
    assert found.converged == (code != "stuck")


def test_copies_too_short_for_a_far_quantile_give_it_together(serial):
    session = QuantileSession(0.9999)
    found = ParallelRuns(lambda rng: rng.random, copies=32, rng=1, session=session).run(serial)
    assert found.value == pytest.approx(0.9999, abs=1e-4)
    assert not found.warnings


@pytest.mark.parametrize("kind", TEMPLATES)
def test_copies_with_one_seed_are_refused(kind, serial):
    runs = ParallelRuns(lambda _: Queue(1, kind), copies=2, session=TEMPLATES[kind]())
    with pytest.raises(InvalidArgumentError, match="same output"):
        runs.run(serial)


def test_a_skart_template_is_the_default_and_no_template_is_changed(serial):
    goal = {"relative_precision": 0.05, "discard": 10}
    expected = ParallelRuns(Queue, copies=2, rng=1, **goal).run(serial)
    assert expected.runs == 2
    for session in SkartSession(**goal), AdaptiveSession(**goal):
        before = copy.copy(session)
        found = ParallelRuns(Queue, copies=2, rng=1, session=session).run(serial)
        assert (found == expected) == isinstance(session, SkartSession)
        assert (session.to_bytes(), session.outcome) == (before.to_bytes(), before.outcome)


def fed():
    session = AdaptiveSession()
    session.add(1.0)
    return session


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ({"session": fed()}, "not been fed"),
        ({"session": SBatchSession()}, "AdaptiveSession"),
        ({"session": PooledSession(4)}, "AdaptiveSession"),
        ({"session": AdaptiveSession(), "relative_precision": 0.1}, "to that session"),
        ({"session": AdaptiveSession(), "discard": 5}, "to that session"),
        ({"session": AdaptiveSession(max_observations=2000)}, "counts all the copies"),
    ],
)
def test_a_template_that_cannot_serve_is_refused(arguments, way_out):
    with pytest.raises(InvalidArgumentError, match=way_out):
        ParallelRuns(Queue, copies=2, **arguments)


def test_a_period_counts_the_steps_of_one_copy(serial):
    runs = ParallelRuns(cyclic, copies=3, rng=1, session=AdaptiveSession(period=24))
    found = runs.run(serial)
    assert (found.period, codes(found)) == (24, [])
    # Only the noise is left, whose standard deviation is 1.
    assert found.standard_error == pytest.approx(found.n_observations**-0.5, rel=0.3)
    assert ParallelRuns.from_bytes(runs.to_bytes()).outcome == found


def in_either_mode(rng):
    return partial(rng.normal, 2 * (-1) ** rng.bit_generator.seed_seq.spawn_key[-1], 1)


def test_a_variance_over_copies_in_different_modes_is_flagged(serial):
    runs = ParallelRuns(in_either_mode, copies=4, rng=1, session=FormulaSession("var(x)"))
    with pytest.warns(SkartWarning, match="disagreement.*alone and together"):
        runs.run(serial)


def on_a_rota(rng, seed=None):
    rng = rng if seed is None else np.random.default_rng(seed)
    return lambda n: {"hours": np.arange(n) % 2 + 7, "cost": rng.exponential(size=n)}


def test_copies_are_twins_by_all_of_a_formula_s_columns(serial):
    options = {"copies": 2, "rng": 1, "session": FormulaSession("mean(hours) / mean(cost)")}
    assert codes(ParallelRuns(on_a_rota, **options).run(serial)) == []
    with pytest.raises(InvalidArgumentError, match="same output"):
        ParallelRuns(partial(on_a_rota, seed=1), **options).run(serial)
