"""The data of the upper-level planning problem: a case under one scenario, with the hubs' imports fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.assets import Assets, Network, Option, Site, assets_of
from hubplan.cases.demands import Demand, Imports, demand_of
from hubplan.cases.horizon import budgets, net_discount
from hubplan.cases.periods import Array
from hubplan.cases.scenario import Scenario
from hubplan.cases.schema import Case


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    assets: Assets
    demands: tuple[Demand, ...]
    buys_energy: bool = False
    """The `system` objective: all energy from the sources is paid for, not only the feeders' losses."""
    held: tuple[frozenset[Option[Any]], ...] | None = None
    """The candidates installed in each stage, if all investments are fixed. None if the solver chooses any."""
    budgets: tuple[float, ...] | None = None
    """The most that may be invested in each stage, undiscounted."""
    first_stage: int = 0
    """The place of its first stage in the case's horizon."""
    held_early: tuple[frozenset[Option[Any]], ...] = ()
    """If only the horizon's first stages are fixed, the candidates installed in each of those."""

    @property
    def stages(self) -> range:
        return range(len(self.demands))

    @property
    def first_free_stage(self) -> int:
        """The first stage whose investments are chosen, or the number of stages if there is none."""
        if self.held is not None:
            return len(self.demands)
        return min(len(self.held_early[self.first_stage :]), len(self.demands))

    def is_installed(self, option: Option[Any], stage: int) -> bool | None:
        """Whether the fixed investments have a candidate installed in a stage. None if the solver chooses."""
        if self.held is not None:
            return option in self.held[stage]
        if stage < self.first_free_stage:
            return option in self.held_early[self.first_stage + stage]
        return True if self.held_early and option in self.held_early[-1] else None

    def possible_options(self, site: Site[Any], stage: int) -> tuple[Option[Any], ...]:
        """The types that the fixed investments allow at a site in a stage."""
        built = tuple(option for option in site.candidates if self.is_installed(option, stage))
        return built or tuple(o for o in site.options if o is site.existing or self.is_installed(o, stage) is None)

    def has_choice(self, site: Site[Any]) -> bool:
        """Whether the solver may invest at a site."""
        return any(self.is_installed(option, self.stages[-1]) is None for option in site.candidates)

    @property
    def periods(self) -> range:
        return range(len(self.case.profiles))

    @cached_property
    def negligible_cost(self) -> float:
        """The cost of losing a millionth of the load. Solvers cannot resolve a share of less, in any currency."""
        return 1e-6 * sum(float(d.loss_price_per_mw @ np.hypot(d.p_mw, d.q_mvar).sum(axis=0)) for d in self.demands)

    @cached_property
    def most_charging_mvar(self) -> Array:
        """By bus, the most reactive power that the feeders can give. `milp-paper` takes it at 1 pu."""
        network = self.assets.electricity
        most = np.zeros(len(self.case.buses))
        for link in network.links:
            most[list(link.ends)] += max((option.charging_mvar for option in link.options), default=0.0)
        return most * max(network.high, 1.0) ** 2

    def net_cost(self, option: Option[Any], stage: int) -> float:
        """The present value of building a candidate in a stage, less its residual value."""
        return option.cost * net_discount(self.case.horizon, self.first_stage + stage, option.lifetime_years)

    def cost_share(self, option: Option[Any], stage: int) -> float:
        """What a stage pays for having a candidate installed: the saving from building it a stage later.

        It is never negative. Summed from the stage in which the candidate is built, it gives the `net_cost`.
        """
        return self.net_cost(option, stage) - self.net_cost(option, stage + 1)

    def least_power_mva(self, stage: int) -> NDArray[np.complex128]:
        """By bus and period, lower bounds on both parts of the load less the feeders' charging."""
        demand = self.demands[stage]
        return np.asarray(demand.p_mw + 1j * (demand.q_mvar - self.most_charging_mvar[:, None]))

    def gas_load_cost(self, stage: int) -> float:
        """The objective's constant term: the cost of the gas loads, excluding the generators' fuel."""
        demand = self.demands[stage]
        return float(demand.gas_price_per_m3h @ demand.gas_m3h.sum(axis=0)) if self.buys_energy else 0.0

    def supply_needs(self, stage: int) -> tuple[tuple[Sequence[Site[Any]], Array], ...]:
        """For electricity and for gas: the sites that can supply it, and their minimum total output in each period."""
        demand, assets = self.demands[stage], self.assets
        total = self.least_power_mva(stage).sum(axis=0)
        apparent = np.hypot(total.real.clip(0), total.imag.clip(0))
        suppliers = (*assets.electricity.sources, *assets.generators)
        return (suppliers, apparent), (assets.gas.sources, demand.gas_m3h.sum(axis=0))

    def loaded(self, network: Network[Any], stage: int) -> frozenset[int]:
        """The nodes that must be live: those with a load or a renewable, and the ends of links with no switch."""
        demand = self.demands[stage]
        with_load = demand.loaded_buses if network.node_kind == "bus" else demand.loaded_gas_nodes
        return with_load.union(*(link.ends for link in network.links if link.always_in_service))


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
    return Problem(case, assets, demands, buys_energy=objective == "system", budgets=budgets(case.horizon))


def stage_alone(problem: Problem, stage: int) -> Problem:
    """One stage as a problem. It pays only its own cost shares, so the stages' costs sum to the total.

    What is installed in it was bought from the budgets of all stages so far.
    """
    return replace(
        problem,
        demands=(problem.demands[stage],),
        held=problem.held and (problem.held[stage],),
        budgets=problem.budgets and (sum(problem.budgets[: stage + 1]),),
        first_stage=problem.first_stage + stage,
    )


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
