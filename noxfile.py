"""The project's tasks. Each session makes its own environment and installs what it needs."""

import json
import shutil
from pathlib import Path

import nox

nox.options.sessions = ["tests", "lint"]
nox.options.default_venv_backend = "venv"

BASELINE = Path("tests/baseline.json")


def install(session: nox.Session, extras: str = "", *pins: str) -> None:
    """A strict editable install links the folders into one `hubplan` package, which type checkers can follow."""
    shutil.rmtree("build", ignore_errors=True)  # setuptools would keep files there that the source has lost.
    session.install("--upgrade", "pip")
    session.install("--editable", f".{extras}", "--config-settings", "editable_mode=strict", *pins)


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Arguments after -- go to pytest."""
    install(session, "[test]")
    session.run("pytest", *(session.posargs or ["--numprocesses", "2", "--dist", "worksteal"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on everything, and on the source mypy in strict mode and the import contracts."""
    install(session, "[lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy", "--package", "hubplan")
    session.run("lint-imports", "--no-cache")


@nox.session
def browser(session: nox.Session) -> None:
    """Test the HTML pages in Chromium, which must be on the PATH or named by the CHROMIUM variable."""
    install(session, "[test,browser]")
    session.run("pytest", "-m", "browser", "tests/harness/reporting/test_browser.py", *session.posargs)


@nox.session
def gate(session: nox.Session) -> None:
    """Compare the ci suite with the baseline, on its solver versions. --accept replaces it, and --latest unpins."""
    if unknown := set(session.posargs) - {"--accept", "--latest"}:
        session.error(f"expected --accept or --latest, got {' '.join(unknown)}")
    pinned = BASELINE.exists() and "--latest" not in session.posargs
    versions = json.loads(BASELINE.read_text())["versions"] if pinned else {}
    install(session, "", *(f"{name}=={v}" for name, v in versions.items() if name not in ("hubplan", "python")))
    run = session.create_tmp()
    # A cell that fails is for the comparison to report.
    session.run("hubplan", "benchmark", "--suite", "ci", "--fresh", "--no-report", "--out", run, success_codes=[0, 3])
    session.run("hubplan", "compare", str(BASELINE), run, *{"--accept"} & set(session.posargs))


@nox.session
def crosscheck(session: nox.Session) -> None:
    """Solve random awkward cases in every way that certifies, and keep any on which a claim is false. Try -- --help."""
    install(session, "[test]")
    session.run("python", "-m", "crosscheck.run", *session.posargs, env={"PYTHONPATH": "tests"})


@nox.session
def benchmark(session: nox.Session) -> None:
    """Write the default suite's report to reports/. With arguments after --, the folder is the command's own."""
    if not session.posargs:
        session.log("After the installation, reports/results/partial.md shows the results so far.")
    install(session, "[networks]" if "scale" in session.posargs else "")
    session.run("hubplan", "benchmark", *(session.posargs or ["--out", "reports"]))
