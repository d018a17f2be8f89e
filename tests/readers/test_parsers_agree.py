"""The careful parser defines what a file means, and numpy and pyarrow must give just the same."""

import os
import subprocess
import sys
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest

from skart_stream.readers import Reader, ReadError
from skart_stream.readers._io import input as _input
from skart_stream.readers._tables.text import quick as rows

FILES = int(os.environ.get("SKART_PARSER_FILES", "30"))
NUMBERS = ["{!r}", "{:.3f}", "{:+.17e}", "{:.0f}", "{:.30f}"]
STAMPS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f+02:00",
    "%Y-%m-%d %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
]
ODD_FIELDS = [
    *("", " ", "-0", "+7", ".5", "5.", "1e", "1e400", "1e-400", "4.9e-324", "1e300", "0x1F", "1_0"),
    *("nan", "inf", "NA", "true", "1d2", "1.5-100", "1,234", " 2.5 ", '"2.5"', '"', "2 # c", "#"),
    *("9007199254740993", "9" * 25, "é", "\f", "1\x1c", "a b", "12ms", "0:01:30", "north", "@x"),
    *("2024-02-30T00:00:00", "2024-03-20T24:00:00", "2024-03-20T10:61:00", "2024-03-20T10:00:60"),
    *("2024-03-20T10:00:00.1234567891Z", "03/20/2024 13:00:00 PM", "2024-03-20", "x" * 70),
]


def random_file(rng):
    """A table with a few odd fields and lines, and options with which to read it."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    delimiter, count = pick(",,,;\t "), 100
    comma = delimiter == ";" and rng.random() < 0.5
    moments = [
        datetime(2024, 3, 19, 23) + timedelta(seconds=x)
        for x in np.cumsum(rng.exponential(600, count))
    ]
    number, stamp = pick(NUMBERS), pick(STAMPS[:2] if delimiter == " " else STAMPS)
    values = rng.normal(size=count) * 10.0 ** rng.integers(-3, 9, count)
    columns = {
        "x": [number.format(x).replace(".", "," if comma else ".") for x in values.tolist()],
        "step": list(map(str, range(count))),
        "when": [f"{each:{stamp}}" for each in moments],
        "took": [f"{x}ms" for x in rng.integers(1, 50, count)],
        "kind": [pick(["north", "south"]) for _ in range(count)],
    }
    names = [name for name in rng.permutation(list(columns)) if name == "x" or rng.random() < 0.6]
    table = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    for _ in range(rng.integers(4)):
        pick(table[20:])[rng.integers(len(names))] = pick(ODD_FIELDS)
    lines = [delimiter.join(row) for row in [names, *table]]
    for _ in range(rng.integers(3)):
        row = pick(lines)
        odd = ["", " ", delimiter, lines[0], f"# {row}", f"%{row}", row[:5] + row, row[:-3], "Done"]
        lines.insert(rng.integers(20, count), pick([*odd, row + delimiter, f" {row}"]))
    choices = [{"skip_missing": True}, {"skip_damaged": True}, {"columns": "x"}]
    choices += [{"time_column": "when"}] * ("when" in names)
    choices += [pick([{"by": "kind"}, {"where": {"kind": "north"}}])] * ("kind" in names)
    options = {key: x for each in choices if rng.random() < 0.6 for key, x in each.items()}
    ending = pick(["\n", "\n", "\r\n"])
    return (ending.join(lines) + pick([ending, ending, ""])).encode(), options


def outcome(path, options):
    try:
        with Reader(path, **options) as reader:
            pieces = [
                [(name, x.tobytes()) for name, x in (*piece.items(), *piece.times.items())]
                for piece in reader
            ]
            return pieces, reader.notes
    except ReadError as error:
        return str(error)


def test_the_three_parsers_agree_bit_for_bit(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path, loaded = tmp_path / "run.csv", Counter()
    monkeypatch.setattr(_input, "_READ", 700)
    monkeypatch.setattr(rows, "_FEW_LINES", 1)
    for name in "by_numpy", "by_pyarrow":
        load = getattr(rows.Loader, name)

        def counted(self, lines, name=name, load=load):
            found = load(self, lines)
            loaded[name] += max(map(len, found.values())) if found else 0
            return found

        monkeypatch.setattr(rows.Loader, name, counted)
    for seed in range(FILES):
        content, options = random_file(np.random.default_rng(seed))
        path.write_bytes(content)
        with monkeypatch.context() as patch:
            with_numpy = outcome(path, options)
            patch.setattr(rows, "_WORTH_PYARROW", 0)
            with_pyarrow = outcome(path, options)
            patch.setattr(rows.Parser, "_needs_care", True)
            careful = outcome(path, options)
        assert with_numpy == careful, seed
        assert with_pyarrow == careful, seed
    assert min(loaded["by_numpy"], loaded["by_pyarrow"]) > 30 * FILES


def test_minus_zero_keeps_its_sign_among_whole_numbers(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("x\n" + "3\n0\n" * 600 + "-0\n")
    with Reader(path) as reader:
        assert np.signbit(np.concatenate([piece["x"] for piece in reader])).sum() == 1


def test_only_a_large_file_imports_pyarrow_and_none_needs_it(tmp_path):
    (tmp_path / "run.csv").write_text("x\n" + "1.5\n2.5\n" * 200_000)
    code = (
        "import sys; from skart_stream.readers import read\n"
        "from skart_stream.readers._tables.text import quick as rows\n"
        "assert read('run.csv')['x'].mean() == 2 and 'pyarrow' not in sys.modules\n"
        "sys.modules['pyarrow'], rows._WORTH_PYARROW = None, 0\n"
        "assert read('run.csv')['x'].mean() == 2"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], cwd=tmp_path, check=True)
