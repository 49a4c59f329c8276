"""All that a plan decides but the set points: investments and topologies, with the rules between them."""

from hubplan.cases.problem import Problem
from hubplan.formulations.plan import Plan
from hubplan.formulations.planning.cover import cover_peaks
from hubplan.formulations.planning.investments import Investments, each_stage
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.planning.topology import Topology
from hubplan.formulations.solvers.model import Expr, Model, Reader


class Decisions:
    """`covered` adds rows that hold where the ratings are kept exactly. An approximation's polygons may pass them."""

    def __init__(self, model: Model, problem: Problem, routes: list[Route], *, covered: bool) -> None:
        self._model, self._problem = model, problem
        self.investments = Investments(model, problem)
        self.topologies = [
            Topology(model, problem, routes, self.investments, stage) for stage in each_stage(model, problem)
        ]
        for stage in each_stage(model, problem) if covered else ():
            cover_peaks(model, problem, self.investments, stage)

    def read(self, value: Reader) -> Plan:
        """The plan, with no generator running."""
        in_service = tuple(frozenset(t.electricity.read(value) | t.gas.read(value)) for t in self.topologies)
        return Plan(self.investments.read(value), in_service, tuple({} for _ in in_service))

    def binaries_of(self, plan: Plan) -> dict[int, float]:
        """The plan's value for every column of investment and topology."""
        pairs = self.investments.assign(plan)
        for topology in self.topologies:
            pairs += topology.electricity.assign(plan) + topology.gas.assign(plan)
        return {self._model.column(variable): float(chosen) for variable, chosen in pairs}

    def distance_from(self, plan: Plan, stage: int) -> Expr:
        """0 where a stage has the plan's generators, and its sites in service with its types; else at least 1."""
        topology, assets = self.topologies[stage], self._problem.assets
        pairs = topology.electricity.assign(plan) + topology.gas.assign(plan)
        for site in (s for s in assets.sites if s in plan.in_service[stage] or s.kind == "generator"):
            chosen = plan.standing(site, stage)
            pairs += [(self.investments.standing(site, o, stage), o is chosen) for o in site.candidates]
        return sum(1 - variable if chosen else variable for variable, chosen in pairs)
