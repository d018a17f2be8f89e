"""The bits of a result do not depend on the processor's BLAS routines, the chunks or alignment."""

import ast
import functools
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import noise, pieces, quiet

import skart_stream
from skart_stream import Labatch
from skart_stream._methods.labatch.accumulators import LEAF, Moments

PACKAGE = Path(skart_stream.__file__).parent
THROUGH_BLAS = {
    *("convolve", "corrcoef", "correlate", "cov", "dot", "inner", "linalg", "matmul", "matvec"),
    *("polyfit", "tensordot", "vdot", "vecdot", "vecmat"),
}

RESULTS = """
import numpy as np
from skart_stream import Labatch
from skart_stream.classical import multivariate_replications

rng = np.random.default_rng(0)
for length in range(1000, 30_000, 1500):
    labatch = Labatch(length)
    labatch.feed(rng.random(length))
    print(labatch.if_independent, labatch.to_bytes()[-32:].hex())
table = rng.random((300, 12)).cumsum(axis=1)
region = multivariate_replications(table).hotelling()
print(region.correlation, [region.t_squared(row) for row in table])
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="Names an x86 processor.")
def test_results_are_the_same_with_the_blas_routines_of_an_old_processor():
    own, old = (
        subprocess.check_output([sys.executable, "-c", RESULTS], env=os.environ | setting)
        for setting in ({}, {"OPENBLAS_CORETYPE": "Nehalem"})
    )
    assert own.splitlines() == old.splitlines()


def blas_uses(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.MatMult):
            yield "@"
        elif isinstance(node, ast.keyword) and node.arg == "optimize":  # Sends einsum to BLAS.
            yield node.arg
        elif isinstance(node, ast.Attribute) and node.attr in THROUGH_BLAS:
            yield node.attr
        elif isinstance(node, ast.alias | ast.ImportFrom):
            name = node.name if isinstance(node, ast.alias) else node.module or ""
            yield from THROUGH_BLAS.intersection(name.split("."))


def test_blas_serves_only_to_refuse_bad_input_and_for_a_limit_that_has_a_margin():
    found = {(path.name, use) for path in PACKAGE.rglob("*.py") for use in blas_uses(path)}
    assert found == {("_joint.py", "linalg"), ("observations.py", "vdot"), ("transient.py", "@")}


@pytest.mark.parametrize("width", [3, 1001, LEAF])
def test_moments_do_not_depend_on_alignment_or_on_the_rows_taken_together(width):
    rows, found = noise((6, width)), []
    for offset in range(8):
        moved = np.empty(rows.size + 8)[offset:][: rows.size].reshape(rows.shape)
        moved[:] = rows
        for parts in 1, 2, 6:
            found.append(functools.reduce(Moments.with_rows, np.split(moved, parts), Moments()))
    assert all(moments == found[0] for moments in found)


@quiet
@pytest.mark.parametrize("size", [257, LEAF - 1, LEAF, 3 * LEAF + 1])
def test_labatch_does_not_depend_on_the_chunks(size):
    values = noise(200_001)
    whole, cut = Labatch(len(values)), Labatch(len(values))
    whole.feed(values)
    for _, chunk in pieces(values, range(size, len(values), size)):
        cut.feed(chunk)
    assert (cut.if_independent, cut.to_bytes()) == (whole.if_independent, whole.to_bytes())
