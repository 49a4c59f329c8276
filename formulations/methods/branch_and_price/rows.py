"""The master's rows: what joins the circuits to each other, to the sources, and across stages and networks."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
from hubplan.formulations.methods.bounds.early import connection_cost
from hubplan.formulations.methods.bounds.network_stage import network_stages
from hubplan.formulations.methods.branch_and_price.pricing.arrays import SLACK
from hubplan.formulations.methods.branch_and_price.variables import Block, Variables

Terms = Mapping[int, float]
VIOLATION = 1e-6


@dataclass(frozen=True, eq=False)
class Row:
    terms: Terms
    lower: float = -math.inf
    upper: float = math.inf
    covers_node: bool = False


def ones(added: Iterable[int], taken: Iterable[int] = ()) -> dict[int, float]:
    return dict.fromkeys(map(int, added), 1.0) | dict.fromkeys(map(int, taken), -1.0)


def matrix_of(terms: Sequence[Terms], width: int) -> sparse.csr_array:
    columns, factors = [index for own in terms for index in own], [f for own in terms for f in own.values()]
    starts = np.cumsum([0, *map(len, terms)])
    return sparse.csr_array(
        (np.array(factors, float), np.array(columns, np.int32), starts.astype(np.int32)), shape=(len(terms), width)
    )


def investment_rows(variables: Variables) -> Iterator[Row]:
    """What is built stays. A site gets one investment at most, which replaces its existing type. Budgets hold."""
    problem, installed = variables.problem, variables.installed
    for site in problem.assets.sites:
        for candidate in site.candidates:
            for stage, later in pairwise(problem.stages):
                yield Row(ones(installed(candidate, stage), installed(candidate, later)), upper=0)
        for stage in problem.stages if site.existing else problem.stages[-1:]:
            if site.candidates or site.kind in ("substation", "city_gate", "generator"):
                yield Row(ones([*variables.invested(site, stage), *variables.in_use(site.existing, stage)]), upper=1)
    candidates = [option for site in problem.assets.sites for option in site.candidates if option.cost]
    for stage, budget in enumerate(problem.budgets or ()):
        unit = budget or min((option.cost for option in candidates), default=1.0)
        spent = {index: o.cost / unit for o in candidates for index in installed(o, stage)}
        before = {index: -o.cost / unit for o in candidates if stage for index in installed(o, stage - 1)}
        yield Row(spent | before, upper=budget / unit * (1 + SLACK))


def valid_inequalities(variables: Variables) -> Iterator[Row]:
    """They hold up a block that has no list of circuits yet: the peak is covered, and the loads are connected."""
    problem = variables.problem
    for block, part in zip(variables.blocks, network_stages(problem), strict=True):
        sites, needs = problem.supply_needs(block.stage)[block.encoded.is_gas]
        peak = float(needs.max()) * (1 - 10 * SLACK)
        generators = [site for site in sites if site.kind == "generator"]
        if (left := peak - sum(site.existing.rating for site in generators if site.existing)) > 1e-3 * peak:
            own = [(o, variables.in_use(o, block.stage)) for source in block.encoded.sources for o in source.options]
            own += [(o, variables.installed(o, block.stage)) for site in generators for o in site.candidates]
            yield Row({index: min(option.rating / left, 1) for option, indices in own for index in indices}, lower=1)
        shortfall = peak - sum(site.existing.rating for site in sites if site.existing)
        if shortfall > 1e-3 * peak:
            gains = {
                o: o.rating - (site.existing.rating if site.existing else 0) for site in sites for o in site.candidates
            }
            yield Row(
                {
                    i: min(g / shortfall, 1)
                    for o, g in gains.items()
                    if g > 0
                    for i in variables.installed(o, block.stage)
                },
                lower=1,
            )
        cheapest = np.array([min(choice.cost for choice in choices) for choices in part.links.values()])
        if least := connection_cost(part, cheapest):
            built = (index for link in part.links for index in variables.invested(link, block.stage))
            yield Row({index: variables.costs[index] / least for index in built}, lower=1 - SLACK)


def partition_rows(variables: Variables, block: Block) -> Iterator[Row]:
    """A node has one feeding arc or source, or none if it has no load. A circuit needs its source in service."""
    encoded, stage = block.encoded, block.stage
    for node, loaded in enumerate(block.graph.nodes["loaded"]):
        sources = [
            index for source in encoded.sources if source.node == node for index in variables.in_service(source, stage)
        ]
        yield Row(ones([*block.into(node).ravel(), *sources]), 1 if loaded else -math.inf, 1, covers_node=True)
    for number, source in enumerate(encoded.sources):
        for arc in block.outlets(number):
            yield Row(ones([block.arcs[number, arc]], variables.in_service(source, stage)), upper=0)


def rating_rows(variables: Variables, block: Block, values: Array) -> Iterator[Row]:
    """For each source that a solution overloads, the tangent to its rating in the worst period.

    Tangents face the loads' quadrant, so no price of supply is negative. Export is not limited.
    """
    graph, stage = block.graph, block.stage
    generation = (graph.nodes["level"].sum() * graph.level_mva) * (graph.sign > 0)
    # The current is at most that of all loads and generators, which keeps a placeholder rating out of the row.
    most = (graph.nodes["peak"].sum() + generation) * (1 if graph.sign < 0 else math.sqrt(graph.high / graph.low))
    for number, source in enumerate(block.encoded.sources):
        ratings = {
            index: min(o.rating, most) * (1 + SLACK) for o in source.options for index in variables.in_use(o, stage)
        }
        used, own = values[list(ratings)], graph.demand[source.node]
        flows = values[block.supply[number]] @ [1, 1j] + used.sum() * own
        flows = flows.real.clip(0) + 1j * flows.imag.clip(0)
        period, unit = int(np.abs(flows).argmax()), min(ratings.values())
        if abs(flows[period]) > used @ list(ratings.values()) + VIOLATION * unit:
            direction = flows[period] / abs(flows[period])
            terms = dict(zip(block.supply[number, period].tolist(), (direction.real, direction.imag), strict=True))
            terms |= {index: (own[period] / direction).real - rating for index, rating in ratings.items()}
            yield Row({index: factor / unit for index, factor in terms.items() if factor}, upper=0)


def fuel_rows(electric: Block, gas: Block, generator: int) -> Iterator[Row]:
    """A generator is in a gas circuit if it is in an electric one, and in each period burns no more than it gets."""
    for running, served in zip(electric.units(generator), gas.units(generator), strict=True):
        yield Row(ones([running], [served]), 0, 0)
    if most := float(gas.graph.options["rating"][gas.units(generator) - gas.options[0]].max()):
        for burnt, delivered in zip(electric.fuel[generator].tolist(), gas.fuel[generator].tolist(), strict=True):
            yield Row({burnt: 1 / most, delivered: -1 / most}, upper=0)
