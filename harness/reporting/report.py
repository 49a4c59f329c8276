"""A run's whole report: the comparisons, and a page for each case."""

from collections.abc import Iterator
from pathlib import Path

from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS
from hubplan.harness.reporting import comparisons, illustrations, paper
from hubplan.harness.reporting.claims import claims
from hubplan.harness.reporting.document import Block, Heading, Link, Page, Prose, slug
from hubplan.harness.reporting.files import write_pages
from hubplan.harness.reporting.findings import findings
from hubplan.harness.reporting.hubs import hub_bills, hub_operations
from hubplan.harness.reporting.records import csv_files
from hubplan.harness.reporting.scale import scale
from hubplan.harness.reporting.targets import targets
from hubplan.harness.running.store import Run
from hubplan.harness.summary import HUBS_ARE_FREE
from hubplan.harness.trials import Trials

SECTIONS = (
    findings,
    targets,
    scale,
    comparisons.failures,
    claims,
    comparisons.plans,
    comparisons.rejections,
    comparisons.decomposition,
    comparisons.profiles,
    comparisons.deviations,
    comparisons.sweeps,
    comparisons.costs,
    hub_bills,
    comparisons.resources,
)


def write_report(run: Run, folder: Path) -> None:
    trials = Trials(run)
    write_pages([_main_page(run, trials), *_case_pages(run, trials)], csv_files(run, trials), folder)


def _main_page(run: Run, trials: Trials) -> Page:
    blocks: list[Block] = []
    if not run.complete:
        blocks.append(
            Prose(f"Incomplete: {len(run.outcomes)} of {len(run.manifest.jobs)} cells have run.", strong=True)
        )
    blocks += [block for section in (*SECTIONS, _setting) for block in section(run, trials)]
    return Page("benchmark", f"Benchmark: {run.manifest.suite}" + ", changed by flags" * run.manifest.narrowed, blocks)


def _setting(run: Run, trials: Trials) -> Iterator[Block]:
    machines = {o.machine.model_dump_json(): o.machine for o in run.outcomes.values() if o.machine}
    scip = {r.versions["scip"] for trial in trials for r in trial.results if "scip" in r.versions}
    changed = [f"{key}={value}" for key, value in trials.usual.items() if value != getattr(DEFAULTS, key, None)]
    yield Heading("How it was run")
    yield Prose(
        "Each cell ran in a process of its own. The usual options are the defaults"
        + f", but for {', '.join(changed)}" * bool(changed)
        + ". Money is present value in dollars. The CSV files beside this page hold every cell's figures."
    )
    for machine in machines.values():
        software = [*(f"{name} {number}" for name, number in machine.versions.items()), *(f"SCIP {n}" for n in scip)]
        hardware = f"{machine.system}, {machine.processor}, {machine.cores} cores, {machine.memory_gb:g} GB"
        yield Prose(f"On {hardware}, with {', '.join(software)}.")
    yield Prose(
        "The paper's data is unpublished and differs from these cases, so compare ratios and orderings with it, never "
        f"dollars or seconds. {HUBS_ARE_FREE} That favours ipdh, here and in the paper."
    )
    yield Link(f"The paper: DOI {paper.DOI}", f"https://doi.org/{paper.DOI}")


def _case_pages(run: Run, trials: Trials) -> Iterator[Page]:
    taken: set[str] = set()
    for title in run.manifest.illustrate:
        name, case = slug(title), run.manifest.cases[title]
        while name in taken:
            name += "_"
        taken.add(name)
        best = [found for problem in trials.problems if problem[0] == title and (found := trials.best(problem))]
        runs: dict[str, dict[str, list[Result]]] = {}
        own = [trial for trial in trials if trial.job.case == title]
        for trial in [trial for trial in own if not trial.changed] or own:
            runs.setdefault(trial.problem[1], {})[trial.way] = trial.results
        operations = list(hub_operations(run, trials, title).values())
        blocks = [
            Prose("Each scenario is shown by the cheapest exactly feasible plan of any run, if there is one."),
            *illustrations.networks(name, case, best),
            *illustrations.convergence(name, runs),
            *illustrations.hubs(name, case, operations[1] if operations else ()),
            *illustrations.typical_day(name, case),
        ]
        yield Page(f"case-{name}", f"Case: {title}", blocks)
