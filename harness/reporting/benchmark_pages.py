"""A run's whole report: the comparisons, and a page for each case."""

from collections.abc import Iterator
from pathlib import Path

from hubplan.formulations.core.result import Result
from hubplan.harness.common.formatting import assignments
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.csv_tables import csv_files
from hubplan.harness.reporting.formats.document import Block, Chart, Heading, Hyperlink, Page, Paragraph, slug
from hubplan.harness.reporting.formats.files import write_pages
from hubplan.harness.reporting.formats.markdown import as_markdown
from hubplan.harness.reporting.sections import case_charts, deviations, paper_milp, plans, times
from hubplan.harness.reporting.sections.claims import claims
from hubplan.harness.reporting.sections.costs import costs
from hubplan.harness.reporting.sections.findings import findings, outcomes
from hubplan.harness.reporting.sections.hubs import hub_bills, hub_operations
from hubplan.harness.reporting.sections.ladder import ladder
from hubplan.harness.reporting.sections.opening import compared_case, opening
from hubplan.harness.reporting.sections.scale import scale
from hubplan.harness.reporting.sections.targets import targets
from hubplan.harness.reporting.summary import HUBS_ARE_FREE
from hubplan.harness.running.jobs import non_default
from hubplan.harness.running.store import Run


def _against_the_paper(cells: Cells) -> Iterator[Block]:
    if cells.manifest.paper:
        yield from (*claims(cells), *paper_milp.against_minlp(cells), *paper_milp.fineness(cells))


DETAILS = (
    targets,
    scale,
    plans.failures,
    ladder,
    _against_the_paper,
    plans.root_bounds,
    plans.plans,
    plans.rejections,
    times.decomposition,
    deviations.deviations,
    deviations.sweeps,
    costs,
    hub_bills,
    times.resources,
)


def write_report(run: Run, folder: Path, *, figures: bool = True) -> Path:
    """Without `figures` there are no pages of cases either, as they hold little else."""
    cells = Cells(run)
    pages = [_main_page(cells, figures), *(_case_pages(cells) if figures else ())]
    return write_pages(pages, csv_files(cells), folder)


def tables_so_far(run: Run) -> str:
    """The main page as Markdown, without its figures."""
    return as_markdown(_main_page(Cells(run), figures=False))


def _main_page(cells: Cells, figures: bool) -> Page:
    title = f"Benchmark: {cells.manifest.suite}" + ", changed by flags" * cells.manifest.narrowed
    sections = (_incomplete, opening, findings, *[outcomes] * bool(compared_case(cells)), *DETAILS, _environment)
    blocks: list[Block] = []
    for section in sections:
        own = [block for block in section(cells) if figures or not isinstance(block, Chart)]
        if not all(isinstance(block, Heading) for block in own):
            blocks += own
    return Page("benchmark", title, blocks)


def _incomplete(cells: Cells) -> Iterator[Block]:
    if not (run := cells.run).complete:
        yield Paragraph(f"Incomplete: {len(run.outcomes)} of {len(run.jobs)} cells have run.", strong=True)


def _environment(cells: Cells) -> Iterator[Block]:
    machines = {o.machine.model_dump_json(): o.machine for o in cells.run.outcomes.values() if o.machine}
    scip = {r.versions["scip"] for cell in cells for r in cell.results if "scip" in r.versions}
    changed = assignments(non_default(cells.usual))
    yield Heading("How it was run")
    yield Paragraph(
        "Each cell ran in a process of its own. The usual options are the defaults"
        + f", but for {', '.join(changed)}" * bool(changed)
        + f". Money is present value in {cells.currencies}. The CSV files beside this page hold every cell's results."
    )
    for machine in machines.values():
        software = [*(f"{name} {number}" for name, number in machine.versions.items()), *(f"SCIP {n}" for n in scip)]
        hardware = f"{machine.system}, {machine.processor}, {machine.cores} cores, {machine.memory_gb:g} GB"
        yield Paragraph(f"On {hardware}, with {', '.join(software)}.")
    if not cells.manifest.paper:
        return
    yield Paragraph(
        "The paper's data is unpublished and differs from these cases, so compare ratios and orderings with it, never "
        f"dollars or seconds. {HUBS_ARE_FREE} That favours ipdh, here and in the paper."
        + " The paper's figures are in dollars."
        * (cells.currencies != "dollars")
    )
    yield Hyperlink(f"The paper: DOI {paper.DOI}", f"https://doi.org/{paper.DOI}")


def _case_pages(cells: Cells) -> Iterator[Page]:
    taken: set[str] = set()
    for title in cells.manifest.illustrate:
        name, case = slug(title), cells.manifest.cases[title]
        while name in taken:
            name += "_"
        taken.add(name)
        best = [found for problem in cells.problems if problem[0] == title and (found := cells.best(problem))]
        runs: dict[str, dict[str, list[Result]]] = {}
        own = [cell for cell in cells if cell.job.case == title]
        for cell in [cell for cell in own if not cell.changed] or own:
            runs.setdefault(cell.problem[1], {})[cell.approach] = cell.results
        operations = list(hub_operations(cells, title).values())
        blocks = [
            Paragraph("Each scenario is shown by the cheapest exactly feasible plan of any run, if there is one."),
            *case_charts.networks(name, case, best),
            *case_charts.convergence(name, runs),
            *case_charts.hubs(name, case, operations[1] if operations else ()),
            *case_charts.days(name, case),
        ]
        yield Page(f"case-{name}", f"Case: {title}", blocks)
