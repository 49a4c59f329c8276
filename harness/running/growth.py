"""How the time and memory of building and verifying grow, on copies of a case that are joined in a chain."""

import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

from hubplan.cases.problem import build_problem
from hubplan.cases.schema import Case, Row
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS
from hubplan.formulations.methods.benders.decomposition import build
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.verify import verify_plan
from hubplan.harness.running.jobs import Growth

TABLES = ("buses", "feeders", "substations", "generators", "gas_nodes", "pipes", "city_gates", "hubs")
TABLES_OF_FORMAT_2 = ("loads", "gas_loads", "renewables")
NAME_FIELDS = ("name", "bus", "from_bus", "to_bus", "gas_node", "from_node", "to_node")
REPEATS = 3


def copied(case: Case, copies: int) -> Case:
    """Each copy is joined to the next by one more link in each network, a copy of that network's last link."""

    def renamed(row: Row, copy: int) -> Row:
        return row.model_copy(update={field: f"{copy}.{value}" for field, value in row if field in NAME_FIELDS})

    tables = {
        name: [renamed(row, copy) for copy in range(copies) for row in getattr(case, name)]
        for name in (*TABLES, *TABLES_OF_FORMAT_2)
    }
    for name, end in (("feeders", "to_bus"), ("pipes", "to_node")):
        for link in getattr(case, name)[-1:]:
            for copy in range(1, copies):
                joining = {"name": f"joint {copy}", end: f"{copy - 1}.{getattr(link, end)}"}
                tables[name].append(renamed(link, copy).model_copy(update=joining))
    return case.model_copy(update={name: tuple(rows) for name, rows in tables.items()})


def copied_plan(result: Result, copies: int) -> dict[str, Any]:
    prefixes = [f"{copy}." for copy in range(copies)]
    investments = [dict(made) | {"site": at + made.site} for at in prefixes for made in result.investments]
    stages = [
        {
            "in_service": {kind: [at + n for at in prefixes for n in names] for kind, names in s.in_service.items()},
            "generators": {at + name: dict(day) for at in prefixes for name, day in s.generators.items()},
        }
        for s in result.stages
    ]
    asked = result.model_dump(include={"scenario", "objective", "added_steps"})
    return asked | {"investments": investments, "stages": stages}


def growth(case: Case, result: Result, copies: int, seconds: float) -> Growth:
    """Compares the least time of a few runs, and the peak of Python's and NumPy's allocations in one more."""
    fineness = Fineness(DEFAULTS.segments, DEFAULTS.polygon_sides, "nominal")

    def work(count: int) -> Callable[[], object]:
        larger, plan = copied(case, count), copied_plan(result, count)
        problem = build_problem(larger, "dp" if result.scenario == "dp" else "cpd")
        return lambda: (
            build(ModelSpec.of(problem, formulation_named("milp"), fineness), Budget.of(seconds)),
            verify_plan(larger, plan, seconds, year="skip"),
        )

    one, many = work(1), work(copies)
    return Growth(time=_seconds(many) / _seconds(one), memory=_peak(many) / _peak(one))


def _seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, setup="import gc; gc.enable()", repeat=REPEATS, number=1))


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
