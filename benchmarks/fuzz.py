"""Damaged checkpoints and files. Only the package's own errors may come out, and nothing may hang.

A case depends on the seed and its number alone, so ``--first N --cases 1`` repeats one.
"""

from __future__ import annotations

import argparse
import bz2
import contextlib
import copy
import gzip
import hashlib
import io
import itertools
import json
import lzma
import math
import random
import signal
import struct
import sys
import time
import traceback
import tracemalloc
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from string import Template
from typing import Any
from unittest import mock

import numpy as np
from faults import LENGTH, SUBJECTS, TABLE, VALUES, command, csv_text, scratch, summary, swept

from skart_stream import (
    CheckpointError,
    FormulaSession,
    InvalidObservationError,
    ParallelRuns,
    PooledSession,
    Selection,
    SessionGroup,
    SkartError,
    SkartSession,
    SkartWarning,
    Sweep,
    TimeWeighted,
    processes,
)
from skart_stream._storage.resumable import load_any
from skart_stream.readers import Reader
from skart_stream.readers._formats import FORMATS
from skart_stream.readers._io import input as _input

_PREAMBLE = struct.Struct("<8sIQQ")
_PATIENCE = 5.0  # Seconds of processor time for one case.
_MOST_MEMORY = 8 << 20  # Bytes for one refusal.

_NUMBERS = [0, 1, -1, 2, 3, 1279, 4096, 2**31, 2**40, 2**49, 2**50, 2**63, 10**400, 0.5, 1 - 1e-16]
_FLOATS = [0.0, -1.0, 5e-324, 1e-300, 1e-9, 1e200, 1e290, -1e290, 1e293, 1e308, math.inf, math.nan]
_OTHERS = [None, True, False, "", "x", ",", "\0", "\ud800", [], [[]], [0], ["x"], {}, {"x": 1}]

_THERMO = "".join(f"{50 * i} {x:.4f} -4.{i}\n" for i, x in enumerate(VALUES[:1400]))
_LAMMPS = f"LAMMPS (2 Aug 2023)\nPer MPI rank memory\nStep Temp E_pair\n{_THERMO}".encode()
_TEXTS = [
    csv_text(40),
    csv_text(1100),
    csv_text(30).replace(b",", b";").replace(b".", b",").replace(b"\n", b"\r\n"),
    csv_text(30).replace(b",", b"\t").partition(b"\n")[2],
    _LAMMPS[:400] + b"\nSHAKE stats (type) on step 900\n  1 0.97 1e-06\nLoop time of 1\n",
    b'# gmx\n@ xaxis label "Time (ps)"\n@ s0 legend "wait"\n0.0 -5.5\n0.2 -6.5\n0.4 1.5D-3\n',
    b'LAMMPS (2)\nthermo_modify colname 2 "a b"\nStep  a b   wait\n0, 1.5, 2\n5, 2.5, 1\n',
    b"# Row\n---\nkeywords: ['wait', ]\ndata:\n  0:\n  - [1.5, ]\n  5:\n  - [2, ]\n...\n",
    b"# method = variational\nlp__,log_p__,log_g__,wait\n0,0,0,2\n0,-1,-2,3\n0,-2,-1,1\n",
    b"      N   wait   d eps\nDAV:  1   2.5\nDAV:  2   1.5   0.1\nDAV:  3   0.5   0.2\n",
    b"#! FIELDS time wait\n#! SET min -pi\n 0.0 2.5\n 1.0 1.5\n#! FIELDS time wait\n 1.0 3\n",
    b"# thin = 1\nlp__,wait\n-2,5\n# Adaptation terminated\n-1,2\n-3,1\n",
    b'sep=;\nRun 7\ntime;wait;note\n[s];[s];\n0;"1.234,5";"two\nlines"\n1;2,5;b\nTotal;9;\n',
    b'"wait" "long"\n"1" 5 TRUE\n"2" 1 FALSE\n"3" NA TRUE\n',
    b"wait\n2,5\n1\n1,250\n\n7",
]
_TOKENS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|\"'#@%![]()-+.01eDx\0\x0c\x1a\x1c\x85\xff"),
    *(text.encode() for text in ["\ufeff", "\u00a0", "\u2212", "\u2028", "²", "٣", "∞", "İ"]),
    *b'nan inf 1e308 -1e308 1e290 1e-320 1e999 1,234 1_0 True #N/A "" // Step time 1, ,"'.split(),
    *(b"1 ", b"a ", b"Loop time of", b"\nPer MPI rank memory\n", b"#! FIELDS ", b"\n\n"),
]
_OPTIONS = {
    "columns": ["wait", 1, 2, [2, 3], "time"],
    "where": [{"long": 1}, {1: "0,5"}, {"wait": "x"}],
    "time_column": ["time", 1, 2],
    "skip_missing": [True],
    "drop_superseded": [True],
    "delimiter": [",", ";", "tab", "space", "|", "#", "e"],
    "decimal": [".", ","],
    "encoding": ["utf-8", "utf-16", "utf-32", "cp1251", "shift_jis", "utf-7", "cp037"],
    "skip_lines": [1, 3],
    "block": [1, 2],
}

_RECORD_TOKENS = [
    *_TOKENS,
    *b'= { } [ ] : " \\ \\ud800 \\" null NaN 12ms 01/02/2024 ***** "a": {"a": [[ x='.split(),
    *(b"\nrun b\n", b"\nvector 7 m wait TV\n", b"\nETITLE: TS wait\n", b"\n NSTEP = 1 ", b" ms"),
]
_RECORD_OPTIONS = {
    "columns": ["wait", "wait", 1, 2, [2, 3], "time", "times", "value", "TEMP"],
    "where": [{"metric": "wait"}, {1: "0,5"}, {"region": 2}, {"entry": 1}],
    "by": ["metric", "entry", "fork", 1],
    "time_column": ["time", 1, 2],
    **{name: [True] for name in ("skip_missing", "skip_damaged", "drop_superseded")},
    **{name: _OPTIONS[name] for name in ("decimal", "encoding", "skip_lines", "block")},
    "format": list(FORMATS),
}


def _repeated(template: str, above: str = "", count: int = 30) -> bytes:
    """The template for each step, with the step's number for ``$i`` and its value for ``$x``."""
    steps = (Template(template).substitute(i=i + 10, x=f"{x:.4f}") for i, x in enumerate(VALUES))
    return (above + "".join(itertools.islice(steps, count))).encode()


@cache
def sound_files() -> tuple[bytes, ...]:
    """What the ``records`` target damages. For another format, add the bytes of a sound file."""
    waits = [round(float(x), 4) for x in VALUES[:30]]
    forks = {"rawData": [waits, waits[::-1]], "score": 1.5}
    documents = [
        {
            "results": [
                {"command": c, "mean": 1, "times": waits, "exit_codes": [0] * 30} for c in "ab"
            ]
        },
        [{"benchmark": "a.B.run", "params": {"size": "10"}, "primaryMetric": forks}],
        [{"time": i, "wait": x, "at": {"xy": [i, x]}} for i, x in enumerate(waits)],
        {"time": list(range(30)), "wait": waits, "rows": [[1, 2], [3, 4]]},
        {"columns": ["time", "wait"], "data": list(enumerate(waits))},
        {"wait": dict(enumerate(waits, 100)), "size": dict(enumerate(waits, 100))},
        {"version": "1.0", "benchmarks": [{"runs": [{"warmups": [[1, 2]]}, {"values": waits}]}]},
        {"context": {}, "benchmarks": [{"name": x, "cpu_time": 1} for x in ("a", "a", "a_mean")]},
    ]
    logfmt = _repeated('time=2024-03-01T10:00:${i}Z msg="a \\"b\\"" wait=${x}ms size=$i kB\n')
    return (
        _repeated(
            "ETITLE: TS TEMP wait\nENERGY: $i 300.5 $x\n",
            "TCL: Running for 9 steps\nENERGY: 9 1 2\n",
        ),
        _repeated(
            "| TI region 1\n NSTEP = $i TIME(PS) = $i.0\n Etot = -1.5 1-4 NB = 2 wait = $x\n ---\n",
            "  Amber 22 PMEMD\n A V E R A G E S\n",
        ),
        _repeated("[$i.5] 64 bytes from a (192.0.2.1): icmp_seq=$i ttl=9 time=$x ms\n", "PING a\n"),
        _repeated("2024-03-01 10:00:$i 64 bytes from ::1: seq=$i time=$x ms\t(same route)\n"),
        _repeated(
            "0 $i $i.5 $x\n1 $i 2\n",
            'version 3\nrun a\nattr b c\nvector 0 N.a wait:vector ETV\nvector 1 N.b "q r" TV\n',
        ),
        _repeated('{"metric":"wait","data":{"time":"2024-03-01T10:00:${i}Z","value":$x}}\n'),
        _repeated('{"time":$i,"wait":$x}\n', count=1100),
        _repeated("[$i, $x]\n"),
        _repeated("time = $i wait = $x\n"),
        _repeated("wait=$x MB/s size=${i}kB\n"),
        _repeated(
            '"a",$i,$x,$x,ns,\n"a_cv",2,1,1,,\n', "name,iterations,real_time,cpu_time,time_unit,x\n"
        ),
        logfmt,
        bz2.compress(logfmt),
        lzma.compress(logfmt),
        *(json.dumps(each, indent=indent).encode() for each in documents for indent in (None, 1)),
    )


def unpacked(data: bytes) -> tuple[dict[str, Any], bytes]:
    end = _PREAMBLE.size + _PREAMBLE.unpack_from(data)[2]
    return json.loads(data[_PREAMBLE.size : end]), data[end:-32]


def packed(header: object, floats: bytes, version: int = 1) -> bytes:
    """A checkpoint with a right checksum. The header may be bytes already."""
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    body = _PREAMBLE.pack(b"\x89SKART\r\n", version, len(text), len(floats)) + text + floats
    return body + hashlib.sha256(body).digest()


def _queue(rng: Any) -> Any:
    return processes.create("mm1_wait_50", rng=rng)


@cache
def checkpoints() -> tuple[tuple[type[Any], bytes], ...]:
    """Sound ones of every class: empty, part way and finished."""
    found = [subject.fed(stop) for subject in SUBJECTS.values() for stop in (0, 1500, LENGTH)]
    found.append(restarted := SkartSession(discard=7))
    restarted.feed(VALUES[:2000])
    restarted.cold_restart(discard=50)
    found.append(SessionGroup({name: SUBJECTS[name].fed(300) for name in list(SUBJECTS)[:6]}))
    for precision in 0.5, 0.001:
        runs = ParallelRuns(_queue, copies=2, rng=0)
        runs.refine(relative_precision=precision)
        with ThreadPoolExecutor(1) as executor:
            for _ in range(4):
                runs.step(executor)
        found.append(runs)
    with ThreadPoolExecutor(1) as executor:  # These two also list the rounds of models on workers.
        found.append(runs := ParallelRuns(_queue, copies=2, rng=0, build_in_workers=True))
        runs.run(executor)
        found.append(selection := Selection(["a", "b"], indifference=0.1))
        selection.run(build={"a": partial(_queue, 1), "b": partial(_queue, 2)}, executor=executor)
    return tuple((type(each), each.to_bytes()) for each in [*found, swept()])


@cache
def _watches() -> tuple[tuple[bytes, bool, bytes], ...]:
    """An input, whether it is piped, and the checkpoint that ``watch`` made of its beginning."""
    text, array, found = csv_text(1400), io.BytesIO(), []
    np.save(array, TABLE[:1400])
    for data, share, flags in (
        (text, 0.8, "-c wait --discard 5 --where long=1"),
        (text, 0.8, "--delimiter comma --encoding utf-8 --skip-missing --drop-superseded"),
        (text, 0.1, "--method adaptive"),
        (text, 0.1, "--time-column time --interval 2 -c wait"),
        (text, 0.8, "--time-column time --interval 2"),
        (gzip.compress(text, mtime=0), 0.9, "--skip-lines 1"),
        (_LAMMPS, 0.8, "--block 1"),
        (array.getvalue(), 1, "--series-in columns"),
        (text, 0.8, "-"),
    ):
        with scratch() as folder:
            piped = flags == "-"
            _watch(folder, data[: int(share * len(data))], piped, *([] if piped else flags.split()))
            found.append((data, piped, (folder / "run.skart").read_bytes()))
    return tuple(found)


def _watch(folder: Path, data: bytes, piped: bool, *flags: str) -> tuple[int, str, str]:
    (folder / "input").write_bytes(data)
    file = "-" if piped else folder / "input"
    return command("watch", file, "--checkpoint", folder / "run.skart", *flags, piped=data)


def _places(tree: Any) -> Iterator[tuple[Any, Any]]:
    """Each value inside a JSON tree, as its container and its key."""
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from _places(tree[key])


def _damaged(data: bytes, cls: type[Any]) -> Iterator[tuple[str, bytes]]:
    """Checkpoints that must be refused, each after words that the refusal must have."""
    header, floats = unpacked(data)
    for cut in 1, 27, 28, 100, len(data) - 33, len(data) - 1:
        yield "truncated", data[:cut]
    for place in 30, len(data) // 2, len(data) - 1:
        yield "checksum", data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
    for place in 12, 20:
        for size in 2**33, 2**64 - 1:
            yield "claims a size", data[:place] + struct.pack("<Q", size) + data[place + 8 :]
    yield "newer", packed(header, floats, version=2)
    yield f"not a '{cls.__name__}'", next(data for kind, data in checkpoints() if kind is not cls)
    yield "nested", packed(b"[" * 100_000, floats)
    yield (
        "nested",
        packed(header | {"metadata": json.loads('{"a":' * 200 + "0" + "}" * 200)}, floats),
    )
    for count in 2**40, 2**63, 10**400:
        yield "fewer numbers", packed(header | {"arrays": [["cells", count]]}, floats)
    for holder, key in _places(header) if cls is not Sweep else ():  # Its counts size nothing.
        if key in ("n_observations", "n_kept", "resolution", "total", "first_batch_size", "target"):
            sound, holder[key] = holder[key], 2**60
            yield "at most 2**50" if key != "target" else "malformed", packed(header, floats)
            if key == "n_kept":
                holder[key] = 2**49
                yield "do not fit", packed(header, floats)
            holder[key] = sound


def refusals() -> Counter[str]:
    """Load each kind of damage to each class, and check the cause, the time and the memory."""
    counts, peak = Counter[str](), 0

    def check(cls: type[Any], cause: str) -> None:
        nonlocal peak
        tracemalloc.start()
        try:
            with deadline():
                cls.load(path)
            message = "It loaded."
        except CheckpointError as error:
            message = str(error)
        finally:
            peak = max(peak, tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert cause in message.removeprefix(str(path)), (cls, cause, message)
        assert peak < _MOST_MEMORY, (cls, cause, peak)
        counts["refusals"] += 1

    with scratch() as folder:
        path = folder / "run.skart"
        for cls, data in dict(checkpoints()).items():
            for cause, damaged in _damaged(data, cls):
                path.write_bytes(damaged)
                check(cls, cause)
        with path.open("wb") as file:  # A sparse file, which is as large as it claims.
            file.write(_PREAMBLE.pack(data[:8], 1, 2**25, 2**25))
            file.truncate(_PREAMBLE.size + 2**26 + 32)
        check(SkartSession, "checksum")
    return counts + Counter({"kB at most for one": peak // 1000})


def _mutated_bytes(data: bytes, rng: random.Random, tokens: list[bytes] = _TOKENS) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 4, 8])):
        start = rng.randint(0, rng.choice([min(len(data), 60), len(data)]))
        stop = start + rng.choice([0, 0, 1, 1, 3, 10, 50])
        old, token = data[start:stop], rng.choice(tokens)
        if rng.random() < 0.1:
            padded = data.replace(b"\n", token * rng.choice([1, 3, 3, 3000]) + b"\n", 10)
            data = rng.choice([data[:start], data.replace(old[:1] or b"\n", token, 2000), padded])
            continue
        repeats = rng.choice([2, 30, 30, 400] * 2 + [30_000])
        elsewhere = rng.choice(_TEXTS)[: rng.randrange(200)]
        new = [b"", token, token, token * repeats, old * min(repeats, 400), rng.randbytes(1)]
        data = data[:start] + rng.choice([*new, elsewhere]) + data[stop:]
    return data


def _mutate_tree(tree: Any, rng: random.Random) -> None:
    if not (places := list(_places(tree))):
        return
    (holder, key), (other, other_key) = rng.choice(places), rng.choice(places)
    value, roll = holder[key], rng.random()
    if roll < 0.1:
        del holder[key]
    elif roll < 0.2:
        holder[key] = copy.deepcopy(other[other_key])
    elif roll < 0.3 and isinstance(holder, list):
        holder.append(copy.deepcopy(value))
    elif roll < 0.45 and type(value) in (int, float):
        holder[key] = rng.choice([value + 1, value - 1, 2 * value, value // 2])
    else:
        pool = _NUMBERS + _FLOATS if roll < 0.75 else _OTHERS
        holder[key] = copy.deepcopy(rng.choice(pool))


def _mutated_checkpoint(data: bytes, rng: random.Random) -> bytes:
    (header, floats), roll = unpacked(data), rng.random()
    if roll < 0.1:
        return _mutated_bytes(data, rng)
    if roll < 0.2:
        return packed(_mutated_bytes(json.dumps(header).encode(), rng), floats)
    if roll < 0.45 and floats:
        numbers = np.frombuffer(floats).copy()
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(rng.choice([min(len(numbers), 100), len(numbers)]))
            numbers[start :: rng.choice([1, 2, 5, 10**9, 10**9, 10**9])] = rng.choice(_FLOATS)
        return packed(header, numbers.tobytes())
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        fields = [holder[key] for holder, key in _places(header) if key == "fields"]
        _mutate_tree(rng.choice([header, *fields, *fields]), rng)
    return packed(header, floats)


def _use(target: Any) -> None:
    """What a program does with an object that it has loaded. It never runs a stored model."""
    if isinstance(target, Sweep):
        with contextlib.suppress(UnicodeEncodeError):  # pandas refuses half a character.
            target._repr_html_(), target.to_frame()
        assert str(Sweep.from_bytes(target.to_bytes())) == str(target)
        return
    str(target), repr(target), target.outcome.to_dict(), target._repr_html_()
    # As plain values, since a formula such as 0/0 gives NaN, which is not equal to itself.
    assert type(target).from_bytes(target.to_bytes()).outcome.to_dict() == target.outcome.to_dict()
    if hasattr(target, "items"):
        for _, member in target.items():
            _use(member)
    elif isinstance(target, TimeWeighted):
        times: list[Any] = []
        with contextlib.suppress(OverflowError):  # Its clock may be at the end of its range.
            times = [target.time + target.interval * i for i in range(3000)]
        with contextlib.suppress(SkartError):
            target.feed(times, VALUES[:3000])
    elif isinstance(target, Selection):
        for name in target.systems:
            target.feed(name, VALUES[:7000])
    elif isinstance(target, FormulaSession | PooledSession):
        width = target.runs if isinstance(target, PooledSession) else len(target.columns)
        with contextlib.suppress(InvalidObservationError):  # A term may not be defined on them.
            target.feed(np.resize(VALUES, (min(3000, LENGTH // width), width)))
    elif not isinstance(target, ParallelRuns):
        target.add(1.0)
        target.feed(VALUES[:3000])
    with contextlib.suppress(SkartError):  # It may have too few observations.
        str(target.estimate())
    str(target), target.to_bytes()


def checkpoint_case(rng: random.Random, folder: Path) -> str:
    path = folder / "run.skart"
    if rng.random() < 0.25:
        data, piped, sound = rng.choice(_watches())
        header, floats = unpacked(sound)
        for _ in range(rng.choice([1, 1, 2])):
            _mutate_tree(header["metadata"], rng)
        if rng.random() < 0.1:  # The notes of one run, on the sessions of another.
            other, floats = unpacked(rng.choice([*_watches(), *checkpoints()])[-1])
            header = other | {"metadata": unpacked(sound)[0]["metadata"]}
        path.write_bytes(packed(header, floats))
        command("inspect", path)
        code = _watch(folder, data, piped, *rng.choice([(), ("-r", "0.5")]))[0]
        return "refused by watch" if code == 2 else "resumed by watch"
    cls, sound = rng.choice(checkpoints())
    path.write_bytes(_mutated_checkpoint(sound, rng))
    try:
        target = rng.choice([cls.load, load_any])(path)
    except CheckpointError:
        return "refused"
    if rng.random() < 0.3:
        command("inspect", path, *rng.choice([(), ("--json",)]))
    _use(target)
    return "loaded and used"


def text_case(rng: random.Random, folder: Path) -> str:
    data, roll = _mutated_bytes(rng.choice(_TEXTS), rng), rng.random()
    if roll < 0.1:
        data = data.decode("latin-1").encode(rng.choice(["utf-16", "utf-16-be", "utf-32"]))
    elif roll < 0.15:
        data = gzip.compress(data, mtime=0)
    if roll < 0.15 and rng.random() < 0.5:
        data = _mutated_bytes(data, rng)
    options = {name: rng.choice(each) for name, each in _OPTIONS.items() if rng.random() < 0.05}
    return _read(data, options, rng, folder)


def records_case(rng: random.Random, folder: Path) -> str:
    data = rng.choice(sound_files())
    if data.startswith((b"{\n", b"[\n")) and rng.random() < 0.7:  # Sound JSON of another shape.
        tree = json.loads(data)
        for _ in range(rng.choice([1, 2, 8])):
            _mutate_tree(tree, rng)
        data = json.dumps(tree, indent=1).encode()
    elif rng.random() < 0.9:
        data = _mutated_bytes(data, rng, _RECORD_TOKENS)
    options = {name: rng.choice(x) for name, x in _RECORD_OPTIONS.items() if rng.random() < 0.1}
    return _read(data, options, rng, folder)


def _read(data: bytes, options: dict[str, Any], rng: random.Random, folder: Path) -> str:
    """Read it whole, or as a file that grows."""
    cuts = [rng.randint(0, len(data)), len(data)] if rng.random() < 0.2 else [len(data)]
    path, position = folder / "run.txt", None
    with mock.patch.object(_input, "_READ", rng.choice([61, 4096, 1 << 19])):
        for cut in cuts:
            path.write_bytes(data[:cut])
            try:
                with Reader(path, growing=len(cuts) > 1, resume=position, **options) as reader:
                    for piece in reader:
                        assert all(np.isfinite(values).all() for values in piece.values())
            except SkartError:
                return "refused"
            position = json.loads(json.dumps(reader.position))
    return "read"


class HangError(BaseException):
    """It derives from no error that the package might catch."""


@contextlib.contextmanager
def deadline() -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise HangError

    handler = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)


def fuzz(
    case: Callable[[random.Random, Path], str], seed: int, numbers: range, seconds: float = math.inf
) -> tuple[Counter[str], list[str]]:
    """The count of each ending, and a report of the first fault at each line of code."""
    counts, faults, end = Counter[str](), {}, time.process_time() + seconds
    with scratch() as folder, warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", SkartWarning)
        if case is checkpoint_case:
            checkpoints(), _watches()  # Not on the first case's clock.
        for number in numbers:
            if time.process_time() > end:
                break
            try:
                with deadline():
                    counts[case(random.Random(f"{seed} {number}"), folder)] += 1
            except (Exception, HangError) as error:
                counts["faults"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if "skart_stream" in frame.filename] or frames
                trail = "".join(traceback.format_list(own[-2:]))
                faults.setdefault(trail, f"Case {number}: {error!r:.300}\n{trail}")
    return counts, list(faults.values())


CASES = {"checkpoints": checkpoint_case, "text": text_case, "records": records_case}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=[*CASES, "refusals"])
    parser.add_argument("--seconds", type=float, default=600, help="of processor time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--cases", type=int, default=10**9)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SkartWarning)
    if options.target == "refusals":
        print(summary(refusals()))
        return 0
    numbers = range(options.first, options.first + options.cases)
    counts, faults = fuzz(CASES[options.target], options.seed, numbers, options.seconds)
    print(*faults, f"{counts.total():,} cases: {summary(counts)}", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
