"""Several means at once, against the textbook's matrix formulas."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import at_least, noise, quiet

from skart_stream import (
    InvalidArgumentError,
    InvalidObservationError,
    NotEnoughDataError,
    SkartWarning,
)
from skart_stream.classical import multivariate_batch_means, multivariate_replications

NAMES = ["a", "b", "c"]
MIXING = np.array([[1, 0.5, 0], [0, 2, -0.5], [0, 0, 3]])
TABLE = noise((12, 3)) @ MIXING
FRAME = pd.DataFrame(TABLE, columns=NAMES)
CRITICAL = 11 * 3 / 9 * stats.f.ppf(0.95, 3, 9)


def limits(group):
    return np.array([estimate.confidence_interval for estimate in group.values()])


def test_intervals_match_the_formulas():
    joint = multivariate_replications(TABLE)
    arms = np.outer(stats.sem(TABLE), [-1, 1])
    means = TABLE.mean(axis=0)[:, None]
    assert limits(joint.bonferroni()) == pytest.approx(means + stats.t.isf(0.05 / 6, 11) * arms)
    assert limits(joint.scheffe()) == pytest.approx(means + np.sqrt(CRITICAL) * arms)


def test_the_region_matches_the_formula_at_its_edge():
    region, means = multivariate_replications(FRAME).hotelling(), TABLE.mean(axis=0)
    for step in noise((5, 3), 1):
        distance = 12 * step @ np.linalg.inv(np.cov(TABLE.T)) @ step
        assert region.t_squared(means + step) == pytest.approx(distance)
        edge = step * np.sqrt(CRITICAL / distance)
        assert means + 0.999 * edge in region
        assert not region.contains(means + 1.001 * edge)
    assert [1e280, -1e280, 0] not in region


def test_a_point_may_be_named_in_any_order():
    region = multivariate_replications(FRAME).hotelling()
    assert region.t_squared({"c": 3, "a": 1, "b": 2}) == region.t_squared([1, 2, 3])
    with pytest.raises(InvalidArgumentError, match="'a', 'b', 'c'"):
        region.contains({"a": 1})


def test_batch_means_treat_batches_as_replications():
    run = noise((2010, 3)) @ MIXING
    joint = multivariate_batch_means(run, discard=10)
    expected = multivariate_replications(run[10:].reshape(20, 100, 3).mean(axis=1))
    assert limits(joint.scheffe()) == pytest.approx(limits(expected.scheffe()))
    origin = [0, 0, 0]
    distance = expected.hotelling().t_squared(origin)
    assert joint.hotelling().t_squared(origin) == pytest.approx(distance)
    assert joint.bonferroni()["0"].warmup == 10


def test_every_form_of_table_agrees():
    expected = multivariate_replications(FRAME).to_dict()
    labelled = (
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        FRAME.itertuples(index=False),
    )
    for table in labelled:
        assert multivariate_replications(table).to_dict() == expected
    for table in TABLE, TABLE.tolist(), pd.DataFrame(TABLE):
        assert multivariate_replications(table, names=NAMES).to_dict() == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([], "empty"),
        ([1, 2, 3], "flat sequence"),
        ([[1, 2], [3]], "Row 1"),
        ({"a": [1, 2, 3], "b": [1, 2]}, "'b' has 2"),
        ({"a": [1, 2], "b": [1, np.nan]}, "series 'b'.*NaN"),
    ],
)
def test_bad_tables_are_explained(table, message):
    with pytest.raises(InvalidObservationError, match=message):
        multivariate_replications(table)


@pytest.mark.parametrize("names", ["abc", ["a", "b"], ["a", "a", "b"]])
def test_bad_names_are_refused(names):
    with pytest.raises(InvalidArgumentError, match="names"):
        multivariate_replications(TABLE, names=names)


def test_a_singular_covariance_names_the_series():
    joint = multivariate_replications(FRAME.assign(total=FRAME.a + FRAME.c))
    assert joint.bonferroni().converged
    with pytest.raises(InvalidObservationError, match="region: 'a', 'c', 'total' are"):
        joint.hotelling()
    with pytest.warns(SkartWarning, match="'idle'"):
        joint = multivariate_replications(FRAME.assign(idle=0.1))
    assert joint.scheffe()["idle"].status == "constant"
    assert not joint.converged
    with pytest.raises(InvalidObservationError, match="no variation in 'idle'"):
        joint.hotelling()


def test_a_region_needs_more_rows_than_series():
    joint = multivariate_replications(TABLE[:2])
    assert len(joint.bonferroni()) == 3
    with pytest.raises(NotEnoughDataError) as caught:
        joint.hotelling()
    assert caught.value.needed == 2


def test_each_series_may_have_its_own_units():
    scale, offset = np.array([1e-250, 1e200, 1]), np.array([0, 0, 1e9])
    moved = multivariate_replications(TABLE * scale + offset).hotelling()
    expected = multivariate_replications(TABLE).hotelling().t_squared([1, 1, 1])
    assert moved.t_squared(scale + offset) == pytest.approx(expected, rel=1e-5)


def test_results_print_and_serialise():
    joint = multivariate_replications(FRAME)
    for result in joint, joint.hotelling():
        assert json.loads(json.dumps(result.to_dict()))["confidence_level"] == 0.95
        assert "95%" in str(result)
        assert "95%" in repr(result)


@quiet
def test_coverage_of_the_region():
    trials = 400
    covered = sum(
        [0, 0, 0] in multivariate_replications(table, confidence_level=0.9).hotelling()
        for table in noise((trials, 6, 3)) @ MIXING
    )
    assert covered >= at_least(0.9, trials)
    assert trials - covered >= at_least(0.1, trials)
