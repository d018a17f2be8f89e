"""Runs each example as a user would, on a terminal that can show only ASCII."""

import ast
import math
import os
import re
import runpy
import subprocess
import sys
import time
from pathlib import Path

import pytest

from skart_stream import ControlledSession, SessionGroup, SkartSession, Sweep

EXAMPLES = Path(__file__).parents[1] / "examples"


def command(name, *arguments):
    return [sys.executable, EXAMPLES / name, *arguments]


def output(name, *arguments, cwd=None):
    env = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONUTF8": "0", "LC_ALL": "C"}
    return subprocess.check_output(command(name, *arguments), encoding="ascii", cwd=cwd, env=env)


def assert_near_the_truth(text, count, precision=0.05):
    """Twice a 95% half-width is about four standard errors."""
    found = re.findall(r"mean ([\d.]+), .* half-width ([\d.]+)", text)
    truths = re.findall(r"true mean ([\d.]+)", text)
    assert len(found) == text.count(", converged") == count
    for (mean, half_width), truth in zip(found, truths, strict=True):
        assert abs(float(mean) - float(truth)) < 2 * float(half_width)
        assert float(half_width) <= 1.05 * precision * float(mean)  # Two digits are printed.


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_text_that_an_example_could_print_is_ascii(path):
    nodes = list(ast.walk(ast.parse(path.read_bytes())))
    docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
    texts = [str(n.value) for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
    assert [text for text in texts if not text.isascii()] == []


def test_simpy_model_stops_at_its_precision():
    assert_near_the_truth(output("simpy_inline.py"), count=1)


def test_simpy_group():
    assert_near_the_truth(output("simpy_group.py"), count=3, precision=0.10)


def test_parallel_runs():
    assert_near_the_truth(output("parallel_runs.py"), count=1, precision=0.02)


def test_coroutines():
    assert_near_the_truth(output("coroutines.py"), count=3)


def test_a_killed_job_resumes_to_the_same_answer(tmp_path):
    unbroken, broken = tmp_path / "unbroken.skart", tmp_path / "broken.skart"
    expected = output("resumable_job.py", unbroken)
    with subprocess.Popen(command("resumable_job.py", broken)) as job:
        while job.poll() is None and not broken.exists():
            time.sleep(0.002)
        job.kill()
    assert not SkartSession.load(broken).done
    notice, _, answer = output("resumable_job.py", broken).partition("\n")
    assert notice.startswith("resumed at")
    assert answer == expected
    assert broken.read_bytes() == unbroken.read_bytes()


def test_a_killed_call_centre_gives_the_percentile_and_cost_that_erlang_predicts(tmp_path):
    checkpoint = tmp_path / "centre.skart"
    with subprocess.Popen(command("simpy_percentile.py", checkpoint)) as job:
        while job.poll() is None and not checkpoint.exists():
            time.sleep(0.002)
        job.kill()
    assert not SessionGroup.load(checkpoint).done
    text = output("simpy_percentile.py", checkpoint)
    assert text.startswith("Carrying on")
    found = re.findall(r"truly ([\d.]+)\n\S+ ([\d.]+), .*\[([\d.]+), ([\d.]+)\]", text)
    assert len(found) == text.count(", converged") == 2
    for truth, value, low, high in (map(float, each) for each in found):
        assert abs(value - truth) < high - low  # About four standard errors.


def test_the_race_of_staffing_plans_picks_the_one_that_erlang_predicts():
    text = output("simpy_selection.py")
    truths = re.findall(r"([\d.]+) with (\d)", text.partition("true costs")[2])
    assert len(truths) == 5
    assert text.startswith(f"Best: {min((float(c), n) for c, n in truths)[1]} agents, converged")


def test_the_clinic_is_staffed_as_erlang_predicts(tmp_path):
    def p90(doctors, load=10 * 20 / 60):
        busy = load**doctors / math.factorial(doctors) / (1 - load / doctors)
        waits = busy / (busy + sum(load**n / math.factorial(n) for n in range(doctors)))
        return 20 * math.log(waits / 0.1) / (doctors - load)

    text = output("simpy_sweep.py", tmp_path / "clinic.skart")
    table = Sweep.load(tmp_path / "clinic.skart")
    assert f"is {min(n for n in (4, 5, 6) if p90(n) < 30)} doctors" in text
    assert (table.at(doctors=3).status, table.at(doctors=3).verdict) == ("diverging", "above")
    for doctors in 4, 5, 6:
        found = table.at(doctors=doctors)
        assert found.verdict == ("below" if p90(doctors) < 30 else "above")
        assert found.low <= p90(doctors) <= found.high


def test_emcee_stops_at_its_precision():
    assert_near_the_truth(output("emcee_walkers.py"), count=1)


def test_a_controlled_simpy_queue_takes_far_fewer_customers():
    run = runpy.run_path(str(EXAMPLES / "simpy_controlled.py"))["run"]
    found = run(ControlledSession(relative_precision=0.03))
    assert abs(found.mean - 4) < 2 * found.half_width < 0.25
    least_uncorrected = 1976 * (1.96 / 0.12) ** 2  # From the variance of M/M/1 waits.
    assert found.n_observations < least_uncorrected / 8
