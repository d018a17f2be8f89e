"""Checks what a ``Selection`` is given: names, a template, and simulators or builders of them."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

import attrs

from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.formula.parsing import Moment, parsed
from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments
from skart_stream._base.results.choice import Name
from skart_stream._compose.selection.race import Race, Statistic
from skart_stream._compose.time.weighted import unwrapped
from skart_stream._compose.workers.calls import packed_function
from skart_stream._engine.session import template_of
from skart_stream._methods.adaptive import AdaptiveSession
from skart_stream._methods.formula import FormulaSession
from skart_stream._methods.quantile import QuantileSession

_BUILD = "build={name: function}, where each function takes nothing and returns a simulate(n)"
# The arguments that a selection and its template both take, with their defaults.
_SHARED = {"confidence_level": 0.95, "discard": 0, "resolution": 4096, "first_review": 6400}


def checked_names(systems: object) -> list[Name]:
    if isinstance(systems, str | bytes | Set) or not isinstance(systems, Iterable):
        raise InvalidArgumentError(
            f'systems must be a list of names, such as ["old", "new"], not {systems!r:.60}.'
        )
    if isinstance(systems, Mapping) and not all(map(_may_be_a_mean, systems.values())):
        raise InvalidArgumentError(
            "A selection would ignore these sessions. Give it just their names, and say what to "
            "compare with one new session, such as session=QuantileSession(0.95)."
        )
    names: list[Name] = []
    for name in systems:
        if isinstance(name, bool) or not isinstance(name, str | numbers.Real):
            raise InvalidArgumentError(
                f"The name of a system must be a string or a number, not {name!r:.60}."
            )
        if isinstance(name, str | numbers.Integral):
            names.append(str(name) if isinstance(name, str) else int(name))
        else:
            names.append(arguments.finite("The name of a system", name))
    if len(names) < 2:
        raise InvalidArgumentError(f"A selection needs two systems or more, not {len(names)}.")
    if min(len(set(names)), len(set(map(str, names)))) < len(names):
        raise InvalidArgumentError(f"Two systems have the same name: {listed(names)}.")
    return names


def _may_be_a_mean(given: object) -> bool:
    if isinstance(session := unwrapped(given), FormulaSession):
        return parsed(session.formula).root == Moment(0)
    return not isinstance(session, QuantileSession)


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


def index_of(race: Race, name: Name) -> int:
    if not isinstance(name, str | numbers.Real) or name not in race.names:
        raise InvalidArgumentError(f"There is no system {name!r:.60}, only {listed(race.names)}.")
    return race.names.index(name)


def checked_simulators(
    race: Race, systems: Any, parallel: Mapping[str, object]
) -> Mapping[Name, Callable[[int], Any]]:
    """``parallel`` has the arguments that make sense only with builders."""
    if given := [name for name, value in parallel.items() if value is not None]:
        raise InvalidArgumentError(
            f"To use {given[0]}, run() must be able to build the models itself. Pass {_BUILD}."
        )
    refusal = (
        "run() takes a mapping of each system's name to a function simulate(n). For observations "
        "that you already have, use feed(name, chunk)."
    )
    _require_one_each(race, systems, refusal)
    for name, simulate in systems.items():
        if _refuses(simulate, 1):
            raise InvalidArgumentError(
                f"The function for {name!r} cannot be called as simulate(n). If it builds the "
                f"model, pass {_BUILD}."
            )
    return dict(systems)


def packed_builders(race: Race, build: Any) -> dict[int, bytes]:
    """Each system's builder as a pickle, by the system's index."""
    _require_one_each(race, build, f"Pass {_BUILD}, not {build!r:.60}.")
    if any(stream.last_restart for stream in race.streams):
        raise InvalidArgumentError(
            "build cannot follow cold_restart(), since the same seeds would count the same values "
            "twice. With build, a loaded selection carries on exactly and needs no cold restart."
        )
    for name, builder in build.items():
        if _refuses(builder):
            raise InvalidArgumentError(
                f"The function that builds {name!r} must take no arguments, and return a "
                "simulate(n). Give it its settings and its seed with functools.partial."
            )
    return {
        index_of(race, name): packed_function(builder, f"The function that builds {name!r}")
        for name, builder in build.items()
    }


def _require_one_each(race: Race, functions: object, refusal: str) -> None:
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise InvalidArgumentError(refusal)
    for name in functions:
        index_of(race, name)
    if missing := [race.names[i] for i in race.requests() if race.names[i] not in functions]:
        raise InvalidArgumentError(f"run() also needs a function for {listed(missing)}.")
    if len(set(map(id, functions.values()))) < len(functions):
        raise InvalidArgumentError("Two systems share one function. Make one for each.")


def _refuses(function: Callable[..., Any], *arguments: object) -> bool:
    """Whether its signature shows that it cannot take these arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Some built-in functions have none.
        return False
    try:
        signature.bind(*arguments)
    except TypeError:
        return True
    return False
