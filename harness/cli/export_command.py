"""The command that writes a plan or a model for other tools."""

from pathlib import Path
from typing import Annotated

from hubplan.cases.files import write_texts
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import overridden
from hubplan.formulations.core.choices import OptionError
from hubplan.formulations.core.result import output_folder
from hubplan.harness.cli.command import NEGATIVE, SUCCESS, needing_extra
from hubplan.harness.cli.flags import CaseArgument, SolveFlags, argument, flag, with_solve_flags
from hubplan.harness.common.metrics import has_plan


@with_solve_flags
def export(
    source: CaseArgument,
    flags: SolveFlags,
    plan: Annotated[str | None, argument("RESULT.json", "the plan")] = None,
    stage: Annotated[int | None, flag("N", "of the plan  [default: the last]", int)] = None,
    period: Annotated[str | None, flag("NAME", "of the plan  [default: that of the highest net load]")] = None,
    out: Annotated[str, flag("DIR", "for the plan")] = "hubplan-export",
    model: Annotated[str | None, flag("FILE", "write the model of the flags below, as .mps, .lp or .cip")] = None,
) -> int:
    """Write a plan for pandapower and pandapipes, or a model for another solver."""
    from hubplan.formulations.verify import verify_plan
    from hubplan.harness.exporting.networks import network_files
    from hubplan.harness.exporting.snapshot import PeriodSnapshot

    if model is not None and plan is None:
        return _export_model(source, flags, Path(model))
    if model is not None or plan is None:
        raise OptionError("export: expected either a RESULT.json, for its networks, or --model FILE")
    result = verify_plan(case := load_case(source), plan, flags.options.time_limit, flags.options.year)
    if not result.stages:
        print(f"Nothing was written. {' '.join(result.notes)}")
        return NEGATIVE
    snapshot, folder = PeriodSnapshot(overridden(case, result.overrides), result, stage, period), output_folder(out)
    with needing_extra("networks"):
        files = {folder / name: text for name, text in network_files(snapshot).items()}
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
