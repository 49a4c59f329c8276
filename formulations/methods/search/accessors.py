"""Small kernels that read a plan's arrays."""

from typing import Any

from hubplan.formulations.methods.compiling import inlined
from hubplan.formulations.methods.search.arrays import NONE, Graph, PlanArrays
from hubplan.formulations.model.parameters.equipment import FuelCurve

fuel_m3h = inlined(FuelCurve.fuel)
"""Its `self` is a generator's option record, which has the same fields."""


@inlined
def installed(graph: Graph, plan: PlanArrays, site: int, stage: int) -> int:
    made = plan.investments[site]
    return int(made.option if made.option != NONE and made.stage <= stage else graph.sites[site].existing)


@inlined
def assumed_option(graph: Graph, plan: PlanArrays, site: int, stage: int) -> int:
    """The option with which a site is evaluated: the installed one, or else the cheapest candidate."""
    option = installed(graph, plan, site, stage)
    return option if option != NONE else graph.sites[site].first_candidate


@inlined
def present_value(graph: Graph, made: Any) -> float:
    return float(graph.net_cost[made.option, made.stage] if made.option != NONE else 0.0)


@inlined
def is_running(graph: Graph, plan: PlanArrays, unit: int, stage: int) -> bool:
    return bool(plan.running[stage, unit] and installed(graph, plan, unit, stage) != NONE)


@inlined
def child_through(graph: Graph, plan: PlanArrays, stage: int, node: int, site: int) -> int:
    """The child that `node` feeds through one of its edges, or `NONE`."""
    other: int = graph.sites[site].start + graph.sites[site].end - node
    return other if other != NONE and plan.branches[stage, other].site == site else NONE


@inlined
def fed_by(graph: Graph, plan: PlanArrays, stage: int, site: int) -> int:
    """The node that a link or source feeds, or `NONE` if it is open."""
    start: int = graph.sites[site].start
    end: int = graph.sites[site].end
    if plan.branches[stage, end].site == site:
        return end
    return start if start != NONE and plan.branches[stage, start].site == site else NONE


@inlined
def squared(power: complex) -> float:
    return power.real * power.real + power.imag * power.imag


@inlined
def potential_drop(option: Any, flow: complex, gas: bool) -> float:
    """Weymouth's equation, r · flow · |flow|, or the lossless part of the branch-flow equation, 2 (r P + x Q)."""
    return float(option.r * flow.real * abs(flow.real) if gas else 2 * (option.r * flow.real + option.x * flow.imag))
