"""Runs the code of docs/recipes.md on the real engines, and checks each answer against theory.

``make recipes`` runs this file. Its name keeps it out of ``make test``, which lacks the engines,
and for the same reason it imports them only inside tests.
"""

import re
import subprocess

import numpy as np
import pytest
from scipy import constants
from test_docs import EXAMPLE, RECIPES, text

from skart_stream import AdaptiveSession, InvalidArgumentError, SessionGroup
from skart_stream.openmm import until_done

SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", text(RECIPES), re.M | re.S))


def run(heading):
    """Runs one recipe alone, as a script, and gives its variables."""
    ((code, _),) = EXAMPLE.findall(SECTIONS[heading])
    variables = {"__name__": "__main__"}
    exec(compile(code, f"recipes.md, {heading}", "exec"), variables)
    return variables


def assert_finds(truth, estimate, *, precision):
    """The whole width of a 95% interval is about four standard errors."""
    print(f"The truth is {truth:.5g}.")
    assert estimate.converged
    assert estimate.warnings == ()
    assert estimate.high - estimate.low <= 2 * precision
    assert abs(estimate.value - truth) < estimate.high - estimate.low


def test_every_recipe_is_run():
    tested = set(re.findall(r'\brun\("(.*?)"\)', text(RECIPES.parents[1] / "tests" / "recipes.py")))
    assert tested == set(SECTIONS)


def test_openmm_matches_equipartition():
    recipe = run("OpenMM")
    session = recipe["session"]
    assert_finds(60 * constants.R * 300 / 2 / 1000, session.outcome, precision=1.0)
    assert session.outcome.warmup > 0
    assert recipe["simulation"].currentStep == 25 * session.n_observations


def test_ase_matches_equipartition():
    truth = 3 * constants.k * 300 / 2 / constants.eV
    assert_finds(truth, run("ASE")["session"].outcome, precision=0.001)


def test_emcee_matches_least_squares():
    recipe = run("emcee")
    (slope, intercept), covariance = np.polyfit(recipe["x"], recipe["y"], 1, cov="unscaled")
    estimates = recipe["group"].outcome
    assert_finds(slope, estimates["slope"], precision=0.004)
    assert_finds(intercept, estimates["intercept"], precision=0.02)
    # The burn-in is gone from the samples. On n independent normal values, a standard deviation has
    # a relative error of 1/√(2n), and the mean's error gives n. Squares decorrelate sooner still.
    deviations = np.sqrt(np.diag(covariance))
    errors = np.array([each.standard_error for each in estimates.values()]) / np.sqrt(2)
    assert np.all(np.abs(recipe["samples"].std(axis=0) - deviations) < 4 * errors)


def test_mesa_matches_the_noisy_voter_model():
    assert_finds(0.3, run("Mesa")["session"].outcome, precision=0.015)


@pytest.mark.filterwarnings("ignore::skart_stream.SkartWarning")  # The machine may be busy.
def test_timing_compares_the_medians_of_real_processes():
    recipe = run("Timing a function")
    found = recipe["result"]["series p50"]
    for side, runs in (found.old, recipe["old"]), (found.new, recipe["new"]):
        assert side.n_observations == np.size(runs) == 10 * 2000
        assert np.min(runs) < side.value < np.max(runs)


def test_timing_finds_a_known_change_among_processes_that_differ(monkeypatch):
    rng = np.random.default_rng(1)

    def timings(command):
        level = rng.normal(0.8 if "nsmallest" in command[-1] else 1, 0.03)
        return str((level * rng.lognormal(-10, 0.5, 2000)).tolist())

    monkeypatch.setattr(subprocess, "check_output", timings)
    for found in run("Timing a function")["result"].values():
        assert_finds(0.8, found, precision=0.05)


def test_frame_matches_the_mm1_queue():
    recipe = run("A frame with time stamps")
    estimate, frame = recipe["estimate"], recipe["frame"]
    # The recipe sets no precision. This one is enough to tell the truth from the rows' plain mean.
    assert_finds(0.5**2 / (1 - 0.5), estimate, precision=0.1)
    assert round(frame.waiting.mean() / 0.5) == 3
    minutes = (frame.time.iloc[-1] - frame.time.iloc[0]).total_seconds() / 60
    assert estimate.n_observations == minutes // 2


def test_daily_cycle_matches_littles_law():
    recipe = run("A daily cycle")
    estimate = recipe["estimate"]
    assert_finds(0.5 * 48, estimate, precision=0.02 * estimate.mean)
    assert recipe["env"].now // 24 == estimate.n_observations


@pytest.fixture
def simulation():
    """One free particle, which moves 1 nm along x in each step."""
    import openmm
    from openmm import app

    system = openmm.System()
    system.addParticle(1)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(app.Topology(), system, openmm.VerletIntegrator(1), platform)
    simulation.context.setPositions([openmm.Vec3(0, 0, 0)])
    simulation.context.setVelocities([openmm.Vec3(1, 0, 0)])
    return simulation


def position(state):
    return state.getPositions()[0].x


def until_budget(simulation, session):
    return until_done(simulation, session, position, interval=3, include=["positions"])


@pytest.mark.filterwarnings("ignore::skart_stream.SkartWarning")  # The particle never settles.
class TestUntilDone:
    def test_a_later_reporter_writes_the_last_step(self, simulation, tmp_path):
        from openmm import app

        with (
            open(tmp_path / "log", "w") as log,
            until_budget(simulation, AdaptiveSession(max_observations=100)),
        ):
            other = app.StateDataReporter(log, 3, step=True)
            simulation.reporters.append(other)
            simulation.step(1000)
        assert (tmp_path / "log").read_text().split()[-1] == "300"
        assert simulation.currentStep == 300
        assert simulation.reporters == [other]

    def test_a_run_that_ends_early_carries_on_at_even_intervals(self, simulation):
        session = AdaptiveSession(max_observations=100)
        with until_budget(simulation, session):
            simulation.step(100)
        assert (session.done, session.n_observations) == (False, 33)
        with until_budget(simulation, session):
            simulation.runForClockTime(1 / 60)
        positions = np.arange(3, 301, 3)
        assert session.outcome == AdaptiveSession(max_observations=100).feed(positions)

    def test_a_finished_group_takes_no_steps(self, simulation):
        group = SessionGroup({"x": AdaptiveSession(max_observations=100)})
        for _ in range(2):
            with until_done(simulation, group, lambda state: [state.getStepCount()], interval=2):
                simulation.step(1000)
            assert simulation.currentStep == 200

    def test_an_outer_block_is_ended_through_an_inner_one_and_a_retry(self, simulation):
        with until_budget(simulation, AdaptiveSession(max_observations=100)):
            with until_budget(simulation, AdaptiveSession(max_observations=200)):
                try:
                    simulation.step(1000)
                except Exception:
                    pytest.fail("The script's own handler caught the end of the run.")
            pytest.fail("The outer block went on.")
        assert (simulation.currentStep, simulation.reporters) == (300, [])

    def test_an_error_in_observe_reaches_the_caller(self, simulation):
        block = until_done(simulation, AdaptiveSession(), lambda state: 1 / 0, interval=1)
        with pytest.raises(ZeroDivisionError), block:
            simulation.step(10)
        assert simulation.reporters == []

    @pytest.mark.parametrize(
        ("mistake", "message"),
        [
            ({"simulation": None}, "takes an OpenMM Simulation"),
            ({"target": []}, "a session or a group"),
            ({"observe": "energy"}, "a function"),
            ({"interval": 0}, "interval must be"),
            ({"include": "positions"}, "include must be a list"),
            ({"include": ["volume"]}, "include must be a list"),
        ],
    )
    def test_mistakes_are_refused(self, simulation, mistake, message):
        given = {"simulation": simulation, "target": AdaptiveSession(), "observe": position}
        with pytest.raises(InvalidArgumentError, match=message):
            until_done(**given | {"interval": 1} | mistake).__enter__()
        assert simulation.reporters == []
