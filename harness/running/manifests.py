"""The jobs of a suite, or of a sweep: one case solved for several values of one setting."""

from statistics import mode
from typing import Any

from hubplan.cases.errors import CaseError
from hubplan.cases.overrides import number_in
from hubplan.cases.schema import Case, case_hash
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.plan_file import PlanSource
from hubplan.formulations.inputs.what_if import WhatIf, apply_what_if
from hubplan.formulations.model.registry import formulation_named
from hubplan.harness.running.jobs import Job, StopCondition
from hubplan.harness.running.machine import code_digest
from hubplan.harness.running.store import Manifest
from hubplan.harness.suites.suite import MEMORY_LIMIT, Cell, Suite

MOST_VALUES = 1000
LABEL = "the sweep"
GROWTH_SECONDS = 600.0


def _job(kind: str, case: str, hashed: str, options: Options, memory_limit: float, **more: object) -> Job:
    known = {"kind": kind, "case": case, "case_hash": hashed, "memory_limit": memory_limit, **more}
    return Job.model_validate(known | {"options": options.model_dump(), "code": code_digest(options.formulation)})


def changed_job(case: Case, hashed: str, options: Options, changes: WhatIf, label: str = "") -> Job:
    """A solve of the case with some changes. `hashed` is of the case without them."""
    return _job("solve", case.name, hashed, options, MEMORY_LIMIT, what_if=changes, label=label)


def manifest_of(suite: Suite, *, narrowed: bool = False) -> Manifest:
    """The suite's solves, then both hub models on each case that has hubs in use, then its growth targets."""
    cases: dict[str, Case] = {cell.case.name: cell.case for cell in suite.cells}
    hashes = {name: case_hash(case) for name, case in cases.items()}

    def job(kind: str, cell: Cell, options: Options, **more: object) -> Job:
        return _job(kind, cell.case.name, hashes[cell.case.name], options, cell.memory_limit, **more)

    dispatch = mode(cell.options.hub_dispatch for cell in suite.cells)
    jobs = [job("solve", c, c.options, repeat=c.repeat, goals=_stop_conditions(suite, c)) for c in suite.cells]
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
        ladder=suite.ladder,
        paper=suite.paper,
        cases=cases,
    )


def _stop_conditions(suite: Suite, cell: Cell) -> list[StopCondition]:
    """An approximation gets none, as the costs that it reports during a solve are not exact."""
    if not cell.stop_early or not formulation_named(cell.options.formulation).certifies:
        return []
    return [
        StopCondition(cost=(1 + target.tolerance(level)) * target.cost, seconds=getattr(target, level))
        for target in suite.targets
        if target.measure == "reached" and target.case == cell.case.name and cell.options.scenario in target.scenario
        for level in ("must", "aim")
    ]


def parse_sweep(text: str) -> tuple[str, list[int | float]]:
    """KEY=A,B,C lists the values. KEY=FROM:TO:COUNT spaces COUNT of them evenly, both ends included."""
    key, _, rest = map(str.strip, text.partition("="))
    if not rest or rest.count(":") not in (0, 2):
        raise CaseError.at(LABEL, f"expected KEY=A,B,C or KEY=FROM:TO:COUNT, got {text!r}")
    values = [number_in(part, LABEL, key) for part in rest.split(":" if ":" in rest else ",")]
    count = values[2] if ":" in rest else len(values)
    if not isinstance(count, int) or not 2 <= count <= MOST_VALUES:
        raise CaseError.at(LABEL, f"expected a count of 2 to {MOST_VALUES:,} values, got {count}", column=key)
    if ":" in rest:
        spaced = (values[0] + step * (values[1] - values[0]) / (count - 1) for step in range(count))
        values = [number_in(f"{round(value, 12):.12g}", LABEL, key) for value in spaced]
    return key, sorted(set(values))


def sweep_manifest(
    case: Case,
    options: Options,
    text: str,
    overrides: dict[str, Any],
    fix: PlanSource | None,
    start: PlanSource,
    fix_until: int | None = None,
) -> Manifest:
    """Every value is checked before any is solved."""
    key, values = parse_sweep(text)
    if key in overrides:
        raise CaseError.at("--set", "expected another key than the one that is swept", column=key)
    jobs, hashed = [], case_hash(case)
    for value in values:
        _, changes = apply_what_if(case, options, overrides | {key: value}, fix, start, LABEL, fix_until)
        jobs.append(changed_job(case, hashed, options, changes))
    return Manifest(suite="sweep", swept=key, jobs=tuple(jobs), cases={case.name: case})
