"""From the master's integral solutions to plans, and from plans to circuits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import GAS_KINDS, Generator, Site
from hubplan.cases.periods import Array
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Investment, Plan, SetPoints
from hubplan.formulations.methods.branch_and_price.pricing.arrays import NONE, Trees
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables
from hubplan.formulations.methods.state import Hint


def plan_of(variables: Variables, values: Array) -> Plan:
    """Its set points are the mean of its columns'."""
    problem = variables.problem
    investments = {
        site: Investment(option, stage)
        for stage in reversed(problem.stages)
        for site in problem.assets.sites
        for option in site.candidates
        if values[variables.installed(option, stage)].sum() > 0.5
    }
    in_service = [
        frozenset(site for site, share in _in_service(variables, values, t) if share > 0.5) for t in problem.stages
    ]
    set_points: list[dict[Generator, SetPoints]] = [{} for _ in problem.stages]
    for block in variables.blocks:
        for number, site in enumerate(() if block.encoded.is_gas else block.encoded.generators):
            if values[block.units(number)].sum() > 0.5:
                set_points[block.stage][site] = SetPoints(*values[block.output[number]].T)
    return Plan(investments, tuple(in_service), tuple(set_points))


def hints_of(variables: Variables, values: Array, *, with_gas: bool) -> Iterator[Hint]:
    sites = {site for site in variables.problem.assets.sites if with_gas or site.kind not in GAS_KINDS}
    for stage in variables.problem.stages:
        installed = {o: float(values[variables.installed(o, stage)].sum()) for site in sites for o in site.candidates}
        yield Hint(
            stage, {site: share for site, share in _in_service(variables, values, stage) if site in sites}, installed
        )


def _in_service(variables: Variables, values: Array, stage: int) -> Iterator[tuple[Site[Any], float]]:
    for block in variables.blocks:
        if block.stage == stage:
            yield from zip(
                block.encoded.links, values[block.arcs].sum(axis=0).reshape(-1, 2).sum(axis=1).tolist(), strict=False
            )
            yield from ((s, float(values[variables.in_service(s, stage)].sum())) for s in block.encoded.sources)


@dataclass(frozen=True, eq=False)
class PlanCircuits:
    """A radial plan's circuits in one block, without their dead ends."""

    trees: Trees
    choices: NDArray[np.int16]

    @property
    def all(self) -> NDArray[np.int32]:
        return np.arange(len(self.choices), dtype=np.int32)


def circuits_in(variables: Variables, block: Block, plan: Plan) -> PlanCircuits:
    encoded, graph, stage = block.encoded, block.graph, block.stage
    forests = [spanning_forest(network, plan.in_service[stage]) for network in variables.problem.assets.networks]
    buses, gas_nodes = (set(forest.live) for forest in forests)
    units = {
        node: encoded.options.index(option)
        for site, node in zip(encoded.generators, encoded.generator_nodes, strict=True)
        if (option := plan.installed(site, stage)) and site.bus in buses and site.gas_node in gas_nodes
    }
    arcs = [2 * encoded.links.index(branch.link) + (not branch.forward) for branch in forests[encoded.is_gas].branches]
    arcs += range(2 * len(encoded.links), len(graph.arcs), 2)

    def below(node: int) -> Iterator[list[int]]:
        """The arcs of each subtree that leaves the node, in depth-first order."""
        for arc in arcs:
            if graph.arcs["tail"][arc] == node:
                head = graph.arcs["head"][arc]
                rest = [other for subtree in below(head) for other in subtree]
                if rest or graph.nodes["loaded"][head] or head in units:
                    yield [arc, *rest]

    sources = [number for number, source in enumerate(encoded.sources) if source in plan.in_service[stage]]
    found = [(number, tree) for number in sources for tree in below(encoded.sources[number].node)]
    choices = np.zeros((len(found), len(graph.nodes) + 1, 2), np.int16)
    for row, (_, tree) in zip(choices, found, strict=True):
        for position, arc in enumerate(tree, 1):
            option = plan.installed(encoded.links[arc // 2], stage) if arc < 2 * len(encoded.links) else None
            row[position] = (
                encoded.options.index(option) if option else graph.arcs["first"][arc],
                units.get(graph.arcs["head"][arc], NONE),
            )
    flat, starts = [arc for _, tree in found for arc in tree], np.cumsum([0, *(len(tree) for _, tree in found)])
    return PlanCircuits(
        Trees(np.array(flat, np.uint16), starts.astype(np.int32), np.array([n for n, _ in found], np.uint16)), choices
    )
