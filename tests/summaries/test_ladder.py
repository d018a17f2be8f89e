"""Tiny resolutions reach wide cells, which take many leaves, within a short stream."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noise, pieces

from skart_stream._summaries.ladder import LEAF, Ladder

VALUES = noise(300_000)
resolutions = st.sampled_from([2, 8, 64, 4096, None])


def contents(ladder):
    return ladder.length, ladder.cells().tobytes(), ladder.subtrees, ladder.leaf.tobytes()


def test_cells_double_in_width_as_the_stream_doubles():
    widths = Ladder(4).extended(np.ones(70)).cells()
    assert widths.tolist() == [1] * 8 + [2] * 4 + [4] * 4 + [8] * 4


@given(resolutions, st.lists(st.integers(0, len(VALUES)) | st.integers(0, 9000), max_size=12))
def test_bits_do_not_depend_on_the_chunks(resolution, cuts):
    ladder = Ladder(resolution)
    for _, chunk in pieces(VALUES, cuts):
        ladder = ladder.extended(chunk)
        assert ladder.is_consistent()
    assert contents(ladder) == contents(Ladder(resolution).extended(VALUES))


@given(st.sampled_from([8, 64, 4096, None]), st.integers(1000, len(VALUES)), st.integers(0, 200))
def test_every_batch_mean_is_the_true_mean_of_its_span(resolution, length, start):
    ladder = Ladder(resolution).extended(VALUES[:length])
    boundaries = np.linspace(start, length, 4).astype(np.int64)
    sums, edges = ladder.sums(boundaries)
    direct = [math.fsum(VALUES[a:b]) for a, b in itertools.pairwise(edges)]
    assert sums == pytest.approx(direct, abs=1e-10)
    assert edges[-1] == length
    for wanted, edge in zip(boundaries.tolist(), edges, strict=True):
        assert abs(edge - wanted) <= ladder.width(wanted) / 2
    batches = ladder.batches(start, length, 3)
    assert batches.mean == pytest.approx(VALUES[batches.start : length].mean(), abs=1e-14)


@given(resolutions, st.integers(0, len(VALUES)))
def test_prefix_is_the_ladder_as_it_was(resolution, length):
    whole = Ladder(resolution).extended(VALUES)
    edge = whole.floor(length)
    assert contents(whole.prefix(edge)) == contents(Ladder(resolution).extended(VALUES[:edge]))


@given(st.integers(1, 2**45))
def test_a_request_rounds_up_by_less_than_one_part_in_the_resolution(total):
    assert total <= Ladder(4096).ceil(total) < total * (1 + 1 / 4096)


def test_extending_leaves_the_original_alone():
    parent = Ladder(8).extended(VALUES[:100_001])
    before = contents(parent)
    first = parent.extended(VALUES[:50_000])
    expected = contents(first)
    parent.extended(-VALUES[:50_000])
    assert (contents(parent), contents(first)) == (before, expected)


def test_memory_is_a_fixed_number_of_cells_for_each_doubling():
    ladder = Ladder(4)
    for _, chunk in pieces(VALUES[: 2**18 - 1], range(0, 2**18, 97)):
        ladder = ladder.extended(chunk)
    assert len(ladder.cells()) == 8 + 4 * 15 - 1
    assert (len(ladder.subtrees), len(ladder.leaf)) == (3, LEAF - 1)
    assert len(ladder.blocks) <= 7
