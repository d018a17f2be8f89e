"""Processes driven by normal noise."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from skart_stream._base.arrays import Floats
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream.processes._blocks import Process, Seed


def _autoregress(previous: float, correlation: float, noise: Floats) -> Floats:
    """Turn ``noise`` into x[i] = correlation * x[i - 1] + noise[i], in place.

    Each pass doubles the number of past terms summed. ``scipy.signal.lfilter`` would do the job,
    but importing it imports ``scipy.stats``.
    """
    noise[0] += correlation * previous
    lag = 1
    while lag < len(noise) and (weight := correlation**lag):
        noise[lag:] += weight * noise[:-lag]
        lag *= 2
    return noise


class AR1(Process):
    """A first-order autoregressive process, in which each value depends on the value before.

    X[i] = mean + correlation * (X[i - 1] - mean) + standard normal noise.
    ``initial_value`` is X[0], and the first observation is X[1].

    >>> AR1(correlation=0.5, mean=10, initial_value=10).asymptotic_variance
    4.0
    """

    def __init__(
        self,
        *,
        correlation: float = 0.995,
        mean: float = 100.0,
        initial_value: float = 0.0,
        rng: Seed = None,
    ) -> None:
        correlation = arguments.finite("correlation", correlation)
        if abs(correlation) >= 1:
            raise InvalidArgumentError(f"correlation must lie between -1 and 1, not {correlation}.")
        mean = arguments.finite("mean", mean)
        initial_value = arguments.finite("initial_value", initial_value)
        super().__init__(rng, correlation=correlation, mean=mean, initial_value=initial_value)
        self._correlation = correlation
        self._deviation = initial_value - mean
        self.mean = mean
        self.asymptotic_variance = 1 / (1 - correlation) ** 2

    def _next_block(self, size: int) -> Floats:
        noise = self._rng.standard_normal(size)
        deviations = _autoregress(self._deviation, self._correlation, noise)
        self._deviation = deviations[-1]
        return deviations + self.mean


class ARToPareto(Process):
    """A unit-variance AR(1), mapped by quantile to a Pareto law with minimum 1."""

    def __init__(
        self, *, correlation: float, shape: float, initial_value: float, rng: Seed
    ) -> None:
        super().__init__(rng, correlation=correlation, shape=shape, initial_value=initial_value)
        self._correlation = correlation
        self._shape = shape
        self._normal = initial_value
        self.mean = shape / (shape - 1)

    def _next_block(self, size: int) -> Floats:
        noise = self._rng.standard_normal(size) * math.sqrt(1 - self._correlation**2)
        normals = _autoregress(self._normal, self._correlation, noise)
        self._normal = normals[-1]
        # Φ(-z) keeps the far tail, which 1 - Φ(z) would round away.
        tails: Floats = special.ndtr(-normals)
        return tails ** (-1 / self._shape)


class SlowDecay(Process):
    """Standard normal noise around mean + bias * exp(-i / decay_time), with i from 0."""

    def __init__(self, *, mean: float, bias: float, decay_time: float, rng: Seed) -> None:
        super().__init__(rng, mean=mean, bias=bias, decay_time=decay_time)
        self._bias = bias
        self._decay_time = decay_time
        self._position = 0
        self.mean = mean
        self.asymptotic_variance = 1.0

    def _next_block(self, size: int) -> Floats:
        values = self._rng.standard_normal(size) + self.mean
        # Once the bias is lost in rounding, skip the exponentials.
        if self.mean + self._bias * math.exp(-self._position / self._decay_time) != self.mean:
            values += self._bias * np.exp(-(self._position + np.arange(size)) / self._decay_time)
        self._position += size
        return values
