"""A design is a plan as the search holds it. Here a batch of them is dispatched, annealed and priced."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.problem import Problem
from hubplan.formulations.plan import Plan, SetPoints
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.planning.snapshots import Pool, Snapshot
from hubplan.formulations.search.annealing import Annealing, Layouts, merit
from hubplan.formulations.search.fleets import least_loss_outputs
from hubplan.formulations.search.grids import Batch, Choices, Grid
from hubplan.formulations.search.sweeps import Duty, GasSweep, LoadSweep
from hubplan.formulations.solvers.budget import Budget

PEAK_RESISTANCE = 100
"""At the peak a substation counts as this many times the worst feeder, so that the generators relieve it."""


@dataclass(frozen=True, eq=False)
class Side:
    """One network's part of a design. The last four fields are known once it is priced."""

    plant: Choices
    trees: Batch
    floors: Batch
    zeal: Batch
    cost: float = 0.0
    excess: float = 0.0
    choice: Batch | None = None
    used: Batch | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The generators are among the first side's plant. `throttle` caps each one's P, as a share of its rating."""

    sides: tuple[Side, ...]
    throttle: Batch
    peak_outputs: Batch | None = None

    @property
    def cost(self) -> float:
        return sum(side.cost for side in self.sides)

    @property
    def excess(self) -> float:
        return sum(side.excess for side in self.sides)

    @property
    def merit(self) -> float:
        return float(merit(np.array(self.cost), np.array(self.excess), np.array(self.cost + 1)))


class Workshop:
    """Each stage's first pool is its electric peak, and all stages have as many."""

    def __init__(self, problem: Problem, routes: list[Route], pool: Executor) -> None:
        self.problem, self._pool = problem, pool
        self.sweeps = [LoadSweep(problem, routes), GasSweep(problem, routes)]
        buses, nodes = (sweep.grid.place for sweep in self.sweeps)
        self.generators = [g for g in problem.assets.generators if g.options and g.bus in buses and g.gas_node in nodes]
        self.sweeps = [sweep for sweep in self.sweeps if sweep.grid.nodes]
        self.grids = [sweep.grid for sweep in self.sweeps]
        self._totals = np.array([np.abs((d.p_mw + 1j * d.q_mvar).sum(axis=0)) for d in problem.demands])
        self._of_peak = self._totals / np.maximum(self._totals.max(axis=1, keepdims=True), 1e-9)

    def look_at(self, pools: Sequence[Sequence[Pool]]) -> None:
        """Losses go with the square of the load, so a pool's price is raised for the spread that its mean hides."""
        days = [[Snapshot(t, pool, self.problem.demands[t]) for pool in day] for t, day in enumerate(pools)]
        power = np.array([[s.mean(s.demand.p_mw) + 1j * s.mean(s.demand.q_mvar) for s in day] for day in days])
        gas = np.array([[s.mean(s.demand.gas_m3h) for s in day] for day in days])
        self._loads = [
            (power.astype(np.complex64) if grid.network.node_kind == "bus" else gas.astype(np.float32)).swapaxes(1, 2)[
                :, grid.nodes
            ]
            for grid in self.grids
        ]
        mean, square = (
            np.array([[s.mean(self._of_peak[[s.stage]] ** n)[0] for s in day] for day in days]) for n in (1, 2)
        )
        prices = np.array([[s.loss_price_per_mw for s in day] for day in days])
        self._shares, self._prices = (
            mean.astype(np.float32),
            (prices * (square + 1e-9) / (mean**2 + 1e-9)).astype(np.float32),
        )

    def improved(self, designs: Sequence[Design], steps: int, rng: np.random.Generator, budget: Budget) -> list[Design]:
        layouts = [
            Layouts(*(np.stack([getattr(d.sides[n], part) for d in designs]) for part in ("trees", "floors", "zeal")))
            for n in range(len(self.grids))
        ]
        rating, linear, square, invested = self._fleets(designs)
        outputs = self._outputs(designs, layouts[0].trees, rating)
        # Away from the peak, the pipes need only carry an output that falls with the load.
        active = np.minimum(outputs.real, outputs.real[..., :1] * self._shares[:, None])
        draws = (-outputs, linear[..., None] * active + square[..., None] * active**2)
        annealings = []
        for n, (sweep, own_rng) in enumerate(zip(self.sweeps, rng.spawn(len(self.sweeps)), strict=True)):
            duty = self._duty(n, [design.sides[n].plant for design in designs], draws[n], rating > 0)
            annealings.append(Annealing(sweep, duty, layouts[n], own_rng))
        total, sides = invested + sum(annealing.cost for annealing in annealings) + 1, []
        for n, (best, priced) in enumerate(self._pool.map(lambda a: a.run(steps, total, budget), annealings)):
            figures = (priced.cost + (0 if n else invested)).tolist(), priced.excess.tolist()
            found = zip(best.trees, best.floors, best.zeal, *figures, priced.choice, priced.behind > 0, strict=True)
            sides.append([Side(design.sides[n].plant, *parts) for design, parts in zip(designs, found, strict=True)])
        return [Design(tuple(s[i] for s in sides), d.throttle, outputs[i, ..., 0]) for i, d in enumerate(designs)]

    def plan(self, design: Design) -> Plan:
        """Its generators follow the total load. That is safe, and a re-dispatch will do better."""
        assert design.peak_outputs is not None, "the design has been priced"
        investments, stages = dict(design.sides[0].plant), self.problem.stages
        in_service: list[set[Site[Any]]] = [set() for _ in stages]
        for grid, side in zip(self.grids, design.sides, strict=True):
            assert side.choice is not None and side.used is not None
            chosen = (choices[index] for choices, index in zip(grid.choices, side.choice, strict=True))
            investments |= {site: made for site, made in zip(grid.sites, chosen, strict=True) if made}
            for stage, edge in np.argwhere(side.used).tolist():
                in_service[stage].add(grid.sites[edge])
        days = design.peak_outputs[..., None] * self._of_peak[:, None] * (1 - 1e-6)
        set_points = tuple(
            {site: SetPoints(day.real, day.imag) for site, day in zip(self.generators, units, strict=True) if day.any()}
            for units in days
        )
        return Plan(investments, tuple(map(frozenset, in_service)), set_points)

    def _fleets(self, designs: Sequence[Design]) -> tuple[Batch, Batch, Batch, Batch]:
        """The rating and the two fuel coefficients of what stands, and what the generators cost."""
        figures = np.zeros((3, len(designs), len(self.problem.stages), len(self.generators)), dtype=np.float32)
        invested = np.zeros(len(designs))
        for line, design in enumerate(designs):
            for unit, site in enumerate(self.generators):
                made = design.sides[0].plant.get(site)
                invested[line] += made.present_value(self.problem.case.horizon) if made else 0
                for option, since in [(site.existing, 0), *([(made.option, made.stage)] if made else [])]:
                    if option:
                        own = (option.rating, option.spec.fuel_m3h_per_mw, option.spec.fuel_m3h_per_mw2)
                        figures[:, line, since:, unit] = np.array(own)[:, None]
        return figures[0], figures[1], figures[2], invested

    def _outputs(self, designs: Sequence[Design], trees: Batch, rating: Batch) -> Batch:
        grid, snapshots = self.grids[0], self._prices.shape[1]
        if not self.generators:
            return np.zeros((*rating.shape, snapshots), dtype=np.complex64)
        paths, worst = grid.paths(trees), grid.impedance.real.max(axis=(0, 1))
        resistance = np.repeat(worst[:, None], snapshots, axis=1)
        resistance[~grid.is_link, 0] = PEAK_RESISTANCE * worst.max() + 1e-6
        reach = paths[..., [grid.place[site.bus] for site in self.generators]]
        most_active = (rating * np.stack([design.throttle for design in designs]))[..., None]
        return least_loss_outputs(reach, paths @ self._loads[0], resistance, rating, most_active)

    def _duty(self, n: int, plants: Sequence[Choices], draws: Batch, running: Batch) -> Duty:
        grid: Grid = self.grids[n]
        loads = np.repeat(self._loads[n][None], len(plants), axis=0)
        loaded = [[node in self.problem.loaded(grid.network, t) for node in grid.nodes] for t in self.problem.stages]
        needed = np.repeat(np.array([loaded], dtype=np.float32), len(plants), axis=0)
        for unit, site in enumerate(self.generators):
            place = grid.place[site.gas_node if n else site.bus]
            loads[:, :, place] += draws[:, :, unit]
            needed[:, :, place] = np.maximum(needed[:, :, place], running[:, :, unit])
        sources, standing = (np.stack([figure(plant) for plant in plants]) for figure in (grid.chosen, grid.standing))
        return Duty(loads, needed, sources, standing, self._prices)
