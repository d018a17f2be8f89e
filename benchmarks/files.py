"""The reader's speed beside pandas and numpy, and its time and memory as its input grows.

With --rows N the largest files have N rows and not 10^7, and the targets may not hold.
With --format NAME, which may be repeated, growth is measured only for those formats.
"""

from __future__ import annotations

import argparse
import contextlib
import gzip
import itertools
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from speed import Figure, noise, ratio, report

from skart_stream import readers
from skart_stream.readers._tables.text import quick as parsers

ROWS = 10**7
BLOCK = 10**5
TURNS = 50
CHOSEN: list[str] = []

# The top of a file, and a row in which {0} is the step, {1} to {3} are values and {4} is the time.
SHAPES = {
    "a step and one column of 6 digits": ("step,x\n", "{0},{1:.6g}\n"),
    "a step and 3 columns of 6 digits": ("step,a,x,b\n", "{0},{1:.6g},{2:.6g},{3:.6g}\n"),
    "one column of 6 digits": ("x\n", "{1:.6g}\n"),
    "3 columns of 17 digits": ("a,x,b\n", "{1},{2},{3}\n"),
}
TEXT_FORMATS = {
    "table": SHAPES["a step and one column of 6 digits"],
    "table with date-times": ("when,x\n", "{4},{1:.6g}\n"),
    "lammps": (
        "LAMMPS (2 Aug 2023)\nPer MPI rank memory allocation = 1 Mbytes\nStep Temp\n",
        "{0:10} {1:12.6f}\n",
    ),
    "lammps-average": (
        "# Time-averaged data for fix 1\n# TimeStep Number-of-rows\n# Row c_x\n",
        "{0} 1\n1 {1:.6g}\n",
    ),
    "plumed": ("#! FIELDS time x\n", " {0} {1:.6f}\n"),
    "gromacs": ('@    xaxis  label "Time (ps)"\n@TYPE xy\n@ s0 legend "x"\n', "{0} {1:.6f}\n"),
    "stan": ("# stan_version_major = 2\nlp__,x\n", "{1:.6g},{2:.6g}\n"),
    "openfoam": ("# Probe 0 (0 0 0)\n# Probe 0\n# Time\n", "{0} ({1:.6g} {2:.6g} {3:.6g})\n"),
    "fluent": ('"x-rfile"\n"Time Step" "x"\n("Time Step" "x")\n', "{0} {1:.6g}\n"),
    "namd": ("Info: NAMD\nETITLE: TS BOND TEMP\n", "ENERGY: {0} {1:.4f} {2:.4f}\n"),
    "amber": (
        "Amber 22 PMEMD\n   4.  RESULTS\n",
        " NSTEP = {0}   TIME(PS) = {0}.0  TEMP(K) = {1:.2f}\n ----------\n",
    ),
    "omnet": ("version 2\nrun A\nvector 0 Net.host x ETV\n", "0\t{0}\t{0}\t{1:.6g}\n"),
    "ping": ("PING host\n", "64 bytes from host: icmp_seq={0} ttl=64 time={1:.3f} ms\n"),
    "jsonl": ("", '{{"step": {0}, "x": {1:.6g}}}\n'),
    "key_value": ("", "step={0} x={1:.6g}\n"),
}
# It reads as far as each number of rows that it is sent. At the end it prints the values in the
# first series, the processor's time, and the largest resident size.
READ_THROUGH = """
import sys, time
from skart_stream.readers import Reader
start = time.process_time()
with Reader(sys.argv[1], format=sys.argv[2]) as reader:
    count, lengths = 0, (len(piece[reader.names[0]]) for piece in reader)
    for wanted in map(int, sys.stdin):
        while count < wanted:
            count += next(lengths)
        print(flush=True)
    count += sum(lengths)
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(count, time.process_time() - start, peak)
"""


def write_text(top: str, row: str, path: Path, rows: int, opener: Callable = open) -> None:
    values = noise(3 * BLOCK).reshape(3, -1).tolist()
    with opener(path, "wt") as file:
        file.write(top)
        for start in range(0, rows, BLOCK):
            steps = range(start, min(start + BLOCK, rows))
            times = np.array(steps, "datetime64[s]").astype(str) if "{4}" in row else steps
            lines = itertools.starmap(row.format, zip(steps, *values, times, strict=False))
            file.write("".join(lines))


def write_binary(name: str, path: Path, rows: int) -> None:
    table = pa.table({"x": noise(rows)})
    with path.open("wb") as file:
        if name == "npy":
            np.save(file, table["x"].to_numpy())
        elif name == "parquet":
            pyarrow.parquet.write_table(table, file, row_group_size=BLOCK)
        else:
            with pa.ipc.new_file(file, table.schema) as writer:
                writer.write_table(table, BLOCK)


def read_without_pyarrow(path: Path) -> None:
    with mock.patch.object(parsers, "pyarrow", return_value=None):
        readers.read(path, "x")


def reading() -> Iterator[Figure]:
    warnings.filterwarnings("ignore", ".*repeat the first ones")  # The files repeat one block.
    for shape, (top, row) in SHAPES.items():
        with tempfile.TemporaryDirectory() as folder:
            path, what = Path(folder, "run.csv"), f"one column from {ROWS:,} rows of {shape}"
            write_text(top, row, path, ROWS)
            baseline = partial(pd.read_csv, path, usecols=["x"])
            cost = ratio(partial(readers.read, path, "x"), baseline, rounds=3)
            yield f"`read` over `pandas.read_csv`, {what}", cost, 1.5 if "step" in top else None
            column = top.strip().split(",").index("x")
            baseline = partial(np.loadtxt, path, delimiter=",", skiprows=1, usecols=column)
            cost = ratio(partial(read_without_pyarrow, path), baseline, rounds=3)
            yield f"`read` without pyarrow over `numpy.loadtxt`, {what}", cost, 1.7


def costs_of(name: str, write: Callable[[Path, int], None]) -> list[tuple[float, float]]:
    """The time for each row and the peak memory, of processes that read a small and a large file.

    They take turns, since even the processor's time for a job varies with the machine's load.
    """
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        jobs, costs = {}, []
        for rows in ROWS // 10, ROWS:
            write(path := Path(folder, str(rows)), rows)
            command = [sys.executable, "-c", READ_THROUGH, path, name.split()[0]]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            jobs[rows] = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
        for turn, (rows, job) in itertools.product(range(1, TURNS + 1), jobs.items()):
            print(rows * turn // TURNS, file=job.stdin, flush=True)
            job.stdout.readline()
        for rows, job in jobs.items():
            count, seconds, peak = map(float, job.communicate()[0].split())
            if count != rows:
                raise RuntimeError(f"Read {count:,.0f} of {rows:,} rows of {name}.")
            costs.append((seconds / rows, peak))
    return costs


def growth() -> Iterator[Figure]:
    if not os.path.exists("/proc/self/status"):
        return
    writers = {name: partial(write_text, *shape) for name, shape in TEXT_FORMATS.items()}
    writers["table in gzip"] = partial(writers["table"], opener=partial(gzip.open, compresslevel=1))
    writers |= {name: partial(write_binary, name) for name in ("npy", "parquet", "arrow")}
    for name in CHOSEN or writers:
        small, large = costs_of(name, writers[name])
        sizes = f"at {ROWS:,} rows over that at {ROWS // 10:,}"
        yield f"Time for each row of {name}, {sizes}", large[0] / small[0], 1.25
        yield f"Peak memory for {name}, {sizes}", large[1] / small[1], 1.25


def peak_memory(arguments: str, rows: int) -> int:
    """The largest resident size of the command, with so many rows piped to it."""
    block = "".join(f"{x:.4f}\n" for x in noise(BLOCK)).encode()
    command = [sys.executable, "-m", "skart_stream", *arguments.split()]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, stdin=subprocess.PIPE, **silent) as job:
        for _ in range(rows // BLOCK):
            job.stdin.write(block)
        # The high-water mark starts afresh at exec, unlike the figure from getrusage.
        job.stdin.flush()
        status = Path(f"/proc/{job.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0])


def memory() -> Iterator[Figure]:
    if not os.path.exists("/proc/self/status"):
        return
    for name, arguments, fewer in (
        ("watch", "watch - --relative-precision 1e-12", ROWS),
        ("estimate", "estimate -", 2 * ROWS),
    ):
        rise = peak_memory(arguments, 10 * ROWS) / peak_memory(arguments, fewer)
        yield f"Peak memory of `{name}` at {10 * ROWS:,} rows over that at {fewer:,}", rise, 1.05


if __name__ == "__main__":
    size = argparse.ArgumentParser(add_help=False)
    size.add_argument("--rows", type=int, default=ROWS)
    size.add_argument("--format", action="append", default=[])
    given, sys.argv[1:] = size.parse_known_args()
    ROWS, CHOSEN = given.rows, given.format
    sys.exit(report(__doc__, reading, growth, memory))
