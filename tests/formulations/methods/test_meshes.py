"""Loops and joined sources: their exact flows, and plans that use them."""

import math
import random
from itertools import product

import pytest

import hubplan
from hubplan.formulations.model.registry import BUILT_IN
from support.drafts import one_line, random_draft, with_gas
from support.enumeration import enumerate_meshed_optimum
from support.oracles import fluids_flow_m3h, pandapower_flows
from support.plans import stated

MESHED = {"topology": {"electricity": "meshed", "gas": "meshed"}}
YEAR = 876_000


def all_closed(seed):
    """A random case with more links, and the plan that builds and closes everything."""
    draft, rng = random_draft(seed, loads=6, stages=1, generators=0), random.Random(seed)
    for table, ends in (("feeders", ("from_bus", "to_bus")), ("pipes", ("from_node", "to_node"))):
        rows = draft.tables[table]
        for number in range(3):
            nodes = rng.sample(sorted({row[end] for row in rows for end in ends}), 2)
            rows.append(rows[0] | dict(zip(ends, nodes, strict=True)) | {table[:-1]: f"more{number}"})
    case = draft.set(pipe_types=[("narrow", 75, 800, 1, 1), ("wide", 90, 2000, 1, 1)]).load()
    sites = {kind: getattr(case, f"{kind}s") for kind in ("feeder", "substation", "pipe", "city_gate")}
    built = [(kind, s.name, s.candidate_types[0], 1) for kind, own in sites.items() for s in own if not s.existing_type]
    return case, hubplan.verify(
        case, stated("dp", built, **{k: [s.name for s in own] for k, own in sites.items()}) | MESHED
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_meshed_load_flow_is_pandapowers(seed):
    case, result = all_closed(seed)
    [(period, net)] = pandapower_flows(case, result, stage := result.stages[0], [0])
    for name, voltage, angle in zip(net.bus.name, net.res_bus.vm_pu, net.res_bus.va_degree, strict=True):
        assert (stage.exact.voltage_pu[name][period], stage.exact.angle_deg[name][period]) == pytest.approx(
            (voltage, angle), abs=1e-6
        )
    assert [stage.exact.p_mw[name][period] for name in net.line.name] == pytest.approx(
        list(net.res_line.p_from_mw), abs=1e-6
    )
    exporting = set(net.ext_grid.name[net.res_ext_grid.p_mw < 0])
    assert exporting <= {v.name for v in result.exact.violations if v.kind == "export"}


@pytest.mark.parametrize("seed", range(8))
def test_a_meshed_gas_flow_keeps_weymouth_in_every_pipe_and_the_balance_at_every_node(seed):
    case, result = all_closed(seed)
    exact, net = result.stages[0].exact, dict.fromkeys((node.name for node in case.gas_nodes), 0.0)
    diameters = {spec.name: spec.diameter_mm for spec in case.pipe_types}
    for pipe in case.pipes:
        flow, ends = (
            exact.flow_m3h[pipe.name][0],
            [exact.pressure_bar_abs[n][0] for n in (pipe.from_node, pipe.to_node)],
        )
        size = fluids_flow_m3h(
            case.gas, diameters[pipe.existing_type or pipe.candidate_types[0]], pipe.length_km, max(ends), min(ends)
        )
        assert flow == pytest.approx(math.copysign(size, ends[0] - ends[1]), rel=2e-3, abs=0.01)
        net[pipe.from_node] -= flow
        net[pipe.to_node] += flow
    for node in case.gas_nodes[1:-1]:
        assert net[node.name] == pytest.approx(node.peak_m3h * 1.04**4 * case.profiles[0].heat, abs=1e-6)


def twin_pipes(load=1500):
    """One pipe alone cannot keep the pressure. The two are entered in opposite directions."""
    pipes = [("P", "g", "n", 1, "PE", "wide"), ("Q", "n", "g", 1, "PE")]
    return with_gas(
        gas_nodes=[("g", 0), ("n", load)], pipes=pipes, pipe_types=[("PE", 73.6, 5000), ("wide", 150, 5000, "", 9000)]
    )


@pytest.mark.parametrize("load", [1500, 0])
def test_equal_pipes_share_their_flow_and_radial_forbids_them(load):
    plan, case = stated(pipe=["P", "Q"], city_gate=["C"]), twin_pipes(load).load()
    flows = hubplan.verify(case, plan | MESHED).stages[0].exact.flow_m3h
    assert (flows["P"][0], flows["Q"][0]) == pytest.approx((load / 2, -load / 2), abs=1e-6)
    assert [violation.kind for violation in hubplan.verify(case, plan).exact.violations] == ["loop"]


def test_gas_may_not_flow_back_into_a_gate_and_transformers_on_one_bus_share_by_rating():
    draft = with_gas(
        gas_nodes=[("g", 0), ("n", 10)],
        city_gates=[("C", "g", 5, "K"), ("D", "n", 4, "K")],
        substations=[("S", "s", 1, "M"), ("T", "s", 1, "N")],
        substation_types=[("M", 0.3), ("N", 0.9)],
    )
    result = hubplan.verify(draft.load(), stated(substation=["S", "T"], pipe=["P"], city_gate=["C", "D"]) | MESHED)
    assert [(v.kind, v.name) for v in result.exact.violations] == [("export", "D")]
    [loading] = (e.value for e in result.exact.extremes if e.quantity == "substation_loading")
    assert loading == pytest.approx(100 * (1 + (5 - 24**0.5) ** 2) / 1.2)


@pytest.mark.parametrize("formulation", BUILT_IN)
def test_a_loop_of_pipes_saves_an_upgrade(formulation):
    case, losses = twin_pipes().load(), (5 - 24**0.5) ** 2 * YEAR
    radial, meshed = (hubplan.solve(case, formulation=formulation, gas_topology=way) for way in ("radial", "meshed"))
    assert (radial.exact.total, meshed.exact.total) == pytest.approx((9000 + losses, losses))
    assert radial.stages[0].opened["pipe"] == ("Q",) and meshed.deviations["gas_flow"].max < 0.5
    assert meshed.status == ("certified" if formulation in ("milp", "minlp") else "feasible")
    assert hubplan.verify(case, meshed).exact == meshed.exact


@pytest.mark.parametrize(
    ("formulation", "method"),
    [("milp", "auto"), ("minlp-polar", "auto"), ("milp-paper", "benders"), ("milp-paper", "monolithic")],
)
def test_a_loop_of_feeders_halves_the_resistance(formulation, method):
    case = one_line(feeders=[("L", "s", "a", 1, "A"), ("M", "a", "s", 1, "A")], feeder_types=[("A", 1.2, 1, 0)]).load()
    result = hubplan.solve(case, formulation=formulation, method=method, topology="meshed", time_limit=60)
    assert result.exact.total == pytest.approx(0.5 * (10 - math.sqrt(98)) ** 2 * YEAR) and result.exact.feasible
    assert result.lower_bound is None if formulation == "milp-paper" else result.status == "certified"


def gas_optimum(case):
    """The least investment in pipes and gates, over every choice of them, by the exact flow."""
    sites = [(kind, site) for kind in ("pipe", "city_gate") for site in getattr(case, f"{kind}s")]
    costs = []
    for choice in product(*([None, *[""] * bool(site.existing_type), *site.candidate_types] for _, site in sites)):
        chosen = [
            (kind, site.name, made, 1) for (kind, site), made in zip(sites, choice, strict=True) if made is not None
        ]
        serving = {kind: [name for own, name, *_ in chosen if own == kind] for kind in ("pipe", "city_gate")}
        costs.append(hubplan.verify(case, stated("dp", [made for made in chosen if made[2]], **serving) | MESHED).exact)
    return min((exact.total for exact in costs if exact.feasible), default=math.inf)


@pytest.mark.parametrize("seed", range(6))
def test_meshed_gas_reaches_the_enumerated_optimum(seed):
    rng = random.Random(seed)
    case = with_gas(
        profiles=[("peak", 12, 1, 1, 100), ("light", 12, 1, 0.3, 100)],
        gas_nodes=[("g", 0), *((node, rng.randint(300, 700)) for node in "mn")],
        pipes=[
            (a + b, a, b, round(rng.uniform(1, 4), 1), *rng.choice([("PE", "wide"), ("", "PE")]))
            for a, b in ("gm", "nm", "gn")
        ],
        pipe_types=[("PE", 73.6, 900, 20_000), ("wide", 102, 2000, "", 45_000)],
        city_gates=[("C", "g", 5, "K"), ("D", "n", round(rng.uniform(4, 5), 2), "", "K")],
        city_gate_types=[("K", 2000, 150_000)],
    ).load()
    best = gas_optimum(case)
    for formulation in ("milp", "minlp"):
        result = hubplan.solve(case, scenario="dp", formulation=formulation, gas_topology="meshed", start="none")
        assert (result.status, result.exact.total) == ("certified", pytest.approx(best, rel=1e-3))


def ring(reactance, **tables):
    """Two unlike feeders side by side, each too small for the load alone. Either can be upgraded."""
    return with_gas(
        feeders=[("L", "s", "a", 1, "R", "big"), ("M", "a", "s", 1, "X", "big")],
        feeder_types=[("R", 0.6, 1, 0), ("X", 0.6, 1, reactance), ("big", 3, 1, 0, "", 20_000)],
        **tables,
    ).load()


@pytest.mark.parametrize(("reactance", "upgrades"), [(0.3, 0), (3, 1)])
@pytest.mark.parametrize(
    ("formulation", "method"), [("milp", "monolithic"), ("milp", "benders-classic"), ("minlp-polar", "monolithic")]
)
def test_meshed_feeders_are_certified_though_the_relaxation_may_divide_their_flow_freely(
    formulation, method, reactance, upgrades
):
    """It always sends half each way. With the higher reactance, physics sends too much through the other feeder."""
    case, options = ring(reactance), {"formulation": formulation, "method": method, "topology": "meshed"}
    result = hubplan.solve(case, scenario="dp", start="none", time_limit=120, **options)
    best = enumerate_meshed_optimum(case, gas_topology="radial")
    assert (result.status, len(result.investments), result.found_by) == ("certified", upgrades, "solver")
    assert result.lower_bound <= best * (1 + 1e-6) and result.exact.total == pytest.approx(best)


def test_a_loop_with_a_generator_is_certified_at_the_cost_that_the_polar_equations_give():
    case = ring(1, generators=[("DG", "a", "n", "G")], generator_types=[("G", 0.3, 200, 50)])
    milp, polar = (
        hubplan.solve(case, scenario="cpd", formulation=name, topology="meshed", start="none", time_limit=120)
        for name in ("milp", "minlp-polar")
    )
    assert milp.exact.feasible and milp.exact.total == pytest.approx(polar.exact.total, rel=1e-3)
    assert milp.status == polar.status == "certified" and milp.lower_bound <= polar.exact.total


@pytest.mark.parametrize("formulation", ["milp", "minlp-polar"])
def test_a_rating_that_is_a_placeholder_gives_a_mesh_a_plan_and_no_proof(formulation):
    case = one_line(feeders=[("L", "s", "a", 1, "A"), ("M", "a", "s", 1, "A")], feeder_types=[("A", 9999, 1, 0)]).load()
    result = hubplan.solve(case, formulation=formulation, topology="meshed", time_limit=60)
    assert (result.status, result.lower_bound) == ("feasible", None) and "feeder L is rated" in result.notes[-1]
    assert result.exact.total == pytest.approx(0.5 * (10 - math.sqrt(98)) ** 2 * YEAR)
