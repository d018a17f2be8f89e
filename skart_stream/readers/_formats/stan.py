"""Stan's CSV files, which have the sampler's settings in comments. Joined chains are blocks.

Saved warm-up rows are read like any others, since ``discard`` counts from the first row of the
file. The warning that says how many there are comes before any row is read.
"""

from __future__ import annotations

import re
from typing import Any

import attrs

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Block, any_line
from skart_stream.readers._notes import Notes
from skart_stream.readers._tables.text.fields import is_comment
from skart_stream.readers._tables.text.quirks import LinePicker, Sectioned, Sections

_HEADERS = "lp__,", '"lp__",', "lp_approx__,", "log_p__,"
_ADAPTED = "# Adaptation terminated"
# CmdStan writes "num_warmup = 1000 (Default)", and RStan "warmup=1000".
_SETTING = re.compile(
    r"#\s*(num_samples|num_warmup|warmup|save_warmup|thin|algorithm|method)\s*=\s*(\w{1,18})\b"
)
_DRAWS = "draws from Stan's {} approximation. An interval omits the error of that approximation"
_VARIATIONAL = _DRAWS.format("variational")
_STEPS = "the steps of Stan's optimiser. The last row is its answer, and an interval means nothing"
# What a file holds that is no chain, by the methods, algorithms and columns that show it.
_NO_CHAINS = {
    _VARIATIONAL: {"variational", "meanfield", "fullrank", "log_g__"},
    _DRAWS.format("Pathfinder"): {"pathfinder", "lp_approx__"},
    _DRAWS.format("Laplace"): {"laplace", "log_q__"},
    _STEPS: {"optimize", "lbfgs", "bfgs", "newton"},
}

recognises = any_line("# stan_version", _ADAPTED, *_HEADERS)


@attrs.define
class _Chains(Sections):
    """Also gathers the settings of the chosen chain, which stand above its header."""

    marks = ("__", "#")

    latest: dict[str, str] = attrs.Factory(dict)
    settings: dict[str, str] = attrs.Factory(dict)
    holds: str = ""  # A key of ``_NO_CHAINS``, or "" for a chain.
    mean_row: str = ""  # How the next row begins, if it is the mean of the draws that follow.

    def rewritten(self, block: Block, notes: Notes) -> Block:
        kind = LinePicker if self.mean_row else Sections  # Sections may pass over rows.
        return kind.rewritten(self, block, notes)

    def plain(self, line: str, number: int, notes: Notes) -> str:
        if self.mean_row and line.strip() and not is_comment(line):
            is_mean, self.mean_row = line.startswith(self.mean_row), ""
            if is_mean:
                notes.add("block", "Left out the first row, which is a mean.", number, about="mean")
                return ""
        return super().plain(line, number, notes)

    def take(self, line: str) -> None:
        if line.startswith(_HEADERS):
            self.divide()
            if self.current == self.chosen:
                self.settings = self.latest
                # A model with no parameters gets this sampler, whatever was asked for.
                if "accept_stat__" in line and "stepsize__" not in line:
                    self.settings["algorithm"] = "fixed_param"
                signs = {*self.settings.values(), *re.findall(r"\b\w+__\b", line[:100])}
                self.holds = next((what for what, own in _NO_CHAINS.items() if signs & own), "")
                if self.holds == _VARIATIONAL:
                    self.mean_row = "0,0,0," if "log_g__" in signs else "0,"
            self.latest = {}
        elif match := _SETTING.match(line):
            self.latest[match[1]] = match[2].lower()

    @property
    def warmup_rows(self) -> int:
        saved = self.settings.get("save_warmup") in ("1", "true")
        if not saved or self.settings.get("algorithm") == "fixed_param":
            return 0
        return self.rows_of("num_warmup") or self.rows_of("warmup")

    def rows_of(self, setting: str) -> int:
        """Stan writes the first iteration of each phase, and then one in every ``thin``."""
        iterations, thin = self.settings.get(setting, ""), self.settings.get("thin", "1")
        if not (iterations.isdecimal() and thin.isdecimal()):
            return 0
        return -(-int(iterations) // max(int(thin), 1))


class Stan(Sectioned):
    picker, noun, unchosen_code = _Chains, "chain", "chains"
    opening: _Chains

    def begin(self, lines: list[str]) -> None:
        if holds := self.opening.holds:
            self.notes.add("not_a_chain", f"This is not a Markov chain, but {holds}.")
        self._warmup = self.opening.warmup_rows
        end = next((i for i, line in enumerate(lines) if line.startswith(_ADAPTED)), None)
        if self._warmup and end is not None:  # Someone may have cut the warm-up out.
            self._warmup = sum(not (is_comment(x) or x.startswith(_HEADERS)) for x in lines[:end])
        self._warn(self._warmup, None)

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        # Stan allows no variable's name to end so.
        kept = "" if self.opening.holds == _VARIATIONAL else "lp__"  # There it is always 0.
        return {"diagnostics": [i for i, x in enumerate(names) if x.endswith("__") and x != kept]}

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        draws = self.opening.rows_of("num_samples")
        is_later_chain = draws and rows >= self._warmup + draws
        if line.startswith(_ADAPTED) and rows > self._warmup and not is_later_chain:
            self._warn(rows, number)

    def finish(self, rows: int) -> None:
        draws = self.opening.rows_of("num_samples")
        if draws and rows > self._warmup + draws:
            template = (
                "There are {rows:,} rows, but by the sampler's settings a chain has {expected:,}. "
                "If chains were joined without their headers, read their separate files instead."
            )
            self.notes.add("mixed", Message(template, rows=rows, expected=self._warmup + draws))

    def _warn(self, rows: int, number: int | None) -> None:
        if rows:
            template = "The first {rows:,} rows are Stan's warm-up. Give {term.discard} {rows}."
            self.notes.add("warmup", Message(template, rows=rows), number, about=str(bool(number)))
