"""The commands that make, convert, import and export. They take what those in `commands` take."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hubplan.cases import limits
from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.files import write_text
from hubplan.cases.loading import load_case, read_source
from hubplan.cases.overrides import overridden
from hubplan.cases.saving import check_free, is_workbook, save
from hubplan.cases.sheets import Sheets
from hubplan.cases.sources import SETTINGS, validated
from hubplan.cases.synthetic import REMARKS, synthetic
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import output_folder
from hubplan.harness.cli.app import NO_PLAN, PLAN
from hubplan.harness.cli.solve_commands import options_of, what_if_of
from hubplan.harness.common.formatting import significant

if TYPE_CHECKING:
    from hubplan.cases.importers.networks import Imported

STARTER_LOADS = 4
NOTES, AS_IMPORTED = "import-notes.txt", "as-imported.json"


def new(arguments: Namespace, started: float) -> int:
    path, loads = Path(arguments.destination), STARTER_LOADS if arguments.loads is None else arguments.loads
    for flag, value, most in (
        ("loads", loads, limits.ROWS // 2),
        ("stages", arguments.stages, limits.STAGES),
        ("periods", arguments.periods, limits.PERIODS),
    ):
        if value is not None and not 1 <= value <= most:
            raise OptionError(f"{flag}: expected a whole number from 1 to {most:,}, got {value}")
    check_free(path, force=arguments.force)
    sheets = synthetic(path.resolve().stem or "case", loads, arguments.seed, arguments.stages, arguments.periods)
    sheets.case()
    save(sheets, path, REMARKS if arguments.loads is None else {})
    print(f"Wrote {path}. All of its figures are made up.")
    return PLAN


def convert(arguments: Namespace, started: float) -> int:
    path, source = Path(arguments.destination), read_source(arguments.case)
    sheets = Sheets.of(validated(source), source)
    if path.exists() and Path(arguments.case).resolve() in (path.resolve(), path.resolve() / SETTINGS):
        raise CaseError([Fault(str(path), "expected another place than the case's own, which would lose its comments")])
    check_free(path, force=arguments.force)
    save(sheets, path)
    print(f"Wrote {path}.")
    if left := [
        *source.unread,
        *(f"the text above the header of {t.label}" for t in source.tables.values() if t.titled),
    ]:
        print(f"These are no part of a case, and were not copied: {', '.join(left)}.")
    return PLAN


def import_(arguments: Namespace, started: float) -> int:
    path, drop = Path(arguments.out), [name for names in arguments.drop for name in names.split(",")]
    check_free(path, force=arguments.force)
    with _extra():
        from hubplan.cases.importers.networks import import_networks

        found = import_networks(Path(arguments.network), arguments.gas and Path(arguments.gas), drop, arguments.kv)
    sections = {
        "Dropped": list(found.findings.dropped.values()),
        "Approximated": found.findings.approximated,
        "Placeholders, for you to replace": found.findings.placeholders,
        "Checked, as it was switched": list(_checks(found)),
    }
    notes = "\n\n".join("\n- ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines) + "\n"
    save(found.sheets, path, others={NOTES: notes, AS_IMPORTED: json.dumps(found.plan, indent=1) + "\n"})
    print(f"{notes}\nWrote {path}" + ("." if is_workbook(path) else f", with these notes in {NOTES}."))
    return PLAN


def _checks(found: "Imported") -> Iterator[str]:
    from hubplan.formulations.verify import verify_plan

    verdict = verify_plan(found.case, found.plan, 0)
    exact = verdict.stages[0].exact
    tools = (
        ("Voltages", exact.voltage_pu, "pandapower's", "pu", ""),
        ("Pressures", exact.pressure_bar_abs, "pandapipes'", "bar", "gas-"),
    )
    for part, (quantity, own, tool, unit, flag) in zip(found.parts, tools, strict=False):
        if apart := [abs(own[node][0] - level) for node, level in part.levels.items() if node in own]:
            yield f"{quantity} are within {significant(max(apart))} {unit} of {tool} own, at {len(apart):,} nodes."
        else:
            yield f"{quantity} could not be compared with {tool} own, as one of the two flows has no solution."
        if part.meshed:
            yield f"That network has loops. A plan opens them, unless it is solved with --{flag}topology meshed."
    if verdict.exact and (violations := verdict.exact.violations):
        yield f"It breaks {len(violations)} of its limits. The first: {violations[0].message}."


def export(arguments: Namespace, started: float) -> int:
    if (arguments.result is None) == (arguments.model is None):
        raise OptionError("export: expected either a RESULT.json, for its networks, or --model FILE")
    return _export_networks(arguments) if arguments.model is None else _export_model(arguments)


def _export_model(arguments: Namespace) -> int:
    from hubplan.formulations.core.budget import Budget, OutOfTime
    from hubplan.formulations.hub.model import HubInfeasible
    from hubplan.formulations.solve import hubs_of, model_spec_of, problem_of
    from hubplan.harness.exporting.models import write_model

    options, path = options_of(arguments), Path(arguments.model)
    (case, what_if), budget = what_if_of(options, arguments), Budget.of(options.time_limit)
    output_folder(path.parent)
    try:
        problem = problem_of(case, options, hubs_of(case, options, budget), what_if)
        size = write_model(model_spec_of(problem, options), path, budget)
    except (HubInfeasible, OutOfTime) as reason:
        print(f"No model was written: {str(reason) or 'the time limit was reached'}.")
        return NO_PLAN
    print(
        f"Wrote {path}: {size.variables:,} variables, {size.binaries:,} of them binary, and {size.constraints:,} rows."
    )
    return PLAN


def _export_networks(arguments: Namespace) -> int:
    from hubplan.formulations.verify import verify_plan
    from hubplan.harness.exporting.networks import PeriodSnapshot

    case = load_case(arguments.case)
    result = verify_plan(case, arguments.result, options_of(arguments).time_limit)
    if not result.stages:
        print(f"Nothing was written. {' '.join(result.notes)}")
        return NO_PLAN
    case = overridden(case, result.overrides)
    stage, periods = len(result.stages) if arguments.stage is None else arguments.stage, [p.name for p in case.profiles]
    period = arguments.period or max(case.profiles, key=lambda own: own.electric).name
    if not 1 <= stage <= len(result.stages):
        raise OptionError(f"stage: expected 1 to {len(result.stages)}, got {stage}")
    if period not in periods:
        raise CaseError(
            [Fault("--period", f"expected a period of the case, got {period!r}{suggestion(period, periods)}")]
        )
    folder, point = output_folder(arguments.out), PeriodSnapshot(case, result, stage - 1, periods.index(period))
    with _extra():
        files = {"pandapower.json": point.electricity()}
        files |= {"pandapipes.json": point.gas(case.gas)} if case.gas and case.gas_nodes else {}
    for name, text in files.items():
        write_text(folder / name, text)
    print(f"Wrote {' and '.join(str(folder / name) for name in files)}, for stage {stage} and period {period}.")
    if result.status != "feasible":
        print("Exact physics rejects this plan: hubplan verify lists its violations.")
    return PLAN


@contextmanager
def _extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise OptionError(f'{error.name} is not installed; in the checkout, run pip install ".[networks]"') from None
