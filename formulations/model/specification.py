"""A problem in a formulation, with the parameters that all models of it share."""

import math
from dataclasses import dataclass, replace

from hubplan.cases.problem import Problem
from hubplan.formulations.model.formulation import Fineness, Formulation
from hubplan.formulations.model.parameters.directed_links import DirectedLink, directed_links_of
from hubplan.formulations.model.parameters.units import PerUnit


@dataclass(frozen=True, eq=False)
class ModelSpec:
    problem: Problem
    formulation: Formulation
    fineness: Fineness
    units: PerUnit
    directed_links: list[DirectedLink]
    typical_angle: float
    """The power-factor angle of the last stage's total load, with in-feed counted as load."""

    @classmethod
    def of(cls, problem: Problem, formulation: Formulation, fineness: Fineness) -> "ModelSpec":
        formulation.require_support_for(problem)
        directed_links = [directed for network in problem.assets.networks for directed in directed_links_of(network)]
        typical_angle = math.atan2(problem.demands[-1].q_mvar.sum(), abs(problem.demands[-1].p_mw).sum())
        return cls(problem, formulation, fineness, PerUnit.of(problem), directed_links, typical_angle)

    def part(self, problem: Problem) -> "ModelSpec":
        """For one stage or one network of the problem, on the same per-unit bases."""
        kinds = {network.link_kind for network in problem.assets.networks if network.nodes}
        return replace(self, problem=problem, directed_links=[d for d in self.directed_links if d.link.kind in kinds])
