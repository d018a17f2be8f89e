"""A template is an unfed session that says what to estimate."""

import pytest

from skart_stream import AdaptiveSession, InvalidArgumentError, QuantileSession, SkartSession
from skart_stream._engine.session import template_of


def test_template_keeps_the_settings_that_the_session_had():
    session = QuantileSession(0.9, relative_precision=0.1, discard=7)
    machine = template_of(session)
    session.feed([1.0, 2.0])
    assert (machine.settings, machine.goal.relative_precision) == ({"p": 0.9}, 0.1)
    assert (machine.length, machine.stream.gaps) == (0, ((0, 7),))


@pytest.mark.parametrize(
    ("given", "named"),
    [(QuantileSession, "the class QuantileSession"), (0.95, "float"), (SkartSession(), "Skart")],
)
def test_template_must_be_a_session_of_a_suitable_kind(given, named):
    with pytest.raises(InvalidArgumentError, match=f"a new .*AdaptiveSession.* not {named}"):
        template_of(given)


def test_template_must_be_unfed():
    session = AdaptiveSession()
    session.add(1.0)
    with pytest.raises(InvalidArgumentError, match="has not been fed"):
        template_of(session)
