"""A plan and its operating points: what the models and the verifier exchange."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from hubplan.cases.assets import GAS_KINDS, Generator, Link, Option, Site, Spec
from hubplan.cases.horizon import discount, residual_share
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Horizon

Value = TypeVar("Value")


@dataclass(frozen=True)
class Investment:
    option: Option[Any]
    stage: int

    def present_value(self, horizon: Horizon) -> float:
        return discount(horizon, self.stage) * self.option.cost

    def residual_value(self, horizon: Horizon) -> float:
        """The present value of what it is still worth at the horizon's end."""
        return residual_share(horizon, self.stage, self.option.lifetime_years) * self.option.cost


def with_held(problem: Problem, wanted: Mapping[Site[Any], Investment]) -> dict[Site[Any], Investment]:
    """The problem's fixed investments, and those wanted at other sites, put off until after the fixed stages."""
    first = problem.first_free_stage
    chosen = {s: Investment(made.option, max(made.stage, first)) for s, made in wanted.items() if problem.has_choice(s)}
    return chosen | {
        site: Investment(option, stage)
        for site in problem.assets.sites
        for option in site.candidates
        for stage in reversed(range(first))
        if problem.is_installed(option, stage)
    }


@dataclass(frozen=True, eq=False)
class SetPoints:
    p_mw: Array
    q_mvar: Array


StageSetPoints = Mapping[Generator, SetPoints]


@dataclass(frozen=True, eq=False)
class Plan:
    """What is built, and for each stage what is in service and how the generators run."""

    investments: Mapping[Site[Any], Investment]
    in_service: tuple[frozenset[Site[Any]], ...]
    set_points: tuple[StageSetPoints, ...]

    def installed(self, site: Site[Spec], stage: int) -> Option[Spec] | None:
        """The type at a site in a stage, if any."""
        investment = self.investments.get(site)
        return investment.option if investment and investment.stage <= stage else site.existing

    def net_cost(self, problem: Problem) -> float:
        """The present value of its investments, less their residual value."""
        return math.fsum(problem.net_cost(made.option, made.stage) for made in self.investments.values())

    def spent(self, stage: int) -> float:
        """The investments of a stage, undiscounted, as its budget counts them."""
        return sum(made.option.cost for made in self.investments.values() if made.stage == stage)

    @property
    def configuration(self) -> Hashable:
        """The discrete decisions. It is equal for plans that differ only in their set points."""
        return frozenset(self.investments.items()), self.in_service


@dataclass(frozen=True, eq=False)
class OperatingPoint(Generic[Value]):
    """Voltages and pressures of live nodes, by index, and flows of links in service, at their from ends."""

    voltage_pu: dict[int, Value] = field(default_factory=dict)
    angle_deg: dict[int, Value] = field(default_factory=dict)
    p_mw: dict[Link[Any], Value] = field(default_factory=dict)
    q_mvar: dict[Link[Any], Value] = field(default_factory=dict)
    pressure_bar_abs: dict[int, Value] = field(default_factory=dict)
    flow_m3h: dict[Link[Any], Value] = field(default_factory=dict)


StageState = OperatingPoint[Array]
"""A stage's operating points: each value is an array over the periods."""


def over_periods(states: Sequence[OperatingPoint[float]]) -> StageState:
    return OperatingPoint(
        **{
            quantity: {element: np.array([vars(state)[quantity][element] for state in states]) for element in elements}
            for quantity, elements in vars(states[0]).items()
        }
    )


def combine_networks(electric: Plan, gas: Plan) -> Plan:
    investments = {site: made for site, made in electric.investments.items() if site.kind not in GAS_KINDS}
    investments |= {site: made for site, made in gas.investments.items() if site.kind in GAS_KINDS}
    in_service = (
        frozenset(
            [site for site in feeders if site.kind not in GAS_KINDS]
            + [site for site in pipes if site.kind in GAS_KINDS]
        )
        for feeders, pipes in zip(electric.in_service, gas.in_service, strict=True)
    )
    return Plan(investments, tuple(in_service), electric.set_points)
