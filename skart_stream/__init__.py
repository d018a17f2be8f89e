"""Confidence intervals for the steady-state mean of a running simulation.

Start with ``SkartSession`` for a simulation that is running, or ``nskart`` for a finished series.
"""

from skart_stream._errors import (
    CheckpointError,
    InvalidArgumentError,
    InvalidObservationError,
    MissingExtraError,
    NotEnoughDataError,
    SkartError,
    SkartWarning,
)
from skart_stream._fixed import nskart
from skart_stream._goal import Goal
from skart_stream._outcomes import (
    Caveat,
    ConfidenceInterval,
    Estimate,
    NeedMore,
    Phase,
    Review,
    Status,
)
from skart_stream._session import Session
from skart_stream._sessions import SkartSession

__version__ = "0.1.0"

__all__ = [
    "Caveat",
    "CheckpointError",
    "ConfidenceInterval",
    "Estimate",
    "Goal",
    "InvalidArgumentError",
    "InvalidObservationError",
    "MissingExtraError",
    "NeedMore",
    "NotEnoughDataError",
    "Phase",
    "Review",
    "Session",
    "SkartError",
    "SkartSession",
    "SkartWarning",
    "Status",
    "nskart",
]
