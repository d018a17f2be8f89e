"""Requests that failed, among those that worked."""

import numpy as np
import pytest
from support import quiet
from test_containers import WRITERS

from skart_stream.readers import read

pytestmark = quiet

ROW = np.arange(1500)
TIMES = np.random.default_rng(0).normal(200, 20, len(ROW)).round()
FAILING = {
    "often": ROW % 5 == 2,
    "mostly": ROW % 5 != 2,
    "late and seldom": (ROW > 1200) & (ROW % 100 == 7),
}
# The name, and what it has for a success and for a failure.
MARKS = [
    ("success", True, False),
    ("failed", 0, 1),
    ("status", 200, 499),
    ("responseCode", "200", "Non HTTP response code"),
    ("result", "OK", "KO"),
    ("exception", None, "Timeout()"),
    ("exit_code", 0, 137),
]


def mixed(tmp_path, table, kind="csv", **options):
    (tmp_path / "run").write_bytes(WRITERS[kind](table))
    found = read(tmp_path / "run", **options)
    return found, [note.data for note in found.notes if note.code == "mixed"]


def requests(failed, name, good, bad):
    return {"took": np.where(failed, 3, TIMES).tolist(), name: [bad if x else good for x in failed]}


@pytest.mark.parametrize("when", FAILING)
@pytest.mark.parametrize(("name", "good", "bad"), MARKS)
@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_failures_are_named_and_the_advice_leaves_them_out(tmp_path, kind, when, name, good, bad):
    table = requests(FAILING[when], name, good, bad)
    (data,) = mixed(tmp_path, table, kind, columns="took")[1]
    assert (data["label"], data["count"]) == (name, FAILING[when].sum())
    found, left = mixed(tmp_path, table, kind, columns="took", where={name: data["example"]})
    assert (found["took"].tolist(), left) == (TIMES[~FAILING[when]].tolist(), [])


def test_each_group_is_judged_by_itself(tmp_path):
    table = requests(FAILING["often"], "status", 200, 503)
    table["metric"] = ["requests", "duration"] * (len(ROW) // 2)
    table["took"][::2] = [1] * (len(ROW) // 2)
    (data,) = mixed(tmp_path, table, columns="took", by="metric")[1]
    assert (data["within"], data["means"][1]) == (" (metric=duration)", 3)


def test_a_late_remark_in_a_last_column_that_was_blank(tmp_path):
    failed = FAILING["late and seldom"]
    ends = np.where(failed, "KO\trefused", "OK\t ")
    lines = (f"REQUEST\t{1000 * i}\t{1000 * i + TIMES[i]:.0f}\t{ends[i]}\n" for i in ROW)
    (tmp_path / "run").write_text("".join(lines))
    found = read(tmp_path / "run", [2, 3])
    assert (found["3"] - found["2"]).tolist() == TIMES.tolist()
    assert [x.data["count"] for x in found.notes if x.code == "mixed"] == [failed.sum()]


@pytest.mark.parametrize(
    ("name", "column", "effect"),
    [
        ("success", FAILING["often"], 0),
        ("status", np.where(FAILING["often"], 200, 304), 1),
        ("failed", np.random.default_rng(1).poisson(1, len(ROW)), 50),
        ("level", 200 + np.random.default_rng(1).binomial(12, 0.4, len(ROW)), 50),
    ],
)
def test_what_only_looks_like_failures_that_matter(tmp_path, name, column, effect):
    table = {"took": (TIMES + effect * column).tolist(), name: column.tolist()}
    assert not mixed(tmp_path, table)[1]


@pytest.mark.parametrize("other", [300, 500])
def test_a_setting_that_was_swept_is_a_label_and_no_status_code(tmp_path, other):
    setting = np.where(ROW < 500, 200, other)
    table = {"took": (TIMES + setting).tolist(), "temperature": setting.tolist()}
    (data,) = mixed(tmp_path, table, columns="took")[1]
    assert (data["label"], data["groups"]) == ("temperature", ("200", str(other)))


def test_a_swept_setting_with_no_name_is_a_label_too(tmp_path):
    setting = np.where(ROW < 500, 200, 300)
    np.savetxt(tmp_path / "run", np.c_[TIMES + setting, setting], "%d")
    assert [x.data["label"] for x in read(tmp_path / "run", 1).notes if x.code == "mixed"] == ["2"]
