"""A case under one scenario, with the hubs' imports settled: what the planner must serve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from hubplan.cases.assets import Assets, Network, assets_of
from hubplan.cases.demands import Demand, Imports, demand_of
from hubplan.cases.schema import Case

Scenario = Literal["dp", "cpd", "ipdh"]


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    assets: Assets
    demands: tuple[Demand, ...]

    @property
    def stages(self) -> range:
        return range(len(self.demands))

    @property
    def periods(self) -> range:
        return range(len(self.case.profiles))

    def loaded(self, network: Network[Any], stage: int) -> frozenset[int]:
        demand = self.demands[stage]
        return demand.loaded_buses if network.node_kind == "bus" else demand.loaded_gas_nodes


def pose(case: Case, scenario: Scenario, hubs: Sequence[Mapping[str, Imports]] = ()) -> Problem:
    """`hubs` holds each stage's imports, for `ipdh`. In `dp` there are no generators, not even existing ones."""
    assets = assets_of(case)
    if scenario == "dp":
        assets = replace(assets, generators=())
    stages = range(case.horizon.stages)
    return Problem(case, assets, tuple(demand_of(case, t, hubs[t] if scenario == "ipdh" else {}) for t in stages))
