"""Quantiles, formulas, chains, selections and early reviews give their released answers.

A failure here means that a user's saved run would change. Mend the code, and never the file.
"""

import gzip
import json

import pytest
from second_release import CASES, answers
from support import DATA, quiet
from test_released import PRECISE, assert_agrees

RECORDED = json.loads(gzip.decompress((DATA / "second_release" / "answers.json.gz").read_bytes()))


@quiet
@pytest.mark.parametrize("name", CASES)
def test_a_new_run_gives_the_released_requests_and_answers(name):
    found, recorded = answers(name), RECORDED[name]
    if name.startswith("quantile") and not PRECISE:
        for review in recorded["history"]:
            review.pop("standard_error", None)  # It comes from the limits, and so from SciPy.
    assert_agrees(found, recorded)
    # That comparison allows new warnings, but a sound run must not gain this false alarm.
    assert is_contradicted(found) == is_contradicted(recorded)


def is_contradicted(run):
    return any(each["code"] == "contradicted" for each in run["changed"]["warnings"])
