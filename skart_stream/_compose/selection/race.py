"""The state of a race. It does no I/O, and issues no warning.

Invariants:

- A race is an immutable value, and a function of its rules, statistic and streams alone. So
  resuming and refining only replay the rounds.
- A round reads every system that is left up to one common length, and no further. Neither the
  chunks nor the order in which the systems were fed can change a number.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.display.formatting import listed, printable, rounded_alike
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal, within_limits
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import errors_from
from skart_stream._base.results.choice import Choice, Name
from skart_stream._base.results.outcomes import (
    Caveat,
    Estimate,
    NeedMore,
    Status,
    caveat,
    message_of,
)
from skart_stream._base.results.verdicts import status_of
from skart_stream._base.statistics import student_t
from skart_stream._base.wording import Message
from skart_stream._compose.selection.elimination import Round, Rules, Standing, standing
from skart_stream._engine.machine import LEAST_SURPLUS
from skart_stream._engine.method import Gauge, Method
from skart_stream._engine.progress import Line, Rank
from skart_stream._methods.adaptive import ADAPTIVE, without_cycles
from skart_stream._methods.quantile import QUANTILE
from skart_stream._summaries.stream import Stream

_GROWTH = 1.15
_OVERTURNED = (
    "The later observations of {system!r} give {later_mean:.6g}, not {mean:.6g}, which would "
    "change the choice. Do not rely on it. Race again with a larger first_review."
)
_AT_A_STEP = Caveat(
    "step",
    "Its quantile lies near a step between two values that the output takes, and may stay in doubt "
    "for very long. An indifference of three times that step would let the race end.",
)


@attrs.frozen
class Statistic:
    """What a race compares: a method's statistic, with the settings of a template."""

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


@attrs.frozen(eq=False)
class Race:
    """Systems are known by their index in ``names``. Build one with ``new``."""

    rules: Rules
    statistic: Statistic
    names: tuple[Name, ...]
    streams: tuple[Stream[Any], ...]
    left: tuple[int, ...]  # The systems still in the race.
    # How many kept observations of each system the next round reads, or the last one read.
    lengths: tuple[int, ...]
    rounds: tuple[Mapping[int, Standing], ...] = ()
    is_cut_short: bool = False  # The budget allows only part of the next round.
    guess: float | None = None  # At the observations that the whole race will use.
    result: Choice | None = None

    @classmethod
    def new(
        cls, rules: Rules, statistic: Statistic, names: Sequence[Name], streams: Sequence[Any]
    ) -> Race:
        """After every round that the streams are long enough for. Refuses too small a budget."""
        fewest = streams[0].summary.ceil(statistic.fewest)
        least = sum(stream.position(fewest) for stream in streams)
        if rules.max_observations is not None and rules.max_observations < least:
            raise InvalidArgumentError(
                f"max_observations must be at least {least:,}, not {rules.max_observations:,}: it "
                f"counts all the systems, and each needs {fewest:,} observations besides any "
                "that are discarded."
            )
        left = tuple(range(len(names)))
        race = cls(rules, statistic, tuple(names), tuple(streams), left, (0,) * len(left))
        return race.aimed_at(race.first_review).advanced()

    # Events.

    def continued(self, streams: Mapping[int, Stream[Any]]) -> Race:
        """After reading streams that continue these systems' own."""
        every = tuple(streams.get(index, own) for index, own in enumerate(self.streams))
        race = attrs.evolve(self, streams=every)
        if self.result is None:
            return race.advanced()
        return race.compared() if race.surplus_stops() != self.surplus_stops() else race

    def restarted(self, discard: int | None) -> Race:
        """Each system drops its next ``discard``: by default, as many as the first time."""
        streams = [
            stream.restarted(discard, self.latest(index).warmup if self.rounds else None)
            for index, stream in enumerate(self.streams)
        ]
        return self.new(self.rules, self.statistic, self.names, streams)

    # Questions.

    @property
    def first_review(self) -> int:
        return max(self.rules.first_review, 2 * self.statistic.fewest)

    def total(self, index: int) -> int:
        """How many of this system's observations have been used, or will be by the next round."""
        return self.streams[index].position(self.lengths[index])

    @property
    def used(self) -> int:
        """The sum of ``total`` over all the systems."""
        return sum(map(self.total, range(len(self.names))))

    @property
    def names_left(self) -> list[Name]:
        return [self.names[index] for index in self.left]

    def requests(self) -> dict[int, int]:
        waiting = () if self.result else self.left
        return {i: max(self.total(i) - self.streams[i].length, 0) for i in waiting}

    def latest(self, index: int) -> Standing:
        return next(each[index] for each in reversed(self.rounds) if index in each)

    def unsettled(self) -> dict[Name, Caveat]:
        """Why each system that is left has not settled, or may hold up the race."""

        def why(own: Standing) -> Caveat | None:
            is_at_a_step = own.step >= max(2 * own.error, self.rules.indifference / 2)
            return own.doubt or (_AT_A_STEP if is_at_a_step else None)

        doubts = {self.names[i]: why(self.latest(i)) for i in self.left if self.rounds}
        return {name: doubt for name, doubt in doubts.items() if doubt}

    def progress(self) -> str:
        """How many systems are left, and the leader's value, in a few words."""
        known = [i for i in self.left if self.rounds and not math.isnan(self.latest(i).value)]
        if not known:
            return f"{len(self.names)} systems, no leader yet"
        leader = min(known, key=lambda index: self.rules.rank(self.latest(index).value))
        own = self.latest(leader)
        arm = student_t(self.rules.confidence_level, own.degrees) * own.error
        interval = " +/- ".join(rounded_alike([own.value, arm], arm))
        return Line(
            (Rank.DETAIL, f"{len(self.left)} of {len(self.names)} systems left, "),
            (Rank.NAME, f"{printable(str(self.names[leader]))} leads with "),
            interval,
            (Rank.DETAIL, f" (indifference {self.rules.indifference:g})"),
        )

    def outcome(self) -> Choice | NeedMore:
        if self.result:
            return self.result
        total, goal = self.used, Goal(max_observations=self.rules.max_observations)
        projected = within_limits(goal, self.guess, total) if self.guess else None
        count = sum(self.requests().values())
        return NeedMore(count, total, self._reason(), projected_total=projected)

    def best_choice(self) -> Choice:
        """The result, or the state of the race from everything so far."""
        if self.result:
            return self.result
        lengths = list(self.lengths)
        for index in self.left:
            stream = self.streams[index]
            with errors_from(f"system {self.names[index]!r}"):
                stream.require(self.statistic.fewest, self.statistic.method.unit)
            lengths[index] = stream.summary.length
        template = "The race is not over, and {names} are still in it."
        why = caveat(Status.INSUFFICIENT_DATA, template, names=listed(self.names_left))
        with np.errstate(under="ignore"):
            return attrs.evolve(self, lengths=tuple(lengths)).choice(why)

    # Transitions.

    def aimed_at(self, length: int) -> Race:
        """Set to read so much of each system that is left, or as much as the budget allows."""

        def aimed(kept: int) -> Race:
            lengths = (kept if i in self.left else own for i, own in enumerate(self.lengths))
            return attrs.evolve(self, lengths=tuple(lengths))

        def cost(kept: int) -> int:
            return aimed(kept).used

        length, budget = self.streams[0].summary.ceil(length), self.rules.max_observations
        if budget is None or cost(length) <= budget:
            return aimed(length)
        most = bisect.bisect_right(range(length), budget, key=cost) - 1
        return attrs.evolve(aimed(most), is_cut_short=True)

    def advanced(self) -> Race:
        race = self
        with np.errstate(under="ignore"):
            while race.result is None and not any(race.requests().values()):
                race = race.out_of_budget() if race.is_cut_short else race.reviewed()
        return race.compared() if race.result else race

    def reviewed(self) -> Race:
        before = self.rounds[-1] if self.rounds else {}
        gauges = {index: self.statistic.gauge(self._summary(index)) for index in self.left}
        standings = {i: standing(x, self.lengths[i], before.get(i)) for i, x in gauges.items()}
        latest = Round(self.rules, len(self.names), gauges, standings)
        out = latest.losers()
        left = tuple(index for index in self.left if index not in out)
        race = attrs.evolve(self, left=left, rounds=(*self.rounds, standings))
        if len(left) == 1:
            return attrs.evolve(race, result=race.choice())
        likely = latest.likely_lengths(left)
        more = sum(max(likely[index] - self.lengths[index], 0) for index in left)
        if more < arguments.LARGEST_COUNT:
            race = attrs.evolve(race, guess=self.used + more)
        return race.aimed_at(math.ceil(_GROWTH * self.lengths[left[0]]))

    def out_of_budget(self) -> Race:
        why = caveat(
            Status.BUDGET_EXHAUSTED,
            "The budget of {budget:,} observations ran out with {names} still in the race. To "
            "carry on, raise the budget with {term.new_budget}.",
            budget=self.rules.max_observations,
            names=listed(self.names_left),
        )
        return attrs.evolve(self, result=self.choice(why))

    def surplus_stops(self) -> list[int]:
        """How far each system is compared with the result. It moves when the surplus doubles."""
        stops = []
        for stream, used in zip(self.streams, self.lengths, strict=True):
            least = max(used // 8, LEAST_SURPLUS)
            doublings = ((stream.summary.length - used) // least).bit_length()
            stops.append(stream.summary.floor(used + (least << doublings >> 1)) if doublings else 0)
        return stops

    def compared(self) -> Race:
        """With a warning for each system whose later observations would overturn the choice."""
        choice, contradiction = self.result, self.statistic.method.contradiction
        assert choice is not None
        found = [each for each in choice.warnings if each.code != "contradicted"]
        for index, stop in enumerate(self.surplus_stops()):
            name, summary = self.names[index], self.streams[index].summary
            own, start = choice.estimates[name], summary.ceil(self.lengths[index])
            with np.errstate(under="ignore"):
                refuted = stop and contradiction(own, summary.prefix(stop), start)
            if refuted:
                values = {each: estimate.value for each, estimate in choice.estimates.items()}
                values[name] = refuted.data["later_mean"]
                lag = max(self.rules.sign * (values[choice.best] - x) for x in values.values())
                if lag > self.rules.indifference:
                    data = {"system": name, "later_mean": values[name], "mean": own.value}
                    found.append(caveat("contradicted", _OVERTURNED, **data))
        return attrs.evolve(self, result=attrs.evolve(choice, warnings=tuple(found)))

    def _summary(self, index: int) -> Any:
        summary = self.streams[index].summary
        return summary.prefix(summary.floor(self.lengths[index])).compacted()

    def choice(self, why: Caveat | None = None) -> Choice:
        level, estimates = self.rules.confidence_level, {}
        for index, name in enumerate(self.names):
            estimate = self.statistic.estimate(self._summary(index), level)
            estimates[name] = self.streams[index].located(estimate)
        remaining = sorted(self.names_left, key=lambda name: self.rules.rank(estimates[name].value))
        found = [why] if why else []
        for name, estimate in estimates.items():
            found += _that_matter(name, estimate, name in remaining, is_over=why is None)
        return Choice(
            best=remaining[0],
            remaining=tuple(remaining),
            estimates=estimates,
            n_observations=self.used,
            prefers=self.rules.best,
            statistic=self.statistic.name,
            indifference=self.rules.indifference,
            confidence_level=level,
            status=Status(why.code) if why else status_of(found),
            warnings=tuple(found),
        )

    def _reason(self) -> str:
        if not self.rounds:
            return f"The first review is at {self.first_review:,} observations of each system."
        template = "Still in the race: {names}."
        names, unsettled = listed(self.names_left), self.unsettled()
        if not unsettled:
            return Message(template, names=names)
        name, doubt = next(iter(unsettled.items()))
        template += " Not settled: {unsettled}. {name!r}: {why}"
        why = message_of(doubt)
        return Message(template, names=names, unsettled=listed(unsettled), name=name, why=why)


def _that_matter(name: Name, estimate: Estimate, is_left: bool, is_over: bool) -> list[Caveat]:
    """Those of a system's warnings that bear on the choice, with its name."""
    ignored = {Status.INSUFFICIENT_DATA, *["trend", "correlated"] * is_over}
    return [
        caveat(each.code, "System {system!r}: {text}", system=name, text=message_of(each))
        for each in estimate.warnings
        if each.code in (Status.STUCK, "replay", "skipped")
        or (is_left and each.code not in ignored)
    ]
