"""The engine on a method, a summary and a result that are none of the package's own."""

import attrs
import numpy as np
import pytest
from support import codes, noise, pieces, quiet

from skart_stream import InvalidObservationError, NeedMore, Phase, Session, SkartSession
from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments, tables
from skart_stream._base.inputs.observations import errors_from, require_in_range
from skart_stream._engine.method import Method, Parameter, Request
from skart_stream._methods.skart import SKART
from skart_stream._methods.steps.interval import quantile_estimate

ROWS = np.column_stack([10 + noise(5000), 2 + 0.1 * noise(5000, seed=1)])


@attrs.frozen(eq=False)
class Pairs:
    """Keeps every row, and has an edge at every tenth."""

    rows: np.ndarray = attrs.field(factory=lambda: np.empty((0, 2)))
    resolution = None
    width_of_row = 2

    length = property(lambda self: len(self.rows))

    def converted(self, chunk, position):
        return tables.as_rows(chunk, ("cost", "served"), position)

    def check(self, values, position):
        for name, column in zip(("cost", "served"), values.T, strict=True):
            with errors_from(repr(name)):
                require_in_range(column, position)

    def extended(self, values):
        return Pairs(np.concatenate([self.rows, np.column_stack(list(values.T))]))

    def floor(self, length):
        return length // 10 * 10

    def ceil(self, length):
        return self.floor(length + 9)

    def prefix(self, length):
        return Pairs(self.rows[:length])

    def compacted(self):
        return self

    def arrays(self):
        return {"rows": self.rows.ravel()}

    def restored(self, length, arrays):
        return Pairs(arrays["rows"].reshape(length, 2))


def ratio_quantile(summary, level, p=0.5):
    ratios, error = np.divide(*summary.rows.T), 1 / np.sqrt(summary.length)
    low, value, high = np.quantile(ratios, np.clip([p - error, p, p + error], 0, 1)).tolist()
    return quantile_estimate("toy", p, level, (value, low, high), 0, summary.length)


def doubling(goal, log, p=0.5):
    total = 95
    while True:
        summary = yield Request(total, Phase.PRECISION, "Doubling.")
        result = ratio_quantile(summary, goal.confidence_level, p)
        if result.half_width <= goal.absolute_precision:
            return result
        total = 2 * summary.length


TOY = Method(
    name="toy",
    kind="Toy",
    parameters={"p": Parameter(0.5, arguments.fraction)},
    summary=lambda resolution, **_: Pairs(),
    first_sample=10,
    steps=doubling,
    best_estimate=ratio_quantile,
    contradiction=lambda *_: None,
)


class Toy(Session, method=TOY):
    def __init__(self, p, discard=3, **goal):
        given = attrs.asdict(Goal(absolute_precision=0.06, **goal))
        self._open(given | {"discard": discard, "resolution": None, "p": p})


def test_gives_the_direct_answer_for_any_chunks_and_checkpoints():
    session = Toy(0.7)
    assert session.outcome == NeedMore(103, 103, "Doubling.")
    for start, _ in pieces(ROWS, [1, 50, 777]):
        session = Toy.from_bytes(session.to_bytes())
        session.feed(
            ROWS[max(start - 5, 0) : start + 5000 * (start == 777) + 727], start=max(start - 5, 0)
        )
    result = session.outcome
    assert (result.warmup, result.p) == (3, 0.7)
    assert result.n_observations - 3 in (200, 400, 800, 1600, 3200)
    assert result.value == np.quantile(np.divide(*ROWS[3 : result.n_observations].T), 0.7)


def test_takes_rows_by_name_one_at_a_time_and_from_run():
    expected, session = Toy(0.7).feed(ROWS), Toy(0.7)
    for cost, served in ROWS:
        if session.add({"served": served, "cost": cost}):
            break
    assert session.outcome == expected == Toy(0.7).run(ROWS)


@quiet
def test_has_a_budget_and_can_be_refined():
    session = Toy(0.7, max_observations=150)
    result = session.feed(ROWS)
    assert (result.n_observations, codes(result)) == (143, ["budget_exhausted"])
    assert session.refine(max_observations=None) == Toy(0.7).feed(ROWS)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [({"cost": [1, 2], "served": [1]}, "'served' has 1"), ([[1, np.nan]], "'served'.*NaN")],
)
def test_refuses_a_faulty_row(rows, cause):
    session = Toy(0.5)
    with pytest.raises(InvalidObservationError, match=cause):
        session.feed(rows)
    with pytest.raises(InvalidObservationError, match="lone float"):
        session.add(1.0)
    assert session.n_observations == 0


def test_no_procedure_runs_in_a_constructor():
    def broken(goal, log):
        raise RuntimeError("started")

    class Lazy(SkartSession, method=attrs.evolve(SKART, steps=broken)):
        pass

    session = Lazy()
    with pytest.raises(RuntimeError, match="started"):
        session.feed([1.0])
