"""Event-driven models that draw from a session's streams, with their true steady-state means.

A model is a generator of observations. It is given the session, and sets its state if asked to.
"""

from __future__ import annotations

import heapq
import math
import random
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

LONG = (1 - math.sqrt(3 / 5)) / 2  # The share of long services, for a squared variation of 4.
DAY = 200.0


def streams(session, rng: np.random.Generator, *names: str) -> list:
    """Or bare generators, for a session that has no streams."""
    made = [random.Random(int(rng.integers(2**62))) for _ in names]
    return list(map(getattr(session, "stream", lambda _, bare: bare), names, made))


def exponential(session, rng) -> Callable[[], float]:
    return partial(streams(session, rng, "service")[0].expovariate, 1.0)


def lognormal(session, rng) -> Callable[[], float]:
    return partial(streams(session, rng, "service")[0].lognormvariate, -0.5, 1.0)


def two_phases(session, rng) -> Callable[[], float]:
    kinds, (service,) = session.stream("kinds", rng.spawn(1)[0]), streams(session, rng, "service")
    return lambda: service.expovariate(2 * LONG if kinds.binomial(1, LONG) else 2 - 2 * LONG)


def two_phases_recorded(session, rng) -> Callable[[], float]:
    service, (own,) = session.stream("service"), streams(None, rng, "")
    return lambda: service.record(
        own.expovariate(2 * (LONG if own.random() < LONG else 1 - LONG)), 1
    )


def queue(
    session,
    rng,
    with_state,
    *,
    load=0.8,
    servers=1,
    law=exponential,
    room=math.inf,
    swing=0.0,
    work=False,
) -> Iterator[float]:
    """Waits, each given as service starts. The arrival rate swings by a share over each day."""
    (arrivals,), service = streams(session, rng, "arrivals"), law(session, rng)
    waiting, leaving, due, rate = deque(), [], 0.0, load * servers * (1 + swing)
    if with_state:
        session.state = lambda: len(waiting) + len(leaving)
    if with_state and work:
        session.state = lambda: (len(waiting), sum(leaving) - len(leaving) * now)
    while True:
        if leaving and leaving[0] < due:
            now = heapq.heappop(leaving)
        else:
            now, share = due, (1 + swing * math.sin(2 * math.pi * due / DAY)) / (1 + swing)
            if len(waiting) + len(leaving) < room and (not swing or rng.random() < share):
                waiting.append(now)
            due += arrivals.expovariate(rate)
        if waiting and len(leaving) < servers:
            yield now - waiting[0]
            heapq.heappush(leaving, now + service())
            waiting.popleft()


def two_stations(session, rng, with_state) -> Iterator[float]:
    """Times through two M/M/1 stations in series, at load 0.8."""
    arrivals, *services = streams(session, rng, "arrivals", "first", "second")
    lines, due = (deque(), deque()), [0.0, math.inf, math.inf]
    if with_state:
        session.state = lambda: (len(lines[0]), len(lines[1]))
    while True:
        event = due.index(now := min(due))
        arrived = lines[event - 1].popleft() if event else now
        due[event] = math.inf if event else now + arrivals.expovariate(0.8)
        if event == 2:
            yield now - arrived
        else:
            lines[event].append(arrived)
        for index in 0, 1:
            if lines[index] and due[index + 1] == math.inf:
                due[index + 1] = now + services[index].expovariate(1.0)


def priorities(session, rng, with_state) -> Iterator[float]:
    """Waits of the low class, when each of two classes brings a load of 0.4."""
    *arrivals, service = streams(session, rng, "high", "low", "service")
    lines, due = (deque(), deque()), [0.0, 1.0, math.inf]
    if with_state:
        session.state = lambda: (len(lines[0]) + (due[2] < math.inf), len(lines[1]))
    while True:
        event = due.index(now := min(due))
        if event < 2:
            lines[event].append(now)
        due[event] = now + arrivals[event].expovariate(0.4) if event < 2 else math.inf
        if due[2] == math.inf and (line := lines[0] or lines[1]):
            if line is lines[1]:
                yield now - line[0]
            due[2] = now + service.expovariate(1.0)
            line.popleft()


def inventory(session, rng, with_state) -> Iterator[float]:
    """The stock left after each period's exponential demand, refilled to 30 when under 10."""
    (demand,), stock = streams(session, rng, "demand"), 30.0
    if with_state:
        session.state = lambda: stock
    while True:
        stock -= demand.expovariate(0.1)
        yield stock
        stock = 30.0 if stock < 10 else stock


def share_late(session, rng, with_state) -> Iterator[float]:
    return (float(wait > 10) for wait in queue(session, rng, with_state))


def with_added(extra: Callable, session, rng, with_state) -> Iterator[float]:
    return map(float.__add__, queue(session, rng, with_state), extra(rng.spawn(1)[0]))


def ripple(time: float, deviation: float, rng) -> Iterator[float]:
    (noise,), keep, level = streams(None, rng, ""), math.exp(-1 / time), deviation * rng.normal()
    while True:
        yield (level := keep * level + noise.gauss(0, deviation * math.sqrt(1 - keep * keep)))


def decay(time: float, size: float, _) -> Iterator[float]:
    while True:
        yield (size := size * (1 - 1 / time))


def erlang_wait(servers: int, load: float) -> float:
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * servers * blocked / (count + load * servers * blocked)
    return blocked / (1 - load * (1 - blocked)) / (servers * (1 - load))


def finite_wait(load: float, room: int) -> float:
    chances = load ** np.arange(room)  # Of each number that an accepted arrival finds.
    return float(chances @ np.arange(room) / chances.sum())


def daily_wait(load: float, swing: float, steps: int = 20_000, most: int = 300) -> float:
    """From the forward equations, run over days until they repeat."""
    chances, numbers, step = np.eye(1, most)[0], np.arange(most), DAY / steps
    rates = load * (1 + swing * np.sin(2 * np.pi * (np.arange(steps) + 0.5) / steps))
    for _ in range(6):
        found = 0.0
        for rate in rates:
            found += rate * (chances @ numbers)
            flow = step * (rate * chances[:-1] - chances[1:])
            chances[:-1] -= flow
            chances[1:] += flow
    return found / rates.sum()


class Model(NamedTuple):
    run: Callable
    mean: Callable[[], float]
    precision: float
    variance: float = math.nan  # Of the uncorrected mean, times the run's length.


def mm1(load: float) -> Model:
    variance = load * (2 + 5 * load - 4 * load**2 + load**3) / (1 - load) ** 4
    return Model(partial(queue, load=load), lambda: load / (1 - load), 0.02, variance)


def waits_variance(servers: int, load: float, most: int = 600) -> float:
    """For M/M/c, from the Poisson equation of the number in the system, by Little's law.

    The sum of the waits is the area under the queue's length, and each arrival adds 1 to the count.
    """
    numbers, rate = np.arange(most), load * servers
    exits = np.minimum(numbers, servers)
    chances = np.cumprod(np.append(1.0, rate / exits[1:]))
    chances /= chances.sum()
    mean = erlang_wait(servers, load)
    excess = (numbers - exits) - mean * rate
    steps = (chances * excess)[::-1].cumsum()[::-1][1:] / (chances[:-1] * rate)
    up, down = chances[:-1] * rate @ (steps - mean) ** 2, chances[1:] * exits[1:] @ steps**2
    return float(up + down) / rate


def mm10(work: bool) -> Model:
    run = partial(queue, load=0.9, servers=10, work=work)
    return Model(run, lambda: erlang_wait(10, 0.9), 0.02, waits_variance(10, 0.9))


MODELS = {
    "M/M/1, load 0.8": mm1(0.8),
    "M/M/1, load 0.8, to 1%": mm1(0.8)._replace(precision=0.01),
    "M/M/1, load 0.9": mm1(0.9),
    "M/M/1, load 0.5": mm1(0.5),
    "M/M/10": mm10(work=False),
    "M/M/10, with the work in service": mm10(work=True),
    "M/H2/1": Model(partial(queue, law=two_phases), lambda: 10, 0.02, 24_204.8 / 0.64),
    "M/H2/1, by record": Model(
        partial(queue, law=two_phases_recorded), lambda: 10, 0.02, 24_204.8 / 0.64
    ),
    "Lognormal service": Model(partial(queue, law=lognormal), lambda: 2 * math.e, 0.025),
    "Two stations": Model(two_stations, lambda: 10, 0.01),
    "Room for 15": Model(partial(queue, load=0.95, room=15), lambda: finite_wait(0.95, 15), 0.02),
    "Priorities": Model(priorities, lambda: 0.8 / (0.6 * 0.2), 0.025),
    "Time of day": Model(partial(queue, load=0.7, swing=0.4), lambda: daily_wait(0.7, 0.4), 0.05),
    # By renewal, stock starts a period at 30 a third of the time, and else evenly from 10 to 30.
    "Inventory": Model(inventory, lambda: 30 / 3 + 20 * 2 / 3 - 10, 0.004),
    "Share over 10": Model(share_late, lambda: 0.8 * math.exp(-2), 0.07),
}
HIDDEN = {
    f"{kind.__name__} of {size}, lasting {time:,}": Model(
        partial(with_added, partial(kind, time, size)), lambda: 4, 0.02
    )
    for kind, time, size in [
        (ripple, 1000, 0.15),
        (ripple, 1000, 0.3),
        (ripple, 2000, 0.2),
        (ripple, 5000, 0.2),
        (ripple, 10_000, 0.1),
        (decay, 3000, 1.0),
        (decay, 10_000, 1.0),
        (decay, 10_000, 0.5),
        (decay, 20_000, 0.2),
    ]
}
