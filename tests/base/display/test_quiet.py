"""A table has few lines under it, is the same from every source, and agrees with itself."""

import re

import numpy as np
import pytest
from support import noise, objects, quiet, write

from skart_stream import (
    AdaptiveSession,
    SessionGroup,
    SkartSession,
    SkartWarning,
    adaptive,
    compare,
    pooled,
    summarize,
)

pytestmark = quiet


def headings(text):
    return re.split(r"\s{2,}", next(x for x in text.splitlines() if x.startswith("Series")))


def flowing(thing):
    return " ".join(str(thing).split())


def ramps(count):
    return {f"x{i}": noise(200, i) + np.arange(200) / 10 for i in range(count)}


def test_each_kind_of_warning_is_said_once_and_the_results_keep_them_all():
    with pytest.warns(SkartWarning) as heard:
        result = summarize(ramps(40))
    assert [str(x.message)[:11] for x in heard] == ["Series 'x0'"]
    assert "and 34 more: [insufficient_data]" in str(heard[0].message)
    assert len(str(result).splitlines()) <= 1 + 40 + 2
    assert all(len(each.warnings) == 2 for each in result.values())
    with pytest.warns(SkartWarning) as heard:
        compare(ramps(40), {name: 1 + x for name, x in ramps(40).items()})
    assert len(heard) <= 3


def test_the_length_that_each_series_needs_is_in_its_row():
    smooth = {"A": 90, "T": 110}  # Each is worth about a dozen independent values.
    slow = {x: np.convolve(noise(1300), np.ones(width), "valid") for x, width in smooth.items()}
    result = summarize(slow)
    needs = [f"{each.warnings[0].data['needed']:,}" for each in result.values()]
    assert needs[0] != needs[1]
    assert re.findall(r"([\d,]+)  too short", str(result)) == needs
    assert flowing(result).count("may be enough") == 1
    assert "every series (figures for the first)" in flowing(result)


def test_what_files_share_is_said_once(cli):
    for name, values in ramps(5).items():
        text = "step,x\n" + "".join(f"{i},{x}\n" for i, x in enumerate(values))
        write(text + "done\n" * (name == "x3"), f"{name}.csv")
    code, out, err = cli("summary x0.csv x1.csv x2.csv x3.csv x4.csv")
    assert (code, out.count("not settled"), flowing(out).count("may well miss")) == (3, 5, 1)
    shared, own = err.splitlines()
    assert "x0.csv: Left out 'step'" in shared
    assert shared.endswith("(Likewise in 'x1.csv', 'x2.csv', 'x3.csv' and 1 more.)")
    assert "x3.csv, line 202: Skipped 'done'" in own


def test_what_columns_share_is_noted_once(cli):
    rows = 10 + noise(30_000).reshape(-1, 3)
    write("a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    write("a\n" + "".join(f"{a}\n" for a in rows[:, 1]), "one.csv")
    (note,) = cli("watch run.csv -r 5%")[2].splitlines()
    assert "of the 10,000 observations read. (Likewise for 'b', 'c'.)" in note
    assert "Left out 'b', 'c' (on one side only)" in cli("compare run.csv one.csv")[2]
    write("a,b,c\n" + "".join(f"{a},{b},{c}\n" for c, a, b in rows), "two.csv")
    assert "were pooled for b (2), c (2)." in cli("summary run.csv one.csv two.csv --pool")[2]


def test_constant_columns_take_one_line(cli):
    write("x,size,rate\n" + "".join(f"{x},45,0.5\n" for x in noise(300)))
    code, out, _ = cli("summary run.csv")
    _, row, line = out.splitlines()
    assert (code, row[0]) == (0, "x")
    assert line.startswith("Constant: size = 45, rate = 0.5.")
    records = objects(cli("summary run.csv --json")[1])
    assert [each["status"] for each in records] == ["ok", "constant", "constant"]
    assert "seed" not in str(records)


def test_watch_does_not_advise_waiting_for_a_constant_that_it_overlooks(cli):
    write("x,size\n" + "".join(f"{x},45\n" for x in 10 + noise(3000)))
    for flags, expected in ("", (0, False)), ("-c size", (3, True)):
        code, _, err = cli(f"watch run.csv -r 5% {flags}")
        assert (code, "Give --follow" in err) == expected


def test_commands_and_groups_have_the_same_headings(cli):
    write("x\n" + "".join(f"{x}\n" for x in 10 + noise(20_000)))
    group = SessionGroup({"x": SkartSession(min_observations=15_000)})
    group.feed({"x": noise(20_000)})
    lines = "summary run.csv", "estimate run.csv", "watch run.csv --checkpoint c", "inspect c"
    texts = [cli(line)[1] for line in lines]
    texts += map(str, (group, group.outcome, summarize(noise(999))))
    assert len({tuple(headings(text)) for text in texts}) == 1


@pytest.mark.parametrize("is_common", [False, True])
def test_a_share_has_no_limit_beyond_zero_or_one(is_common):
    events = (np.arange(400) % 200 == 120) ^ is_common
    found = summarize({"x": events}, formulas=["mean(x > 0.5)"])
    for each in (*found.values(), adaptive(events)):
        assert (each.high if is_common else each.low) == is_common
        assert each.half_width == max(each.mean - each.low, each.high - each.mean)
    # A sample of other values proves no bound.
    other = adaptive(0.7 * events)
    assert other.high > 0.7 if is_common else other.low < 0


def test_a_session_s_share_is_bounded_only_in_print():
    session = AdaptiveSession(max_observations=400)
    found = session.feed(np.arange(400) % 200 == 120)
    assert found.low < 0
    assert "interval [0.000, " in str(found)


def test_an_interval_clear_of_its_threshold_says_why_it_is_undecided():
    found = AdaptiveSession(threshold=5, max_observations=3000).feed(noise(3000))
    assert "undecided about 5 (looks below, unconfirmed)" in str(found)
    assert "looks" not in str(summarize(noise(3000), threshold=noise(3000).mean()))


def test_a_diverging_value_has_few_digits():
    found = AdaptiveSession(threshold=5).feed(np.arange(9000) / 7 + noise(9000))
    assert f"mean {found.mean:.6g}, " in str(found)
    assert "adaptive, diverging: " in str(found)


def test_a_session_shows_one_goal():
    session = SkartSession(relative_precision=0.001)
    session.feed(10 + noise(10_000))
    assert len(re.findall(r"goal (?:is )?\d", flowing(session))) == 1


def test_a_disagreement_names_a_few_runs_and_keeps_them_all():
    found = pooled(noise(32 * 200).reshape(32, -1) + np.arange(32)[:, None])
    (warning,) = (each for each in found.warnings if each.code == "disagreement")
    assert f"7 and {len(warning.data['runs']) - 8} more differ" in warning.message
    assert "unreliable (disagreement" in str(found)
