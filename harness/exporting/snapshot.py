"""A plan in one period of one stage: what is installed, and what each load and generator draws or gives."""

from collections.abc import Iterator, Sequence
from typing import Any

from hubplan.cases.assets import Option, Site
from hubplan.cases.demands import Demand, demand_of
from hubplan.cases.errors import CaseError, suggestion
from hubplan.cases.schema import Bus, Case, GasNode, PowerRow
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import Result
from hubplan.formulations.describe import case_of_result
from hubplan.formulations.hub.lower_level import build_problem_with_hubs


class PeriodSnapshot:
    """`stage` counts from 1, and defaults to the last. `period` defaults to that of the stage's highest net load."""

    def __init__(self, case: Case, result: Result, stage: int | None, period: str | None) -> None:
        self.case = case = case_of_result(case, result)
        self.stage = len(result.stages) if stage is None else stage
        if not 1 <= self.stage <= len(result.stages):
            raise OptionError(f"stage: expected 1 to {len(result.stages)}, got {stage}")
        without_rows = case.model_copy(update={"loads": (), "gas_loads": (), "renewables": ()})
        problem = build_problem_with_hubs(without_rows, result.scenario, [own.hubs for own in result.stages])
        self.assets, self._nodal = problem.assets, problem.demands[self.stage - 1]
        self._rows = _demand_by_row(case, self.stage - 1)

        periods = [profile.name for profile in case.profiles]
        self.period = period or periods[(self._nodal.p_mw.sum(axis=0) + self._rows.p_mw.sum(axis=0)).argmax()]
        if self.period not in periods:
            message = f"expected a period of the case, got {period!r}{suggestion(self.period, periods)}"
            raise CaseError.at("--period", message)
        self._stage, self._period = result.stages[self.stage - 1], periods.index(self.period)
        self._built = {(made.kind, made.site): made.type for made in result.investments if made.stage <= self.stage}
        self.name = f"{case.name}, stage {self.stage}, period {self.period}"

    def bus_loads(self) -> Iterator[tuple[Bus, complex]]:
        """In MVA, each bus's own load with its hubs' imports. A bus that draws nothing is left out."""
        return ((bus, mva) for bus, mva in zip(self.case.buses, self._mva(self._nodal), strict=True) if mva)

    def power_rows(self) -> Iterator[tuple[PowerRow, complex]]:
        """The loads and renewables that exist in the stage, with the MVA that each draws."""
        rows = zip((*self.case.loads, *self.case.renewables), self._mva(self._rows), strict=True)
        return ((row, mva) for row, mva in rows if row.first_stage <= self.stage)

    def gas_loads(self) -> Iterator[tuple[str, str, float]]:
        """The name, node and m³/h of each node's own load with its hubs' imports, and of each row of gas loads."""
        for node, m3h in zip(self.case.gas_nodes, self._nodal.gas_m3h[:, self._period].tolist(), strict=True):
            if m3h:
                yield node.name, node.name, m3h
        for row, m3h in zip(self.case.gas_loads, self._rows.gas_m3h[:, self._period].tolist(), strict=True):
            if row.first_stage <= self.stage:
                yield row.name, row.gas_node, m3h

    def installed(self, sites: Sequence[Site[Any]]) -> Iterator[tuple[Any, Option[Any], bool]]:
        """Each site with equipment, that equipment, and whether it is in service."""
        for site in sites:
            made = self._built.get((site.kind, site.name))
            if option := next((o for o in site.candidates if o.name == made), site.existing):
                yield site, option, site.name in self._stage.in_service.get(site.kind, ())

    def generators(self) -> Iterator[tuple[Any, Option[Any], float, float]]:
        """Each installed generator, its type, and its MW and Mvar."""
        for site, option, _ in self.installed(self.assets.generators):
            run = self._stage.generators.get(site.name)
            yield site, option, run.p_mw[self._period] if run else 0.0, run.q_mvar[self._period] if run else 0.0

    def _mva(self, demand: Demand) -> list[complex]:
        return list(map(complex, demand.p_mw[:, self._period], demand.q_mvar[:, self._period]))


def _demand_by_row(case: Case, stage: int) -> Demand:
    """The demand of a case in which each load, then each renewable, and each gas load has a node to itself."""
    loads = tuple(row.model_copy(update={"bus": f"load {row.name}"}) for row in case.loads)
    renewables = tuple(row.model_copy(update={"bus": f"renewable {row.name}"}) for row in case.renewables)
    apart = {
        "buses": tuple(Bus(name=row.bus, peak_kw=0, peak_kvar=0) for row in (*loads, *renewables)),
        "gas_nodes": tuple(GasNode(name=row.name, peak_m3h=0) for row in case.gas_loads),
        "gas_loads": tuple(row.model_copy(update={"gas_node": row.name}) for row in case.gas_loads),
    }
    return demand_of(case.model_copy(update={"loads": loads, "renewables": renewables, "hubs": (), **apart}), stage, {})
