"""Date-times and durations as the clock of a level, and as values that are refused."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
import simpy
from support import noise

from skart_stream import InvalidArgumentError, InvalidObservationError, SkartSession, TimeWeighted
from skart_stream.simpy import when_done

SECONDS = np.cumsum(np.random.default_rng(0).integers(1, 120, 3000))
SECONDS -= SECONDS[0]
LEVELS = noise(3000) + 5
SPANS = SECONDS.astype("timedelta64[s]")
DATES = np.datetime64("2024-03-30T12:00", "s") + SPANS  # The clocks in Paris change that night.
MINUTE = dt.timedelta(minutes=1)
ZONED = pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")

TIMES = {
    "numpy dates": DATES,
    "numpy nanoseconds": DATES.astype("datetime64[ns]"),
    "numpy durations": SPANS,
    "datetimes": DATES.tolist(),
    "timedeltas": SPANS.tolist(),
    "pandas dates": pd.Series(DATES),
    "pandas index": pd.DatetimeIndex(ZONED),
    "pandas zoned": ZONED,
    "pandas durations": pd.Series(SPANS),
    "zoned datetimes": [each.to_pydatetime() for each in ZONED],
    "polars zoned": pl.Series(DATES.astype("datetime64[us]")).dt.replace_time_zone("UTC"),
}


def by_numbers():
    level = TimeWeighted(SkartSession(), interval=60)
    level.feed(SECONDS, LEVELS)
    return level.estimate()


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_any_kind_of_time_gives_what_seconds_do(times):
    level = TimeWeighted(SkartSession(), interval=MINUTE)
    for time, value in zip(times[:50], LEVELS, strict=False):
        level.record(time, value)
    level = TimeWeighted.from_bytes(level.to_bytes())
    level.feed(times[50:], LEVELS[50:])
    assert level.estimate() == by_numbers()
    assert (level.time - level.start_time).total_seconds() == SECONDS[-1]
    assert level.interval == MINUTE
    first = next(iter(times))
    assert level.start_time == (pd.Timestamp(first) if isinstance(first, np.datetime64) else first)


@pytest.mark.parametrize("interval", [MINUTE, np.timedelta64(1, "m"), pd.Timedelta("60s")])
def test_a_start_time_and_the_time_to_run_until(interval):
    start = dt.datetime(2024, 1, 1)
    level = TimeWeighted(SkartSession(), interval=interval, start_time=start, initial_level=2)
    level.advance(dt.date(2024, 1, 1))
    level.advance(start + 10 * MINUTE)
    assert (level.n_observations, level.run_until) == (10, start + 1280 * MINUTE)
    assert "Run until time 2024-01-01 21:20:00" in str(level)
    level.cold_restart(0, start_time=start + 10**5 * MINUTE)
    assert level.run_until == start + (10**5 + 1270) * MINUTE


def test_a_mixture_is_refused_and_changes_nothing():
    with pytest.raises(InvalidObservationError, match="interval as a duration"):
        TimeWeighted(SkartSession(), interval=60).feed(DATES, LEVELS)
    with pytest.raises(InvalidArgumentError, match="interval as a duration"):
        TimeWeighted(SkartSession(), interval=60, start_time=DATES[0])
    level = TimeWeighted(SkartSession(), interval=MINUTE)
    before = level.to_bytes()
    for times, message in [
        ([1.0, 2.0], "are numbers"),
        ([DATES[0], np.datetime64("NaT", "s")], "position 1"),
        ([pd.Timestamp(DATES[0]), pd.NaT], "position 1"),
        ([DATES[0], ZONED[1]], "time zone"),
        (DATES[1::-1], "backwards"),
        (np.array([1, 2], "timedelta64[M]"), "fixed length"),
    ]:
        with pytest.raises(InvalidObservationError, match=message):
            level.feed(times, [1, 2])
    assert level.to_bytes() == before
    level.record(DATES[0], 1)
    with pytest.raises(InvalidObservationError, match="with no time zone are expected"):
        level.record(ZONED[1], 1)


def test_after_a_cold_restart_date_times_begin_at_the_next_change():
    level = TimeWeighted(SkartSession(), interval=MINUTE)
    level.feed(DATES[:500], LEVELS[:500])
    level.cold_restart(0)
    level = TimeWeighted.from_bytes(level.to_bytes())
    level.feed(DATES[900:], LEVELS[900:])
    assert level.n_observations == SECONDS[499] // 60 + (SECONDS[-1] - SECONDS[900]) // 60


def test_the_ends_of_the_clock_s_range():
    level = TimeWeighted(SkartSession(), interval=dt.timedelta(days=10**4))
    level.record(DATES[0], 1)
    assert level.run_until.year == 9999
    with pytest.raises(InvalidObservationError, match="from 2024-03-30 12:00:00 to 2024-03-30 11"):
        level.record(DATES[0] - np.timedelta64(1, "s"), 1)
    with pytest.raises(InvalidArgumentError, match="whole number of microseconds"):
        TimeWeighted(SkartSession(), interval=np.timedelta64(1500, "ns"))
    with pytest.raises(InvalidArgumentError, match="plain number"):
        when_done(simpy.Environment(), level)


class Quantity:
    def value_in_unit(self, unit):
        raise NotImplementedError


@pytest.mark.parametrize(
    ("chunk", "conversion"),
    [
        (SPANS, r'/ np.timedelta64\(1, "s"\)'),
        (pd.Series(SPANS), "timedelta64"),
        ([MINUTE], "total_seconds"),
        ([Quantity()], r"value_in_unit\(unit\)"),
    ],
)
def test_a_refused_value_with_a_unit_names_the_conversion(chunk, conversion):
    with pytest.raises(InvalidObservationError, match=conversion):
        SkartSession().feed(chunk)


@pytest.mark.parametrize("form", [list, np.array, pd.Series])
def test_times_that_are_still_text_name_the_conversion(form):
    level = TimeWeighted(SkartSession(), interval=pd.Timedelta("2min"))
    with pytest.raises(InvalidObservationError, match=r"pandas\.to_datetime"):
        level.feed(form(["2025-03-20 10:00"]), [1])
    with pytest.raises(InvalidArgumentError, match=r"pandas\.Timedelta"):
        TimeWeighted(SkartSession(), interval="2min")
