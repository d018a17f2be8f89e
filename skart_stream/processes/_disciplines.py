"""Waits in M/M/1 queues that do not serve in order of arrival.

Service times are independent of who is served, so every discipline starts its services at the
same moments as first-in-first-out does. All that differs is which customer each one goes to.
Customers and services are numbered from 0, and ``arrived[j]`` is how many customers have come
by the start of service j.
"""

from __future__ import annotations

import abc
from functools import partial

import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream.processes._blocks import Process, Seed
from skart_stream.processes._fifo import exponential_moment, fifo_waits, mg1_theory


def _stable_order(keys: Positions) -> Positions:
    # On keys of 16 bits or fewer, numpy's stable sort is a radix sort.
    return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")


class _ReorderedWait(Process):
    """Waits in order of service, with arrival rate 1. A subclass picks the customers."""

    def __init__(self, *, load: float, rng: Seed) -> None:
        super().__init__(rng, load=load)
        self._mean_service = load
        # A block is whole busy periods. The customers of the unfinished one are held over.
        self._gaps: Floats = np.empty(0)
        self._services: Floats = np.empty(0)
        # The discipline changes neither the count nor the total wait of a busy period, and those
        # two fix the mean and the asymptotic variance.
        self.mean, self.asymptotic_variance = mg1_theory(1.0, partial(exponential_moment, load))

    @abc.abstractmethod
    def _served(self, arrived: Positions) -> Positions:
        """The customer who gets each service."""

    def _next_block(self, size: int) -> Floats:
        draw = self._rng.standard_exponential
        gaps = np.concatenate([self._gaps, draw(size)])
        services = np.concatenate([self._services, draw(size) * self._mean_service])
        waits = fifo_waits(0.0, gaps, services)
        count = np.flatnonzero(waits == 0)[-1]
        self._gaps, self._services = gaps[count:], services[count:]
        if not count:
            return np.empty(0)
        arrivals = np.cumsum(gaps[:count])
        starts = arrivals + waits[:count]
        starts -= arrivals[self._served(np.searchsorted(arrivals, starts, side="right"))]
        return starts


class MM1LifoWait(_ReorderedWait):
    """The newest arrival is served next, without interrupting a service."""

    def _served(self, arrived: Positions) -> Positions:
        # The queue is a stack, so the k-th service to take from a given height gets the k-th
        # customer who was put at that height.
        count = len(arrived)
        numbers = np.arange(count)
        started_before_arrival = np.cumsum(np.bincount(arrived)[:count])
        put_at = numbers + 1 - started_before_arrival
        taken_from = arrived - numbers
        served = np.empty_like(numbers)
        served[_stable_order(taken_from)] = _stable_order(put_at)
        return served


class MM1SiroWait(_ReorderedWait):
    """Each customer in the queue is equally likely to be served next."""

    def _served(self, arrived: Positions) -> Positions:
        # A Fisher-Yates shuffle without the loop. Customer i starts in seat i. Service j picks
        # one of the seats j to arrived[j] - 1, and whoever is in seat j moves into that seat.
        seats = np.arange(len(arrived))
        picks = seats + (self._rng.random(len(seats)) * (arrived - seats)).astype(np.intp)
        by_seat = _stable_order(picks)
        picked_again = np.append(np.diff(picks[by_seat]) == 0, False)

        # Who moves at service j? The mover of the last service to pick seat j, or customer j if
        # there was none. Follow those links to their ends, doubling the stride each time.
        last_pickers = by_seat[np.flatnonzero(~picked_again)]
        movers = seats.copy()
        movers[picks[last_pickers]] = last_pickers
        while not np.array_equal(further := movers[movers], movers):
            movers = further

        # The first to pick a seat gets its own customer, and the others get the latest mover.
        repeats = np.flatnonzero(picked_again)
        picks[by_seat[repeats + 1]] = movers[by_seat[repeats]]
        return picks
