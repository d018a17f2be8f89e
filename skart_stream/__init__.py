"""Confidence intervals for the steady-state mean of a running simulation.

Start with ``SkartSession`` for a simulation that is running, or ``summarize`` for a finished one.
"""

from skart_stream._base.errors import (
    CheckpointError,
    InvalidArgumentError,
    InvalidObservationError,
    MissingExtraError,
    NotEnoughDataError,
    SkartError,
    SkartWarning,
    WorkerError,
)
from skart_stream._base.goal import Goal
from skart_stream._base.results.choice import Choice
from skart_stream._base.results.group_estimate import GroupEstimate
from skart_stream._base.results.outcomes import (
    Caveat,
    ConfidenceInterval,
    Estimate,
    NeedMore,
    Phase,
    QuantileEstimate,
    Review,
    Status,
)
from skart_stream._compose.finished.compare import Change, compare
from skart_stream._compose.finished.pooled import pooled
from skart_stream._compose.finished.summarize import summarize
from skart_stream._compose.group import LabatchGroup, SessionGroup
from skart_stream._compose.parallel.api import ParallelRuns
from skart_stream._compose.selection.api import Selection
from skart_stream._compose.sweep import Sweep, sweep
from skart_stream._compose.time.weighted import TimeWeighted
from skart_stream._engine.session import Session
from skart_stream._methods.adaptive import AdaptiveSession
from skart_stream._methods.chains import PooledSession
from skart_stream._methods.controlled.session import ControlledSession
from skart_stream._methods.finished import adaptive, nskart
from skart_stream._methods.formula import FormulaSession
from skart_stream._methods.labatch.analysis import LabatchReview
from skart_stream._methods.labatch.api import Labatch
from skart_stream._methods.quantile import QuantileSession
from skart_stream._methods.sbatch import SBatchSession
from skart_stream._methods.skart import SkartSession
from skart_stream._storage import resumable as _resumable
from skart_stream._version import __version__ as __version__

__all__ = [
    "AdaptiveSession",
    "Caveat",
    "Change",
    "CheckpointError",
    "Choice",
    "ConfidenceInterval",
    "ControlledSession",
    "Estimate",
    "FormulaSession",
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
    "PooledSession",
    "QuantileEstimate",
    "QuantileSession",
    "Review",
    "SBatchSession",
    "Selection",
    "Session",
    "SessionGroup",
    "SkartError",
    "SkartSession",
    "SkartWarning",
    "Status",
    "Sweep",
    "TimeWeighted",
    "WorkerError",
    "adaptive",
    "compare",
    "nskart",
    "pooled",
    "summarize",
    "sweep",
]

_resumable.answer_to_former_names(__name__)
