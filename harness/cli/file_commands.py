"""The commands that check, create, convert, import and export."""

import json
from pathlib import Path
from typing import Annotated

from hubplan.cases import limits
from hubplan.cases.errors import CaseError
from hubplan.cases.files import encodable, write_texts
from hubplan.cases.loading import load_case, read_source
from hubplan.cases.overrides import overridden, parse_overrides
from hubplan.cases.saving import check_destination, is_workbook, save
from hubplan.cases.sheets import Sheets
from hubplan.cases.sources import SETTINGS, validated
from hubplan.cases.unused import unused_contents
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import output_folder
from hubplan.harness.cli.command import NEGATIVE, SUCCESS, needing_extra
from hubplan.harness.cli.flags import CaseArgument, SetFlag, SolveFlags, argument, flag, switch, with_solve_flags
from hubplan.harness.cli.own_files import AS_IMPORTED, NOTES, is_own_output
from hubplan.harness.common.metrics import has_plan

STARTER_LOADS = 4

Destination = Annotated[str, argument("DEST", "a folder, or an .xlsx file")]
ForceFlag = Annotated[bool, switch("--force", "replace the case that is there")]


def check(source: CaseArgument, overrides: SetFlag = None) -> int:
    """Validate a case, and summarise what was read and what was not."""
    from hubplan.cases.problem import build_problem
    from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes
    from hubplan.harness.reporting.summary import summarise_case

    parsed = read_source(source)
    case = overridden(validated(parsed), parse_overrides(overrides or []))
    print(summarise_case(case))
    files = [f"{path.name}: not a file of a case" for path in parsed.other_files if not is_own_output(path)]
    if unused := [*files, *unused_contents(parsed)]:
        print("\n  ".join(["\nNot used:", *unused]))
    if causes := infeasibility_causes(build_problem(case, "cpd")):
        print("\n  ".join(["\nWith its hubs off, it has no plan:", *causes]))
    return SUCCESS


def new(
    destination: Destination,
    loads: Annotated[int | None, flag("N", "the number of loads in each network", int)] = None,
    stages: Annotated[int, flag("N", "the number of stages", int)] = 2,
    periods: Annotated[int | None, flag("N", "of equal length  [default: four of unequal length]", int)] = None,
    seed: Annotated[int, flag("N", "for the made-up data", int)] = 0,
    force: ForceFlag = False,
) -> int:
    """Write a small commented case to start from, or a made-up one of any size."""
    from hubplan.cases.synthetic import REMARKS, synthetic

    for name, value, most in (
        ("loads", loads, limits.ROWS // 2),
        ("stages", stages, limits.STAGES),
        ("periods", periods, limits.PERIODS),
    ):
        if value is not None and not 1 <= value <= most:
            raise OptionError(f"{name}: expected a whole number from 1 to {most:,}, got {value}")
    check_destination(path := Path(destination), force=force)
    sheets = synthetic(path.resolve().stem or "case", loads or STARTER_LOADS, seed, stages, periods)
    sheets.case()  # Validates it.
    save(sheets, path, REMARKS if loads is None else {})
    print(f"Wrote {path}. All of its figures are made up.")
    return SUCCESS


def convert(case: CaseArgument, destination: Destination, force: ForceFlag = False) -> int:
    """Write a case folder as a workbook, or a workbook as a folder."""
    path, source = Path(destination), read_source(case)
    sheets = Sheets.of(validated(source), source)
    if any(_is_same_file(Path(case), own) for own in (path, path / SETTINGS)):
        raise CaseError.at(str(path), "expected another place than the case's own, which would lose its comments")
    check_destination(path, force=force)
    save(sheets, path)
    print(f"Wrote {path}.")
    left = [*(file.name for file in source.other_files), *(f"sheet {title}" for title in source.other_sheets)]
    left += [f"the text beside the settings of {source.label}"] * bool(source.other_settings)
    left += [f"the text above the header of {table.label}" for table in source.tables.values() if table.above_header]
    if left:
        print(f"These are no part of a case, and were not copied: {', '.join(left)}.")
    return SUCCESS


def _is_same_file(one: Path, other: Path) -> bool:
    """Comparing paths would not do on a file system that ignores case."""
    try:
        return one.samefile(other)
    except OSError:
        return False


def import_(
    network: Annotated[str, argument("NETWORK", "pandapower's .json or .xlsx, or MATPOWER's .m")],
    out: Annotated[str, flag("DEST", "a folder, or an .xlsx file")],
    gas: Annotated[str | None, flag("FILE.json", "a pandapipes gas network")] = None,
    kv: Annotated[float | None, flag("N", "the voltage to plan  [default: the one with most lines]", float)] = None,
    drop: Annotated[list[str] | None, flag("NAME...", "omit what the model lacks; a refusal gives its name")] = None,
    force: ForceFlag = False,
) -> int:
    """Make a case from a pandapower or MATPOWER network."""
    path, dropped = Path(out), [name for names in drop or () for name in names.split(",")]
    check_destination(path, force=force)
    with needing_extra("networks"):
        from hubplan.cases.importers.networks import import_networks
        from hubplan.harness.reporting.import_notes import import_notes

        imported = import_networks(Path(network), Path(gas) if gas else None, dropped, kv)
    notes = encodable(import_notes(imported))
    save(imported.sheets, path, others={NOTES: notes, AS_IMPORTED: json.dumps(imported.plan, indent=1) + "\n"})
    print(f"{notes}\nWrote {path}" + ("." if is_workbook(path) else f", with these notes in {NOTES}."))
    return SUCCESS


@with_solve_flags
def export(
    source: CaseArgument,
    flags: SolveFlags,
    plan: Annotated[str | None, argument("RESULT.json", "the plan")] = None,
    stage: Annotated[int | None, flag("N", "of the plan  [default: the last]", int)] = None,
    period: Annotated[str | None, flag("NAME", "of the plan  [default: that of the electric peak]")] = None,
    out: Annotated[str, flag("DIR", "for the plan")] = "hubplan-export",
    model: Annotated[str | None, flag("FILE", "write the model of the flags below, as .mps, .lp or .cip")] = None,
) -> int:
    """Write a plan for pandapower and pandapipes, or a model for another solver."""
    from hubplan.formulations.verify import verify_plan
    from hubplan.harness.exporting.networks import PeriodSnapshot

    if model is not None and plan is None:
        return _export_model(source, flags, Path(model))
    if model is not None or plan is None:
        raise OptionError("export: expected either a RESULT.json, for its networks, or --model FILE")
    result = verify_plan(case := load_case(source), plan, flags.options.time_limit)
    if not result.stages:
        print(f"Nothing was written. {' '.join(result.notes)}")
        return NEGATIVE
    snapshot, folder = PeriodSnapshot(case, result, stage, period), output_folder(out)
    with needing_extra("networks"):
        files = {folder / name: text for name, text in snapshot.files().items()}
    write_texts(files)
    print(f"Wrote {' and '.join(map(str, files))}, for stage {snapshot.stage} and period {snapshot.period}.")
    if not has_plan(result):
        print("Exact physics rejects this plan: hubplan verify lists its violations.")
    return SUCCESS


def _export_model(source: str, flags: SolveFlags, path: Path) -> int:
    from hubplan.formulations.core.budget import Budget, OutOfTime
    from hubplan.formulations.hub.model import HubInfeasible
    from hubplan.formulations.solve import hubs_of, model_spec_of, problem_of
    from hubplan.harness.exporting.models import write_model

    options, (case, what_if) = flags.options, flags.apply_to(source)
    budget = Budget.of(options.time_limit)
    output_folder(path.parent)
    try:
        problem = problem_of(case, options, hubs_of(case, options, budget), what_if)
        size = write_model(model_spec_of(problem, options), path, budget)
    except (HubInfeasible, OutOfTime) as reason:
        print(f"No model was written: {str(reason) or 'the time limit was reached'}.")
        return NEGATIVE
    counts = f"{size.variables:,} variables, {size.binaries:,} of them binary, and {size.constraints:,} rows"
    print(f"Wrote {path}: {counts}.")
    return SUCCESS
