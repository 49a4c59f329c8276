"""Seeded random networks with random switches and statuses, imported and compared with other tools' flows."""

import copy
import math
import random

import numpy as np
import pandapipes as ps
import pandapower as pp
import pytest
from pandapower.pypower.makeYbus import makeYbus
from pandapower.topology import unsupplied_buses
from scipy.optimize import root

import hubplan
from hubplan.cases.errors import CaseError
from hubplan.cases.importers.networks import import_networks
from hubplan.harness.reporting.import_notes import import_notes

ONE_BUS = (
    "mpc.baseMVA = 1; mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9]; mpc.gen = [1 0 0 0 0 1 1 1 0 0]; mpc.branch = []"
)


def links(rng, nodes):
    """A random tree, and up to three more links."""
    tree = [(nodes[n], rng.choice(nodes[:n])) for n in range(1, len(nodes))]
    return [rng.sample(ends, 2) for ends in tree + [rng.sample(nodes, 2) for _ in range(rng.randrange(4))]]


def imported(power, gas=None):
    """The case, its state as switched, and the notes."""
    found = import_networks(power, gas, ["voltage-level"], 20.0)
    return found.case, hubplan.verify(found.case, found.plan).stages[0], import_notes(found)


def net_kw(case, buses):
    """The load less the in-feed, whether it is in the table of buses or has rows of its own."""
    rows = [(b.name, b.peak_kw) for b in case.buses] + [(load.bus, load.peak_kw) for load in case.loads]
    return sum(kw for bus, kw in [*rows, *((r.bus, -r.peak_kw) for r in case.renewables)] if bus in buses)


def shares_an_angle(case, stage, angles):
    """Whether substations that are joined have one angle in the other tool's flow, as they do in a case."""
    groups = [{site.bus} for site in case.substations]
    for _ in case.buses:
        for feeder in case.feeders:
            for group in groups:
                if feeder.name in stage.in_service["feeder"] and group & {feeder.from_bus, feeder.to_bus}:
                    group |= {feeder.from_bus, feeder.to_bus}
    return all(np.ptp([angles[s.bus] for s in case.substations if s.bus in group]) < 1e-9 for group in groups)


def random_power_network(rng):
    net, chance, between = pp.create_empty_network(), lambda p: rng.random() < p, rng.uniform
    level = rng.sample(range(10, 40), rng.randint(4, 8))
    pp.create_buses(net, len(level), 20.0, index=level, name=[f"b{bus}" for bus in level])
    net.bus.loc[level[-1], "in_service"] = chance(0.8)
    pp.create_buses(net, 3, [110.0, 110.0, 0.4], index=[0, 1, 2])
    pp.create_ext_grid(net, 0, between(0.98, 1.03), in_service=chance(0.85))
    pp.create_ext_grid(net, level[0], between(0.98, 1.03), in_service=chance(0.4))
    if chance(0.5):
        pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 0.5, in_service=chance(0.6))
    else:
        pp.create_switch(net, 0, 1, "b", closed=chance(0.6))
    for hv, lv in [(rng.choice((0, 0, 1)), rng.choice(level[1:3])) for _ in range(rng.randint(1, 3))] + [(level[3], 2)]:
        size = (0.63, 20, 0.4) if lv == 2 else (rng.choice((16, 25)), 110, 20)
        tap = {"tap_side": rng.choice(("hv", "lv")), "tap_pos": rng.randint(-2, 2), "tap_changer_type": "Ratio"}
        tap |= {"tap_neutral": 0, "tap_step_percent": 1.0, "max_loading_percent": rng.choice((math.nan, 60, 120))}
        more = {"parallel": rng.randint(1, 2), "df": rng.choice((1, 0.9)), "in_service": chance(0.85)}
        index = pp.create_transformer_from_parameters(net, hv, lv, *size, 0.4, between(6, 12), 0, 0, **tap, **more)
        pp.create_switch(net, rng.choice((hv, lv)), index, "t", closed=chance(0.85))
    for ends in links(rng, level):
        if chance(0.25):
            pp.create_switch(net, *ends, "b", closed=chance(0.7), z_ohm=rng.choice((0, 0, 0.3)))
            continue
        more = {"parallel": rng.randint(1, 3), "df": rng.choice((1, 0.8)), "in_service": chance(0.9)}
        more |= {"max_loading_percent": rng.choice((math.nan, 50, 110))}
        size = (between(0.2, 4), between(0.1, 0.6), between(0.1, 0.4), rng.choice((0, 10, 300)), between(0.1, 0.4))
        index = pp.create_line_from_parameters(net, *ends, *size, **more)
        for bus in rng.sample(ends, rng.randrange(3)):
            pp.create_switch(net, bus, index, "l", closed=chance(0.85))
    for bus in [2, *rng.choices(level, k=6)]:
        pp.create_load(net, bus, between(0, 0.4), between(-0.1, 0.2), scaling=between(0, 1.5), in_service=chance(0.8))
    for create, low, high in ((pp.create_sgen, 0, 2), (pp.create_load, -0.5, 0), (pp.create_storage, -0.3, 0.3)):
        for bus in rng.choices([2, *level], k=rng.randrange(4)):
            mw, more = between(low, high) * (0.1 if bus == 2 else 1), {"max_e_mwh": 1} if high == 0.3 else {}
            create(net, bus, mw, q_mvar=between(-0.1, 0.1), scaling=between(0, 1.5), in_service=chance(0.8), **more)
    net.line["temperature_degree_celsius"] = [between(0, 90) for _ in net.line.index]
    pp.set_user_pf_options(net, consider_line_temperature=chance(0.5), switch_rx_ratio=rng.choice((0.5, 2)))
    return net, level


@pytest.mark.parametrize("seed", range(4))
def test_a_pandapower_network_keeps_its_supplies_loads_and_flows(tmp_path, seed):
    net, level = random_power_network(random.Random(seed))
    pp.to_json(net, str(tmp_path / "net.json"))
    upstream = copy.deepcopy(net)
    upstream.bus.loc[level, "in_service"] = False
    live = {0, 1} - unsupplied_buses(upstream) if net.ext_grid.in_service[0] else set()
    opened = net.switch.element[(net.switch.et == "t") & ~net.switch.closed]
    feeding = net.trafo[net.trafo.in_service & net.trafo.hv_bus.isin(live) & ~net.trafo.index.isin(opened)]
    expected = {f"T{index}" for index in feeding.index} | ({"S1"} if net.ext_grid.in_service[1] else set())
    if not expected:
        with pytest.raises(CaseError, match="expected an external grid in service"):
            imported(tmp_path / "net.json")
        return
    case, stage, notes = imported(tmp_path / "net.json")
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    theirs = net.res_bus.set_index(net.bus.name)
    assert {name for site in case.substations for name in site.name.split(" + ")} == expected
    limits = feeding.reindex(columns=["max_loading_percent"]).max_loading_percent.fillna(100) / 100
    ratings = {spec.name: spec.rating_mva for spec in case.substation_types}
    for site in case.substations:
        assert site.voltage_pu == pytest.approx(theirs.vm_pu[site.bus], abs=1e-7)
        if "S1" not in site.name:
            own = [int(name[1:]) for name in site.name.split(" + ")]
            mva = (feeding.sn_mva * feeding.df * feeding.parallel * limits)[own].sum()
            assert ratings[site.existing_type] == pytest.approx(mva)
    dead = net.trafo[net.trafo.hv_bus.isin({0, 1} - live) & net.trafo.in_service & ~net.trafo.index.isin(opened)]
    assert ("no external grid in service reaches" in notes) == bool(len(dead))
    if len(dead) > 1:  # They may join two buses of the level.
        return
    voltages = {bus: day[0] for bus, day in stage.exact.voltage_pu.items() if not bus.endswith(" end")}
    assert set(voltages) == {bus.name for bus in case.buses if not math.isnan(theirs.vm_pu.get(bus.name, math.nan))}
    served = net.res_trafo.p_hv_mw.fillna(0).iloc[-1]
    for table, sign in (("load", 1), ("storage", 1), ("sgen", -1)):
        served += sign * net[f"res_{table}"].p_mw[net[table].bus.isin(level)].sum()
    assert net_kw(case, voltages) == pytest.approx(1e3 * served, abs=2e-3)
    if not shares_an_angle(case, stage, theirs.va_degree):
        return
    # The last 10 m of a line that is open at one end have no charging.
    assert voltages == pytest.approx(theirs.vm_pu[list(voltages)].to_dict(), abs=1e-5)
    ratings = {spec.name: spec.rating_mva for spec in case.feeder_types}
    percent = net.line.reindex(columns=["max_loading_percent"]).max_loading_percent.fillna(100)
    for feeder in case.feeders:
        if feeder.name in stage.exact.p_mw and "switch" not in feeder.name and " end" not in feeder.to_bus:
            mva = math.hypot(stage.exact.p_mw[feeder.name][0], stage.exact.q_mvar[feeder.name][0])
            lines = [int(name[1:]) for name in feeder.name.split(" + ")]
            share = mva / stage.exact.voltage_pu[feeder.from_bus][0] / ratings[feeder.existing_type]
            ka = np.where(
                net.line.from_bus == net.line.from_bus[lines[0]], net.res_line.i_from_ka, net.res_line.i_to_ka
            )
            loading = (100 * ka / (net.line.max_i_ka * net.line.df * net.line.parallel * percent))[lines].max()
            # Parallel lines do not share their charging as they share the load.
            exact = len(lines) == 1 or not net.line.c_nf_per_km[lines].any()
            assert share == pytest.approx(loading, abs=3e-4 if exact else 0.05)
    assert "Warning" not in notes or "one substation" in notes


def random_matpower_case(rng):
    """Bus 1 is at 110 kV, and the others at 20 kV."""
    between, level = rng.uniform, rng.sample(range(2, 30), rng.randint(3, 7))
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, between(-30, 30), 110, 1, 1.1, 0.9]]
    bus += [[number, 1, between(-0.5, 1), between(-0.2, 0.4), 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for number in level]
    bus[1][1], bus[-1][1] = rng.choice((1, 1, 3)), rng.choice((1, 1, 1, 4))
    at = [1, 1, 1] + [level[0]] * (bus[1][1] == 3)
    gen = [[number, 0, 0, 9, -9, between(0.98, 1.04), 10, rng.choice((0, 1, 1, -1)), 9, 0] for number in at]
    branch = []
    for ends in [rng.sample([1, rng.choice(level[1:3])], 2) for _ in range(rng.randint(1, 2))] + links(rng, level):
        tap = (rng.choice((0, between(0.95, 1.05))), rng.choice((0, 0, 3)), rng.choice((0, 0.02))) if 1 in ends else ()
        ratio, shift, charging = tap or (0, 0, rng.choice((0, 0.004)))
        impedance = [between(0.005, 0.03), between(0.005, 0.06), charging]
        branch.append(
            [*ends, *impedance, rng.choice((0, 5, 8)), 0, 0, ratio, shift, int(rng.random() < 0.85), -360, 360]
        )
    return rng.choice((1, 10)), *map(np.array, (bus, gen, branch))


def newton_flow(base, bus, gen, branch):
    """Each supplied bus's complex voltage, from PYPOWER's admittance matrix and SciPy's root finder."""
    held = {int(row[0]): row[5] for row in gen if row[7] > 0}
    closed = branch[(branch[:, 10] == 1) & ~np.isin(branch[:, :2], bus[bus[:, 1] == 4, 0]).any(axis=1)]
    live = set(held)
    for _ in bus:
        live |= {int(end) for ends in closed[:, :2] if live & set(ends) for end in ends}
    bus, closed = bus[np.isin(bus[:, 0], list(live))], closed[np.isin(closed[:, 0], list(live))]
    numbers = bus[:, 0].astype(int).tolist()
    renumbered = np.pad(closed, ((0, 0), (0, 20)))
    renumbered[:, :2] = np.reshape([numbers.index(end) for end in closed[:, :2].ravel()], (-1, 2))
    admittance = makeYbus(base, np.pad(bus, ((0, 0), (0, 10))), renumbered)[0].toarray()
    fixed = np.array([held.get(number, 1) for number in numbers]) * np.exp(1j * np.radians(bus[:, 8]))

    def mismatch(parts):
        voltage = parts.view(complex)
        balance = (admittance @ voltage) + np.conj((bus[:, 2] + 1j * bus[:, 3]) / base / voltage)
        return np.where(np.isin(numbers, list(held)), voltage - fixed, balance).view(float)

    found = root(mismatch, np.full(len(bus), fixed[0]).view(float), tol=1e-13)
    assert abs(found.fun).max() < 1e-9
    return dict(zip(map(str, numbers), found.x.view(complex), strict=True)), held, closed


@pytest.mark.parametrize("seed", range(12))
def test_a_matpower_case_keeps_its_supplies_loads_and_flows(tmp_path, seed):
    base, bus, gen, branch = random_matpower_case(random.Random(seed))
    branch[:, 2:4] *= base / 10
    matrices = zip(("bus", "gen", "branch"), (bus, gen, branch), strict=True)
    text = "".join(f"mpc.{name} = [{'; '.join(' '.join(map(str, r)) for r in rows)}];\n" for name, rows in matrices)
    (tmp_path / "net.m").write_text(f"mpc.baseMVA = {base};\n{text}")
    theirs, held, closed = newton_flow(base, bus, gen, branch) if (gen[:, 7] > 0).any() else ({}, {}, branch[:0])
    trafos = closed[(closed[:, :2] == 1).any(axis=1)]
    sources = {str(int(row[:2].max())) for row in trafos if 1 in held} | {str(bus) for bus in held if bus != 1}
    if not sources:
        with pytest.raises(CaseError, match="expected an external grid in service"):
            imported(tmp_path / "net.m")
        return
    case, stage, notes = imported(tmp_path / "net.m")
    assert {s.bus: s.voltage_pu for s in case.substations} == pytest.approx({b: abs(theirs[b]) for b in sources})
    ratings = {spec.name: spec.rating_mva for spec in case.substation_types}
    for site in case.substations:
        stated = trafos[(trafos[:, :2] == int(site.bus)).any(axis=1), 5]
        assert "S" in site.name or not stated.all() or ratings[site.existing_type] == stated.sum()
    voltages = {name: day[0] for name, day in stage.exact.voltage_pu.items()}
    if "1" in theirs and 1 not in held:  # Transformers with no supply still draw power, and may join two buses.
        assert "no external grid in service reaches" in notes
        return
    assert set(voltages) == set(theirs) - {"1"}
    assert {bus.name: net_kw(case, [bus.name]) for bus in case.buses} == pytest.approx(
        {str(int(row[0])): 1e3 * row[2] for row in bus[1:] if row[1] != 4}
    )
    if shares_an_angle(case, stage, {name: np.angle(voltage) for name, voltage in theirs.items()}):
        assert voltages == pytest.approx({name: abs(theirs[name]) for name in voltages}, abs=1e-7)
        assert "Warning" not in notes or "one substation" in notes


def random_gas_network(rng):
    """Each pipe's roughness makes pandapipes' turbulent friction factor Weymouth's, 0.032 / inches^(1/3)."""
    net, chance, between = ps.create_empty_network(fluid="methane"), lambda p: rng.random() < p, rng.uniform
    nodes, bar = rng.sample(range(30), rng.randint(4, 8)), between(1, 4)
    for node in nodes:
        ps.create_junction(net, bar, 288.15, index=node, name=f"j{node}", in_service=node == nodes[0] or chance(0.85))
    ps.create_ext_grid(net, nodes[0], bar, 288.15)
    ps.create_ext_grid(net, rng.choice(nodes[:2]), bar - 0.01, 288.15, rng.choice(("p", "t")), in_service=chance(0.6))
    for number, ends in enumerate(links(rng, nodes)):
        if 0 < number < len(nodes) - 1 and chance(0.3):  # pandapipes cannot solve a loop of open valves.
            ps.create_valve(net, *ends, "ju", 100.0, opened=chance(0.7))
            continue
        mm = rng.choice((80.0, 100.0, 150.0))
        roughness = mm / 10 ** ((1 / math.sqrt(0.032 / (mm / 25.4) ** (1 / 3)) - 1.14) / 2)
        pipe = ps.create_pipe_from_parameters(net, *ends, between(0.2, 1), mm, k_mm=roughness, in_service=chance(0.9))
        for node in rng.choices(ends, k=rng.randrange(3)):
            ps.create_valve(net, node, pipe, "pi", mm, opened=chance(0.75), loss_coefficient=0.001)
    for node in rng.choices(nodes, k=5):
        flow = between(0.02, 0.05) if chance(0.9) else math.nan
        ps.create_sink(net, node, flow, scaling=between(0.5, 1.5), in_service=chance(0.8))
    return net


@pytest.mark.parametrize("seed", range(4))
def test_a_pandapipes_network_keeps_its_supplies_loads_and_flows(tmp_path, seed):
    net = random_gas_network(random.Random(seed))
    ps.to_json(net, str(tmp_path / "gas.json"))
    (tmp_path / "net.m").write_text(ONE_BUS)
    case, stage, _ = imported(tmp_path / "net.m", tmp_path / "gas.json")
    ps.pipeflow(net, use_numba=False, max_iter_hyd=200)
    theirs = (net.res_junction.p_bar + 1.01325).set_axis(net.junction.name)
    pressures = {node: day[0] for node, day in stage.exact.pressure_bar_abs.items()}
    assert set(pressures) == {node.name for node in case.gas_nodes if not math.isnan(theirs[node.name])}
    holding = net.ext_grid.index[net.ext_grid.in_service & (net.ext_grid.type != "t")]
    assert [name for gate in case.city_gates for name in gate.name.split(" + ")] == [f"CG{n}" for n in holding]
    per_kg = 3600 / (net.fluid.get_density(273.15) * 273.15 / 288.15)
    served = sum(node.peak_m3h for node in case.gas_nodes if node.name in pressures)
    served += sum(load.peak_m3h for load in case.gas_loads if load.gas_node in pressures)
    assert served == pytest.approx(per_kg * net.res_sink.mdot_kg_per_s.sum())
    # pandapipes adds a laminar term to the friction, and its gas is not ideal.
    drop = theirs.max() - theirs.min()
    assert pressures == pytest.approx(theirs[list(pressures)].to_dict(), abs=0.15 * drop + 2e-4)
    flows = {f"P{pipe}": per_kg * flow for pipe, flow in net.res_pipe.mdot_from_kg_per_s.dropna().items()}
    own = {pipe.name: stage.exact.flow_m3h.get(pipe.name, [0])[0] for pipe in case.pipes}
    largest = max(map(abs, flows.values()), default=0)
    assert own == pytest.approx({name: flows.get(name, 0) for name in own}, abs=0.05 * largest + 0.1)
