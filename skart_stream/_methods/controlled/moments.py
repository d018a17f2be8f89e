"""The mean and variance of a draw, from the arguments of the call that made it.

Each function is named for a method of the generator, and takes that method's arguments, which may
be arrays. A moment that is infinite comes out as NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Moments = Callable[..., tuple[Any, Any]]


def _beta(a: Any, b: Any, *_: Any, **__: Any) -> tuple[Any, Any]:
    return a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))


def _lognormal(mean: Any = 0.0, sigma: Any = 1.0, *_: Any, **__: Any) -> tuple[Any, Any]:
    try:
        centre = math.e ** (mean + sigma * sigma / 2)
        return centre, centre * centre * (math.e ** (sigma * sigma) - 1)
    except OverflowError:
        return math.nan, math.nan


def _pareto(a: Any, least: float = 0.0) -> tuple[Any, Any]:
    over_one, over_two = (np.where(a > power, a - power, math.nan)[()] for power in (1, 2))
    return least + 1 / over_one, a / (over_one * over_one * over_two)


def _triangular(left: Any, mode: Any, right: Any, *_: Any, **__: Any) -> tuple[Any, Any]:
    rise, width = mode - left, right - left
    return (left + mode + right) / 3, (width * width - rise * width + rise * rise) / 18


def _uniform(low: Any = 0.0, high: Any = 1.0, *_: Any, **__: Any) -> tuple[Any, Any]:
    return (low + high) / 2, (high - low) * (high - low) / 12


def _weibull(shape: Any, scale: float = 1.0) -> tuple[Any, Any]:
    from scipy import special

    with np.errstate(all="ignore"):
        first, second = (special.gamma(1 + np.divide(power, shape)) for power in (1, 2))
        return scale * first, scale * scale * (second - first * first)


def _whole(first: Any, last: Any) -> tuple[Any, Any]:
    return first / 2 + last / 2, ((1.0 * last - first + 1) ** 2 - 1) / 12


def _integers(
    low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False
) -> tuple[Any, Any]:
    first, stop = (0, np.trunc(low)) if high is None else (np.trunc(low), np.trunc(high))
    return _whole(first, stop - 1 + endpoint)


NUMPY: dict[str, Any] = {
    "beta": _beta,
    "binomial": lambda n, p, *_, **__: (n // 1 * p, n // 1 * p * (1 - p)),
    "chisquare": lambda df, *_, **__: (df, 2 * df),
    "exponential": lambda scale=1.0, size=None: (scale, scale * scale),
    "gamma": lambda shape, scale=1.0, size=None: (shape * scale, shape * scale * scale),
    "geometric": lambda p, size=None: (1 / p, (1 - p) / p / p),
    "integers": _integers,
    "laplace": lambda loc=0.0, scale=1.0, size=None: (loc, 2 * scale * scale),
    "lognormal": _lognormal,
    "negative_binomial": lambda n, p, size=None: (n * (1 - p) / p, n * (1 - p) / p / p),
    "normal": lambda loc=0.0, scale=1.0, size=None: (loc, scale * scale),
    "pareto": lambda a, size=None: _pareto(a),
    "poisson": lambda lam=1.0, size=None: (lam, lam),
    "random": lambda *_, **__: (0.5, 1 / 12),
    "standard_exponential": lambda *_, **__: (1.0, 1.0),
    "standard_gamma": lambda shape, *_, **__: (shape, shape),
    "standard_normal": lambda *_, **__: (0.0, 1.0),
    "triangular": _triangular,
    "uniform": _uniform,
    "wald": lambda mean, scale, size=None: (mean, mean * mean * mean / scale),
    "weibull": lambda a, size=None: _weibull(a),
}
STANDARD: dict[str, Moments] = {
    "betavariate": lambda alpha, beta: _beta(alpha, beta),
    "binomialvariate": lambda n=1, p=0.5: (n * p, n * p * (1 - p)),
    "expovariate": lambda lambd=1.0: (1 / lambd, 1 / lambd / lambd),
    "gammavariate": lambda alpha, beta: (alpha * beta, alpha * beta * beta),
    "gauss": lambda mu=0.0, sigma=1.0: (mu, sigma * sigma),
    "lognormvariate": lambda mu, sigma: _lognormal(mu, sigma),
    "normalvariate": lambda mu=0.0, sigma=1.0: (mu, sigma * sigma),
    "paretovariate": lambda alpha: _pareto(alpha, least=1.0),
    "randint": lambda a, b: _whole(a, b),
    "random": lambda: (0.5, 1 / 12),
    "triangular": lambda low=0.0, high=1.0, mode=None: _triangular(
        low, (low + high) / 2 if mode is None else mode, high
    ),
    "uniform": lambda a, b: _uniform(a, b),
    "weibullvariate": lambda alpha, beta: _weibull(beta, alpha),
}
