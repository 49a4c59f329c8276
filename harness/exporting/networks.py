"""One period of a plan as a pandapower network, and a pandapipes one."""

import math

import numpy as np

from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K, Gas, Node, Renewable
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.powerflow.gas_flow import squared_pressure_drop
from hubplan.harness.exporting.snapshot import PeriodSnapshot

GAS_PROPERTIES = {"viscosity": 1.1e-5, "heat_capacity": 2200.0, "compressibility": 1.0, "der_compressibility": 0.0}
AIR_G_PER_MOL = 28.96


def network_files(snapshot: PeriodSnapshot) -> dict[str, str]:
    files, gas = {"pandapower.json": _electricity(snapshot)}, snapshot.case.gas
    return files | ({"pandapipes.json": _gas(snapshot, gas)} if gas and snapshot.case.gas_nodes else {})


def _electricity(snapshot: PeriodSnapshot) -> str:
    """An installed asset that is open is included, out of service.

    If the case says where its switches are, a feeder is opened by a switch at each end instead. With only one open,
    pandapower would still charge it.
    """
    import pandapower as pp

    case, network, kv = snapshot.case, snapshot.assets.electricity, snapshot.case.electricity.base_kv
    net = pp.create_empty_network(snapshot.name, f_hz=case.electricity.frequency_hz)
    limits = {"min_vm_pu": network.low, "max_vm_pu": network.high}
    buses = {bus.name: pp.create_bus(net, kv, bus.name, geodata=_coordinates(bus), **limits) for bus in case.buses}
    for bus, mva in snapshot.bus_loads():
        pp.create_load(net, buses[bus.name], mva.real, mva.imag, name=bus.name)
    for row, mva in snapshot.power_rows():
        if isinstance(row, Renewable):
            pp.create_sgen(net, buses[row.bus], -mva.real, -mva.imag, name=row.name, type="renewable")
        else:
            pp.create_load(net, buses[row.bus], mva.real, mva.imag, name=row.name)
    with_switches = any(feeder.open_today or not feeder.switchable for feeder in case.feeders)
    for link, option, on in snapshot.installed(network.links):
        spec, switched = option.spec, with_switches and not link.always_in_service
        values = spec.r_ohm_per_km, spec.x_ohm_per_km, spec.c_nf_per_km, option.rating / (math.sqrt(3) * kv)
        line = pp.create_line_from_parameters(
            net, *link.ends, link.length_km, *values, name=link.name, in_service=on or switched
        )
        for end in link.ends if switched else ():
            pp.create_switch(net, end, line, "l", closed=on, name=f"{link.name} at {network.nodes[end]}")
    for source, option, on in snapshot.installed(network.sources):
        limits = {"max_p_mw": option.rating, "min_p_mw": -option.rating if source.may_export else 0.0}
        pp.create_ext_grid(net, source.node, source.set_point, name=source.name, in_service=on, **limits)
    for site, option, p, q in snapshot.generators():
        pp.create_sgen(net, site.bus, p, q, sn_mva=option.rating, name=site.name)
    return str(pp.to_json(net))


def _gas(snapshot: PeriodSnapshot, gas: Gas) -> str:
    """The gas is ideal, and each pipe's roughness is chosen to give the pressure drop of Weymouth's equation."""
    import pandapipes as ps

    normal, network = gas.specific_gravity * AIR_KG_PER_M3, snapshot.assets.gas
    molar = {"density": normal, "molar_mass": gas.specific_gravity * AIR_G_PER_MOL}
    net = ps.create_empty_network(snapshot.name, ps.create_constant_fluid("gas", "gas", **molar, **GAS_PROPERTIES))
    kg_per_s = normal * NORMAL_K / STANDARD_K / 3600
    junctions = {
        node.name: ps.create_junction(
            net, network.high - ATMOSPHERE_BAR, gas.temperature_k, name=node.name, geodata=_coordinates(node)
        )
        for node in snapshot.case.gas_nodes
    }
    for name, node_name, m3h in snapshot.gas_loads():
        ps.create_sink(net, junctions[node_name], m3h * kg_per_s, name=name)
    for link, option, on in snapshot.installed(network.links):
        mm = option.spec.diameter_mm
        bore = {"inner_diameter_mm": mm, "k_mm": _roughness_mm(mm, gas, normal, kg_per_s)}
        ps.create_pipe_from_parameters(net, *link.ends, link.length_km, **bore, name=link.name, in_service=on)
    for gate, _, on in snapshot.installed(network.sources):
        ps.create_ext_grid(
            net, gate.node, gate.set_point - ATMOSPHERE_BAR, gas.temperature_k, name=gate.name, in_service=on
        )
    for site, option, p, _ in snapshot.generators():
        fuel = FuelCurve.of(option.spec).fuel(p)
        ps.create_sink(net, site.gas_node, fuel * kg_per_s, name=site.name)
    return str(ps.to_json(net))


def _coordinates(node: Node) -> tuple[float, float] | None:
    return None if node.x_km is None or node.y_km is None else (node.x_km, node.y_km)


def _roughness_mm(diameter_mm: float, gas: Gas, normal_density: float, kg_per_s: float) -> float:
    """Darcy's Δ(p²) = λ (L / D) (ṁ / A)² R T gives λ, and Nikuradse's 1 / √λ = 2 log(D / k) + 1.14 gives k."""
    pascals_squared = 1e10 * float(squared_pressure_drop(np.ones(1), diameter_mm, 0.001, gas)[0])
    metres, specific = diameter_mm / 1000, 1e5 * ATMOSPHERE_BAR / (normal_density * NORMAL_K) * gas.temperature_k
    friction = pascals_squared * metres * (math.pi * metres**2 / 4 / kg_per_s) ** 2 / specific
    return float(diameter_mm / 10 ** ((friction**-0.5 - 1.14) / 2))
