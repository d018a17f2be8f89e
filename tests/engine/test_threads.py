"""Several threads at once. Whole numbers sum exactly, so a lost or repeated value must show."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import SESSIONS, quiet

from skart_stream import Labatch, SessionGroup, SkartSession
from skart_stream.classical import SequentialReplications

pytestmark = quiet
VALUES = np.random.default_rng(0).integers(1, 1000, size=(4, 30_000)).astype(float)


@pytest.fixture(autouse=True)
def busy_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        for task in [pool.submit(job, values) for job, values in zip(jobs, VALUES, strict=True)]:
            task.result()


def adding(target):
    return lambda values: [target.add(value) for value in values.tolist()]


def feeding(target, size):
    return lambda values: [target.feed(chunk) for chunk in np.split(values, len(values) // size)]


def cells(session):
    return session._snapshot().arrays["results" if "Replications" in repr(session) else "cells"]


@pytest.mark.parametrize("precision", [None, 1e-9])
@pytest.mark.parametrize("make", [*SESSIONS, SequentialReplications])
def test_every_value_counts_once(make, precision):
    exact = {"resolution": None} if make in SESSIONS else {}
    session = make(relative_precision=precision, **exact)
    together(adding(session), adding(session), feeding(session, 10), feeding(session, 5000))
    assert np.array_equal(np.sort(cells(session)), np.sort(VALUES, axis=None))
    alone = make(relative_precision=precision, **exact)
    assert session.outcome == alone.feed(cells(session))


def test_labatch_counts_every_value_once():
    labatch = Labatch(VALUES.size)
    together(adding(labatch), adding(labatch), feeding(labatch, 10), feeding(labatch, 5000))
    assert labatch.n_observations == VALUES.size
    assert labatch.outcome.mean == pytest.approx(VALUES.mean(), rel=1e-12)


def test_each_thread_keeps_its_order_and_each_chunk_stays_whole():
    session, count = SkartSession(resolution=None), VALUES.shape[1]
    order = np.arange(count) + 1.0
    jobs = adding(session), feeding(session, 10), feeding(session, 5000), adding(session)
    together(*(lambda _, i=i, job=job: job(order + i * count) for i, job in enumerate(jobs)))
    places = np.argsort(cells(session)).reshape(4, count)
    assert (np.diff(places) > 0).all()
    assert (np.diff(places[1].reshape(-1, 10)) == 1).all()
    assert (np.diff(places[2].reshape(-1, 5000)) == 1).all()


def test_saving_and_refining_meanwhile_lose_nothing():
    session = SkartSession(relative_precision=1e-9, resolution=None)

    def meddle(_):
        for precision in np.geomspace(1e-9, 0.1, 40):
            session.refine(relative_precision=precision)
            assert SkartSession.from_bytes(session.to_bytes()).n_observations <= 90_000

    together(adding(session), adding(session), feeding(session, 10), meddle)
    assert np.array_equal(np.sort(cells(session)), np.sort(VALUES[:3], axis=None))


def test_the_rows_of_a_group_stay_in_step():
    group = SessionGroup({name: SkartSession(resolution=None) for name in "ab"})

    def paired(job):
        return lambda values: job(np.column_stack([values, -values])[:10_000])

    together(*map(paired, [adding(group), adding(group), feeding(group, 10), feeding(group, 5000)]))
    assert np.array_equal(cells(group["a"]), -cells(group["b"]))
    assert cells(group["a"]).sum() == VALUES[:, :10_000].sum()
