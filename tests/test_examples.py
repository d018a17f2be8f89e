"""Runs each example as a user would."""

import re
import subprocess
import sys
import time
from pathlib import Path

from skart_stream import SkartSession

EXAMPLES = Path(__file__).parents[1] / "examples"


def command(name, *arguments):
    return [sys.executable, "-X", "utf8", EXAMPLES / name, *arguments]


def output(name, *arguments, cwd=None):
    return subprocess.check_output(command(name, *arguments), encoding="utf-8", cwd=cwd)


def assert_near_the_truth(text, count, precision=0.05):
    """Twice a 95% half-width is about four standard errors."""
    found = re.findall(r"mean ([\d.]+), .* half-width ([\d.]+)", text)
    truths = re.findall(r"true mean ([\d.]+)", text)
    assert len(found) == text.count(", converged") == count
    for (mean, half_width), truth in zip(found, truths, strict=True):
        assert abs(float(mean) - float(truth)) < 2 * float(half_width)
        assert float(half_width) <= 1.05 * precision * float(mean)  # Two digits are printed.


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
