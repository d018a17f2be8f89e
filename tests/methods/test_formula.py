import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import at_least, codes, noise, objects, quiet, write

from skart_stream import (
    AdaptiveSession,
    CheckpointError,
    FormulaSession,
    InvalidArgumentError,
    InvalidObservationError,
    SessionGroup,
    SkartSession,
    plot,
    summarize,
)
from skart_stream._storage import checkpoint

pytestmark = quiet
COUNT = 1 << 16
A, B = 5 + noise(COUNT), 2 + 0.3 * noise(COUNT, seed=1) + 0.2 * noise(COUNT)
TABLE = {"a": A, "b": B, "µ s": A - B, "label": ["x"] * COUNT}


def busy(formula, table=TABLE):
    session = FormulaSession(formula, min_observations=10**9)
    session.feed(table)
    return session


@pytest.mark.parametrize(
    ("formula", "direct"),
    [
        ("mean(a) / mean(b)", lambda a, b: a.mean() / b.mean()),
        ("mean(b * a) / mean(b)", lambda a, b: np.average(a, weights=b)),
        ("var(a) / 2.494", lambda a, b: a.var() / 2.494),
        ("cov(a, b) / (std(a) * std(b))", lambda a, b: np.corrcoef(a, b)[0, 1]),
        ("mean(4 < a <= 6)", lambda a, b: ((a > 4) & (a <= 6)).mean()),
        ("-log(mean(exp(-a)))", lambda a, b: -np.log(np.exp(-a).mean())),
        ("abs(mean(`µ s`)) ** 1.5", lambda a, b: (a - b).mean() ** 1.5),
        ("atan2(mean(sin(b)), mean(cos(b)))", lambda a, b: np.angle(np.exp(1j * b).mean())),
    ],
)
def test_value_and_error_match_a_direct_computation_and_the_jackknife(formula, direct):
    estimate = busy(formula).estimate()
    a, b = A[estimate.warmup :], B[estimate.warmup :]
    assert estimate.value == pytest.approx(direct(a, b), rel=1e-12)
    blocks = np.arange(len(a)) * 200 // len(a)
    without = [direct(a[blocks != i], b[blocks != i]) for i in range(200)]
    # Both errors have some 170 degrees of freedom, and share their data.
    assert estimate.standard_error == pytest.approx(np.std(without) * np.sqrt(199), rel=0.2)


def test_a_plain_mean_is_the_adaptive_session_s():
    values = A + 4 * np.exp(-np.arange(COUNT) / 500)
    found = FormulaSession("mean(a)", relative_precision=0.003).feed(values)
    expected = AdaptiveSession(relative_precision=0.003).feed(values)
    assert (found.warmup, found.n_observations) == (expected.warmup, expected.n_observations)
    assert found.confidence_interval == pytest.approx(expected.confidence_interval)


def test_a_variance_at_a_large_offset_from_a_start_at_zero():
    estimate = busy("var(x)", {"x": np.append(np.zeros(64), 1e9 + A[64:])}).estimate()
    assert estimate.value == pytest.approx(A[estimate.warmup :].var(), rel=1e-5)


def test_an_angle_on_the_wrap():
    angles = (0.5 * noise(COUNT)) % (2 * np.pi) - np.pi
    estimate = FormulaSession("atan2(mean(sin(x)), mean(cos(x)))").feed({"x": angles})
    assert abs(abs(estimate.value) - np.pi) < 2 * estimate.half_width < 0.05


def test_transients_that_hide_each_other_are_cut():
    bias = 20 * np.exp(-np.arange(COUNT) / 1000)
    assert busy("mean(a) - mean(b)", {"a": A + bias, "b": B + bias}).estimate().warmup > 4000


def test_a_ratio_covers():
    def model(rng):
        return lambda n: {"served": (s := rng.poisson(3, n)), "cost": 4 + s * rng.exponential(2, n)}

    runs = [
        FormulaSession("mean(cost) / mean(served)", confidence_level=0.9).run(model(rng))
        for rng in np.random.default_rng(0).spawn(100)
    ]
    assert sum(run.low <= 10 / 3 <= run.high for run in runs) >= at_least(0.9, 100)


@pytest.mark.parametrize("denominator", [noise(COUNT, seed=2), np.zeros(COUNT)])
def test_a_denominator_that_may_be_zero_gives_a_reason(denominator):
    session = FormulaSession("mean(a) / mean(b)")
    assert (
        "denominator in the formula may be zero" in session.feed({"a": A, "b": denominator}).reason
    )
    estimate = session.refine(max_observations=20_000)
    assert (estimate.low, estimate.high, estimate.converged) == (-np.inf, np.inf, False)
    assert json.loads(json.dumps(estimate.to_dict(), allow_nan=False))["high"] is None
    assert "inf" in str(estimate)


@pytest.mark.parametrize("formula", ["mean(2 * a) / mean(a)", "mean(a > 100)"])
def test_a_formula_with_no_variation_is_constant(formula):
    assert busy(formula).estimate().status == "constant"


def test_later_rows_can_contradict_it():
    session = FormulaSession("mean(a) / mean(b)")
    assert codes(session.feed(TABLE)) == []
    assert codes(session.feed({"a": np.tile(A, 2), "b": np.tile(2 * B, 2)})) == ["contradicted"]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("cost / served", r"mean\(cost\) / mean\(served\).*mean\(cost / served\)"),
        ("mean(a) / b", "'b' must stand inside"),
        ("mean(a - mean(a))", "inside another"),
        ("mean(a) ^ 2", r"write \*\*"),
        ("median(a)", "may have numbers"),
        ("cov(a)", "takes two"),
        ("2 + 2", "no statistic"),
        ("mean(a", "not well formed"),
        ("mean(a) # x", "may have numbers"),
        ("mean(a.real)", "may have numbers"),
        ("__import__('os').getcwd()", "may have numbers"),
        ("mean(a) * 1e999", "too large"),
        ("mean(" + "-" * 60 + "a)", "nested more than 50"),
        ("(" * 400 + "mean(a)" + ")" * 400, "not well formed"),
        ("mean(a)" + " " * 1000, "1,000 characters"),
        ("+".join(f"mean(a{i})" for i in range(33)), "more than 32"),
        (None, "must be text"),
    ],
    ids=range(17),
)
def test_bad_formulas_are_refused(formula, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        FormulaSession(formula)


def test_a_checkpoint_s_formula_is_checked_like_any_other():
    snapshot = FormulaSession("mean(a)")._snapshot()
    snapshot.fields["parameters"] = {"formula": "mean(a) + exit()"}
    with pytest.raises(CheckpointError, match="cannot be used"):
        FormulaSession.from_bytes(checkpoint.encode(snapshot))


@pytest.mark.parametrize("count", [3, 50_000])
@pytest.mark.parametrize(
    ("formula", "bad", "cause"),
    [
        ("mean(c)", 1, "no column 'c', only 'a', 'b'"),
        ("mean(log(b) > 0)", -1, r"position 2, log\(b\) > 0 is not defined"),
        ("mean(b > 0)", np.nan, "column 'b'.*position 2.*NaN"),
        ("var(b)", 1e200, "too large"),
    ],
)
def test_bad_rows_are_refused_whole(formula, bad, cause, count):
    session, b = FormulaSession(formula), np.ones(count)
    b[2] = bad
    with pytest.raises(InvalidObservationError, match=cause):
        session.feed({"a": A[:count], "b": b})
    assert session.n_observations == 0


def test_every_way_of_feeding_gives_the_same():
    frame, formula = pd.DataFrame({"b": B, "a": A}), "mean(a) / mean(b)"
    expected = FormulaSession(formula).feed(TABLE)
    sources = frame, TABLE, np.column_stack([A, B]), zip(A, B, strict=True), frame.itertuples()
    assert [FormulaSession(formula).run(source) for source in sources] == [expected] * 5
    group = SessionGroup({"ratio": FormulaSession(formula), "a": SkartSession()})
    group.add({"ratio": {"a": A[0], "b": B[0]}, "a": A[0]})
    assert group.feed({"ratio": frame[1:], "a": A[1:]})["ratio"] == expected


def test_summarize_and_the_commands_agree(cli):
    formula, a = "mean(a)/mean(b)", np.where(np.arange(12_000) == 7, np.nan, A[:12_000])
    frame = pd.DataFrame({"a": a, "b": B[:12_000], "g": np.arange(12_000) % 2})
    frame.to_csv("run.csv", index=False)
    expected = summarize(frame.dropna(), formulas=[formula], by="g")[f"{formula} (g=1)"]
    out = cli(f"summary run.csv --skip-missing --by g --formula {formula} --json --plot a.png")[1]
    assert objects(out)[-1] == {"column": formula, "group": "1", **expected.to_dict()}
    assert cli(f"watch run.csv --skip-missing --formula {formula} -r 1e-6 --checkpoint c")[0] == 3
    expected = FormulaSession(formula, relative_precision=0.1).feed(frame.dropna())
    assert objects(cli("watch run.csv -r 0.1 --checkpoint c --json")[1]) == [
        {"column": formula, **expected.to_dict()}
    ]


def test_the_warning_about_weights_gives_a_formula_that_works(cli):
    write("weight,my x\n" + "".join(f"{abs(w)},{x}\n" for w, x in zip(B[:500], A, strict=False)))
    formula = "mean(weight * `my x`) / mean(weight)"
    assert f"--formula '{formula}'" in cli("summary run.csv")[2]
    found = summarize({"weight": abs(B[:500]), "my x": A[:500]}, formulas=formula)[formula]
    kept = slice(found.warmup, 500)
    assert found.value == pytest.approx(np.average(A[kept], weights=abs(B[kept])))


def test_the_plot_draws_the_formula_s_value():
    session = busy("mean(a) / mean(b)")
    ax = plot.series(session, ax=Figure().subplots())
    (line,) = (each for each in ax.lines if each.get_label().startswith("Value"))
    assert line.get_ydata()[0] == session.estimate().value
    low, high = ax.get_ylim()
    assert low < 2.5 < high < 10


def test_a_value_that_rounding_decides_gets_no_interval():
    session = FormulaSession("mean(x * x) - mean(x) ** 2")
    assert "use var(x)" in session.feed({"x": 1e9 + noise(20_000)}).reason
    assert not session.estimate().converged
    assert FormulaSession(session.formula).feed({"x": 1e3 + noise(20_000)}).converged


def test_rows_that_were_already_fed_are_refused_by_run():
    session = FormulaSession("mean(a) / mean(b)")
    session.feed({"a": A[:500], "b": B[:500]})
    with pytest.raises(InvalidArgumentError, match="count them again"):
        session.run({"a": A, "b": B})


def test_a_group_says_where_a_formula_s_columns_go():
    group = SessionGroup({"r": FormulaSession("mean(a) / mean(b)")})
    with pytest.raises(InvalidObservationError, match=r"under its series' name: \{'r'"):
        group.feed({"a": A, "b": B})
