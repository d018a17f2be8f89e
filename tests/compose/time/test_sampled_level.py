"""``sample=True``, and quantiles and formulas of a level on the command line."""

import datetime

import numpy as np
import pytest
from support import codes, objects, quiet, write

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    InvalidArgumentError,
    QuantileSession,
    TimeWeighted,
    adaptive,
    processes,
    summarize,
)
from skart_stream._engine.consumer import state_of

TIMES, LEVELS = processes.MM1QueueChanges(load=0.5, rng=1)(40_000)
WEIGHTED = "--time-column clock --interval 2 --json"


def at_ends(times, levels, interval):
    """The level just before each whole interval ends, from the definition."""
    ends = times[0] + interval * np.arange(1, (times[-1] - times[0]) // interval + 1)
    return levels[np.searchsorted(times, ends) - 1]


def fed_to(level):
    return state_of(level.session).stream.summary.cells().tolist()


@pytest.mark.parametrize("interval", [0.1, 30.0])
def test_each_observation_is_the_level_as_its_interval_ends(interval):
    times, levels = TIMES[:300], LEVELS[:300]
    whole, single = (
        TimeWeighted(AdaptiveSession(resolution=None), interval=interval, sample=True) for _ in "ab"
    )
    whole.feed(times, levels)
    for time, value in zip(times, levels, strict=True):
        single.record(time, value)
    assert fed_to(whole) == fed_to(single) == at_ends(times, levels, interval).tolist()


def test_a_change_on_a_boundary_belongs_to_the_next_interval():
    level = TimeWeighted(AdaptiveSession(), interval=1, sample=True)
    level.feed([0, 1, 1.5, 2, 3], [7, 8, 9, 10, 11])
    assert fed_to(level) == [7, 9, 10]


def test_dates_restarts_and_checkpoints_go_on_sampling():
    minute, noon = datetime.timedelta(minutes=1), datetime.datetime(2024, 1, 1, 12)
    level = TimeWeighted(AdaptiveSession(), interval=minute, sample=True)
    for start_time in None, noon, None:
        level.feed([noon, noon + minute / 2, noon + minute], [2, 4, 0])
        level.cold_restart(0, start_time=start_time)
        level = TimeWeighted.from_bytes(level.to_bytes())
    assert fed_to(level) == [4, 4, 4]


@quiet
def test_only_a_quantile_of_averages_is_doubted_and_the_doubt_names_the_cure():
    found = [TimeWeighted(QuantileSession(0.9), interval=2, sample=x) for x in (False, True)]
    averaged, sampled = (level.feed(TIMES, LEVELS) for level in found)
    assert "sample=True" in averaged.warnings[0].message
    # P(more than k wait) = 0.5 ** (k + 2), which first falls below 0.1 at k = 2.
    assert (sampled.value, codes(sampled)) == (2, [])


@pytest.mark.parametrize(
    ("session", "sample", "message"),
    [
        (FormulaSession("var(x)"), False, "sample=True"),
        (FormulaSession("cov(x, y)"), True, "regular times"),
        (AdaptiveSession(), "no", "True or False"),
    ],
)
def test_what_cannot_be_sampled_is_refused(session, sample, message):
    with pytest.raises(InvalidArgumentError, match=message):
        TimeWeighted(session, interval=1, sample=sample)


@pytest.fixture
def cli(cli):
    rows = zip(TIMES.tolist(), LEVELS.tolist(), strict=True)
    write("clock,queue,long\n" + "".join(f"{t!r},{x},{x > 1:d}\n" for t, x in rows))
    return cli


def test_summary_averages_for_the_mean_and_samples_for_the_rest(cli):
    formula = "mean(queue*long)/mean(long)"
    _, out, _ = cli(f"summary run.csv -c queue --quantile 0.9 --formula {formula} {WEIGHTED}")
    area = np.append(0, np.cumsum(LEVELS[:-1] * np.diff(TIMES)))
    averages = np.diff(np.interp(np.arange(0, TIMES[-1], 2), TIMES, area)) / 2
    queue = at_ends(TIMES, LEVELS, 2)
    table = {"queue": queue, "long": 1.0 * (queue > 1)}
    _, quantile, *_, ratio = summarize(table, quantiles=[0.9], formulas=[formula]).values()
    expected = [adaptive(averages), quantile, ratio]
    assert [(x["low"], x["high"]) for x in objects(out)] == [
        pytest.approx(tuple(x.confidence_interval)) for x in expected
    ]


def test_a_group_too_brief_for_an_interval_does_not_stop_a_formula(cli):
    rows = zip(TIMES[:9000].tolist(), LEVELS.tolist(), strict=False)
    write("clock,desk,queue\n0,b,1\n" + "".join(f"{t!r},a,{x}\n" for t, x in rows))
    _, out, _ = cli(f"summary run.csv -c queue --by desk --formula var(queue) {WEIGHTED}")
    (found,) = (x for x in objects(out) if x.get("method") == "formula")
    kept = at_ends(TIMES[:9000], LEVELS, 2)[found["warmup"] :]
    assert found["mean"] == pytest.approx(kept.var())


@pytest.mark.parametrize(
    ("flags", "session"),
    [
        ("-c queue --quantile 0.9", lambda: QuantileSession(0.9)),
        ("--formula var(queue)", lambda: FormulaSession("var(queue)")),
    ],
)
def test_watch_samples_the_level_and_resumes(cli, flags, session):
    with open("run.csv") as file:
        lines = file.readlines()
    write("".join(lines[:3000]))
    assert cli(f"watch run.csv {flags} {WEIGHTED} --checkpoint c")[0] == 3
    write("".join(lines))
    code, out, _ = cli("watch run.csv --json --checkpoint c")
    (found,), expected = objects(out), session().run(at_ends(TIMES, LEVELS, 2))
    assert (code, found["low"], found["high"]) == (0, expected.low, expected.high)


def test_watch_sends_a_formula_of_several_levels_to_summary(cli):
    code, _, err = cli(f"watch run.csv --formula cov(queue,long) {WEIGHTED}")
    assert (code, "use summary" in err) == (2, True)
