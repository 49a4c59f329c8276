"""Squared voltage and squared pressure: a level at each node, tied to the arcs that are on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hubplan.cases.assets import Link
from hubplan.formulations.planning.layout import Arc, NetworkLayout, each_node
from hubplan.formulations.solvers.model import Expr, Model


@dataclass(frozen=True)
class Band:
    """A squared level is written as its sag: 0 at `high`, 1 at `low`. The simplex method likes that far better."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low or 1.0

    def level(self, sag: Expr, on: Expr) -> Expr:
        return self.high * on - self.width * sag

    def most_sag(self, on: Expr) -> Expr:
        return (self.high - self.low) / self.width * on


def tie_levels(
    model: Model, layout: NetworkLayout[Any], ends: Sequence[tuple[Arc[Any], Expr, Expr]], band: Band, unit: float
) -> dict[int, Expr]:
    """Return each node's squared level, which is within the band where the node is live, and else 0.

    `ends` gives each arc with the sag at its parent and at its child, both times its `on`. Written on these
    products, the rows are the convex hull of a link's choices, and no big-M is needed.
    """
    sag = {node: model.variable("sag", 0, 1) for node in each_node(model, layout.network, layout.live)}
    seen: dict[tuple[Link[Any], int], list[tuple[Expr, Expr]]] = defaultdict(list)
    fed: dict[int, list[Expr]] = defaultdict(list)
    for arc, at_parent, at_child in model.each(ends, lambda end: end[0]):
        model.require("level_limit", at_child <= band.most_sag(arc.on))
        seen[arc.route.link, arc.route.parent].append((at_parent, arc.on))
        seen[arc.route.link, arc.route.child].append((at_child, arc.on))
        fed[arc.route.child].append(at_child)
    for (_, node), parts in model.each(seen.items(), lambda item: item[0][0]):
        rest, open_ = (sag[node] - sum(part for part, _ in parts), layout.live[node] - sum(on for _, on in parts))
        model.require("end_level", rest >= 0, rest <= open_)
    for supply in model.each(layout.supplies):
        node, held = supply.source.node, (band.high - (supply.source.level / unit) ** 2) / band.width * supply.on
        fed[node].append(held)
        if layout.network.meshed:
            model.require("held", sag[node] >= held, sag[node] <= held + layout.live[node] - supply.on)
    # The one row that needs a radial network: a node takes its level from its one parent or source.
    for node in () if layout.network.meshed else each_node(model, layout.network, sag):
        model.require("fed_level", sag[node] == sum(fed[node]))
    return {node: band.level(sag[node], live) for node, live in layout.live.items()}


def hold_sources(model: Model, layout: NetworkLayout[Any], levels: dict[int, Expr], held: Sequence[float]) -> None:
    """While a supply is on, its node's variable takes its value in `held`. Else it keeps to its own bounds."""
    for supply, value in zip(model.each(layout.supplies), held, strict=True):
        level, off = levels[supply.source.node], 1 - supply.on
        model.require("held", level - value <= (level.ub - value) * off, level - value >= (level.lb - value) * off)


def tie_when_on(model: Model, name: str, difference: Expr, effect: Expr, on: Expr, most: float) -> None:
    """difference = effect while `on` is 1. While it is 0, `effect` is 0 and |difference| at most `most`."""
    model.require(name, difference - effect <= most * (1 - on), difference - effect >= -most * (1 - on))
