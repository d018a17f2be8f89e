"""Sound files that look like mistakes. Each must give exactly the values that were written."""

import numpy as np
import pytest
from support import quiet

from skart_stream.readers import Reader, read

pytestmark = quiet
N = 1500
ROW = np.arange(N)
RNG = np.random.default_rng(0)
WAIT, OTHER = RNG.exponential(size=(2, N)).round(3)
ARRIVALS = RNG.exponential(size=N).cumsum().round(3)
LONG = np.arange(4000)


def table(series, *, above="", below="", header=True, delimiter=",", **columns):
    """The text of a file with these columns, and the values of those named in ``series``."""
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    return above + text + below, [np.asarray(columns[name], float) for name in series]


def beside(name, values, **layout):
    """A first column that is no series, and then one that is."""
    return table(["wait"], **layout, **{name: values, "wait": WAIT})


def first(name, values):
    """A first column that is a series."""
    other = np.resize(WAIT, len(values)) + np.arange(len(values)) // N
    return table([name, "x"], **{name: values, "x": other})


def ending(values, last):
    return [*values[:-1], last]


FILES = {
    **{
        f"a late category {word}": beside("rating", np.where(ROW < 1200, "good", word))
        for word in ("average", "sum", "Total", "mean", "median")
    },
    "a rare category": beside("rating", ending(["good"] * N, "average")),
    "a category in the last column": table(
        ["wait"], wait=WAIT, rating=np.where(ROW < N - 3, "good", "average")
    ),
    **{
        f"a column named {name}": table([name], step=ROW, **{name: WAIT})
        for name in ("total", "mean", "time", "weight", "id", "state", "5m", "1s", "<E>", "a=b")
    },
    **{
        f"arrivals named {name}": beside(name, ARRIVALS)
        for name in ("start", "begin", "Ankunft", "total", "x", "arrival_time")
    },
    "arrivals with ties": beside("start", ARRIVALS.round(0) + ROW // 4),
    "arrivals that speed up": beside("start", (ARRIVALS**0.7).round(4)),
    "arrivals in bursts": beside("start", RNG.pareto(0.8, N).cumsum().round(4)),
    "arrivals since 1970": beside("start", 1.7e9 + ARRIVALS),
    "numbers with gaps": beside("customer", RNG.integers(1, 5, N).cumsum()),
    "a coarse clock": beside("time", ROW // 5),
    "a clock that restarts": beside("step", ROW % 700),
    "warming that dies away": first("temp", 300 - 280 * 0.99**ROW),
    "slow warming": first("temp", (300 - 280 * 0.998**LONG).round(6)),
    "a store that fills": first("level", np.minimum(RNG.random(4000).cumsum(), 700).round(3)),
    "a ramp and then noise": first(
        "load", np.where(LONG < 1500, LONG**1.1, RNG.normal(3100, 9, 4000)).round(3)
    ),
    "a steady duration named elapsed": first("elapsed", OTHER),
    "a constant named time": table(["time", "wait"], time=[5] * N, wait=WAIT),
    "large values named time": table(["time", "wait"], time=2e9 + 1e5 * OTHER, wait=WAIT),
    "a large state": table(["state", "wait"], state=2e9 + 1e5 * OTHER, wait=WAIT),
    "zeros": first("lost", np.zeros(N)),
    "constants alone": table(["a", "b"], a=[0.1234567890123] * N, b=[0] * N),
    "a constant in a rare category": table(["x"], kind=ending(["a"] * N, "sum"), x=[2.5] * N),
    "a last value at the mean": table(["x"], x=ending(WAIT, WAIT[:-1].mean().round(3))),
    "two last values at their means": table(
        ["x", "y"], **dict.fromkeys("xy", ending(WAIT, WAIT[:-1].mean().round(3)))
    ),
    "a last value at a small sum": table(["x"], x=[1, -1] * 50 + [2, 2]),
    "a rare event at the end": table(["x"], x=[0] * 99 + [1] + [0] * 99 + [1]),
    "a huge last value": table(["x"], x=ending(WAIT, 1000.0)),
    "a tiny table": table(["x"], x=[1.25, 2.5, 3.75]),
    "doubling": table(["x"], x=[1, *(2**i for i in range(40))]),
    "a running total": table(["wait", "sum"], wait=WAIT, sum=WAIT.cumsum()),
    "a running mean": table(["wait", "mean"], wait=WAIT, mean=WAIT.cumsum() / (ROW + 1)),
    "whole cycles": table(["x"], x=np.sin(np.arange(641) * np.pi / 160)),
    "repeated rows": table(["x"], x=np.tile(WAIT[:100], 5)),
    "labels like times": beside("slot", np.resize(["10:30", "11:00", "9:15"], N)),
    "times of day": beside("at", [f"{i // 60 % 24}:{i % 60:02}:00" for i in ROW]),
    "ambiguous dates": beside("day", [f"{i // 200 + 1:02}/03/2024" for i in ROW]),
    "labels with equals signs": beside("case", np.resize(["n=1", "n=2"], N)),
    "settings with no header": beside("case", np.resize(["n=1", "n=2"], N), header=False),
    "labels in braces": beside("set", np.resize(["{a}", "{b}"], N)),
    "labels like those of NAMD": beside("kind", ["ENERGY:"] * N, delimiter=" "),
    "a last label that is empty": beside("job", ending(["a"] * N, "")),
    "a header like its labels": beside("job0", [f"job{i + 1}" for i in ROW]),
    "a header that is a label": beside("queue", np.resize(["queue", "server"], N)),
    "a header that is a date": beside("2024-01-01", ["a"] * N),
    "a title over the name failed": table(["failed"], above="Results\n", failed=WAIT),
    "a title": beside("step", ROW, above="Total waits, run 3\n"),
    "a title with a setting": beside("job", ["a"] * N, above="seed,12\n"),
    "a remark at the end": beside("step", ROW, below="# mean, 1.0\n"),
    "a comment like Stan's": beside("step", ROW, above="# Adaptation terminated\n"),
    "a comment with brackets": beside("step", ROW, above="# Time (s) (1 2 3)\n", delimiter=" "),
    "a comment like ping's": beside("step", ROW, above="# 64 bytes from a: icmp_seq=1 time=1 ms\n"),
    "a short first row of counts": table(
        ["a", "b"], a=[0, *WAIT], b=[1, 2, *OTHER[1:]], header=False
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_gives_the_values_that_were_written(tmp_path, name):
    text, expected = FILES[name]
    (tmp_path / "run").write_text(text, encoding="utf-8")
    found = read(tmp_path / "run")
    assert [each.tolist() for each in found.values()] == [each.tolist() for each in expected]


@pytest.mark.parametrize("name", ["a store that fills", "arrivals named start"])
def test_a_resumed_reader_keeps_its_view_of_the_first_column(tmp_path, name):
    text, expected = FILES[name]
    lines, path = text.splitlines(keepends=True), tmp_path / "run"
    path.write_text("".join(lines[:-10]))
    with Reader(path, growing=True) as reader:
        list(reader)
    path.write_text(text)
    found = read(path, growing=True, resume=reader.position)
    assert [each.tolist() for each in found.values()] == [x[-10:].tolist() for x in expected]
