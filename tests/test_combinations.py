"""Each cell of the manual's table of what combines with what, against a known true value."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import ROOT, codes, quiet

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    ParallelRuns,
    PooledSession,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartError,
    TimeWeighted,
    summarize,
)


class Statistic(NamedTuple):
    session: object
    options: dict  # For summarize.
    key: str  # In its result.
    truth: float  # For normal output with a mean of 10 and a standard deviation of 2.


STATISTICS = {
    "Mean": Statistic(AdaptiveSession, {}, "x", 10),
    "Percentile": Statistic(
        partial(QuantileSession, 0.9), {"quantiles": [0.9]}, "x p90", stats.norm.ppf(0.9, 10, 2)
    ),
    "Formula": Statistic(partial(FormulaSession, "var(x)"), {"formulas": ["var(x)"]}, "var(x)", 4),
}


def model(rng, scale=1):
    return partial(np.random.default_rng(rng).normal, 10 * scale, 2 * scale)


def finished(statistic, data, **options):
    return summarize(data, **statistic.options, **options)[statistic.key]


def in_step(statistic):
    session = PooledSession(4) if statistic.key == "x" else statistic.session()
    return session.feed(
        {"x": walkers(statistic)} if hasattr(session, "formula") else walkers(statistic)
    )


def walkers(statistic):
    return model(1)((20_000, 4))


def in_parallel(statistic):
    with ThreadPoolExecutor(1) as executor:
        return ParallelRuns(model, copies=2, rng=1, session=statistic.session()).run(executor)


def in_a_race(statistic):
    systems = {"twice": model(0, scale=2), "once": model(1)}
    choice = Selection(systems, indifference=0.5, session=statistic.session()).run(systems)
    return choice.estimates[choice.best]


def of_a_level(statistic, **options):
    level = TimeWeighted(statistic.session(), interval=5, **options)
    return level.feed(np.random.default_rng(0).exponential(size=99_000).cumsum(), model(1)(99_000))


def with_a_cycle(statistic):
    # The scores of a normal law, in the same order each time, and a little noise.
    cycle = stats.norm.ppf((np.arange(500) + 0.5) / 500, 0, 3**0.5)
    values = np.tile(cycle, 40) + np.random.default_rng(1).normal(10, 1, 20_000)
    if statistic.key == "x":
        yield AdaptiveSession(period=500).feed(values)
    yield finished(statistic, {"x": values}, period=500)


def in_a_group(statistic):
    group = SessionGroup({"own": statistic.session(), "other": AdaptiveSession()})
    simulate = model(1)
    return group.run(lambda count: simulate((count, 2)))["own"]


WAYS = {
    "One session": lambda statistic: [statistic.session().run(model(1))],
    "A finished run": lambda statistic: [finished(statistic, {"x": model(1)(20_000)})],
    "Several finished runs": lambda statistic: [
        finished(statistic, [{"x": run} for run in walkers(statistic).T], runs=0)
    ],
    "Walkers in step": lambda statistic: [in_step(statistic)],
    "Parallel copies": lambda statistic: [in_parallel(statistic)],
    "The best system": lambda statistic: [in_a_race(statistic)],
    "A level over time": lambda statistic, **options: [of_a_level(statistic, **options)],
    "A regular cycle": with_a_cycle,
    "Several outputs": lambda statistic: [in_a_group(statistic)],
}


def cells():
    page = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    lines = re.findall(r"^\| (.*) \|$", page.partition("## What combines with what")[2], re.M)
    (_, _, *statistics), *rows = (line.split(" | ") for line in lines)
    return {
        (way, statistic): cell
        for way, _, *row in rows
        for statistic, cell in zip(statistics, row, strict=True)
    }


def test_the_table_has_every_way_and_statistic():
    assert set(cells()) == {(way, statistic) for way in WAYS for statistic in STATISTICS}


def objection(call):
    """The error, or the warnings on the results."""
    try:
        return " ".join(each.message for estimate in call() for each in estimate.warnings)
    except SkartError as error:
        return str(error)


def answers(way, statistic, cell):
    """The estimates that the cell leads to, and the codes of the warnings that it promises."""
    call = partial(WAYS[way], statistic)
    match cell.split()[0], re.findall(r"`(.*?)`", cell):
        case "Yes", []:
            return call(), []
        case "With", ["sample=True" as way_out]:
            assert way_out in objection(call)
            return call(sample=True), []
        case "No:", ["summarize" as function, "runs=" as argument]:
            with pytest.raises(SkartError, match=f"{function}.*{argument}"):
                call()
            return [finished(statistic, {"x": walkers(statistic)}, runs=1)], []
        case "Wide:", [code]:
            return call(), [code]
    raise AssertionError(f"No test reads a cell such as {cell!r}.")


@quiet
@pytest.mark.parametrize(("way", "name"), cells())
def test_a_cell_is_right_or_names_the_way_out(way, name):
    found, warnings = answers(way, STATISTICS[name], cells()[way, name])
    for each in found:  # Twice a 95% half-width is about four standard errors.
        assert abs(each.value - STATISTICS[name].truth) < min(2 * each.half_width, 0.25)
        assert (each.converged, codes(each)) == (True, warnings)
