"""The few steps of a case's year that strain its networks most, and so make its stress cases."""

from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from hubplan.cases.assets import assets_of
from hubplan.cases.periods import Array, shapes_of
from hubplan.cases.schema import Case
from hubplan.cases.shape_powers import ShapePowers, outer_stages, series_factors, shape_powers

NEAR_LIMIT, COVERED_WITHIN = 0.8, 0.01
"""A circuit's extreme counts from this share of its limit, unless a step that is already chosen comes this near it."""
MOST_FOR_CIRCUITS = 6
NET_LOAD, IN_FEED, GAS_LOAD = "highest net load", "highest in-feed", "highest gas load"


@dataclass(frozen=True, eq=False)
class Strain:
    """A quantity in each step of a stage."""

    what: str
    stage: int
    values: Array

    @property
    def step(self) -> int:
        return int(self.values.argmax())


def extreme_steps(case: Case) -> dict[int, list[Strain]]:
    """Steps in the order of the year, each with what peaks in it, in the first stage or the last.

    The totals' peaks are always there. The circuits' follow, the highest against its limit first.
    """
    factors, chosen = series_factors(case, list(shapes_of(case))), dict[int, list[Strain]]()
    powers = {stage: shape_powers(case, stage) for stage in outer_stages(case)}
    for stage, own in powers.items():
        for strain in total_strains(own, factors, stage):
            chosen.setdefault(strain.step, []).append(strain)
    circuits = (strain for stage, own in powers.items() for strain in _circuit_strains(case, own, factors, stage))
    near, most = [strain for strain in circuits if strain.values.max() >= NEAR_LIMIT], len(chosen) + MOST_FOR_CIRCUITS
    for strain in sorted(near, key=lambda strain: -strain.values.max()):
        if len(chosen) < most and strain.values[list(chosen)].max() < (1 - COVERED_WITHIN) * strain.values.max():
            chosen[strain.step] = [strain]
    return dict(sorted(chosen.items()))


def total_strains(powers: ShapePowers, factors: Array, stage: int) -> Iterator[Strain]:
    """In MW and m³/h. In-feed is the renewables' power less the load, so it is highest where the net load is lowest."""
    net_mw = powers.net_mva.real.sum(axis=0) @ factors
    yield Strain(NET_LOAD, stage, net_mw)
    if powers.renewable_mva.real.any():
        yield Strain(IN_FEED, stage, -net_mw)
    if powers.gas_m3h.any():
        yield Strain(GAS_LOAD, stage, powers.gas_m3h @ factors)


def _circuit_strains(case: Case, powers: ShapePowers, factors: Array, stage: int) -> Iterator[Strain]:
    """For each circuit as it is switched today, its highest loading and voltage change, as shares of their limits.

    Flows are taken without losses or charging, and the voltage drop as (R P + X Q) / V². Loops are cut anywhere.
    """
    network, net_mva = assets_of(case).electricity, powers.net_mva
    graph: nx.Graph[int] = nx.Graph()
    graph.add_edges_from(
        (*link.ends, {"link": link}) for link in network.links if link.existing and not link.open_today
    )
    sources = {source.node: source.set_point for source in network.sources if source.existing and source.node in graph}
    above, circuits = dict[int, int](), dict[int, list[int]]()
    paths = nx.multi_source_dijkstra_path(graph, set(sources)) if sources else {}
    for bus, path in sorted(paths.items(), key=lambda item: len(item[1])):
        if len(path) > 1:
            above[bus] = path[-2]
            circuits.setdefault(path[1], []).append(bus)
    for head, buses in circuits.items():
        flows, drops = {bus: net_mva[bus] for bus in buses}, {above[head]: np.zeros(len(factors))}
        for bus in reversed(buses[1:]):
            flows[above[bus]] = flows[above[bus]] + flows[bus]
        loading, drop, rise = np.zeros((3, factors.shape[1]))
        for bus in buses:
            link = graph.edges[above[bus], bus]["link"]
            ohm = complex(link.existing.spec.r_ohm_per_km, link.existing.spec.x_ohm_per_km) * link.length_km
            drops[bus] = drops[above[bus]] + (ohm.conjugate() * flows[bus]).real / case.electricity.base_kv**2
            p, q, own_drop = np.array([flows[bus].real, flows[bus].imag, drops[bus]]) @ factors
            loading = np.maximum(loading, np.hypot(p, q) / link.existing.rating)
            drop, rise = np.maximum(drop, own_drop), np.maximum(rise, -own_drop)
        circuit, held = f"on the circuit of {graph.edges[above[head], head]['link'].name}", sources[above[head]]
        yield Strain(f"highest loading {circuit}", stage, loading)
        yield Strain(f"lowest voltage {circuit}", stage, drop / max(held - network.low, 1e-6))
        yield Strain(f"highest voltage {circuit}", stage, rise / max(network.high - held, 1e-6))
