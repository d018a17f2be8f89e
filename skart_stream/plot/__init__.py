"""Pictures of a run, for judging its estimate. They need the ``plot`` extra.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns the
axes. A session can be drawn without its original data, even after loading it from a checkpoint.
Drawing never changes the session.
"""

from skart_stream.plot._alternatives import race, sweep
from skart_stream.plot._diagnostic import diagnostic, half_width, series, standard_error
from skart_stream.plot._reviews import review_intervals, review_sigma, reviews
from skart_stream.plot._runs import runs, welch

__all__ = [
    "diagnostic",
    "half_width",
    "race",
    "review_intervals",
    "review_sigma",
    "reviews",
    "runs",
    "series",
    "standard_error",
    "sweep",
    "welch",
]
