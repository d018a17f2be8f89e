"""What SBatch, ASAP3 and WASSP share while they wait for their batch means to look normal."""

from __future__ import annotations

import math

from skart_stream._base.arrays import Floats
from skart_stream._methods.steps.checks import outlier


def falling_level(first: float, failures: int) -> float:
    """The level of the test after so many failures: Lada and Wilson (2007), equation 14."""
    return first * math.exp(-0.184206 * failures**2)


def why_not_normal(means: Floats) -> str:
    """The reason to give for the next request, after these means have failed the test."""
    caveat = outlier(means)
    return caveat.message if caveat else "The batch means do not look normal yet."
