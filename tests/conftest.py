import gc
import io
import sys

import pytest
from hypothesis import HealthCheck, settings

from skart_stream._cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # Or a quarter of the time to collect the tests goes on garbage.


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and gives the exit code and both outputs."""
    monkeypatch.chdir(tmp_path)

    def cli(line, stdin=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        try:
            code = main(line.split())
        except SystemExit as leaving:
            code = leaving.code
        return code, *capsys.readouterr()

    return cli
