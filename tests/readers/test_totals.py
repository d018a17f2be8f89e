"""A last row of sums or means is left out if its numbers prove it. A label alone only warns."""

import json

import numpy as np
import pandas as pd
import pytest
from support import objects, quiet, write

from skart_stream.readers import Reader, read

pytestmark = quiet
EXACT = np.random.default_rng(0).exponential(size=1200)
WAIT = EXACT.round(3)
ROWS = "job,wait\n" + "".join(f"job{i},{x}\n" for i, x in enumerate(WAIT))
STEPS = "step,wait\n" + "".join(f"{i},{x}\n" for i, x in enumerate(WAIT))
TOTAL, MEAN = f"Total,{WAIT.sum():.3f}\n", f"Mean,{WAIT.mean():.3f}\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def codes(found):
    return {note.code for note in found.notes} & {"totals", "summary_row", "no_step"}


@pytest.mark.parametrize("rows", [ROWS, STEPS], ids=["labels", "steps"])
@pytest.mark.parametrize(
    "footer",
    [
        TOTAL,
        MEAN,
        TOTAL + MEAN,
        MEAN + "\n" + TOTAL,
        f"{TOTAL},{WAIT.mean():.2f}\n",
        f",{WAIT.sum():.0f}\n",
        f",{EXACT.sum():.3f}\n",
        f",{WAIT.mean()}\n",
    ],
)
def test_sums_and_means_are_left_out(path, rows, footer):
    path.write_text(rows + footer)
    found = read(path)
    assert (found["wait"].tolist(), codes(found)) == (WAIT.tolist(), {"totals"})


@pytest.mark.parametrize(("rows", "code"), [(ROWS, "totals"), (STEPS, "cut_short")], ids=range(2))
def test_a_total_with_no_line_ending_is_left_out(path, rows, code):
    path.write_text(rows + TOTAL.strip())
    found = read(path)
    assert found["wait"].tolist() == WAIT.tolist()
    assert code in {note.code for note in found.notes}


@pytest.mark.parametrize("form", ["csv", "jsonl", "json", "parquet", "npy"])
def test_every_format_has_the_same_rule(path, form):
    frame = pd.DataFrame({"wait": WAIT, "signed": WAIT - 1, "lost": 0.0})
    frame = pd.concat([frame, frame.agg(["sum", "mean"])], ignore_index=True)
    if form == "parquet":
        pytest.importorskip("pyarrow")
    with path.open("wb") as file:
        {
            "csv": lambda: frame.to_csv(file, index=False),
            "jsonl": lambda: frame.to_json(file, orient="records", lines=True),
            "json": lambda: frame.to_json(file, orient="records"),
            "parquet": lambda: frame.to_parquet(file),
            "npy": lambda: np.save(file, frame.to_records(index=False)),
        }[form]()
    assert read(path)["wait"].tolist() == WAIT.tolist()


@pytest.mark.parametrize("footer", ["Total,9.5\n", "Median:,0.7\n", f"{TOTAL}Count,1200\n"])
def test_a_row_that_proves_nothing_is_read_with_a_warning(path, footer):
    path.write_text(ROWS + footer)
    found = read(path)
    assert found["wait"].tolist() == [*WAIT, float(footer.split(",")[-1])]
    assert "summary_row" in codes(found)


def test_a_category_that_recurs_is_no_label(path):
    path.write_text(ROWS + MEAN.replace("Mean", "average") + "average,2.5\n")
    found = read(path)
    assert (len(found["wait"]), codes(found)) == (1202, set())


def test_where_sums_only_the_rows_that_it_picks(path):
    rows = "".join(f"a,{x}\nb,{x + 1}\n" for x in WAIT)
    path.write_text(f"site,wait\n{rows}a,{WAIT.sum()}\nTotal,1\n")
    found = read(path, where={"site": "a"})
    assert (found["wait"].tolist(), codes(found)) == (WAIT.tolist(), {"totals"})


def test_a_resumed_reader_knows_the_sums_so_far(path):
    text, position, values = "", None, []
    for more in ROWS, TOTAL, MEAN:
        path.write_text(text := text + more)
        with Reader(path, growing=True, resume=position) as reader:
            values += [x for piece in reader for x in piece["wait"]]
        position = json.loads(json.dumps(reader.position))
    assert values == WAIT.tolist()


def test_a_position_without_the_sums_can_only_warn(path):
    path.write_text(ROWS)
    with Reader(path, growing=True) as reader:
        list(reader)
    path.write_text(ROWS + TOTAL)
    position = {key: value for key, value in reader.position.items() if key != "totals"}
    assert codes(read(path, growing=True, resume=position)) == {"summary_row"}


@pytest.mark.parametrize("command", ["summary", "estimate", "watch"])
def test_the_warning_is_on_the_result(cli, command):
    write(ROWS + "Total,9.5\n")
    (result,) = objects(cli(f"{command} run.csv --json")[1])
    assert [each["code"] for each in result["input_warnings"]] == ["summary_row"]
