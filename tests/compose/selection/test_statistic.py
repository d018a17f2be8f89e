"""A race by a percentile or a formula, against queueing theory and numpy."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import at_least, codes, noise, quiet

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    QuantileSession,
    Selection,
    SkartSession,
    plot,
    processes,
)
from skart_stream._compose.selection.api import race_of

P95, SPREAD = QuantileSession(0.95), FormulaSession("std(x)")
each_statistic = pytest.mark.parametrize(
    ("session", "name", "plain"),
    [(P95, "0.95-quantile", partial(np.quantile, q=0.95)), (SPREAD, "std(x)", np.std)],
)


def normal(mean, deviation, seed):
    return partial(np.random.default_rng(seed).normal, mean, deviation)


# The steady one has the worse mean, and the better percentile (2.6 against 4.9) and spread.
BUILD = {"erratic": partial(normal, 0, 3, 1), "steady": partial(normal, 1, 1, 2)}


def built():
    return {name: build() for name, build in BUILD.items()}


def raced(systems, session, indifference=0.2, **rules):
    selection = Selection(systems, indifference=indifference, session=session, **rules)
    selection.run(systems)
    return selection


@each_statistic
def test_the_statistic_decides_and_not_the_mean(session, name, plain):
    choice = raced(built(), session).outcome
    assert (choice.best, choice.converged, choice.statistic) == ("steady", True, name)
    assert raced(built(), None).outcome.best == "erratic"
    assert raced(built(), session, best="largest").outcome.best == "erratic"
    for system, own in choice.estimates.items():
        values = BUILD[system]()(own.n_observations)[own.warmup :]
        assert own.value == pytest.approx(plain(values), rel=0.005)
    assert session.n_observations == 0


@each_statistic
def test_every_way_of_running_gives_one_choice(session, name, plain):
    choice = raced(built(), session).outcome
    fed = Selection(BUILD, indifference=3, session=session)
    for system, simulate in built().items():
        fed.feed(system, {"x": simulate(9000)} if session is SPREAD else simulate(9000))
        fed = Selection.from_bytes(fed.to_bytes())
        fed.feed(system, simulate(30_000))
    assert fed.refine(indifference=0.2) == choice == pickle.loads(pickle.dumps(choice))
    with ThreadPoolExecutor(1) as executor:
        selection = Selection(BUILD, indifference=0.2, session=session)
        assert selection.run(build=BUILD, executor=executor) == choice


@each_statistic
def test_a_cold_restart_drops_the_new_warm_up(session, name, plain):
    selection = Selection(BUILD, indifference=0.2, session=session)
    for system, simulate in (systems := built()).items():
        selection.feed(system, simulate(7000))
    selection.cold_restart(500)
    selection.feed("steady", np.full(500, 1e6))
    assert selection.run(systems).estimates["steady"].value < 3


@each_statistic
def test_nothing_shown_calls_it_a_mean(session, name, plain):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    selection = raced(built(), session)
    label = plot.race(selection, ax=figure.subplots()).get_ylabel()
    waiting = Selection(BUILD, indifference=1, session=session)
    for text in str(selection), selection._repr_html_(), label, str(waiting):
        assert name in text
        assert "mean" not in text.lower()


@quiet
@each_statistic
def test_later_values_that_overturn_the_choice_are_reported(session, name, plain):
    selection = raced(systems := built(), session)
    assert codes(selection.feed("steady", systems["steady"](20_000))) == []
    assert "contradicted" in codes(selection.feed("steady", 10 * noise(200_000)))


def test_an_overloaded_queue_is_dropped_by_its_percentile():
    systems = {x: processes.MM1Wait(load=x, rng=i) for i, x in enumerate((1.1, 0.5))}
    choice = raced(systems, P95, max_observations=10**6).outcome
    assert (choice.best, choice.converged) == (0.5, True)


def test_percentiles_with_no_error_end_the_race():
    def counts(rate, seed):
        return partial(np.random.default_rng(seed).poisson, rate)

    systems = {"a": counts(1.1, 1), "b": counts(0.6, 2), "c": counts(0.6, 3)}
    choice = raced(systems, P95, indifference=0.01).outcome
    assert [x.value for x in choice.estimates.values()] == [3, 2, 2]
    assert (choice.best, choice.converged) == ("b", True)


def test_a_percentile_near_a_step_is_not_decided_by_chance():
    """The true percentiles are 0 and 1, and each share is a standard error from 5% at first."""

    def is_right(seed):
        rng = np.random.default_rng(seed)
        systems = {x: partial(rng.binomial, 1, x) for x in (0.056, 0.044)}
        rules = {"confidence_level": 0.9, "first_review": 100, "resolution": None}
        return raced(systems, P95, indifference=1, **rules).outcome.best == 0.044

    assert sum(map(is_right, range(30))) >= at_least(0.99, 30)


def test_a_race_that_a_step_holds_up_says_so():
    selection = Selection(["a", "b"], indifference=1, session=QuantileSession(0.5))
    for seed, name in enumerate(selection.systems):
        selection.feed(name, noise(30_000, seed) > 0)
    assert "near a step" in selection.outcome.reason


@quiet
def test_no_system_is_dropped_until_its_tail_has_enough_values():
    session = QuantileSession(0.9999)
    choice = raced(built(), session, max_observations=200_000).outcome
    assert (len(choice.remaining), choice.status) == (2, "budget_exhausted")
    with pytest.raises(InvalidArgumentError, match="each needs 50,"):
        Selection(BUILD, indifference=1, session=session, max_observations=90_000)


@quiet
@pytest.mark.parametrize("formula", ["1 / mean(x)", "log(mean(x) - 0.5)"])
@pytest.mark.parametrize("best", ["smallest", "largest"])
def test_a_formula_with_no_interval_neither_wins_nor_loses(formula, best):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    selection = raced(built(), FormulaSession(formula), best=best, max_observations=60_000)
    choice = selection.outcome
    assert (len(choice.remaining), choice.converged) == (2, False)
    assert {"near_zero", "undefined"} & set(codes(choice))
    assert "steady leads" in race_of(selection).progress()
    assert plot.race(selection, ax=figure.subplots()).lines
    assert "in the race" in str(choice)


@pytest.mark.parametrize("period", [24, 1500.5])
def test_a_cycle_does_not_hide_a_small_lead(period):
    selection = Selection(["a", "b"], indifference=0.1, session=AdaptiveSession(period=period))
    cycle = 20 * np.sin(2 * np.pi * np.arange(60_000) / period)
    selection.feed("a", 0.3 + cycle + noise(60_000, 1))
    choice = selection.feed("b", cycle + noise(60_000, 2))
    assert (choice.best, choice.converged, choice.warnings) == ("b", True, ())
    assert choice.estimates["a"].mean == pytest.approx(0.3, abs=0.04)  # 4 standard errors.
    assert Selection.from_bytes(selection.to_bytes()).outcome == choice


def test_a_template_for_the_mean_lends_its_settings():
    settings = {"confidence_level": 0.9, "discard": 50, "resolution": 8192, "first_review": 500}
    plain = raced(built(), None, **settings).to_bytes()
    assert raced(built(), AdaptiveSession(**settings)).to_bytes() == plain
    assert raced(built(), AdaptiveSession(discard=50), **settings).to_bytes() == plain


@pytest.mark.parametrize(
    ("session", "why"),
    [
        (QuantileSession(0.9, relative_precision=0.1), "ignore the session's relative_precision"),
        (QuantileSession(0.9, max_observations=10**6), "ignore the session's max_observations"),
        (QuantileSession(0.9, discard=7), "discard is 5 here and 7 in the session"),
        (SkartSession(), "not SkartSession"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(session, why):
    with pytest.raises(InvalidArgumentError, match=why):
        Selection(BUILD, indifference=1, session=session, discard=5)
