"""A run as flat tables, for the CSV files. Each repeat has rows of its own."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from hubplan.cases.assets import KINDS
from hubplan.formulations.core.result import Result
from hubplan.formulations.core.result_tables import investment_rows
from hubplan.harness.common.formatting import assignments
from hubplan.harness.common.metrics import deviations_of, seconds_to
from hubplan.harness.exporting.plan_tables import columns_in_use, investment_columns
from hubplan.harness.exporting.spreadsheets import as_csv
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.sections.hubs import hub_operations
from hubplan.harness.running.jobs import Job, JobOutcome
from hubplan.harness.suites.suite import NAMING_OPTIONS

Row = dict[str, Any]
COST_COLUMNS = ("stage", "years", *KINDS, "residual_value", "losses", "total")


def csv_files(cells: Cells) -> dict[str, str]:
    return {f"{name}.csv": as_csv([*map(_rounded, rows)]) for name, rows in run_tables(cells).items()}


def _rounded(row: Row) -> Row:
    """To more digits than any solver's tolerance leaves meaningful. The stored results keep them all."""
    return {key: float(f"{value:.10g}") if isinstance(value, float) else value for key, value in row.items()}


def run_tables(cells: Cells) -> dict[str, list[Row]]:
    changed = {cell.job.key: " ".join(assignments(cell.changed)) for cell in cells.by_seed}
    tables: dict[str, list[Row]] = {"runs": [], "hubs": list(_hubs(cells))}
    cases = cells.manifest.cases.values()
    parts: dict[str, Callable[[Result], Iterator[Row]]] = {
        "history": _history,
        "deviations": _deviations,
        "costs": partial(_costs, columns_in_use(COST_COLUMNS, cases)),
        "investments": partial(_investments, investment_columns(cases)),
    }
    tables |= {name: [] for name in parts}
    for job, outcome in cells.run.of_kind("solve"):
        key = {"case": job.case, **{name: job.options[name] for name in NAMING_OPTIONS}}
        key |= {"options": changed[job.model_copy(update={"repeat": 1}).key], "repeat": job.repeat}
        tables["runs"].append(key | _run(job, outcome))
        if outcome and outcome.result:
            for name, part in parts.items():
                tables[name] += [key | row for row in part(outcome.result)]
    return tables


def _run(job: Job, outcome: JobOutcome | None) -> Row:
    row: Row = {"status": (outcome and outcome.failure) or "not run"}
    if outcome and (result := outcome.result) and (model := result.model):
        row = {
            "status": result.status,
            **({"method_run": result.method} if job.options["method"] == "auto" else {}),
            "model_status": model.status,
            "found_by": result.found_by,
            "exact_total": result.exact and result.exact.total,
            "violations": result.exact and len(result.exact.violations),
            "lower_bound": result.lower_bound,
            "certified_gap": result.certified_gap,
            "model_total": model.total,
            "model_bound": model.bound,
            "root_bound": model.root_bound,
            "bound_from": model.bound_from,
            "rounds": model.rounds,
            "cuts": model.cuts,
            "plans_priced": model.plans_priced,
            "plans_to_first": model.plans_to_first,
            "search_seconds": round(model.search_seconds, 3),
            "first_plan_seconds": (first := seconds_to(result)) and round(first, 3),
            **(dict(model.size) if model.size else dict.fromkeys(("variables", "binaries", "constraints"))),
            **{f"seconds_{phase}": round(spent, 3) for phase, spent in result.seconds if phase != "year"},
        }
        if years := [stage.year for stage in result.stages if stage.year]:
            row["seconds_year"], row["added_steps"] = round(result.seconds.year, 3), len(result.added_steps)
            row["hours_in_violation"] = sum(year.hours_in_violation for year in years)
    if outcome:
        row |= {"cpu_seconds": outcome.cpu_seconds and round(outcome.cpu_seconds, 3)}
        row |= {"peak_megabytes": outcome.peak_megabytes and round(outcome.peak_megabytes)}
        row |= {"processor": outcome.machine and outcome.machine.processor, "reason": outcome.reason}
    return row | {key: job.options[key] for key in ("time_limit", "threads", "gap", "seed")}


def _history(result: Result) -> Iterator[Row]:
    for point in result.history:
        yield dict(point) | {"seconds": round(point.seconds, 3)}


def _deviations(result: Result) -> Iterator[Row]:
    for fineness, quantity, found in deviations_of(result):
        yield {"fineness": fineness, "quantity": quantity, "max_percent": found.max, "mean_percent": found.mean}


def _costs(columns: Sequence[str], result: Result) -> Iterator[Row]:
    for stage in result.stages:
        row = dict(stage.costs) | stage.costs.investment | {"stage": stage.stage, "years": stage.years}
        yield {column: row[column] for column in columns}


def _investments(columns: Sequence[str], result: Result) -> Iterator[Row]:
    return ({column: row[column] for column in columns} for row in investment_rows(result))


def _hubs(cells: Cells) -> Iterator[Row]:
    for case in cells.manifest.cases:
        for model, stages in hub_operations(cells, case).items():
            for stage, hubs in enumerate(stages, start=1):
                for name, hub in hubs.items():
                    yield {
                        "case": case,
                        "hub_model": model,
                        "stage": stage,
                        "hub": name,
                        "electricity_per_day": hub.electricity_cost_per_day,
                        "gas_per_day": hub.gas_cost_per_day,
                        "bill_per_day": hub.cost_per_day,
                        "dispatch_factor": hub.dispatch_factor and hub.dispatch_factor[0],
                        "peak_electric_kw": max(hub.electric_kw),
                        "peak_gas_kw": max(hub.gas_kw),
                    }
