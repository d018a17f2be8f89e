"""A job that can be killed at any moment, and resumes to the very same answer.

    python examples/resumable_job.py job.skart      # Kill it, and run it again.

The model's state goes into the session's metadata, so one atomic save covers both.
"""

import sys
from pathlib import Path

import numpy as np

from skart_stream import SkartSession

STEP = 20_000  # Customers between checkpoints.

checkpoint = Path(sys.argv[1] if len(sys.argv) > 1 else "job.skart")
rng, wait = np.random.default_rng(1), 0.0
if checkpoint.exists():
    session = SkartSession.load(checkpoint)
    rng.bit_generator.state, wait = session.metadata["rng"], session.metadata["wait"]
    print(f"resumed at {session.n_observations:,}", flush=True)
else:
    session = SkartSession(confidence_level=0.90, relative_precision=0.02)

while not session.done:
    # Lindley's recursion for an M/M/1 queue at 90% load, whose mean wait is 9.
    for change in rng.exponential(1.0, STEP) - rng.exponential(1 / 0.9, STEP):
        session.add(wait)
        wait = max(wait + float(change), 0.0)
    session.metadata = {"rng": rng.bit_generator.state, "wait": wait}
    session.save(checkpoint)

print(session.outcome)
