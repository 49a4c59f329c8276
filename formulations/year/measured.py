"""A problem's measured year: its steps in chunks, and the problem with some of them as stress cases."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hubplan.cases.demands import demand_of, hub_days
from hubplan.cases.problem import Problem
from hubplan.cases.scenario import Scenario
from hubplan.cases.series import at_steps, with_stress_cases
from hubplan.cases.wording import counted
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.hub.lower_level import Hubs, build_problem_with_hubs, operate_hubs
from hubplan.formulations.hub.measured_days import HubYear
from hubplan.formulations.year.hubs import hub_year, imports_at, with_steps
from hubplan.formulations.year.steps import Steps

ENTRIES_PER_CHUNK, FEWEST_STEPS = 100_000, 200
"""A chunk has about so many nodes times steps, which bounds the memory. Fewer steps would leave the time to Python."""


class MeasuredYear:
    """`problem` and `hubs` are of the case's own periods. Making it runs the hubs through the year."""

    def __init__(self, problem: Problem, hubs: Hubs, scenario: Scenario, budget: Budget, *, hourly: bool) -> None:
        case = problem.case
        assert case.series is not None
        self.problem, self.hubs, self.series, self.scenario = problem, hubs, case.series, scenario
        count, size = len(case.series.times), ENTRIES_PER_CHUNK // (len(case.buses) + len(case.gas_nodes))
        self._numbers = np.array_split(np.arange(count), -(-count // max(size, FEWEST_STEPS)))
        self._cases = []
        for numbers in self._numbers:
            budget.check()
            self._cases.append(at_steps(case, numbers.tolist()))
        periods = tuple(period for chunk in self._cases for period in chunk.profiles)
        self._hub_years: list[dict[str, HubYear]] = []
        for stage in problem.stages:
            days = hub_days(case, stage, hourly=hourly) if scenario == "ipdh" else []
            self._hub_years.append({day.hub.name: hub_year(day, stage, case.series, periods, budget) for day in days})

    @property
    def notes(self) -> list[str]:
        departing = [
            f"{name} on {counted(year.days_off_factor, 'day')} in stage {stage + 1}"
            for stage, years in enumerate(self._hub_years)
            for name, year in years.items()
            if year.days_off_factor
        ]
        note = "Where the stage's dispatch factor cannot serve a day of the year, a hub departs from it least: "
        return [f"{note}{', '.join(departing)}."] if departing else []

    def chunks(self, stage: int) -> Iterator[Steps]:
        for numbers, case in zip(self._numbers, self._cases, strict=True):
            imports = {name: imports_at(year, numbers.tolist()) for name, year in self._hub_years[stage].items()}
            demands = (demand_of(case, stage, imports),)
            yield Steps(numbers, Problem(case, self.problem.assets, demands, self.problem.buys_energy), stage)

    def with_stress_cases(self, steps: Sequence[int]) -> tuple[Problem, Hubs]:
        """A hub imports in each what it does in that step of the year. So its stores are in use, and ν stays."""
        if not steps:
            return self.problem, self.hubs
        case = with_stress_cases(self.problem.case, steps)
        if self.scenario == "ipdh":
            hubs = [
                {d.hub.name: with_steps(d, own[d.hub.name], years[d.hub.name], steps) for d in hub_days(case, stage)}
                for stage, (own, years) in enumerate(zip(self.hubs, self._hub_years, strict=True))
            ]
        else:
            hubs = operate_hubs(case, self.scenario, "exact", Budget.of(0))
        demands = build_problem_with_hubs(case, self.scenario, hubs, assets=self.problem.assets).demands
        return replace(self.problem, case=case, demands=demands), hubs
