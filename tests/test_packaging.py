"""hubplan as a user installs it."""

import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

import hubplan

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    left_out = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__", "reports")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=left_out)


def installed(requirement, tmp_path):
    """A new environment gets hubplan from `requirement`, and borrows its dependencies from this one.

    Returns a function that runs one of its programs, in a folder with modules named like hubplan's own.
    """
    environment, work = tmp_path / "environment", tmp_path / "work"
    venv.create(environment)
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    run(sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-deps", requirement)
    packages = Path(run(scripts / "python", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    work.mkdir()
    for name in ("cases", "formulations", "harness", "plugins", "api"):
        (work / f"{name}.py").write_text("raise SystemExit('this is the user\\'s own module')")
    found = run(scripts / "python", "-c", "import hubplan.cases; print(hubplan.cases.__file__)", cwd=work)
    assert found.startswith(str(packages))
    return lambda program, *arguments: run(scripts / program, *arguments, cwd=work)


def test_from_a_wheel(source, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    files = [
        path
        for folder in ("api", "cases", "formulations", "harness", "plugins")
        for path in (source / folder).rglob("*.*")
    ]
    assert packed == {f"hubplan/{path.relative_to(source).as_posix().removeprefix('api/')}" for path in files}
    call = installed(wheel, tmp_path)
    # With a start, Numba would compile the search again for this copy.
    assert "town5, ipdh, milp, benders: certified" in call("hubplan", "solve", "town5", "--start", "none")
    assert "valid" in call("python", "-m", "hubplan", "check", "grid54")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(source, tmp_path):
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run("git", "-C", source, *settings, *command)
    assert "valid" in installed(f"git+{source.as_uri()}", tmp_path)("hubplan", "check", "town5")


def test_the_public_names():
    first = ["Case", "CaseError", "Result", "load_case", "read_result", "solve", "verify"]
    assert dir(hubplan) == sorted([*first, "benchmark", "from_pandapower", "make_case", "read_benchmark"])
    assert all(callable(getattr(hubplan, name)) for name in hubplan.__all__)
