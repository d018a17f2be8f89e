"""Verdicts on a threshold: in sessions, on finished data, and as exit codes."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import at_least, codes, noise, objects, quiet, series

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    Goal,
    InvalidArgumentError,
    ParallelRuns,
    PooledSession,
    QuantileSession,
    SBatchSession,
    Session,
    SessionGroup,
    SkartSession,
    SkartWarning,
    plot,
    processes,
    summarize,
)
from skart_stream._base.goal import level_for_every_look
from skart_stream._engine.consumer import progress_of
from skart_stream.baselines import ASAP3Session, WASSPSession

# Each kind of session, with its true value on standard normal output, and the shape of a step.
KINDS = {
    "mean": (AdaptiveSession, 0, ()),
    "quantile": (partial(QuantileSession, 0.9), stats.norm.ppf(0.9), ()),
    "formula": (partial(FormulaSession, "var(x)"), 1, ()),
    "pooled": (partial(PooledSession, 2), 0, (2,)),
}


def normal(seed, shape=()):
    rng = np.random.default_rng(seed)
    return lambda count: rng.normal(size=(count, *shape))


@pytest.mark.parametrize("growth", [1, 7, 1000])
@pytest.mark.parametrize("level", [0.9, 0.99])
def test_the_boundary_is_where_robbins_s_mixture_reaches_one_over_the_risk(level, growth):
    total = stats.norm.ppf((1 + level_for_every_look(level, growth)) / 2) * math.sqrt(growth)

    def likelihood_ratio(drift):
        return math.exp(drift * total - drift**2 * growth / 2) * stats.norm.pdf(drift, 0, 2**-0.5)

    peak, reach = total / growth, 12 / math.sqrt(growth)
    mixture = integrate.quad(likelihood_ratio, peak - reach, peak + reach)[0]
    assert mixture == pytest.approx(1 / (1 - level), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("gap", "verdict"), [(0.5, "below"), (-0.5, "above")])
def test_a_large_gap_is_decided_as_soon_as_the_run_has_settled(kind, gap, verdict):
    make, truth, shape = KINDS[kind]
    plain, found = (make(threshold=x).run(normal(0, shape)) for x in (None, truth + gap))
    assert (plain.verdict, plain.threshold, found.verdict) == (None, None, verdict)
    assert (found.value, found.n_observations) == (plain.value, plain.n_observations)
    assert found.confidence_level == 0.95
    assert found.low < plain.low < plain.high < found.high


@quiet
def test_a_tie_seldom_gets_a_verdict_however_often_it_is_looked_at():
    goal = {"threshold": 0, "confidence_level": 0.8, "first_review": 200}
    sessions = [AdaptiveSession(**goal, max_observations=6000) for _ in range(40)]
    found = [each.run(normal(seed)) for seed, each in enumerate(sessions)]
    # At this level, an ordinary interval excludes the truth at some look in over half of the runs.
    assert sum(each.verdict == "undecided" for each in found) >= at_least(0.8, 40)
    assert max(len(each.history) for each in sessions) > 40


@pytest.mark.parametrize("kind", KINDS)
def test_the_precision_or_the_budget_ends_a_tie_as_undecided(kind):
    make, truth, shape = KINDS[kind]
    found = make(threshold=truth, absolute_precision=0.04).run(normal(0, shape))
    assert (found.verdict, found.converged, found.half_width <= 0.04) == ("undecided", True, True)
    with pytest.warns(SkartWarning, match="budget.*contained the threshold"):
        found = make(threshold=truth, max_observations=16_384).run(normal(0, shape))
    plain = make()
    plain.feed(normal(0, shape)(16_384))
    assert (found.verdict, found.status) == ("undecided", "budget_exhausted")
    assert found.half_width > 1.4 * plain.estimate().half_width


def test_refining_to_a_threshold_is_as_if_it_had_been_set_and_survives_a_checkpoint():
    waits = series("mm1_wait_50", 200_000)
    late, early = AdaptiveSession(), AdaptiveSession(threshold=1.06)
    late.feed(waits)
    assert late.refine(threshold=1.06) == early.feed(waits)
    assert (late.outcome.verdict, late.estimate().verdict) == ("below", "below")
    assert Session.from_bytes(late.to_bytes()).outcome == early.outcome
    assert pickle.loads(pickle.dumps(late.goal)) == Goal(threshold=1.06)
    assert late.refine(threshold=None) == AdaptiveSession().feed(waits)


def test_an_early_look_and_another_quantile_give_no_verdict():
    session = QuantileSession(0.9, threshold=100)
    session.feed(noise(7000))
    assert (session.estimate().verdict, session.quantile(0.5).verdict) == ("undecided", None)
    assert "undecided about 100" in progress_of(session)


def test_a_percentile_of_whole_numbers_that_equals_the_threshold_ends_the_run():
    rng = np.random.default_rng(0)
    found = QuantileSession(0.5, threshold=3).run(lambda count: rng.poisson(3, count))
    assert (found.low, found.high, found.verdict) == (3, 3, "undecided")


@quiet
@pytest.mark.parametrize("make", [AdaptiveSession, partial(FormulaSession, "mean(x)")])
def test_constant_output_decides_nothing(make):
    found = make(threshold=1e-7).run(np.zeros)
    assert (found.status, found.verdict) == ("constant", "undecided")


@pytest.mark.parametrize("kind", ["mean", "quantile"])
@pytest.mark.parametrize(("sign", "verdict"), [(1, "above"), (-1, "below")])
def test_an_overloaded_queue_stops_outside_the_guarantee(kind, sign, verdict):
    queue = processes.MM1Wait(load=1.1, rng=1)
    with pytest.warns(SkartWarning, match="diverging.*does not apply"):
        found = KINDS[kind][0](threshold=20 * sign).run(lambda count: sign * queue(count))
    assert (found.verdict, found.converged, codes(found)) == (verdict, False, ["diverging"])
    assert found.low < found.value < found.high
    assert not found.low <= 20 * sign <= found.high


@quiet
def test_neither_a_decay_nor_a_climb_toward_the_threshold_is_called_diverging():
    assert AdaptiveSession(threshold=9.9).run(processes.create("slow_decay", rng=1)).converged
    climbing = AdaptiveSession(threshold=1e9, max_observations=50_000)
    assert climbing.run(processes.MM1Wait(load=1.1, rng=1)).verdict == "undecided"


@pytest.mark.parametrize("make", [SkartSession, SBatchSession, ASAP3Session, WASSPSession])
def test_a_published_procedure_names_the_session_that_can(make):
    with pytest.raises(InvalidArgumentError, match="AdaptiveSession"):
        make(threshold=1, relative_precision=0.1)
    session = make(relative_precision=0.1)
    with pytest.raises(InvalidArgumentError, match="AdaptiveSession"):
        session.refine(threshold=1)
    assert session.goal.threshold is None


def test_parallel_copies_decide_by_their_template():
    with ThreadPoolExecutor(1) as executor:
        runs = ParallelRuns(normal, copies=2, rng=1, session=AdaptiveSession(threshold=0.1))
        assert runs.run(executor).verdict == "below"
    with pytest.raises(InvalidArgumentError, match="AdaptiveSession"):
        ParallelRuns(normal, copies=2).refine(threshold=1)


@pytest.mark.parametrize("kind", ["mean", "quantile"])
def test_the_verdict_is_wherever_the_result_is_shown(kind):
    session = KINDS[kind][0](threshold=2.5)
    found, group = session.run(normal(0)), SessionGroup({"x": session})
    left = plot.diagnostic(session, axes=Figure().subplots(1, 3))[0]
    legend = " ".join(each.get_text() for each in left.get_legend().get_texts())
    for shown in str(found), found._repr_html_(), str(group.outcome), progress_of(session), legend:
        assert "below 2.5" in shown
    assert found.to_dict()["verdict"] == group.to_frame()["verdict"]["x"] == "below"


@quiet
def test_finished_data_give_a_verdict_on_what_was_asked_if_it_has_converged():
    data = {"x": noise(2000), "walk": noise(2000).cumsum() - 1e4}
    means, tails = summarize(data, threshold=1), summarize(data, threshold=1, quantiles=[0.95])
    assert [each.verdict for each in means.values()] == ["below", "undecided"]
    assert [each.verdict for each in tails.values()] == [None, "above", None, "undecided"]


@pytest.fixture
def run_csv(cli):
    table = {"x": noise(30_000), "walk": noise(30_000).cumsum() - 1e4, "ramp": np.arange(30_000)}
    table |= {"ramp": table["ramp"] + table["x"], "jump": table["x"] + (table["ramp"] > 20_000)}
    pd.DataFrame(table).to_csv("run.csv", index=False)
    return cli


@pytest.mark.parametrize("command", ["summary", "watch"])
@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("-c x --below 0.5", 0),
        ("-c x --above -5e-1", 0),
        ("-c x --above 50%", 1),
        ("-c x --below 0", 3),
        ("-c x --quantile 0.95 --below 0.5", 1),
        ("--formula var(x) --above 0.5", 0),
        ("-c x -c walk --below 0.5", 3),
        ("-c x -c walk --above 0.5", 1),
        ("-c jump --below 0.5", 3),
        ("-c ramp --above 5", 3),
        ("-c x --below 1 --above 0", 2),
    ],
)
def test_a_gate_passes_only_what_is_confirmed(run_csv, command, flags, code):
    assert run_csv(f"{command} run.csv {flags}")[0] == code


def test_watch_fails_an_overload_and_keeps_its_claim_in_a_checkpoint(run_csv):
    assert run_csv("watch run.csv -c ramp --below 5")[0] == 1
    assert run_csv("watch run.csv -c x --above 0.5 --checkpoint run.skart")[0] == 1
    code, out, _ = run_csv("watch run.csv --checkpoint run.skart --json")
    assert (code, objects(out)[0]["verdict"]) == (1, "below")
    assert run_csv("watch run.csv --below 0.5 --checkpoint run.skart")[0] == 0
    assert "threshold 0.5" in run_csv("inspect run.skart")[1]
    assert "--method adaptive" in run_csv("watch run.csv --method skart --below 1")[2]


@pytest.mark.parametrize(("flags", "code"), [("--below 5", 3), ("--above -5", 0)])
def test_a_gate_overlooks_a_constant_only_on_the_claimed_side(cli, flags, code):
    pd.DataFrame({"a": noise(2000), "timed_out": 30_000.0}).to_csv("run.csv", index=False)
    assert cli(f"summary run.csv {flags}")[0] == code


def test_a_comparison_does_not_pass_if_a_series_has_gone(cli):
    pd.DataFrame({"a": 9 + noise(900), "b": 9 + noise(900, 1)}).to_csv("old.csv", index=False)
    pd.DataFrame({"a": 9 + noise(900, 2), "c": noise(900, 3)}).to_csv("new.csv", index=False)
    assert [cli(f"compare old.csv new.csv {x} --below 10%")[0] for x in ("", "-c a")] == [3, 0]
