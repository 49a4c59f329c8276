"""Each run's plan and bound, with where they came from, and the runs that went wrong."""

from collections.abc import Iterator, Sequence

from hubplan.formulations.core.result import relative_gap
from hubplan.harness.common.formatting import NONE, money, percent, small_percent
from hubplan.harness.common.metrics import cost_deviation, cost_of
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import NAMES, Cells, CellSummary, bound_from, by_problem
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable, Rows


def plans(cells: Cells) -> Iterator[Block]:
    def published() -> Rows:
        for solver, (cost, seconds) in paper.MINLP_DP.items():
            yield (
                "paper",
                "dp",
                f"its MINLP, {solver}",
                "solved",
                *[""] * 3,
                *[NONE] * 3,
                money(cost),
                NONE,
                money(seconds),
            )
        yield "paper", "ipdh", "its MINLP", "not solved", *[""] * 3, *[NONE] * 6
        for scenario, seconds in paper.MILP_SECONDS.items():
            total = money(paper.TOTAL_COST[scenario])
            yield "paper", scenario, "its MILP, CPLEX", "solved", *[""] * 3, *[NONE] * 3, total, NONE, money(seconds)

    def rows() -> Rows:
        yield from published() if cells.manifest.paper else ()
        for labels, cell in _computations(cells):
            if (r := cell.result) is None or r.model is None:
                yield *labels, cell.ending, *[""] * 3, *[NONE] * 6
                continue
            costs = sorted({round(c) for c in map(cost_of, cell.results) if c is not None})
            exact = f"{money(costs[0])} to {money(costs[-1])}" if len(costs) > 1 else money(cost_of(r))
            optimum = cells.optimum(cell.problem) if cell.usual_problem and cell.solved else None
            bounds = (exact, money(r.lower_bound), percent(r.certified_gap))
            modelled = (money(r.model.total), small_percent(cost_deviation(r.model.total, optimum)))
            origins = (r.status.replace("_", " "), cell.plan_from, bound_from([cell]))
            yield *labels, cell.ending, *origins, *bounds, *modelled, cell.timing

    yield Heading("Plans and times")
    yield Paragraph(
        "Exact cost comes from a load flow and gas flow of the plan. Model cost is the formulation's objective value. "
        "For a solved run, it is compared with the optimum wherever some run certified one. A plan from the local "
        "search is one that the method did not improve on. Runs of the same computation are one row. A time after > is "
        "of a run that its limit stopped. Times are the median and range of the seeds and repeats; other values are "
        "the worst one's."
    )
    columns = ["Exact cost", "Lower bound", "Gap", "Model cost", "Against optimum, %", "Seconds"]
    yield ReportTable("plans", [*NAMES, "Outcome", "Status", "Plan from", "Bound from", *columns], rows(), 7)


def _computations(cells: Cells) -> Iterator[tuple[Sequence[str], CellSummary]]:
    """With their labels. A cell of `auto` says what it ran, and takes in a cell that asked for just that."""
    chosen = {c: " and ".join(dict.fromkeys(r.method or "" for r in c.results)) for c in cells if c.method == "auto"}
    twins = {cell: _twin(cells, cell, method) for cell, method in chosen.items()}
    for cell in (cell for cell in cells if cell not in twins.values()):
        label = cell.approach.replace(" auto", f" auto ({chosen[cell]})", 1) if chosen.get(cell) else cell.approach
        if twin := twins.get(cell):
            label = twin.approach.replace(f" {twin.method}", f" {twin.method} and auto", 1)
            cell = CellSummary(twin.job, twin.changed, [*twin.outcomes, *cell.outcomes], twin.formulations)
        yield (*cell.problem, label), cell


def _twin(cells: Cells, auto: CellSummary, method: str) -> CellSummary | None:
    """A run that was stopped is the same computation only under the same limit."""
    alike = (c for c in cells if (c.problem, c.method, c.changed) == (auto.problem, method, auto.changed))
    same = (c for c in alike if (c.solved and auto.solved) or c.job.time_limit == auto.job.time_limit)
    return next((cell for cell in same if auto.formulation in cell.formulations), None)


def root_bounds(cells: Cells) -> Iterator[Block]:
    def gap(cell: CellSummary | None) -> str:
        if cell is None or cell.root_bound is None or cell.result is None or cell.model is None:
            return "" if cell is None else NONE
        cost = cell.model.total if cell.result.lower_bound is None else cost_of(cells.best(cell.problem))
        return small_percent(100 * max(relative_gap(cost, cell.root_bound), 0)) if cost else NONE

    approaches = {name: by_problem(own) for name, own in cells.approaches.items()}
    rows = [(*problem, *(gap(own.get(problem)) for own in approaches.values())) for problem in cells.problems]
    if rows := [row for row in rows if set(row[2:]) - {"", NONE}]:
        yield Heading("Root bounds")
        yield Paragraph(
            "How far the bound is below the best plan's cost before the first branching, in percent, as the median of "
            "the seeds. It includes the solver's cuts. One that proves nothing is set against its model cost. "
            "A dash is a root that was not finished. Under monolithic, each is the formulation's own."
        )
        yield ReportTable("root-bounds", [*NAMES[:2], *approaches], rows, 2)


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
        for job in cells.run.jobs
        if (o := cells.run.outcomes.get(job.key)) and o.failed
    ]
    if rows:
        yield Heading("Cells that failed")
        yield ReportTable("failures", ["Cell", "Failure", "Reason"], rows, 3)
