"""From a suite to jobs, and from those that the folder lacks to stored outcomes."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from statistics import mode
from typing import Any, TextIO

from hubplan.cases.schema import Case, case_hash
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.model.registry import formulation_named
from hubplan.harness.running.isolation import CompletedJob, run_isolated
from hubplan.harness.running.jobs import Job, JobRequest, StopCondition
from hubplan.harness.running.machine import code_digest
from hubplan.harness.running.progress import SuiteProgress
from hubplan.harness.running.store import Manifest, ResultStore
from hubplan.harness.suites.suite import Cell, Suite

Executor = Callable[[Sequence[JobRequest], Callable[[Job], None]], Generator[CompletedJob, None, None]]
"""Runs orders, says when each starts, and yields them as they end."""

GROWTH_SECONDS = 600.0


def one_at_a_time(
    requests: Sequence[JobRequest], starting: Callable[[Job], None]
) -> Generator[CompletedJob, None, None]:
    for request in requests:
        starting(request.job)
        yield run_isolated(request)


def manifest_of(suite: Suite, *, narrowed: bool = False) -> Manifest:
    """The suite's solves, then both hub models on each case that has hubs in use, then its growth targets."""
    cases: dict[str, Case] = {cell.case.name: cell.case for cell in suite.cells}
    hashes = {name: case_hash(case) for name, case in cases.items()}

    def job(kind: Any, cell: Cell, options: Options, **more: object) -> Job:
        name, code = cell.case.name, code_digest(options.formulation)
        known = {"case": name, "case_hash": hashes[name], "memory_limit": cell.memory_limit, "code": code}
        return Job.model_validate({"kind": kind, "options": options.model_dump(), **known, **more})

    dispatch = mode(cell.options.hub_dispatch for cell in suite.cells)
    jobs = [
        job("solve", cell, cell.options, repeat=cell.repeat, goals=_stop_conditions(suite, cell))
        for cell in suite.cells
    ]
    jobs += [
        job("hubs", cell, Options(hub_model=model, hub_dispatch=dispatch, time_limit=suite.hub_time_limit))
        for cell in suite.cells
        if cell.options.scenario == "ipdh" and cell.case.hubs and suite.hub_time_limit
        for model in ("exact", "linear")
    ]
    jobs += [
        job("growth", cell, Options(scenario=scenario, time_limit=GROWTH_SECONDS), copies=target.copies)
        for target in suite.targets
        for cell in suite.cells
        if target.measure == "growth" and cell.case.name == target.case
        for scenario in set(target.scenario) & {cell.options.scenario}
    ]
    return Manifest(
        suite=suite.name,
        narrowed=narrowed,
        jobs=tuple({job.key: job for job in jobs}.values()),
        not_applicable=suite.not_applicable,
        targets=suite.targets,
        illustrate=suite.illustrate,
        scale=suite.scale,
        cases=cases,
    )


def _stop_conditions(suite: Suite, cell: Cell) -> list[StopCondition]:
    """An approximation's costs during a solve are its own, so they decide nothing."""
    if not cell.stop_early or not formulation_named(cell.options.formulation).certifies:
        return []
    return [
        StopCondition(cost=(1 + target.share(level)) * target.cost, seconds=getattr(target, level))
        for target in suite.targets
        if target.measure == "reached" and target.case == cell.case.name and cell.options.scenario in target.scenario
        for level in ("must", "aim")
    ]


def run_jobs(manifest: Manifest, store: ResultStore, execute: Executor, log: TextIO, *, fresh: bool = False) -> None:
    """The store must be locked. A job that failed is tried again."""
    store.begin(manifest)
    waiting = [job for job in manifest.jobs if fresh or (stored := store.get(job)) is None or stored.failed]
    with SuiteProgress(log, len(manifest.jobs), waiting) as progress:
        for kinds in (("solve", "hubs"), ("growth",)):
            requests = [_request(manifest, store, job) for job in waiting if job.kind in kinds]
            with closing(execute(requests, progress.starting)) as endings:
                for completed in endings:
                    store.put(completed)
                    progress.ended(
                        completed.job, completed.outcome, store.log(completed.job) if completed.log else None
                    )


def _request(manifest: Manifest, store: ResultStore, job: Job) -> JobRequest:
    """A growth job gets the first plan that the run has for its case and scenario."""
    alike = (
        store.get(other)
        for other in (manifest.jobs if job.kind == "growth" else ())
        if (other.case, other.options["scenario"]) == (job.case, job.options["scenario"])
    )
    plan = next((found.result for found in alike if found and found.result and found.result.exact), None)
    return JobRequest(job=job, case=manifest.cases[job.case], plan=plan)
