"""The two rounds of a regret run: a plan for each future, then each plan's first stage held in the other futures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

from hubplan.cases.grouping import grouped
from hubplan.cases.schema import Case, case_hash
from hubplan.formulations.core.result import Result
from hubplan.formulations.inputs.options import DEFAULTS, GIVEN_PLAN, Options
from hubplan.formulations.inputs.plan_file import PlanSource, read_document
from hubplan.formulations.inputs.what_if import apply_what_if
from hubplan.harness.common.metrics import has_plan
from hubplan.harness.running.jobs import Job, JobOutcome
from hubplan.harness.running.manifests import changed_job
from hubplan.harness.running.runner import Executor, run_jobs
from hubplan.harness.running.store import Manifest, ResultStore, Run
from hubplan.harness.suites.futures import Future

Investments = frozenset[tuple[str, str, str]]
"""The kind, site and type of each."""


@dataclass(frozen=True, eq=False)
class FirstStage:
    """What the plans of some futures all build in stage 1. `plan` is the first of those plans."""

    investments: Investments
    futures: tuple[str, ...]
    plan: Result

    @property
    def name(self) -> str:
        return " / ".join(self.futures)


def regret_manifest(case: Case, options: Options, futures: Sequence[Future], start: PlanSource) -> Manifest:
    """The first round."""
    jobs, hashed = [], case_hash(case)
    for future in futures:
        _, changes = apply_what_if(case, options, future.overrides, None, start)
        jobs.append(changed_job(case, hashed, options, changes, f"future {future.name}"))
    return Manifest(suite="regret", futures=tuple(futures), jobs=tuple(jobs), cases={case.name: case})


def run_regret(manifest: Manifest, store: ResultStore, execute: Executor, log: TextIO, *, fresh: bool = False) -> None:
    """The store must be locked. The second round follows from the stored first, so both resume."""
    print(f"Planning each of the {len(manifest.futures)} futures.", file=log)
    run_jobs(manifest, store, execute, log, fresh=fresh)
    if held := tuple(_held_jobs(store.read())):
        print("Holding each first stage in the other futures.", file=log)
        both = manifest.model_copy(update={"jobs": (*manifest.jobs, *held)})
        run_jobs(both, store, execute, log, fresh=fresh, only=held)


def outcome_in(run: Run, future: Future, held: Investments | None = None) -> JobOutcome | None:
    """Of the future's own solve, or of the one that holds a first stage in it."""
    for job in run.manifest.jobs:
        own = None if job.what_if.held is None else {(one.kind, one.site, one.type) for one in job.what_if.held}
        if job.what_if.overrides == future.overrides and own == held:
            return run.outcomes.get(job.key)
    return None


def own_results(run: Run) -> dict[str, Result]:
    """By the name of each future whose own solve has ended."""
    outcomes = ((future.name, outcome_in(run, future)) for future in run.manifest.futures)
    return {name: outcome.result for name, outcome in outcomes if outcome and outcome.result}


def first_stages(run: Run) -> list[FirstStage]:
    """The distinct ones, in the order of the futures."""
    plans = {name: result for name, result in own_results(run).items() if has_plan(result)}
    alike = grouped(plans, lambda f: frozenset((b.kind, b.site, b.type) for b in plans[f].investments if b.stage == 1))
    return [FirstStage(investments, tuple(names), plans[names[0]]) for investments, names in alike.items()]


def _held_jobs(run: Run) -> Iterator[Job]:
    """None is needed in a future whose own plan has that first stage, or that is proved to have no plan."""
    [case], results = run.manifest.cases.values(), own_results(run)
    job = run.manifest.jobs[0]
    options = Options(**job.options | ({"start": DEFAULTS.start} if job.options["start"] == GIVEN_PLAN else {}))
    for first in first_stages(run):
        for future in run.manifest.futures:
            own = results.get(future.name)
            if future.name not in first.futures and not (own and own.status == "infeasible"):
                plan = _continued(first.plan, own if own and has_plan(own) else first.plan)
                _, changes = apply_what_if(case, options, future.overrides, plan, options.start, fix_until=1)
                label = f"first stage of {first.name} in future {future.name}"
                yield changed_job(case, job.case_hash, options, changes, label)


def _continued(first: Result, rest: Result) -> dict[str, Any]:
    """Stage 1 of one plan and the later stages of another, as a start. It need not be feasible."""
    (early, _), (late, _) = read_document(first), read_document(rest)
    held = {(made["kind"], made["site"]): made for made in early["investments"] if made["stage"] == 1}
    others = (made for made in late["investments"] if (made["kind"], made["site"]) not in held)
    put_off = [made | {"stage": max(made["stage"], 2)} for made in others if len(rest.stages) > 1]
    return {"investments": [*held.values(), *put_off], "stages": [early["stages"][0], *late["stages"][1:]]}
