"""Each flag that a message about a file names is accepted, and gives the right result."""

import json
import math
import re

import pytest
from test_lammps import TOP
from test_tools import chain, rows

from skart_stream._cli.main import main

WAVE = [5 + (i * i % 11 - 4) / 8 for i in range(44)]  # Four whole periods, whose mean is 5.
OTHER = [x + 100 for x in WAVE]


def lines(template, values=WAVE):
    return "".join(template.format(i=i, x=x, y=x + 100) + "\n" for i, x in enumerate(values))


def thermo(start, values):
    shifted = "".join(f"{step} {x}\n" for step, x in enumerate(values, start))
    return f"Per MPI rank memory\nStep x\n{shifted}Loop time of 1\n"


VECTORS = "version 2\nrun a\nvector 0 N x TV\n"
AVERAGES = "# a\n# TimeStep Number-of-rows\n# Row x\n" + lines("{i} 2\n1 {y}\n2 {x}")
STEP = " NSTEP = {i} TIME(PS) = {i}.0\n x = VALUE\n ---"
CASES = {
    "lammps block": (TOP + thermo(0, WAVE) + thermo(99, OTHER), "--block 1"),
    "lammps join": (TOP + thermo(0, WAVE[:9]) + thermo(8, WAVE[8:]), "--join-blocks"),
    "lammps averages": (AVERAGES, "--where Row=2"),
    "gromacs": (f'@ s0 legend "x"\n{rows(OTHER)}&\n{rows(WAVE)}', "--block 2"),
    "stan chain": (chain(OTHER) + chain(WAVE), "--block 2"),
    "stan warm-up": (chain([9] * 6 + WAVE, "num_warmup = 6;save_warmup = 1", 6), "--discard 6"),
    "amber": (
        " Amber 22 PMEMD\n"
        + lines(
            f"| TI region 1\n{STEP.replace('VALUE', '{y}')}\n| TI region 2\n"
            + STEP.replace("VALUE", "{x}")
        ),
        "--where region=2",
    ),
    "namd": ("ETITLE: TS x\nENERGY: 0\n" + lines("ENERGY: {i} {x}"), "--skip-damaged"),
    "omnet": (VECTORS + lines("0 {i} {y}") + VECTORS + lines("0 {i} {x}"), "--block 2"),
    "markup": ("<x a='1'/>\n" + rows(WAVE), "--format table"),
    "unnamed count": (
        "44\n" + lines("{x}", [x + 0.01 * (-1) ** i for i, x in enumerate(WAVE)]),
        "--skip-lines 1",
    ),
    "text before JSON": ("Running\n" + json.dumps(WAVE), "--skip-lines 1 --format json"),
    "thousands": ("x\n" + "950\n1.020\n-950\n-1.000\n" * 11, "--decimal ,"),
    "missing": ("x\n" + lines("{x}", [*WAVE[:9], math.nan, *WAVE[9:]]), "--skip-missing"),
    "short row": ("i,x\n" + lines("{i},{x}") + "44\n", "--skip-missing"),
    "glued": ("i,x\n" + lines("{i},{x}") + "44,5.44,5.1\n", "--skip-damaged"),
    "restart": ("step,x\n" + lines("{i},{x}") + f"43,{WAVE[-1]}\n", "--drop-superseded"),
    "a word": ("y,x\n" + lines("{y},{x}").replace("105.0,", "oops,", 1), "--column x"),
    "kinds of row": (lines("REQUEST\t{x}") + "USER\t1\t2\t3\n", "--where 1=REQUEST"),
    "failed requests": ("x,ok\n" + lines("{x},true\n{y},false"), "--where ok=true"),
    "metrics": ("metric,x,tag\n" + lines("wait,{x},1\nsent,9,"), "--where metric=wait --column x"),
    "k6": (
        lines('{{"metric":"a","type":"Point","data":{{"value":{x}}}}}\n')
        + lines('{{"metric":"b","type":"Point","data":{{"value":{y}}}}}\n'),
        "--where metric=a",
    ),
    "damaged record": (lines('{{"x": {x}}}') + '{"x": 1{"x"\n', "--skip-damaged"),
    "commas between columns": (
        "".join(f"{i % 3},{4 + i % 2 * 2}\n" for i in range(44)),
        "--delimiter comma -c 2",
    ),
    "commas for thousands": ("1,005\n-995\n" * 22, "--decimal . --delimiter tab"),
    "also a table": (lines("step = {i} x = {x}"), "--format key_value"),
    "keys among rows": (
        "a b\n" + lines("1 2\n3 4\n5 6") + lines("1 x= {x}"),
        "--format key_value",
    ),
    "long form": ("name,value\n" + lines("wait,{x}\nsize,{y}"), "--where name=wait"),
    "lammps rows by group": (AVERAGES, "--by Row"),
    "not UTF-8": ("caf\xe9\n" + lines("{x}"), "--encoding latin-1"),
    "uneven times": (
        "t,x\n" + "".join(f"{t},1\n{t + 1},6\n" for t in range(0, 221, 5)),
        "--time-column t --interval 5",
    ),
    "decimal commas": (lines("{x}").replace(".", ","), "--decimal ,"),
}


@pytest.mark.parametrize("case", CASES)
def test_advice_leads_to_the_right_rows(tmp_path, capsys, case):
    text, advice = CASES[case]
    path = tmp_path / "output"
    path.write_text(text, "latin-1")
    main(["summary", str(path)])
    assert advice.split()[0] in "".join(capsys.readouterr())
    main(["summary", str(path), "--json", *advice.split()])
    result = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert result["n_observations"] - result["warmup"] == len(WAVE)
    assert result["mean"] == pytest.approx(5)


@pytest.mark.parametrize(("end", "name"), [("pi", "phi"), ("180", "d.phi")])
def test_plumeds_formula_gives_the_circular_mean(tmp_path, capsys, end, name):
    half = math.pi if end == "pi" else 180
    angles = [(half * each + half) % (2 * half) - half for each in (0.8, 1.1) * 100]
    path = tmp_path / "COLVAR"
    header = f"#! FIELDS time {name}\n#! SET min_{name} -{end}\n#! SET max_{name} {end}\n"
    path.write_text(header + rows(angles))
    main(["summary", str(path)])
    formula = re.search(r"--formula\W+(atan2.*)['\"]\.", capsys.readouterr().err)[1]
    main(["summary", str(path), "--json", "--formula", formula])
    result = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert result["mean"] == pytest.approx(0.95 * half)


def test_a_flag_that_is_given_twice_says_which_value_counts(tmp_path, capsys):
    path = tmp_path / "output"
    path.write_text(lines("{x}", [99] * 3 + WAVE))
    main(["summary", str(path), "--json", "--discard", "1", "--discard", "3"])
    printed = capsys.readouterr()
    assert "--discard was given twice. 3 replaces 1." in printed.err
    assert json.loads(printed.out)["mean"] == pytest.approx(5)
    main(["summary", str(path), "--confidence", "0.9", "--discard", "3", "--discard", "3"])
    assert "twice" not in capsys.readouterr().err
