"""One snapshot of operation (the paper's 1–2, 5, 15 and 17–23): flows, ratings and balances."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from hubplan.cases.assets import Option
from hubplan.cases.schema import PipeType
from hubplan.formulations.plan import State
from hubplan.formulations.planning.layout import Arc, Unit, each_node
from hubplan.formulations.planning.physics import Context, Feeding, Formulation, GasPhysics, Piping
from hubplan.formulations.solvers.model import Expr, Reader


@dataclass(frozen=True, eq=False)
class Output:
    unit: Unit
    p: Expr
    q: Expr


class Operation:
    def __init__(self, context: Context, formulation: Formulation, *, with_gas: bool, buys_energy: bool) -> None:
        self.context = context
        self.outputs = self._generators()
        self.feedings = self._feeders()
        self.electricity = formulation.electricity(context, self.feedings)
        self._electric_balance()
        self.losses: Expr = sum(delivery.loss for delivery in self.electricity.deliveries)
        self.pipings: list[Piping] = []
        self.gas = GasPhysics(lambda _: {}, 0.0)
        self.fuel: Expr = 0.0
        if with_gas:
            self.pipings = self._pipes()
            self.gas = formulation.gas(context, self.pipings)
            self._gas_balance()
        snapshot, units = context.snapshot, context.units
        self.cost: Expr = snapshot.loss_price_per_mw * units.mva * (self._bought() if buys_energy else self.losses)
        """The paper's 11: losses at the price of electricity, through the whole stage. Or all power, and the fuel."""
        if buys_energy:
            self.cost += snapshot.fuel_price_per_m3h * units.m3h * self.fuel

    def read(self, value: Reader) -> State[float]:
        units, layout = self.context.units, self.context.layout
        state: State[float] = State()
        voltages, angles = self.electricity.read(value)
        for bus, live in layout.electricity.live.items():
            if value(live) > 0.5:
                state.voltage_pu[bus], state.angle_deg[bus] = voltages[bus], math.degrees(angles[bus])
        for feeding, delivery in zip(self.feedings, self.electricity.deliveries, strict=True):
            if value(feeding.arc.on) > 0.5:
                route = feeding.arc.route
                p, q = (feeding.p, feeding.q) if route.forward else (-delivery.p, -delivery.q)
                state.p_mw[route.link], state.q_mvar[route.link] = value(p) * units.mva, value(q) * units.mva
        for node, pressure in self.gas.read(value).items():
            if value(layout.gas.live[node]) > 0.5:
                state.pressure_bar_abs[node] = pressure * units.bar
        for piping in self.pipings:
            if value(piping.arc.on) > 0.5:
                route = piping.arc.route
                state.flow_m3h[route.link] = value(piping.flow) * units.m3h * (1 if route.forward else -1)
        return state

    def _bought(self) -> Expr:
        """The load and the losses, less generation. It is a variable so that no subproblem's cost is negative."""
        context, load = self.context, float(self.context.ranges.p.sum())
        # A formulation's losses may overstate r |I|², but not fourfold.
        most_lost = 4 * sum(context.units.impedance(f.arc)[0] * f.range.current**2 for f in self.feedings)
        bought = context.model.variable("bought", 0, 2 * load + most_lost)
        context.model.require("bought", bought == load + self.losses - sum(output.p for output in self.outputs))
        return bought

    def _switched(self, name: str, on: Expr, low: float, high: float) -> Expr:
        """A variable that is from `low` to `high` while `on` is 1, and 0 while it is 0."""
        model = self.context.model
        variable = model.variable(name, min(low, 0), high)
        model.require(f"{name}_range", variable <= high * on, variable >= low * on if low else True)
        return variable

    def _injection(self, name: str, option: Option[Any], most: float, on: Expr, family: object) -> tuple[Expr, Expr]:
        """P ≥ 0 and Q of either sign, within the MVA circle."""
        radius = min(self.context.units.power_rating(option), most)
        p, q = self._switched(f"{name}_p", on, 0, radius), self._switched(f"{name}_q", on, -radius, radius)
        if radius:
            self.context.curves.circle(p, q, radius, on, (self.context.snapshot, family), "all")
        return p, q

    def _generators(self) -> list[Output]:
        return [
            Output(unit, *self._injection("generator", unit.option, math.inf, unit.on, unit.generator))
            for unit in self.context.model.each(self.context.layout.units)
        ]

    def _feeders(self) -> list[Feeding]:
        feedings = []
        for arc in self.context.model.each(self.context.layout.electricity.arcs):
            limits = self.context.ranges.feeder(arc)
            p = self._switched("feeder_p", arc.on, limits.p_low, limits.apparent)
            q = self._switched("feeder_q", arc.on, limits.q_low, limits.apparent)
            feedings.append(Feeding(arc, p, q, limits))
        return feedings

    def _electric_balance(self) -> None:
        """What reaches a bus is what leaves it plus its load. A feeder's rating holds at both its ends."""
        context, layout = self.context, self.context.layout.electricity
        inflows: dict[int, list[tuple[Expr, Expr]]] = defaultdict(list)
        for supply in context.model.each(layout.supplies):
            most, source = context.ranges.supply_mva, supply.source
            inflows[source.node].append(self._injection("substation", supply.option, most, supply.on, source))
        for output in self.outputs:
            inflows[output.unit.generator.bus].append((output.p, output.q))
        for sent, delivered in zip(context.model.each(self.feedings), self.electricity.deliveries, strict=True):
            arc, rating = sent.arc, context.units.power_rating(sent.arc.option)
            inflows[arc.route.parent].append((-sent.p, -sent.q))
            inflows[arc.route.child].append((delivered.p, delivered.q))
            if sent.range.apparent >= rating:  # Otherwise all the load behind it could not fill it.
                family = (context.snapshot, arc.route)
                context.curves.circle(sent.p, sent.q, rating, arc.on, (*family, "sent"), "facing")
                if delivered.p is not sent.p and not sent.range.one_way:
                    context.curves.circle(delivered.p, delivered.q, rating, arc.on, (*family, "delivered"), "none")
        for bus in each_node(context.model, layout.network, layout.live):
            context.model.require("p_balance", sum(p for p, _ in inflows[bus]) == float(context.ranges.p[bus]))
            context.model.require("q_balance", sum(q for _, q in inflows[bus]) == float(context.ranges.q[bus]))

    def _pipes(self) -> list[Piping]:
        layout = self.context.layout.gas
        arcs = self.context.model.each(self._directed() if layout.network.meshed else layout.arcs)
        ranges = ((arc, *self.context.ranges.pipe(arc)) for arc in arcs)
        return [Piping(arc, self._switched("pipe_flow", arc.on, low, high), low, high) for arc, low, high in ranges]

    def _directed(self) -> list[Arc[PipeType]]:
        """In a mesh, a pipe's direction is a binary of each snapshot. Its types share it."""
        model, layout, arcs = self.context.model, self.context.layout.gas, []
        directions: dict[object, Expr] = {}
        for arc in model.each(layout.arcs):
            link = arc.route.link
            if len(layout.ways[link]) == 1:
                arcs.append(arc)
                continue
            if link not in directions:
                directions[link] = model.binary("direction")
            onward, back = model.variable("onward", 0, 1), model.variable("back", 0, 1)
            model.require(
                "direction", onward + back == arc.on, onward <= directions[link], back <= 1 - directions[link]
            )
            arcs += [Arc(route, arc.option, on) for route, on in zip(layout.ways[link], (onward, back), strict=True)]
        return arcs

    def _gas_balance(self) -> None:
        """What reaches a node is what leaves it plus its load and its generators' fuel."""
        context, layout, units = self.context, self.context.layout.gas, self.context.units
        inflows: dict[int, list[Expr]] = defaultdict(list)
        for supply in context.model.each(layout.supplies):
            most = min(units.gas_rating(supply.option), context.ranges.supply_gas)
            inflows[supply.source.node].append(self._switched("gate_flow", supply.on, 0, most))
        for piping in self.pipings:
            inflows[piping.arc.route.parent].append(-piping.flow)
            inflows[piping.arc.route.child].append(piping.flow)
        for output in context.model.each(self.outputs, lambda output: output.unit):
            unit, spec = output.unit, output.unit.option.spec
            fuel = spec.fuel_m3h_per_mw * units.mva / units.m3h * output.p
            if spec.fuel_m3h_per_mw2:
                family = (context.snapshot, unit.generator, "fuel")
                square = context.curves.square(output.p, unit.on, 0, units.power_rating(unit.option), family)
                fuel += spec.fuel_m3h_per_mw2 * units.mva**2 / units.m3h * square
            inflows[unit.generator.gas_node].append(-fuel)
            self.fuel += fuel
        for node in each_node(context.model, layout.network, layout.live):
            context.model.require("gas_balance", sum(inflows[node]) == float(context.ranges.gas[node]))
