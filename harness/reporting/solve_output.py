"""Writes a solve's result, tables and HTML page to a folder, within the solve's time limit."""

import os
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import FILE_NAME, Result
from hubplan.formulations.inputs.options import GIVEN_PLAN, Options
from hubplan.harness.exporting.plan_tables import plan_tables

TABLE_SECONDS_PER_VALUE = 5e-6
"""For the result's file and the tables, by node, period and stage."""
IMPORT_SECONDS, FIGURE_SECONDS, MAP_SECONDS_PER_NODE, HUB_SECONDS = 1.0, 0.3, 1.5e-4, 0.16
"""For the page: loading Matplotlib, any figure, each node of a map, and the panel of a hub in a stage."""
TABLES_SHARE, PAGE_SHARE = 0.4, 0.1
"""The largest share of the time limit that is reserved for each. Figures can be left out, and tables cannot."""
OVERTIME_SECONDS, OVERTIME_SHARE = 2.0, 0.07
"""No figure is begun later than the greater of these after the limit."""
KEPT_START = "start.json"


def output_seconds(case: Case, options: Options) -> float:
    """The time to reserve for `write_solve_output`, estimated from the size of the case."""
    nodes, stages = len(case.buses) + len(case.gas_nodes), case.horizon.stages
    tables = TABLE_SECONDS_PER_VALUE * nodes * len(case.profiles) * stages
    page = IMPORT_SECONDS + FIGURE_SECONDS * (stages + 3) + MAP_SECONDS_PER_NODE * nodes * stages
    if options.scenario == "ipdh":
        page += HUB_SECONDS * sum(stages + 1 - hub.first_stage for hub in case.hubs)
    return min(tables, TABLES_SHARE * options.time_limit) + min(page, PAGE_SHARE * options.time_limit)


def is_result_of(folder: Path, plan: object) -> bool:
    """Whether `plan` is the path of the folder's result, or of the folder."""
    own = (folder.resolve(), (folder / FILE_NAME).resolve())
    return isinstance(plan, str | os.PathLike) and Path(plan).resolve() in own


def preserve_start(result: Result, start: object, folder: Path) -> Result:
    """Renames the starting plan if a result with no feasible plan would overwrite it."""
    replaced = result.options["start"] == GIVEN_PLAN and is_result_of(folder, start)
    if not replaced or (result.exact and result.exact.feasible):
        return result
    (folder / FILE_NAME).replace(folder / KEPT_START)
    return result.model_copy(update={"notes": (*result.notes, f"The starting plan is kept as {KEPT_START}.")})


def write_solve_output(case: Case, result: Result, folder: Path, started: float) -> list[Path]:
    """Returns the result's file and the page's. `case` has the result's overrides."""
    written, limit = result.write(folder), float(result.options["time_limit"] or 0)
    for name, text in plan_tables(case, result).items():
        write_text(folder / name, text)
    from hubplan.harness.reporting.plan_page import write_plan_page

    deadline = started + limit + max(OVERTIME_SECONDS, OVERTIME_SHARE * limit)
    return [written, write_plan_page(case, result, folder, deadline)]
