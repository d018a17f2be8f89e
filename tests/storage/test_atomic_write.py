"""Saving on Windows and macOS, with stand-ins for their system calls."""

import errno
import os
import stat
import sys
import time
from types import SimpleNamespace

import pytest

from skart_stream._storage import files

F_FULLFSYNC = 51


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "run.skart"
    path.write_bytes(b"old")
    return path


def contents(path):
    """Of every file in the folder, so that a temporary file left behind shows."""
    return [each.read_bytes() for each in path.parent.iterdir()]


def pretend(monkeypatch, platform):
    """Set the platform, and return an object whose ``calls`` lists each flush and rename."""
    calls, replace = [], os.replace
    system = SimpleNamespace(calls=calls, full_error=None)

    def note(name, descriptor, code):
        status = os.fstat(descriptor)
        calls.append((name, "folder" if stat.S_ISDIR(status.st_mode) else status.st_size))
        if code:
            raise OSError(code, os.strerror(code))

    def fcntl(descriptor, request):
        assert request == F_FULLFSYNC
        note("full", descriptor, system.full_error)

    def rename(source, target):
        calls.append("rename")
        replace(source, target)

    module = SimpleNamespace(fcntl=fcntl, F_FULLFSYNC=F_FULLFSYNC)
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setitem(sys.modules, "fcntl", None if platform == "win32" else module)
    monkeypatch.setattr(os, "fsync", lambda file: note("plain", file, None))
    monkeypatch.setattr(os, "replace", rename)
    return system


def refuse_renames(monkeypatch, seconds, code=errno.EACCES):
    """Refuse until the program has slept this long. Returns the list of its pauses."""
    pauses, replace = [], os.replace

    def rename(source, target):
        if sum(pauses) < seconds:
            raise OSError(code, os.strerror(code))
        replace(source, target)

    monkeypatch.setattr(time, "sleep", pauses.append)
    monkeypatch.setattr(os, "replace", rename)
    return pauses


@pytest.mark.parametrize("seconds", [0, 0.01, 0.3, 2])
def test_windows_waits_for_a_reader_to_close_the_file(path, monkeypatch, seconds):
    pretend(monkeypatch, "win32")
    pauses = refuse_renames(monkeypatch, seconds)
    files.write_atomically(path, b"newer")
    assert contents(path) == [b"newer"]
    assert sum(pauses) <= 2 * seconds


@pytest.mark.parametrize(
    ("platform", "code", "longest"),
    [("win32", errno.EACCES, 3), ("win32", errno.ENOSPC, 0), ("linux", errno.EACCES, 0)],
)
def test_a_lasting_refusal_is_raised_soon_and_keeps_the_old_file(
    path, monkeypatch, platform, code, longest
):
    pretend(monkeypatch, platform)
    pauses = refuse_renames(monkeypatch, 60, code)
    with pytest.raises(OSError, match=r"run\.skart'") as caught:
        files.write_atomically(path, b"newer")
    assert (caught.value.errno, contents(path)) == (code, [b"old"])
    assert sum(pauses) <= longest


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot open a folder.")
@pytest.mark.parametrize(("platform", "flush"), [("darwin", "full"), ("linux", "plain")])
def test_the_whole_file_is_flushed_before_the_rename_and_the_folder_after(
    path, monkeypatch, platform, flush
):
    system = pretend(monkeypatch, platform)
    files.write_atomically(path, b"newer")
    assert system.calls == [(flush, 5), "rename", (flush, "folder")]


@pytest.mark.parametrize("code", [errno.ENOTSUP, errno.EINVAL, errno.ENOTTY])
def test_macos_falls_back_to_fsync_where_a_full_flush_is_refused(path, monkeypatch, code):
    system = pretend(monkeypatch, "darwin")
    system.full_error = code
    files.write_atomically(path, b"newer")
    assert system.calls[:3] == [("full", 5), ("plain", 5), "rename"]
    assert contents(path) == [b"newer"]


@pytest.mark.parametrize("code", [errno.EIO, errno.ENOSPC])
def test_macos_does_not_take_a_failing_disk_for_a_refusal(path, monkeypatch, code):
    pretend(monkeypatch, "darwin").full_error = code
    with pytest.raises(OSError, match=os.strerror(code)):
        files.write_atomically(path, b"newer")
    assert contents(path) == [b"old"]
