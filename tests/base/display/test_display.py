"""How results look in a notebook and in a terminal."""

import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from support import noise, quiet, write

from skart_stream import (
    InvalidObservationError,
    PooledSession,
    QuantileSession,
    Selection,
    SessionGroup,
    SkartSession,
    TimeWeighted,
    adaptive,
    summarize,
)

pytestmark = quiet

NAME = "<script>alert('$x$')</script>"


def parsed(thing):
    """The cells of its table by row, and all its text. The HTML must be well formed."""
    root = ElementTree.fromstring(thing._repr_html_())
    assert not {"script", "img", "b"} & {each.tag for each in root.iter()}
    return [[cell.text for cell in row] for row in root.iter("tr")], " ".join(root.itertext())


def test_an_estimate_shows_its_interval_and_its_warnings():
    estimate = adaptive(noise(300).cumsum())
    (heading, row), text = parsed(estimate)
    cells = dict(zip(heading, row, strict=True))
    assert f"{cells['Mean']}, 95% interval {cells['95% interval']}" in str(estimate)
    assert cells["Status"] == "too short (correlated)"
    assert all(each.message in text for each in estimate.warnings)


def test_names_stay_text():
    group = SessionGroup({NAME: SkartSession(), "p": QuantileSession(0.9, confidence_level=0.9)})
    assert f"{NAME}: Need 1,280 more" in parsed(group)[1]
    group.feed(dict.fromkeys(group, noise(30_000)))
    selection = Selection([NAME, "b"], indifference=1)
    assert "Need 12,800 more" in parsed(selection)[1]
    selection.feed(NAME, noise(12_000)), selection.feed("b", noise(12_000, 1) + 1)
    for thing in group, group.outcome, summarize({NAME: noise(50)}), selection, selection.outcome:
        assert parsed(thing)[0][1][0] == NAME
    assert parsed(group)[0][2][2].endswith("(90%)")


def test_a_session_shows_its_request_or_a_late_contradiction():
    session = SkartSession(absolute_precision=0.02)
    session.feed(noise(3000))
    assert re.search(r"Need .*So far: \S+ \+/- \S+ \(goal 0.02\)", parsed(session)[1])
    session.feed(np.append(noise(20_000, 1), noise(3000, 2) + 5))
    assert "(contradicted)" in parsed(session)[1]
    assert "Run until time 2560" in parsed(TimeWeighted(SkartSession(), interval=2))[1]


def test_a_group_s_frame_says_which_series_are_done():
    group = SessionGroup({"a": SkartSession(), "b": SkartSession(absolute_precision=1e-9)})
    group.feed(dict.fromkeys(group, noise(9000)))
    frame = group.to_frame()
    assert frame["done"].tolist() == [True, False]
    assert frame["mean"].tolist() == [group["a"].outcome.mean, group["b"].estimate().mean]


@pytest.mark.parametrize("mean", [1e-5, 1e16, 1e-4, 0])
def test_one_interval_has_one_notation(mean):
    values = (mean or 1e-5) * 0.02 * (noise(400) - noise(400).mean()) + mean
    estimate = adaptive(values)
    for text in str(estimate), repr(estimate), str(summarize(values)):
        low, high = re.search(r"(?:\[|low=)(\S+), (?:high=)?([^\],]+)", text).groups()
        assert ("e" in low) == ("e" in high)
        assert [float(low), float(high)] == pytest.approx(
            estimate.confidence_interval, abs=estimate.half_width / 10
        )


def test_one_result_has_one_effective_size():
    result = summarize(np.exp(2 * np.convolve(noise(900), np.ones(25) / 5, "valid")))
    assert "independent values" in str(result)
    assert not re.search(r"\d independent", str(result))
    assert f" {result['series'].effective_size:.3g} " in str(result)


def test_a_mistyped_name_gets_a_suggestion(cli):
    write("wait,cost\n" + "1,2\n3,5\n" * 20)
    assert "Did you mean 'summary'?" in cli("sumary run.csv")[2]
    assert "put summary before its name" in cli("run.csv")[2]
    assert "Did you mean 'wait'?" in cli("summary run.csv -c wiat")[2]
    assert "Did you mean" not in cli("summary run.csv -c energy")[2]
    with pytest.raises(InvalidObservationError, match="Did you mean 'cost'"):
        summarize({"cost": noise(50)}, formulas=["mean(cots)"])


@pytest.mark.parametrize(
    ("line", "usage", "meant"),
    [
        ("summary run.csv --colum wait", "summary", "--column"),
        ("watch run.csv --quantle=0.9", "watch", "--quantile"),
        ("demo --relatve-precision 5%", "demo", "--relative-precision"),
        ("watch run.csv --method adaptve", "watch", "adaptive"),
        ("estimate run.csv --format lamps", "estimate", "lammps"),
        ("--verison", "[-h]", "--version"),
    ],
)
def test_a_mistyped_flag_or_choice_gets_a_suggestion(cli, line, usage, meant):
    code, _, err = cli(line)
    assert code == 2
    assert err.startswith(f"usage: skart-stream {usage} ")
    assert err.endswith(f". Did you mean '{meant}'?\n")


def test_inspect_says_that_runs_disagree_before_any_review_does(cli):
    session = PooledSession(4)
    session.feed(noise(2000).reshape(-1, 4) + np.array([0, 0, 0, 40]))
    session.save("c")
    code, out, _ = cli("inspect c --plot c.png")
    assert code == 3
    assert re.search(r"the runs disagree:\nmean 10, .* half-width 32\n", out)


class TestInATerminal:
    @pytest.fixture(autouse=True)
    def terminal(self, cli, monkeypatch):
        write(
            "calm,drift\n"
            + "".join(
                f"{a},{b}\n"
                for a, b in zip(
                    noise(99), noise(99, 1).cumsum() + np.arange(99) ** 0.9, strict=True
                )
            )
        )
        for stream in sys.stdout, sys.stderr:
            monkeypatch.setattr(stream, "isatty", lambda: True)
        monkeypatch.setenv("COLUMNS", "44")
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.delenv("NO_COLOR", raising=False)

    def test_the_status_has_colour_unless_refused(self, cli, monkeypatch):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        coloured = cli("summary run.csv")[1]
        assert "\x1b[32mconverged\x1b[0m" in coloured
        assert "\x1b[31mnot settled" in coloured
        assert "\x1b" not in cli("summary run.csv --json")[1]
        monkeypatch.setenv("NO_COLOR", "1")
        assert cli("summary run.csv")[1] == re.sub(r"\x1b\[\d+m", "", coloured)

    def test_messages_fit_the_window_with_no_word_split(self, cli, monkeypatch):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: False)
        whole = cli("summary run.csv -c nothing-of-the-kind")[2]
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        fitted = cli("summary run.csv -c nothing-of-the-kind")[2]
        assert (whole.count("\n"), fitted.split()) == (1, whole.split())
        assert max(map(len, fitted.splitlines())) < 44

    @pytest.mark.parametrize(
        "line",
        ["summary run.csv", "estimate run.csv --method adaptive", "review run.csv", "sumary"],
    )
    def test_output_fits_the_window_and_loses_nothing(self, cli, monkeypatch, line):
        texts = []
        for terminal in False, True:
            for stream in sys.stdout, sys.stderr:
                monkeypatch.setattr(stream, "isatty", lambda terminal=terminal: terminal)
            texts.append(re.sub(r"\x1b\[\d+m", "", "".join(cli(line)[1:])))
        whole, fitted = texts
        assert max(map(len, fitted.splitlines())) < 44 < max(map(len, whole.splitlines()))
        assert set(fitted.split()) == set(whole.split())

    def test_a_choice_fits_the_window_and_has_colour(self, cli, monkeypatch):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        selection = Selection(["a", "b"], indifference=1)
        selection.feed("a", noise(12_000)), selection.feed("b", noise(12_000, 1) + 1)
        selection.save("c")
        out = cli("inspect c")[1]
        assert "\x1b[32mconverged" in out
        assert max(map(len, re.sub(r"\x1b\[\d+m", "", out).splitlines())) < 44
        monkeypatch.setattr(sys.stdout, "isatty", lambda: False)
        assert cli("inspect c")[1] == f"{selection}\n"

    @pytest.mark.parametrize("command", ["summary", "watch", "estimate", "review"])
    def test_help_splits_no_flag(self, cli, command):
        assert not re.search(r"\w-\n", cli(f"{command} --help")[1])

    def test_a_saved_plot_is_mentioned(self, cli):
        assert "plot to a.png." in " ".join(cli("summary run.csv -c calm --plot a.png")[2].split())
