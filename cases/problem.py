"""A case under one scenario, with the hubs' imports settled: what the planner must serve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hubplan.cases.assets import Assets, Network, Option, Site, assets_of
from hubplan.cases.demands import Array, Demand, Imports, demand_of
from hubplan.cases.horizon import discount
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import Case


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    assets: Assets
    demands: tuple[Demand, ...]
    cost_shares: tuple[float, ...]
    """Stage cost shares: each stage's discount factor less the next one's. Summed from the stage in which an asset is
    built, they give its present value."""
    buys_energy: bool = False
    """The `system` objective: all that the sources supply is paid for, and not only the feeders' losses."""
    held: tuple[frozenset[Option[Any]], ...] | None = None
    """The candidates that stand in each stage, if that is not for the solver to choose."""

    @property
    def stages(self) -> range:
        return range(len(self.demands))

    @property
    def periods(self) -> range:
        return range(len(self.case.profiles))

    def gas_load_cost(self, stage: int) -> float:
        """What the objective pays for the gas that is no fuel. No plan changes it."""
        demand = self.demands[stage]
        return float(demand.gas_price_per_m3h @ demand.gas_m3h.sum(axis=0)) if self.buys_energy else 0.0

    def supply_needs(self, stage: int) -> tuple[tuple[Sequence[Site[Any]], Array], ...]:
        """For electricity and for gas: the sites that can supply it, and their least total output in each period."""
        demand, assets = self.demands[stage], self.assets
        apparent = np.hypot(demand.p_mw.sum(axis=0), demand.q_mvar.sum(axis=0).clip(0))
        suppliers = (*assets.electricity.sources, *assets.generators)
        return (suppliers, apparent), (assets.gas.sources, demand.gas_m3h.sum(axis=0))

    def loaded(self, network: Network[Any], stage: int) -> frozenset[int]:
        demand = self.demands[stage]
        return demand.loaded_buses if network.node_kind == "bus" else demand.loaded_gas_nodes


def pose(
    case: Case,
    scenario: Scenario,
    hubs: Sequence[Mapping[str, Imports]] = (),
    objective: str = "network",
    assets: Assets | None = None,
) -> Problem:
    """`hubs` holds each stage's imports, for `ipdh`. In `dp` there are no generators, not even existing ones."""
    assets = assets or assets_of(case)
    if scenario == "dp":
        assets = replace(assets, generators=())
    stages = range(case.horizon.stages)
    demands = tuple(demand_of(case, t, hubs[t] if scenario == "ipdh" else {}) for t in stages)
    discounts = [*(discount(case.horizon, stage) for stage in stages), 0.0]
    return Problem(
        case, assets, demands, tuple(now - later for now, later in pairwise(discounts)), objective == "system"
    )


def stage_alone(problem: Problem, stage: int) -> Problem:
    """It pays only its own cost share, so the stages' costs sum to the total."""
    held = problem.held and (problem.held[stage],)
    return replace(problem, demands=(problem.demands[stage],), cost_shares=(problem.cost_shares[stage],), held=held)


def without_generators(problem: Problem) -> Problem:
    return replace(problem, assets=replace(problem.assets, generators=()))


def electricity_alone(problem: Problem) -> Problem:
    """Without the gas network, and so with fuel for every generator."""
    assets = replace(problem.assets, gas=_emptied(problem.assets.gas))
    demands = (replace(d, gas_m3h=0 * d.gas_m3h, loaded_gas_nodes=frozenset()) for d in problem.demands)
    return replace(problem, assets=assets, demands=tuple(demands))


def gas_alone(problem: Problem) -> Problem:
    """Without the feeders and the generators. A radial network that can feed generators can also do without."""
    assets = replace(problem.assets, electricity=_emptied(problem.assets.electricity), generators=())
    demands = (replace(d, p_mw=0 * d.p_mw, q_mvar=0 * d.q_mvar, loaded_buses=frozenset()) for d in problem.demands)
    return replace(problem, assets=assets, demands=tuple(demands))


def _emptied(network: Network[Any]) -> Network[Any]:
    return replace(network, nodes=(), links=(), sources=())
