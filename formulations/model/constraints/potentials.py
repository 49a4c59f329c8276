"""Nodal potentials, which are squared voltages or squared pressures, and their coupling to the arcs that are on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hubplan.cases.assets import Link, Network
from hubplan.formulations.model.parameters.layout import Arc, NetworkLayout, each_node
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.units import PerUnit
from hubplan.formulations.solvers.model import Expr, Model


@dataclass(frozen=True)
class Band:
    """The limits of a potential. Models hold its normalised drop, (high − potential) / (high − low).

    That runs from 0 to 1, which scales the LP far better than a potential that stays near 1.
    """

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low or 1.0

    def potential(self, drop: Expr, on: Expr) -> Expr:
        return self.high * on - self.width * drop

    def max_drop(self, on: Expr) -> Expr:
        return (self.high - self.low) / self.width * on

    # Other names for the two methods above, which plug-ins may use.
    def level(self, sag: Expr, on: Expr) -> Expr:
        return self.potential(sag, on)

    most_sag = max_drop


def voltage_band(network: Network[Any], ranges: Ranges) -> Band:
    return Band(network.low**2, ranges.voltage_high**2)


def pressure_band(network: Network[Any], units: PerUnit) -> Band:
    """No pressure is above the highest gate's."""
    highest = max((source.set_point for source in network.sources), default=units.bar)
    return Band((network.low / units.bar) ** 2, (highest / units.bar) ** 2)


def define_potentials(
    model: Model, layout: NetworkLayout[Any], ends: Sequence[tuple[Arc[Any], Expr, Expr]], band: Band, unit: float
) -> dict[int, Expr]:
    """Each node's potential: within the band where the node is live, and else 0. `unit` is the sources' base.

    `ends` gives each arc with the normalised drop at its parent and at its child, both times its `on`. In these
    disaggregated variables the rows are the convex hull of a link's disjunction, so they need no big-M.
    """
    held = [(supply.source.set_point / unit) ** 2 for supply in layout.supplies]
    return potentials_from(model, layout, ends, band, held)


def potentials_from(
    model: Model,
    layout: NetworkLayout[Any],
    ends: Sequence[tuple[Arc[Any], Expr, Expr]],
    band: Band,
    held: Sequence[float],
) -> dict[int, Expr]:
    """`define_potentials`, given the potential that each supply holds."""
    drop = {node: model.variable("drop", 0, 1) for node in each_node(model, layout.network, layout.live)}
    link_ends: dict[tuple[Link[Any], int], list[tuple[Expr, Expr]]] = defaultdict(list)
    incoming: dict[int, list[Expr]] = defaultdict(list)
    for arc, at_parent, at_child in model.each(ends, lambda end: end[0]):
        model.require("drop_limit", at_child <= band.max_drop(arc.on))
        link_ends[arc.link, arc.parent].append((at_parent, arc.on))
        link_ends[arc.link, arc.child].append((at_child, arc.on))
        incoming[arc.child].append(at_child)
    # A node's drop is that at the end of a closed link, and is free of an open one.
    for (_, node), parts in model.each(link_ends.items(), lambda item: item[0][0]):
        rest, open_ = (drop[node] - sum(part for part, _ in parts), layout.live[node] - sum(on for _, on in parts))
        model.require("drop_at_end", rest >= 0, rest <= open_)
    for supply, potential in zip(model.each(layout.supplies), held, strict=True):
        node, own = supply.source.node, (band.high - potential) / band.width * supply.on
        incoming[node].append(own)
        if layout.network.meshed:
            model.require("source_set_point", drop[node] >= own, drop[node] <= own + layout.live[node] - supply.on)
    # In a radial network, a node takes its drop from its one parent or source.
    for node in () if layout.network.meshed else each_node(model, layout.network, drop):
        model.require("drop_from_parent", drop[node] == sum(incoming[node]))
    return {node: band.potential(drop[node], live) for node, live in layout.live.items()}


def require_source_set_points(
    model: Model, layout: NetworkLayout[Any], variables: dict[int, Expr], set_points: Sequence[float]
) -> None:
    """While a supply is on, its node's variable equals its set point. The big-Ms are the variable's own bounds."""
    for supply, value in zip(model.each(layout.supplies), set_points, strict=True):
        x, off = variables[supply.source.node], 1 - supply.on
        model.require("source_set_point", x - value <= (x.ub - value) * off, x - value >= (x.lb - value) * off)


def require_when_on(model: Model, name: str, difference: Expr, effect: Expr, on: Expr, big_m: float) -> None:
    """difference = effect while `on` is 1. While it is 0, `effect` must be 0, and `big_m` must bound |difference|."""
    model.require(name, difference - effect <= big_m * (1 - on), difference - effect >= -big_m * (1 - on))
