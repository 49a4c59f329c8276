"""A sweep: one case, solved for each of some values of one setting or of one column's scale."""

from hubplan.cases.errors import CaseError, Fault
from hubplan.cases.overrides import number_in
from hubplan.cases.schema import Case, case_hash
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.plan_file import PlanSource
from hubplan.formulations.inputs.what_if import apply_what_if
from hubplan.harness.running.jobs import Job
from hubplan.harness.running.machine import code_digest
from hubplan.harness.running.store import Manifest
from hubplan.harness.suites.suite import MEMORY_LIMIT

MOST_VALUES = 1000
LABEL = "the sweep"


def parse_sweep(text: str) -> tuple[str, list[int | float]]:
    """KEY=A,B,C lists the values. KEY=FROM:TO:COUNT spaces so many evenly, both ends included."""
    key, _, rest = map(str.strip, text.partition("="))
    if not rest or rest.count(":") not in (0, 2):
        raise CaseError([Fault(LABEL, f"expected KEY=A,B,C or KEY=FROM:TO:COUNT, got {text!r}")])
    values = [number_in(part, LABEL, key) for part in rest.split(":" if ":" in rest else ",")]
    count = values[2] if ":" in rest else len(values)
    if not isinstance(count, int) or not 2 <= count <= MOST_VALUES:
        raise CaseError([Fault(LABEL, f"expected a count of 2 to {MOST_VALUES:,} values, got {count}", column=key)])
    if ":" in rest:
        spaced = (values[0] + step * (values[1] - values[0]) / (count - 1) for step in range(count))
        values = [number_in(f"{round(value, 12):.12g}", LABEL, key) for value in spaced]
    return key, sorted(set(values))


def sweep_manifest(
    case: Case,
    options: Options,
    text: str,
    overrides: dict[str, str | int | float],
    fix: PlanSource | None,
    start: PlanSource,
) -> Manifest:
    """Every value is checked before any is solved."""
    key, values = parse_sweep(text)
    if key in overrides:
        raise CaseError([Fault("--set", "expected another key than the one that is swept", column=key)])
    known = {"case": case.name, "case_hash": case_hash(case), "code": code_digest(options.formulation)}
    jobs = []
    for value in values:
        _, changes = apply_what_if(case, options, overrides | {key: value}, fix, start, LABEL)
        asked = {"options": options.model_dump(), "what_if": changes}
        jobs.append(Job.model_validate({"kind": "solve", "memory_limit": MEMORY_LIMIT, **known, **asked}))
    return Manifest(suite="sweep", swept=key, jobs=tuple(jobs), cases={case.name: case})
