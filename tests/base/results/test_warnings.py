"""Data that refute an estimate or stop changing, and warnings as a code with data."""

import pickle
import warnings

import numpy as np
import pytest
from support import SESSIONS, codes, noise, pieces, quiet, series

from skart_stream import (
    AdaptiveSession,
    Caveat,
    Labatch,
    ParallelRuns,
    SessionGroup,
    SkartSession,
    SkartWarning,
    adaptive,
    classical,
    nskart,
)
from skart_stream.classical import SequentialReplications

STEP = np.where(np.arange(60_000) < 12_000, 2, 1) * (1 + 0.05 * noise(60_000))


def numbers(estimate):
    return {**estimate.to_dict(), "warnings": None}


@pytest.mark.parametrize("make", [SkartSession, AdaptiveSession, SequentialReplications])
class TestContradicted:
    def test_keeps_its_numbers_and_warns_once(self, make):
        session = make()
        delivered = session.feed(STEP[:12_000])
        with pytest.warns(SkartWarning, match="contradicted") as caught:
            outcomes = [session.feed(chunk) for chunk in np.split(STEP[12_000:], 48)]
        assert (len(caught), codes(outcomes[-1])) == (1, ["contradicted"])
        assert numbers(outcomes[-1]) == numbers(delivered)
        assert outcomes[-1].warnings[0].data["later_mean"] == pytest.approx(1, abs=0.01)
        assert "with a warning (contradicted)" in str(session)

    @quiet
    def test_is_the_same_for_any_chunks_and_after_loading(self, make):
        whole, cut, single = make(), make(), make()
        for start, chunk in pieces(STEP, [7, 12_001, 13_000, 30_000]):
            cut.feed(chunk, start=start)
        for value in STEP:
            single.add(value)
        assert whole.feed(STEP) == cut.outcome == single.outcome
        with warnings.catch_warnings(action="error"):
            assert make.from_bytes(whole.to_bytes()).outcome == whole.outcome

    def test_run_compares_with_the_rest_of_an_array_and_does_not_take_it(self, make):
        session = make()
        with pytest.warns(SkartWarning, match="contradicted"):
            assert codes(session.run(STEP)) == ["contradicted"]
        assert session.n_observations < 12_000

    @quiet
    def test_the_printed_session_has_compared_all_the_surplus(self, make):
        session = make()
        session.feed(np.append(noise(54_000), 9 + noise(6000, seed=1)))
        assert "contradicted" in str(session)

    @quiet
    def test_spares_sound_runs(self, make):
        runs = [make().feed(noise(100_000, seed)) for seed in range(100)]
        assert sum("contradicted" in codes(run) for run in runs) <= 1


@quiet
@pytest.mark.parametrize("value", [0.1, 1e9 + 0.1])
def test_a_constant_is_contradicted_by_another_and_not_by_rounding(value):
    session = SkartSession()
    assert codes(session.feed(np.full(10**6, value))) == ["constant"]
    assert codes(session.feed(np.full(10**6, 2 * value))) == ["constant", "contradicted"]


def test_a_group_names_the_series_that_is_contradicted():
    group = SessionGroup({"fine": SkartSession(), "step": SkartSession()})
    with pytest.warns(SkartWarning, match=r"'step': \[contradicted\]"):
        group.feed({"fine": noise(60_000, seed=1), "step": STEP})


def frozen(values, share):
    first = round((1 - share) * len(values))
    return np.append(values[:first], np.full(len(values) - first, values[first]))


def on_a_ladder(values):
    session = SkartSession(min_observations=10**9)
    session.feed(values)
    return session.estimate()


@quiet
class TestStuck:
    @pytest.mark.parametrize("share", [0.9, 0.5, 0.05])
    @pytest.mark.parametrize(
        "estimator",
        [
            nskart,
            adaptive,
            on_a_ladder,
            classical.batch_means,
            classical.spectral,
            lambda values: classical.quantile(values, 0.5),
        ],
    )
    def test_a_chain_that_freezes(self, estimator, share):
        estimate = estimator(frozen(noise(100_000), share))
        assert (estimate.status, estimate.converged) == ("stuck", False)
        (found,) = (each for each in estimate.warnings if each.code == "stuck")
        assert found.data["share"] == pytest.approx(share, abs=0.001)

    def test_a_short_chain_whose_batches_are_all_frozen(self):
        assert {nskart(frozen(noise(2000, seed), 0.9)).status for seed in range(20)} == {"stuck"}

    def test_a_contradiction_leaves_the_status(self):
        session = SkartSession(relative_precision=1e-6, max_observations=20_000)
        session.feed(frozen(10 + noise(20_000), 0.9))
        later = session.feed(np.full(20_000, 50.0))
        assert (later.status, codes(later)[-1]) == ("budget_exhausted", "contradicted")

    def test_a_chain_with_two_states_that_freezes(self):
        assert nskart(frozen(series("markov_very_skewed", 20_000), 0.9)).status == "stuck"

    @pytest.mark.parametrize("make", SESSIONS)
    def test_no_session_converges_on_it(self, make):
        outcome = make(max_observations=100_000).feed(frozen(noise(100_000), 0.995))
        assert not outcome.converged
        assert "stuck" in codes(outcome)

    @pytest.mark.parametrize("share", [0.9, 0.7])
    def test_labatch_does_not_converge_on_it(self, share):
        outcomes = [Labatch(20_000).feed(frozen(noise(20_000, s), share)) for s in range(20)]
        assert {each.status for each in outcomes} == {"stuck"}

    @pytest.mark.parametrize("places", [[5], [700, 900, 1500], list(range(2000, 2100))])
    def test_the_zeros_after_a_rare_event_are_not(self, places):
        values = np.zeros(50_000)
        values[places] = 1 + noise(len(places)) ** 2
        estimates = nskart(values), on_a_ladder(values), Labatch(50_000).feed(values)
        assert not any("stuck" in codes(each) for each in estimates)

    def test_a_cycle_that_wide_cells_average_out_is_not(self):
        assert "stuck" not in codes(on_a_ladder(np.arange(500_000) % 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda level: SkartSession(confidence_level=level),
        lambda level: SkartSession().refine(confidence_level=level),
        lambda level: SequentialReplications(confidence_level=level),
        lambda level: Labatch(1000, confidence_level=level),
        lambda level: ParallelRuns(lambda rng: rng.random, copies=2, confidence_level=level),
        lambda level: nskart(noise(5000), confidence_level=level),
        lambda level: classical.batch_means(noise(5000), confidence_level=level),
    ],
)
def test_a_level_that_looks_like_a_risk_gets_one_hint(call):
    with pytest.warns(SkartWarning, match=r"is 0\.05.*pass 0\.95") as caught:
        call(0.05)
    assert (len(caught), caught[0].filename) == (1, __file__)
    call(0.5)


@quiet
def test_a_warning_keeps_its_data_through_a_pickle():
    estimate = SkartSession(relative_precision=0.01, max_observations=5000).feed(noise(5000))
    found = pickle.loads(pickle.dumps(estimate)).warnings[0]
    assert (found, found.data["budget"]) == (estimate.warnings[0], 5000)
    assert abs(found.data["mean"]) < 0.1
    assert type(found.message) is str


def test_a_warning_made_from_plain_text_has_no_data():
    assert Caveat("mine", "Braces {stay}.").data == {}
