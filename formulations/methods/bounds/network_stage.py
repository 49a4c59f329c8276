"""One network in one stage, with scalar flows. The least costs of all of these sum to a lower bound.

A feeder's flow is the projection of its (P, Q) on the direction of the peak load, which is at most |S|. Resistance
and reactance are not negative, so that flow is at least the load downstream less the generators' ratings there.
In-feed and the most charging count as negative load. No limit is put on a reverse flow, and it has no losses.
A pipe's flow is at least the gas load downstream. Fuel is left out, so the two networks are independent.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hubplan.cases.assets import Generator, Link, Network, Option, Site, Source
from hubplan.cases.demands import Demand
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.methods.audit import stage_cost
from hubplan.formulations.model.parameters.equipment import FuelCurve, impedance
from hubplan.formulations.powerflow.evaluation import Evaluation

TOLERANCE = 2e-5
"""Limits are widened by this share, so that the bound also holds for plans that meet them only within tolerance."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A type that may be installed at a site, and its cost in this stage. An empty generator site has no `option`."""

    option: Option[Any] | None
    rating: float
    cost: float
    impedance: complex = 0j
    """Of a feeder, in per unit of 1 MVA."""

    @property
    def investment_cost(self) -> float:
        return self.option.cost if self.option else 0.0


@dataclass(frozen=True, eq=False)
class LoadLevel:
    """Flows serve `load` less `generation` times the generators' ratings. Their losses cost `price` a MW."""

    load: Array
    generation: float
    price: float


@dataclass(frozen=True, eq=False)
class NetworkStage:
    """A link or source is paid for only if it is used. A generator site takes exactly one of its choices."""

    problem: Problem
    stage: int
    network: Network[Any]
    links: Mapping[Link[Any], list[Choice]]
    sources: Mapping[Source, list[Choice]]
    generators: Mapping[Generator, list[Choice]]
    constant: float
    """The cost that every plan has. No choice has a negative cost."""
    prices: Array
    """What a MW of losses costs at least, by period."""
    peak_period: int
    peak: LoadLevel
    off_peak: LoadLevel
    """All other periods as one. It counts only for losses: no rating applies to it."""
    direction: complex
    passive: bool
    """Whether no node can inject power, so that flows run away from the sources and potentials fall along them."""

    @property
    def loaded(self) -> frozenset[int]:
        return self.problem.loaded(self.network, self.stage)

    @cached_property
    def max_potential(self) -> float:
        """The greatest squared voltage or pressure."""
        set_points = [source.set_point for source in self.sources if self.passive]
        return (max(set_points, default=self.network.high) * (1 + TOLERANCE)) ** 2

    @cached_property
    def max_generation(self) -> Array:
        """By node, with the largest type at every generator site."""
        ratings = [max(choice.rating for choice in choices) for choices in self.generators.values()]
        return np.bincount([site.bus for site in self.generators], ratings, len(self.network.nodes)).astype(float)

    def __str__(self) -> str:
        return f"the {self.network.link_kind}s of stage {self.stage + 1}"

    def exact_cost(self, evaluation: Evaluation) -> float:
        """This network's and stage's part of a feasible plan's cost."""
        is_gas = self.network is self.problem.assets.gas
        return stage_cost(evaluation, self.stage, electricity=not is_gas, gas=is_gas)

    def least_flow(self, level: LoadLevel) -> float:
        """The most negative flow on any link: minus all that can be injected."""
        return float(level.load.clip(max=0).sum() - level.generation * self.max_generation.sum())


def network_stages(problem: Problem) -> list[NetworkStage]:
    networks = (network for network in problem.assets.networks if network.nodes)
    return [_network_stage(problem, network, stage) for network in networks for stage in problem.stages]


def _network_stage(problem: Problem, network: Network[Any], stage: int) -> NetworkStage:
    demand, is_gas = problem.demands[stage], network is problem.assets.gas
    suppliers, needs = problem.supply_needs(stage)[is_gas]
    sites, peak, direction = (*network.links, *suppliers), int(needs.argmax()), 1 + 0j
    if is_gas:
        loads, prices, energy = demand.gas_m3h, np.zeros(len(needs)), problem.gas_load_cost(stage)
    else:
        totals = (power := problem.least_power_mva(stage)).sum(axis=0)
        needs = totals.real.clip(0) + 1j * totals.imag.clip(0)
        direction = complex(needs[peak] / abs(needs[peak])) if needs[peak] else direction
        loads, prices = (power / direction).real, demand.loss_price_per_mw
        if problem.buys_energy:  # An export earns nothing, so a period with more in-feed than load may be free.
            prices = prices * (totals.real >= 0)
        energy = float(prices @ totals.real) if problem.buys_energy else 0.0
    held = (option for site in sites for option in site.candidates if problem.is_installed(option, stage))
    constant = energy + sum(problem.cost_share(option, stage) for option in held)
    choices, generators = {site: own for site in sites if (own := _choices(problem, stage, site))}, {}
    for site in problem.assets.generators:
        if site in choices:
            generators[site], least = _generator_choices(problem, demand, choices[site])
            constant += least
    links = {link: choices[link] for link in network.links if link in choices}
    sources = {source: choices[source] for source in network.sources if source in choices}
    levels = LoadLevel(loads[:, peak], 1.0, float(prices[peak])), _off_peak(loads, np.abs(needs), prices, peak)
    passive = is_gas or (not generators and bool((np.minimum(power.real, power.imag) >= 0).all()))
    return NetworkStage(
        problem, stage, network, links, sources, generators, constant, prices, peak, *levels, direction, passive
    )


def _off_peak(loads: Array, totals: Array, prices: Array, peak: int) -> LoadLevel:
    """By Cauchy–Schwarz, Σ price · flow² ≥ (Σ price · shape · flow)² / Σ price · shape², for any shape."""
    shape = totals / (totals[peak] or 1.0)
    weights = np.where(np.arange(len(shape)) == peak, 0.0, prices * shape)
    if not (price := float(weights @ shape)):
        return LoadLevel(loads[:, peak], 1.0, 0.0)
    return LoadLevel(loads @ weights / price, float(weights.sum()) / price, price)


def _choices(problem: Problem, stage: int, site: Site[Any]) -> list[Choice]:
    """Where the investment is fixed, only the installed type is left, and its cost is in the constant."""
    options, base_ohm = problem.possible_options(site, stage), problem.case.electricity.base_kv**2
    paid = not any(problem.is_installed(option, stage) for option in options)
    ohms = (impedance(site, o.spec, 1.0) if isinstance(site, Link) and site.kind == "feeder" else 0j for o in options)
    return [
        Choice(o, o.rating * (1 + TOLERANCE), paid * problem.cost_share(o, stage), z / base_ohm)
        for o, z in zip(options, ohms, strict=True)
    ]


def _generator_choices(problem: Problem, demand: Demand, choices: list[Choice]) -> tuple[list[Choice], float]:
    """The choices at their cost less their most saving on energy, shifted so that the least is 0, and that shift."""
    costs = [choice.cost - (_saving(demand, choice) if problem.buys_energy else 0.0) for choice in choices]
    if all(choice.cost for choice in choices):
        choices, costs = [Choice(None, 0.0, 0.0), *choices], [0.0, *costs]
    least = min(costs)
    return [Choice(c.option, c.rating, cost - least) for c, cost in zip(choices, costs, strict=True)], least


def _saving(demand: Demand, choice: Choice) -> float:
    """Σ over periods of max (power price · P − gas price · fuel(P)), for P from 0 to the rating."""
    assert choice.option is not None
    curve = FuelCurve.of(choice.option.spec)
    linear = demand.loss_price_per_mw - demand.gas_price_per_m3h * curve.linear
    quadratic = demand.gas_price_per_m3h * curve.quadratic
    unlimited = np.divide(linear, 2 * quadratic, out=np.where(linear > 0, math.inf, 0.0), where=quadratic > 0)
    output = unlimited.clip(0, choice.rating)
    return float(linear @ output - quadratic @ output**2)
