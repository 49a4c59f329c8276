"""The investment and topology variables of a model, and their conversion to and from a plan."""

from typing import Any

from hubplan.cases.assets import Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.forest import Circuit
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.constraints.investments import Investments
from hubplan.formulations.model.constraints.topology import Topology
from hubplan.formulations.solvers.model import Expr, Model, Reader


class Decisions:
    def __init__(self, model: Model, problem: Problem, investments: Investments, topologies: list[Topology]) -> None:
        self._model, self._assets, self.investments, self.topologies = model, problem.assets, investments, topologies
        self.count = len(model.variables)
        """The decisions are the model's first `count` columns."""

    def read(self, value: Reader) -> Plan:
        """The plan, with no generator running."""
        in_service = tuple(frozenset(t.electricity.read(value) | t.gas.read(value)) for t in self.topologies)
        return Plan(self.investments.read(value), in_service, tuple({} for _ in in_service))

    def binaries_of(self, plan: Plan) -> dict[int, float]:
        """The plan's value for each binary, by column."""
        pairs = self.investments.assign(plan)
        for topology in self.topologies:
            pairs += topology.electricity.assign(plan) + topology.gas.assign(plan)
        return {self._model.column(variable): float(chosen) for variable, chosen in pairs}

    def distance_from(self, plan: Plan, stage: int) -> Expr:
        """The Hamming distance from the plan in one stage, for no-good cuts.

        It counts the switching, the generators' types, and the types of the sites that the plan has in service.
        """
        topology = self.topologies[stage]
        pairs = topology.electricity.assign(plan) + topology.gas.assign(plan)
        sites = [site for site in self._assets.sites if site in plan.in_service[stage] or site.kind == "generator"]
        return self._distance(pairs, plan, stage, sites)

    def distance_from_circuit(self, plan: Plan, stage: int, circuit: Circuit) -> Expr:
        """The same for one circuit of feeders: its source, links and types, and what else its buses might feed."""
        switching, buses = self.topologies[stage].electricity, circuit.nodes
        used = {(branch.link, branch.parent) for branch in circuit.branches}
        pairs = [(switching.serving[circuit.source], True)]
        for directed, fed in switching.fed.items():
            if (chosen := (directed.link, directed.parent) in used) or directed.parent in buses:
                pairs.append((fed, chosen))
        sites: list[Site[Any]] = [branch.link for branch in circuit.branches]
        sites += [site for site in self._assets.generators if site.bus in buses]
        return self._distance(pairs, plan, stage, sites)

    def _distance(self, pairs: list[tuple[Expr, bool]], plan: Plan, stage: int, sites: list[Site[Any]]) -> Expr:
        """From binaries and their values, and from the plan's types at these sites."""
        types = [
            (self.investments.installed(site, option, stage), option is plan.installed(site, stage))
            for site in sites
            for option in site.candidates
        ]
        return sum(1 - variable if chosen else variable for variable, chosen in pairs + types)
