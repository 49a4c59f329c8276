"""The exact load flow and gas flow of many radial layouts at once, with each link sized for what it carries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.problem import Problem
from hubplan.formulations.exact.gas_flow import squared_pressure_drop
from hubplan.formulations.planning.routes import Route
from hubplan.formulations.search.grids import Batch, Batches, Grid

OVERLOADED = np.float32(1e12)
"""In sizing, what a unit of overload costs: more than any type does."""


@dataclass(frozen=True, eq=False)
class Duty:
    """What each plan's network must do, and with which sources."""

    loads: Batch
    needed: Batch
    """1 for a node that must be live."""
    sources: Batch
    """The index of each source's choice."""
    standing: Batch
    prices: Batch
    """Of a lost MW, by stage and snapshot."""


@dataclass(eq=False)
class Priced(Batches):
    """`excess` sums the relative sizes of the violations."""

    cost: Batch
    excess: Batch
    choice: Batch
    behind: Batch
    """How many needed nodes each edge feeds."""
    drop: Batch
    """The fall in level along each edge, in the first snapshot."""
    levels: Batch


class Sweep(ABC):
    grid: Grid

    @abstractmethod
    def __call__(self, duty: Duty, paths: Batch, floors: Batch, zeal: Batch, levels: Batch | None = None) -> Priced:
        """A link that is used has at least the grade in `floors`. `levels` are those of a layout nearby.

        Each stage's `zeal` is a price on the fall in level, which makes all its links buy voltage or pressure.
        """

    def _size(self, duty: Duty, floors: Batch, behind: Batch, carried: Batch, heat: Batch) -> Batch:
        """Each link's cheapest choice, losses included, of those that can carry its flows."""
        grid = self.grid
        lacking = np.maximum(carried - grid.rating[:, None], 0)
        lacking += grid.grade[:, None] < np.where(behind > 0, floors, np.int8(-1))
        lacking *= OVERLOADED
        lacking += heat * grid.impedance.real[:, None]
        choice = (lacking.sum(axis=2) + grid.cost[:, None]).argmin(axis=0)
        choice[:, ~grid.is_link] = duty.sources
        return np.asarray(choice)

    def _standing(self, choice: Batch) -> tuple[Batch, Batch, Batch]:
        """Each plan's cost of investment, and its edges' ratings and impedances."""
        _, stages, edges = self.grid.rating.shape
        at = (choice * (stages * edges))[:, None] + np.arange(stages * edges).reshape(stages, edges)
        cost = self.grid.cost[choice, np.arange(edges)].sum(axis=1, dtype=float)
        return cost, self.grid.rating.take(at), self.grid.impedance.take(at)


class LoadSweep(Sweep):
    """In MVA and per-unit volts."""

    def __init__(self, problem: Problem, routes: list[Route]) -> None:
        def impedance(link: Link[Any], option: Option[Any]) -> complex:
            ohm = complex(option.spec.r_ohm_per_km, option.spec.x_ohm_per_km) * link.length_km
            return complex(ohm / problem.case.electricity.base_kv**2)

        self.grid = Grid(problem, problem.assets.electricity, routes, impedance)

    def __call__(self, duty: Duty, paths: Batch, floors: Batch, zeal: Batch, levels: Batch | None = None) -> Priced:
        grid, network, behind = self.grid, self.grid.network, _behind(duty, paths)
        voltage = np.ones_like(duty.loads) if levels is None else levels
        for sweeps in (2, 4) if levels is None else (1,):
            current = _times(paths, np.conj(duty.loads / voltage))
            carried, heat = self._burden(duty, current, np.abs(voltage))
            choice = self._size(duty, floors, behind, carried, heat * (1 + zeal[..., None]))
            cost, rating, impedance = self._standing(choice)
            for _ in range(sweeps):
                current = _times(paths, np.conj(duty.loads / self._voltage(paths, impedance, current)))
            voltage = self._voltage(paths, impedance, current)
        size = np.abs(voltage)
        carried, heat = self._burden(duty, current, size)
        export = np.maximum(-current[:, :, ~grid.is_link].real, 0) / (rating[:, :, ~grid.is_link, None] + 1)
        outside = np.maximum(_most(np.maximum(network.low - size, size - network.high)), 0)
        excess = _overload(carried, rating, behind) + export.sum(axis=(1, 2, 3)) + _outside(outside, grid, 1)
        cost += (heat * impedance.real).sum(axis=(1, 2))
        return Priced(cost, excess, choice, behind, np.abs(current[..., 0] * impedance), voltage)

    def _voltage(self, paths: Batch, impedance: Batch, current: Batch) -> Batch:
        voltage = _times(paths.swapaxes(2, 3), self.grid.level[:, None] - impedance[..., None] * current)
        np.maximum(voltage.real, 0.5 * self.grid.network.low, out=voltage.real)  # A collapse stays finite.
        return voltage

    def _burden(self, duty: Duty, current: Batch, voltage: Batch) -> tuple[Batch, Batch]:
        """Each edge's greatest MVA at either end, and what a unit of resistance would cost it."""
        size, (start, end) = np.abs(current), self.grid.ends.T
        carried = _most(size * np.maximum(voltage.take(start, axis=2), voltage.take(end, axis=2)))
        return carried, ((size * size) @ duty.prices[..., None])[..., 0]


class GasSweep(Sweep):
    """In m³/h and bar²."""

    def __init__(self, problem: Problem, routes: list[Route]) -> None:
        def impedance(link: Link[Any], option: Option[Any]) -> complex:
            assert problem.case.gas is not None, "a case with pipes has a [gas] section"
            return complex(
                squared_pressure_drop(np.ones(1), option.spec.diameter_mm, link.length_km, problem.case.gas)[0]
            )

        self.grid = grid = Grid(problem, problem.assets.gas, routes, impedance)
        # At a zeal of 1, all the gas falling through the whole band costs as much as the dearest pipes everywhere.
        dearest = sum(max((option.cost for option in link.candidates), default=0) for link in grid.links)
        peak = max(float(demand.gas_m3h.sum(axis=0).max()) for demand in problem.demands) or 1000.0
        self._price = np.float32(dearest / peak / max(grid.network.high**2 - grid.network.low**2, 1e-3))

    def __call__(self, duty: Duty, paths: Batch, floors: Batch, zeal: Batch, levels: Batch | None = None) -> Priced:
        grid, behind, flow = self.grid, _behind(duty, paths), paths @ duty.loads
        size = np.abs(flow)
        carried = _most(size)
        choice = self._size(duty, floors, behind, carried, (self._price * zeal)[..., None] * carried**3)
        cost, rating, impedance = self._standing(choice)
        drop = impedance.real[..., None] * flow * size
        squared = paths.swapaxes(2, 3) @ (grid.level[:, None] ** 2 - drop)
        excess = _overload(carried, rating, behind) + _outside(
            np.maximum(_most(grid.network.low**2 - squared), 0), grid, 2
        )
        return Priced(cost, excess, choice, behind, np.abs(drop[..., 0]), squared)


def _times(matrices: Batch, phasors: Batch) -> Batch:
    """Real matrices times complex ones, without making the first complex."""
    return np.asarray((matrices @ np.ascontiguousarray(phasors).view(np.float32)).view(np.complex64))


def _most(values: Batch) -> Batch:
    """The greatest over the snapshots. NumPy's own is slow along so short an axis."""
    most = values[..., 0].copy()
    for snapshot in range(1, values.shape[-1]):
        np.maximum(most, values[..., snapshot], out=most)
    return most


def _behind(duty: Duty, paths: Batch) -> Batch:
    return np.asarray(np.abs(paths @ duty.needed[..., None])[..., 0])


def _overload(carried: Batch, rating: Batch, behind: Batch) -> Batch:
    """An edge that feeds something and is not built counts once for each node that it feeds."""
    built = rating > 0
    return np.asarray(np.where(built, np.maximum(carried - rating, 0) / (rating + ~built), behind).sum(axis=(1, 2)))


def _outside(beyond: Batch, grid: Grid, power: int) -> Batch:
    """The worst node of each stage, and a little for the others, as a share of the band."""
    width = max(grid.network.high**power - grid.network.low**power, 1e-3)
    return np.asarray((beyond.max(axis=2) + 0.1 * beyond.sum(axis=2)).sum(axis=1) / width)
