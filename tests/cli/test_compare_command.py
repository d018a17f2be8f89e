import json
from pathlib import Path

import numpy as np
import pytest
from support import objects, quiet

from skart_stream import compare

pytestmark = quiet
RNG = np.random.default_rng(1)
OLD, NEW = RNG.normal(10, 1, 1000), RNG.normal(11, 1, 3000)
OLDS, NEWS = ([RNG.normal(RNG.normal(x, 0.1), 1, 40) for _ in range(4)] for x in (10, 11))


def table(path, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path(path).write_text("\n".join([",".join(columns), *rows, ""]))


def hyperfine(path, **commands):
    results = [{"command": x, "mean": y.mean(), "times": list(y)} for x, y in commands.items()]
    Path(path).write_text(json.dumps({"results": results}, indent=1))


def jmh(path, unit="ms/op", **benchmarks):
    entries = [
        {"benchmark": x, "primaryMetric": {"scoreUnit": unit, "rawData": np.array(y).tolist()}}
        for x, y in benchmarks.items()
    ]
    Path(path).write_text(json.dumps(entries, indent=1))


@pytest.fixture
def cli(cli):
    table("old.csv", wait=OLD)
    table("new.csv", wait=NEW)
    for number, (old, new) in enumerate(zip(OLDS, NEWS, strict=True)):
        table(f"a{number}.csv", wait=old)
        table(f"b{number}.csv", wait=new)
    return cli


def check(cli, line, *sides, **options):
    """The command gives the numbers of ``compare``. Returns what it says besides."""
    _, out, err = cli(f"compare {line} --json")
    found = [(x["value"], x["low"], x["high"], x["status"]) for x in objects(out)]
    assert found == [
        (x.value, x.low, x.high, x.status) for x in compare(*sides, **options).values()
    ]
    return err


def test_two_files_or_two_groups(cli):
    err = check(cli, "old.csv new.csv --quantile 0.9", OLD, NEW, quantiles=[0.9])
    assert "Old is 'old.csv', and new is 'new.csv'" in err
    table("both.csv", version=["z"] * 1000 + ["a"] * 3000, wait=[*OLD, *NEW])
    assert "Old is 'z'" in check(cli, "both.csv --by version --difference", OLD, NEW, difference=1)
    table("other.csv", delay=NEW)
    check(cli, "old.csv other.csv", OLD, NEW)
    table("wider.csv", wait=NEW, cost=NEW)
    assert "Left out 'cost'" in check(cli, "old.csv wider.csv", OLD, NEW)


def test_wildcards_are_sets_of_runs(cli):
    check(cli, "a*.csv b*.csv", OLDS, NEWS, runs=0)
    check(cli, "a*.csv b*.csv --runs-differ", OLDS, NEWS, runs=0, runs_differ=True)


def test_hyperfine_and_jmh(cli):
    hyperfine("h.json", before=OLD, after=NEW)
    assert "Old is 'before'" in check(cli, "h.json", OLD, NEW)
    hyperfine("h1.json", before=OLD)
    hyperfine("h2.json", after=NEW)
    check(cli, "h1.json h2.json", OLD, NEW)
    jmh("j1.json", x=OLDS, y=NEWS)
    check(cli, "j1.json", OLDS, NEWS, runs=0, runs_differ=True)
    jmh("j2.json", y=OLDS)
    check(cli, "j1.json j2.json", NEWS, OLDS, runs=0, runs_differ=True)


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("", 0),
        ("--below 2%", 1),
        ("--below 1.02", 1),
        ("--below 15%", 0),
        ("--above -2%", 0),
        ("--below 10%", 3),
        ("--difference --below 1.5", 0),
        ("--below 100% --discard 990", 3),
    ],
)
def test_gates(cli, flags, code):
    assert cli(f"compare old.csv new.csv {flags}")[0] == code


@pytest.mark.parametrize(("errors", "code"), [([0] * 1000, 0), ([1] * 1000, 3), (OLD, 3)])
def test_a_gate_overlooks_a_constant_column_only_if_it_has_not_changed(cli, errors, code):
    table("x.csv", wait=NEW[:1000], errors=[0] * 1000)
    table("y.csv", wait=OLD, errors=errors)
    assert cli("compare x.csv y.csv --below 2%")[0] == code
    assert cli("compare x.csv y.csv --below 2% -c wait -c errors")[0] == 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a0.csv a1.csv b0.csv b1.csv", "in quotes"),
        ("a*.csv a0.csv", "no file in both"),
        ("old.csv", "--by"),
        ("old.csv new.csv --difference --below 2%", "not %"),
        ("old.csv new.csv --plot x.png", "summary --plot"),
        ("old.csv new.csv --runs-differ", "runs"),
        ("h.csv", "--export-json"),
        ("j1.json j2.json", "ms/op and ops/s"),
        ("three.json", "not 'a', 'b', 'c'"),
    ],
)
def test_refusals(cli, line, words):
    figures = dict.fromkeys(["mean", "stddev", "median", "user", "system"], (0.1, 0.2))
    table("h.csv", command="ab", **figures)
    jmh("j1.json", x=OLDS)
    jmh("j2.json", "ops/s", x=NEWS)
    hyperfine("three.json", a=OLDS[0], b=OLDS[1], c=OLDS[2])
    code, out, err = cli(f"compare {line}")
    assert (code, out) == (2, "")
    assert words in " ".join(err.split())
