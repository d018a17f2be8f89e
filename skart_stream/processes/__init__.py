"""Simulation models whose steady-state mean is known, for trying out interval procedures.

>>> from skart_stream import processes
>>> process = processes.create("md1_wait_90", rng=1)
>>> process(1280).shape
(1280,)
>>> round(process.mean, 6)
4.5
"""

from skart_stream.processes._blocks import Process
from skart_stream.processes._catalogue import NAMES, create
from skart_stream.processes._fifo import MM1Wait
from skart_stream.processes._gaussian import AR1
from skart_stream.processes._markov import TwoStateChain
from skart_stream.processes._queue_length import MM1QueueChanges, MM1QueueLength

__all__ = [
    "AR1",
    "NAMES",
    "MM1QueueChanges",
    "MM1QueueLength",
    "MM1Wait",
    "Process",
    "TwoStateChain",
    "create",
]
