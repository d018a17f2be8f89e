"""The named test processes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from skart_stream._base.display.formatting import did_you_mean
from skart_stream._base.errors import InvalidArgumentError
from skart_stream.processes._blocks import Process, Seed
from skart_stream.processes._disciplines import MM1LifoWait, MM1SiroWait
from skart_stream.processes._fifo import MD1Wait, MH2Wait, MM1Wait, TandemWait
from skart_stream.processes._gaussian import AR1, ARToPareto, SlowDecay
from skart_stream.processes._markov import TwoStateChain
from skart_stream.processes._queue_length import MM1QueueLength

# When both phases contribute equally to the mean, this share gives a coefficient of variation of 2.
_LONG_SHARE = (1 - math.sqrt(3 / 5)) / 2

_MODELS: dict[str, Callable[..., Process]] = {
    **{f"mm1_wait_{load}": partial(MM1Wait, load=load / 100) for load in range(10, 100, 10)},
    "mm1_wait_90_start113": partial(MM1Wait, load=0.9, initial_customers=113),
    "mm1_queue_length_80": partial(MM1QueueLength, load=0.8),
    "mm1_queue_length_90": partial(MM1QueueLength, load=0.9),
    "mh2_wait_80": partial(
        MH2Wait,
        arrival_rate=1.0,
        short=0.4 / (1 - _LONG_SHARE),
        long=0.4 / _LONG_SHARE,
        long_share=_LONG_SHARE,
    ),
    "mm1_lifo_80": partial(MM1LifoWait, load=0.8),
    "mm1_siro_80": partial(MM1SiroWait, load=0.8),
    "tandem_wait_80": partial(TandemWait, load=0.8),
    "ar1": partial(AR1, correlation=0.995, mean=100.0, initial_value=0.0),
    "artop": partial(ARToPareto, correlation=0.995, shape=2.1, initial_value=3.4),
    "markov_symmetric": partial(TwoStateChain, up=0.01, down=0.01),
    "markov_skewed": partial(TwoStateChain, up=0.01, down=0.0625),
    "markov_very_skewed": partial(TwoStateChain, up=0.01, down=0.25),
    "mg1_wait_90": partial(MH2Wait, arrival_rate=0.9, short=0.5, long=5.5, long_share=0.1),
    "md1_wait_90": partial(MD1Wait, load=0.9),
    "slow_decay": partial(SlowDecay, mean=10.0, bias=3.0, decay_time=5000.0),
}

NAMES: tuple[str, ...] = tuple(_MODELS)


def create(name: str, *, rng: Seed = None) -> Process:
    """A new run of the process called ``name``, which is one of `NAMES`.

    ``rng`` is None, an integer seed, a ``SeedSequence`` or a ``Generator``.

    >>> create("mm1_wait_50", rng=1)
    <MM1Wait(load=0.5, initial_customers=0): 0 drawn>
    """
    if not isinstance(name, str) or name not in _MODELS:
        hint = did_you_mean(name, NAMES) or f" Choose from {', '.join(NAMES)}."
        raise InvalidArgumentError(f"There is no process named {name!r}.{hint}")
    return _MODELS[name](rng=rng)
