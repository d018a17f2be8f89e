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
from skart_stream._fixed import adaptive, nskart
from skart_stream._goal import Goal
from skart_stream._group import SessionGroup
from skart_stream._labatch.analysis import LabatchReview
from skart_stream._labatch.api import Labatch, LabatchGroup
from skart_stream._outcomes import (
    Caveat,
    ConfidenceInterval,
    Estimate,
    GroupEstimate,
    NeedMore,
    Phase,
    Review,
    Status,
)
from skart_stream._parallel.api import ParallelRuns
from skart_stream._session import Session
from skart_stream._sessions import AdaptiveSession, SBatchSession, SkartSession
from skart_stream._time_weighted import TimeWeighted
from skart_stream._version import __version__ as __version__

__all__ = [
    "AdaptiveSession",
    "Caveat",
    "CheckpointError",
    "ConfidenceInterval",
    "Estimate",
    "Goal",
    "GroupEstimate",
    "InvalidArgumentError",
    "InvalidObservationError",
    "Labatch",
    "LabatchGroup",
    "LabatchReview",
    "MissingExtraError",
    "NeedMore",
    "NotEnoughDataError",
    "ParallelRuns",
    "Phase",
    "Review",
    "SBatchSession",
    "Session",
    "SessionGroup",
    "SkartError",
    "SkartSession",
    "SkartWarning",
    "Status",
    "TimeWeighted",
    "adaptive",
    "nskart",
]
