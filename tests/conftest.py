import itertools
import os

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
from hubplan.formulations.methods.search.kernels import load_kernels
from hubplan.harness.cli import main
from support.drafts import Draft

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels(tmp_path_factory):
    """Otherwise the first test to use them would spend its time limit on compiling. Two processes share that work."""
    loads = [load_kernels, load_pricing_kernels]
    for load in reversed(loads) if os.environ.get("PYTEST_XDIST_WORKER") == "gw1" else loads:
        with FileLock(tmp_path_factory.getbasetemp().parent / f"{load.__name__}.lock"):
            load()


@pytest.fixture
def town5_folder(tmp_path):
    """Makes a copy of town5 with some text replaced: town5_folder(("buses.csv", "1510", "x"), ...)."""
    numbers = itertools.count()

    def make(*changes):
        folder = Draft.bundled("town5").write(tmp_path / f"case{next(numbers)}")
        for file, old, new in changes:
            text = (folder / file).read_text()
            assert old in text
            (folder / file).write_text(text.replace(old, new, 1))
        return folder

    return make


@pytest.fixture
def run(capsys):
    """Runs a command in this process. Returns its exit status, its output and its errors."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
