"""Quick forms of the trials in benchmarks/faults.py and fuzz.py, and the faults that they found."""

import contextlib
import os
import random
from pathlib import Path

import numpy as np
import pytest
from support import SESSIONS, noise, quiet

from skart_stream import (
    CheckpointError,
    InvalidArgumentError,
    Labatch,
    ParallelRuns,
    Session,
    SkartSession,
)
from skart_stream._cli import following
from skart_stream._engine.consumer import state_of
from skart_stream._storage.resumable import saved_classes
from skart_stream.readers import Reader, ReadError, read

if not hasattr(os, "fork"):
    pytest.skip("The trials need fork.", allow_module_level=True)

# Only for these imports: benchmarks/coverage.py must not stand in for the package of that name.
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    import faults
    import fuzz

pytestmark = [quiet, pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")]

QUICK = {
    "kills": len(faults.SUBJECTS),
    "watch-kills": 4,
    "sweep-kills": 4,
    "bad-disks": len(faults.SUBJECTS),
    "rivals": 30,
    "line-interrupts": 3,
    "signal-interrupts": 48,
}


@pytest.mark.parametrize("name", faults.TRIALS)
def test_no_fault_costs_a_bit(name):
    trial, _ = faults.TRIALS[name]
    assert trial(QUICK[name], random.Random(0)).total() >= QUICK[name]


def test_the_trials_cover_every_kind_of_checkpoint():
    every = set(saved_classes())
    assert {cls for cls, _ in fuzz.checkpoints()} == every
    assert {type(each.make()) for each in faults.SUBJECTS.values()} == every - {faults.Sweep}


def test_damage_to_any_class_is_named_in_little_memory():
    assert fuzz.refusals()["refusals"] > 200


@pytest.mark.parametrize("name", fuzz.CASES)
def test_fuzzing_brings_out_only_our_own_errors(name):
    counts, found = fuzz.fuzz(fuzz.CASES[name], 0, range(150))
    assert not found, "\n".join(found)
    assert 0 < counts["refused"] < 150


@pytest.mark.parametrize("cls", SESSIONS)
def test_a_sound_checkpoint_of_an_enormous_run_carries_on(cls):
    resolution, length = 32768, 2**49
    widths = 2.0 ** np.maximum(np.arange(35 * resolution) // resolution - 1, 0)
    cells = widths + np.sqrt(widths) * noise(len(widths))
    session = cls(relative_precision=1e-4, min_observations=length, resolution=resolution)
    header, _ = fuzz.unpacked(session.to_bytes())
    header["fields"] |= {"n_observations": length, "n_kept": length}
    header["arrays"][0][1] = len(cells)
    session = cls.from_bytes(fuzz.packed(header, cells.tobytes()))
    session.feed(np.ones(5000))
    assert session.n_observations == length + 5000
    assert session.estimate().mean == pytest.approx(1, abs=1e-6)


def checkpoint_with(subject, array, index, value):
    header, floats = fuzz.unpacked(faults.SUBJECTS[subject].fed(5000).to_bytes())
    before = [name for name, _ in header["arrays"]].index(array)
    numbers = np.frombuffer(floats).copy()
    numbers[sum(count for _, count in header["arrays"][:before]) + index] = value
    return fuzz.packed(header, numbers.tobytes())


@pytest.mark.parametrize(
    "change", [("reviews", 1, -1), ("reviews", 2, 1.5), ("levels", 1, -1), ("raw", 2, -1)]
)
def test_a_negative_spread_or_a_p_value_above_one_is_refused(change):
    with pytest.raises(CheckpointError, match="out of range"):
        Labatch.from_bytes(checkpoint_with("labatch", *change))


@pytest.mark.parametrize(
    ("subject", "change", "cause"),
    [("formula", ("cells 0", 3, 1e200), "too large"), ("pooled", ("by run", 2, -1), "negative")],
)
def test_sums_that_no_rows_could_give_are_refused(subject, change, cause):
    with pytest.raises(CheckpointError, match=cause):
        Session.from_bytes(checkpoint_with(subject, *change))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_saved_state_that_no_model_could_give_does_not_overflow():
    width = state_of(faults.SUBJECTS["controlled"].fed(1)).reader.width_of_row
    saved = checkpoint_with("controlled", "sample of rows", 10 * width + 1, 1e240)
    session = Session.from_bytes(saved)
    session.feed(faults.VALUES[5000:5100])
    assert np.isfinite(state_of(session).reader.ends).all()


@pytest.mark.parametrize("subject", faults.SUBJECTS)
def test_inspect_shows_every_kind_of_checkpoint(subject, tmp_path):
    target = faults.SUBJECTS[subject].fed()
    target.save(tmp_path / "run.skart")
    code, out, _ = faults.command("inspect", tmp_path / "run.skart")
    assert code == (0 if target.done and target.outcome.converged else 3)
    assert "observations" in out


@pytest.mark.parametrize("subject", ["skart", "quantile", "pooled"])
def test_a_level_that_rounds_to_nothing_divides_by_no_zero(subject):
    session = faults.SUBJECTS[subject].fed()
    assert session.refine(confidence_level=1e-300).confidence_level == 1e-300


def test_moments_that_no_data_could_give_do_not_overflow():
    assert (
        Labatch.from_bytes(checkpoint_with("labatch", "raw", 2, 1e290)).if_independent.p_value == 1
    )


def test_copies_that_are_flat_only_in_their_own_batches_are_constant():
    # A cycle of 3 averages out in the pooled batches, and not in 256 batches of 5.
    runs = ParallelRuns(lambda _: np.zeros, copies=2, rng=0)
    header, _ = fuzz.unpacked(runs.to_bytes())
    copy = SkartSession()
    copy.feed(np.arange(1280) % 3)
    part, floats = fuzz.unpacked(copy.to_bytes())
    header["parts"], header["fields"]["target"] = [part, part], [2560, ""]
    estimate = ParallelRuns.from_bytes(fuzz.packed(header, 2 * floats)).estimate()
    assert (estimate.mean, estimate.half_width, estimate.status) == (1, 0, "constant")


@pytest.fixture
def watch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.csv").write_bytes(faults.csv_text(100))
    return lambda *flags: faults.command("watch", "run.csv", "--checkpoint", "c", *flags)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda saved: saved.pop("place"), "watch.place is missing"),
        (lambda saved: saved["names"].clear(), "watch.names is"),
        (lambda saved: saved["settings"].update(method="other"), "watch.settings.method is"),
        (lambda saved: saved["settings"].update(interval=1e-9), "watch.settings is"),
        (lambda saved: saved["place"]["counts"].update(wait=-1), "counts.wait is"),
        (lambda saved: saved["place"]["position"]["table"].update(mark=[]), "table.mark is"),
        (lambda saved: saved["place"]["position"]["table"]["mark"].update(offset=2**50), "trunc"),
    ],
)
def test_watch_names_the_wrong_part_of_its_metadata(watch, change, cause):
    watch("-c", "wait")
    session = SkartSession.load("c")
    change(session.metadata["skart-stream watch"])
    session.save("c")
    code, _, err = watch()
    assert (code, cause in err, Path("c").read_bytes()) == (2, True, session.to_bytes())
    assert faults.command("inspect", "c")[0] == 3


def test_ctrl_c_while_watch_starts_afresh_keeps_the_last_checkpoint(watch, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    watch()
    before = Path("c").read_bytes()
    monkeypatch.setattr(following.SessionGroup, "__init__", interrupt)
    assert (watch()[0], Path("c").read_bytes()) == (130, before)


def test_a_reader_refuses_a_position_that_none_gave(tmp_path):
    with pytest.raises(InvalidArgumentError, match=r"resume\.table\.mark is missing"):
        Reader(tmp_path / "run.csv", resume={"table": {}, "last": None, "found": False})


LONG = 60_000
ROWS = "5,2.5\n1,1.5\n3,0.5\n"
SLOW = {
    "digits in a title": f"{'1' * LONG}.{'1' * LONG} x y z,b\n{ROWS}",
    "points in a remark": f"a,b\n{ROWS * 3}{'1.' * LONG}x\n",
    "spaces after a bracket": f"[{' ' * LONG}x\na,b\n{ROWS}",
    "slashes in a header": f"a,b\nx{'/' * LONG} y,z\n{ROWS}",
    "spaces in a legend": f'@ s0 legend "a{" " * LONG}b"\n0 2.5\n1 1.5\n',
    "empty columns": f"a,b\n{ROWS}".replace("\n", f"{',' * 8000}\n"),
    "a quote that is never closed": f'a,b\n{ROWS * 400}"' + "1\n" * LONG,
    "one that opens in the first rows": f'{ROWS}"' + "remark\n" * 12_000,
}


@pytest.mark.parametrize("text", SLOW.values(), ids=SLOW)
def test_long_runs_of_one_mark_do_not_hang_the_reader(tmp_path, text):
    (tmp_path / "run.csv").write_text(text)
    with fuzz.deadline(), contextlib.suppress(ReadError):
        read(tmp_path / "run.csv")
