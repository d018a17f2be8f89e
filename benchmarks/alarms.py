"""Each guard's false alarms on sound input, and its power on faulty input."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

import file_alarms
import numpy as np
import study
from scipy.signal import lfilter

from skart_stream import (
    AdaptiveSession,
    SBatchSession,
    Selection,
    SessionGroup,
    SkartSession,
    TimeWeighted,
    nskart,
    pooled,
    processes,
    summarize,
)

SESSIONS = SkartSession, AdaptiveSession, SBatchSession
SURPLUS = 32  # A sound run goes on until it is this many times as long as its estimate needed.
LONGEST = 2_000_000
SOUND = [
    "mm1_wait_10",
    "mm1_wait_50",
    "mm1_wait_80",
    "mm1_wait_90",
    "mm1_wait_90_start113",
    "mh2_wait_80",
    "mg1_wait_90",
    "ar1",
    "artop",
    "markov_very_skewed",
    "normal noise",
    "event of probability 1e-3",
]
CHAINS = [
    "AR(1)",
    "Metropolis",
    "queue",
    "smooth oscillation",
    "daily cycle",
    "long decay",
    "events of probability 0.01",
]
SHAPES = (8, 100), (4, 2000)


def model(name: str, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    if name == "normal noise":
        return partial(rng.normal, 10, 1)
    if name == "event of probability 1e-3":
        return lambda count: 1.0 * (rng.random(count) < 1e-3)
    return processes.create(name, rng=rng)


def has(code: str, estimate: object) -> bool:
    return any(each.code == code for each in getattr(estimate, "warnings", ()))


def sound(seed: int, name: str, replication: int) -> list[bool]:
    """With no precision, since the shortest runs have the least reliable errors."""
    tape, found = study.Tape(model(name, study.generator(seed, name, replication))), []
    for make in SESSIONS:
        session = make(max_observations=LONGEST // 2)
        length = min(SURPLUS * session.run(tape.player()).n_observations, LONGEST)
        found.append(has("contradicted", session.feed(tape.first(length), start=0)))
    return [*found, has("stuck", nskart(tape.first(10_000)))]


def stepped(seed: int, change: int, size: float, replication: int) -> list[bool]:
    """60,000 values with 5% noise, which stand at 1 + size before the change and at 1 after."""
    noise = study.generator(seed, "step", replication).normal(1, 0.05, 60_000)
    values = noise * np.where(np.arange(len(noise)) < change, 1 + size, 1)
    return [has("contradicted", make().feed(values)) for make in SESSIONS[:2]]


def frozen(seed: int, name: str, share: float, replication: int) -> list[bool]:
    values = model(name, study.generator(seed, name, replication))(20_000)
    first = round((1 - share) * len(values))
    values[first:] = values[first]
    return [has("stuck", nskart(values))]


def running(seed: int, name: str, replication: int) -> list[bool]:
    """The values themselves and then their running average, at each of two lengths."""
    values = model(name, study.generator(seed, name, replication))(5000)
    both = values, values.cumsum() / np.arange(1, len(values) + 1)
    return [has("running_average", summarize(x[:n])["series"]) for x in both for n in (300, 5000)]


def rare(seed: int, events: int, burst: int, replication: int) -> list[bool]:
    """Zeros, but for so many bursts of other values at random places."""
    rng, values = study.generator(seed, "rare", replication), np.zeros(20_000)
    for start in rng.integers(len(values), size=events):
        values[start : start + burst] = rng.exponential(size=len(values[start : start + burst]))
    return [has("stuck", nskart(values))]


def sources(seed: int, name: str, replication: int) -> list[bool]:
    """`replay` for a running model, one rebuilt from its seed, and one reseeded at every call."""

    def build() -> Callable[[int], np.ndarray]:
        return model(name, study.generator(seed, name, replication))

    def carried_on(first: Callable[[int], np.ndarray], second: object) -> bool:
        session = SkartSession(absolute_precision=1e-9, max_observations=20_000)
        session.feed(first(3000))
        return has("replay", session.run(second))

    running, other = build(), model(name, study.generator(seed, "other", replication))
    fresh = SkartSession(absolute_precision=1e-9, max_observations=20_000)
    group = SessionGroup({"x": SkartSession(absolute_precision=1e-9, max_observations=20_000)})
    race = Selection(["a", "b"], indifference=1e-9, max_observations=20_000)
    return [
        carried_on(running, running),
        carried_on(build(), other),
        carried_on(build(), build()),
        has("replay", fresh.run(lambda count: build()(count))),
        has("replay", group.run(lambda count: {"x": build()(count)})["x"]),
        has("replay", race.run({"a": lambda count: build()(count), "b": other})),
    ]


def chain(kind: str, rng: np.random.Generator, start: float, length: int) -> np.ndarray:
    shocks, steps = rng.normal(size=length), np.arange(length)
    if kind == "Metropolis":
        values = itertools.accumulate(
            zip(2.4 * shocks, rng.exponential(size=length), strict=True),
            lambda x, move: x + move[0] * ((x + move[0]) ** 2 - x**2 < 2 * move[1]),
            initial=start,
        )
        return np.fromiter(values, float)[1:]
    if kind == "queue":
        sums = np.cumsum(rng.exponential(0.8, length) - rng.exponential(1, length))
        return sums - np.minimum(np.minimum.accumulate(sums), -abs(start))
    if kind == "smooth oscillation":
        return lfilter([1], [1, -1.9, 0.94], shocks, zi=[start, 0])[0]
    if kind == "events of probability 0.01":
        return 1.0 * (shocks + start * 0.5**steps > 2.326)
    shape = {
        "daily cycle": 3 * np.sin(steps * np.pi / 12),
        "long decay": 100 * np.exp(-10 * steps / length),
    }.get(kind, 0)
    return shape + lfilter([1], [1, -0.9], shocks, zi=[start])[0]


def chains(seed: int, kind: str, replication: int) -> list[bool]:
    """`replay` for runs with their own seeds, and for runs that differ only in their start."""

    def warned(count: int, length: int, shared: bool) -> bool:
        names = ["shared" if shared else f"run {index}" for index in range(count)]
        streams = (study.generator(seed, name, replication) for name in names)
        starts = np.linspace(-5, 10, count)
        runs = [chain(kind, *each, length) for each in zip(streams, starts, strict=True)]
        return has("replay", pooled(runs))

    return [warned(*shape, shared) for shared in (False, True) for shape in SHAPES]


def late_start(seed: int, gap: float, replication: int) -> list[bool]:
    """A level that changes about every ``gap`` intervals, recorded from 0 and from time 10,000."""
    times = np.cumsum(study.generator(seed, "level", replication).exponential(gap, 200))
    levels = [TimeWeighted(AdaptiveSession(), interval=1) for _ in range(2)]
    for level, start in zip(levels, (0, 10_000), strict=True):
        level.feed(start + times, np.arange(200) % 2)
    return [has("late_start", level.estimate()) for level in levels]


def main() -> None:
    parser = study.parser(__doc__)
    parser.add_argument("--only", choices=["output", "feeding", "files"])
    options = parser.parse_args()
    with study.replicator(options) as replicate:

        def row(label: str, trial: Callable[..., list[bool]], *settings: object) -> None:
            shares = np.mean(replicate(partial(trial, options.seed, *settings)), axis=0)
            study.row([label, *(f"{share:.1%}" for share in shares)])

        if options.only in (None, "output"):
            output_tables(row)
        if options.only in (None, "feeding"):
            feeding_tables(row)
    if options.only in (None, "files"):
        file_alarms.report(options)


def output_tables(row: Callable[..., None]) -> None:
    study.heading(["Contradicted by a step", "Skart", "Adaptive"])
    for change, size in (12_000, 1), (12_000, 0.02), (30_000, 1):
        row(f"{size:.0%} at {change:,}", stepped, change, size)
    study.heading(["Output", "Stuck"])
    for name in "normal noise", "ar1", "mm1_wait_80", "markov_very_skewed":
        for share in 0.9, 0.5:
            row(f"{name}, frozen for its last {share:.0%}", frozen, name, share)
    for events, burst in (1, 1), (3, 1), (20, 1), (1, 100), (3, 100):
        row(f"{events} bursts of {burst} among zeros", rare, events, burst)
    study.heading(["Running average", "Sound: 300", "5,000", "Averaged: 300", "5,000"])
    for name in SOUND:
        row(name, running, name)
    study.heading(["Sound run", "Contradicted: Skart", "Adaptive", "SBatch", "Stuck"])
    for name in SOUND:
        row(name, sound, name)


def feeding_tables(row: Callable[..., None]) -> None:
    faults = "Rebuilt", "Reseeded: session", "Group", "Selection"
    study.heading(["Replay", "Sound: carried on", "New seed", *faults])
    for name in "mm1_wait_80", "markov_very_skewed", "event of probability 1e-3":
        row(name, sources, name)
    shapes = [f"{count} runs of {length:,}" for count, length in SHAPES]
    study.heading(["Pooled replay", *(f"{x}: {y}" for x in ("Sound", "One seed") for y in shapes)])
    for kind in CHAINS:
        row(kind, chains, kind)
    study.heading(["Late start", "Sound", "Begins at 10,000"])
    for gap in 1, 300:
        row(f"changes about {gap} apart", late_start, gap)


if __name__ == "__main__":
    main()
