"""Formulations that come through an entry point."""

import inspect
import math
import subprocess
import sys
import tomllib
from dataclasses import replace
from operator import attrgetter

import pytest

import hubplan
from hubplan import plugins
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.model.formulations.milp import MILP
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.plugins.conformance import conformance_faults
from support.drafts import one_line, random_draft
from support.enumeration import enumerate_optimum
from support.runs import ROOT, command, install, read_csv, write_suite

EXAMPLE = ROOT / "examples" / "lindistflow"
SOURCE = (EXAMPLE / "hubplan_lindistflow.py").read_text(encoding="utf-8")


def lindistflow(tmp_path, source=SOURCE, folder=EXAMPLE):
    entries = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]["hubplan.formulations"]
    [(name, (module, attribute))] = ((name, value.split(":")) for name, value in entries.items())
    return install(tmp_path / "site", module, source, **{name: attribute})


def test_the_manual_shows_the_example_as_it_is():
    manual = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    assert SOURCE in manual and (EXAMPLE / "pyproject.toml").read_text() in manual


def test_the_manual_has_every_public_name():
    manual = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    assert [name for name in plugins.__all__ if f"`{name}" not in manual] == []


def test_the_example_of_the_first_release_still_conforms(tmp_path):
    """Its folder is that release's, unchanged."""
    folder = ROOT / "tests" / "plugins" / "first_release"
    installed = lindistflow(tmp_path, (folder / "hubplan_lindistflow.py").read_text(encoding="utf-8"), folder)
    assert command("conform", "lindistflow", env=installed).stdout == "lindistflow conforms.\n"


@pytest.mark.parametrize(
    ("name", "arguments"),
    {
        "Band": "low high",
        "Band.level": "self sag on",
        "Band.most_sag": "self on",
        "ChordCurves": "model fineness typical_angle",
        "Context": "model curves fineness units layout snapshot ranges",
        "Delivery": "p q loss",
        "ElectricPhysics": "deliveries read slack",
        "ExactCurves.cone": "self feeding current voltage family",
        "Feeding": "arc p q range",
        "Fineness": "segments polygon_sides expansion_point",
        "Formulation": "name nature solver curves electricity gas tightened",
        "GasPhysics": "read height",
        "Model.variable": "self name low high",
        "Model.binary": "self name priority",
        "Model.require": "self name relations",
        "Piping": "arc flow low high",
        "TangentCurves.square": "self x on low high family",
        "TangentCurves.circle": "self p q radius on family sides",
        "TangentCurves.cone": "self feeding current voltage family",
        "angles_along_trees": "context feedings squared value",
        "branch_flow": "context feedings",
        "segmented": "model low high segments ordered",
        "tie_levels": "model layout ends band unit",
        "weymouth": "context pipings",
    }.items(),
)
def test_the_first_releases_names_take_the_same_arguments(name, arguments):
    parameters, first = list(inspect.signature(attrgetter(name)(plugins)).parameters.values()), arguments.split()
    assert [parameter.name for parameter in parameters[: len(first)]] == first
    assert all(added.default is not added.empty for added in parameters[len(first) :])


def test_a_plug_in_sees_the_first_releases_attributes():
    """1 km of 1 Ω at 10 kV, for 1 MW: the bases are 0.1 MVA and 1,000 Ω."""
    seen = []

    def electricity(context, feedings):
        [feeding], layout, band = feedings, context.layout.electricity, plugins.Band(0.5, 1.5)
        route, [supply] = feeding.arc.route, layout.supplies
        assert (route.link.name, route.parent, route.child, route.forward) == ("L", 0, 1, True)
        assert list(route.surely_behind) == list(route.maybe_behind) == [1]
        assert (layout.arcs, set(layout.live), layout.network.low) == ([feeding.arc], {0, 1}, 0.95)
        assert (supply.source.level, context.layout.units, context.layout.gas.arcs) == (1, [], [])
        assert context.units.impedance(feeding.arc) == pytest.approx((0.001, 0))
        assert (band.level(0.25, 1), band.most_sag(1), context.snapshot.periods) == (1.25, 1, (0,))
        seen.append(context.ranges.p[1])
        return plugins.branch_flow(context, feedings)

    formulation = replace(MILP, electricity=electricity)
    spec = ModelSpec.of(build_problem(one_line().load(), "dp"), formulation, plugins.Fineness(4, 12, "nominal"))
    define_problem(spec, Budget.of(60))
    assert seen == pytest.approx([10])


def test_a_plug_in_without_charging_takes_infeed_and_is_told_what_it_lacks(tmp_path):
    folder = ROOT / "tests" / "plugins" / "first_release"
    installed = lindistflow(tmp_path, (folder / "hubplan_lindistflow.py").read_text(encoding="utf-8"), folder)
    draft = one_line(renewables=[("pv", "a", 3000, "electric")]).format_2().columns("substations", may_export=["yes"])
    case = draft.columns("feeder_types", c_nf_per_km=[300]).write(tmp_path / "case")
    solve = ("solve", case, "--formulation", "lindistflow")
    refused = command(*solve, env=installed)
    assert refused.returncode == 2 and "lindistflow does not model cable charging" in refused.stderr
    advice = refused.stderr.split()[-2:]
    assert command(*solve, *advice, "--out", tmp_path, env=installed).returncode == 0
    assert hubplan.read_result(tmp_path).stages[0].model.p_mw["L"] == pytest.approx([-2])


def test_the_conformance_test_finds_charging_that_is_claimed_and_not_modelled(monkeypatch):
    def without_charging(context, flows):
        physics = plugins.branch_flow(context, flows)
        return replace(physics, deliveries=[replace(d, charging=(0, 0)) for d in physics.deliveries])

    monkeypatch.setitem(vars(formulation_named("misocp")), "electricity", without_charging)
    faults = conformance_faults("misocp")
    assert faults and all(fault.startswith("cable charging") for fault in faults)


def test_the_example_conforms_and_gets_benders_verification_and_the_reports(tmp_path):
    installed = lindistflow(tmp_path)
    assert command("conform", "lindistflow", env=installed).stdout == "lindistflow conforms.\n"
    one_line(feeder_types=[("A", 1.02, 1, 0)]).write(tmp_path / "small")
    suite = write_suite(tmp_path / "suite.toml", {"case": "small", "method": ["benders", "benders-classic"]})
    done = command("benchmark", "--suite", suite, "--formulation", "lindistflow", "--out", tmp_path, env=installed)
    assert done.returncode == 0
    assert "| lindistflow benders-classic | lindistflow | 1 | 1 |" in (tmp_path / "benchmark.md").read_text()
    # 1 MW through 1 Ω from 10 kV: v = 1 − 2 · 0.01 without losses, and V = (1 + √0.96) / 2 with them.
    voltages = [
        float(row["max_percent"]) for row in read_csv(tmp_path / "deviations.csv") if row["quantity"] == "voltage"
    ]
    assert voltages == pytest.approx([100 * (math.sqrt(0.98) / ((1 + math.sqrt(0.96)) / 2) - 1)] * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("drop + 2 * (r", "drop + 0.2 * (r", "a voltage limit, benders: it builds nothing"),
        ('"approximation"', '"relaxation"', "so its nature is an approximation"),
        ("squared = plugins.define_potentials", "squared = plugins.define", "it raised AttributeError"),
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
    assert command("solve", case, "--start", "none", env=installed).returncode == 0


def test_a_linear_relaxation_is_solved_as_stated_and_its_bound_is_valid(tmp_path):
    """With two tangents it stays short of the losses, which the compact relaxation of `benders` would not."""
    source = "from hubplan.plugins import *\n"
    source += "LOOSE = Formulation('', 'relaxation', 'highs', TangentCurves, branch_flow, weymouth, tightened=True)"
    installed, draft = install(tmp_path / "site", "loose", source, loose="LOOSE"), random_draft(1)
    script = """import sys, hubplan
for method in ("monolithic", "benders", "benders-classic"):
    options = {"scenario": "dp", "formulation": "loose", "segments": 2, "start": "none", "time_limit": 120}
    print(hubplan.solve(sys.argv[1], method=method, **options).lower_bound)"""
    printed = subprocess.check_output([sys.executable, "-c", script, draft.write(tmp_path / "case")], env=installed)
    bounds = [float(line) for line in printed.split()]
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
