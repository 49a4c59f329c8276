"""What can be branched on, and what a node's branchings exclude. None of it changes the form of the pricing problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Link, Option, Site
from hubplan.cases.periods import Array
from hubplan.formulations.methods.branch_and_price.rows import Row, Terms, matrix_of, ones
from hubplan.formulations.methods.branch_and_price.variables import Block, Flags, Variables

FRACTIONAL = 1e-5


class Priority(IntEnum):
    TOTALS = 0
    """The number of investments in sources, and the generators' total size."""
    SOURCES = 1
    GENERATORS = 2
    NETWORK = 3


@dataclass(frozen=True, eq=False)
class Decision:
    """A sum of variables that is an integer in every plan. Most are 0 or 1."""

    priority: Priority
    kind: tuple[str, Block | int]
    """Strong branching learns for a whole kind how far its trials can be trusted."""
    terms: Terms
    zero_if_0: Sequence[int] = ()
    zero_if_1: Sequence[int] = ()
    needs_row: bool = True
    """False if excluding those variables enforces it."""
    _rows: dict[tuple[float, float], Row] = field(default_factory=dict)

    def zeros(self, low: float, high: float) -> list[int]:
        return list(self.zero_if_0 if high < 1 else self.zero_if_1 if low >= 1 else ())

    def row(self, low: float, high: float) -> Row | None:
        """It is the same object for the same range, so that a node can start from its parent's duals."""
        if not self.needs_row or high < 1:
            return None
        return self._rows.setdefault((low, high), Row(self.terms, low or -math.inf, high))


Branchings = Mapping[Decision, tuple[float, float]]
"""The range of each decision that has one."""


@dataclass(frozen=True, eq=False)
class Restriction:
    """What some branchings mean for the master and for pricing."""

    rows: list[Row]
    excluded: Flags
    """By variable."""
    required: Mapping[Block, list[int]]
    """The generators that stand, at nodes that are always live."""
    caps: Mapping[Block, int]
    """The most that the generators' levels sum to."""


class Decisions:
    def __init__(self, variables: Variables) -> None:
        self._variables, problem = variables, variables.problem
        self._installed = {
            (option, stage): self._candidate(site, option, stage)
            for site in problem.assets.sites
            for option in site.candidates
            for stage in problem.stages
        }
        self._invested = {
            (site, stage): self._site(site, stage)
            for site in problem.assets.sites
            if len(site.candidates) > 1
            for stage in problem.stages
        }
        self.generation = {
            b: self._generation(b) for b in variables.blocks if b.encoded.generators and not b.encoded.is_gas
        }
        self._all = [*self._installed.values(), *self._invested.values(), *self.generation.values()]
        for block in variables.blocks:
            self._all += [*self._sources(block), *self._topology(block), *self._units(block)]
        self._matrix = matrix_of([decision.terms for decision in self._all], variables.count)

    @property
    def count(self) -> int:
        return len(self._all)

    def held(self) -> Branchings:
        """The root's: the investments that are fixed."""
        known = ((decision, self._variables.problem.is_installed(*key)) for key, decision in self._installed.items())
        return {decision: (float(value), float(value)) for decision, value in known if value is not None}

    def capped(self, caps: Sequence[int]) -> Branchings:
        """Those, and each stage's cap on the generation where it has one."""
        own = (
            (block, total)
            for block, total in self.generation.items()
            if caps[block.stage] < block.encoded.most_new_levels
        )
        return {**self.held(), **{total: (0.0, float(caps[block.stage])) for block, total in own}}

    def fractional(self, values: Array, branchings: Branchings) -> dict[Decision, float]:
        """Those of the first priority that has any, with their values.

        Artificial columns can leave one outside its range, and then no branch would exclude the solution.
        """
        sums, found = self._matrix @ values, dict[Decision, float]()
        for index in np.flatnonzero(np.abs(sums - sums.round()) > FRACTIONAL).tolist():
            low, high = branchings.get(self._all[index], (0.0, math.inf))
            if low < sums[index] < high:
                found[self._all[index]] = float(sums[index])
        first = min((decision.priority for decision in found), default=None)
        return {decision: value for decision, value in found.items() if decision.priority == first}

    def admit(self, branchings: Branchings, values: Array) -> bool:
        sums = (
            (sum(factor * values[i] for i, factor in own.terms.items()), limits) for own, limits in branchings.items()
        )
        return all(low - FRACTIONAL <= total <= high + FRACTIONAL for total, (low, high) in sums)

    def restriction(self, branchings: Branchings) -> Restriction:
        variables, rows = self._variables, list[Row]()
        excluded, taken = np.zeros(variables.count, dtype=bool), {d for d, (low, _) in branchings.items() if low >= 1}
        for decision, (low, high) in branchings.items():
            excluded[decision.zeros(low, high)] = True
            rows += filter(None, [decision.row(low, high)])
        for block in variables.blocks:
            for number, source in enumerate(block.encoded.sources):
                excluded[block.arcs[number]] |= excluded[variables.in_service(source, block.stage)].all()
        required = {block: list(self._standing(block, taken)) for block in variables.blocks}
        return Restriction(rows, excluded, required, {b: self._cap(b, branchings, excluded) for b in variables.blocks})

    def _standing(self, block: Block, decided: set[Decision]) -> Iterator[int]:
        """A generator on live nodes loses nothing by being in use, as its output may be 0."""
        problem = self._variables.problem
        buses, nodes = (problem.loaded(network, block.stage) for network in problem.assets.networks)
        for number, site in enumerate(() if block.encoded.is_gas else block.encoded.generators):
            stages = range(block.stage + 1)
            built = [self._invested.get((site, stage)) for stage in stages]
            built += [self._installed[option, stage] for option in site.candidates for stage in stages]
            if (site.existing or not decided.isdisjoint(built)) and site.bus in buses and site.gas_node in nodes:
                yield number

    def _cap(self, block: Block, branchings: Branchings, excluded: Flags) -> int:
        if block not in self.generation:
            return 0
        later = (total for other, total in self.generation.items() if other.stage >= block.stage)
        high = min(branchings.get(total, (0, math.inf))[1] for total in later)
        levels = block.graph.options["level"] * ~excluded[block.options]
        by_site = [levels[block.units(number) - block.options[0]] for number in range(len(block.encoded.generators))]
        existing = sum(own[0] for own, site in zip(by_site, block.encoded.generators, strict=True) if site.existing)
        return int(min(high + existing, sum(own.max() for own in by_site)))

    def _uses(self, option: Option[Any] | None, stages: Sequence[int]) -> list[int]:
        """All the variables that need the option installed in these stages."""
        variables = self._variables
        found = [index for stage in stages for index in variables.in_use(option, stage)]
        found += [variables.idle[option, t] for t in stages if option and (option, t) in variables.idle]
        for gas in filter(None, map(variables.gas_block, stages)):
            if option and option in gas.encoded.options:
                found.append(int(gas.options[gas.encoded.options.index(option)]))
        return found

    def _candidate(self, site: Site[Any], option: Option[Any], stage: int) -> Decision:
        stages = self._variables.problem.stages
        rivals = [index for other in site.candidates if other is not option for index in self._uses(other, stages)]
        terms, replaced = ones(self._variables.installed(option, stage)), self._uses(site.existing, stages[stage:])
        return Decision(
            _priority(site),
            (f"{site.kind} type", stage),
            terms,
            self._uses(option, stages[: stage + 1]),
            rivals + replaced,
        )

    def _site(self, site: Site[Any], stage: int) -> Decision:
        stages = self._variables.problem.stages
        built = [index for option in site.candidates for index in self._uses(option, stages[: stage + 1])]
        terms = ones(self._variables.invested(site, stage))
        return Decision(_priority(site), (site.kind, stage), terms, built, self._uses(site.existing, stages[stage:]))

    def _generation(self, block: Block) -> Decision:
        """The sum of the levels of the generators that have been built."""
        levels = block.encoded.levels
        candidates = [option for site in block.encoded.generators for option in site.candidates]
        terms = {index: levels[o] for o in candidates for index in self._variables.installed(o, block.stage)}
        none = [index for option in candidates for index in self._uses(option, range(block.stage + 1))]
        return Decision(Priority.TOTALS, ("generation", block), terms, none)

    def _sources(self, block: Block) -> Iterator[Decision]:
        candidates = [option for source in block.encoded.sources for option in source.candidates]
        built = [index for option in candidates for index in self._variables.installed(option, block.stage)]
        none = [index for option in candidates for index in self._uses(option, range(block.stage + 1))]
        yield Decision(Priority.TOTALS, ("sources built", block), ones(built), none)
        for source in block.encoded.sources:
            own = self._variables.in_service(source, block.stage)
            yield Decision(
                Priority.SOURCES, ("in service", block), ones(own), own, self._feeds(block, source.node, own)
            )

    def _feeds(self, block: Block, node: int, but: Sequence[int]) -> list[int]:
        """All the ways of supplying a node, but some."""
        sources = (s for s in block.encoded.sources if s.node == node)
        ways = [
            *block.into(node).ravel().tolist(),
            *(i for s in sources for i in self._variables.in_service(s, block.stage)),
        ]
        return [index for index in ways if index not in but]

    def _topology(self, block: Block) -> Iterator[Decision]:
        """Which arc feeds a node, and from which source."""
        arcs, nodes = block.graph.arcs, block.graph.nodes
        for arc, head in enumerate(arcs["head"].tolist()):
            own, reverse = block.arcs[:, arc].tolist(), block.arcs[:, arc ^ 1].tolist()
            rivals = self._feeds(block, head, own) + reverse
            yield Decision(Priority.NETWORK, ("arc", block), ones(own), own, rivals, not nodes["loaded"][head])
        for node in np.flatnonzero(nodes["loaded"]).tolist():
            for own in block.into(node).tolist():
                yield Decision(
                    Priority.NETWORK, ("source", block), ones(own), own, self._feeds(block, node, own), False
                )

    def _units(self, block: Block) -> Iterator[Decision]:
        for number in range(0 if block.encoded.is_gas else len(block.encoded.generators)):
            own = block.units(number).tolist()
            yield Decision(Priority.NETWORK, ("running", block), ones(own), own)


def _priority(site: Site[Any]) -> Priority:
    if isinstance(site, Link):
        return Priority.NETWORK
    return Priority.GENERATORS if isinstance(site, Generator) else Priority.SOURCES
