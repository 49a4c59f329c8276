"""The verified state of an imported case with one period, in the form that is compared with the other tool's."""

import cmath
import math
from collections import defaultdict

from hubplan.cases.assets import assets_of
from hubplan.cases.demands import demand_of
from hubplan.cases.importers.base import ReferenceState
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import NetworkState


def electric_state(case: Case, exact: NetworkState) -> ReferenceState:
    network, demand = assets_of(case).electricity, demand_of(case, 0, {})
    phasors = {bus: cmath.rect(pu[0], math.radians(exact.angle_deg[bus][0])) for bus, pu in exact.voltage_pu.items()}
    powers = zip(network.nodes, (demand.p_mw + 1j * demand.q_mvar)[:, 0].tolist(), strict=True)
    loads = {bus: power for bus, power in powers if bus in phasors}
    drawn, loadings = defaultdict(complex, loads), {}
    for link in network.links:
        start, end = (network.nodes[node] for node in link.ends)
        if link.existing and link.name in exact.p_mw and start in phasors:
            sent = complex(exact.p_mw[link.name][0], exact.q_mvar[link.name][0])
            at_start, at_end = (1j * link.existing.charging_mvar * abs(phasors[bus]) ** 2 for bus in (start, end))
            received = (sent + at_start) * phasors[end] / phasors[start] + at_end
            drawn[start] += sent
            drawn[end] -= received
            loadings[link.name] = max(abs(sent), abs(received)) / link.existing.rating
    sources = [(site.name, network.nodes[site.node], site.existing.rating) for site in network.sources if site.existing]
    return ReferenceState(
        {bus: abs(phasor) for bus, phasor in phasors.items()},
        {bus: drawn[bus] for _, bus, _ in sources},
        loadings,
        {name: abs(drawn[bus]) / rating for name, bus, rating in sources},
        sum(loads.values()),
    )


def gas_state(case: Case, exact: NetworkState) -> ReferenceState:
    pressures = {node: bar[0] for node, bar in exact.pressure_bar_abs.items()}
    flows = zip(case.gas_nodes, demand_of(case, 0, {}).gas_m3h.ravel().tolist(), strict=True)
    loads = {node.name: m3h for node, m3h in flows if node.name in pressures}
    ratings = {spec.name: spec.rating_m3h for spec in case.pipe_types}
    drawn, loadings = defaultdict(float, loads), {}
    for pipe in case.pipes:
        flow = exact.flow_m3h.get(pipe.name, (0.0,))[0]
        drawn[pipe.from_node] += flow
        drawn[pipe.to_node] -= flow
        loadings[pipe.name] = abs(flow) / ratings[str(pipe.existing_type)]
    supplies = {gate.gas_node: complex(drawn[gate.gas_node]) for gate in case.city_gates}
    return ReferenceState(pressures, supplies, loadings, {}, sum(loads.values()))
