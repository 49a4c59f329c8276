"""A run as flat tables, for the CSV files. Each repeat has rows of its own."""

from collections.abc import Callable, Iterator
from typing import Any

from hubplan.cases.assets import KINDS
from hubplan.formulations.core.result import Result
from hubplan.harness.exporting.spreadsheets import as_csv
from hubplan.harness.reporting.cells import Cells, seconds_to
from hubplan.harness.reporting.sections.hubs import hub_operations
from hubplan.harness.running.jobs import Job, JobOutcome
from hubplan.harness.running.store import Run

Row = dict[str, Any]


def csv_files(run: Run, cells: Cells) -> dict[str, str]:
    extras = {cell.job.key: cell.extras for cell in cells}
    solves = [(_key(job, extras), job, outcome) for job, outcome in run.of_kind("solve")]
    parts: dict[str, Callable[[Result], Iterator[Row]]] = {
        "history": _history,
        "deviations": _deviations,
        "costs": _costs,
        "investments": _investments,
    }
    rows = {"runs": [key | _run(job, outcome) for key, job, outcome in solves], "hubs": list(_hubs(run, cells))}
    for name, part in parts.items():
        rows[name] = [
            key | row for key, _, outcome in solves if outcome and outcome.result for row in part(outcome.result)
        ]
    return {f"{name}.csv": as_csv(found) for name, found in rows.items()}


def _key(job: Job, extras: dict[str, str]) -> Row:
    named = {key: job.options[key] for key in ("scenario", "formulation", "method")}
    return {
        "case": job.case,
        **named,
        "options": extras[job.model_copy(update={"repeat": 1}).key],
        "repeat": job.repeat,
    }


def _run(job: Job, outcome: JobOutcome | None) -> Row:
    row: Row = {"status": (outcome and outcome.failure) or "not run"}
    if outcome and (result := outcome.result) and (model := result.model):
        row = {
            "status": result.status,
            "model_status": model.status,
            "found_by": result.found_by,
            "exact_total": result.exact and result.exact.total,
            "violations": result.exact and len(result.exact.violations),
            "lower_bound": result.lower_bound,
            "certified_gap": result.certified_gap,
            "model_total": model.total,
            "model_bound": model.bound,
            "rounds": model.rounds,
            "cuts": model.cuts,
            "plans_priced": model.plans_priced,
            "search_seconds": round(model.search_seconds, 3),
            "first_plan_seconds": (first := seconds_to(result)) and round(first, 3),
            **(dict(model.size) if model.size else dict.fromkeys(("variables", "binaries", "constraints"))),
            **{f"seconds_{phase}": round(spent, 3) for phase, spent in result.seconds},
        }
    if outcome:
        row |= {"cpu_seconds": outcome.cpu_seconds and round(outcome.cpu_seconds, 3)}
        row |= {"peak_megabytes": outcome.peak_megabytes and round(outcome.peak_megabytes)}
        row |= {"processor": outcome.machine and outcome.machine.processor, "reason": outcome.reason}
    return row | {key: job.options[key] for key in ("time_limit", "threads", "gap", "seed")}


def _history(result: Result) -> Iterator[Row]:
    for point in result.history:
        yield dict(point) | {"seconds": round(point.seconds, 3)}


def _deviations(result: Result) -> Iterator[Row]:
    for fineness, found in (("initial", result.initial_deviations), ("refined", result.deviations)):
        for quantity, deviation in (found or {}).items():
            if deviation:
                yield {
                    "fineness": fineness,
                    "quantity": quantity,
                    "max_percent": deviation.max,
                    "mean_percent": deviation.mean,
                }


def _costs(result: Result) -> Iterator[Row]:
    for stage in result.stages:
        invested: Row = {kind: stage.costs.investment[kind] for kind in KINDS}
        yield {"stage": stage.stage, **invested, "losses": stage.costs.losses, "total": stage.costs.total}


def _investments(result: Result) -> Iterator[Row]:
    return map(dict, result.investments)


def _hubs(run: Run, cells: Cells) -> Iterator[Row]:
    for case in run.manifest.cases:
        for model, stages in hub_operations(run, cells, case).items():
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
