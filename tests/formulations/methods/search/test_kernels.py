"""The compiled evaluation and moves, against the verifier and against hand calculations."""

import inspect
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment
from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes
from hubplan.formulations.methods import compiling
from hubplan.formulations.methods.search import arrays
from hubplan.formulations.methods.search.arrays import AnnealingRun
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.kernels import annealed
from hubplan.formulations.methods.search.regions import is_radial
from hubplan.formulations.model.parameters.snapshots import every_period
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from support.drafts import one_line, random_draft, with_gas
from support.format2_drafts import random_format2_draft


def annealed_plan(problem, *, steps, temperature=1.0, seed=0, all_supply=False):
    """The plan after annealing every site, in every period, and the verifier's evaluation of it."""
    plan, encoding = construct(problem, None, Budget.of(60)).plan, PlanEncoding(problem)
    if all_supply:
        supply = (site for site in problem.assets.sites if site.candidates and site.kind not in ("feeder", "pipe"))
        plan = replace(plan, investments=plan.investments | {s: Investment(s.candidates[-1], 0) for s in supply})
    units, edges = np.split(np.arange(len(encoding.sites), dtype=np.int32), [len(encoding.generators)])
    periods = [every_period(demand) for demand in problem.demands]
    loads, encoded = encoding.loads(periods), encoding.encode(plan, periods)
    encoded.running[:], encoded.controls["cap"] = True, 1.0
    run = AnnealingRun(edges, units, steps, (temperature, temperature), (1e6, 1e6), seed)
    scored = annealed(encoding.graph, loads, encoded, run)
    return scored, evaluate_plan(problem, encoding.decode(scored.arrays, scored.output))


def loads_cost(problem):
    """What the kernels leave out of the `system` objective."""
    return sum(
        problem.gas_load_cost(t) + problem.buys_energy * d.loss_price_per_mw @ d.p_mw.sum(axis=0)
        for t, d in enumerate(problem.demands)
    )


def with_injections(problem, seed):
    """In the first period, some loads inject power instead of drawing it."""
    signs = np.ones_like(problem.demands[0].p_mw)
    signs[:, 0] = np.random.default_rng(seed).choice([1, 1, -0.7], len(signs))
    return replace(problem, demands=tuple(replace(d, p_mw=signs * d.p_mw) for d in problem.demands))


@pytest.mark.parametrize("objective", ["network", "system"])
@pytest.mark.parametrize("injections", [False, True])
def test_random_plans_get_the_verifiers_cost_and_feasibility(objective, injections):
    outcomes = []
    for seed in range(40):
        draft = random_draft(seed, loads=7, stages=1 + seed % 3, generators=seed % 4)
        draft.settings["electricity"] |= {"base_kv": 16.0}
        for period in draft.tables["profiles"]:
            period |= {"gas_price_per_mwh": 10 * (seed % 5), "electric": period["electric"] / 2, "heat": 0.4}
        problem = build_problem(draft.load(), "cpd", objective=objective)
        problem = with_injections(problem, seed) if injections else problem
        scored, evaluation = annealed_plan(problem, steps=60, temperature=1e6, seed=seed, all_supply=seed % 2)
        assert is_radial(scored.arrays)
        assert not {"loop", "unserved", "no_source"} & {violation.kind for violation in evaluation.violations}
        if evaluation.feasible:
            assert scored.cost + loads_cost(problem) == pytest.approx(evaluation.cost, rel=1e-7)
        # Pipes are checked with the fuel for each generator's cap, which it may not burn.
        electric = scored.arrays.branches["violation"][:, : len(problem.assets.electricity.nodes)].sum()
        assert evaluation.feasible if not scored.violation else not evaluation.feasible or electric < 1e-3
        outcomes.append(evaluation.feasible)
    assert 5 <= sum(outcomes) <= 38


@pytest.mark.parametrize(("scenario", "objective"), [("dp", "network"), ("cpd", "system")])
def test_random_plans_in_format_2_get_the_verifiers_cost_and_violations(scenario, objective):
    seen = set()
    for seed in range(20):
        draft = random_format2_draft(seed, loads=4, stages=1 + seed % 3)
        problem = build_problem(draft.load(), scenario, objective=objective)
        scored, evaluation = annealed_plan(problem, steps=60, temperature=1e6, seed=seed, all_supply=seed % 4 == 0)
        kinds = {violation.kind for violation in evaluation.violations}
        if "loop" in kinds:  # Of links with no switch.
            continue
        if "not_built" in kinds:
            assert scored.violation
            continue
        assert not {"unserved", "no_source"} & kinds
        for stage, branches in zip(evaluation.stages, scored.arrays.branches, strict=True):
            buses = branches[: len(problem.assets.electricity.nodes)]
            failing = {v.element for v in stage.checks.violations} & {"bus", "feeder", "substation", "network"}
            assert buses["violation"].any() == bool(failing)
        overspent = scored.violation - scored.arrays.branches["violation"].sum()
        assert (overspent > 1e-9) == ("budget" in kinds)
        if "diverged" not in kinds:
            assert scored.cost + loads_cost(problem) == pytest.approx(evaluation.costs.total, rel=1e-6)
        seen |= kinds or {"feasible"}
        seen |= {"overvoltage" for v in evaluation.violations if v.kind == "voltage" and v.value > v.limit}
    assert seen >= {"feasible", "budget", "export", "overvoltage", "rating"}


def test_no_move_opens_a_link_with_no_switch():
    checked = 0
    for seed in range(8):
        problem = build_problem(random_format2_draft(seed, loads=7).load(), "dp")
        fixed = [
            index for index, site in enumerate(PlanEncoding(problem).sites) if getattr(site, "always_in_service", 0)
        ]
        scored, _ = annealed_plan(problem, steps=300, temperature=1e12, seed=seed, all_supply=True)
        if not any("form a loop" in cause for cause in infeasibility_causes(problem)):
            assert all(set(fixed) <= set(stage["site"][stage["live"]]) for stage in scored.arrays.branches)
            checked += len(fixed)
    assert checked >= 6


def test_a_link_is_upgraded_in_the_first_stage_that_needs_it():
    # 1 MW grows to 1.9, 3.6 and 6.9. Type A carries 5, and B's losses are the same.
    draft = one_line(feeders=[("L", "s", "a", 0.1, "A", "B")], feeder_types=[("A", 5, 1, 0), ("B", 9, 1, 0, "", 1000)])
    draft.settings["horizon"] |= {"stages": 3, "load_growth": 0.9, "discount_rate": 0.1}
    _, evaluation = annealed_plan(build_problem(draft.load(), "dp"), steps=50)
    assert [(made.option.name, made.stage) for made in evaluation.plan.investments.values()] == [("B", 2)]


def test_a_low_voltage_is_corrected_by_the_link_that_gains_most_for_its_cost():
    # 3 Ω at 10 kV lose 6% at 2 MW. Either upgrade saves 0.75 Ω or more, and the shorter link's costs half as much.
    draft = one_line(
        profiles=[("day", 24, 1, 1, 0)],
        buses=[("s", 0), ("m", 0), ("a", 2000)],
        feeders=[("long", "s", "m", 2, "A", "B"), ("short", "m", "a", 1, "A", "B")],
        feeder_types=[("A", 5, 1, 0), ("B", 5, 0.25, 0, "", 1000)],
    )
    scored, evaluation = annealed_plan(build_problem(draft.load(), "dp"), steps=50)
    assert [site.name for site in evaluation.plan.investments] == ["short"]
    assert scored.cost == 1000 and evaluation.feasible


def test_a_generator_runs_up_to_where_its_fuel_costs_what_its_power_earns():
    # Gas at 0.40 a m³ makes the next MWh cost 0.4 · (200 + 100 P), which is the price of 100 at P = 0.5.
    draft = with_gas(generators=[("DG", "a", "n", "G")], feeders=[("L", "s", "a", 0.001, "A")])
    draft.tables["profiles"][0]["gas_price_per_mwh"] = 40
    _, evaluation = annealed_plan(build_problem(draft.load(), "cpd", objective="system"), steps=0)
    [points] = evaluation.plan.set_points[0].values()
    assert points.p_mw == pytest.approx([0.5], abs=1e-3)


def test_the_cache_notices_a_change_to_any_file_of_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("hubplan.formulations.methods.search")]
    kernels = [value for module in modules for value in vars(module).values() if is_jitted(value)]
    files = {inspect.getfile(kernel.py_func) for kernel in kernels} | {compiling.__file__, arrays.__file__}
    assert set(compiling.sources_of(Path(arrays.__file__).parent)) == set(map(Path, files))


@pytest.mark.skipif(sys.platform != "linux", reason="names the user's cache folder as Linux does")
@pytest.mark.parametrize("has_home", [True, False])
def test_where_the_install_cannot_be_written_kernels_are_cached_for_the_user_or_not_at_all(tmp_path, has_home):
    """A file in the place of a folder stops even the superuser from writing there."""
    install, home = tmp_path / "install", tmp_path / "home"
    install.mkdir()
    (install / "__pycache__").touch()
    home.mkdir() if has_home else home.touch()
    (install / "probe.py").write_text(
        f"from {compiling.__name__} import entry_point\n@entry_point\ndef twice(x): return 2 * x\nprint(twice(21))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(home), "PATH": ""}
    done = subprocess.run([sys.executable, install / "probe.py"], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr, any(tmp_path.rglob("*.nbc"))) == ("42\n", "", has_home)
