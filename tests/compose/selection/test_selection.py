"""Selection: the right system, for few observations, whatever the order of feeding."""

import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from support import at_least, codes, noise, quiet, series

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    InvalidObservationError,
    NeedMore,
    NotEnoughDataError,
    Selection,
    SkartWarning,
    plot,
    processes,
)
from skart_stream._compose.selection import elimination
from skart_stream._storage.checkpoint import encode


def normal(mean, seed, deviation=1.0):
    rng = np.random.default_rng(seed)
    return lambda count: rng.normal(mean, deviation, count)


def queue(load, seed):
    return processes.MM1Wait(load=load, rng=seed)


def chosen(systems, **rules):
    return Selection(systems, **{"indifference": 0.3} | rules).run(systems)


def fed(data, **rules):
    selection = Selection(data, **{"indifference": 0.1} | rules)
    for name, values in data.items():
        selection.feed(name, values)
    return selection


DATA = {name: series("mm1_wait_50", 60_000, name) + 0.1 * name for name in range(3)}


def test_it_is_right_as_often_as_it_claims_when_rivals_are_exactly_the_indifference_behind():
    trials, right = 150, 0
    for seed in range(trials):
        systems = {i: normal(0.1 * (i != 1), [seed, i], 6) for i in range(3)}
        right += chosen(systems, indifference=0.1, confidence_level=0.9).best == 1
    assert right >= at_least(0.9, trials)


def test_a_quiet_spell_does_not_drop_the_best():
    """The true mean of 4 is the largest, but it comes from long queues that a short run lacks."""
    rules = {"best": "largest", "indifference": 0.4, "confidence_level": 0.9, "first_review": 1000}
    found = [chosen({0: queue(0.8, s), 1: normal(3.6, [s, 1])}, **rules).best for s in range(60)]
    assert found.count(0) >= at_least(0.9, 60)


def test_the_bound_is_kim_and_nelson_s():
    def standing(error, degrees):
        return elimination.Standing(9600, 0, 0.0, error, degrees, 0.0, None, 6400)

    h_squared = 20 * ((2 * 0.1 / 4) ** (-2 / 20) - 1)
    found = elimination._allowance(standing(0.3, 20), standing(0.4, 50), 0, 0.5, 0.1 / 4)
    assert found == pytest.approx(h_squared * (0.3**2 + 0.4**2) / (2 * 0.5) - 0.5 / 2)


@pytest.mark.parametrize(("best", "winner"), [("smallest", 10), ("largest", 12.5)])
def test_either_direction_with_numbers_for_names(best, winner):
    choice = chosen({x: normal(x, int(2 * x)) for x in (11, 10, 12.5)}, best=best)
    assert (choice.best, choice.remaining, choice.converged) == (winner, (winner,), True)
    assert json.loads(json.dumps(choice.to_dict()))["estimates"]["11"]["mean"] == pytest.approx(
        11, abs=0.05
    )
    assert choice.to_frame().loc[winner, "fate"] == "best"


def test_estimates_are_plain_averages_and_poor_systems_go_early():
    data = DATA | {"poor": series("mm1_wait_80", 60_000)}
    choice = fed(data, indifference=0.05).outcome
    for name, each in choice.estimates.items():
        assert each.mean == pytest.approx(data[name][each.warmup : each.n_observations].mean())
    assert choice.n_observations == sum(x.n_observations for x in choice.estimates.values())
    assert choice.estimates["poor"].n_observations < choice.estimates[0].n_observations
    assert "only a guide" in str(choice)
    assert "if that system leads by 0.05 or more" in " ".join(str(choice).split())


@given(st.lists(st.tuples(st.sampled_from(list(DATA)), st.integers(0, 30_000)), max_size=8))
def test_the_order_of_feeding_and_checkpoints_change_no_bit(steps):
    selection = Selection(DATA, indifference=0.1)
    for name, count in [*steps, *((name, 60_000) for name in reversed(DATA))]:
        selection.feed(name, DATA[name][selection.n_observations[name] :][:count])
        selection = Selection.from_bytes(selection.to_bytes())
    assert (selection.outcome, selection.to_bytes()) == (fed(DATA).outcome, fed(DATA).to_bytes())


def test_following_the_requests_uses_no_more_than_the_choice_counts():
    selection = Selection(DATA, indifference=0.1, discard=7)
    assert selection.requests == dict.fromkeys(DATA, 6407)
    assert selection.feed(1, DATA[1][:7000]) == NeedMore(
        2 * 6407, 3 * 6407, selection.outcome.reason
    )
    assert selection.requests == {0: 6407, 1: 0, 2: 6407}
    while not selection.done:
        for name, count in selection.requests.items():
            selection.feed(name, DATA[name][selection.n_observations[name] :][:count])
    assert selection.outcome == fed(DATA, discard=7).outcome
    assert sum(selection.n_observations.values()) == selection.outcome.n_observations
    assert selection.requests == {}


def test_a_system_fed_far_ahead_takes_little_memory():
    selection = Selection(["a", "b"], indifference=1)
    for _ in range(20):
        selection.feed("a", noise(500_000))
    assert len(selection.to_bytes()) < 500_000


@pytest.mark.parametrize("seeds", [(1, 1, 1), (1, 2, 3)], ids=["same stream", "own streams"])
def test_identical_systems_end(seeds):
    assert chosen({i: queue(0.6, seed) for i, seed in enumerate(seeds)}).converged


def test_common_random_numbers_shorten_the_race():
    def length(seeds):
        systems = {load: queue(load, seed) for load, seed in zip((0.7, 0.71), seeds, strict=True)}
        return chosen(systems, indifference=0.05).n_observations

    assert length([1, 1]) < length([1, 2]) / 3


def test_a_far_worse_system_goes_early_however_small_the_indifference():
    assert chosen({0: normal(0, 0), 1: normal(0.2, 1)}, indifference=1e-9).n_observations < 25_000


@pytest.mark.parametrize("seed", range(5))
def test_the_best_is_not_dropped_for_a_slow_start(seed):
    systems = {"slow": processes.create("slow_decay", rng=seed), "steady": normal(10.3, seed + 9)}
    assert chosen(systems).best == "slow"


@pytest.mark.parametrize("seed", range(8))
def test_a_queue_that_is_still_draining_is_not_taken_for_an_overloaded_one(seed):
    draining = processes.MM1Wait(load=0.98, initial_customers=500, rng=seed)  # Its mean is 49.
    selection = Selection(["draining", "steady"], indifference=10)
    selection.feed("draining", draining(30_000))
    assert isinstance(selection.feed("steady", normal(60, seed, 3)(30_000)), NeedMore)


@pytest.mark.parametrize("load", [1.0, 1.05, 2])
def test_an_overloaded_queue_is_dropped(load):
    choice = chosen({"over": queue(load, 1), "fine": queue(0.7, 2)}, max_observations=10**6)
    assert (choice.best, choice.converged, codes(choice)) == ("fine", True, [])
    assert "dropped before it had settled" in str(choice)


def test_a_leader_with_no_steady_state_is_named_and_never_chosen():
    systems = {"fine": queue(0.7, 2), "over": queue(1.1, 1)}
    selection = Selection(systems, indifference=0.3, best="largest", max_observations=100_001)
    with pytest.warns(SkartWarning, match="System 'over': The output drifts"):
        choice = selection.run(systems)
    assert (choice.status, choice.remaining) == ("budget_exhausted", ("over", "fine"))
    assert choice.n_observations == sum(selection.n_observations.values()) == 100_000
    assert "No choice is guaranteed" in str(choice)
    assert "Not settled: 'over'" in selection.refine(max_observations=None).reason


@quiet
def test_raising_the_budget_gives_what_a_larger_one_would_have():
    selection = fed(DATA, max_observations=20_000)
    assert (selection.outcome.status, selection.max_observations) == ("budget_exhausted", 20_000)
    assert selection.refine(max_observations=None) == fed(DATA).outcome
    assert selection.refine(best="largest").best == 2


@quiet
def test_constant_systems_wait_and_then_say_so():
    choice = chosen({name: lambda count, x=name: np.full(count, x) for name in (2.0, 1.0)})
    assert (choice.best, choice.status) == (1, "constant")
    assert choice.estimates[1].n_observations >= 100_000


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale_gives_the_same_race(scale):
    choice = fed({name: scale * x for name, x in DATA.items()}, indifference=0.1 * scale).outcome
    assert (choice.best, choice.n_observations) == (0, fed(DATA).outcome.n_observations)


def test_later_observations_that_overturn_the_choice_are_reported_once():
    selection = fed({"a": noise(12_000), "b": noise(12_000, 1) + 1})
    assert codes(selection.feed("b", noise(50_000, 2) + 3)) == []  # It is only further behind.
    with pytest.warns(SkartWarning, match="later observations of 'a'") as caught:
        outcomes = [selection.feed("a", noise(50_000, seed) + 2) for seed in (3, 4)]
    assert (len(caught), outcomes[1].best, codes(outcomes[1])) == (1, "a", ["contradicted"])
    assert Selection.from_bytes(selection.to_bytes()).outcome == outcomes[1]


@quiet
def test_later_observations_are_first_compared_at_an_eighth_of_those_used():
    selection = fed({"a": noise(6400), "b": noise(6400, 1) + 1})
    while not selection.done:
        for seed, (name, count) in enumerate(selection.requests.items()):
            selection.feed(name, noise(count, [seed, count]) + seed)
    eighth = selection.n_observations["a"] // 8
    assert codes(selection.feed("a", noise(eighth - 4, 2) + 5)) == []
    assert codes(selection.feed("a", noise(8, 3) + 5)) == ["contradicted"]


def test_a_cold_restart_drops_a_fresh_warmup_of_each():
    selection = fed({"a": noise(7000), "b": noise(7000, 1) + 0.5})
    selection.cold_restart(50)
    for seed, name in enumerate("ab"):
        selection.feed(name, np.append(np.full(50, 1e6), noise(9000, 2 + seed) + seed / 2))
    assert selection.outcome.estimates["a"].mean == pytest.approx(0, abs=4 / math.sqrt(9000))


def test_a_source_that_runs_dry():
    pieces = iter([noise(500), []])
    systems = {"a": normal(1, 1), "b": lambda count: next(pieces)}
    with pytest.warns(SkartWarning, match="race is not over"):
        choice = chosen(systems)
    assert (choice.best, choice.status) == ("b", "insufficient_data")
    with pytest.raises(NotEnoughDataError, match="system 'a'"):
        Selection(["a", "b"], indifference=1).estimate()


@pytest.mark.parametrize(
    ("systems", "rules", "message"),
    [
        ("ab", {}, "list of names"),
        (["a"], {}, "two systems or more"),
        ([1, "1"], {}, "same name"),
        ([(1, 2), (1, 3)], {}, "string or a number"),
        (["a", "b"], {"indifference": 0}, "above zero"),
        (["a", "b"], {"best": "min"}, "'smallest', 'largest'"),
        (["a", "b"], {"confidence_level": 0.05}, "right choice"),
        (["a", "b"], {"max_observations": 30}, "all the systems"),
    ],
)
def test_bad_arguments(systems, rules, message):
    with pytest.raises(InvalidArgumentError, match=message):
        Selection(systems, **{"indifference": 1} | rules)


def test_bad_calls():
    selection, model = Selection(["a", "b"], indifference=1), normal(0, 0)
    for call, message in [
        (lambda: selection.feed("c", [1]), "only 'a', 'b'"),
        (lambda: selection.run({"a": model}), "function for 'b'"),
        (lambda: selection.run({"a": model, "b": model}), "share one function"),
        (lambda: selection.run({"a": [1], "b": [2]}), "use feed"),
        (lambda: selection.run({"a": model, "b": [2]}), "use feed"),
        (lambda: selection.run({"a": model}, workers=2), "build the models"),
        (lambda: selection.run({"a": model}, build={"a": model}), "not both"),
        (lambda: selection.refine(discard=3), "cannot change discard"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            call()
    with pytest.raises(InvalidObservationError, match=r"system 'b'.*position 1"):
        selection.feed("b", [1, np.nan])
    assert selection.n_observations == {"a": 0, "b": 0}


def test_the_plot_ends_each_line_at_that_system_s_estimate():
    selection = fed({f"${name}": x for name, x in DATA.items()})
    ax = plot.race(selection, ax=Figure().subplots())
    ends = {line.get_label(): line.get_xydata()[-1] for line in ax.lines}
    for name, label in ("$0", r"\$0 (best)"), ("$2", r"\$2"):
        own = selection.outcome.estimates[name]
        assert ends[label].tolist() == pytest.approx([own.n_observations, own.mean])


def test_inspect_shows_the_choice(cli):
    fed(DATA).save("race.skart")
    code, out, _ = cli("inspect race.skart --json --plot race.png")
    assert (code, json.loads(out)["best"]) == (0, 0)
    Selection(DATA, indifference=1).save("race.skart")
    assert cli("inspect race.skart")[0] == 3


@quiet
def test_later_observations_are_compared_only_as_far_as_they_have_been_fed():
    """With wide cells, an eighth of those used ends within a cell."""
    systems = {"a": normal(0, 0), "b": normal(1, 1)}
    selection = Selection(systems, indifference=0.1, first_review=50_000)
    used = selection.run(systems).estimates["a"].n_observations
    (found,) = selection.feed("a", np.full(math.ceil(used / 8), 5.0)).warnings
    assert found.data["later_mean"] == pytest.approx(5)


def test_a_simulator_may_hide_its_signature_or_wrap_a_function_with_another():
    class Compiled:
        __signature__ = "unknown"
        __call__ = staticmethod(normal(0, 0))

    model = normal(1, 1)
    wrapper = functools.wraps(lambda rng, count: None)(lambda count: model(count))
    assert chosen({"a": Compiled(), "b": wrapper}) == chosen({"a": normal(0, 0), "b": normal(1, 1)})


def test_a_checkpoint_with_more_systems_than_names_is_refused():
    snapshot = fed(DATA)._snapshot()
    snapshot.fields["names"].pop()
    with pytest.raises(CheckpointError):
        Selection.from_bytes(encode(snapshot))
