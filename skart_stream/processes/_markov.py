"""A Markov chain on two values."""

from __future__ import annotations

import math

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream.processes._blocks import Process, Seed

_LOW, _HIGH = 5.0, 10.0


class TwoStateChain(Process):
    """A Markov chain on the values 5 and 10 that starts in its steady state.

    At each step it goes from 5 to 10 with probability ``up``, and back with probability ``down``.

    >>> TwoStateChain(up=0.125, down=0.375).mean
    6.25
    """

    def __init__(self, *, up: float = 0.01, down: float = 0.01, rng: Seed = None) -> None:
        up = arguments.fraction("up", up)
        down = arguments.fraction("down", down)
        super().__init__(rng, up=up, down=down)
        high_share = up / (up + down)
        self._leaving = {_LOW: up, _HIGH: down}
        self._cycles_per_step = high_share * down
        self._value = _HIGH if self._rng.random() < high_share else _LOW
        self.mean = _LOW + (_HIGH - _LOW) * high_share
        variance = (_HIGH - _LOW) ** 2 * high_share * (1 - high_share)
        self.asymptotic_variance = variance * (2 - up - down) / (up + down)

    def _next_block(self, size: int) -> Floats:
        cycle = [self._value, _LOW + _HIGH - self._value]
        cycles = math.ceil(size * self._cycles_per_step)
        stays = self._rng.geometric([self._leaving[value] for value in cycle], (cycles, 2))
        # A stay can be far longer than a block. Stays have no memory, so the path can be cut
        # short, and taken up again from the value that came next.
        ends = np.minimum(np.cumsum(np.minimum(stays, size + 1)), size + 1)
        path = np.repeat(np.tile(cycle, cycles), np.diff(ends, prepend=0))
        if len(path) > size:
            self._value = float(path[size])
        return path[:size]
