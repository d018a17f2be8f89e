"""Whether runs agree: in their means, ranks and ranges, or too well, as if they shared a seed.

Ranks show a shift that heavy tails hide. Folded ranks, which are those of the distances from the
median, show a run that is frozen or too narrow (Vehtari and others, 2021).
"""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.display.formatting import listed
from skart_stream._base.results.outcomes import Caveat, caveat
from skart_stream._base.statistics import (
    autocovariances,
    changes,
    deviations,
    directions,
    f_quantile,
    is_flat,
    median,
    span,
    student_t,
)
from skart_stream._methods.steps.assessment import Stretch, summed_covariances
from skart_stream._summaries.ladder import Batches, Ladder

_BATCHES_PER_DEGREE, _FEWEST_BATCHES, _MOST_BATCHES = 8, 64, 512
_OWN_SHARE = 0.5
_RISK, _RISK_FOR_RANKS = 0.015, 0.005  # Of a false alarm, for all the runs together.
_SPREAD_LEVEL = 0.001
_PLAINLY_ALIKE = 2.0  # In standard errors of independent values.
_LONGEST_CACHED = 1 << 16
# A rare event can fall at the same place in two sound runs, but not several events.
_TELLING_CHANGES = 6
_MOST_COMPARED, _BY_CHANCE, _LEAST_CORRELATION = 128, 1e-3, 0.2


@attrs.frozen(eq=False)
class RunTable:
    """A row for each run. Means and variances are in units of ``scale``, from ``mean``."""

    mean: float
    scale: float
    lengths: Floats
    offsets: Floats
    # The variance of a mean times its length, as the correlation within the runs gives it.
    within: float
    degrees: float
    roughness: Floats  # The variance of each run's batches, over that of all.

    @classmethod
    def of(cls, runs: Collection[tuple[Ladder, int]], degrees: float) -> RunTable:
        """Of ladders and their starts. A usual run's ``degrees`` set the length of the batches."""
        lengths = np.array([float(ladder.length - start) for ladder, start in runs])
        count = min(max(_BATCHES_PER_DEGREE * degrees, _FEWEST_BATCHES), _MOST_BATCHES)
        size = max(math.floor(median(lengths) / count), 1)
        counts = np.maximum(lengths // size, 2).astype(int)
        kept = [
            ladder.batches(start, ladder.length, count)
            for (ladder, start), count in zip(runs, counts.tolist(), strict=True)
        ]
        means = np.array([each.mean for each in kept])
        mean = float(means[0] + (lengths / lengths.sum() * (means - means[0])).sum())
        centred = [deviations(each.means) for each in kept]
        scale = max(span(means), *(unit for _, unit in centred)) or 1.0
        offsets = np.zeros(len(means)) if is_flat(means) else (means - mean) / scale

        # Geyer's sequence on the average of the runs' autocovariances, which has little noise.
        lags = max(int(median(counts)) // 4 * 2, 2)
        rows = np.empty((len(kept), lags))
        for count in set(counts.tolist()):
            alike = [values * (unit / scale) for values, unit in centred if len(values) == count]
            rows[counts == count] = autocovariances(np.array(alike), lags)
        covariances = (rows * counts[:, None]).sum(axis=0) / counts.sum()
        total, width = summed_covariances(covariances)
        lost = width * len(counts) / counts.sum()  # By centring each run on its own mean.
        within = float(total * lengths.sum() / counts.sum() / max(1 - lost, 0.2))
        roughness = rows[:, 0] / (covariances[0] or 1)
        return cls(mean, scale, lengths, offsets, within, float(counts.sum() / width), roughness)

    def odd_runs(self, allowance: float, risk: float = _RISK) -> Flags:
        """Which runs to set aside, the furthest first, for the rest to agree.

        The variance that the runs claim is multiplied by ``allowance``.
        """
        among = np.ones(len(self.lengths), dtype=bool)
        while (count := int(among.sum())) > 1:
            lengths, variance, degrees = self.lengths[among], allowance * self.within, self.degrees
            offsets = self.offsets[among] - (self.offsets[among] * lengths).sum() / lengths.sum()
            squares = offsets**2 / (1 / lengths - 1 / lengths.sum())
            # A long excursion moves a skewed run's mean and its own error alike.
            own = variance * np.maximum(self.roughness[among] ** _OWN_SHARE, 1)
            limit = student_t(1 - risk / (count if count > 2 else 1), degrees)
            spread = float((lengths * offsets**2).sum()) / (count - 1)
            most_spread = f_quantile(count - 1, degrees, 1 - _SPREAD_LEVEL) * variance
            if (squares <= limit**2 * own).all() and spread <= most_spread:
                return ~among
            among[np.flatnonzero(among)[squares.argmax()]] = False
        return np.ones(len(among), dtype=bool)  # No two agree, so none is the odd one.

    def as_one(self, stretches: Sequence[Stretch], disagree: bool) -> Stretch:
        """All the runs as one stretch, whose error has both the runs' own and their spread."""
        count, total = len(self.lengths), float(self.lengths.sum())
        between = float((self.lengths * self.offsets**2).sum()) / (count - 1)  # From their means.
        variance = (self.within + between) / 2 / total
        degrees = 4 / (1 / self.degrees + 1 / (count - 1))
        if disagree:  # Each run is then one draw, however long it is.
            spread = float(self.offsets.var(ddof=1)) * float(((self.lengths / total) ** 2).sum())
            variance, degrees = max(variance, spread), count - 1
        parts = [each.batches for each in stretches]
        start, stop = sum(part.start for part in parts), sum(part.stop for part in parts)
        return Stretch(
            Batches(np.concatenate([part.means for part in parts]), self.mean, start, stop),
            standard_error=self.scale * math.sqrt(variance),
            degrees_of_freedom=degrees,
            effective_size=sum(each.effective_size for each in stretches),
            skewness=float((self.lengths * [each.skewness for each in stretches]).sum()) / total,
        )


class Ranks:
    """The normal scores of several runs' values, ranked all together, plain and folded."""

    def __init__(self, draws: Sequence[Floats]) -> None:
        self._draws, joined = draws, np.concatenate(draws)
        self._scores = _normal_scores(joined), _normal_scores(np.abs(joined - median(joined)))

    def odd_runs(self, degrees: float, allowance: float = 1.0) -> tuple[Flags, str]:
        """As for a ``RunTable``, with the respect in which they differ."""
        lengths = np.array([len(each) for each in self._draws])
        starts = lengths.cumsum() - lengths
        for scores, respect in zip(self._scores, ("level", "spread"), strict=True):
            sums = np.add.reduceat(scores - scores.mean(), starts)
            # Correlation only makes a difference less telling, so most sets need no table.
            if (sums**2 <= _PLAINLY_ALIKE**2 * scores.var() * lengths).all():
                continue
            runs = [(Ladder.over(each), 0) for each in np.split(scores, starts[1:])]
            if (odd := RunTable.of(runs, degrees).odd_runs(allowance, _RISK_FOR_RANKS)).any():
                return odd, respect
        return np.zeros(len(lengths), dtype=bool), ""

    def rhat(self) -> float | None:
        """The split R-hat of the last stretch that all the runs have, as ArviZ computes it."""
        length = min(map(len, self._draws))
        half = length // 2
        if half < 2:
            return None
        if any(len(each) != 2 * half for each in self._draws):
            ends = [each[-length:] for each in self._draws]
            return Ranks([np.append(each[:half], each[-half:]) for each in ends]).rhat()
        halves = np.array(self._scores).reshape(2, -1, half)
        between = halves.mean(axis=2).var(axis=1, ddof=1)
        within = halves.var(axis=2, ddof=1).mean(axis=1)
        ratios = [b / w for b, w in zip(between, within, strict=True) if w > 1e-20]
        return math.sqrt(max(ratios) + 1 - 1 / half) if ratios else None


def _normal_scores(values: Floats) -> Floats:
    """Equal values share their average rank. It is several times as fast as scipy's rankdata."""
    order, count = values.argsort(), len(values)
    ordered, scores = values[order], np.empty(count)
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    firsts_and_lasts = edges[:-1] + edges[1:] - 1  # Twice the average rank, counting from 0.
    if count <= _LONGEST_CACHED:
        distinct = _every_score(count)[firsts_and_lasts]
    else:
        distinct = _score_of(firsts_and_lasts, count)
    scores[order] = distinct if len(distinct) == count else distinct.repeat(np.diff(edges))
    return scores


@functools.lru_cache(maxsize=4)
def _every_score(count: int) -> Floats:
    return _score_of(np.arange(2 * count - 1), count)


def _score_of(twice_rank: Positions, count: int) -> Floats:
    from scipy import special

    return np.asarray(special.ndtri((twice_rank / 2 + 5 / 8) / (count + 1 / 4)))


def twins(runs: Mapping[Any, Floats]) -> tuple[Any, Any] | None:
    """Two runs with the very same values, too varied for that to be chance."""
    seen: dict[bytes, Any] = {}
    for name, values in runs.items():
        twin = seen.setdefault(hashlib.sha256(values.tobytes()).digest(), name)
        if twin != name and len(changes(values)) >= _TELLING_CHANGES:
            return twin, name
    return None


def shared_numbers(runs: Mapping[Any, Floats], what: str) -> Caveat | None:
    """A warning if two runs of one length rise and fall together, as when they share a seed."""
    ends = {name: values[len(values) // 2 :] for name, values in runs.items()}
    if (pair := twins(runs) or twins(ends) or _in_step(runs)) is None:
        return None
    return caveat(
        "replay",
        "{what} {pair[0]!r} and {pair[1]!r} rise and fall together, as if they shared their random "
        "numbers. Then they count twice, and the interval is too narrow. Give each a seed of its "
        "own: another starting point is not enough.",
        what=what,
        pair=pair,
    )


def _in_step(runs: Mapping[Any, Floats]) -> tuple[Any, Any] | None:
    """The two runs whose moves agree most, if that is beyond chance.

    Only a move's direction counts, so one event that all the runs have cannot decide it.
    """
    names = list(runs)[:_MOST_COMPARED]
    moves = directions(np.array([runs[name] for name in names]))
    moves -= moves.mean(axis=1, keepdims=True)
    sizes, count = np.sqrt((moves * moves).sum(axis=1)), moves.shape[1]
    moves /= np.where(sizes > 0, sizes, 1)[:, None]
    correlations = np.triu(np.einsum("it,jt->ij", moves, moves), 1)
    first, second = np.unravel_index(correlations.argmax(), correlations.shape)
    if correlations[first, second] <= _LEAST_CORRELATION:
        return None
    # Bartlett's variance. A cycle or a trend that all the runs follow makes it large.
    own, other = (count * autocovariances(moves[index], count // 2) for index in (first, second))
    variance = max(2 * float((own * other).sum()) - 1, 1) / count
    # Rare moves can coincide by chance, so it takes many in common.
    shared = (moves[first] * moves[second]) ** 2
    limit = student_t(1 - _BY_CHANCE / len(names) ** 2, math.inf)
    least = limit * math.sqrt(max(variance, shared.sum()))
    return (names[first], names[second]) if correlations[first, second] > least else None


def disagreement(odd: Sequence[Any], finding: str, means: Floats, advice: str) -> Caveat:
    """The warning that names the ``odd`` runs, among runs with these means."""
    noun = "Run" if len(odd) == 1 else "Runs"
    spread = "the runs' means go from {lowest:.6g} to {highest:.6g}"
    return caveat(
        "disagreement",
        f"{noun} {{names}} {finding}: {spread}. {advice}",
        names=listed(odd, 8),
        runs=tuple(odd),
        lowest=float(means.min()),
        highest=float(means.max()),
    )


def differing(odd: Sequence[Any], respect: str, means: Floats, advice: str) -> Caveat:
    """As ``disagreement``, for runs that a test on their means or ranks has set aside."""
    finding = "differs" if len(odd) == 1 else "differ"
    finding += " from the rest" * (len(odd) < len(means)) + f" in {respect}" * bool(respect)
    return disagreement(odd, f"{finding} by more than chance allows", means, advice)
