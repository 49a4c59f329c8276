"""Formulations that come through an entry point."""

import math
import tomllib

import pytest

import hubplan
from hubplan.plugins.conformance import conformance_faults
from support.drafts import one_line, random_draft
from support.enumeration import enumerate_optimum
from support.runs import ROOT, command, install, read_csv, write_suite

EXAMPLE = ROOT / "examples" / "lindistflow"
SOURCE = (EXAMPLE / "hubplan_lindistflow.py").read_text(encoding="utf-8")


def lindistflow(tmp_path, source=SOURCE):
    entries = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]["hubplan.formulations"]
    [(name, (module, attribute))] = ((name, value.split(":")) for name, value in entries.items())
    return install(tmp_path / "site", module, source, **{name: attribute})


def test_the_manual_shows_the_example_as_it_is():
    manual = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    assert SOURCE in manual and (EXAMPLE / "pyproject.toml").read_text() in manual


def test_the_example_conforms_and_gets_benders_verification_and_the_reports(tmp_path):
    installed = lindistflow(tmp_path)
    assert command("conform", "lindistflow", env=installed).stdout == "lindistflow conforms.\n"
    one_line(feeder_types=[("A", 1.02, 1, 0)]).write(tmp_path / "small")
    suite = write_suite(tmp_path / "suite.toml", {"case": "small", "method": ["benders", "benders-classic"]})
    done = command("benchmark", "--suite", suite, "--formulation", "lindistflow", "--out", tmp_path, env=installed)
    assert done.returncode == 0 and "| lindistflow benders-classic | 1 | 1 |" in (tmp_path / "benchmark.md").read_text()
    # 1 MW through 1 Ω from 10 kV: v = 1 − 2 · 0.01 without losses, and V = (1 + √0.96) / 2 with them.
    voltages = [
        float(row["max_percent"]) for row in read_csv(tmp_path / "deviations.csv") if row["quantity"] == "voltage"
    ]
    assert voltages == pytest.approx([100 * (math.sqrt(0.98) / ((1 + math.sqrt(0.96)) / 2) - 1)] * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sag + 2 * (r", "sag + 0.2 * (r", "a voltage limit, benders: it builds nothing"),
        ('"approximation"', '"relaxation"', "so its nature is an approximation"),
        ("squared = plugins.tie_levels", "squared = plugins.tie", "it raised AttributeError"),
    ],
)
def test_the_conformance_test_finds_mistakes(tmp_path, old, new, words):
    assert old in SOURCE
    done = command("conform", "lindistflow", env=lindistflow(tmp_path, SOURCE.replace(old, new)))
    assert done.returncode == 1 and words in done.stdout


@pytest.mark.parametrize(
    ("source", "words"), [("import missing", "cannot be loaded: ModuleNotFoundError"), ("LINDISTFLOW = 3", "got int")]
)
def test_a_broken_plug_in_is_named_and_harms_no_other_formulation(tmp_path, source, words):
    installed, case = lindistflow(tmp_path, source), one_line().write(tmp_path / "small")
    done = command("solve", case, "--formulation", "lindistflow", env=installed)
    assert done.returncode == 2 and words in done.stderr
    assert command("solve", case, env=installed).returncode == 0


def test_a_linear_relaxation_is_solved_as_stated_and_its_bound_is_valid(tmp_path):
    """With two tangents it stays short of the losses, which the lean physics of `benders` would not."""
    source = "from hubplan.plugins import *\n"
    source += "LOOSE = Formulation('', 'relaxation', 'highs', TangentCurves, branch_flow, weymouth, tightened=True)"
    installed, draft = install(tmp_path / "site", "loose", source, loose="LOOSE"), random_draft(1)
    case, bounds = draft.write(tmp_path / "case"), []
    for method in ("monolithic", "benders", "benders-classic"):
        flags = ["--scenario", "dp", "--formulation", "loose", "--segments", 2, "--method", method, "--out", tmp_path]
        assert command("solve", case, *flags, env=installed).returncode == 0
        bounds.append(hubplan.read_result(tmp_path).lower_bound)
    assert bounds == pytest.approx([bounds[0]] * 3, rel=1e-3) and max(bounds) < 0.998 * enumerate_optimum(draft.load())


@pytest.mark.parametrize("formulation", ["milp", "minlp", "minlp-polar", "milp-paper", "misocp"])
def test_every_shipped_formulation_conforms(formulation):
    assert conformance_faults(formulation) == []


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_misocp_certifies_the_enumerated_optimum(seed):
    case = random_draft(seed).load()
    result = hubplan.solve(case, scenario="dp", formulation="misocp", start="none", time_limit=120)
    assert (result.method, result.status) == ("monolithic", "certified")
    assert result.exact.total == pytest.approx(enumerate_optimum(case), rel=1e-3)
    assert result.deviations["voltage"].max < 1e-3


def test_benders_is_not_offered_for_a_nonlinear_plug_in():
    with pytest.raises(ValueError, match=r"not offered for misocp.*expected monolithic"):
        hubplan.solve("town5", formulation="misocp", method="benders")
