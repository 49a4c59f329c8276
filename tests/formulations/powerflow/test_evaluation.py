import json
import math

import numpy as np
import pytest

import hubplan
from hubplan.formulations.core.plan import OperatingPoint
from hubplan.formulations.powerflow.deviations import deviations
from support import oracles
from support.drafts import one_line, with_gas
from support.plans import forest_plan, stated

GAS = {"pipe": ["P"], "city_gate": ["C"]}
GENERATOR = {"generators": [("DG", "a", "n", "G")]}


def running(p, q=0):
    return {"DG": {"p_mw": [p], "q_mvar": [q]}}


def kinds(draft, plan):
    result = hubplan.verify(draft.load(), plan)
    json.loads(result.to_json(), parse_constant=pytest.fail)
    assert result.status == ("rejected" if result.exact.violations else "feasible")
    return {(violation.kind, violation.name) for violation in result.exact.violations}


def test_one_line_by_hand():
    # V (10 − V) / 1 Ω = 1 MW gives V = 5 + √24 kV, and the loss is (10 − V)² MW.
    result = hubplan.verify(one_line().load(), stated())
    assert result.stages[0].exact.voltage_pu["a"] == pytest.approx([(5 + math.sqrt(24)) / 10], abs=1e-10)
    assert result.exact.total == pytest.approx((5 - math.sqrt(24)) ** 2 * 24 * 365 * 100, rel=1e-9)


@pytest.fixture(scope="module")
def grid54():
    """A plan with every candidate built, power flowing both ways, and links entered in both directions."""
    case = hubplan.load_case("grid54")
    return case, hubplan.verify(case, forest_plan(case))


def test_load_flow_and_cost_agree_with_pandapower(grid54):
    case, result = grid54
    for stage in result.stages:
        losses, state = [], stage.exact
        for period, net in oracles.pandapower_flows(case, result, stage, range(24)):
            for own, table, column in (
                (state.voltage_pu, "bus", "vm_pu"),
                (state.angle_deg, "bus", "va_degree"),
                (state.p_mw, "line", "p_from_mw"),
                (state.q_mvar, "line", "q_from_mvar"),
            ):
                expected = dict(zip(net[table].name, net[f"res_{table}"][column], strict=True))
                assert {name: values[period] for name, values in own.items()} == pytest.approx(expected, abs=1e-6)
            losses.append(net.res_line.pl_mw.sum())
        assert stage.costs.losses == pytest.approx(oracles.loss_prices(case, stage.stage) @ losses, rel=1e-6)


def test_gas_flow_balances_and_agrees_with_fluids(grid54):
    case, result = grid54
    stage, compared = result.stages[1], 0
    pressure, (_, unmet) = stage.exact.pressure_bar_abs, oracles.loads(case, 2)
    for site, spec in oracles.installed(case, result, "generator", 2):
        output = np.array(stage.generators[site.name].p_mw)
        unmet[site.gas_node] = unmet[site.gas_node] + spec.fuel_m3h_per_mw * output + spec.fuel_m3h_per_mw2 * output**2
    for pipe, spec in oracles.serving(case, result, "pipe", stage):
        flows = np.array(stage.exact.flow_m3h[pipe.name])
        unmet[pipe.from_node], unmet[pipe.to_node] = unmet[pipe.from_node] + flows, unmet[pipe.to_node] - flows
        for flow, *ends in zip(flows, pressure[pipe.from_node], pressure[pipe.to_node], strict=True):
            size = oracles.fluids_flow_m3h(case.gas, spec.diameter_mm, pipe.length_km, max(ends), min(ends))
            assert flow == pytest.approx(math.copysign(size, ends[0] - ends[1]), rel=0.002)
            compared += flow < 0
    assert compared > 100
    assert {node for node, left in unmet.items() if abs(left).max() > 1e-6} == {
        gate.gas_node for gate in case.city_gates
    }


def test_investment_is_upgrade_or_install_per_km_and_discounted():
    case = hubplan.load_case("town5")
    plan = forest_plan(case)
    made = [
        ("feeder", "L1", "B", 1),
        ("feeder", "L3", "B", 2),
        ("substation", "S1", "L", 2),
        ("generator", "DG1", "G1", 1),
    ]
    plan["investments"] = stated(investments=made)["investments"]
    expected = {"feeder": 1.91 * 19140 + 0.709664 * 3.22 * 25030, "substation": 0.709664 * 1.9e6, "generator": 5e5}
    assert hubplan.verify(case, plan).exact.investment == pytest.approx(
        expected | {"pipe": 0, "city_gate": 0}, rel=1e-5
    )


TWO_LINES = {"feeders": [("L", "s", "a", 1, "A"), ("M", "a", "s", 1, "A")]}
TWO_SOURCES = {"substations": [("S", "s", 1, "M"), ("T", "a", 1, "M")]}
ISLAND = {
    "buses": [("s", 0), ("a", 100), ("b", 0)],
    "feeders": [("L", "s", "a", 1, "A"), ("M", "a", "b", 1, "A")],
    **GENERATOR,
}


@pytest.mark.parametrize(
    ("draft", "plan", "expected"),
    [
        (one_line(buses=[("s", 0), ("a", 4800)], feeder_types=[("A", 9, 1, 0)]), stated(), {("voltage", "a")}),
        (one_line(buses=[("s", 0), ("a", 0, -3000)], feeder_types=[("A", 9, 0, 2)]), stated(), {("voltage", "a")}),
        (one_line(feeder_types=[("A", 1.005, 1, 0)]), stated(), {("rating", "L")}),
        (one_line(substation_types=[("M", 1.005)]), stated(), {("rating", "S")}),
        (one_line(buses=[("s", 0), ("a", 30_000)]), stated(), {("diverged", "electricity")}),
        (one_line(), stated(feeder=[]), {("unserved", "a")}),
        (one_line(feeders=[("L", "s", "a", 1, "", "A")]), stated(), {("not_built", "L"), ("unserved", "a")}),
        (one_line(**TWO_LINES), stated(feeder=["L", "M"]), {("loop", "M")}),
        (one_line(**TWO_SOURCES), stated(substation=["S", "T"]), {("loop", "L")}),
        (one_line(**TWO_SOURCES), stated(substation=["T"]), set()),
        (with_gas(pipe_types=[("PE", 73.6, 499)]), stated(**GAS), {("rating", "P")}),
        (with_gas(city_gate_types=[("K", 499)]), stated(**GAS), {("rating", "C")}),
        (with_gas(pipe_types=[("PE", 20, 5000)]), stated(**GAS), {("pressure", "n")}),
        (with_gas(), stated(), {("unserved", "n")}),
        (with_gas(**GENERATOR), stated("cpd", generators=running(1), **GAS), set()),
        (with_gas(**GENERATOR), stated("cpd", generators=running(1.1), **GAS), {("export", "S")}),
        (with_gas(**GENERATOR), stated("cpd", generators=running(0.5, -2), **GAS), {("rating", "DG")}),
        (with_gas(**GENERATOR), stated("cpd", generators=running(-0.1), **GAS), {("negative_output", "DG")}),
        (with_gas(**GENERATOR), stated("dp", generators=running(1), **GAS), {("scenario", "DG")}),
        # At 1 MW the generator burns 200 + 50 m³/h, on top of the load's 500.
        (
            with_gas(**GENERATOR, pipe_types=[("PE", 99, 749)]),
            stated("cpd", generators=running(1), **GAS),
            {("rating", "P")},
        ),
        (with_gas(**GENERATOR, pipe_types=[("PE", 99, 750)]), stated("cpd", generators=running(1), **GAS), set()),
        (
            with_gas(generators=[("DG", "a", "n", "", "G")]),
            stated("cpd", generators=running(1), **GAS),
            {("not_built", "DG")},
        ),
        (
            with_gas(**GENERATOR, gas_nodes=[("g", 0), ("n", 0)]),
            stated("cpd", generators=running(0, 0.1)),
            {("no_source", "DG")},
        ),
        (
            with_gas(**ISLAND),
            stated("cpd", generators=running(0.1), feeder=["M"], **GAS),
            {("no_source", "M"), ("no_source", "DG"), ("unserved", "a")},
        ),
    ],
)
def test_each_violation_is_named(draft, plan, expected):
    assert kinds(draft, plan) == expected


def test_a_rating_holds_at_the_receiving_end_too():
    # 1 Mvar of capacitive load arrives, and the line's own reactance takes 0.02 of it before the sending end.
    draft = one_line(buses=[("s", 0), ("a", 0, -1000)], feeder_types=[("A", 0.99, 0, 2)])
    assert kinds(draft, stated()) == {("rating", "L")}


@pytest.mark.parametrize(("over", "expected"), [(0.9e-5, set()), (1.1e-5, {("rating", "P")})])
def test_the_tolerance_is_one_part_in_a_hundred_thousand(over, expected):
    assert (
        kinds(with_gas(gas_nodes=[("g", 0), ("n", 500 * (1 + over))], pipe_types=[("PE", 99, 500)]), stated(**GAS))
        == expected
    )


def test_a_load_flow_that_diverges_has_no_total():
    assert hubplan.verify(one_line(buses=[("s", 0), ("a", 30_000)]).load(), stated()).exact.total is None


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (stated(feeder=["l"]), "in_service.feeder: expected a feeder of this case, got 'l' (did you mean 'L'?)"),
        (stated(investments=[("feeder", "L", "A", 1)]), "investments[0].type: expected a candidate of L"),
        (stated(investments=[("generator", "DG", "G", 2)]), "investments[0].stage: expected 1 to 1, got 2"),
        (stated(investments=[("generator", "DG", "G", 1)] * 2), "at most one investment"),
        (stated(generators={"DG": {"p_mw": [1, 1], "q_mvar": [0]}}), "DG.p_mw: expected 1 periods, got 2"),
        (stated(generators=running(math.nan)), "DG.p_mw[0]"),
        (stated() | {"stages": stated()["stages"] * 2}, "expected each of stages 1 to 1 once"),
        (stated() | {"scenario": "all"}, "scenario: expected 'dp', 'cpd' or 'ipdh'"),
        (stated() | {"topology": {"gas": "ring"}}, "topology.gas: expected 'radial' or 'meshed'"),
        (stated() | {"overrides": {"horizon.growth": 0.1}}, "did you mean 'horizon.load_growth'"),
        (stated() | {"format": 2}, "upgrade hubplan"),
        ({"scenario": "dp"}, "investments: expected a value, got nothing"),
    ],
)
def test_a_plan_that_does_not_fit_is_bad_input(plan, words):
    with pytest.raises(hubplan.CaseError) as raised:
        hubplan.verify(with_gas(generators=[("DG", "a", "n", "", "G")]).load(), plan)
    assert words in str(raised.value)


class TestHubImports:
    case = hubplan.load_case("town5")

    def evaluation(self, electric_kw=None, gas_kw=None):
        plan = forest_plan(self.case) | {"scenario": "ipdh"}
        if electric_kw is not None:
            plan["stages"][1]["hubs"] = {
                "H1": {"electric_kw": list(electric_kw), "gas_kw": list(gas_kw), "cost_per_day": 1}
            }
        result = hubplan.verify(self.case, plan)
        return (
            result.stages[1].hubs["H1"],
            [v.kind for v in result.exact.violations if v.element == "hub"],
            result.notes,
        )

    def test_absent_ones_are_solved_for_and_rounded_ones_pass(self):
        best, *_ = self.evaluation()
        hub, violations, notes = self.evaluation(np.round(best.electric_kw, 1), np.round(best.gas_kw, 1))
        assert (violations, notes) == ([], ())
        assert hub.cost_per_day == pytest.approx(best.cost_per_day, rel=1e-4)

    def test_ones_that_cannot_serve_the_loads_are_rejected(self):
        best, *_ = self.evaluation()
        assert self.evaluation(0.99 * np.array(best.electric_kw), best.gas_kw)[1] == ["hub_imports"]

    def test_dearer_ones_are_accepted_with_a_note(self):
        electric, heat, cooling = 1.06**10 * np.array([(p.electric, p.heat, p.cooling) for p in self.case.profiles]).T
        boiler_only = (3440 * heat + 1270 * cooling / 0.7) / 0.85
        _, violations, notes = self.evaluation(1407 * electric / 0.98, boiler_only)
        assert violations == [] and "is not the least" in notes[0]


def test_deviations_by_hand():
    def state(voltage, near, far):
        return OperatingPoint(voltage_pu={0: np.array(voltage)}, p_mw={"near": np.array(near), "far": np.array(far)})

    found = deviations([state([1.01, 0.5], [10, 0], [0.3, 0])], [state([1, 0.5], [10, 0], [0.1, 0])])
    assert (found["voltage"].max, found["voltage"].mean) == pytest.approx((1, 0.5))
    assert (found["active_power"].max, found["active_power"].mean) == pytest.approx((2, 1))
    assert found["pressure"] is None
