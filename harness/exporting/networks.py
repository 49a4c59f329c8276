"""One period of a plan as a pandapower network, and a pandapipes one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hubplan.cases.assets import Option, Site
from hubplan.cases.errors import CaseError, suggestion
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import AIR_KG_PER_M3, ATMOSPHERE_BAR, NORMAL_K, STANDARD_K, Case, Gas, Node
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import Result
from hubplan.formulations.hub.lower_level import build_problem_with_hubs
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.powerflow.gas_flow import squared_pressure_drop

GAS_PROPERTIES = {"viscosity": 1.1e-5, "heat_capacity": 2200.0, "compressibility": 1.0, "der_compressibility": 0.0}
AIR_G_PER_MOL = 28.96


class PeriodSnapshot:
    """`stage` counts from 1, and defaults to the last. `period` defaults to that of the electric peak."""

    def __init__(self, case: Case, result: Result, stage: int | None, period: str | None) -> None:
        case = overridden(case, result.overrides)
        periods = [profile.name for profile in case.profiles]
        self.stage = len(result.stages) if stage is None else stage
        self.period = period or max(case.profiles, key=lambda profile: profile.electric).name
        if not 1 <= self.stage <= len(result.stages):
            raise OptionError(f"stage: expected 1 to {len(result.stages)}, got {stage}")
        if self.period not in periods:
            message = f"expected a period of the case, got {period!r}{suggestion(self.period, periods)}"
            raise CaseError.at("--period", message)
        self._case, self._stage, self._period = case, result.stages[self.stage - 1], periods.index(self.period)
        problem = build_problem_with_hubs(case, result.scenario, [own.hubs for own in result.stages])
        self._assets, self._demand = problem.assets, problem.demands[self.stage - 1]
        self._built = {(made.kind, made.site): made.type for made in result.investments if made.stage <= self.stage}
        self._name = f"{case.name}, stage {self.stage}, period {self.period}"

    def files(self) -> dict[str, str]:
        files, gas = {"pandapower.json": self._electricity()}, self._case.gas
        return files | ({"pandapipes.json": self._gas(gas)} if gas and self._case.gas_nodes else {})

    def _electricity(self) -> str:
        """An installed asset that is switched open is included, out of service."""
        import pandapower as pp

        net, network, kv = pp.create_empty_network(self._name), self._assets.electricity, self._case.electricity.base_kv
        for index, bus in enumerate(self._case.buses):
            pp.create_bus(net, kv, bus.name, geodata=_coordinates(bus), min_vm_pu=network.low, max_vm_pu=network.high)
            p, q = (float(load[index, self._period]) for load in (self._demand.p_mw, self._demand.q_mvar))
            if p or q:
                pp.create_load(net, index, p, q, name=bus.name)
        for link, option, on in self._installed(network.links):
            values = option.spec.r_ohm_per_km, option.spec.x_ohm_per_km, 0, option.rating / (math.sqrt(3) * kv)
            pp.create_line_from_parameters(net, *link.ends, link.length_km, *values, name=link.name, in_service=on)
        for source, option, on in self._installed(network.sources):
            pp.create_ext_grid(
                net, source.node, source.set_point, name=source.name, in_service=on, max_p_mw=option.rating
            )
        for site, option, p, q in self._generators():
            pp.create_sgen(net, site.bus, p, q, sn_mva=option.rating, name=site.name)
        return str(pp.to_json(net))

    def _gas(self, gas: Gas) -> str:
        """The gas is ideal, and each pipe's roughness is chosen to give the pressure drop of Weymouth's equation."""
        import pandapipes as ps

        normal, network = gas.specific_gravity * AIR_KG_PER_M3, self._assets.gas
        molar = {"density": normal, "molar_mass": gas.specific_gravity * AIR_G_PER_MOL}
        net = ps.create_empty_network(self._name, ps.create_constant_fluid("gas", "gas", **molar, **GAS_PROPERTIES))
        kg_per_s = normal * NORMAL_K / STANDARD_K / 3600
        for index, node in enumerate(self._case.gas_nodes):
            ps.create_junction(
                net, network.high - ATMOSPHERE_BAR, gas.temperature_k, name=node.name, geodata=_coordinates(node)
            )
            if load := float(self._demand.gas_m3h[index, self._period]):
                ps.create_sink(net, index, load * kg_per_s, name=node.name)
        for link, option, on in self._installed(network.links):
            mm = option.spec.diameter_mm
            bore = {"inner_diameter_mm": mm, "k_mm": _roughness_mm(mm, gas, normal, kg_per_s)}
            ps.create_pipe_from_parameters(net, *link.ends, link.length_km, **bore, name=link.name, in_service=on)
        for gate, _, on in self._installed(network.sources):
            ps.create_ext_grid(
                net, gate.node, gate.set_point - ATMOSPHERE_BAR, gas.temperature_k, name=gate.name, in_service=on
            )
        for site, option, p, _ in self._generators():
            fuel = FuelCurve.of(option.spec).fuel(p)
            ps.create_sink(net, site.gas_node, fuel * kg_per_s, name=site.name)
        return str(ps.to_json(net))

    def _installed(self, sites: tuple[Site[Any], ...]) -> Iterator[tuple[Any, Option[Any], bool]]:
        """Each site with equipment, that equipment, and whether it is in service."""
        for site in sites:
            made = self._built.get((site.kind, site.name))
            if option := next((o for o in site.candidates if o.name == made), site.existing):
                yield site, option, site.name in self._stage.in_service.get(site.kind, ())

    def _generators(self) -> Iterator[tuple[Any, Option[Any], float, float]]:
        for site, option, _ in self._installed(self._assets.generators):
            day = self._stage.generators.get(site.name)
            yield site, option, day.p_mw[self._period] if day else 0.0, day.q_mvar[self._period] if day else 0.0


def _coordinates(node: Node) -> tuple[float, float] | None:
    return None if node.x_km is None or node.y_km is None else (node.x_km, node.y_km)


def _roughness_mm(diameter_mm: float, gas: Gas, normal_density: float, kg_per_s: float) -> float:
    """Darcy's Δ(p²) = λ (L / D) (ṁ / A)² R T gives λ, and Nikuradse's 1 / √λ = 2 log(D / k) + 1.14 gives k."""
    pascals_squared = 1e10 * float(squared_pressure_drop(np.ones(1), diameter_mm, 0.001, gas)[0])
    metres, specific = diameter_mm / 1000, 1e5 * ATMOSPHERE_BAR / (normal_density * NORMAL_K) * gas.temperature_k
    friction = pascals_squared * metres * (math.pi * metres**2 / 4 / kg_per_s) ** 2 / specific
    return float(diameter_mm / 10 ** ((friction**-0.5 - 1.14) / 2))
