"""A sweep's report: what each value costs, and which investments stay the same."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.cases.files import read_text
from hubplan.formulations.core.result import Built, Result
from hubplan.formulations.core.result_tables import investment_rows
from hubplan.harness.common.formatting import NONE, money, percent, qualified
from hubplan.harness.common.metrics import FEASIBLE, cost_of, gap_of, has_plan
from hubplan.harness.exporting.plan_tables import investment_columns
from hubplan.harness.exporting.spreadsheets import as_csv
from hubplan.harness.reporting.charts import sweeps
from hubplan.harness.reporting.formats.document import Block, BulletList, Chart, Heading, Page, Paragraph, ReportTable
from hubplan.harness.reporting.formats.files import write_pages
from hubplan.harness.running.store import Run

TABLE = "sweep.csv"


def would_lose_plans(run: Run, file: Path) -> bool:
    """Whether a run that is incomplete, or has no plan at all, has fewer plans than a report's table of statuses."""
    plans = sum(has_plan(outcome.result) for outcome in run.outcomes.values())
    if (plans and run.complete) or not file.is_file():
        return False
    try:  # A spreadsheet may have saved it again, with other separators.
        return plans < sum(word in FEASIBLE for word in re.findall(r"\w+", read_text(file, str(file))))
    except CaseError:
        return True


def sweep_tables(run: Run, key: str) -> dict[str, list[dict[str, object]]]:
    """By name: sweep, with a row for each value, and investments."""
    points, statuses = _points(run, key)
    columns = investment_columns(run.manifest.cases.values())
    built = ((value, row) for value, r in points if r and has_plan(r) for row in investment_rows(r))
    return {
        "sweep": [
            {key: value, "status": status, "total": cost_of(r), "lower_bound": r and r.lower_bound, "gap": gap_of(r)}
            for (value, r), status in zip(points, statuses, strict=True)
        ],
        "investments": [{key: value} | {column: row[column] for column in columns} for value, row in built],
    }


def _points(run: Run, key: str) -> tuple[sweeps.Points, list[str]]:
    """Each value with its result, and their statuses."""
    cells = [(float(job.what_if.overrides[key]), outcome) for job, outcome in run.of_kind("solve")]
    points = [(value, outcome.result if outcome else None) for value, outcome in cells]
    return points, [o.failure or (o.result.status if o.result else "") if o else "not run" for _, o in cells]


def write_sweep(run: Run, key: str, folder: Path) -> Path:
    (points, statuses), rows = _points(run, key), sweep_tables(run, key)
    columns = [key, *investment_columns(run.manifest.cases.values())]
    tables = {TABLE: as_csv(rows["sweep"]), "investments.csv": as_csv(rows["investments"], columns)}
    job = run.manifest.jobs[0]
    title = f"Sweep of {key}: {job.case}, {job.options['scenario']}"
    return write_pages([Page("sweep", title, list(_blocks(run, key, points, statuses)))], tables, folder)


def _sites(points: sweeps.Points) -> dict[str, list[Built | None]]:
    """What each value's plan builds at each site. Sites that do not change come first."""
    sites: dict[str, list[Built | None]] = {}
    for column, (_, result) in enumerate(points):
        for made in result.investments if result and has_plan(result) else ():
            sites.setdefault(f"{made.kind.replace('_', ' ')} {made.site}", [None] * len(points))[column] = made
    return dict(sorted(sites.items(), key=lambda item: len(_choices(points, item[1]))))


def _choices(points: sweeps.Points, made: Sequence[Built | None]) -> set[str]:
    return {_choice(own) for own, (_, result) in zip(made, points, strict=True) if has_plan(result)}


def _choice(made: Built | None) -> str:
    return f"{made.type} in stage {made.stage}" if made else NONE


def _dated_choice(made: Built | None, result: Result | None) -> str:
    return qualified(_choice(made), result.stages[made.stage - 1].years if made and result else None)


def _blocks(run: Run, key: str, points: sweeps.Points, statuses: Sequence[str]) -> Iterator[Block]:
    sites, planned = _sites(points), [cost_of(result) or 0 for _, result in points if has_plan(result)]
    unchanged = [f"{site} ({min(own)})" for site, made in sites.items() if len(own := _choices(points, made)) == 1]
    currency = run.manifest.cases[run.manifest.jobs[0].case].horizon.currency
    found = [f"{len(planned)} of {len(points)} values have a feasible plan."]
    if planned:
        found[0] += f" They cost from {money(min(planned))} to {money(max(planned), currency)}."
        found += [f"The same in all of those: {', '.join(unchanged) or 'nothing'}."]
        found += [f"Sites at which the plan changes: {len(sites) - len(unchanged)}."]
    if not run.complete:
        yield Paragraph(f"Incomplete: {len(run.outcomes)} of {len(points)} values have run.", strong=True)
    yield from (Heading("Findings"), BulletList(found), Heading("Cost"))
    caption = f"The exact cost of each plan against {key}."
    yield Chart("sweep-costs", caption, partial(sweeps.costs, key, points, currency))
    rows = (
        (f"{value:g}", status.replace("_", " "), " ".join(r.notes if r else ()), money(cost_of(r)), percent(gap_of(r)))
        for (value, r), status in zip(points, statuses, strict=True)
    )
    yield ReportTable("sweep-costs", [key, "Status", "Notes", qualified("Exact cost", currency), "Gap"], rows, 3)
    if sites:
        yield Heading("Investments")
        yield Paragraph(
            "Each plan is only the best to within its gap, so a site may change between plans that cost the same."
        )
        caption = "What is built at each site, with those that never change first."
        yield Chart("sweep-investments", caption, partial(sweeps.investments, key, points, sites))
        header = ["Site", *(f"{value:g}" for value, _ in points)]
        choices = ([site, *map(_dated_choice, made, (r for _, r in points))] for site, made in sites.items())
        yield ReportTable("sweep-investments", header, choices, len(header))
