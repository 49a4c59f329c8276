"""How the command line is split into values, and what it offers a shell for completion."""

import os
import shlex
import subprocess
import sys
from importlib import metadata

import pytest
import typer

from hubplan.formulations.inputs.options import Options
from hubplan.harness.cli import app, file_commands
from support.runs import HUBPLAN

COMMANDS = typer.main.get_command(app.app).commands


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("benchmark --formulation milp mine --fresh", {"formulation": ["milp", "mine"], "fresh": True}),
        ("benchmark --case a b --out c --case=d --case e", {"case": ["a", "b", "d", "e"], "out": "c"}),
        ("benchmark --scenario dp cpd --method benders", {"scenario": ["dp", "cpd"], "method": ["benders"]}),
        ("import n --drop a b,c --out d --drop e", {"network": "n", "drop": ["a", "b,c", "e"]}),
        ("import --out d --drop a b -- n", {"network": "n", "drop": ["a", "b"]}),
        ("check --set a=-1 c --set=b=2", {"source": "c", "overrides": ["a=-1", "b=2"]}),
        ("solve c --gap 0.1 --gap=1e-2 --time-limit 1_000", {"gap": 0.01, "time_limit": 1000}),
        ("solve c --out ./a/ --fix ''", {"out": "./a/", "fix": ""}),
        ("solve c --out=--gap --fix '-a b'", {"out": "--gap", "fix": "-a b"}),
        ("new -5 --seed -3 --loads +02 --force --force", {"destination": "-5", "seed": -3, "loads": 2, "force": True}),
        ("new -- --help", {"destination": "--help"}),
        ("check caf\udce9", {"source": "caf\udce9"}),
        ("verify c --time-limit .5 -", {"source": "c", "plan": "-", "time_limit": 0.5}),
    ],
    ids=ascii,
)
def test_values_reach_the_command_as_typed(line, expected):
    name, *words = shlex.split(line)
    found = COMMANDS[name].make_context(name, words).params
    assert {key: found[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Missing command"),
        ("slove", "Did you mean 'solve'"),
        ("solve", "CASE"),
        ("solve town5 town8", "town8"),
        ("solve town5 --time 5", "No such option"),
        ("solve town5 --gap", "requires an argument"),
        ("solve town5 --out --gap=0.1", "'--out' requires an argument"),
        ("solve town5 --gap x", "--gap"),
        ("solve town5 --seed 1.0", "--seed"),
        ("solve town5 --seed -1", "seed: expected a whole number from 0"),
        ("check town5 --set a=1 b=2", "b=2"),
        ("benchmark --case --fresh", "'--case' requires an argument"),
        ("benchmark --case=town5 town8", "town8"),
        ("import network.json", "--out"),
        ("new case --no-force", "No such option"),
    ],
)
def test_bad_usage_exits_2_with_a_message_on_standard_error(run, tmp_path, monkeypatch, line, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = run(*line.split())
    assert (status, out, list(tmp_path.iterdir())) == (2, "", []) and words in err


@pytest.mark.parametrize("line", ["-h", "--he", "-h solve", "solve --bogus -h", *(f"{c} --help" for c in COMMANDS)])
def test_help_exits_0_on_standard_output(run, line):
    status, out, err = run(*line.split())
    assert (status, err) == (0, "") and out.startswith("Usage: hubplan")


@pytest.mark.parametrize("command", ["solve", "sweep", "export"])
def test_help_lists_every_option_of_a_solve(run, command):
    words = run(command, "-h")[1].split()
    assert {f"--{name.replace('_', '-')}" for name in (*Options.model_fields, "set", "fix")} <= set(words)


def test_brackets_in_help_are_not_markup(run):
    assert "[default: the last]" in " ".join(run("export", "-h")[1].split())


@pytest.mark.parametrize("line", ["--version", "--vers", "--version solve"])
def test_version(run, line):
    assert run(*line.split()) == (0, f"hubplan {metadata.version('hubplan')}\n", "")


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (KeyboardInterrupt(), 1, "Interrupted.\n"),
        (OSError("disk full"), 3, "error: disk full\n"),
        (EOFError("[red]"), 3, "Traceback (most recent call last):\n"),
    ],
)
def test_an_exception_becomes_an_exit_status(run, monkeypatch, error, status, words):
    def fail(_):
        raise error

    monkeypatch.setattr(file_commands, "read_source", fail)
    found, out, err = run("check", "town5")
    assert (found, out) == (status, "") and err.startswith(words) and str(error) in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_exits_1_silently_after_the_files_are_written(tmp_path, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    command, environment = [*HUBPLAN, "convert", "town5", tmp_path / "c"], os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"") and (tmp_path / "c" / "case.toml").exists()


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("co", "convert compare conform"),
        ("solve tow", "town16 town5 town8"),
        ("solve town5 --hub", "--hub-model --hub-dispatch"),
        ("solve town5 --scenario ", "dp cpd ipdh"),
        ("sweep town5 x=1,2 --formulation minlp", "minlp minlp-polar"),
        ("benchmark --suite ", "ci default full headline quick scale year"),
        ("benchmark --case town5 --case g", "grid54"),
        ("conform mis", "misocp"),
        ("solve ./", ""),  # The shell then offers files.
        ("verify town5 ", ""),
    ],
)
def test_completion(run, monkeypatch, line, offered):
    monkeypatch.setenv("_HUBPLAN_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"hubplan {line}")
    monkeypatch.setenv("COMP_CWORD", str(line.count(" ") + 1))
    status, out, _ = run()
    assert (status, out.split()) == (0, offered.split())


def test_help_does_not_load_the_solvers():
    command = [sys.executable, "-X", "importtime", *HUBPLAN[1:], "solve", "--help"]
    listing = subprocess.run(command, capture_output=True, text=True)
    assert "--time-limit" in listing.stdout
    assert not any(name in listing.stderr for name in ("pyomo", "numpy", "highspy"))
