"""The hubs' bills, switched off and on."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import HubOperation, StoreDay
from hubplan.formulations.hub.lower_level import Hubs, operate_hubs
from hubplan.harness.common.formatting import percent, significant
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable

HubsByStage = Sequence[Mapping[str, HubOperation]]
Bills = tuple[float, float]
"""Electricity and gas, in money a day."""
Kept = TypeVar("Kept", HubOperation, StoreDay)


def switched_off(case: Case) -> Hubs:
    """The operation of the hubs when they are off, which needs no solver."""
    return operate_hubs(case, "dp", "exact", Budget.of(0))


def hub_operations(cells: Cells, case: str) -> dict[str, Hubs]:
    """Keyed by "off" and then by hub model. Empty if the run never had this case's hubs on."""
    jobs, periods = cells.run.of_kind("hubs"), len(cells.manifest.cases[case].profiles)
    solved = {job.options["hub_model"]: o.hubs for job, o in jobs if job.case == case and o and o.hubs}
    for cell in cells:
        result = cell.result
        if cell.problem == (case, "ipdh") and "hub_dispatch" not in cell.changed and result and result.stages:
            hubs = [{name: _first(hub, periods) for name, hub in stage.hubs.items()} for stage in result.stages]
            solved.setdefault(cell.job.options["hub_model"], hubs)
    found = {model: solved[model] for model in sorted(solved) if any(solved[model])}
    return {"off": switched_off(cells.manifest.cases[case]), **found} if found else {}


def _first(record: Kept, periods: int) -> Kept:
    """With each series cut to so many periods. That leaves out the steps that a solve added, which cost nothing."""
    series = {name: value[:periods] for name, value in record if isinstance(value, tuple)}
    stores = {name: _first(value, periods) for name, value in record if isinstance(value, StoreDay)}
    return record.model_copy(update=series | stores)


def mean_day_note(cases: Iterable[Case]) -> str:
    return " A bill is that of the year's mean day, in which stress cases have no part." * any(c.days for c in cases)


def bills(hubs: Collection[HubOperation]) -> Bills:
    return sum(hub.electricity_cost_per_day for hub in hubs), sum(hub.gas_cost_per_day for hub in hubs)


def _columns(own: Bills, off: Bills | None) -> list[str]:
    saving = percent(1 - sum(own) / sum(off)) if off and sum(off) else ""
    return [*(f"{bill:,.2f}" for bill in (*own, sum(own))), saving]


def hub_bills(cells: Cells) -> Iterator[Block]:
    cases = {case: found for case in cells.manifest.cases if (found := hub_operations(cells, case))}

    def rows() -> Iterator[Sequence[object]]:
        if cells.manifest.paper:
            yield "paper", "", "off", *_columns(paper.HUB_BILLS["off"], None), ""
            yield "paper", "", "on", *_columns(paper.HUB_BILLS["on"], paper.HUB_BILLS["off"]), ""
        for case, models in cases.items():
            for stage in (stage for stage, hubs in enumerate(models["off"]) if hubs):
                sums = {model: bills(stages[stage].values()) for model, stages in models.items()}
                for model, own in sums.items():
                    least = sum(sums.get("exact", ())) if model == "linear" else 0
                    line = _columns(own, None if model == "off" else sums["off"])
                    yield case, stage + 1, model, *line, percent(sum(own) / least - 1) if least else ""

    if cases:
        yield Heading("Hub bills")
        unit = "dollars" if cells.currencies == "dollars" else "its currency"
        yield Paragraph(
            f"All of a case's hubs together, in {unit} a day: switched off, and in each hub model."
            + mean_day_note(cells.manifest.cases[case] for case in cases)
        )
        header = ["Case", "Stage", "Hubs", "Electricity", "Gas", "Bill", "Below off", "Above exact"]
        yield ReportTable("hub-bills", header, rows(), 3)
    if times := cells.run.of_kind("hubs"):
        endings = (
            (j.case, j.options["hub_model"], "not run", "")
            if o is None
            else (j.case, j.options["hub_model"], o.failure or o.reason or "solved", significant(o.seconds))
            for j, o in times
        )
        yield ReportTable("hub-times", ["Case", "Hub model", "Outcome", "Seconds"], endings, 3)


def each_hub(name: str, off: HubsByStage, on: HubsByStage) -> ReportTable:
    rows = (
        (stage, hub, f"{before[hub].cost_per_day:,.2f}", *_columns(bills([day]), bills([before[hub]])), _chp_share(day))
        for stage, (before, after) in enumerate(zip(off, on, strict=True), start=1)
        for hub, day in after.items()
    )
    header = ["Stage", "Hub", "Bill when off", "Electricity", "Gas", "Bill", "Below off", "Share of gas to CHP"]
    return ReportTable(name, header, rows, 2)


def _chp_share(day: HubOperation) -> str:
    shares = day.dispatch_factor
    return " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares))))) if shares else ""
