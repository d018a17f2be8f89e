"""Checkpoints and pickles from an earlier release open, and give the answers that it gave.

A failure here means that a user's saved run would change. Mend the code, and never the files.
"""

import gzip
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from released import CASES, PICKLED_CASES, advance, facts, paused
from scipy import stats
from support import quiet

import skart_stream
from skart_stream import classical

pytestmark = quiet

FOLDER = Path(__file__).parent / "data" / "released"


def read(name):
    return gzip.decompress((FOLDER / f"{name}.gz").read_bytes())


RECORDED = json.loads(read("outcomes.json"))


def scipy_is_precise():
    """Older releases find Student's quantiles to only about eight digits."""
    degrees = np.arange(2, 200)
    return np.allclose(stats.t.cdf(stats.t.ppf(0.025, degrees), degrees), 0.025, rtol=1e-12, atol=0)


PRECISE = scipy_is_precise()
# With such a SciPy these cannot be compared. Counts, verdicts, means and errors still are.
FROM_SCIPY = (".low", ".high", ".half_width", ".p_value", ".critical_value")
# SciPy 1.18 weights the Shapiro-Wilk test by exact normal quantiles, where earlier releases used an
# approximation good to about seven digits. On 2,000 samples that moved p by up to 4e-7 of itself.
SHAPIRO_WILK = 1e-6


def public_class(name):
    return getattr(skart_stream, name, None) or getattr(classical, name)


def is_corrected(found, recorded):
    """``AdaptiveSession.estimate()`` was N-Skart's, or its refusal, and is now its own."""
    return found.get("method") == "adaptive" and recorded.get("method", "nskart") == "nskart"


def assert_agrees(found, recorded, where="", tolerance=1e-9):
    """A later release may add fields and warnings, and must keep everything that was there."""
    if where.endswith(".warnings"):
        assert {each["code"] for each in found} >= {each["code"] for each in recorded}, where
    elif where.endswith(".estimate") and recorded and is_corrected(found, recorded):
        assert found["n_observations"] == recorded.get("n_observations", found["n_observations"])
    elif isinstance(recorded, dict):
        assert found.keys() >= recorded.keys(), where
        for key, value in recorded.items():
            is_shapiro = key == "p_value" and recorded.get("phase") == "normality"
            assert_agrees(found[key], value, f"{where}.{key}", SHAPIRO_WILK if is_shapiro else 1e-9)
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for i, value in enumerate(recorded):
            assert_agrees(found[i], value, f"{where}[{i}]")
    elif isinstance(recorded, float):
        if PRECISE or not where.endswith(FROM_SCIPY):
            assert found == pytest.approx(recorded, rel=tolerance, abs=0), where
    else:
        assert found == recorded, where


def load(name, stage, folder):
    path, kind = folder / "run.skart", RECORDED["cases"][name]["kind"]
    path.write_bytes(read(f"{name}.{stage}.skart"))
    return public_class(kind).load(path, **{"trusted": True} if kind == "ParallelRuns" else {})


def assert_carries_on(subject, name):
    recorded = RECORDED["cases"][name]
    assert_agrees(facts(subject), recorded["unfinished"])
    assert_agrees(facts(advance(subject, CASES[name].series)), recorded["finished"])


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].keep_finished])
def test_a_finished_checkpoint_gives_the_released_answer(name, tmp_path):
    assert_agrees(facts(load(name, "finished", tmp_path)), RECORDED["cases"][name]["finished"])


@pytest.mark.parametrize("name", RECORDED["cases"])
def test_an_unfinished_checkpoint_carries_on_to_the_released_answer(name, tmp_path):
    assert_carries_on(load(name, "unfinished", tmp_path), name)


@pytest.mark.parametrize("name", RECORDED["cases"])
def test_a_new_run_gives_the_released_answer(name):
    """Checkpoints hold every setting, so only this shows a changed default."""
    assert_carries_on(paused(name), name)


def pickled(name):
    data = read(f"{name}.pickle")
    if np.__version__ == "1.26.0" and b"numpy._core" in data:
        pytest.skip("numpy reads the arrays in numpy 2's pickles only from 1.26.1 on.")
    return data


@pytest.mark.parametrize("name", RECORDED["pickles"])
def test_a_pickle_opens(name):
    value, recorded = pickle.loads(pickled(name)), RECORDED["pickles"][name]
    assert type(value) is public_class(recorded["kind"])
    assert_agrees(facts(value), recorded["facts"])
    if name in PICKLED_CASES:
        assert_carries_on(value, name)


def opened_afresh(opening, data):
    """The facts of ``value``, from a process that has imported no more than ``opening`` does."""
    script = (
        f"import sys; data = sys.stdin.buffer.read(); {opening}; "
        f"sys.path.append({str(Path(__file__).parent)!r}); "
        "import json, released; print(json.dumps(released.facts(value)))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", script], input=data))


@pytest.mark.parametrize("name", RECORDED["pickles"])
def test_a_pickle_opens_in_a_fresh_process(name):
    found = opened_afresh("import pickle; value = pickle.loads(data)", pickled(name))
    assert_agrees(found, RECORDED["pickles"][name]["facts"])


def test_a_group_with_a_replication_rule_loads_without_importing_classical():
    opening = "import skart_stream; value = skart_stream.SessionGroup.from_bytes(data)"
    found = opened_afresh(opening, read("mixed_group.finished.skart"))
    assert_agrees(found, RECORDED["cases"]["mixed_group"]["finished"])


@pytest.mark.skipif(not PRECISE, reason="This SciPy is too old to compare limits and p-values.")
def test_the_comparison_allows_a_new_warning_but_no_lost_one_or_changed_number():
    recorded = RECORDED["pickles"]["estimate"]["facts"]
    found = recorded | {"warnings": [{"code": "new"}, *recorded["warnings"]]}
    assert_agrees(found, recorded)
    for key, value in ("warnings", []), ("low", recorded["low"] * (1 + 2e-9)), ("status", "ok"):
        with pytest.raises(AssertionError, match=key):
            assert_agrees(found | {key: value}, recorded)
