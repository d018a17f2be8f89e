"""The reader's speed beside numpy.loadtxt's, and the command line's memory as its input grows."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from speed import Figure, noise, ratio, report

from skart_stream import readers

ROWS = 10**7
BLOCK = 10**5


def reading() -> Iterator[Figure]:
    warnings.filterwarnings("ignore", ".*repeat the first ones")  # The files repeat one block.
    values = noise(3 * BLOCK).reshape(-1, 3).tolist()
    shapes = {
        "one column of 6 digits": ("x", 0, ["{:.6g}\n".format(*row) for row in values]),
        "a step and 3 columns of 6 digits": (
            "step,a,x,b",
            2,
            ["{},{:.6g},{:.6g},{:.6g}\n".format(i, *row) for i, row in enumerate(values)],
        ),
        "3 columns of 17 digits": ("a,x,b", 1, ["{},{},{}\n".format(*row) for row in values]),
    }
    for shape, (header, column, lines) in shapes.items():
        with tempfile.TemporaryDirectory() as folder:
            path, block = Path(folder, "run.csv"), "".join(lines)
            with path.open("w") as file:
                file.write(f"{header}\n")
                for i in range(ROWS // BLOCK):
                    rising = (f"{i * BLOCK + j},{x.partition(',')[2]}" for j, x in enumerate(lines))
                    file.write("".join(rising) if header.startswith("step") else block)
            baseline = partial(np.loadtxt, path, delimiter=",", skiprows=1, usecols=column)
            cost = ratio(partial(readers.read, path, "x"), baseline, rounds=3)
        yield f"`read` over `numpy.loadtxt`, one column from 10^7 rows of {shape}", cost, 1.5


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
        growth = peak_memory(arguments, 10**8) / peak_memory(arguments, fewer)
        yield f"Peak memory of `{name}` at 10^8 rows over that at {fewer:,}", growth, 1.05


if __name__ == "__main__":
    sys.exit(report(__doc__, reading, memory))
