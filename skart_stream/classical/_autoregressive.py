"""The mean of one run, by Fishman's autoregressive method: Tafazzoli (2009), section 2.1.5."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import Chunk
from skart_stream._base.results.outcomes import Estimate
from skart_stream._base.results.verdicts import announce
from skart_stream._base.statistics import autocovariances
from skart_stream.classical._inputs import one_run
from skart_stream.classical._interval import Sample, dependent, of_batches

_FEWEST_VALUES = 20
_VALUES_PER_COEFFICIENT = 4
# The run is too short for the model if even this few batches would be correlated.
_CHECKED_BATCHES = 10
# A model that leaves less than this share of the variance unexplained has only rounding left.
_EXACT = 1e-12


def autoregressive(
    data: Chunk, *, confidence_level: float = 0.95, order: int | None = None, discard: int = 0
) -> Estimate:
    """The steady-state mean of one run, with an interval from a fitted autoregressive model.

    The model predicts each value from the ``order`` values before it. By default Akaike's criterion
    (AIC) chooses the order, up to 10·log10(n). The estimate's ``batch_size`` is the order plus one.

    >>> from skart_stream import processes
    >>> data = processes.AR1(correlation=0.5, mean=10, initial_value=10, rng=1)(10_000)
    >>> round(autoregressive(data, order=1).standard_error, 3)  # In theory, 0.02.
    0.02
    """
    level = arguments.confidence_level(confidence_level)
    if order is not None:
        order = arguments.count("order", order)
    least = max(_FEWEST_VALUES, _VALUES_PER_COEFFICIENT * (order or 0))
    sample = Sample.of(*one_run(data, discard, least))
    length = len(sample.centred)
    coefficients, noise = fitted(sample.centred, order)

    # Equation 2.28. The dissertation starts one of these sums at 0, in error.
    order, gain = len(coefficients), 1 - float(coefficients.sum())
    moment = float((np.arange(1, order + 1) * coefficients).sum())
    freedom = length * gain / ((2 * order + 1) * gain + 4 * moment)
    advice = (
        "The autoregressive model has missed a slow fluctuation. Pass a higher order, or use "
        "batch_means()."
    )
    estimate = sample.estimate(
        "autoregressive",
        level,
        variance=noise / gain**2,
        degrees_of_freedom=min(max(freedom, 1), length - 1),
        batch_count=length // (order + 1),
        batch_size=order + 1,
        findings=[
            *of_batches(sample.centred, _CHECKED_BATCHES),
            dependent(_errors(sample.centred, coefficients), "model's errors", advice),
        ],
    )
    return announce(estimate)


def fitted(centred: Floats, order: int | None) -> tuple[Floats, float]:
    """Yule and Walker's coefficients, and the variance of the noise, at this order or by AIC."""
    length = len(centred)
    if order is not None:
        *_, fit = _fits(autocovariances(centred, order + 1))
        return fit
    most = min(int(10 * math.log10(length)), length // _VALUES_PER_COEFFICIENT)
    # AIC is n·ln(noise) + 2·order. This has the same minimum, and allows a noise of zero.
    fits = _fits(autocovariances(centred, most + 1))
    return min(fits, key=lambda fit: fit[1] * math.exp(2 * len(fit[0]) / length))


def _fits(covariances: Floats) -> Iterator[tuple[Floats, float]]:
    """The fit of each order from 0, by Levinson and Durbin's recursion."""
    coefficients, noise = np.empty(0), float(covariances[0])
    yield coefficients, noise
    for order in range(1, len(covariances)):
        if noise <= _EXACT * covariances[0]:
            return
        explained = (coefficients * covariances[order - 1 : 0 : -1]).sum()
        last = float(covariances[order] - explained) / noise
        coefficients = np.append(coefficients - last * coefficients[::-1], last)
        noise *= 1 - last * last
        yield coefficients, noise


def _errors(centred: Floats, coefficients: Floats) -> Floats:
    """What the model fails to predict, which is independent noise if the model is right."""
    errors = centred[len(coefficients) :].copy()
    for lag, coefficient in enumerate(coefficients, 1):
        errors -= coefficient * centred[len(coefficients) - lag : -lag]
    return errors
