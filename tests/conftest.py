import itertools
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hubplan.formulations.methods.branch_and_price.pricing.loading import load_pricing_kernels
from hubplan.formulations.methods.search.kernels import load_kernels
from hubplan.harness.cli import main
from support.drafts import Draft

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels(request):
    """Otherwise the first test to search would spend its time limit on compiling.

    The tests of cases come first and go without, so of two processes only one compiles.
    """
    if not request.path.is_relative_to(Path(__file__).with_name("cases")):
        load_kernels()
        load_pricing_kernels()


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
