"""The solution of `milp` for a fixed radial plan, by backward/forward sweeps on its own tangent planes.

With the set points fixed, the LP's optimum puts each squared current and squared gas flow on its highest tangent,
provided that this keeps every limit. Where it does not, the LP may add fictitious losses, and must be solved.
Everything is per unit, with a row for each node and a column for each period.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import Demand
from hubplan.cases.periods import Array
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import OperatingPoint, Plan, StageState
from hubplan.formulations.methods.outer_approximation import MOST_ROUNDS, TIGHT, falls_short
from hubplan.formulations.methods.radial_trees import TreeArrays, trees_of
from hubplan.formulations.model.linearisation.polygon import polygon
from hubplan.formulations.model.linearisation.tangent_curves import cone_points, square_points
from hubplan.formulations.model.parameters.equipment import FuelCurve
from hubplan.formulations.model.parameters.layout import Arc, GeneratingUnit, NetworkLayout, fixed_layout
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.model.specification import ModelSpec

MOST_SWEEPS = 200
CONVERGED = 1e-10
"""Of the last change in any squared current, relative to the largest."""
ROUNDING = 1e-9
"""By so much a limit may be passed. The LP's solver allows a hundred times more."""

Flags = NDArray[np.bool_]
_Rows = tuple[TreeArrays, list[Arc[Any]]]
"""A network's trees, and the arc of each of their branches."""


@dataclass(frozen=True, eq=False)
class StageSolution:
    """A model's solution in a stage. Losses and exports are by bus and period, and fuel by gas node and period."""

    state: StageState
    losses_mw: Array
    exported_mw: Array
    fuel_m3h: Array

    @classmethod
    def empty(cls, demand: Demand) -> "StageSolution":
        return cls(
            OperatingPoint(), np.zeros(demand.p_mw.shape), np.zeros(demand.p_mw.shape), np.zeros(demand.gas_m3h.shape)
        )

    def assign(
        self, period: int, state: OperatingPoint[float], losses_mw: float, exported_mw: float, fuel_m3h: float
    ) -> None:
        """Replace one period of the trees that `state` covers."""
        for booked, nodes, total in (
            (self.losses_mw, list(state.voltage_pu), losses_mw),
            (self.exported_mw, list(state.voltage_pu), exported_mw),
            (self.fuel_m3h, list(state.pressure_bar_abs), fuel_m3h),
        ):
            booked[nodes, period] = total / max(len(nodes), 1)
        for quantity, values in vars(state).items():
            for element, value in values.items():
                vars(self.state)[quantity].setdefault(element, np.zeros(self.losses_mw.shape[1]))[period] = value


@dataclass(frozen=True, eq=False)
class TangentFlow:
    """The flags say, by node and period, where a limit is passed. The solutions do not hold in its subsystem."""

    initial: StageSolution
    refined: StageSolution
    failing_buses: Flags
    failing_gas_nodes: Flags


def tangent_flow(spec: ModelSpec, plan: Plan, stage: int, budget: Budget) -> TangentFlow:
    problem, units, demand = spec.problem, spec.units, spec.problem.demands[stage]
    layout = fixed_layout(problem, spec.directed_links, plan, stage)
    ranges = [Ranges(problem, Snapshot(stage, (period,), demand), units) for period in problem.periods]
    generators = _Generators(spec, plan, stage, layout.units)
    load = np.asarray((demand.p_mw + 1j * demand.q_mvar) / units.mva, dtype=complex)
    np.subtract.at(load, generators.buses, generators.output)
    feeders = _Feeders(spec, _rows(layout.electricity, plan, stage), ranges, load, budget)
    pipes = _Pipes(spec, _rows(layout.gas, plan, stage), ranges, budget)
    failing_buses, failing_gas_nodes = np.zeros(load.shape, dtype=bool), np.zeros(demand.gas_m3h.shape, dtype=bool)
    np.logical_or.at(failing_buses, generators.buses, generators.failing)

    def solve() -> StageSolution:
        solution = StageSolution.empty(demand)
        np.add.at(solution.fuel_m3h, generators.gas_nodes, units.m3h * generators.fuel())
        failing_buses[feeders.nodes] |= feeders.solve(solution, budget)
        failing_gas_nodes[pipes.nodes] |= pipes.solve(solution.state, (demand.gas_m3h + solution.fuel_m3h) / units.m3h)
        return solution

    with np.errstate(all="ignore"):
        initial = solve()
        for _ in range(MOST_ROUNDS):
            added = [generators.squares.refine(), feeders.cones.refine(feeders.converged), pipes.squares.refine()]
            refined = solve()
            if not any(added):
                break
    return TangentFlow(initial, refined, failing_buses, failing_gas_nodes)


class _Tangents:
    """The planes y ≥ 2 a·x − |a|² u of many cones y · u ≥ |x|², with x and a as complex numbers, and y ≥ 0."""

    def __init__(self, points: NDArray[Any]) -> None:
        """`points` is plane × row × period. A plane at 0 says only that y ≥ 0, so it serves as padding."""
        self._points = points
        self._last: tuple[NDArray[Any], Array, Array]

    def highest(self, x: NDArray[Any], u: Array) -> Array:
        y = np.zeros(x.shape)
        for a in self._points:
            np.maximum(y, (a.conj() * (2 * x - a * u)).real, out=y)
        self._last = x, y, u
        return y

    def refine(self, periods: Flags | bool = True) -> bool:
        """Add a plane wherever the last solution violates its cone in these periods. Returns whether any was added."""
        x, y, u = self._last
        short = falls_short(y, np.abs(x) ** 2 / u, TIGHT) & periods
        if short.any():
            self._points = np.concatenate([self._points, [np.where(short, x / u, 0)]])
        return bool(short.any())


class _Generators:
    """Fuel is linear in P and in its square, which is on its highest tangent."""

    def __init__(self, spec: ModelSpec, plan: Plan, stage: int, running: list[GeneratingUnit]) -> None:
        units, planes = spec.units, spec.fineness.segments
        self.output = np.zeros((len(running), len(spec.problem.periods)), dtype=complex)
        for row, unit in enumerate(running):
            if points := plan.set_points[stage].get(unit.generator):
                self.output[row] = (points.p_mw + 1j * points.q_mvar) / units.mva
        ratings = [units.power_rating(unit.option) for unit in running]
        self.buses = [unit.generator.bus for unit in running]
        self.gas_nodes = [unit.generator.gas_node for unit in running]
        self.failing = _failing(-self.output.real, np.abs(self.output) - _column(ratings))
        self._curves = FuelCurve.stacked([units.fuel_curve(unit.option) for unit in running])
        points_by_row = _padded([square_points(0, rating, planes) for rating in ratings], planes)
        self.squares = _Tangents(points_by_row.T[..., None].repeat(self.output.shape[1], axis=2))

    def fuel(self) -> Array:
        p = self.output.real
        return np.asarray(self._curves.fuel(p, self.squares.highest(p, np.ones(p.shape))))


class _Feeders:
    """v_j = v_i − 2 (r P + x Q) + (r² + x²) ℓ, where P − r ℓ and Q − x ℓ arrive, and ℓ is on its highest tangent."""

    def __init__(
        self, spec: ModelSpec, rows: _Rows, ranges: list[Ranges], load: NDArray[np.complex128], budget: Budget
    ) -> None:
        self._units, self._network, (self._trees, arcs) = spec.units, spec.problem.assets.electricity, rows
        trees, planes = self._trees, spec.fineness.segments
        self._load = load[trees.nodes]
        impedances = np.array([complex(*self._units.impedance(arc)) for arc in arcs], dtype=complex)
        self._impedance = trees.on_links(impedances)[:, None]
        self._highest_voltage = np.array([period.voltage_high for period in ranges])
        self._squared_voltage = trees.source_set_point**2 + np.zeros(self._load.shape)
        direction = polygon(spec.fineness.polygon_sides, spec.typical_angle)[0]
        points = []
        for period in ranges:
            budget.check()
            points.append(
                trees.on_links(_padded([cone_points(period.feeder(arc), direction, planes) for arc in arcs], planes))
            )
        self.cones = _Tangents(np.array(points).T * complex(*direction))
        self._squared_current = np.zeros(self._load.shape)
        self.nodes, self.converged = trees.nodes, np.ones(len(ranges), dtype=bool)

    def solve(self, solution: StageSolution, budget: Budget) -> Flags:
        """Fill in `solution`. Returns where a limit is passed, and all of a period that does not converge."""
        state = solution.state
        trees, z, mva = self._trees, self._impedance, self._units.mva
        for _ in range(MOST_SWEEPS):
            budget.check()
            lost = z * self._squared_current
            charging = 1j * trees.node_charging_mvar / mva * self._squared_voltage
            sent = trees.downstream_sums(self._load + lost - charging)
            squared = trees.source_set_point**2 - trees.path_sums((z.conj() * (2 * sent - lost)).real)
            previous = self._squared_current
            self._squared_current = self.cones.highest(sent * trees.is_link[:, None], squared[trees.parent])
            change, largest = (
                np.abs(part).max(axis=0, initial=0) for part in (self._squared_current - previous, previous)
            )
            moved = (np.abs(squared - self._squared_voltage) * (trees.node_charging_mvar > 0)).max(axis=0, initial=0)
            self._squared_voltage = np.where(np.isfinite(squared), squared, 1.0)
            self.converged = np.isfinite(change) & (change <= CONVERGED * largest) & (moved <= CONVERGED)
            if self.converged.all():
                break
        solution.losses_mw[trees.nodes] = mva * lost.real
        solution.exported_mw[trees.nodes] = mva * (-sent.real).clip(0) * trees.may_export[:, None]
        # V_i · V_j* = v_i − z* · S
        angle = -trees.path_sums(np.angle(squared[trees.parent] - z.conj() * sent))
        voltage, shunt = np.sqrt(squared), 1j * trees.charging_mvar / mva
        sent, delivered = sent - shunt * squared[trees.parent], sent - lost + shunt * squared
        state.voltage_pu.update(zip(trees.nodes, voltage, strict=True))
        state.angle_deg.update(zip(trees.nodes, np.degrees(angle), strict=True))
        for branch, onward, arriving in zip(
            trees.branches, mva * sent[trees.is_link], mva * delivered[trees.is_link], strict=True
        ):
            leaving = onward if branch.forward else -arriving
            state.p_mw[branch.link], state.q_mvar[branch.link] = leaving.real, leaving.imag
        return ~self.converged | _failing(
            self._network.low - voltage,
            voltage - self._highest_voltage,
            np.maximum(np.abs(sent), np.abs(delivered)) - trees.rating * (1 + self._units.overload) / mva,
            -sent.real * ~(trees.is_link | trees.may_export)[:, None],
        )


class _Pipes:
    """p_child² = p_parent² − square / C², with the square of the flow on its highest tangent."""

    def __init__(self, spec: ModelSpec, rows: _Rows, ranges: list[Ranges], budget: Budget) -> None:
        self._units, self._network, (self._trees, arcs) = spec.units, spec.problem.assets.gas, rows
        trees, planes = self._trees, spec.fineness.segments
        self._resistance = trees.on_links(_column([self._units.pipe_resistance(arc) for arc in arcs]))
        points = []
        for period in ranges:
            budget.check()
            points.append(trees.on_links(_padded([square_points(*period.pipe(arc), planes) for arc in arcs], planes)))
        self.nodes, self.squares = trees.nodes, _Tangents(np.array(points).T)

    def solve(self, state: StageState, load: Array) -> Flags:
        """Fill in `state`. Returns where a limit is passed."""
        trees, units = self._trees, self._units
        flow = trees.downstream_sums(load[trees.nodes])
        square = self.squares.highest(flow * trees.is_link[:, None], np.ones(flow.shape))
        pressure = np.sqrt(trees.source_set_point**2 - units.bar**2 * trees.path_sums(self._resistance * square))
        state.pressure_bar_abs.update(zip(trees.nodes, pressure, strict=True))
        for branch, carried in zip(trees.branches, units.m3h * flow[trees.is_link], strict=True):
            state.flow_m3h[branch.link] = carried if branch.forward else -carried
        return _failing(self._network.low - pressure, flow - trees.rating * (1 + units.overload) / units.m3h)


def _rows(layout: NetworkLayout[Any], plan: Plan, stage: int) -> _Rows:
    trees = TreeArrays(trees_of(layout.network, plan, stage), plan, stage)
    arcs = {arc.link: arc for arc in layout.arcs}
    return trees, [arcs[branch.link] for branch in trees.branches]


def _column(values: list[float]) -> Array:
    return np.array(values, dtype=float)[:, None]


def _padded(points: list[list[float]], planes: int) -> Array:
    return np.array([line + [0.0] * (planes - len(line)) for line in points]).reshape(-1, planes)


def _failing(*excesses: Array) -> Flags:
    """Where anything is beyond its limit, or is not a number."""
    return np.asarray(~(np.array(excesses) <= ROUNDING).all(axis=0))
