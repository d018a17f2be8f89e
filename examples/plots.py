"""Draws the two pictures in docs/plots.md: python examples/plots.py [FOLDER]."""

import sys
from pathlib import Path

from skart_stream import Labatch, SkartSession, plot, processes

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs"

session = SkartSession(relative_precision=0.005)
session.run(processes.create("ar1", rng=1))
axes = plot.diagnostic(session, title="AR(1) from a start at 0 (true mean 100)")
axes[0].figure.savefig(folder / "diagnostic.png", dpi=110)

labatch = Labatch(10**7, confidence_level=0.99)
labatch.run(processes.create("mm1_wait_90", rng=1))
axes = plot.reviews(labatch, title="M/M/1 waits (true mean 9)")
axes[0].figure.savefig(folder / "reviews.png", dpi=110)
