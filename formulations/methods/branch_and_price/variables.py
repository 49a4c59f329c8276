"""The original variables of the decomposition. A column is a vector of them, and the master's rows are written in them.

A candidate that is installed is either in use or idle. Its cost share is on both, so a circuit carries the whole cost
of its links and generators, and the duals are only what the stages and networks charge each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hubplan.cases.assets import GAS_KINDS, Option, Site, Source
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.branch_and_price.pricing.arrays import Columns, Graph, Prices, Trees
from hubplan.formulations.methods.branch_and_price.pricing.encoding import EncodedStage, encode_all
from hubplan.formulations.solvers.linear_program import Indices

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Block:
    """The variables of one network in one stage: those that its circuits give."""

    encoded: EncodedStage
    losses: int
    """Their cost."""
    arcs: Indices
    """By source and arc: 1 if the arc is in a circuit of that source."""
    options: Indices
    supply: Indices
    """By source, period, and P or Q. It leaves out the load at the source's own node."""
    fuel: Indices
    """By generator and period: what is burnt, or in the gas network what is delivered."""
    output: Indices
    """By generator, period, and P or Q."""

    @property
    def graph(self) -> Graph:
        return self.encoded.graph

    @property
    def stage(self) -> int:
        return self.encoded.stage

    @property
    def span(self) -> slice:
        own = self.arcs, self.options, self.supply, self.fuel, self.output
        return slice(self.losses, self.losses + 1 + sum(indices.size for indices in own))

    def into(self, node: int) -> Indices:
        """By source, the arcs that can feed a node."""
        return self.arcs[:, self.graph.arcs["head"] == node]

    def outlets(self, source: int) -> Indices:
        """The arcs that leave a source's node. Each begins one circuit at most."""
        return np.flatnonzero(self.graph.arcs["tail"] == self.graph.sources["node"][source])

    def units(self, generator: int) -> Indices:
        node = self.graph.nodes[self.encoded.generator_nodes[generator]]
        return self.options[node["first_unit"] : node["end_unit"]]

    def prices(self, reduced: Array, excluded: Flags, required: Sequence[int], cap: int, tolerance: float) -> Prices:
        """From the variables' reduced costs. A `required` generator is in any circuit that has its node."""
        graph, supply, fuel = self.graph, np.asarray(reduced[self.supply] @ [1, 1j], complex), reduced[self.fuel]
        arc, option = (np.where(excluded[own], np.inf, reduced[own]) for own in (self.arcs, self.options))
        arc += (supply.conj() @ graph.demand.T).real[:, graph.arcs["head"]]
        no_unit = np.zeros(len(graph.nodes))
        no_unit[[self.encoded.generator_nodes[generator] for generator in required]] = np.inf
        loss = np.tile(self.encoded.cluster_weights + 0j, (len(supply), 1))
        loss[:, : len(self.encoded.peaks)] += supply[:, self.encoded.peaks]
        return Prices(
            arc, option, option + least_output_cost(graph, supply, fuel), no_unit, supply, loss, fuel, cap, tolerance
        )

    def columns(self, trees: Trees, chosen: NDArray[np.int32], found: Columns, width: int) -> sparse.csr_array:
        """A row for each circuit."""
        graph, first = self.graph, self.losses
        dense = np.zeros((len(chosen), self.span.stop - first))
        for row, tree, choices, supply, output in zip(
            dense, chosen, found.choices, found.supply, found.output, strict=True
        ):
            arcs, source = trees.arcs[trees.starts[tree] : trees.starts[tree + 1]], trees.sources[tree]
            options, units = choices[1 : len(arcs) + 1].T
            row[self.arcs[source, arcs] - first] = row[self.options[options] - first] = 1
            row[self.supply[source] - first] = np.column_stack([supply.real, supply.imag])
            for position in np.flatnonzero(units >= 0):
                unit, generator = (
                    graph.options[units[position]],
                    graph.nodes["generator"][graph.arcs["head"][arcs[position]]],
                )
                power = output[generator]
                row[self.options[units[position]] - first] = 1
                row[self.fuel[generator] - first] = (unit["fuel"] + unit["fuel_squared"] * power.real) * power.real
                row[self.output[generator] - first] = np.column_stack([power.real, power.imag])
        dense[:, 0] = found.cost.clip(0)
        own = sparse.csr_array(dense)
        return sparse.csr_array((own.data, own.indices + first, own.indptr), shape=(len(chosen), width))


def least_output_cost(graph: Graph, supply: NDArray[np.complex128], fuel: Array) -> Array:
    """By source and option, the least that a generator's output can cost at these prices, whatever their signs.

    Leading axes of the prices are kept.
    """
    least, homes = np.zeros((*supply.shape[:-1], len(graph.options))), graph.nodes[graph.nodes["generator"] >= 0]
    if len(homes) and (supply.any() or fuel.any()):
        units = np.concatenate([np.arange(node["first_unit"], node["end_unit"]) for node in homes])
        own, prices = (
            graph.options[units, None],
            fuel[..., homes["generator"].repeat(homes["end_unit"] - homes["first_unit"]), :],
        )
        slope = prices * (own["fuel"] + (prices < 0) * own["fuel_squared"] * own["rating"])
        gradient = slope[..., None, :, :] - graph.sign * supply[..., None, :]
        least[..., units] = -(own["rating"] * np.hypot(gradient.real.clip(max=0), gradient.imag)).sum(axis=-1)
    return least


class Variables:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, 0
        self.blocks = [self._block(encoded) for encoded in encode_all(problem)]
        self._in_use = {
            (option, block.stage): int(index)
            for block in reversed(self.blocks)  # A generator is in use if it is in an electric circuit.
            for option, index in zip(block.encoded.options, block.options, strict=True)
            if option
        }
        first = self.count
        sources = ((s, block.stage) for block in self.blocks for s in block.encoded.sources)
        self._in_use |= {(option, stage): int(self._new()) for source, stage in sources for option in source.options}
        candidates = [option for site in problem.assets.sites for option in site.candidates]
        self.idle = {(option, stage): int(self._new()) for option in candidates for stage in problem.stages}
        self.static = np.arange(first, self.count)
        """Those that no circuit gives. Each is from 0 to 1, and a column of the master itself."""
        self.is_gas = np.zeros(self.count, dtype=bool)
        for block in self.blocks:
            self.is_gas[block.span] = block.encoded.is_gas
        for site, stage in product(problem.assets.sites, problem.stages):
            self.is_gas[[*self.invested(site, stage), *self.in_use(site.existing, stage)]] = site.kind in GAS_KINDS
        self.costs = np.zeros(self.count)
        self.costs[[block.losses for block in self.blocks]] = 1
        for option, stage in self.idle:
            self.costs[self.installed(option, stage)] = problem.cost_share(option, stage)

    def _new(self, *shape: int) -> Indices:
        first, self.count = self.count, self.count + int(np.prod(shape))
        return np.arange(first, self.count).reshape(shape)

    def _block(self, encoded: EncodedStage) -> Block:
        graph, sources, generators = encoded.graph, len(encoded.sources), len(encoded.generators)
        periods, losses = len(graph.order), int(self._new())
        arcs, options = self._new(sources, len(graph.arcs)), self._new(len(graph.options))
        supply, fuel = self._new(sources, periods, 2), self._new(generators, periods)
        return Block(encoded, losses, arcs, options, supply, fuel, self._new(generators, periods, 2))

    def in_use(self, option: Option[Any] | None, stage: int) -> list[int]:
        """Like the next three, it gives the variables whose sum that is. There are none where it cannot be."""
        return [self._in_use[option, stage]] if option and (option, stage) in self._in_use else []

    def installed(self, candidate: Option[Any], stage: int) -> list[int]:
        return [*self.in_use(candidate, stage), self.idle[candidate, stage]]

    def invested(self, site: Site[Any], stage: int) -> list[int]:
        return [index for candidate in site.candidates for index in self.installed(candidate, stage)]

    def in_service(self, source: Source, stage: int) -> list[int]:
        return [index for option in source.options for index in self.in_use(option, stage)]

    def gas_block(self, stage: int) -> Block | None:
        return next((block for block in self.blocks if block.encoded.is_gas and block.stage == stage), None)
