"""Decides which columns to read: those asked for, or else all numeric ones but the counters."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from skart_stream._base.display.formatting import did_you_mean, listed
from skart_stream._base.inputs import counters as _counters
from skart_stream._base.inputs.tables import UNIT, bare_name
from skart_stream._base.wording import Message
from skart_stream.readers._columns.sample import MOST_SURVEYED, FirstRows
from skart_stream.readers._columns.surveying import Survey, Verdicts
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Column, Options
from skart_stream.readers._values.cells import Kind


class ChosenColumns:
    """The columns to read and what each is for. Columns are given by index, from 0.

    Args:
        left_out: Columns that are read only if chosen, each with a few words that say why.
        aliases: For a column, a list of other spellings by which it may be chosen.
        diagnostics: The tool's own columns, which a summary leaves out unless they are chosen.
        keys: Columns that name what a row measures, and whether a change in each is an error.
        sparse: Each row has only some of the series, so a NaN is not an error.
        steps: The name of the column whose order is checked, or "" if there is none.
    """

    def __init__(
        self,
        table: FirstRows,
        options: Options,
        notes: Notes,
        *,
        left_out: Mapping[int, str] | None = None,
        aliases: Mapping[int, Collection[str]] | None = None,
        diagnostics: Collection[int] = (),
        keys: Mapping[int, bool] | None = None,
        sparse: bool = False,
        steps: str | None = None,
    ) -> None:
        titles, self.sparse = table.titles, sparse
        index = partial(_index, table=table, aliases=aliases or {}, notes=notes)
        self.where = {index(column): value for column, value in options.where.items()}
        self.clock = time = None if options.time_column is None else index(options.time_column)
        chosen = [index(column) for column in options.columns]
        self.by = tuple(dict.fromkeys(map(index, options.by)))
        self.by_names = tuple(titles[i] for i in self.by)
        others = [i for i in range(len(titles)) if i not in (*self.where, *self.by)]
        self.keys = {i: is_error for i, is_error in (keys or {}).items() if i in others}
        self.key_names = [titles[i] for i in self.keys]
        if time is not None and time in self.by:
            template = "Column {column!r} cannot be both {term.by} and {term.time_column}."
            raise notes.error(Message(template, column=titles[time]))
        found = [
            each
            for i, name in enumerate(table.names[:MOST_SURVEYED] if len(titles) > 1 else ())
            if not sparse and (each := Verdicts.of(i, name, titles[i], table.texts(i)))
        ]
        outcomes = {each.column for each in found}
        # A code may be 200 for a request that failed a check, so a flag is better.
        found.sort(key=lambda each: each.success.casefold() in ("", "200", "ok"))
        self.verdicts = found[0] if found and outcomes.isdisjoint({*self.where, *self.by}) else None
        named = {i for i in outcomes if table.names[i]}  # The others may as well be labels.
        survey = Survey(table, self.where, self.by, {*diagnostics, *named})
        counters = self._counters_among(others, survey, options.first_is_measured)
        if not chosen:
            reasons = dict.fromkeys(counters, "step or time")
            reasons |= {i: "date and time" for i in others if i in table.dates}
            reasons |= {i: "not numbers" for i in others if not (table.numeric[i] or i in reasons)}
            known = {**table.left_out, **(left_out or {})}
            reasons |= {i: why for i, why in known.items() if i in others}
            chosen = [i for i in others if i not in reasons]
            if not chosen:
                reasons |= dict.fromkeys(self.by, "the groups")
                template = (
                    "No column is left to analyse. These were left out: {left_out}. Choose a "
                    "column with {term.column}."
                )
                raise notes.error(Message(template, left_out=_by_reason(reasons, titles)))
            if reasons:
                notes.add("columns", f"Left out {_by_reason(reasons, titles)}.")
        self.series = {titles[i]: i for i in chosen}
        self.diagnostics = {titles[i] for i in chosen if i in diagnostics}
        # The gaps in durations, or in numerals that are declared as text, do not stop the others.
        timed = {i for i in chosen if table.meanings[i].kind is Kind.DURATION}
        extra = timed | {i for i in chosen if table.declared[i] is Kind.TEXT}
        self.lenient = extra if len(extra) < len(chosen) and not options.columns else set()
        self.rising = set(filter(survey.rises, chosen[:MOST_SURVEYED]))  # As a clock does.

        # A restart sets the steps back, but not the time of day, so steps come first.
        clocks = [i for i in counters if _counters.is_clock_name(table.names[i])]
        dates = (i for i in others if i in table.dates)
        clocks += [i for i in dates if _counters.is_in_order(table.floats(i), survey.groups)]
        counter = time if time is not None else next(iter(clocks or counters), None)
        if time is None and steps is not None:
            counter = titles.index(steps) if steps in titles else None
        self._take_counter(counter, survey, is_clock=counter in (time, *clocks))
        self.wanted = sorted(i for i in {*chosen, counter} if i is not None)

        measured = [i for i in chosen if i not in counters and i not in table.dates]
        # The series in which failures would show. With only outcomes read, they are what is wanted.
        self.timings = {titles[i]: i for i in measured if i not in {*outcomes, *self.rising}}
        self.verdicts = None if outcomes.issuperset(chosen) else self.verdicts
        survey.warn_of_weights(measured, notes)
        self.mixed_by, self.mixture = survey.mixture(measured)
        if self.mixture:
            notes.add("mixed", self.mixture, count=0)
        self.shares_steps = bool(self.mixture) and survey.sharing is not None
        self.run_labels = survey.run_labels
        steady = {} if self.mixture or sparse else survey.steady_labels(measured)
        self.steady_labels = {i: label for i, label in steady.items() if i not in self.keys}

    def _counters_among(self, columns: list[int], survey: Survey, is_measured: bool) -> list[int]:
        """``is_measured`` says that a first column which is in doubt has been seen to settle."""
        table, names, time = survey.table, survey.table.names, self.clock
        numbers = [i for i in columns if table.numeric[i] and i not in table.dates]
        # A lone column of numbers is the series, unless its name says that it counts the others.
        doubted = {i for i in numbers if len(numbers) > 1 or (names[i] and len(names) > 1)}
        found = [i for i in numbers if i == time or (i in doubted and survey.counts(i))]
        moves = _counters.half_steps(table.floats(0), survey.groups) if 0 in found else np.empty(0)
        # The first column rises so far, and may yet settle.
        self.first_in_doubt = time != 0 and 0 in found and _counters.is_in_doubt(names[0], moves)
        if self.first_in_doubt and (is_measured or not _counters.keeps_rising([moves])):
            found.remove(0)
        return found

    def _take_counter(self, counter: int | None, survey: Survey, is_clock: bool) -> None:
        """The step or time column whose order is checked."""
        self.counter, self.counter_name, table = counter, "", survey.table
        self.dated = self.stamped = self.may_tie = self.numbers_rows = False
        if counter is None:
            return
        self.counter_name, values = table.titles[counter], table.floats(counter)
        self.dated = table.meanings[counter].kind is Kind.DATE
        self.stamped = counter in table.dates or _counters.is_stamp(table.names[counter], values)
        self.may_tie = self.stamped or self.sparse or survey.is_irregular(counter)  # As events may.
        # If it numbers the rows of all the groups, then each group's has gaps.
        self.numbers_rows = bool(self.by and not is_clock and (np.diff(values / 2) == 0.5).all())


def _by_reason(reasons: Mapping[int, str], labels: Sequence[str]) -> str:
    groups: dict[str, list[str]] = {}
    for i, why in reasons.items():
        groups.setdefault(why, []).append(labels[i])
    return "; ".join(f"{listed(group)} ({why})" for why, group in groups.items())


def _index(
    column: Column, table: FirstRows, aliases: Mapping[int, Collection[str]], notes: Notes
) -> int:
    names, text = table.names, " ".join(str(column).split())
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
    fault = f"There is no column {column!r}. {known}, and are numbered from 1 to {len(names):,}."
    advice = _long_form(text, table) or did_you_mean(text, filter(None, names))
    raise notes.error(Message("{fault}{advice}", fault=fault, advice=advice))


def _long_form(text: str, table: FirstRows) -> str:
    """Advice for a table with a row for each metric, if ``text`` is the name of one."""
    columns = list(enumerate(table.titles[:MOST_SURVEYED]))
    worded = ((title, table.texts(i)) for i, title in columns if not table.numeric[i])
    label = next((title for title, cells in worded if text in (x.strip(' "') for x in cells)), "")
    if not label:
        return ""
    values = [x for i, x in columns if table.numeric[i] and not _counters.is_counter_name(x)]
    series = min(values, key=lambda name: "value" not in name.casefold(), default="")
    template = (
        " But {value!r} is a value in column {label!r}: give "
        "{term.where:{label}={value}} and {term.column:{series}}."
    )
    return Message(template, label=label, value=text, series=series)
