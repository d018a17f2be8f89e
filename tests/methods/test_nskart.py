import numpy as np
import plain
import pytest
from support import at_least, codes, noise, quiet, series

from skart_stream import NotEnoughDataError, SkartSession, SkartWarning, nskart
from skart_stream._methods.skart import Stage, Verdict, final_batching


@pytest.mark.parametrize(
    ("length", "total", "warmup"), [(200_000, 54020, 982), (50_000, 42120, 608)]
)
def test_matches_published_warmups(length, total, warmup):
    stage = Stage(1)
    while stage.total != total:
        stage = stage.next()
    count, size = final_batching(length, stage, Verdict(3, stage.batch_count // 4, 0.5, True))
    assert length - count * size == warmup


@quiet
@pytest.mark.parametrize("length", [20_000, 50_001, 200_000])
@pytest.mark.parametrize("name", ["mm1_wait_90", "mm1_wait_10", "ar1", "artop", "mm1_lifo_80"])
def test_matches_plain_nskart(name, length):
    values = series(name, length)
    passed, expected = plain.nskart(values, 0.9)
    estimate = nskart(values, confidence_level=0.9)
    plain.assert_agrees(estimate, expected)
    assert estimate.status == ("ok" if passed else "insufficient_data")


@quiet
@pytest.mark.parametrize("length", [1280, 2000, 2047, 3000])
def test_short_series_cover_although_the_printed_spacer_leaves_no_batches(length):
    runs = [nskart(noise(length, seed), confidence_level=0.9) for seed in range(300)]
    covered = sum(run.low <= 0 <= run.high for run in runs)
    assert at_least(0.9, 300) <= covered <= 300 - at_least(0.1, 300)


def test_says_how_many_more_the_next_test_needs():
    with pytest.warns(SkartWarning, match="needs 4,020 more"):
        estimate = nskart(np.arange(50_000))
    assert codes(estimate)[0] == estimate.status == "insufficient_data"
    with pytest.raises(NotEnoughDataError, match="4,020 more") as refusal:
        nskart(np.arange(50_000), strict=True)
    assert (refusal.value.needed, refusal.value.estimate) == (4020, estimate)


@pytest.mark.parametrize("length", [0, 1279])
def test_refuses_less_than_the_first_sample(length):
    with pytest.raises(NotEnoughDataError, match="at least 1,280") as refusal:
        nskart(noise(length))
    assert refusal.value.needed == 1280 - length


@quiet
@pytest.mark.parametrize(("resolution", "length"), [(None, 100_003), (4096, 8192)])
def test_equals_the_estimate_of_an_exact_session(resolution, length):
    values = series("artop", length)
    session = SkartSession(resolution=resolution)
    session.feed(values)
    assert session.estimate() == nskart(values)


def test_constant_series():
    with pytest.warns(SkartWarning, match="no variation"):
        estimate = nskart(np.full(5000, 0.1))
    assert (estimate.status, estimate.low, estimate.high) == ("constant", 0.1, 0.1)


@quiet
def test_exactly_as_many_more_as_were_asked_for_are_enough_for_the_next_test():
    assert nskart(np.arange(50_000 + 4020)).warnings[0].data["needed"] > 4020
