"""How a plan's generators should run: the least cost within every limit, by a local solver on the exact flows.

This proves nothing. Its set points are proposals, which verification then judges. Of a meshed network it sees
only a spanning forest.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from hubplan.cases.assets import Generator, Network
from hubplan.cases.demands import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.gas_flow import squared_pressure_drop
from hubplan.formulations.forest import grow_forest
from hubplan.formulations.plan import Plan, SetPoints
from hubplan.formulations.solvers.budget import Budget

STEP = 1e-6
"""Of the finite differences, as a share of a generator's rating."""
MOST_SWEEPS = 40
SETTINGS = {"maxiter": 60, "ftol": 1e-7}
SLACK = 1e-7
"""How far a limit may be passed by a point that the solver calls done: a hundredth of the exact check's."""


def redispatch(problem: Problem, plan: Plan, budget: Budget) -> Plan:
    """Periods are independent, so each is solved alone. One for which nothing is found keeps its set points."""
    days = []
    for stage, given in enumerate(plan.set_points):
        day = _Day(problem, plan, stage)
        outputs = np.zeros((len(day.sites), len(problem.periods)), dtype=complex)
        for unit, site in enumerate(day.sites):
            outputs[unit] = given[site].p_mw + 1j * given[site].q_mvar if site in given else 0
        for period in problem.periods if day.sites else ():
            budget.check()
            outputs[:, period] = day.best(period, outputs[:, period])
        days.append({site: SetPoints(line.real, line.imag) for site, line in zip(day.sites, outputs, strict=True)})
    return replace(plan, set_points=tuple(days))


class _Trees:
    """What is in service of one network. Each live node has an edge: its source, or the link that feeds it."""

    def __init__(self, network: Network[Any], plan: Plan, stage: int) -> None:
        forest = grow_forest(network, plan.in_service[stage])
        self.nodes, self.roots = forest.live, len(forest.sources)
        self.links = [branch.link for branch in forest.branches]
        options = [option for site in (*forest.sources, *self.links) if (option := plan.standing(site, stage))]
        self.specs = [option.spec for option in options[self.roots :]]
        self.rating = np.array([option.rating for option in options])[:, None]
        self.place = {node: place for place, node in enumerate(self.nodes)}
        self.parent = [*range(self.roots), *(self.place[branch.parent] for branch in forest.branches)]
        self.paths = np.eye(len(self.nodes))
        for child, parent in enumerate(self.parent):
            self.paths[:child, child] = self.paths[:child, parent]
        self.level = self.paths[: self.roots].T @ np.array([source.level for source in forest.sources])[:, None]


class _Day:
    def __init__(self, problem: Problem, plan: Plan, stage: int) -> None:
        self._problem, self._demand, case = problem, problem.demands[stage], problem.case
        self._feeders, self._pipes = feeders, pipes = [_Trees(n, plan, stage) for n in problem.assets.networks]
        units = [
            (site, option.spec)
            for site in problem.assets.generators
            if (option := plan.standing(site, stage)) and site.bus in feeders.place and site.gas_node in pipes.place
        ]
        self.sites: list[Generator] = [site for site, _ in units]
        if not units:
            return
        assert case.gas is not None, "a generator has a gas node, so validation asked for [gas]"
        figures = [(spec.rating_mva, spec.fuel_m3h_per_mw, spec.fuel_m3h_per_mw2) for _, spec in units]
        self._rating, self._linear, self._square = np.array(figures).T[..., None]
        self._at_bus = np.eye(len(feeders.nodes))[:, [feeders.place[site.bus] for site in self.sites]]
        self._at_node = np.eye(len(pipes.nodes))[:, [pipes.place[site.gas_node] for site in self.sites]]
        lines = zip(feeders.specs, feeders.links, strict=True)
        ohms = [complex(spec.r_ohm_per_km, spec.x_ohm_per_km) * link.length_km for spec, link in lines]
        self._impedance = np.array([0j] * feeders.roots + ohms)[:, None] / case.electricity.base_kv**2
        self._falls = feeders.paths.T @ (self._impedance * feeders.paths)
        lines = zip(pipes.specs, pipes.links, strict=True)
        drops = [squared_pressure_drop(np.ones(1), spec.diameter_mm, link.length_km, case.gas) for spec, link in lines]
        self._friction = np.array([np.zeros(1)] * pipes.roots + drops)

    def best(self, period: int, given: NDArray[np.complex128]) -> NDArray[np.complex128]:
        count, rating = len(self.sites), self._rating[:, 0]
        nudges, seen = np.column_stack([np.zeros(2 * count), STEP * np.eye(2 * count)]), {}

        def at(point: Array) -> tuple[Array, Array]:
            """The cost and each limit's slack, and their gradients."""
            if (key := point.tobytes()) not in seen:
                values = self._state(period, point[:, None] + nudges)
                seen[key] = values[:, 0], (values[:, 1:] - values[:, :1]) / STEP
            return seen[key]

        start = np.concatenate([given.real / rating, given.imag / rating])
        with np.errstate(all="ignore"):
            scale, slopes = at(start)[0][0] + 1e-9, np.abs(at(start)[1]).sum(axis=1)
            near = at(start)[0] < 3 * slopes  # No output comes close to the other limits.
            near[0], near[1 : 1 + 2 * count] = False, True
            limits = {"type": "ineq", "fun": lambda p: at(p)[0][near], "jac": lambda p: at(p)[1][near]}
            solve: Any = minimize  # Its stubs admit no such constraints.
            found = solve(
                lambda point: float(at(point)[0][0] / scale),
                start,
                jac=lambda point: at(point)[1][0] / scale,
                method="SLSQP",
                constraints=limits,
                options=SETTINGS,
            ).x
            if not (np.isfinite(found).all() and at(found)[0][1:].min() >= -SLACK):
                return given
        share = np.maximum(found[:count], 0) + 1j * found[count:]
        return np.asarray(rating * share / np.maximum(np.abs(share), 1))

    def _state(self, period: int, shares: Array) -> Array:
        """For each column of P and Q, as shares of the ratings: the cost, then what is left below each limit."""
        feeders, pipes, demand, (electricity, gas) = (
            self._feeders,
            self._pipes,
            self._demand,
            self._problem.assets.networks,
        )
        p, q = shares[: len(self.sites)], shares[len(self.sites) :]
        load = (demand.p_mw[feeders.nodes, period] + 1j * demand.q_mvar[feeders.nodes, period])[:, None]
        load = load - self._at_bus @ (self._rating * (p + 1j * q))
        voltage = feeders.level + 0 * load
        for _ in range(MOST_SWEEPS):
            voltage, previous = feeders.level - self._falls @ np.conj(load / voltage), voltage
            if np.abs(voltage[:, 0] - previous[:, 0]).max() < 1e-10:
                break
        current, size = feeders.paths @ np.conj(load / voltage), np.abs(voltage)
        squared, active = np.abs(current) ** 2, self._rating * p
        fuel = self._linear * active + self._square * active**2
        flow = pipes.paths @ (demand.gas_m3h[pipes.nodes, period, None] + self._at_node @ fuel)
        cost = self._impedance.real.T @ squared
        if self._problem.buys_energy:  # With what the generators might still give added, it stays positive.
            unused = (self._rating - active).sum(axis=0)
            cost = demand.loss_price_per_mw[period] * (cost + unused) + demand.gas_price_per_m3h[period] * fuel.sum(
                axis=0
            )
        return np.vstack(
            [
                cost,
                p,
                1 - p**2 - q**2,
                (size - electricity.low)[feeders.roots :],
                (electricity.high - size)[feeders.roots :],
                1 - squared * (np.maximum(size, size[feeders.parent]) / feeders.rating) ** 2,
                (current.real / feeders.rating)[: feeders.roots],
                1 - flow / pipes.rating,
                (pipes.level**2 - pipes.paths.T @ (self._friction * flow**2)) / gas.low**2 - 1,
            ]
        )
