import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of third-party data, which is never committed."""
    if not os.environ.get("CERTDOA_DATA"):
        pytest.skip("CERTDOA_DATA does not name the folder with the third-party data")
    return Path(os.environ["CERTDOA_DATA"])


@pytest.fixture
def run(capsys):
    """Runs a command in this process: (exit code, standard output, standard error)."""
    from certdoa.cli.main import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
