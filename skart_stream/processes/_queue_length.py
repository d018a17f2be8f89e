"""The number waiting in an M/M/1 queue, as a path in time and as averages over unit intervals."""

from __future__ import annotations

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream.processes._blocks import BlockSource, Process, Seed


class _QueuePath:
    """An M/M/1 queue with service rate 1 that starts empty."""

    def __init__(self, load: float, rng: np.random.Generator) -> None:
        self._load = load
        self._rng = rng
        self._in_system = 0

    def advance(self, duration: int) -> tuple[Floats, Floats]:
        """Event times, counted from now, and the number waiting before, between and after them.

        Events come at a constant rate. Each is an arrival or the end of a service, and the end
        of a service does nothing to an empty system.
        """
        rate = 1 + self._load
        count = self._rng.poisson(rate * duration)
        # Given their count the times are sorted uniforms, which rescaled exponential sums are.
        sums = np.cumsum(self._rng.standard_exponential(count + 1))
        times = sums[:-1] * (duration / sums[-1])

        walk = np.empty(count + 1, dtype=np.int64)
        walk[0] = self._in_system
        walk[1:] = 2 * (self._rng.random(count) < self._load / rate) - 1
        np.cumsum(walk, out=walk)
        floor = np.minimum(walk, 0)
        walk -= np.minimum.accumulate(floor, out=floor)
        self._in_system = int(walk[-1])
        return times, np.maximum(walk - 1.0, 0.0)


class MM1QueueLength(Process):
    """The number waiting in an M/M/1 queue, averaged over each unit of time.

    The arrival rate is ``load``, the service rate is 1, and the customer in service is not
    counted. `MM1QueueChanges` with the same load and seed gives the path behind the averages.

    >>> MM1QueueLength(load=0.5).mean
    0.5
    """

    def __init__(self, *, load: float = 0.9, rng: Seed = None) -> None:
        load = arguments.fraction("load", load)
        super().__init__(rng, load=load)
        self._path = _QueuePath(load, self._rng)
        self.mean = load**2 / (1 - load)
        self.asymptotic_variance = (
            2 * load**2 * (1 + 4 * load - 4 * load**2 + load**3) / (1 - load) ** 4
        )

    def _next_block(self, size: int) -> Floats:
        times, levels = self._path.advance(size)
        # An average is the level at the end of its interval, less each jump within the interval
        # times the share of the interval that came before the jump.
        intervals = times.astype(np.intp)
        early = np.bincount(intervals, np.diff(levels) * (times - intervals), minlength=size)
        events_so_far = np.cumsum(np.bincount(intervals, minlength=size))
        averages: Floats = levels[events_so_far[:size]] - early[:size]
        return averages


class MM1QueueChanges(BlockSource):
    """Every change in the number waiting in an M/M/1 queue, starting with level 0 at time 0.

    The queue is that of `MM1QueueLength`. ``mean`` is the long-run time average of the level.

    >>> times, levels = MM1QueueChanges(load=0.8, rng=1)(2)
    >>> float(times[0]), levels.tolist()
    (0.0, [0.0, 1.0])
    """

    _item_shape = (2,)

    def __init__(self, *, load: float = 0.9, rng: Seed = None) -> None:
        load = arguments.fraction("load", load)
        super().__init__(rng, load=load)
        self._path = _QueuePath(load, self._rng)
        self._clock = 0  # A whole number, so that rounding errors cannot pile up in it.
        self._unserved = np.zeros((2, 1))
        self.mean = load**2 / (1 - load)

    def __call__(self, n: int) -> tuple[Floats, Floats]:
        """The next ``n`` changes: their clock times, and the level from each time on."""
        times, levels = self._take(n)
        return times, levels

    def _next_block(self, size: int) -> Floats:
        times, levels = self._path.advance(size)
        changes = np.flatnonzero(levels[1:] != levels[:-1])
        block = np.stack([self._clock + times[changes], levels[changes + 1]])
        self._clock += size
        return block
