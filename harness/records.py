"""A benchmark's results as flat tables: the CSV files, and what the report is drawn from."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from hubplan.cases.assets import KINDS
from hubplan.formulations.options import Options
from hubplan.formulations.result import Result
from hubplan.harness.runner import Run

Row = dict[str, Any]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
UNNAMED = ("scenario", "formulation", "time_limit")


def variant(result: Result) -> str:
    """The formulation, with the options that are not at their defaults."""
    defaults = asdict(Options())
    changed = [
        f"{key}={value}" for key, value in result.options.items() if key not in UNNAMED and value != defaults[key]
    ]
    return " ".join([str(result.formulation), *changed])


def cost_deviation(believed: float | None, exact: float | None) -> float | None:
    """In percent, negative where the formulation understates."""
    return 100 * (believed - exact) / exact if believed is not None and exact else None


def tables(run: Run) -> dict[str, pd.DataFrame]:
    sources = {"runs": _runs, "deviations": _deviations, "costs": _costs, "investments": _investments, "hubs": _hubs}
    sources["history"] = _history
    return {name: pd.DataFrame(list(rows(run))) for name, rows in sources.items()}


def as_csv(frame: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    safe = frame.map(lambda cell: f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell)
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def _key(result: Result) -> Row:
    return {"case": result.case, "scenario": result.scenario, "formulation": variant(result)}


def _runs(run: Run) -> Iterator[Row]:
    for result in run.results:
        model, exact = result.model, result.exact
        assert model is not None
        yield _key(result) | {
            "method": result.method,
            "status": result.status,
            "model_status": model.status,
            "found_by": result.found_by,
            "exact_total": exact and exact.total,
            "violations": exact and len(exact.violations),
            "lower_bound": result.lower_bound,
            "certified_gap": result.certified_gap,
            "model_total": model.total,
            "model_bound": model.bound,
            "rounds": model.rounds,
            "cuts": model.cuts,
            **(dict(model.size) if model.size else dict.fromkeys(("variables", "binaries", "constraints"))),
            "time_limit": result.options["time_limit"],
            **{f"seconds_{phase}": round(spent, 3) for phase, spent in result.seconds},
        }


def _history(run: Run) -> Iterator[Row]:
    for result in run.results:
        for moment in result.history:
            yield _key(result) | dict(moment) | {"seconds": round(moment.seconds, 3)}


def _deviations(run: Run) -> Iterator[Row]:
    for result in run.results:
        for fineness, found in (("initial", result.initial_deviations), ("refined", result.deviations)):
            for quantity, deviation in (found or {}).items():
                if deviation:
                    figures = {"max_percent": deviation.max, "mean_percent": deviation.mean}
                    yield _key(result) | {"fineness": fineness, "quantity": quantity, **figures}


def _costs(run: Run) -> Iterator[Row]:
    for result in run.results:
        for stage in result.stages:
            costs = stage.costs
            invested: Row = {kind: costs.investment[kind] for kind in KINDS}
            yield _key(result) | {"stage": stage.stage, **invested, "losses": costs.losses, "total": costs.total}


def _investments(run: Run) -> Iterator[Row]:
    for result in run.results:
        for built in result.investments:
            yield _key(result) | dict(built)


def _hubs(run: Run) -> Iterator[Row]:
    for hub_run in run.hub_runs:
        for stage, hubs in enumerate(hub_run.hubs, start=1):
            for name, hub in hubs.items():
                yield {
                    "case": hub_run.case,
                    "hub_model": hub_run.model,
                    "stage": stage,
                    "hub": name,
                    "electricity_per_day": hub.electricity_cost_per_day,
                    "gas_per_day": hub.gas_cost_per_day,
                    "bill_per_day": hub.cost_per_day,
                    "dispatch_factor": hub.dispatch_factor and hub.dispatch_factor[0],
                    "peak_electric_kw": max(hub.electric_kw),
                    "peak_gas_kw": max(hub.gas_kw),
                }
