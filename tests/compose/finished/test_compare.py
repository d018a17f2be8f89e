import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet

from skart_stream import InvalidObservationError, SkartWarning, compare, processes, summarize

pytestmark = quiet


def normal(mean, count=2000, seed=1, deviation=1.0):
    return np.random.default_rng(seed).normal(mean, deviation, count)


OLD, NEW = normal(10), normal(11, 6000, seed=3)


def only(*sides, **options):
    (found,) = compare(*sides, **options).values()
    return found


def codes(change):
    return [each.code for each in change.warnings]


def test_independent_values_give_about_the_widths_of_normal_theory():
    known = 2 * 1.96 * np.hypot([1, 1.1 / 10] / np.sqrt(2000), [1, 1 / 10] / np.sqrt(6000))
    widths = []
    for seed in range(0, 40, 2):
        sides = normal(10, 2000, seed), normal(11, 6000, seed + 1)
        widths.append([x.high - x.low for x in (only(*sides, difference=True), only(*sides))])
    # One side's own interval is typically up to 1.25 times as wide as with a known error.
    assert np.median(widths, axis=0) / known == pytest.approx([1.1, 1.1], abs=0.15)
    ratio = only(OLD, NEW)
    assert ratio.value == ratio.new.mean / ratio.old.mean
    assert ratio.old == summarize(OLD)["series"]


@pytest.mark.parametrize("count", [3, 5, 20])
def test_runs_that_differ_give_about_welchs_interval_on_their_means(count):
    old = normal(10, count)
    new = old[::-1] + 1  # Equal variances, for which Welch's interval is Student's.
    welch = stats.ttest_ind(new, old).confidence_interval()
    runs = ([[x] for x in side] for side in (old, new))
    found = only(*runs, runs=0, runs_differ=True, difference=True)
    assert found.value == pytest.approx(1)
    assert 1 <= (found.high - found.low) / (welch.high - welch.low) < 1.15


def test_ratios_cover_on_queues_of_unequal_length():
    hits = []
    for rng in np.random.default_rng(3).spawn(100):
        old, new = (processes.MM1Wait(load=x, rng=rng)(n) for x, n in [(0.5, 3000), (0.6, 9000)])
        found = only(old, new, confidence_level=0.8)
        hits.append(found.low <= 1.5 <= found.high)
    assert 0.68 <= np.mean(hits) <= 0.92  # Three binomial errors of 4 points.


def test_swapping_or_negating_the_sides_turns_the_interval():
    ratio, gap = only(OLD, NEW), only(OLD, NEW, difference=True)
    assert only(NEW, OLD).confidence_interval == pytest.approx((1 / ratio.high, 1 / ratio.low))
    assert only(-OLD, -NEW).confidence_interval == pytest.approx(ratio.confidence_interval)
    assert only(OLD, -NEW).confidence_interval == pytest.approx((-ratio.high, -ratio.low))
    assert only(NEW, OLD, difference=True).confidence_interval == pytest.approx(
        (-gap.high, -gap.low)
    )
    assert only(OLD * 1e-100, NEW * 1e-100).low == pytest.approx(ratio.low)


def test_only_the_old_side_must_be_clear_of_zero():
    zero = NEW - NEW.mean()
    found = only(OLD, zero)
    assert found.converged
    assert found.confidence_interval == pytest.approx(
        np.array(found.new.confidence_interval) / 10, rel=0.02
    )
    with pytest.warns(SkartWarning, match="difference=True"):
        found = only(zero, OLD, threshold=1)
    assert (found.low, found.high, found.verdict) == (-math.inf, math.inf, "undecided")
    assert not found.converged
    assert only(zero, OLD, difference=True).converged


def test_constant_sides():
    found = only(np.full(100, 2.0), NEW)
    assert found.confidence_interval == pytest.approx(np.array(found.new.confidence_interval) / 2)
    assert (found.status, codes(found)) == ("insufficient_data", ["constant"])
    found = only(np.ones(100), np.ones(200))
    assert (found.status, found.low, found.high) == ("constant", 1, 1)
    found = compare(np.zeros(100), np.zeros(200))
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["series"]["value"] is None
    assert "near_zero" in codes(found["series"])
    assert "Constant: series = 0." in found._repr_html_()


def test_a_percentile_of_whole_numbers_keeps_each_sides_arms():
    old, new = (np.random.default_rng(x).poisson(x, 5000) for x in (4, 6))
    found = compare(old, new, quantiles=iter([0.5]), difference=True)["series p50"]
    assert found.low <= found.value == 2 <= found.high


def test_a_sides_doubts_carry_over_and_are_issued_once():
    with pytest.warns(SkartWarning, match="New: The run is too short") as issued:
        found = only(OLD, NEW[:10], threshold=0.5)
    assert len(issued) == 1
    assert (found.status, found.verdict) == ("insufficient_data", "undecided")
    assert codes(only(OLD, OLD.copy())) == ["replay"]
    with pytest.raises(InvalidObservationError, match="In new"):
        compare(OLD, [1.0, math.nan] * 20)


def test_series_are_matched_by_name_unless_each_side_has_one():
    found = compare({"a": OLD, "b": -OLD, "c": OLD}, {"d": NEW, "b": -NEW, "a": 2 * NEW})
    assert {x: round(y.value, 1) for x, y in found.items()} == {"b": 1.1, "a": 2.2}
    assert set(found.left_out) == {"c", "d"}
    found = compare(pd.Series(OLD, name="before"), pd.Series(NEW, name="after"), quantiles=0.9)
    assert list(found) == ["after", "after p90"]
    assert found["after p90"].old.p == 0.9
    with pytest.raises(InvalidObservationError, match="No series is in both"):
        compare({"a": OLD, "b": OLD}, {"c": NEW, "d": NEW})


def test_every_form_has_both_sides_and_the_change_in_percent():
    result = compare({"x": OLD}, {"x": NEW}, formulas=["std(x)"], threshold=1.2)
    found = result["x"]
    assert (found.verdict, result["std(x)"].verdict) == (None, "below")
    assert result["std(x)"].old.verdict is None
    figures = {"old": found.old.mean, "new": found.new.mean, "percent_low": 100 * (found.low - 1)}
    assert figures.items() <= found.to_dict().items()
    assert figures.items() <= dict(result.to_frame().loc["x"]).items()
    for text in str(result), result._repr_html_(), str(found):
        for piece in "ratio", f"[+{figures['percent_low']:.2f}%, +", f"{found.old.mean:.3f}":
            assert piece in text.lower()
    assert pickle.loads(pickle.dumps(result)) == result
