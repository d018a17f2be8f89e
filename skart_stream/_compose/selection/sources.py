"""Checks what a ``Selection`` is told to draw from: names, simulators, or builders of them."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.results.choice import Name
from skart_stream._compose.selection.race import Race
from skart_stream._compose.workers.parcels import packed_function
from skart_stream._engine.sources import require_takes_count

_BUILD = "build={name: function}, where each function takes nothing and returns a simulate(n)"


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
    if not _are_functions(systems):
        raise InvalidArgumentError(
            "run() takes a mapping of each system's name to a function simulate(n). For "
            "observations that you already have, use feed(name, chunk)."
        )
    _require_one_each(race, systems)
    for name, simulate in systems.items():
        if _refuses(simulate, 1):
            raise InvalidArgumentError(
                f"The function for {name!r} cannot be called as simulate(n). If it builds the "
                f"model, pass {_BUILD}."
            )
        require_takes_count(simulate)
    return dict(systems)


def packed_builders(race: Race, build: Any) -> dict[int, bytes]:
    """Each system's builder as a pickle, by the system's index."""
    if not _are_functions(build):
        raise InvalidArgumentError(f"Pass {_BUILD}, not {build!r:.60}.")
    _require_one_each(race, build)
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


def _are_functions(given: object) -> bool:
    return isinstance(given, Mapping) and all(map(callable, given.values()))


def _require_one_each(race: Race, functions: Mapping[Name, object]) -> None:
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
