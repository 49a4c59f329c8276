"""The master's rows: what joins the circuits to each other, to the sources, and across stages and networks."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from hubplan.cases.periods import Array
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
    limits_fuel: bool = False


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


def peak_covers(variables: Variables) -> Iterator[Row]:
    """A valid inequality for each block, as in the monolithic model: what is built makes up the peak's shortfall."""
    for block in variables.blocks:
        sites, needs = variables.problem.supply_needs(block.stage)[block.encoded.is_gas]
        peak, existing = float(needs.max()), {site: site.existing.rating if site.existing else 0.0 for site in sites}
        if (shortfall := peak * (1 - 10 * SLACK) - sum(existing.values())) > 1e-3 * peak:
            shares = {o: min((o.rating - existing[site]) / shortfall, 1) for site in sites for o in site.candidates}
            yield Row({i: s for o, s in shares.items() if s > 0 for i in variables.installed(o, block.stage)}, lower=1)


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


def fuel_rows(variables: Variables, stage: int, generator: int) -> Iterator[Row]:
    """A generator is in a gas circuit if it is in an electric one, and in each period burns no more than it gets."""
    electric, gas = (block for block in variables.blocks if block.stage == stage)
    for running, served in zip(electric.units(generator), gas.units(generator), strict=True):
        yield Row(ones([running], [served]), upper=0, limits_fuel=True)
    if most := float(gas.graph.options["rating"][gas.units(generator) - gas.options[0]].max()):
        for burnt, delivered in zip(electric.fuel[generator].tolist(), gas.fuel[generator].tolist(), strict=True):
            yield Row({burnt: 1 / most, delivered: -1 / most}, upper=0, limits_fuel=True)
