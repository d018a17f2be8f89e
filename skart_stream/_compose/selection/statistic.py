"""What a race compares: a method's statistic, with the settings of a template."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal
from skart_stream._engine.method import Gauge, Method
from skart_stream._engine.session import template_of
from skart_stream._methods.adaptive import ADAPTIVE, AdaptiveSession, without_cycles
from skart_stream._methods.quantile import QUANTILE

# The arguments that a selection and its template both take, with their defaults.
_SHARED = {"confidence_level": 0.95, "discard": 0, "resolution": 4096, "first_review": 6400}


@attrs.frozen
class Statistic:
    method: Method[Any, Any] = ADAPTIVE
    settings: Mapping[str, Any] = attrs.field(factory=dict)

    @property
    def name(self) -> str:
        if self.method is QUANTILE:
            return f"{self.settings.get('p', 0.5):g}-quantile"
        return str(self.settings.get("formula", "mean"))

    @property
    def fewest(self) -> int:
        return self.method.fewest(self.settings)

    def gauge(self, summary: Any) -> Gauge:
        assert self.method.gauge
        return self.method.gauge(summary, **self.settings)

    def estimate(self, summary: Any, level: float) -> Any:
        estimate = without_cycles if self == Statistic() else self.method.best_estimate
        return estimate(summary, level, **self.settings)


def from_template(session: object, *given: Any) -> tuple[Statistic, list[Any]]:
    """The statistic, and the values of ``_SHARED``: as given, or else as in the template."""
    template = template_of(AdaptiveSession() if session is None else session)
    settings, stream, merged = dict(template.settings), template.stream, list(given)
    for name, value in attrs.asdict(template.goal).items():
        if name not in _SHARED and value != getattr(Goal(), name):
            raise InvalidArgumentError(
                f"A selection would ignore the session's {name}, so leave that out. The race ends "
                "by Selection's own indifference, or its max_observations for all the systems."
            )
    first = settings.pop("first_review", _SHARED["first_review"])
    own = template.goal.confidence_level, stream.first_discard(), stream.summary.resolution, first
    for index, (name, default) in enumerate(_SHARED.items()):
        if own[index] != default:
            if given[index] not in (own[index], default):
                raise InvalidArgumentError(
                    f"{name} is {given[index]!r} here and {own[index]!r} in the session. Give one."
                )
            merged[index] = own[index]
    return Statistic(template.method, settings), merged
