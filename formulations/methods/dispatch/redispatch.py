"""Redispatch: a local optimal power and gas flow for a fixed plan, by SQP on the exact equations.

It gives no bound, and its set points must then be verified. Of a meshed network it sees only a spanning forest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Generator
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, SetPoints
from hubplan.formulations.methods.dispatch.sqp import minimise
from hubplan.formulations.methods.radial_trees import Subsystem, TreeArrays, subsystems_of
from hubplan.formulations.model.parameters.equipment import FuelCurve

STEP = 1e-6
"""Of the finite differences, as a share of a generator's rating."""
MOST_SWEEPS = 40
CONVERGED_PU = 1e-11
DIFFERENCE_SWEEPS = 4
"""From the solved voltages. Each sweep cuts a gradient's error by about the relative voltage drop."""
ENTRIES_PER_BATCH = 200_000
"""Periods are solved together up to so many nodes times finite differences, which bounds the memory."""

Phasors = NDArray[np.complex128]


def redispatch(problem: Problem, plan: Plan, budget: Budget) -> Plan:
    """Subsystems and periods are independent. One for which nothing is found keeps its set points."""
    days = []
    for stage, given in enumerate(plan.set_points):
        day: dict[Generator, SetPoints] = {}
        if any(plan.installed(site, stage) for site in problem.assets.generators):
            for part in subsystems_of(problem.assets, plan, stage):
                day |= _OptimalFlow(problem, plan, stage, part, budget).solve(given) if part.generators else {}
        days.append({site: day[site] for site in problem.assets.generators if site in day})
    return replace(plan, set_points=tuple(days))


class _OptimalFlow:
    """Of one subsystem. A point is its generators' P and then their Q, as shares of their ratings."""

    def __init__(self, problem: Problem, plan: Plan, stage: int, part: Subsystem, budget: Budget) -> None:
        self._problem, self._demand, self._budget, case = problem, problem.demands[stage], budget, problem.case
        self._sites = sites = part.generators
        self._feeders, self._pipes = feeders, pipes = [TreeArrays(t, plan, stage) for t in (part.feeders, part.pipes)]
        specs = [option.spec for site in sites if (option := plan.installed(site, stage))]
        self._rating = np.array([[spec.rating_mva] for spec in specs])
        self._curves = FuelCurve.stacked([FuelCurve.of(spec) for spec in specs])
        self._buses = [feeders.row[site.bus] for site in sites]
        self._load = self._demand.p_mw[feeders.nodes] + 1j * self._demand.q_mvar[feeders.nodes]
        self._gas_flow = pipes.downstream_sums(self._demand.gas_m3h[pipes.nodes])
        self._carries_fuel = _paths(pipes, [site.gas_node for site in sites])
        self._impedance, self._resistance = feeders.impedances(case), pipes.impedances(case).real

    def solve(self, given: Mapping[Generator, SetPoints]) -> dict[Generator, SetPoints]:
        count, periods = len(self._sites), np.array(self._problem.periods)
        shares = np.zeros((2 * count, len(periods)))
        for unit, site in enumerate(self._sites):
            if site in given:
                shares[[unit, count + unit]] = np.array([given[site].p_mw, given[site].q_mvar]) / self._rating[unit]
        size = max(ENTRIES_PER_BATCH // ((len(self._feeders.nodes) + len(self._pipes.nodes)) * (2 * count + 1)), 1)
        for first in range(0, len(periods), size):
            batch = periods[first : first + size]
            shares[:, batch] = self._best(batch, shares[:, batch].T).T
        outputs = np.maximum(shares[:count], 0) + 1j * shares[count:]
        outputs *= self._rating / np.maximum(np.abs(outputs), 1)
        return {site: SetPoints(line.real, line.imag) for site, line in zip(self._sites, outputs, strict=True)}

    def _best(self, periods: NDArray[np.intp], start: Array) -> Array:
        return minimise(lambda which, at: self._evaluate(periods[which], at), start, self._hessians(periods))

    def _hessians(self, periods: NDArray[np.intp]) -> Array:
        """Of each period's cost, with the losses taken as r (P² + Q²)."""
        relieved = _paths(self._feeders, [site.bus for site in self._sites]) * self._rating.T
        losses = np.kron(np.eye(2), 2 * relieved.T @ (self._impedance.real * relieved))
        fuel = np.diag(np.append(2 * self._curves.quadratic * self._rating**2, np.zeros(len(self._sites))))
        on_power, on_fuel = (price[:, None, None] for price in self._prices(periods))
        return np.asarray(on_power * losses + on_fuel * fuel)

    def _prices(self, periods: NDArray[np.intp]) -> tuple[Array, Array]:
        """Of power and of fuel. If energy is not bought, the losses are minimised even where they have no price."""
        if self._problem.buys_energy:
            return self._demand.loss_price_per_mw[periods], self._demand.gas_price_per_m3h[periods]
        return np.ones(len(periods)), np.zeros(len(periods))

    def _evaluate(self, periods: NDArray[np.intp], points: Array) -> tuple[Array, Array]:
        """The cost and each limit's slack at one point for each period, and their gradients."""
        self._budget.check()
        variables = points.shape[1]
        nudged = points.T[..., None] + STEP * np.eye(variables, variables + 1, k=1)[:, None]
        values = self._state(periods.repeat(variables + 1), nudged.reshape(variables, -1), variables + 1)
        values = values.reshape(-1, len(periods), variables + 1).swapaxes(0, 1)
        return values[..., 0], (values[..., 1:] - values[..., :1]) / STEP

    def _state(self, periods: NDArray[np.intp], shares: Array, run: int) -> Array:
        """For each column of `shares`: the cost, then each limit's slack.

        The columns come in runs of `run`: a point, and then its finite differences.
        """
        feeders, pipes, (electricity, gas) = self._feeders, self._pipes, self._problem.assets.networks
        active, reactive = (self._rating * half for half in np.vsplit(shares, 2))
        load = self._load.take(periods, axis=1)
        for bus, output in zip(self._buses, active + 1j * reactive, strict=True):
            load[bus] -= output
        voltage = self._load_flow(load[:, ::run]).repeat(run, axis=1)
        for _ in range(DIFFERENCE_SWEEPS):
            voltage, current = self._sweep(load, voltage)
        size, squared = np.abs(voltage), current.real**2 + current.imag**2
        fuel = self._curves.fuel(active)
        flow = self._gas_flow.take(periods, axis=1) + self._carries_fuel @ fuel
        power, (on_power, on_fuel) = self._impedance.real.T @ squared, self._prices(periods)
        if self._problem.buys_energy:  # Adding the ratings keeps the cost positive, as the SQP needs.
            exported = -(current.real * size)[feeders.may_export]  # It earns nothing.
            power += (self._rating - active).sum(axis=0) + exported.clip(0).sum(axis=0)
        fed, importing = size[feeders.is_link], ~feeders.is_link & ~feeders.may_export
        sending, shunt = voltage[feeders.parent], 1j * feeders.charging_mvar
        carried = np.maximum(
            np.abs(sending * (current + shunt * sending)), np.abs(voltage * (current - shunt * voltage))
        )
        return np.concatenate(
            [
                on_power * power + on_fuel * fuel.sum(axis=0),
                fed - electricity.low,
                electricity.high - fed,
                1 - (carried / feeders.rating) ** 2,
                current.real[importing] / feeders.rating[importing],
                1 - flow / pipes.rating,
                (pipes.source_set_point**2 - pipes.path_sums(self._resistance * flow**2)) / gas.low**2 - 1,
            ]
        )

    def _load_flow(self, load: Phasors) -> Phasors:
        voltage: Phasors = self._feeders.source_set_point + 0 * load
        for _ in range(MOST_SWEEPS):
            voltage, previous = self._sweep(load, voltage)[0], voltage
            if np.abs(voltage - previous).max() < CONVERGED_PU:
                break
        return voltage

    def _sweep(self, load: Phasors, voltage: Phasors) -> tuple[Phasors, Phasors]:
        """The next voltages, and the current into each node."""
        current = self._feeders.downstream_sums(
            np.conj(load / voltage) + 1j * self._feeders.node_charging_mvar * voltage
        )
        return self._feeders.source_set_point - self._feeders.path_sums(self._impedance * current), current


def _paths(trees: TreeArrays, nodes: Sequence[int]) -> Array:
    """A column for each of `nodes`, which is 1 in the rows on its path from the source."""
    at = np.zeros((len(trees.nodes), len(nodes)))
    at[[trees.row[node] for node in nodes], range(len(nodes))] = 1
    return trees.downstream_sums(at)
