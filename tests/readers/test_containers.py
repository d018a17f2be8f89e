"""One table means the same in every container. Each seed draws a table with its own oddities."""

import csv
import datetime
import io
import json
import os
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import quiet
from test_compression import written
from test_spreadsheets import ods, xlsx

from skart_stream import summarize
from skart_stream.readers import ReadError, read

pytestmark = quiet

START = datetime.datetime(2024, 3, 1, 10)


def cell_text(cell):
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()}s"
    return cell.isoformat() if isinstance(cell, datetime.datetime) else cell


def as_csv(table):
    file = io.StringIO()
    csv.writer(file).writerows([map(cell_text, row) for row in rows_of(table)])
    return file.getvalue().encode()


def rows_of(table):
    return [list(table), *map(list, zip(*table.values(), strict=True))]


def records(table):
    return [dict(zip(table, map(cell_text, row), strict=True)) for row in rows_of(table)[1:]]


def typed(table):
    """Arrow has one type to a column, so one of mixed cells is text."""
    columns = {}
    for name, cells in table.items():
        try:
            columns[name] = pa.array(cells)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            columns[name] = pa.array([x if x is None else str(cell_text(x)) for x in cells])
    return pa.table(columns)


def as_arrow(table):
    file = io.BytesIO()
    with pa.ipc.new_file(file, typed(table).schema) as writer:
        writer.write(typed(table))
    return file.getvalue()


WRITERS = {
    "csv": as_csv,
    "jsonl": lambda table: "".join(json.dumps(x) + "\n" for x in records(table)).encode(),
    "json": lambda table: json.dumps(records(table)).encode(),
    "parquet": lambda table: written(lambda file: pq.write_table(typed(table), file)),
    "arrow": as_arrow,
    "xlsx": lambda table: xlsx(rows_of(table)),
    "ods": lambda table: ods(rows_of(table)),
}


def drawn(seed):
    """A table, and the options to read it with."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice([40, 150, 1700], p=[0.45, 0.5, 0.05]))
    row, coin = np.arange(size), rng.integers(2, size=size)
    x = rng.exponential(2, size).round(4)
    firsts = {
        "step": row * 10,
        "iter": np.r_[row[:-8], row[-12:-4]],
        "t": x.cumsum().round(4),
        "customer": row + 1,
        "start": rng.exponential(size=size).cumsum().round(4),
        "heat": (300 - 280 * 0.8**row).round(4),
        "when": [START + datetime.timedelta(seconds=int(i)) for i in row],
        "stamp": [f"{START + datetime.timedelta(seconds=int(i))}" for i in row],
    }
    others = {
        "count": rng.poisson(3, size),
        "pause": [f"{i}ms" for i in rng.integers(1, 900, size)],
        "lap": [datetime.timedelta(milliseconds=int(i)) for i in rng.integers(-500, 9000, size)],
        "quoted": [f"{i:.2f}" for i in rng.normal(size=size)],
        "comma": [f"{i:.2f}".replace(".", ",") for i in rng.normal(size=size)],
        "marks": [str(rng.choice(["1.234", "2,5", "3.5"])) for _ in row],
        "success": coin.astype(bool),
        "code": np.where(coin, 200, 503),
        "job": np.array(["good", "average"])[coin],
        "run": 2 * row // size,
        "log_weight": rng.normal(size=size).round(4),
        "remark": [f"case {i}" for i in row],
        "gappy": [None if i % 17 == 5 else 1.5 + i % 4 for i in row],
    }
    first = str(rng.choice(list(firsts)))
    names = rng.choice(list(others), rng.integers(4), replace=False).tolist()
    table = {first: firsts[first], "x": x + 20 * coin * (rng.random() < 0.4)}
    table = {
        k: np.array(v, object).tolist() for k, v in (table | {k: others[k] for k in names}).items()
    }
    if rng.random() < 0.3:
        label, total = [("Total", sum), ("Mean", np.mean), (None, sum)][rng.integers(3)]
        for name, cells in table.items():
            cells.append(float(total(cells)) if name == "x" else label if name == first else None)
    options = {"skip_missing": True} if rng.random() < 0.4 else {}
    if labels := [k for k in names if k in ("success", "code", "job", "run")]:
        options |= [{}, {"by": labels}, {"where": {labels[0]: table[labels[0]][0]}}][
            rng.integers(3)
        ]
    if rng.random() < 0.2:
        options["columns"] = ["x", *(k for k in names if k not in labels)]
    return table, options


def meaning(path, options):
    """The series and notes, or the error. The words for a place or an empty cell may differ."""

    def plain(message):
        message = re.sub(r"^.*?run(, \w+ \d+)?: ", "", message)
        return message.replace(" (empty, null or nan)", "")

    try:
        found = read(path, **options)
    except ReadError as error:
        return plain(str(error))
    notes = [(x.code, plain(x.message)) for x in found.notes if x.code != "format"]
    return {name: values.round(9).tolist() for name, values in found.items()}, sorted(notes)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SKART_CONTAINER_TABLES", "60"))))
def test_every_container_gives_the_same_series_and_notes(tmp_path, seed):
    table, options = drawn(seed)
    found = {}
    for kind, writer in WRITERS.items():
        (tmp_path / "run").write_bytes(writer(table))
        found[kind] = meaning(tmp_path / "run", options)
        assert found[kind] == found["csv"], (kind, list(table), options)
    if isinstance(found["csv"], tuple) and "x" in found["csv"][0] and "where" not in options:
        assert found["csv"][0]["x"][:40] == np.round(table["x"][:40], 9).tolist()


@pytest.mark.parametrize("seed", range(30))
def test_a_frame_has_the_counters_that_its_file_has(tmp_path, seed):
    table = dict(list(drawn(seed)[0].items())[:2])
    frame = pd.DataFrame({name: cells[:40] for name, cells in table.items()})
    frame.to_csv(tmp_path / "run", index=False)
    assert list(summarize(frame)) == list(read(tmp_path / "run"))


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("place", [20, 1100])
def test_a_word_among_numbers_is_never_passed_over_in_silence(tmp_path, kind, place):
    """A file that declares the column to be text has no fault, so its other columns are read."""
    table = {"x": [i % 7 for i in range(1200)], "code": [i % 5 for i in range(1200)]}
    table["code"][place] = "A17"
    (tmp_path / "run").write_bytes(WRITERS[kind](table))
    assert "'A17' in column 'code' is not a number" in meaning(
        tmp_path / "run", {"columns": "code"}
    )
    found = meaning(tmp_path / "run", {})
    if kind in ("parquet", "arrow"):
        assert found[0]["x"] == table["x"]
        assert "'code'" in found[1][0][1]
    else:
        assert "'A17' in column 'code' is not a number" in found


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("options", [{}, {"by": "job"}])
def test_a_row_of_totals_may_have_empty_cells(tmp_path, kind, options):
    x = np.random.default_rng(0).exponential(size=60).round(3).tolist()
    table = {"job": ["a"] * 60 + [None], "x": [*x, sum(x)], "y": [*x[::-1], None]}
    (tmp_path / "run").write_bytes(WRITERS[kind](table))
    assert list(meaning(tmp_path / "run", options)[0].values()) == [x, x[::-1]]
    table["x"][-1] = 1.5
    (tmp_path / "run").write_bytes(WRITERS[kind](table))
    assert "Column 'y' has no value" in meaning(tmp_path / "run", options)
