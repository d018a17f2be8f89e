"""The salabim and Ciw examples, against the truth and against Ciw's own records."""

import math
import runpy
from itertools import takewhile

import attrs
import numpy as np
import pytest
from test_examples import EXAMPLES, assert_near_the_truth, output

from skart_stream import NeedMore, SkartSession, TimeWeighted

ROUND = 50.0


@pytest.mark.parametrize("name", ["salabim_queue.py", "ciw_queue.py"])
def test_model_stops_at_its_precision(name):
    assert_near_the_truth(output(name), count=2, precision=0.10)


@pytest.fixture(scope="module")
def ciw_run():
    """The example's variables, and the values that each session took, over hundreds of rounds.

    Left alone it runs so few rounds that none might end with a customer overtaken.
    """
    taken = {}
    add, feed, outcome = SkartSession.add, SkartSession.feed, SkartSession.outcome

    def noting_add(session, value):
        taken.setdefault(session, []).append(value)
        return add(session, value)

    def noting_feed(session, chunk, **keywords):
        taken.setdefault(session, []).extend(chunk)
        return feed(session, chunk, **keywords)

    def small_request(session):
        answer = outcome.fget(session)
        return attrs.evolve(answer, count=1) if isinstance(answer, NeedMore) else answer

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SkartSession, "add", noting_add)
        patch.setattr(SkartSession, "feed", noting_feed)
        patch.setattr(SkartSession, "outcome", property(small_request))
        patch.setattr(TimeWeighted, "run_until", property(lambda queue: queue.time + ROUND))
        return runpy.run_path(str(EXAMPLES / "ciw_queue.py")), taken


def by_arrival(simulation):
    """A record for every customer, with those still in the system."""
    records = simulation.get_all_records(include_incomplete=True)
    return sorted(records, key=lambda record: record.arrival_date)


def test_ciw_waits_match_the_records_in_order_of_arrival(ciw_run):
    model, taken = ciw_run
    records = by_arrival(model["simulation"])
    finished = list(takewhile(lambda record: record.record_type == "service", records))
    assert taken[model["wait"]] == [record.waiting_time for record in finished]

    rounds = np.array([record.exit_date for record in finished]) // ROUND
    assert (np.diff(rounds) < 0).any(), "No wait had to be held back for a later round."


def test_ciw_queue_lengths_match_the_time_that_the_records_spent_waiting(ciw_run):
    model, taken = ciw_run
    end = model["until"]
    expected = np.zeros(int(end))  # The intervals are of length 1.
    for record in by_arrival(model["simulation"]):
        joined, left = record.arrival_date, record.service_start_date or end
        for i in range(math.floor(joined), math.ceil(left)):
            expected[i] += min(left, i + 1) - max(joined, i)
    np.testing.assert_allclose(taken[model["queue"].session], expected, rtol=0, atol=1e-9)
