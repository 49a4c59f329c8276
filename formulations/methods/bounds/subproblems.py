"""One network in one stage, with its flows reduced to one number. The subproblems' least costs sum to a lower bound.

A feeder's flow is the component of its (P, Q) along the direction of the peak load, which is at most |S|. Resistance
and reactance are not negative, so that flow is at least the load downstream less the generators' ratings there.
A pipe's flow is at least the gas load downstream. Fuel is left out, so the two networks are independent.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Link, Network, Option, Site, Source
from hubplan.cases.demands import Array, Demand
from hubplan.cases.problem import Problem

TOLERANCE = 2e-5
"""Limits are widened by this share, so that the bound also holds for plans that keep them only within tolerance."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A type that may stand at a site, and its cost in this stage. A generator site left empty has no `option`."""

    option: Option[Any] | None
    rating: float
    cost: float
    impedance: complex = 0j
    """Of a feeder, in per unit of 1 MVA."""

    @property
    def price(self) -> float:
        """What building it costs, over all the stages."""
        return self.option.cost if self.option else 0.0


@dataclass(frozen=True, eq=False)
class LoadLevel:
    """With flows that serve `load` less `generation` times the generators' ratings, losses cost `price` a MW."""

    load: Array
    generation: float
    price: float


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A link or source is paid for only if it is used. A generator site takes exactly one of its choices."""

    problem: Problem
    stage: int
    network: Network[Any]
    links: Mapping[Link[Any], list[Choice]]
    sources: Mapping[Source, list[Choice]]
    generators: Mapping[Generator, list[Choice]]
    constant: float
    """What every plan pays. No choice costs less than nothing."""
    peak_period: int
    peak: LoadLevel
    off_peak: LoadLevel
    """All other periods as one. It only prices losses: no rating applies to it."""
    direction: complex = 1 + 0j
    passive: bool = True
    """Whether no node can feed in, so that flows run away from the sources and levels fall along them."""

    @property
    def loaded(self) -> frozenset[int]:
        return self.problem.loaded(self.network, self.stage)

    @property
    def top(self) -> float:
        """The greatest squared voltage or pressure."""
        highest = (
            max(source.set_point for source in self.sources) if self.passive and self.sources else self.network.high
        )
        return (highest * (1 + TOLERANCE)) ** 2

    def along(self, power: complex) -> float:
        return (power / self.direction).real

    def least_flow(self, level: LoadLevel) -> float:
        """No link carries less away from its source: 0, or all that can be fed in."""
        ratings = sum(max(choice.rating for choice in choices) for choices in self.generators.values())
        return float(level.load.clip(max=0).sum()) - level.generation * ratings


def subproblems_of(problem: Problem) -> list[Subproblem]:
    parts = zip((_electricity, _gas), problem.assets.networks, strict=True)
    return [part(problem, stage) for part, network in parts if network.nodes for stage in problem.stages]


def _electricity(problem: Problem, stage: int) -> Subproblem:
    network, demand = problem.assets.electricity, problem.demands[stage]
    power = demand.p_mw + 1j * demand.q_mvar
    totals = demand.p_mw.sum(axis=0) + 1j * demand.q_mvar.sum(axis=0).clip(0)
    peak = int(np.abs(totals).argmax())
    direction = complex(totals[peak] / abs(totals[peak])) if totals[peak] else 1 + 0j
    loads = (power / direction).real
    constant = _held_cost(problem, stage, (*network.links, *network.sources, *problem.assets.generators))
    if problem.buys_energy:
        constant += float(demand.loss_price_per_mw @ demand.p_mw.sum(axis=0))
    generators = {}
    for site in problem.assets.generators:
        if choices := _choices(problem, stage, site):
            generators[site], least = _generator_choices(problem, demand, choices)
            constant += least
    return Subproblem(
        problem,
        stage,
        network,
        {link: choices for link in network.links if (choices := _choices(problem, stage, link))},
        {source: choices for source in network.sources if (choices := _choices(problem, stage, source))},
        generators,
        constant,
        peak,
        LoadLevel(loads[:, peak], 1.0, float(demand.loss_price_per_mw[peak])),
        _off_peak(loads, np.abs(totals), demand.loss_price_per_mw, peak),
        direction,
        passive=not generators and bool((demand.q_mvar >= 0).all()),
    )


def _gas(problem: Problem, stage: int) -> Subproblem:
    network, loads = problem.assets.gas, problem.demands[stage].gas_m3h
    period = int(loads.sum(axis=0).argmax())
    peak = LoadLevel(loads[:, period], 1.0, 0.0)
    return Subproblem(
        problem,
        stage,
        network,
        {link: choices for link in network.links if (choices := _choices(problem, stage, link))},
        {source: choices for source in network.sources if (choices := _choices(problem, stage, source))},
        {},
        _held_cost(problem, stage, (*network.links, *network.sources)) + problem.gas_load_cost(stage),
        period,
        peak,
        peak,
    )


def _off_peak(loads: Array, totals: Array, prices: Array, peak: int) -> LoadLevel:
    """By Cauchy–Schwarz, Σ price · flow² ≥ (Σ price · shape · flow)² / Σ price · shape², for any shape."""
    shape = totals / (totals[peak] or 1.0)
    weights = np.where(np.arange(len(shape)) == peak, 0.0, prices * shape)
    if not (price := float(weights @ shape)):
        return LoadLevel(loads[:, peak], 1.0, 0.0)
    return LoadLevel(loads @ weights / price, float(weights.sum()) / price, price)


def _held_cost(problem: Problem, stage: int, sites: tuple[Site[Any], ...]) -> float:
    held = problem.held[stage] if problem.held else frozenset()
    return problem.cost_shares[stage] * sum(
        option.cost for site in sites for option in site.candidates if option in held
    )


def _choices(problem: Problem, stage: int, site: Site[Any]) -> list[Choice]:
    """Where the investments are held, only what stands is left, and it is already paid for."""
    options, share = site.options, problem.cost_shares[stage]
    if problem.held:
        built = tuple(option for option in site.candidates if option in problem.held[stage])
        options, share = built or tuple(option for option in options if option is site.existing), 0.0
    return [Choice(o, o.rating * (1 + TOLERANCE), share * o.cost, _impedance(problem, site, o)) for o in options]


def _impedance(problem: Problem, site: Site[Any], option: Option[Any]) -> complex:
    if not isinstance(site, Link) or site.kind != "feeder":
        return 0j
    ohm_per_km = complex(option.spec.r_ohm_per_km, option.spec.x_ohm_per_km)
    return ohm_per_km * site.length_km / problem.case.electricity.base_kv**2


def _generator_choices(problem: Problem, demand: Demand, choices: list[Choice]) -> tuple[list[Choice], float]:
    """The choices, each less the most that it can save on energy, and what was taken out to make the cheapest free."""
    costs = [choice.cost - (_saving(demand, choice) if problem.buys_energy else 0.0) for choice in choices]
    if all(choice.cost for choice in choices):
        choices, costs = [Choice(None, 0.0, 0.0), *choices], [0.0, *costs]
    least = min(costs)
    return [Choice(c.option, c.rating, cost - least) for c, cost in zip(choices, costs, strict=True)], least


def _saving(demand: Demand, choice: Choice) -> float:
    """The greatest value of a generator's power less its fuel, over the periods."""
    assert choice.option is not None
    margin = demand.loss_price_per_mw - demand.gas_price_per_m3h * choice.option.spec.fuel_m3h_per_mw
    bend = demand.gas_price_per_m3h * choice.option.spec.fuel_m3h_per_mw2
    unlimited = np.divide(margin, 2 * bend, out=np.where(margin > 0, math.inf, 0.0), where=bend > 0)
    output = unlimited.clip(0, choice.rating)
    return float(margin @ output - bend @ output**2)
