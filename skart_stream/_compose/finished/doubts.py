"""Puts the doubts about a table's rows on the results that they bear on."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import Any

from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs.tables import bare_name
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import Caveat, IntervalRecord, ResultT
from skart_stream._base.results.verdicts import with_doubts

# A reader's notes with these codes warn of rows that were read and may spoil the result.
DOUBTS = frozenset(
    {
        "aliased",
        "backwards",
        "chains",
        "date_order",
        "failed",
        "later_run",
        "lost",
        "minimisation",
        "mixed",
        "mostly_dropped",
        "no_step",
        "not_a_chain",
        "periodic_variable",
        "repeated",
        "replay",
        "runs",
        "shifted_names",
        "summary_row",
        "thousands",
        "uncalculated",
        "uneven",
        "warmup",
        "weights",
    }
)


def left_by_reader(data: Any, by: Collection[str], discard: int) -> list[Caveat]:
    """The doubts that come with the result of ``readers.read``, less those the options settle."""
    notes = getattr(data, "notes", ()) if isinstance(data, dict) else ()  # A frame's is a column.
    doubts = (each for each in notes if getattr(each, "code", None) in DOUBTS)
    return left_after_discard((x for x in doubts if x.data.get("label") not in by), discard)


def without_formula_advice(caveats: Iterable[Caveat]) -> list[Caveat]:
    """The notes for someone who gave a formula, without those that advise one."""
    return [each for each in caveats if "formula" not in each.data]


def left_after_discard(caveats: Iterable[Caveat], discard: int) -> list[Caveat]:
    """The notes, without one about warm-up rows that ``discard`` drops anyway."""
    return [each for each in caveats if each.code != "warmup" or each.data["rows"] > discard]


def with_row_doubts(result: ResultT, part: Part, doubts: Iterable[Caveat]) -> ResultT:
    """``result`` with more warnings. Its status stays, since a doubt is only a guess."""
    own = (each for each in dict.fromkeys(doubts) if _bears_on(each, result, part))
    return with_doubts(result, *own)


def _bears_on(doubt: Caveat, result: IntervalRecord, part: Part) -> bool:
    """Not if it is about another column, or if the result is the formula that it advises."""
    data, is_formula = doubt.data, result.method == "formula"
    if doubt.code not in ("weights", "periodic_variable", "thousands") or not data:
        return True  # A doubt from a checkpoint has only its text, and so names no column.
    # A quantile is named after its column, as in "wait p95".
    used = parsed(part.column).columns if is_formula else [re.sub(r" p[\d.]+$", "", part.column)]
    is_used = bare_name(data.get("weight", data["column"])) in map(bare_name, used)
    if doubt.code == "weights":
        return not is_used
    return is_used and not (is_formula and doubt.code == "periodic_variable")
