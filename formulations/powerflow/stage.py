"""One stage of a plan under exact physics: its topology, its flows, and every limit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Network, Option, Site, Source, Spec
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, GeneratorType, PipeType
from hubplan.formulations.core.forest import Forest, spanning_forest
from hubplan.formulations.core.plan import OperatingPoint, Plan, SetPoints, StageState
from hubplan.formulations.powerflow.gas_flow import gas_flow
from hubplan.formulations.powerflow.limits import TOLERANCE, LimitChecks
from hubplan.formulations.powerflow.load_flow import load_flow
from hubplan.formulations.powerflow.meshes import meshed_gas_flow, meshed_load_flow

Running = list[tuple[Generator, GeneratorType, SetPoints]]


def forbidden(network: Network[Any], forest: Forest[Any]) -> list[Site[Any]]:
    """Even in a meshed network, two sources cannot hold one node at different set points."""
    if not network.meshed:
        return list(forest.closing)
    set_points = {source.node: source.set_point for source in forest.sources}
    return [site for site in forest.closing if isinstance(site, Source) and site.set_point != set_points[site.node]]


@dataclass
class StageEvaluation:
    """`losses_mw` stays None if the feeders have no load flow: they have a loop that is not allowed, or it diverges."""

    problem: Problem
    plan: Plan
    stage: int
    checks: LimitChecks = field(init=False)
    state: StageState = field(default_factory=OperatingPoint)
    losses_mw: Array | None = None
    bought_mw: Array = field(init=False)
    """What the substations take from the grid. Exports earn nothing, so they are not taken off."""
    fuel_m3h: Array = field(init=False)
    diverged: list[int] = field(default_factory=list)
    """The periods with no load flow."""
    loadings: dict[Site[Any], Array] = field(default_factory=dict)
    """What each site that was checked carries, as a share of its rating."""
    supplied: dict[Source, Any] = field(default_factory=dict)
    """By period: a substation's complex power in MVA, and a city gate's flow in m³/h."""

    def __post_init__(self) -> None:
        self.checks = LimitChecks(self.stage, [period.name for period in self.problem.case.profiles])
        self.bought_mw, self.fuel_m3h = np.zeros((2, len(self.problem.periods)))

    def run(self) -> "StageEvaluation":
        assets = self.problem.assets
        self.budget()
        feeders, pipes = self.topology(assets.electricity), self.topology(assets.gas)
        running = self.generators(feeders, pipes)
        if not forbidden(assets.electricity, feeders):
            self.electricity(feeders, running)
        if not forbidden(assets.gas, pipes):
            self.gas(pipes, running)
        return self

    def budget(self) -> None:
        if self.problem.budgets is None:
            return
        spent, budget = self.plan.spent(self.stage), self.problem.budgets[self.stage]
        self.checks.largest_excess["budget", "above"] = max(spent - budget, 0.0) / (budget or 1.0)
        if spent > budget * (1 + TOLERANCE):
            text = f"come to {spent:,.8g}, above the budget of {budget:,.8g}"
            self.checks.violation("budget", "all", "investments", text, value=spent, limit=budget)

    def topology(self, network: Network[Spec]) -> Forest[Spec]:
        """What is in service is built, and radial unless it may be meshed, and reaches every load."""
        checks, built = self.checks, set()
        sites: list[Site[Any]] = [*network.links, *network.sources]
        for site in filter(self.plan.in_service[self.stage].__contains__, sites):
            if self.plan.installed(site, self.stage):
                built.add(site)
            else:
                checks.violation("not_built", site.kind, site.name, "is in service but not built")
        forest = spanning_forest(network, built)
        for site in forbidden(network, forest):
            checks.violation("loop", site.kind, site.name, "closes a loop, or joins two sources")
        for link in forest.islanded:
            checks.violation("no_source", link.kind, link.name, "is in service but no source reaches it")
        for link in network.links:
            if link.always_in_service and link not in built:
                checks.violation("not_switchable", link.kind, link.name, "is open, but has no switch")
        demand = self.problem.demands[self.stage]
        loaded = demand.loaded_buses if network.node_kind == "bus" else demand.loaded_gas_nodes
        for node in sorted(loaded.difference(forest.live)):
            has = "a renewable" if network.node_kind == "bus" and (demand.p_mw[node] < 0).any() else "load"
            checks.violation("unserved", network.node_kind, network.nodes[node], f"has {has} but no supply")
        return forest

    def generators(self, feeders: Forest[FeederType], pipes: Forest[PipeType]) -> Running:
        """A generator runs only if it is installed on live nodes, with P ≥ 0 and within its MVA circle."""
        running: Running = []
        buses, gas_nodes = set(feeders.live), set(pipes.live)
        for site, points in self.plan.set_points[self.stage].items():
            option = self.plan.installed(site, self.stage)
            mva = np.hypot(points.p_mw, points.q_mvar)
            if option and site.bus in buses and site.gas_node in gas_nodes:
                running.append((site, option.spec, points))
            elif mva.max() > TOLERANCE * (option.rating if option else 0):
                kind, why = ("no_source", "its bus or gas node is dead") if option else ("not_built", "is not built")
                self.checks.violation(kind, "generator", site.name, f"runs but {why}", int(mva.argmax()))
        if running:
            output = np.array([points.p_mw + 1j * points.q_mvar for _, _, points in running])
            names, ratings = self._rate([site for site, _, _ in running], np.abs(output), "MVA")
            self.checks.limit("negative_output", "generator", names, output.real, "below", 0, "MW", ratings)
        return running

    def electricity(self, forest: Forest[FeederType], running: Running) -> None:
        network, demand = self.problem.assets.electricity, self.problem.demands[self.stage]
        base_kv, checks = self.problem.case.electricity.base_kv, self.checks
        load = demand.p_mw + 1j * demand.q_mvar
        for site, _, points in running:
            load[site.bus] -= points.p_mw + 1j * points.q_mvar
        branches = forest.all_branches
        links, solve = [b.link for b in branches], meshed_load_flow if branches[len(forest.branches) :] else load_flow
        specs = [self._installed(link).spec for link in links]
        per_km = np.array([complex(spec.r_ohm_per_km, spec.x_ohm_per_km) for spec in specs], dtype=complex)
        lengths, omega = (
            np.array([link.length_km for link in links]),
            2 * np.pi * self.problem.case.electricity.frequency_hz,
        )
        shunts = 0.5j * omega * 1e-9 * np.array([spec.c_nf_per_km for spec in specs], dtype=complex) * lengths
        flow = solve(forest, per_km * lengths, shunts, load, base_kv)
        if not flow.converged.all():
            self.diverged = np.flatnonzero(~flow.converged).tolist()
            checks.failing_periods.update(self.diverged)
            text = "has no load flow: it diverges, as it does when the voltage collapses"
            checks.violation("diverged", "network", "electricity", text, self.diverged[0])
            return
        live = forest.live
        voltage = np.abs(flow.voltage_kv[live]) / base_kv
        checks.band("voltage", "bus", [network.nodes[i] for i in live], voltage, network.low, network.high)
        self._rate(links, np.maximum(abs(flow.sent_mva), abs(flow.received_mva)), "MVA")
        self.bought_mw = self._supply(forest, flow.supplied_mva, "MVA", "MW")

        self.losses_mw = np.maximum((flow.sent_mva - flow.received_mva).real.sum(axis=0), 0)
        self.state.voltage_pu.update(zip(live, voltage, strict=True))
        self.state.angle_deg.update(zip(live, np.angle(flow.voltage_kv[live], deg=True), strict=True))
        for branch, sent, received in zip(branches, flow.sent_mva, flow.received_mva, strict=True):
            leaving = sent if branch.forward else -received
            self.state.p_mw[branch.link], self.state.q_mvar[branch.link] = leaving.real, leaving.imag

    def gas(self, forest: Forest[PipeType], running: Running) -> None:
        network, settings, checks = self.problem.assets.gas, self.problem.case.gas, self.checks
        if settings is None:
            return
        load = self.problem.demands[self.stage].gas_m3h.copy()
        for site, spec, points in running:
            output = np.maximum(points.p_mw, 0)
            fuel = spec.fuel_m3h_per_mw * output + spec.fuel_m3h_per_mw2 * output**2
            load[site.gas_node] += fuel
            self.fuel_m3h += fuel
        branches = forest.all_branches
        links, solve = [b.link for b in branches], meshed_gas_flow if branches[len(forest.branches) :] else gas_flow
        flow = solve(forest, [self._installed(link).spec.diameter_mm for link in links], load, settings)
        live = forest.live
        pressure = np.sqrt(np.maximum(flow.squared_pressure[live], 0))
        checks.band("pressure", "gas_node", [network.nodes[i] for i in live], pressure, network.low, network.high)
        self._rate(links, np.abs(flow.flow_m3h), "m³/h")
        self._supply(forest, flow.supplied_m3h, "m³/h", "m³/h")

        self.state.pressure_bar_abs.update(zip(live, pressure, strict=True))
        for branch, carried in zip(branches, flow.flow_m3h, strict=True):
            self.state.flow_m3h[branch.link] = carried if branch.forward else -carried

    def _supply(self, forest: Forest[Any], supplied: Any, unit: str, active_unit: str) -> Array:
        """Sources on one node share its flow as their ratings do. Returns their total, with nothing for an export."""
        sources = forest.all_sources
        if not sources:
            return np.zeros(len(self.problem.periods))
        row = {source.node: index for index, source in enumerate(forest.sources)}
        rows, ratings = [row[s.node] for s in sources], np.array([self._installed(s).rating for s in sources])
        shares = supplied[rows] * (ratings / np.bincount(rows, ratings)[rows])[:, None]
        names, _ = self._rate(sources, np.abs(shares), unit)
        self.supplied.update(zip(sources, shares, strict=True))
        taken = np.where([[source.may_export] for source in sources], shares.real.clip(0), shares.real)
        self.checks.limit("export", sources[0].kind, names, taken, "below", 0, active_unit, ratings)
        return np.asarray(taken.sum(axis=0))

    def _installed(self, site: Site[Spec]) -> Option[Spec]:
        option = self.plan.installed(site, self.stage)
        assert option is not None, "the topology check leaves out what is not built"
        return option

    def _rate(self, sites: Sequence[Site[Any]], carried: Array, unit: str) -> tuple[list[str], Array]:
        """Check sites of one kind against their ratings. Returns their names and ratings."""
        names, ratings = ([site.name for site in sites], np.array([self._installed(site).rating for site in sites]))
        if sites:
            self.checks.rating(sites[0].kind, names, carried, ratings, unit)
            self.loadings.update(zip(sites, carried / ratings[:, None], strict=True))
        return names, ratings
