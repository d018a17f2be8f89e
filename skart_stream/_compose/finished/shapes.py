"""Turns finished data, in the forms that people have, into a table of columns for each run.

ArviZ, xarray and pandas objects are known by their attributes, so none of them is imported.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError, InvalidObservationError
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.counters import is_clock_name
from skart_stream._base.results.group_estimate import Group, as_group
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.wording import Message
from skart_stream._methods.adaptive import FEWEST_VALUES

Cells: TypeAlias = dict[str, Any]  # A table's columns by name, as yet unchecked.
Groups: TypeAlias = dict[Group, Positions]

BY_AXIS = (
    "Say which axis holds the runs: summarize(data, runs=0) for (chain, draw, parameter), or "
    "summarize(data, runs=1) for emcee's (step, walker, parameter)."
)
FOR_SHORTER_RUNS = (
    " For shorter runs that are past their warm-up, give {term.runs_differ}, which counts each "
    "run as one draw."
)
SINGLE_NUMBERS = (
    "Expected a series for each run, and got single numbers. For one series, use summarize() "
    "without runs. For one result from each run, use classical.replications()."
)
_MOST_GROUPS = 1000


def by_run(data: Any, runs: Any, differ: bool) -> tuple[Mapping[Any, Any], Caveat | None]:
    """Each run's series or table by name, and any doubt about the axis. A lone run is None."""
    if not isinstance(runs, str | Integral | None):
        raise InvalidArgumentError(f"runs must be one name or an axis, not {type(runs).__name__}.")
    if not hasattr(data, "columns"):
        data = getattr(data, "posterior", data)
    stacked = getattr(data, "indexes", {}).get("sample") if hasattr(data, "dims") else None
    if stacked is not None and stacked.nlevels > 1 and len(stacked) == np.prod(stacked.levshape):
        data = data.unstack("sample")  # As arviz.extract leaves it.
    dims = set(getattr(data, "dims", ()) if not hasattr(data, "columns") else ())
    if runs is None and "draw" in dims and ("chain" in dims or hasattr(data, "data_vars")):
        return _from_xarray(data if "chain" in dims else data.expand_dims("chain"), "chain"), None
    if dims and isinstance(runs, str):
        return _from_xarray(data, runs), None
    levels = list(getattr(getattr(data, "index", None), "names", ()))
    if runs is None and not {"chain", "draw"} <= set(levels):
        return {None: data}, None
    if runs is None or runs in levels:
        return _from_index(data, levels, runs or "chain"), None
    if isinstance(runs, str):
        columns = columns_of(data)
        return _by_column(columns, runs, columns), None
    axis, variables = arguments.count("runs", runs), {"": data}
    other = f"runs={int(not axis)}"
    if isinstance(data, Mapping) and any(map(_holds_runs, data.values())):
        variables = {str(name): each for name, each in data.items()}
        other += ". If each item is a run, pass list(data.values())"
    elif axis == 0 and not hasattr(data, "__array__"):
        found = named_runs(data)
        if len({_name_of(each) for each in found.values()}) > 1:  # These name runs, not series.
            found = {name: np.asanyarray(each) for name, each in found.items()}
        return found, None
    arrays = {name: runs_first(each, axis, "runs") for name, each in variables.items()}
    first = next(iter(arrays.values()))
    series = dict(pair for name, each in arrays.items() for pair in _components(name, each))
    names = list(data.columns) if axis and hasattr(data, "columns") else range(len(first))
    return _tables(series, names), transposed(first, differ, other)


def _holds_runs(item: Any) -> bool:
    """Whether a mapping's item is one variable in all the runs, and so not a run itself."""
    shaped = item[:1] if isinstance(item, list | tuple) else item
    return tables.labels(item) is None and not isinstance(item, Iterator) and np.ndim(shaped) > 1


def named_runs(runs: Any) -> dict[Any, Any]:
    """Each run under its own name, or else its number from 0."""
    if hasattr(runs, "ngroups"):  # A pandas groupby, which iterates as (name, run).
        return dict(iter(runs))
    if not isinstance(runs, tuple) and (labels := tables.labels(runs)) is not None:
        found = {label: runs[label] for label in labels}
    elif isinstance(runs, str | bytes | Set) or not isinstance(runs, Iterable):
        raise InvalidArgumentError(
            f"runs must be a sequence with a series for each run, not {type(runs).__name__}."
        )
    else:
        found = dict(enumerate(runs))
    if any(np.isscalar(run) and not isinstance(run, str) for run in found.values()):
        raise InvalidObservationError(SINGLE_NUMBERS)
    return found


def runs_first(array: Any, axis: int, name: str) -> np.ndarray[Any, Any]:
    """The array with its runs along the first axis. ``name`` is the argument that gave the axis."""
    try:
        array = np.asanyarray(array)
    except ValueError:
        raise InvalidObservationError(
            f"With {name}={axis}, the runs must be of one length. Or pass a list with an item for "
            f"each run, and {name}=0."
        ) from None
    if array.ndim < 2:
        raise InvalidObservationError(SINGLE_NUMBERS)
    if arguments.count(name, axis) >= array.ndim:
        raise InvalidArgumentError(f"{name}={axis} is not an axis of shape {array.shape}.")
    moved: np.ndarray[Any, Any] = np.moveaxis(array, axis, 0)
    return moved


def transposed(runs: np.ndarray[Any, Any], differ: bool, other: str) -> Caveat | None:
    """A doubt if there are more runs than steps. ``other`` is the argument for the other way."""
    count, length = runs.shape[:2]
    if count <= length:
        return None
    if differ:  # A usual shape, if it is the rows that differ.
        columns, rows = (np.asarray(runs, float).mean(x).std(axis=0).max() for x in (0, 1))
        if columns * (math.sqrt(count / length) if count > FEWEST_VALUES else 1) <= rows:
            return None
    doubt = caveat(
        "transposed",
        "This array was read as {count:,} runs of only {length:,} values. If it is {length:,} runs "
        "of {count:,} values, give {other}.",
        count=count,
        length=length,
        other=other,
    )
    if not differ and length < FEWEST_VALUES:
        template = "These runs are too short. {text}" + FOR_SHORTER_RUNS
        raise InvalidObservationError(Message(template, text=doubt.message))
    return doubt


def _components(
    name: str, array: np.ndarray[Any, Any], labels: Sequence[Any] = ()
) -> Iterator[tuple[str, Any]]:
    """Each series of an array whose first axes are runs and steps, named like ``theta[0, 1]``."""
    labels = labels or [range(size) for size in array.shape[2:]]
    for index, own in zip(np.ndindex(array.shape[2:]), itertools.product(*labels), strict=True):
        inner = ", ".join(map(str, own))
        yield f"{name}[{inner}]" if name and own else name or inner or "series", array[..., *index]


def _tables(series: Mapping[str, Any], names: Sequence[Any]) -> dict[Any, Cells]:
    if any(len(each) != len(names) for each in series.values()):
        raise InvalidObservationError("The series differ in their number of runs.")
    return {run: {name: x[place] for name, x in series.items()} for place, run in enumerate(names)}


def _steps_among(names: Iterable[Any], runs: Any) -> Any:
    """The dimension or index level along which a run goes on."""
    others = [each for each in names if each != runs]
    found = others if len(others) == 1 else [x for x in others if is_clock_name(str(x))]
    if len(found) != 1 and "draw" not in others:
        raise InvalidArgumentError(
            f"It is not clear which of {listed(others)} counts a run's steps. Rename it 'draw'."
        )
    return "draw" if "draw" in others else found[0]


def _from_xarray(data: Any, runs: str) -> dict[Any, Cells]:
    if runs not in data.dims or len(data.dims) < 2:
        raise InvalidArgumentError(
            f"runs={runs!r} must be one of two or more dimensions. They are {listed(data.dims)}."
        )
    steps = _steps_among(data.dims, runs)
    found: Cells = {}
    for name, each in getattr(data, "data_vars", {getattr(data, "name", None): data}).items():
        if {runs, steps} <= set(each.dims):
            each = each.transpose(runs, steps, ...)
            labels = [each[dimension].values for dimension in each.dims[2:]]
            found |= dict(_components(str(name or ""), each.values, labels))
    return _tables(found, data[runs].values.tolist())


def _from_index(frame: Any, levels: list[Any], runs: Any) -> dict[Any, Cells]:
    """The index has the runs, perhaps the steps, and then the components of any vectors."""
    if len(levels) < 3:
        if "draw" in levels:
            frame = frame.sort_index(level=[runs, "draw"])
        return _by_column(columns_of(frame), "", {"": frame.index.get_level_values(runs)})
    index, steps = frame.index.remove_unused_levels(), _steps_among(levels, runs)
    order = [levels.index(each) for each in dict.fromkeys([runs, steps, *levels])]
    shape = [len(index.levels[each]) for each in order]
    if index.has_duplicates or len(index) != np.prod(shape):
        raise InvalidObservationError(
            f"The index does not have each combination of {listed(levels)} once. Pass "
            f"frame.reset_index(), with runs={runs!r}, and by= for the levels that split a run."
        )
    rows = np.lexsort([index.codes[each] for each in reversed(order)])
    found: Cells = {}
    for name, column in columns_of(frame).items():
        array, labels = np.asarray(column)[rows].reshape(shape), list[Any]()
        for axis in reversed(range(2, len(shape))):
            # A frame repeats each variable along every dimension that the variable lacks.
            if (array == array.take([0], axis)).all():
                array = array.take(0, axis)
            else:
                labels.insert(0, index.levels[order[axis]])
        found |= dict(_components(name, array, labels))
    return _tables(found, index.levels[order[0]].tolist())


def _by_column(columns: Cells, name: str, holder: Cells) -> dict[Any, Cells]:
    rows = groups_of(holder, [name], "runs")
    arrays = {x: np.asanyarray(each) for x, each in columns.items() if x != name}
    if any(each.shape[:1] != (len(holder[name]),) for each in arrays.values()):
        raise InvalidObservationError(f"Every column must be as long as {name!r}.")
    return {run: {x: each[own] for x, each in arrays.items()} for run, own in rows.items()}


def groups_of(columns: Cells, by: list[str], option: str = "by") -> Groups:
    """The rows that have each combination of labels, in order of first appearance."""
    if unknown := [name for name in by if name not in columns]:
        raise InvalidArgumentError(
            f"{option}={unknown[0]!r} is not a column. They are {listed(columns)}."
        )
    labels = [_labels_in(np.atleast_1d(np.asarray(columns[name])), name) for name in by]
    if len(set(map(len, labels))) > 1:
        raise InvalidObservationError(f"The columns {listed(by)} differ in length.")
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*labels, strict=True)):
        rows.setdefault(key, []).append(row)
    if len(rows) > _MOST_GROUPS and option == "by":
        raise InvalidArgumentError(
            f"by={listed(by)} has over {_MOST_GROUPS:,} different values. Choose a column with few."
        )
    return {as_group(key): np.array(found) for key, found in rows.items()}


def _labels_in(column: np.ndarray[Any, Any], name: str) -> list[str]:
    cells = column.tolist() if column.dtype.kind != "M" else column.astype(str).tolist()
    labels = {
        x: f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in set(cells)
    }
    found = [labels[cell] for cell in cells]
    if gaps := {y for x, y in labels.items() if x is None or y in ("nan", "NaT", "<NA>")}:
        row = min(map(found.index, gaps))
        raise InvalidObservationError(f"Row {row} has no value of {name!r}.", row)
    if len(set(labels.values())) < len(labels):
        raise InvalidObservationError(
            f"Column {name!r} has the same label as text and as a number."
        )
    return found


def columns_of(data: Any) -> Cells:
    if isinstance(data, str | os.PathLike):
        raise InvalidArgumentError("For a file, pass skart_stream.readers.read(path).")
    if hasattr(data, "ngroups"):
        raise InvalidArgumentError("In place of a groupby, pass the frame and by=.")
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        labels = tables.labels(data[0]) or []
        found = tables.columns(data, labels)
    elif getattr(data, "ndim", None) == 1 and not getattr(data.dtype, "names", None):
        return {_name_of(data): data}
    elif (own := tables.labels(data)) is not None:
        labels, found = own, tables.columns(data, own)
    else:
        return _unlabelled(data)
    if len(set(map(str, labels))) < len(labels):
        raise InvalidObservationError("Two columns have the same name. Rename one.")
    # A generator can be read only once, and a formula may need its column too.
    return {str(x): list(found[x]) if isinstance(found[x], Iterator) else found[x] for x in labels}


def _name_of(series: Any) -> str:
    name = getattr(series, "name", None)
    return "series" if name is None or name == "" else str(name)


def _unlabelled(data: Any) -> Cells:
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        if len(set(map(np.shape, data))) > 1:
            raise InvalidObservationError(
                "These rows differ in length. If each is a run of one model, give runs=0."
            )
        data = np.array(data)
    if getattr(data, "ndim", 0) > 2:
        raise InvalidObservationError(f"This array has the shape {data.shape}. {BY_AXIS}")
    if np.ndim(data) != 2 if hasattr(data, "__array__") else True:
        return {_name_of(data): data}
    table = np.asanyarray(data)
    if table.shape[1] > len(table):
        raise InvalidObservationError(
            f"This has {len(table):,} rows of {table.shape[1]:,} columns, and time should run down "
            "the rows. If each row is a run of one model, give runs=0. If each row is a series of "
            "its own, pass the transpose (.T). If it really is that wide, pass a mapping."
        )
    return {str(index): column for index, column in enumerate(table.T)}
