"""Decides which columns to read: those asked for, or else all numeric ones but the counters."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import attrs
import numpy as np

from skart_stream._base.display.formatting import did_you_mean, listed
from skart_stream._base.inputs import counters as _counters
from skart_stream._base.inputs.tables import UNIT, bare_name
from skart_stream._base.wording import Message
from skart_stream.readers._columns.sample import MOST_SURVEYED, Sample
from skart_stream.readers._columns.surveying import Survey
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Column, Options
from skart_stream.readers._values.cells import Kind


@attrs.frozen
class ChosenColumns:
    """The columns to read and what each is for. Columns are given by index, from 0."""

    series: dict[str, int]
    where: dict[int, str]
    counter: int | None  # The step or time column whose order is checked.
    counter_name: str
    by: tuple[int, ...]  # The columns whose labels sort the rows into groups.
    by_names: tuple[str, ...]
    numbers_rows: bool  # The counter numbers the rows of all groups, so each group's has gaps.
    sparse: bool = False  # Each row has only some of the series, so a NaN is not an error.
    # Durations and numerals in text, that were not asked for. Their gaps must not stop the others.
    lenient: frozenset[int] = frozenset()
    diagnostics: frozenset[str] = frozenset()  # The series that describe the tool, not the model.
    stamped: bool = False  # The counter is the time of day, which many rows may share.
    first_in_doubt: bool = False  # The first column rises so far, and may yet settle.
    may_tie: bool = False  # The counter is a time of events, so two may well have the same.
    dated: bool = False  # The counter is written as a date and time.
    mixed_by: str = ""  # A column that seems to sort the rows into separate series, if one does.
    mixture: str = ""  # The warning that says so.
    shares_steps: bool = False  # Those series go through the same steps, which so seem to go back.
    rising: frozenset[int] = frozenset()  # The series that nearly always rise, as a clock does.
    run_labels: dict[int, str] = attrs.Factory(dict)  # Columns that may do so further down.
    steady_labels: dict[int, tuple[str, str]] = attrs.Factory(dict)  # For ``Labels``.

    @property
    def wanted(self) -> list[int]:
        return sorted(i for i in {*self.series.values(), self.counter} if i is not None)


def select(
    table: Sample,
    options: Options,
    notes: Notes,
    *,
    left_out: Mapping[int, str] | None = None,
    aliases: Mapping[int, Collection[str]] | None = None,
    diagnostics: Collection[int] = (),
    sparse: bool = False,
    steps: str | None = None,
) -> ChosenColumns:
    """The keyword arguments are what the format knows.

    Args:
        left_out: Columns that are read only if chosen, each with a few words that say why.
        aliases: For a column, a list of other spellings by which it may be chosen.
        diagnostics: The tool's own columns, which a summary leaves out unless they are chosen.
        sparse: As in ``ChosenColumns``.
        steps: The name of the column whose order is checked, or "" if there is none.
    """
    names, numeric, dates, sample = table.names, table.numeric, table.dates, table.floats
    labels, left_out = _labels(names), {**table.left_out, **(left_out or {})}
    survey = Survey(
        names=names,
        titles=labels,
        numeric=numeric,
        sample=sample,
        sample_text=table.texts,
        dates=dates,
        ignored=diagnostics,
    )
    index = partial(_index, survey=survey, aliases=aliases or {}, notes=notes)
    where = {index(column): value for column, value in options.where.items()}
    time = None if options.time_column is None else index(options.time_column)
    chosen = [index(column) for column in options.columns]
    by = tuple(dict.fromkeys(map(index, options.by)))
    if time is not None and time in by:
        template = "Column {column!r} cannot be both {term.by} and {term.time_column}."
        raise notes.error(Message(template, column=labels[time]))
    keys = {*where, *by}
    survey = attrs.evolve(survey, where=where, by=by)

    others = [i for i in range(len(names)) if i not in keys]
    candidates = [i for i in others if numeric[i] and i not in dates]
    # A lone column of numbers is the series, unless its name says that it only counts the others.
    doubted = {i for i in candidates if len(candidates) > 1 or (names[i] and len(names) > 1)}
    counters = [i for i in candidates if i == time or (i in doubted and survey.counts(i))]
    moves = _counters.half_steps(sample(0), survey.groups) if 0 in counters else np.empty(0)
    in_doubt = time != 0 and 0 in counters and _counters.is_in_doubt(names[0], moves)
    if in_doubt and (options.first_is_measured or not _counters.keeps_rising([moves])):
        counters.remove(0)
    stamps = [i for i in others if i in dates and _counters.is_in_order(sample(i), survey.groups)]
    if not chosen:
        reasons = dict.fromkeys(counters, "step or time")
        reasons |= {i: "date and time" for i in others if i in dates}
        reasons |= {i: "not numbers" for i in others if not numeric[i] and i not in dates}
        reasons |= {i: why for i, why in left_out.items() if i not in keys}
        chosen = [i for i in others if i not in reasons]
        if not chosen:
            reasons |= dict.fromkeys(by, "the groups")
            template = (
                "No column is left to analyse. These were left out: {left_out}. Choose a column "
                "with {term.column}."
            )
            raise notes.error(Message(template, left_out=_by_reason(reasons, labels)))
        if reasons:
            notes.add("columns", f"Left out {_by_reason(reasons, labels)}.")
    # A restart sets the steps back, but not the time of day, so steps come first.
    clocks = [*(i for i in counters if _counters.is_clock_name(names[i])), *stamps]
    counter = time if time is not None else next(iter(clocks or counters), None)
    if time is None and steps is not None:
        counter = labels.index(steps) if steps in labels else None
    series = {labels[i]: i for i in chosen}
    numbers_rows = (
        bool(by)
        and counter is not None
        and counter not in (time, *clocks)
        and bool((np.diff(sample(counter) / 2) == 0.5).all())
    )
    measured = [i for i in chosen if i not in counters and i not in dates]
    kinds = [(table.meanings[i].kind, table.declared[i]) for i in chosen]
    extra = [
        i for i, (x, y) in zip(chosen, kinds, strict=True) if x is Kind.DURATION or y is Kind.TEXT
    ]
    survey.warn_of_weights(measured, notes)
    mixed_by, mixture = survey.mixture(measured)
    if mixture:
        notes.add("mixed", mixture, count=0)
    return ChosenColumns(
        series,
        where,
        counter,
        "" if counter is None else labels[counter],
        by,
        tuple(labels[i] for i in by),
        numbers_rows,
        sparse,
        lenient=frozenset(extra if len(extra) < len(chosen) and not options.columns else ()),
        diagnostics=frozenset(labels[i] for i in chosen if i in diagnostics),
        stamped=counter is not None
        and (
            counter in dates
            or (numeric[counter] and _counters.is_stamp(names[counter], sample(counter)))
        ),
        may_tie=sparse or (counter is not None and survey.is_irregular(counter)),
        dated=counter is not None and table.meanings[counter].kind is Kind.DATE,
        mixed_by=mixed_by,
        mixture=mixture,
        shares_steps=bool(mixture) and survey.sharing is not None,
        rising=frozenset(filter(survey.rises, chosen[:MOST_SURVEYED])),
        first_in_doubt=in_doubt,
        run_labels=survey.run_labels,
        steady_labels={} if mixture or sparse else survey.steady_labels(measured),
    )


def _by_reason(reasons: Mapping[int, str], labels: Sequence[str]) -> str:
    groups: dict[str, list[str]] = {}
    for i, why in reasons.items():
        groups.setdefault(why, []).append(labels[i])
    return "; ".join(f"{listed(group)} ({why})" for why, group in groups.items())


def _labels(names: Sequence[str]) -> list[str]:
    """A different label for each column: its name, with its number if that is not enough."""
    labels: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        label = name or str(number)
        while label in labels:
            label = f"{label} (column {number})"
        labels[label] = None
    return list(labels)


def _index(
    column: Column, survey: Survey, aliases: Mapping[int, Collection[str]], notes: Notes
) -> int:
    names, text = survey.names, " ".join(str(column).split())
    number = int(text) if re.fullmatch(r"[0-9]{1,9}", text) else 0
    if not isinstance(column, numbers.Integral):
        for same in str, str.casefold, bare_name:
            matches = [i for i, name in enumerate(names) if name and same(name) == same(text)]
            matches = matches or [i for i, x in aliases.items() if same(text) in map(same, x)]
            if same is bare_name and UNIT.search(text):
                matches = []  # A unit that was asked for must be the one in the file.
            if len(matches) > 1:
                numbered = " and ".join(str(i + 1) for i in matches[:5])
                message = f"Columns {numbered} are all called {text!r}. Choose one by its number."
                raise notes.error(message)
            if matches and 1 <= number <= len(names) and matches[0] != number - 1:
                message = f"Took {text} for the name of column {matches[0] + 1}, not for a number."
                notes.add("column_name", message, about=text)
            if matches:
                return matches[0]
    if 1 <= number <= len(names):
        return number - 1
    known = f"The columns are {listed(names)}" if any(names) else "The columns have no names"
    raise notes.error(
        Message(
            "There is no column {column!r}. {known}, and are numbered from 1 to {width:,}.{advice}",
            column=column,
            advice=_long_form(text, survey) or did_you_mean(text, filter(None, names)),
            known=known,
            width=len(names),
        )
    )


def _long_form(text: str, survey: Survey) -> str:
    """Advice for a table with a row for each metric, if ``text`` is the name of one."""
    columns = list(enumerate(survey.titles[:MOST_SURVEYED]))
    for i, title in columns:
        if not survey.numeric[i] and text in (x.strip(' "') for x in survey.sample_text(i)):
            values = [
                x for j, x in columns if survey.numeric[j] and not _counters.is_counter_name(x)
            ]
            values.sort(key=lambda name: "value" not in name.casefold())
            return Message(
                " But {value!r} is a value in column {label!r}: give "
                "{term.where:{label}={value}} and {term.column:{series}}.",
                label=title,
                value=text,
                series=next(iter(values), ""),
            )
    return ""
