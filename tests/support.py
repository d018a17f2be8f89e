"""Data and small drivers that several test files use."""

import functools
import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import skart_stream
from skart_stream import AdaptiveSession, NeedMore, SBatchSession, SkartSession, processes

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"

# The sessions for the steady-state mean of one series.
SESSIONS = [SkartSession, SBatchSession, AdaptiveSession]

quiet = pytest.mark.filterwarnings("ignore::skart_stream.SkartWarning")


@functools.cache
def series(name, count, seed=0):
    values = processes.create(name, rng=seed)(count)
    values.flags.writeable = False
    return values


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def pieces(values, cuts):
    """``(start, chunk)`` for each stretch between the cuts."""
    edges = [0, *sorted(cuts), len(values)]
    return [(start, values[start:stop]) for start, stop in itertools.pairwise(edges)]


def requests(session, values):
    """Feed exactly what is asked while the values last, and return the totals asked for."""
    totals = []
    while isinstance(outcome := session.outcome, NeedMore):
        totals.append(outcome.total)
        if outcome.total > len(values):
            break
        session.feed(values[session.n_observations : outcome.total])
    return totals


def codes(estimate):
    return [caveat.code for caveat in estimate.warnings]


def at_least(share, trials):
    """The count that a binomial falls below by chance about once in 700 times (three sigma)."""
    return trials * share - 3 * (trials * share * (1 - share)) ** 0.5


def interrupted(call, line):
    """Raise KeyboardInterrupt at that line run in the package. Returns the lines reached."""
    reached = 0

    def trace(frame, event, _):
        nonlocal reached
        if not frame.f_code.co_filename.startswith(skart_stream.__path__[0]):
            return None
        reached += event == "line"
        if reached == line:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    # An interrupt on the last line of a with block skips its exit, so restore numpy's state here.
    with np.errstate():
        sys.settrace(trace)
        try:
            call()
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(previous)
    return reached


def eventually(condition):
    """The limit only keeps a failure from hanging the suite."""
    for _ in range(6000):
        if condition():
            return True
        time.sleep(0.01)
    return False


def write(text, path="run.csv"):
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(text)


def objects(output):
    return [json.loads(line) for line in output.splitlines()]
