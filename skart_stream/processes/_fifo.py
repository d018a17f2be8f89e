"""Waits in first-in-first-out queues with Poisson arrivals."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream.processes._blocks import Process, Seed


def fifo_waits(backlog: float, gaps: Floats, services: Floats) -> Floats:
    """Each customer's wait, given the time since the arrival before and the service time.

    ``backlog`` is the work in the system when the first gap begins. Lindley's recursion is a
    random walk held at zero, which is the free walk less its running minimum. A customer who
    finds the server idle gets exactly zero.
    """
    walk = np.empty(len(gaps))
    walk[0] = max(backlog - gaps[0], 0.0)
    np.subtract(services[:-1], gaps[1:], out=walk[1:])
    np.cumsum(walk, out=walk)
    floor = np.minimum(walk, 0.0)
    walk -= np.fmin.accumulate(floor, out=floor)
    return walk


def mg1_theory(arrival_rate: float, service_moment: Callable[[int], float]) -> tuple[float, float]:
    """The mean and asymptotic variance of the M/G/1 wait, from E[service ** k] for k up to 4."""
    idle = 1 - arrival_rate * service_moment(1)
    if idle <= 0:
        return math.inf, math.inf
    # Takács's recurrence for the moments of the wait.
    moments = [1.0]
    for k in range(1, 4):
        terms = (
            math.comb(k, j) * service_moment(j + 1) / (j + 1) * moments[k - j]
            for j in range(1, k + 1)
        )
        moments.append(arrival_rate / idle * sum(terms))
    _, mean, second, third = moments
    variance = second - mean**2
    # g(w) = (λw² + 2w) / (2(1 - ρ)) solves Poisson's equation, and γ = 2·Cov(W, g(W)) - Var(W).
    return mean, (arrival_rate * (third - mean * second) + 2 * variance) / idle - variance


def exponential_moment(mean: float, k: int) -> float:
    """E[X ** k] for an exponential X."""
    return math.factorial(k) * mean**k


class _MG1Wait(Process):
    """Waits at one server. A subclass gives the service times, and the theory for their law."""

    def __init__(self, arrival_rate: float, rng: Seed, /, **parameters: object) -> None:
        super().__init__(rng, **parameters)
        self._mean_gap = 1 / arrival_rate
        self._backlog = 0.0

    @abc.abstractmethod
    def _services(self, size: int) -> Floats: ...

    def _next_block(self, size: int) -> Floats:
        gaps = self._rng.standard_exponential(size) * self._mean_gap
        services = self._services(size)
        waits = fifo_waits(self._backlog, gaps, services)
        self._backlog = waits[-1] + services[-1]
        return waits


class MM1Wait(_MG1Wait):
    """Waits before service in an M/M/1 queue with arrival rate ``load`` and service rate 1.

    M/M/1 means Poisson arrivals, exponential service times and one server. ``initial_customers``
    are present at time 0, and their waits are not reported. With a load of 1 or more there is no
    steady state, and ``mean`` and ``asymptotic_variance`` are infinite.

    >>> MM1Wait(load=0.5).mean, MM1Wait(load=1.1).mean
    (1.0, inf)
    """

    def __init__(self, *, load: float = 0.9, initial_customers: int = 0, rng: Seed = None) -> None:
        load = arguments.positive("load", load)
        initial_customers = arguments.count("initial_customers", initial_customers)
        super().__init__(load, rng, load=load, initial_customers=initial_customers)
        self._backlog = self._rng.standard_gamma(initial_customers)
        self.mean, self.asymptotic_variance = mg1_theory(load, partial(exponential_moment, 1.0))

    def _services(self, size: int) -> Floats:
        return self._rng.standard_exponential(size)


class MD1Wait(_MG1Wait):
    """Waits in a queue where every service takes one unit of time."""

    def __init__(self, *, load: float, rng: Seed) -> None:
        super().__init__(load, rng, load=load)
        self.mean, self.asymptotic_variance = mg1_theory(load, lambda k: 1.0)

    def _services(self, size: int) -> Floats:
        return np.ones(size)


class MH2Wait(_MG1Wait):
    """Waits in a queue whose exponential service has mean ``long`` or else ``short``."""

    def __init__(
        self, *, arrival_rate: float, short: float, long: float, long_share: float, rng: Seed
    ) -> None:
        self._short, self._long, self._long_share = short, long, long_share
        service = {"short": short, "long": long, "long_share": long_share}
        super().__init__(arrival_rate, rng, arrival_rate=arrival_rate, **service)
        self.mean, self.asymptotic_variance = mg1_theory(arrival_rate, self._service_moment)

    def _service_moment(self, k: int) -> float:
        short, long = exponential_moment(self._short, k), exponential_moment(self._long, k)
        return short + self._long_share * (long - short)

    def _services(self, size: int) -> Floats:
        is_long = self._rng.random(size) < self._long_share
        means = self._short + (self._long - self._short) * is_long
        return self._rng.standard_exponential(size) * means


class TandemWait(Process):
    """Total waits at two exponential servers in series, with arrival rate 1."""

    def __init__(self, *, load: float, rng: Seed) -> None:
        super().__init__(rng, load=load)
        self._mean_service = load
        self._backlogs = [0.0, 0.0]
        self.mean = 2 * load**2 / (1 - load)

    def _next_block(self, size: int) -> Floats:
        gaps = self._rng.standard_exponential(size)
        total = np.zeros(size)
        for station, backlog in enumerate(self._backlogs):
            services = self._rng.standard_exponential(size) * self._mean_service
            waits = fifo_waits(backlog, gaps, services)
            total += waits
            stays = waits + services
            self._backlogs[station] = stays[-1]
            # Departures from this station are the arrivals at the next.
            gaps += np.diff(stays, prepend=backlog)
        return total
