import errno
import hashlib
import json
import os
import pickle
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, series

from skart_stream import (
    AdaptiveSession,
    CheckpointError,
    LabatchGroup,
    SBatchSession,
    SessionGroup,
    SkartSession,
    TimeWeighted,
)
from skart_stream.classical import SequentialReplications


@pytest.fixture(scope="module")
def good():
    session = SkartSession(relative_precision=0.01, discard=5)
    session.feed(series("mm1_wait_50", 20_000))
    return session.to_bytes()


def unpack(data):
    """Read a checkpoint from the description in docs/checkpoints.md alone."""
    magic, version, header_size, floats_size = struct.unpack_from("<8sIQQ", data)
    assert (magic, version) == (b"\x89SKART\r\n", 1)
    assert len(data) == 28 + header_size + floats_size + 32
    assert hashlib.sha256(data[:-32]).digest() == data[-32:]
    return json.loads(data[28 : 28 + header_size]), data[28 + header_size : -32]


def pack(header, floats, version=1):
    text = json.dumps(header).encode()
    body = struct.pack("<8sIQQ", b"\x89SKART\r\n", version, len(text), len(floats)) + text + floats
    return body + hashlib.sha256(body).digest()


def portable_series(start, stop):
    """Correlated values from integer arithmetic, which no library version can change."""

    def uniform(i):
        mixed = i * np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        return (mixed >> np.uint64(54)).astype(float) / 1024

    i = np.arange(start, stop, dtype=np.uint64)
    return uniform(2 * i) + uniform(2 * (i // np.uint64(8)) + np.uint64(1))


def format_1_session():
    session = SkartSession(confidence_level=0.9, relative_precision=0.004, discard=10)
    session.feed(portable_series(0, 9000))
    session.cold_restart(discard=20)
    session.feed(portable_series(9000, 20_001))
    session.metadata = {"clock": 12.5, "rng": [2**100, None]}
    return session


def test_a_format_1_file_opens_whole_and_carries_on():
    loaded, fresh = SkartSession.load(DATA / "format1_skart.skart"), format_1_session()
    assert loaded.to_bytes() == fresh.to_bytes()
    estimate = loaded.feed(portable_series(20_001, 400_000))
    kept = np.delete(portable_series(0, estimate.n_observations), np.s_[9000:9020])
    assert estimate.converged
    assert estimate.mean == pytest.approx(kept[estimate.warmup - 20 :].mean(), rel=1e-13)


def format_1_groups():
    values = portable_series(0, 20_001)
    sessions = SessionGroup(
        {
            "sbatch": SBatchSession(discard=18_000),
            "level": TimeWeighted(SkartSession(), interval=8, start_time=-1),
        }
    )
    sessions["level"].feed(np.arange(len(values)) / 4, values)
    sessions.feed({"sbatch": values})
    labatches = LabatchGroup(10**5, ["only"], discard=3)
    labatches.feed({"only": values})
    return {"format1_group.skart": sessions, "format1_labatch.skart": labatches}


def test_format_1_groups_open_whole_and_carry_on():
    sessions, labatches = format_1_groups().values()
    assert SessionGroup.load(DATA / "format1_group.skart").to_bytes() == sessions.to_bytes()
    loaded, rest = LabatchGroup.load(DATA / "format1_labatch.skart"), portable_series(20_001, 10**5)
    assert loaded["only"].feed(rest).mean == pytest.approx(portable_series(3, 10**5).mean())
    labatches["only"].feed(rest)
    for found, expected in zip(loaded["only"].reviews, labatches["only"].reviews, strict=True):
        assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-12)


def test_a_format_1_replication_rule_opens_whole():
    rule = SequentialReplications(relative_precision=0.01)
    rule.feed(portable_series(0, 50))
    loaded = SequentialReplications.load(DATA / "format1_replications.skart")
    assert (loaded.to_bytes(), loaded.outcome) == (rule.to_bytes(), rule.outcome)


def test_a_format_1_adaptive_session_opens_whole():
    session = AdaptiveSession(relative_precision=0.01, discard=5)
    session.feed(portable_series(0, 500))
    assert AdaptiveSession.load(DATA / "format1_adaptive.skart").to_bytes() == session.to_bytes()


def test_layout_is_as_documented(good):
    header, floats = unpack(good)
    assert (header["kind"], header["fields"]["n_observations"]) == ("SkartSession", 20_000)
    assert np.frombuffer(floats, "<f8")[:3].tolist() == series("mm1_wait_50", 20_000)[5:8].tolist()
    assert SkartSession.from_bytes(pack(header, floats)).to_bytes() == good


@given(st.data())
def test_any_truncation_or_flipped_bit_is_noticed(good, data):
    place = data.draw(st.integers(0, 400) | st.integers(0, len(good) - 1))
    flipped = bytearray(good)
    flipped[place] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(CheckpointError, match=r"corrupt|signature|newer"):
        SkartSession.from_bytes(flipped)
    with pytest.raises(CheckpointError, match=r"truncated|empty"):
        SkartSession.from_bytes(good[:place])


def test_other_faults_are_named(good, tmp_path):
    header, floats = unpack(good)
    faults = {
        "version 2, which is newer": pack(header, floats, version=2),
        "holds a 'Other'": pack(header | {"kind": "Other"}, floats),
        "claims a size": good[:20] + struct.pack("<Q", 2**62) + good[28:],
        "not a skart_stream checkpoint": pickle.dumps(SkartSession()),
        "fewer numbers": pack(header, floats[:-8]),
        "more numbers": pack(header, floats + floats[:8]),
        "do not fit": pack(header, struct.pack("<d", np.nan) + floats[8:]),
        "lacks 'goal'": pack(header | {"fields": without(header["fields"], "goal")}, floats),
    }
    for cause, data in faults.items():
        (tmp_path / "bad.skart").write_bytes(data)
        with pytest.raises(CheckpointError, match=rf"bad\.skart: .*{cause}"):
            SkartSession.load(tmp_path / "bad.skart")


def without(mapping, key):
    return {name: value for name, value in mapping.items() if name != key}


@pytest.mark.parametrize("value", [-1, 2**49, 1e308, "x", [], [[3, 1]], {}, True])
@pytest.mark.parametrize("field", ["goal", "resolution", "n_observations", "n_kept", "gaps"])
def test_a_wrong_field_under_a_right_checksum_is_refused(good, field, value):
    header, floats = unpack(good)
    header["fields"][field] = value
    with pytest.raises(CheckpointError, match="malformed"):
        SkartSession.from_bytes(pack(header, floats))


def test_metadata_restores_a_random_generator():
    session, rng, other = SkartSession(), np.random.default_rng(1), np.random.default_rng(2)
    session.metadata |= {"rng": rng.bit_generator.state, "next": np.inf, "served": np.int64(3)}
    metadata = SkartSession.from_bytes(session.to_bytes()).metadata
    other.bit_generator.state = metadata["rng"]
    assert (other.random(), metadata["next"], metadata["served"]) == (rng.random(), np.inf, 3)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"queue": [np.zeros(2)]}, r"metadata\['queue'\]\[0\] is of type ndarray"),
        ({"counts": {1: 2}}, "keys are strings"),
    ],
)
def test_metadata_that_would_not_come_back_is_refused(metadata, message, tmp_path):
    session = SkartSession()
    session.metadata = metadata
    with pytest.raises(CheckpointError, match=message):
        session.save(tmp_path / "run.skart")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_last_checkpoint_and_no_litter(good, tmp_path, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "run.skart"
    path.write_bytes(good)
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match=r"No space.*run\.skart'"):
        SkartSession().save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], good)


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    SkartSession().save(link)
    assert link.is_symlink()
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (SkartSession().to_bytes(), 0o600)


def test_file_errors_keep_their_usual_types(tmp_path):
    with pytest.raises(FileNotFoundError):
        SkartSession.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match=r"absent.run\.skart"):
        SkartSession().save(tmp_path / "absent" / "run.skart")
    with pytest.raises(IsADirectoryError):
        SkartSession().save(tmp_path)
