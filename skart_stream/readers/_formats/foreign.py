"""Files that are not tables. Each is refused by name, with a way to get a table out of it."""

from __future__ import annotations

import re
from typing import NoReturn

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Input

_EXPORT = "Export the series as CSV or .npy"
_UNPACK = "Unpack it, and give the files inside."
_SOURCE = "Give the file of numbers that it was made from."
_TRAJECTORY = "Compute a series from it with an analysis tool, and give that."

# Patterns for the first bytes. Each has a byte or a phrase that no table's header has.
_BINARY = {
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_EXPORT}, with writematrix or scipy.io.loadmat.",
    rb"(?:.{512})?\x89HDF\r\n": f"an HDF5 file (or NetCDF-4). {_EXPORT}, with h5py or xarray.",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_EXPORT}, with xarray or netCDF4.",
    rb"SQLite format 3\0": "an SQLite database. Export rows in time order: sqlite3 -header -csv.",
    rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy": "a NumPy .npz archive. Unzip it, and give a .npy file.",
    rb"PK(?:\x03\x04|\x05\x06|\x07\x08)": (
        f"a zip archive, and not a readable xlsx or ods spreadsheet. {_UNPACK}"
    ),
    rb"\xd0\xcf\x11\xe0": (
        "an old Excel workbook (xls), another old Office file, or a workbook with a password. "
        "Save it as xlsx with no password, or as CSV."
    ),
    rb".{257}ustar(?:\0|  \0)": f"a tar archive. {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "compressed with zstd. Pipe it from zstd -dc.",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Pipe it from lz4 -dc.",
    rb"\x5d\0\0..\xff{8}": "compressed in the old lzma format. Pipe it from xz -dc.",
    rb"\x1f\x9d": "compressed with Unix compress. Pipe it from gzip -dc.",
    rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ": "compressed twice. Decompress it once.",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded: it can run code. {_EXPORT}.",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file. Export the series with write.csv.",
    rb"<stata_dta>": "a Stata data file. Export the series with export delimited.",
    rb"\$FL[23]@\(#\)": f"an SPSS data file. {_EXPORT}.",
    rb"root\0": f"a ROOT file. {_EXPORT}, with uproot.",
    rb"Obj\x01": f"an Avro file. {_EXPORT}.",
    # pyarrow checks nothing in this version, and a damaged file can crash it.
    rb"FEA1\0": "in the old version 1 of Feather. Save it with write_feather from Arrow.",
    rb"PARE[^ -~\s]": "an encrypted Parquet file. Save a copy that is not encrypted.",
    rb"%PDF-\d": f"a PDF document. {_SOURCE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP": (
        f"an image (PNG, JPEG, GIF, TIFF, BMP or WebP). {_SOURCE}"
    ),
    rb"\xff\xff\x26\xfd": "a GROMACS energy file. Write an xvg file from it with gmx energy.",
    rb"\0\0\x07[\xc9\xcb]": f"a GROMACS trajectory. {_TRAJECTORY}",
    rb"(?:T\0\0\0|\0\0\0T)CORD": f"a DCD trajectory. {_TRAJECTORY}",
    rb"\x89SKART": "a checkpoint, which the inspect command reads.",
}
_HTML = re.compile(r"<(?:!doctype\s+html|html|head|body|table)[\s>]", re.IGNORECASE)
# A header such as "<E> <M>" names averages, so a bare tag counts only if something is closed.
_DECLARED = re.compile(r"<(?:\?xml|!--|!doctype\s|html[\s>])", re.IGNORECASE)
_TAG, _CLOSED = re.compile(r"<[A-Za-z_][\w:.-]*[\s>/]"), re.compile(r"</[\w:.-]+>|[\s\"']/>")


def described(source: Input) -> str | None:
    """What the file is and what to do about it, if it is known to be no table."""
    for sign, kind in _BINARY.items():
        if re.match(sign, source.magic, re.S):
            return kind
    lines = source.head()
    first = next(filter(None, map(str.strip, lines)), "") + "\n"
    if not (_DECLARED.match(first) or (_TAG.match(first) and any(map(_CLOSED.search, lines)))):
        return None
    markup = "HTML" if _HTML.match(first) else "XML"
    return Message(
        f"{markup}, not a table. Convert it to CSV, with pandas.read_{markup.lower()} or the "
        "program's own converter. If it is a table after all, give {term.format:table}."
    )


def refuse(source: Input, position: object) -> NoReturn:
    if kind := described(source):
        raise source.notes.error(Message("This is {kind}", kind=kind))
    raise source.notes.error(Message("The file is not in that format. Leave out {term.format}."))
