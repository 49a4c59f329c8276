"""The project's tasks. Each session makes its own environment and installs what it needs."""

import shutil

import nox

nox.options.sessions = ["tests", "lint"]
nox.options.default_venv_backend = "venv"


def install(session: nox.Session, extras: str = "") -> None:
    """A strict editable install links the folders into one `hubplan` package, which type checkers can follow."""
    shutil.rmtree("build", ignore_errors=True)  # setuptools would keep files there that the source has lost.
    session.install("--upgrade", "pip")
    session.install("--editable", f".{extras}", "--config-settings", "editable_mode=strict")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Arguments after -- go to pytest."""
    install(session, "[test]")
    session.run("pytest", *(session.posargs or ["--numprocesses", "2", "--dist", "worksteal"]))


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff on everything, and mypy in strict mode on the source."""
    install(session, "[lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy", "--package", "hubplan")


@nox.session
def benchmark(session: nox.Session) -> None:
    """Write the default suite's report to reports/. With arguments after --, the folder is the command's own."""
    install(session)
    session.run("hubplan", "benchmark", *(session.posargs or ["--out", "reports"]))
