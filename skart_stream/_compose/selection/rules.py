"""What the caller wants from a race."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._methods.steps.stopping import FIRST_REVIEW

_CHECKS: dict[str, Callable[[str, Any], object]] = {
    "indifference": arguments.positive,
    "best": partial(arguments.choice, choices=("smallest", "largest")),
    "confidence_level": arguments.fraction,
    "max_observations": lambda name, x: None if x is None else arguments.count(name, x),
    "first_review": FIRST_REVIEW.check,
}


@attrs.frozen
class Rules:
    indifference: float
    best: str
    confidence_level: float
    max_observations: int | None
    first_review: int

    def __attrs_post_init__(self) -> None:
        for name, check in _CHECKS.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        if self.confidence_level <= 0.5:
            raise InvalidArgumentError(
                "confidence_level is the chance of a right choice, and must be above 0.5, not "
                f"{self.confidence_level:g}."
            )

    @property
    def sign(self) -> int:
        """1 if a small mean is good, and -1 if a large one is."""
        return 1 if self.best == "smallest" else -1

    def refined(self, changes: Mapping[str, Any]) -> Rules:
        if unknown := [name for name in changes if name not in _CHECKS]:
            raise InvalidArgumentError(
                f"refine() cannot change {unknown[0]}. It takes {', '.join(_CHECKS)}."
            )
        return attrs.evolve(self, **changes)
