import csv
import io
import math

import numpy as np
import plain
import pytest
from scipy import stats
from support import codes, noise, quiet, requests, series

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    Labatch,
    LabatchGroup,
    NotEnoughDataError,
    SkartWarning,
)
from skart_stream._methods.labatch import rules

VALUES = series("mm1_wait_80", 150_001)


def fed(values, **settings):
    labatch = Labatch(len(values), **settings)
    labatch.feed(values)
    return labatch


def test_matches_published_plan_for_ten_million():
    labatch = Labatch(10**7)
    labatch.run(np.random.default_rng(0).standard_normal)
    first, *_, last = labatch.reviews
    assert (first.batch_count, first.batch_size) == (7, 5)
    assert (len(labatch.reviews), last.n_observations) == (19, 9_175_040)
    assert "91.75%" in labatch.final_tableau()


@pytest.mark.parametrize(("most", "share"), [(10, 0.686), (20, 0.795), (30, 0.889), (100, 0.898)])
def test_matches_published_worst_share_of_data_used(most, share):
    # The share is least just before a length at which some pair gains a review.
    products = {count * size for count, size in rules.starting_pairs(most)}
    lengths = {(p << j) - 1 for p in products for j in range(24) if 500 < p << j <= 10**7}
    shares = []
    for length in sorted(lengths)[:60] + sorted(lengths)[-60:]:
        first = math.prod(rules.best_pair(length, most))
        shares.append((first << (length // first).bit_length() - 1) / length)
    assert min(shares) == pytest.approx(share, abs=6e-4)


def test_matches_published_batch_sizes_for_published_p_values():
    # Figure 1b, series 1, from review 13 on. Its first 12 reviews have 6 acceptances.
    p_values = [0.5] * 6 + [0] * 6 + [0.7200, 0.2993, 0.5, 0.0993, 0.1852, 0.5]
    assert rules.ReviewPlan(10**7, "abatch", 0.99, 0.1, 7, 5, 0).batchings(p_values)[12:] == [
        (56, 2560),
        (80, 3584),
        (112, 5120),
        (160, 7168),
        (160, 14336),
        (224, 20480),
        (320, 28672),
    ]


@quiet
@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("pair", [(7, 5), (8, 1), (3, 1), (11, 4), (5, 5001), (1000, 2)])
@pytest.mark.parametrize("rule", rules.RULES)
def test_every_review_matches_direct_computation(rule, pair, offset):
    values = VALUES + offset
    labatch = fed(values, rule=rule, first_batch_count=pair[0], first_batch_size=pair[1])
    exact = values - offset  # What is left of the data once the offset has rounded them.
    expected = [
        *plain.labatch(exact, rule, *pair),
        plain.labatch_review(exact, len(exact), 1, 0.95),
    ]
    for review, direct in zip([*labatch.reviews, labatch.if_independent], expected, strict=True):
        direct |= {name: direct[name] + offset for name in ("mean", "low", "high")}
        assert review.to_dict() == pytest.approx(direct, rel=1e-9, abs=1e-12)
        assert review.mean == pytest.approx(direct["mean"], rel=0, abs=1e-9)


@quiet
@pytest.mark.parametrize("scale", [1e-250, 1e-162, 1e200, 1e288])
def test_answers_scale_with_the_data(scale):
    with np.errstate(all="raise"):
        plain_run, scaled = fed(VALUES), fed(scale * VALUES)
        pairs = (plain_run.reviews[-1], scaled.reviews[-1])
        pairs = [pairs, (plain_run.if_independent, scaled.if_independent)]
    for expected, review in pairs:
        assert review.sigma / scale == pytest.approx(expected.sigma, rel=1e-12)
        assert review.p_value == pytest.approx(expected.p_value, abs=1e-12)


@quiet
def test_a_wild_first_value_costs_no_accuracy():
    values = np.append(1e7, noise(50_000))
    assert fed(values).if_independent.sigma == pytest.approx(values.std(ddof=1), rel=1e-11)


def test_final_interval_is_equation_6():
    labatch = fed(VALUES, confidence_level=0.99, discard=1000)
    estimate, last, kept = labatch.outcome, labatch.reviews[-1], VALUES[1000:]
    half_width = stats.t.ppf(0.995, last.batch_count - 1) * last.sigma / math.sqrt(len(kept))
    assert estimate.confidence_interval == pytest.approx(kept.mean() + half_width * np.r_[-1, 1])
    assert (estimate.warmup, estimate.n_observations) == (1000, len(VALUES))
    assert last.sigma == fed(kept).reviews[-1].sigma


def test_asks_for_each_review_in_turn_and_can_stop_early():
    labatch = Labatch(10**7)
    with pytest.raises(NotEnoughDataError, match="35 more"):
        labatch.estimate()
    assert requests(labatch, VALUES) == [35 * 2**j for j in range(14)]
    assert labatch.estimate().confidence_interval == pytest.approx(
        (labatch.reviews[-1].low, labatch.reviews[-1].high)
    )


def test_surplus_is_counted_and_not_used():
    labatch = fed(VALUES)
    estimate = labatch.outcome
    assert labatch.feed(np.full(10, 1e9)) == labatch.estimate() == estimate
    assert "surplus of 10" in str(labatch)


def test_says_when_its_batches_are_still_correlated():
    with pytest.warns(SkartWarning, match="too narrow"):
        estimate = fed(series("ar1", 5000), rule="sqrt").outcome
    assert codes(estimate) == [estimate.status] == ["insufficient_data"]


def test_says_when_later_data_contradict_the_latest_review():
    values = noise(100_000) + 10 * (np.arange(100_000) > 70_000)
    with pytest.warns(SkartWarning, match="has moved since"):
        assert not fed(values, first_batch_count=3, first_batch_size=10).outcome.converged


@pytest.mark.parametrize("period", [[0.1, 0.7], [0, 1]])
def test_batches_of_whole_periods_are_flat(period):
    with pytest.warns(SkartWarning, match="no variation"):
        assert fed(np.tile(period, 4096)).outcome.status == "constant"


def test_constant_output():
    with pytest.warns(SkartWarning, match="no variation"):
        labatch = fed(np.full(10_000, 0.1))
    assert (labatch.outcome.status, *labatch.outcome.confidence_interval) == ("constant", 0.1, 0.1)
    assert "nan" not in labatch.interim_tableau() + labatch.final_tableau()


def test_tableaus_of_many_series():
    names = ["wait", "=1+1\x1b[2J"]
    group = LabatchGroup(len(VALUES), names)
    group.feed(np.column_stack([VALUES, VALUES > 0]))
    single = fed(VALUES > 0)
    assert group[names[1]].reviews == single.reviews

    rows = list(csv.DictReader(io.StringIO(group.interim_tableau("csv"))))
    assert {row["series"] for row in rows} == {"wait", r"'=1+1\x1b[2J"}
    for row, review in zip(
        rows[::-1], [single.if_independent, *single.reviews[::-1]], strict=False
    ):
        assert {name: float(row[name]) for name in review.to_dict()} == review.to_dict()
    assert (rows[0]["review"], rows[-1]["review"]) == ("1", "independent")
    _, row = csv.DictReader(io.StringIO(group.final_tableau("csv")))
    assert (float(row["low"]), float(row["high"])) == single.outcome.confidence_interval
    low, high = single.outcome.confidence_interval
    assert float(row["relative_width"]) == pytest.approx((high - low) / (VALUES > 0).mean())

    text = group.interim_tableau() + group.final_tableau()
    assert text.count("If data are independent") == 2
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"total": 2}, "at least 3"),
        ({"discard": 2000}, "at least 3"),
        ({"rule": "best"}, "one of 'abatch'"),
        ({"first_batch_count": 8}, "both"),
        ({"first_batch_count": 2, "first_batch_size": 1}, "3 or more"),
        ({"first_batch_count": 40, "first_batch_size": 40}, "needs 1,600"),
        ({"max_first_batch_count": 101}, "at most 100"),
        ({"significance_level": 10}, r"pass 0\.1"),
    ],
)
def test_bad_arguments(settings, message):
    with pytest.raises(InvalidArgumentError, match=message):
        Labatch(**{"total": 1000} | settings)


def test_one_value_too_large_to_sum_is_found_in_a_long_chunk():
    x = noise(100_000)
    x[20_000] = 1e291
    with pytest.raises(InvalidObservationError, match=r"position 20,?000"):
        fed(x)
