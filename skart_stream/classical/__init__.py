"""The textbook estimators, as functions on arrays. Choose by the data that you have.

One long run, with its warm-up already removed or dropped by ``discard``:
    ``batch_means``, ``overlapping_batch_means``, ``standardized_time_series``, ``spectral``,
    ``area_and_batch_means``, ``autoregressive`` and ``regenerative`` for the mean; ``quantile`` and
    ``regenerative_quantile``; ``multivariate_batch_means`` for several means at once.
One result from each independent replication:
    ``replications``, ``SequentialReplications``, ``replications_needed``,
    ``replication_quantile`` and ``multivariate_replications``.
Differences among several means, from either kind of data:
    ``contrasts``, and then ``multivariate_replications`` or ``multivariate_batch_means``.
A whole series from each replication:
    ``welch`` to find the warm-up, and then ``replication_deletion``.

Section and equation numbers in this package are those of Alexopoulos and Seila (1998), "Output
Data Analysis", in the Handbook of Simulation.
"""

from skart_stream._base.results.outcomes import QuantileEstimate
from skart_stream._storage import resumable as _resumable
from skart_stream.classical._autoregressive import autoregressive
from skart_stream.classical._joint import (
    ConfidenceRegion,
    JointEstimate,
    contrasts,
    multivariate_batch_means,
    multivariate_replications,
)
from skart_stream.classical._one_run import (
    area_and_batch_means,
    batch_means,
    overlapping_batch_means,
    spectral,
    standardized_time_series,
)
from skart_stream.classical._quantiles import quantile, regenerative_quantile, replication_quantile
from skart_stream.classical._regenerative import regenerative
from skart_stream.classical._replication_rule import SequentialReplications
from skart_stream.classical._replications import (
    replication_deletion,
    replications,
    replications_needed,
    welch,
)

__all__ = [
    "ConfidenceRegion",
    "JointEstimate",
    "QuantileEstimate",
    "SequentialReplications",
    "area_and_batch_means",
    "autoregressive",
    "batch_means",
    "contrasts",
    "multivariate_batch_means",
    "multivariate_replications",
    "overlapping_batch_means",
    "quantile",
    "regenerative",
    "regenerative_quantile",
    "replication_deletion",
    "replication_quantile",
    "replications",
    "replications_needed",
    "spectral",
    "standardized_time_series",
    "welch",
]

_resumable.answer_to_former_names(__name__)
