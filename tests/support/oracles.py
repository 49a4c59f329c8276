"""Loads and money by the model's definitions, and a plan's flows from pandapower and fluids."""

import math

import fluids
import numpy as np
import pandapower


def discount(case, stage):
    return (1 + case.horizon.discount_rate) ** (-(stage - 1) * case.horizon.years_per_stage)


def net_cost(case, stage, spec, cost):
    """The present value of an investment, less its residual value."""
    horizon, credit = case.horizon, 0
    if spec.lifetime_years:
        age = (horizon.stages - stage + 1) * horizon.years_per_stage
        credit = (1 - age / spec.lifetime_years) * (1 + horizon.discount_rate) ** (
            -horizon.stages * horizon.years_per_stage
        )
    return cost * (discount(case, stage) - credit)


def loss_prices(case, stage):
    """The present value of 1 MW lost in each period. Stages count from 1."""
    rate, years = case.horizon.discount_rate, case.horizon.years_per_stage
    annuity = (1 - (1 + rate) ** -years) / rate if rate else years
    days = {None: 365} | {day.name: day.days_per_year for day in case.days}
    yearly = [days[p.day] * p.hours * p.electricity_price_per_mwh for p in case.profiles]
    return discount(case, stage) * annuity * np.array(yearly)


def loads(case, stage, hubs=None):
    """Complex MVA by bus and m³/h by gas node, over the periods. Without `hubs`, they are off."""
    growth = (1 + case.horizon.load_growth) ** (stage * case.horizon.years_per_stage)
    electric, heat, cooling = growth * np.array([(p.electric, p.heat, p.cooling) for p in case.profiles]).T
    lagging = 1 + 1j * math.sqrt(1 / case.electricity.power_factor**2 - 1)
    peak = {b.name: b.peak_kw * lagging if b.peak_kvar is None else b.peak_kw + 1j * b.peak_kvar for b in case.buses}
    power = {b.name: (b.first_stage <= stage) * peak[b.name] / 1000 * electric for b in case.buses}
    gas = {n.name: (n.first_stage <= stage) * n.peak_m3h * heat for n in case.gas_nodes}
    for hub in (hub for hub in case.hubs if hub.first_stage <= stage):
        spec = next(spec for spec in case.hub_types if spec.name == hub.hub_type)
        chiller = hub.peak_cooling_kw * cooling / spec.electric_chiller_cop
        electric_kw = (hub.peak_electric_kw * electric + chiller) / spec.transformer_efficiency
        gas_kw = hub.peak_heat_kw * heat / spec.boiler_efficiency
        if hubs:
            electric_kw, gas_kw = np.array(hubs[hub.name].electric_kw), np.array(hubs[hub.name].gas_kw)
        power[hub.bus] = power[hub.bus] + electric_kw / 1000 * lagging
        gas[hub.gas_node] = gas[hub.gas_node] + gas_kw / case.gas.heating_value_kwh_per_m3
    shapes = {"electric": electric / growth, "heat": heat / growth, "cooling": cooling / growth}
    shapes |= {shape.name: np.array(shape.values) for shape in case.shapes}
    paths = {path.name: path.values[stage - 1] for path in case.growth}
    for rows, sign, default, kvar_per_kw in ((case.loads, 1, growth, lagging.imag), (case.renewables, -1, 1, 0)):
        for row in (row for row in rows if row.first_stage <= stage):
            kvar = row.peak_kw * kvar_per_kw if row.peak_kvar is None else row.peak_kvar
            kva = row.peak_kw * shapes[row.shape] + 1j * kvar * shapes[row.reactive_shape or row.shape]
            power[row.bus] = power[row.bus] + sign * paths.get(row.growth, default) * kva / 1000
    for row in (row for row in case.gas_loads if row.first_stage <= stage):
        gas[row.gas_node] = gas[row.gas_node] + row.peak_m3h * paths.get(row.growth, growth) * shapes[row.shape]
    return power, gas


def installed(case, result, kind, stage):
    """Each site of a kind that has a type by this stage, with that type."""
    types = {spec.name: spec for spec in getattr(case, f"{kind}_types")}
    built = {b.site: b.type for b in result.investments if b.kind == kind and b.stage <= stage}
    named = ((site, built.get(site.name, site.existing_type)) for site in getattr(case, f"{kind}s"))
    return [(site, types[name]) for site, name in named if name]


def serving(case, result, kind, stage):
    return [pair for pair in installed(case, result, kind, stage.stage) if pair[0].name in stage.in_service[kind]]


def pandapower_flows(case, result, stage, periods):
    """Yields each period with the solved network. Buses, lines and grids carry the case's names."""
    net = pandapower.create_empty_network(f_hz=case.electricity.frequency_hz)
    bus = {b.name: pandapower.create_bus(net, case.electricity.base_kv, name=b.name) for b in case.buses}
    for feeder, spec in serving(case, result, "feeder", stage):
        ends, ohms = (bus[feeder.from_bus], bus[feeder.to_bus]), (spec.r_ohm_per_km, spec.x_ohm_per_km)
        pandapower.create_line_from_parameters(
            net, *ends, feeder.length_km, *ohms, spec.c_nf_per_km, 1, name=feeder.name
        )
    for substation, _ in serving(case, result, "substation", stage):
        pandapower.create_ext_grid(net, bus[substation.bus], substation.voltage_pu, name=substation.name)
    power, _ = loads(case, stage.stage, stage.hubs if result.scenario == "ipdh" else None)
    for site in case.generators:
        if points := stage.generators.get(site.name):
            power[site.bus] = power[site.bus] - np.array(points.p_mw) - 1j * np.array(points.q_mvar)
    pandapower.create_loads(net, list(bus.values()), 0.0)
    for period in periods:
        values = np.array([power[name][period] for name in bus])
        net.load["p_mw"], net.load["q_mvar"] = values.real, values.imag
        pandapower.runpp(net, tolerance_mva=1e-9, numba=False, init="flat")
        yield period, net


def fluids_flow_m3h(gas, diameter_mm, length_km, inlet_bar, outlet_bar):
    return 3600 * fluids.Weymouth(
        SG=gas.specific_gravity,
        Tavg=gas.temperature_k,
        L=1000 * length_km,
        D=diameter_mm / 1000,
        P1=1e5 * inlet_bar,
        P2=1e5 * outlet_bar,
        Ts=288.15,
        Ps=101_325,
        Zavg=1,
        E=1,
    )
