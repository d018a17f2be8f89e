import array
import datetime
from collections import deque
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support import noise

from skart_stream import InvalidObservationError, SkartSession, nskart

BITS = [1, 0, 0, 1, 1]


def checkpoint_after(chunk):
    session = SkartSession()
    session.feed(chunk)
    return session.to_bytes()


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        deque,
        lambda v: (x for x in v),
        lambda v: array.array("d", v),
        lambda v: [bool(x) for x in v],
        lambda v: [[x] for x in v],
        lambda v: [np.array(x) for x in v],
        lambda v: [Decimal(x) for x in v],
        lambda v: [Fraction(x) for x in v],
        lambda v: np.array(v, dtype=bool),
        lambda v: np.array(v, dtype=np.uint8),
        lambda v: np.array(v, dtype=np.float32),
        lambda v: np.array(v, dtype=">f8"),
        lambda v: np.array(v, dtype=object),
        lambda v: np.array(v)[:, None],
        lambda v: np.repeat(np.array(v, dtype=float), 2)[::2],
        lambda v: np.ma.array(v, mask=False),
        lambda v: pd.Series(v, index=range(9, 4, -1)),
        lambda v: pd.Series(v, dtype="Int64"),
        lambda v: pd.DataFrame({"wait": v}),
    ],
)
def test_any_form_of_the_same_numbers_is_the_same(form):
    assert checkpoint_after(form(BITS)) == checkpoint_after(np.array(BITS, dtype=float))


@pytest.mark.parametrize("empty", [[], (), iter([]), np.empty((0, 1)), pd.Series([], dtype=object)])
def test_an_empty_chunk_changes_nothing(empty):
    assert checkpoint_after(empty) == SkartSession().to_bytes()


@pytest.mark.parametrize("one", [1, True, np.float32(1), np.int8(1), np.True_, np.array(1.0)])
def test_one_number_of_any_type(one):
    session = SkartSession()
    session.add(one)
    assert session.to_bytes() == checkpoint_after(one) == checkpoint_after([1.0])


def test_narrow_types_are_summed_as_doubles():
    values = (1000 + noise(50_000)).astype(np.float32)
    assert checkpoint_after(values) == checkpoint_after(values.astype(float))


OFFENDERS = [
    (float("nan"), "NaN"),
    (np.float64("-inf"), "infinite"),
    (1e308, "rescale"),
    (10**400, "rescale"),
    (None, "None"),
    (np.ma.masked, "masked"),
    ("1.5", "text"),
    (b"1", "text"),
    (1 + 2j, "complex"),
    (np.complex128(1), "complex"),
    ([1, 2], "matrix"),
    (pd.NA, "not a number"),
    (np.timedelta64(1, "s"), "not a number"),
    (datetime.date(2020, 1, 1), "not a number"),
]


@pytest.mark.parametrize(("offender", "cause"), OFFENDERS, ids=lambda x: type(x).__name__)
def test_the_first_offender_is_named(offender, cause):
    session = SkartSession()
    session.feed([1.0] * 10)
    before = session.to_bytes()
    with pytest.raises(InvalidObservationError, match=rf"position 12 \(index 2 .*{cause}") as error:
        session.feed([1.0, 2, offender, None])
    assert error.value.position == 12
    with pytest.raises(InvalidObservationError, match="position 10 is"):
        session.add(offender)
    assert session.to_bytes() == before


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (np.ma.array([1, 2, 3], mask=[0, 1, 1]), "position 1 is masked"),
        (np.ma.array([np.nan, 2], mask=[0, 1]), "position 0 is NaN"),
        (np.array([1, 2j]), "position 1 is complex"),
        (np.array(["1", "2"]), "position 0 is text"),
        (np.array([1, np.inf], dtype=np.float32), "position 1 is infinite"),
        (np.array([1, 2], dtype="m8[ns]"), "position 0 is not a number"),
        (np.ones((3, 2)), r"matrix of shape \(3, 2\)"),
        (pd.DataFrame({"a": [1], "b": [2]}), "matrix"),
        (pd.Series([1, None], dtype="Float64"), "position 1"),
        ([np.nan] + [1.0] * 70_000 + [None], "position 0 is NaN"),
        ([1.0] * 70_000 + [None], "position 70000 is None"),
        (np.append(np.ones(20_000), [np.inf, -np.inf] * 50), "position 20000 is infinite"),
        (list(np.ma.array([[1.0], [2.0]], mask=[[0], [1]])), "position 1 is masked"),
        ("123", "text"),
        ({1.0, 2.0}, "time order"),
        ({0: 1.0}, "time order"),
        (None, "None"),
    ],
    ids=lambda x: type(x).__name__,
)
@pytest.mark.parametrize("take", [checkpoint_after, nskart])
def test_bad_chunks(take, chunk, message):
    with pytest.raises(InvalidObservationError, match=message):
        take(chunk)


def test_discarded_values_are_checked_too():
    with pytest.raises(InvalidObservationError, match="position 1 is NaN"):
        SkartSession(discard=10).feed([0, np.nan])
