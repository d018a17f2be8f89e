"""A doubt about a table's rows is in the warnings of each result that it bears on."""

import attrs
import numpy as np
import pandas as pd
import pytest
from support import codes, noise, objects, quiet, write

from skart_stream import SkartWarning, adaptive, readers, summarize

pytestmark = quiet
A, B = 5 + noise(6000), 5 + noise(6000, seed=1)
STACKED = {"step": np.arange(6000) % 1500, "a": A, "b": B}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(table):
    pd.DataFrame(table).to_csv("run.csv", index=False)
    return readers.read("run.csv")


def codes_of(result):
    return {name: codes(each) for name, each in result.items()}


def test_runs_stacked_in_one_table_mark_each_result_and_are_told_once():
    with pytest.warns(SkartWarning, match=r"starts again 3 times.*runs=") as issued:
        result = summarize(STACKED)
    assert codes_of(result) == {"a": ["backwards"], "b": ["backwards"]}
    assert attrs.evolve(result["a"], warnings=()) == adaptive(A)
    told = len(issued), str(result).count("starts again"), result._repr_html_().count("again")
    assert told == (1, 1, 1)


def test_the_readers_doubts_reach_summarize_and_are_not_issued_again(recwarn):
    columns = saved(STACKED)
    recwarn.clear()
    result = summarize(columns, quantiles=[0.5], formulas=["mean(a) / mean(b)"])
    assert (result.converged, list(codes_of(result).values())) == (True, [["backwards"]] * 5)
    assert len(recwarn) == 0


def test_a_mere_note_or_a_column_called_notes_is_no_doubt():
    table = {"step": np.arange(6000), "a": A, "notes": B}
    for data in saved(table), pd.DataFrame(table):
        assert codes_of(summarize(data)) == {"a": [], "notes": []}


def test_a_doubt_goes_once_its_advice_is_taken():
    columns = saved({"step": STACKED["step"], "run": np.arange(6000) // 1500, "a": A})
    assert set(codes(summarize(columns)["a"])) == {"mixed", "backwards"}
    assert not any(codes_of(summarize(columns, by="run")).values())

    rows = [f"{x}\n" for x in A]
    write("".join(["a\n", *rows[:100], "# Adaptation terminated\n", *rows[100:]]))
    found = [codes(summarize(readers.read("run.csv"), discard=n)["a"]) for n in (99, 100)]
    assert found == [["warmup"], []]


def test_weights_bear_on_the_results_that_leave_them_out():
    weighted = "mean(mc_wt * a) / mean(mc_wt)"
    result = summarize(saved({"a": A, "mc_wt": B}), formulas=[weighted, "var(a)"])
    expected = {"a": ["weights"], "mc_wt": [], weighted: [], "var(a)": ["weights"]}
    assert codes_of(result) == expected


def test_an_angle_bears_only_on_its_own_column(cli):
    rows = "".join(f"{i} {a / 9} {b}\n" for i, (a, b) in enumerate(zip(A, B, strict=True)))
    write(f"#! FIELDS time phi d\n#! SET min_phi -pi\n#! SET max_phi pi\n{rows}")
    found = objects(cli("summary run.csv --quantile 0.5 --formula mean(sin(phi)) --json")[1])
    assert [x["column"] for x in found if x["warnings"]] == ["phi", "phi p50"]
    assert len(found) == 5


@pytest.mark.parametrize("command", ["summary", "estimate", "watch", "review"])
def test_a_command_has_the_doubt_on_each_result_and_prints_it_once(cli, command):
    saved(STACKED)
    code, out, _ = cli(f"{command} run.csv --json")
    assert (code, len(objects(out))) == (0, 2)
    for each in objects(out):
        assert (each["status"], each["warnings"]) == ("ok", each["input_warnings"])
    text = " ".join("".join(cli(f"{command} run.csv")[1:]).split())
    assert text.count(each["warnings"][0]["message"]) == 1


def test_a_doubt_about_thousands_bears_only_on_its_own_column():
    write(
        "a;b\n"
        + "".join(f"{a};{['950', '1.020'][i % 2]}\n" for i, a in enumerate(range(60, 0, -1)))
    )
    result = summarize(readers.read("run.csv"))
    assert ["thousands" in codes(each) for each in result.values()] == [False, True]
