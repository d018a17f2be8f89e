"""The runs behind data/second_release, for the procedures that the second release added.

That release wrote the file, so it is never written again, and the cases here never change.
"""

import functools
import gzip
import itertools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import released
from released import facts

from skart_stream import (
    AdaptiveSession,
    FormulaSession,
    NotEnoughDataError,
    PooledSession,
    QuantileSession,
    Selection,
)

LENGTH = 60_000
TIME = np.arange(LENGTH)
whole = functools.cache(released.series.__wrapped__)


def series(name, i):
    """The i-th of many stretches of a series. "Fine" noise has next to no ties."""
    if name == "fine":
        return sum(series("noise", i + 7 * place) / 16**place for place in range(4))
    return whole(name)[i * 50_021 % (released.LENGTH - LENGTH) :][:LENGTH]


def start(i):
    """A start that is biased in one of several ways. All its values are exact in binary."""
    time, height = 20 * 3 ** (i % 4), (-1) ** i * 8 * (1 + i % 3)
    decay = 64 * height * time**2 // (time + TIME) ** 2 / 64
    swing = decay * (1 - 2 * (2 * TIME // time % 2))
    return [decay, height * (time > TIME), 0, swing, 3 * decay][i % 5]


def output(i):
    name = ("light", "noise", "heavy", "smooth", "spiky", "light", "fine")[i % 7]
    return series(name, i) + start(i) + (series("fine", i + 1) / 16 if i % 3 else 0)


def settings(i):
    return {
        "confidence_level": (0.95, 0.9, 0.99)[i % 3],
        "max_observations": 20_000,
        "first_review": (100, 400, 1500, 6400)[i // 2 % 4],
        "resolution": None if i % 9 == 3 else 4096,
    }


def goal(i):
    return settings(i) | {"relative_precision": (0.15, 0.05, None, 0.1)[i % 4]}


def early(i):
    first = {"first_review": 100 + 30 * i}
    return AdaptiveSession(**goal(i) | first), output(i)


def quantile(i):
    p = (0.5, 0.9, 0.25, 0.99, 0.75, 0.03)[i % 6]
    return QuantileSession(p, **goal(i)), output(i)


def formula(i):
    text = ("mean(x) / mean(y)", "var(x)", "3 * mean(x)", "cov(x, y) - mean(y)", "1 / mean(z)")
    rows = np.column_stack([output(i), series("light", i + 3) + 1, series("centred", i) + i / 64])
    session = FormulaSession(text[i % 5], **goal(i))
    return session, rows[:, ["xyz".index(name) for name in session.columns]]


def chains(i):
    """The runs agree, or one is off, or all are spread out, or one stops."""
    runs, name = (2, 4, 8, 12, 7)[i % 5], ("noise", "light", "noise")[i % 3]
    rows = np.column_stack([series(name, 20 * i + run) + start(i) for run in range(runs)])
    if i % 4 == 1:
        rows[:, 0] += 1 + i // 8
    elif i % 4 == 2:
        rows += np.arange(runs) / 4
    elif i % 8 == 3:
        rows[100 * i :, 1] = 7
    return PooledSession(runs, **goal(i)), rows


def selection(i):
    """With common random numbers for odd i, and sometimes a system that gets ever worse."""
    name, sign = ("light", "noise", "smooth")[i % 3], -1 if i % 4 == 2 else 1
    data = {
        each: series(name, i if i % 2 else 20 * i + each) + series("fine", each) + each / 4
        for each in range(2 + i % 4)
    }
    data[1] = data[1] + (start(i) if i % 5 else TIME / 256)
    rules = settings(i) | {"max_observations": 60_000, "discard": 10 * (i % 3)}
    best = "smallest" if sign > 0 else "largest"
    race = Selection(data, indifference=(0.5, 1, 0.25)[i % 3], best=best, **rules)
    return race, {each: sign * values for each, values in data.items()}


COUNTS = {early: 28, quantile: 30, formula: 15, chains: 20, selection: 12}
CASES = {f"{kind.__name__}_{i}": (kind, i) for kind, count in COUNTS.items() for i in range(count)}


def answers(name):
    """Each request, some estimates on the way, the outcome, and that outcome after a change."""
    kind, i = CASES[name]
    subject, data = kind(i)

    def feed(count, shift=0):
        if kind is selection:
            for each, seen in subject.n_observations.items():
                more = subject.requests.get(each, 0) if count is None else count
                subject.feed(each, data[each][seen:][:more] + shift * (each == 0))
            return
        chunk = data[subject.n_observations :][: count or subject.outcome.count] + shift
        subject.feed(dict(zip(subject.columns, chunk.T, strict=True)) if kind is formula else chunk)

    def estimate():
        try:
            return facts(subject.estimate())
        except NotEnoughDataError as error:
            return facts(error)

    feed(20 + 2 * i)
    found = {"requests": [], "estimates": [estimate()]}
    for step in itertools.takewhile(lambda _: not subject.done, range(100)):
        found["requests"].append(facts(subject.outcome))
        feed(None)
        if step == i % 4:
            found["estimates"].append(estimate())
    found |= {"outcome": facts(subject.outcome), "history": facts(getattr(subject, "history", []))}
    feed(15_000, shift=(-2) ** (i % 5))
    return found | {"changed": facts(subject.outcome)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    text = json.dumps({name: answers(name) for name in CASES})
    (folder := Path(sys.argv[1])).mkdir()  # Fails if it exists.
    (folder / "answers.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
