"""One period of a plan as a pandapower network, and a pandapipes one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hubplan.cases.assets import Option, Site
from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K, Case, Gas, Node
from hubplan.formulations.core.result import Result
from hubplan.formulations.hub.lower_level import pose_with
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.powerflow.gas_flow import squared_pressure_drop

GAS_PROPERTIES = {"viscosity": 1.1e-5, "heat_capacity": 2200.0, "compressibility": 1.0, "der_compressibility": 0.0}
AIR_G_PER_MOL = 28.96


class PeriodSnapshot:
    """`stage` and `period` count from 0."""

    def __init__(self, case: Case, result: Result, stage: int, period: int) -> None:
        self._case, self._stage, self._period = case, result.stages[stage], period
        problem = pose_with(case, result.scenario, [own.hubs for own in result.stages])
        self._assets, self._demand = problem.assets, problem.demands[stage]
        self._built = {(made.kind, made.site): made.type for made in result.investments if made.stage <= stage + 1}
        self._name = f"{case.name}, stage {stage + 1}, period {case.profiles[period].name}"

    def electricity(self) -> str:
        """What stands but is open is there too, out of service."""
        import pandapower as pp

        net, network, kv = pp.create_empty_network(self._name), self._assets.electricity, self._case.electricity.base_kv
        for index, bus in enumerate(self._case.buses):
            pp.create_bus(net, kv, bus.name, geodata=_place(bus), min_vm_pu=network.low, max_vm_pu=network.high)
            p, q = (float(load[index, self._period]) for load in (self._demand.p_mw, self._demand.q_mvar))
            if p or q:
                pp.create_load(net, index, p, q, name=bus.name)
        for link, option, on in self._installed(network.links):
            figures = option.spec.r_ohm_per_km, option.spec.x_ohm_per_km, 0, option.rating / (math.sqrt(3) * kv)
            pp.create_line_from_parameters(net, *link.ends, link.length_km, *figures, name=link.name, in_service=on)
        for source, option, on in self._installed(network.sources):
            pp.create_ext_grid(
                net, source.node, source.set_point, name=source.name, in_service=on, max_p_mw=option.rating
            )
        for site, option, p, q in self._generators():
            pp.create_sgen(net, site.bus, p, q, sn_mva=option.rating, name=site.name)
        return str(pp.to_json(net))

    def gas(self, gas: Gas) -> str:
        """The gas is ideal, and each pipe has the roughness at which it is as rough as Weymouth's equation says."""
        import pandapipes as ps

        normal, network = gas.specific_gravity * AIR_KG_PER_M3, self._assets.gas
        molar = {"density": normal, "molar_mass": gas.specific_gravity * AIR_G_PER_MOL}
        net = ps.create_empty_network(self._name, ps.create_constant_fluid("gas", "gas", **molar, **GAS_PROPERTIES))
        kg_per_s = normal * NORMAL_K / STANDARD_K / 3600
        for index, node in enumerate(self._case.gas_nodes):
            ps.create_junction(
                net, network.high - ATMOSPHERE_BAR, gas.temperature_k, name=node.name, geodata=_place(node)
            )
            if load := float(self._demand.gas_m3h[index, self._period]):
                ps.create_sink(net, index, load * kg_per_s, name=node.name)
        for link, option, on in self._installed(network.links):
            mm = option.spec.diameter_mm
            figures = {
                "length_km": link.length_km,
                "inner_diameter_mm": mm,
                "k_mm": _roughness_mm(mm, gas, normal, kg_per_s),
            }
            ps.create_pipe_from_parameters(net, *link.ends, **figures, name=link.name, in_service=on)
        for gate, _, on in self._installed(network.sources):
            ps.create_ext_grid(
                net, gate.node, gate.set_point - ATMOSPHERE_BAR, gas.temperature_k, name=gate.name, in_service=on
            )
        for site, option, p, _ in self._generators():
            fuel = FuelCurve.of(option.spec).fuel(p)
            ps.create_sink(net, site.gas_node, fuel * kg_per_s, name=site.name)
        return str(ps.to_json(net))

    def _installed(self, sites: tuple[Site[Any], ...]) -> Iterator[tuple[Any, Option[Any], bool]]:
        for site in sites:
            made = self._built.get((site.kind, site.name))
            if option := next((o for o in site.candidates if o.name == made), site.existing):
                yield site, option, site.name in self._stage.in_service.get(site.kind, ())

    def _generators(self) -> Iterator[tuple[Any, Option[Any], float, float]]:
        for site, option, _ in self._installed(self._assets.generators):
            day = self._stage.generators.get(site.name)
            yield site, option, day.p_mw[self._period] if day else 0.0, day.q_mvar[self._period] if day else 0.0


def _place(node: Node) -> tuple[float, float] | None:
    return None if node.x_km is None or node.y_km is None else (node.x_km, node.y_km)


def _roughness_mm(diameter_mm: float, gas: Gas, normal_density: float, kg_per_s: float) -> float:
    """Darcy's Δ(p²) = λ (L / D) (ṁ / A)² R T gives λ, and Nikuradse's 1 / √λ = 2 log(D / k) + 1.14 gives k."""
    pascals_squared = 1e10 * float(squared_pressure_drop(np.ones(1), diameter_mm, 0.001, gas)[0])
    metres, specific = diameter_mm / 1000, 1e5 * ATMOSPHERE_BAR / (normal_density * NORMAL_K) * gas.temperature_k
    friction = pascals_squared * metres * (math.pi * metres**2 / 4 / kg_per_s) ** 2 / specific
    return float(diameter_mm / 10 ** ((friction**-0.5 - 1.14) / 2))
