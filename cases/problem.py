"""The data of the upper-level planning problem: a case under one scenario, with the hubs' imports fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
    """The `system` objective: all energy from the sources is paid for, not only the feeders' losses."""
    held: tuple[frozenset[Option[Any]], ...] | None = None
    """The candidates installed in each stage, if investments are fixed. None if the solver chooses them."""

    @property
    def stages(self) -> range:
        return range(len(self.demands))

    @property
    def periods(self) -> range:
        return range(len(self.case.profiles))

    @cached_property
    def negligible_cost(self) -> float:
        """The cost of losing a millionth of the load. Solvers cannot resolve a share of less, in any currency."""
        return 1e-6 * sum(float(d.loss_price_per_mw @ np.hypot(d.p_mw, d.q_mvar).sum(axis=0)) for d in self.demands)

    def gas_load_cost(self, stage: int) -> float:
        """The objective's constant term: the cost of the gas loads, excluding the generators' fuel."""
        demand = self.demands[stage]
        return float(demand.gas_price_per_m3h @ demand.gas_m3h.sum(axis=0)) if self.buys_energy else 0.0

    def supply_needs(self, stage: int) -> tuple[tuple[Sequence[Site[Any]], Array], ...]:
        """For electricity and for gas: the sites that can supply it, and their minimum total output in each period."""
        demand, assets = self.demands[stage], self.assets
        apparent = np.hypot(demand.p_mw.sum(axis=0), demand.q_mvar.sum(axis=0).clip(0))
        suppliers = (*assets.electricity.sources, *assets.generators)
        return (suppliers, apparent), (assets.gas.sources, demand.gas_m3h.sum(axis=0))

    def loaded(self, network: Network[Any], stage: int) -> frozenset[int]:
        demand = self.demands[stage]
        return demand.loaded_buses if network.node_kind == "bus" else demand.loaded_gas_nodes


def build_problem(
    case: Case,
    scenario: Scenario,
    hubs: Sequence[Mapping[str, Imports]] = (),
    objective: str = "network",
    assets: Assets | None = None,
) -> Problem:
    """The problem of a scenario. `ipdh` needs each stage's imports in `hubs`. `dp` drops even existing generators."""
    assets = assets or assets_of(case)
    if scenario == "dp":
        assets = replace(assets, generators=())
    stages = range(case.horizon.stages)
    demands = tuple(demand_of(case, t, hubs[t] if scenario == "ipdh" else {}) for t in stages)
    discounts = [*(discount(case.horizon, stage) for stage in stages), 0.0]
    cost_shares = tuple(now - later for now, later in pairwise(discounts))
    return Problem(case, assets, demands, cost_shares, buys_energy=objective == "system")


def stage_alone(problem: Problem, stage: int) -> Problem:
    """One stage as a problem. It pays only its own cost share, so the stages' costs sum to the total."""
    held = problem.held and (problem.held[stage],)
    return replace(problem, demands=(problem.demands[stage],), cost_shares=(problem.cost_shares[stage],), held=held)


def without_generators(problem: Problem) -> Problem:
    return replace(problem, assets=replace(problem.assets, generators=()))


def electricity_alone(problem: Problem) -> Problem:
    """The problem without the gas network, so the generators' fuel supply is unconstrained."""
    assets = replace(problem.assets, gas=_emptied(problem.assets.gas))
    demands = (replace(d, gas_m3h=0 * d.gas_m3h, loaded_gas_nodes=frozenset()) for d in problem.demands)
    return replace(problem, assets=assets, demands=tuple(demands))


def gas_alone(problem: Problem) -> Problem:
    """The gas network without generators. This is a relaxation if it is radial: less load keeps it feasible."""
    assets = replace(problem.assets, electricity=_emptied(problem.assets.electricity), generators=())
    demands = (replace(d, p_mw=0 * d.p_mw, q_mvar=0 * d.q_mvar, loaded_buses=frozenset()) for d in problem.demands)
    return replace(problem, assets=assets, demands=tuple(demands))


def _emptied(network: Network[Any]) -> Network[Any]:
    return replace(network, nodes=(), links=(), sources=())
