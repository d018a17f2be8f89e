"""Models that no worker can import, in real processes that are not forked from their parent.

A script on standard input is the hardest case. Like a notebook it cannot be imported, and it also
claims a file that does not exist.
"""

import json
import multiprocessing
import os
import subprocess
import sys

import pytest
from support import ROOT

# A fork server imports the package once for all its workers, which keeps the tests quick.
START = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"

HIDE = """
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name == "cloudpickle" else find(name, *rest)
"""

MODEL = """
import numpy as np

class Noise:
    def __init__(self, rng):
        self.rng = np.random.default_rng(rng)

    def __call__(self, n):
        return self.rng.normal(size=n)

def replicate(rng):
    return rng.normal()
"""

TOOLS = """
import json, multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from skart_stream import ParallelRuns, Selection, SkartError
from skart_stream.classical import SequentialReplications

copies = partial(ParallelRuns, Noise, copies=2, rng=1)
WAYS = {
    "travelling": lambda **on: copies().run(**on),
    "resident": lambda **on: copies(build_in_workers=True).run(**on),
    "selection": lambda **on: Selection([1, 2], indifference=1).run(
        build={seed: partial(Noise, seed) for seed in (1, 2)}, **on
    ),
    "replications": lambda **on: SequentialReplications(absolute_precision=0.5).run_parallel(
        replicate, rng=1, **on
    ),
}

def loaded(path):
    return lambda **on: ParallelRuns.load(path, trusted=True).run(**on)

def attempt(way, **on):
    try:
        return way(**on) == way(executor=ThreadPoolExecutor(1))
    except SkartError as error:
        return f"{type(error).__name__}: {error}"

def report(start, *ways):
    multiprocessing.set_start_method(start)
    multiprocessing.set_forkserver_preload(["__main__", "skart_stream.classical"])
    with ProcessPoolExecutor(1) as pool:
        found = [attempt(way, **on) for way in ways for on in ({"executor": pool}, {"workers": 1})]
        assert pool.submit(abs, -1).result() == 1
    print(json.dumps(found))
"""


@pytest.fixture
def python(tmp_path):
    """Runs a script, and gives its report: an error, or True if the result is that of threads."""
    hiding = tmp_path / "hiding"
    hiding.mkdir()
    (hiding / "sitecustomize.py").write_text(HIDE)

    def python(script, *, cloudpickle, source="-"):
        (tmp_path / "job.py").write_text(script)
        paths = [ROOT] if cloudpickle else [ROOT, hiding]
        done = subprocess.run(
            [sys.executable, source],
            input=script,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return python


def test_without_cloudpickle_the_error_names_it_and_the_other_advice_works(python, tmp_path):
    run = f"copies().save('runs'); report({START!r}, *WAYS.values(), loaded('runs'))"
    errors = python(MODEL + TOOLS + run, cloudpickle=False)
    assert len(errors) == 10
    for error in errors:
        assert error.startswith("WorkerError: A worker cannot load the model")
        assert "skart-stream[cloudpickle]" in error

    resume = f"if __name__ == '__main__': report({START!r}, loaded('runs'))"
    assert python(MODEL + TOOLS + resume, cloudpickle=False, source="job.py") == [True] * 2
    (tmp_path / "model.py").write_text(MODEL)
    assert python("from model import *" + TOOLS + run, cloudpickle=False) == [True] * 10


def test_with_cloudpickle_all_works_and_a_checkpoint_then_needs_it(python):
    run = f"copies().save('runs'); report({START!r}, *WAYS.values(), loaded('runs'))"
    assert python(MODEL + TOOLS + run, cloudpickle=True) == [True] * 10

    nameless = "lambda **on: ParallelRuns(lambda rng: lambda n: 0, copies=2)"
    run = f"report({START!r}, loaded('runs'), {nameless})"
    errors = python(MODEL + TOOLS + run, cloudpickle=False)
    assert [error.partition(":")[0] for error in errors[::2]] == [
        "WorkerError",
        "InvalidArgumentError",
    ]
    assert all("skart-stream[cloudpickle]" in error for error in errors)


def test_a_script_on_standard_input_works_under_spawn_and_keeps_its_name(python):
    run = "report('spawn', WAYS['travelling']); assert __file__ == '<stdin>'"
    assert python(MODEL + TOOLS + run, cloudpickle=True) == [True] * 2
