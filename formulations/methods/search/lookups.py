"""Small kernels that read a state."""

from typing import Any

from hubplan.formulations.methods.search.arrays import NONE, Graph, State
from hubplan.formulations.methods.search.compiling import inlined


@inlined
def installed(graph: Graph, state: State, site: int, stage: int) -> int:
    made = state.investments[site]
    option: int = made.option if made.option != NONE and made.stage <= stage else graph.sites[site].existing
    return option


@inlined
def priced_as(graph: Graph, state: State, site: int, stage: int) -> int:
    """What stands, or else the cheapest candidate."""
    option = installed(graph, state, site, stage)
    return option if option != NONE else graph.sites[site].first_candidate


@inlined
def runs(graph: Graph, state: State, unit: int, stage: int) -> bool:
    return bool(state.running[stage, unit] and installed(graph, state, unit, stage) != NONE)


@inlined
def downstream_through(graph: Graph, state: State, stage: int, node: int, site: int) -> int:
    """The child that `node` feeds through one of its edges, or `NONE`."""
    other: int = graph.sites[site].start + graph.sites[site].end - node
    return other if other != NONE and state.feeds[stage, other].site == site else NONE


@inlined
def fed_by(graph: Graph, state: State, stage: int, site: int) -> int:
    """The node that a link or source feeds, or `NONE` if it is open."""
    start: int = graph.sites[site].start
    end: int = graph.sites[site].end
    if state.feeds[stage, end].site == site:
        return end
    return start if start != NONE and state.feeds[stage, start].site == site else NONE


@inlined
def squared(power: complex) -> float:
    return power.real * power.real + power.imag * power.imag


@inlined
def level_drop(option: Any, flow: complex, gas: bool) -> float:
    """Weymouth's equation, or the lossless part of the branch-flow equation."""
    drop: float = option.r * flow.real * abs(flow.real) if gas else 2 * (option.r * flow.real + option.x * flow.imag)
    return drop


@inlined
def fuel_m3h(option: Any, mw: float) -> float:
    fuel: float = (option.fuel_linear + option.fuel_square * mw) * mw
    return fuel
