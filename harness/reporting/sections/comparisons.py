"""The sections that set formulations and methods side by side."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median
from typing import get_args

from hubplan.cases.assets import GAS_KINDS
from hubplan.formulations.core.choices import Method
from hubplan.formulations.core.result import Costs, relative_gap
from hubplan.harness.common.formatting import NONE, money, percent, qualified, significant
from hubplan.harness.common.metrics import cost_deviation, cost_of, plans_per_second
from hubplan.harness.exporting.plan_tables import columns_in_use
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells, CellSummary, SpeedUp, spread
from hubplan.harness.reporting.charts import accuracy, speed
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.summary import HUBS_ARE_FREE

SWEPT = ("segments", "polygon_sides")
Rows = Iterator[Sequence[object]]
NAMES = ("Case", "Scenario", "Formulation and method")
PHASES, MEASURES = ("hub", "build", "solve", "verify"), ("cpu_seconds", "peak_megabytes")


def plans(cells: Cells) -> Iterator[Block]:
    def rows() -> Rows:
        for solver, (cost, seconds) in paper.MINLP_DP.items():
            values = (*[NONE] * 3, money(cost), NONE, money(seconds))
            yield "paper", "dp", f"its MINLP, {solver}", "solved", "", "", *values
        yield "paper", "ipdh", "its MINLP", "not solved", "", "", *[NONE] * 6
        for scenario, seconds in paper.MILP_SECONDS.items():
            total = money(paper.TOTAL_COST[scenario])
            yield "paper", scenario, "its MILP, CPLEX", "solved", "", "", *[NONE] * 3, total, NONE, money(seconds)
        for cell in cells:
            if (r := cell.result) is None or r.model is None:
                yield *cell.labels, cell.ending, "", "", *[NONE] * 6
                continue
            costs = sorted({round(c) for c in map(cost_of, cell.results) if c is not None})
            exact = f"{money(costs[0])} to {money(costs[-1])}" if len(costs) > 1 else money(cost_of(r))
            optimum = cells.optimum(cell.problem) if cell.usual_problem and cell.solved else None
            bounds = (exact, money(r.lower_bound), percent(r.certified_gap))
            modelled = (money(r.model.total), significant(cost_deviation(r.model.total, optimum)))
            status = r.status.replace("_", " ")
            yield *cell.labels, cell.ending, status, r.found_by or "", *bounds, *modelled, cell.timing

    yield Heading("Plans and times (the paper's Table I)")
    yield Paragraph(
        "Exact cost comes from a load flow and gas flow of the plan. Model cost is the formulation's objective value. "
        "For a solved run, it is compared with the optimum wherever some run certified one. A plan from start is the "
        "local search's, on which the solver did not improve. A time after > is of a run that its limit stopped. Times "
        "are the median and range of the repeats; other values are the worst repeat's."
    )
    columns = ["Exact cost", "Lower bound", "Gap", "Model cost", "Against optimum, %", "Seconds"]
    yield ReportTable("plans", [*NAMES, "Outcome", "Status", "Plan from", *columns], rows(), 6)


def rejections(cells: Cells) -> Iterator[Block]:
    rows = [
        (*cell.labels, cell.ending, exact.violations[0].message, len(exact.violations))
        for cell in cells
        for exact in [r.exact for r in cell.results if r.exact and r.exact.violations][:1]
    ]
    if rows:
        yield Heading("Plans that physics rejects")
        yield ReportTable("rejections", [*NAMES, "Outcome", "First violation", "Violations"], rows, 5)


def failures(cells: Cells) -> Iterator[Block]:
    rows = [
        (job.title, o.failure or "solver error", o.reason or " ".join(o.result.notes if o.result else ()))
        for job in cells.manifest.jobs
        if (o := cells.run.outcomes.get(job.key)) and o.failed
    ]
    if rows:
        yield Heading("Cells that failed")
        yield ReportTable("failures", ["Cell", "Failure", "Reason"], rows, 3)


def decomposition(cells: Cells) -> Iterator[Block]:
    def timing(cell: CellSummary | None, formulation: str, method: str) -> str:
        if cell is None:
            return "not applicable" if (formulation, method) in cells.manifest.not_applicable else NONE
        return cell.timing if cell.solved or cell.stopped else cell.ending

    def rows() -> Rows:
        for scenario, plain in paper.MILP_SECONDS.items():
            split = paper.BENDERS_SECONDS[scenario]
            yield "paper", scenario, "its MILP", f"{plain:g}", f"{split:g}", NONE, SpeedUp(plain / split, 0), NONE
        for problem, formulation in dict.fromkeys((cell.problem, cell.formulation) for cell in cells.comparable):
            found = {method: cells.find(problem, formulation, method) for method in methods}
            texts = [timing(cell, formulation, method) for method, cell in found.items()]
            if texts.count(NONE) < len(get_args(Method)) - 1:
                gains = (SpeedUp.of(found[method], found["monolithic"]) or NONE for method in methods[1:])
                yield *problem, formulation, *texts, *gains

    methods = ("monolithic", "benders-classic", "benders")
    header = [*NAMES[:2], "Formulation", *(f"{m}, s" for m in methods), *(f"Speed-up of {m}" for m in methods[1:])]
    table = ReportTable("decomposition", header, rows(), 3)
    if len(table.rows) > len(paper.MILP_SECONDS):
        yield Heading("With and without Benders (the paper's Table II)")
        yield Paragraph(
            "The methods in a row have the same start, gap and threads. A time after > is of a run that its limit "
            "stopped, and two of those give no ratio. benders-classic is the paper's method."
        )
        yield table


def profiles(cells: Cells) -> Iterator[Block]:
    if len(approaches := speed.shared_problems(cells)) > 1:
        yield Heading("Performance profile")
        caption = (
            "How often each approach solves a problem within some multiple of the fastest one's time. It covers the "
            f"{len(next(iter(approaches.values())))} problems that all of them ran. A run that reached its limit, "
            "failed or gave a plan that physics rejects never counts."
        )
        yield Chart("performance-profile", caption, partial(speed.performance_profile, approaches))


def deviations(cells: Cells) -> Iterator[Block]:
    def rows() -> Rows:
        yield "paper", "", "its MILP", "", *paper.DEVIATIONS_PERCENT.values(), NONE
        for cell in cells:
            if (r := cell.result) is None or r.model is None:
                continue
            both = [("initial", r.initial_deviations, r.model.initial_total), ("refined", r.deviations, r.model.total)]
            shown = both if r.initial_deviations != r.deviations else [("", r.deviations, r.model.total)]
            for fineness, found, model_cost in shown:
                if found:
                    pairs = (found[quantity] for quantity in paper.DEVIATIONS_PERCENT)
                    texts = (f"{significant(d.max)} / {significant(d.mean)}" if d else NONE for d in pairs)
                    yield *cell.labels, fineness, *texts, significant(cost_deviation(model_cost, cost_of(r)))

    yield Heading("Deviations")
    yield Paragraph(
        "Each model solution against the exact state of the same plan, in percent: the largest / the mean. "
        "The initial linearisation compares like with like. The paper compares its MILP's solution with its MINLP's."
    )
    if found := accuracy.by_formulation(cells):
        caption = "The largest deviation of each run with the usual options, and the paper's figure for its MILP."
        yield Chart("deviations", caption, partial(accuracy.deviations, found, paper.DEVIATIONS_PERCENT))
    header = [*NAMES, "Linearisation", "Voltage", "Angle", "Pressure", "P", "Q", "Gas flow", "Cost"]
    yield ReportTable("deviations", header, rows(), 4)


def sweeps(cells: Cells) -> Iterator[Block]:
    found = {option: series for option in SWEPT if (series := accuracy.swept(cells, option))}
    if found:
        yield Heading("Accuracy against time")
    for option, series in found.items():
        caption = (
            f"Accuracy against time as {option.replace('_', ' ')} are swept. Each point is marked with its value, and "
            "errors are at that value, before any refinement. A bar spans the times of any repeats."
        )
        yield Chart(f"sweep-{option.replace('_', '-')}", caption, partial(accuracy.sweep, series, option))


def split_costs(costs: Costs) -> tuple[float, float, float]:
    """Electricity investment, gas investment, and losses or all the energy that is bought."""
    gas = sum(costs.investment[kind] for kind in GAS_KINDS)
    return sum(costs.investment.values()) - gas, gas, costs.energy or costs.losses or 0.0


def costs(cells: Cells) -> Iterator[Block]:
    residual = columns_in_use(["residual_value"], cells.manifest.cases.values())

    def with_total(parts: Sequence[float], residual_value: float = 0.0) -> list[str]:
        credit = [money(-residual_value or 0)] * len(residual)
        return [*map(money, parts), *credit, money(sum(parts) - residual_value)]

    def rows() -> Rows:
        for scenario, first in paper.FIRST_STAGE_COSTS.items():
            both = paper.BOTH_STAGES_COSTS[scenario]
            yield "paper", scenario, 1, *with_total(first), "", ""
            yield "paper", scenario, 2, *with_total([b - a for a, b in zip(first, both, strict=True)]), "", ""
            yield "paper", scenario, "all", *with_total(both), NONE, percent(1 - sum(both) / paper.TOTAL_COST["dp"])
        for problem in cells.problems:
            if (best := cells.best(problem)) and best.exact and (total := best.exact.total) is not None:
                for stage in best.stages:
                    amounts = with_total(split_costs(stage.costs), stage.costs.residual_value)
                    yield *problem, qualified(str(stage.stage), stage.years), *amounts, "", ""
                dp_cost, bound = cost_of(cells.best((problem[0], "dp"))), cells.bound(problem)
                gap = None if bound is None else max(relative_gap(total, bound), 0)
                saving = percent(1 - total / dp_cost if dp_cost else None)
                amounts = with_total(split_costs(best.exact), best.exact.residual_value)
                yield *problem, "all", *amounts, percent(gap), saving

    yield Heading("Costs by stage (the paper's Tables III and IV)")
    yield Paragraph(
        "The cheapest exactly feasible plan of each case and scenario, with its gap to the best bound of any run. "
        f"A saving is only as sure as the two gaps are small. {HUBS_ARE_FREE}"
    )
    operation = "Energy" if cells.usual.get("objective") == "system" else "Losses"
    columns = ["Electricity investment", "Gas investment", operation, *["Residual value"] * len(residual), "Total"]
    yield ReportTable("costs", [*NAMES[:2], "Stage", *columns, "Gap", "Below dp"], rows(), 3)


def resources(cells: Cells) -> Iterator[Block]:
    def rows() -> Rows:
        for cell in cells:
            if model := cell.model:
                phases = (f"{median(getattr(r.seconds, phase) for r in cell.results):.1f}" for phase in PHASES)
                cpu, peak = ([getattr(o, name) for o in cell.outcomes if o.result] for name in MEASURES)
                counts = (f"{model.size.constraints:,}", f"{model.size.binaries:,}") if model.size else (NONE, NONE)
                used = (f"{cell.job.time_limit:g}", spread(cpu), money(max(peak)))
                rate = significant(plans_per_second(cell.result))
                yield *cell.labels, cell.timing, *phases, *used, *counts, model.rounds, rate

    yield Heading("Time, memory and size")
    yield Paragraph("Times are in seconds, and exclude starting Python. Solve includes the search for a starting plan.")
    used = ["Wall", *map(str.capitalize, PHASES), "Limit", "CPU", "Peak MB", "Rows", "Binaries", "Rounds"]
    yield ReportTable("resources", [*NAMES, *used, "Plans evaluated per second"], rows(), 3)
