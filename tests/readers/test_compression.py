"""Compressed files, and files that are no tables."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import sqlite3
import sys
import tarfile
import tracemalloc
import zlib

import numpy as np
import pytest
import scipy.io
from support import quiet

from skart_stream.readers import Reader, ReadError, read

pytestmark = quiet

PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
}
each_compression = pytest.mark.parametrize("kind", PACKERS)


def lines(start, stop):
    return "".join(f"{i},{i % 7}.5\n" for i in range(start, stop)).encode()


def values(start, stop):
    return [i % 7 + 0.5 for i in range(start, stop)]


class Trickle(io.RawIOBase):
    """A pipe that gives three bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[:3])


@pytest.fixture(params=["file", "pipe"])
def load(request, tmp_path, monkeypatch):
    def load(data, **options):
        if request.param == "pipe":
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Trickle(data))))
            return read("-", **options)
        (tmp_path / "run").write_bytes(data)
        return read(tmp_path / "run", **options)

    return load


@each_compression
def test_joined_streams_are_all_read(load, kind):
    pack = PACKERS[kind]
    data = pack(b"step,x\n" + lines(0, 50)) + pack(b"") + bytes(8) + pack(lines(50, 90)) + bytes(4)
    assert load(data)["x"].tolist() == values(0, 90)


@each_compression
def test_damage_in_a_later_stream_is_no_end_of_file(load, kind):
    first, second = PACKERS[kind](b"step,x\n" + lines(0, 50)), PACKERS[kind](lines(50, 90))
    with pytest.raises(ReadError, match=f"{kind} data are cut short"):
        load(first + second[:-9])
    for damaged in b"?" + second[1:], second[:30] + bytes([second[30] ^ 255]) + second[31:]:
        with pytest.raises(ReadError, match=f"{kind} data are (corrupt|cut short)"):
            load(first + damaged)


@each_compression
def test_a_growing_file_is_resumed(tmp_path, kind):
    path, pack = tmp_path / "run", PACKERS[kind]
    first, second = pack(b"step,x\n" + lines(0, 3000)), pack(lines(3000, 5000))
    found, position = [], None
    for data in first + second[:20], first + second:
        path.write_bytes(data)
        with Reader(path, growing=True, resume=position) as reader:
            found += [x for piece in reader for x in piece["x"]]
        position = reader.position
        assert any("unfinished" in note.message for note in reader.notes) == (len(found) < 5000)
    assert found == values(0, 5000)
    for data, how in (first, "truncated"), (pack(b"step,y\n" + lines(0, 5000)), "replaced"):
        path.write_bytes(data)
        with pytest.raises(ReadError, match=how):
            Reader(path, resume=position)


@each_compression
def test_an_endless_line_is_refused_in_bounded_memory(tmp_path, kind):
    (tmp_path / "run").write_bytes(PACKERS[kind](b"1" * (1 << 20)) * 2000)
    tracemalloc.start()
    try:
        with pytest.raises(ReadError, match="16 MiB"):
            read(tmp_path / "run")
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()


def test_xz_may_not_ask_for_any_amount_of_memory(load):
    data = bytearray(PACKERS["xz"](lines(0, 9)))
    data[16] = 36  # The block's header asks for a dictionary of 1 GiB.
    data[20:24] = zlib.crc32(data[12:20]).to_bytes(4, "little")
    with pytest.raises(ReadError, match="limit of 256 MiB"):
        load(bytes(data))


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def database():
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        connection.execute("create table runs (x)")
        return connection.serialize()[:600]


FOREIGN = {
    "XML": b'\n<?xml version="1.0"?>\n<trips>\n' + b'<trip id="1" wait="2.5" />\n' * 9,
    "XML, not": '<runs>\n<x a="1"> 2.5 </x>\n</runs>\n'.encode("utf-16"),
    "HTML": b"<!DOCTYPE html>\n<title>404</title>\n",
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(40),
    "NetCDF": b"CDF\x01" + bytes(28),
    "MATLAB": written(lambda file: scipy.io.savemat(file, {"x": [1.0]})),
    "SQLite": database(),
    "npz": written(lambda file: np.savez(file, x=[1.0])),
    "tar archive": tarfile.TarInfo("run.csv").tobuf(),
    r"\(xls\)": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(40),
    "zstd": b"\x28\xb5\x2f\xfd\x20\x02\x11\0\x001\n",
    "lzma": lzma.compress(b"1\n", lzma.FORMAT_ALONE, preset=0),
    "pickle": pickle.dumps([1.5]),
    "version 1 of Feather": b"FEA1" + bytes(40),
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "PNG": b"\x89PNG\r\n\x1a\n",
    "checkpoint": b"\x89SKART\r\n",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_what_is_no_table_is_refused_by_name(load, name):
    for pack in bytes, bz2.compress:
        with pytest.raises(ReadError, match=f"This is .*{name}"):
            load(pack(FOREIGN[name]))


@pytest.mark.parametrize("name", ["<E>", "PAR1", "BZh9", "CDF", "BM", "root", "ARROW1", "FEA1"])
def test_a_header_is_no_signature(load, name):
    assert load(f"{name} <M>\n1.5 2\n0.5 7\n2.5 3\n".encode())[name].tolist() == [1.5, 0.5, 2.5]


def test_a_table_that_looks_like_xml_can_be_read(load):
    data = b"<run>7</run>\nstep,x\n" + lines(0, 20)
    with pytest.raises(ReadError, match="format='table'"):
        load(data)
    assert load(data, format="table")["x"].tolist() == values(0, 20)


def test_the_advised_encoding_gives_the_right_names(load):
    data = gzip.compress("шаг,время\n".encode("cp1251") + lines(0, 20))
    assert any("encoding=" in note.message for note in load(data).notes)
    with pytest.raises(ReadError, match="Give its encoding with encoding="):
        load(data, encoding="utf-8")
    assert load(data, encoding="cp1251")["время"].tolist() == values(0, 20)
