"""The commands that check, create, convert and extend a case."""

from pathlib import Path
from typing import Annotated

from hubplan.cases import limits
from hubplan.cases.errors import CaseError
from hubplan.cases.loading import read_source
from hubplan.cases.overrides import overridden, parse_overrides
from hubplan.cases.saving import check_destination, save
from hubplan.cases.sheets import Sheets
from hubplan.cases.sources import ParsedCase, validated
from hubplan.cases.specs import SETTINGS
from hubplan.cases.unused import format_2_names, unused_contents, unused_file
from hubplan.formulations.core.choices import OptionError
from hubplan.harness.cli.command import SUCCESS
from hubplan.harness.cli.flags import CaseArgument, ForceFlag, SetFlag, argument, flag
from hubplan.harness.cli.own_files import is_own_output

STARTER_LOADS = 4
CATALOGUE_HELP = "a .csv or .xlsx table of types  [default: a small one, with placeholder prices]"

Destination = Annotated[str, argument("DEST", "a folder, or an .xlsx file")]


def check(source: CaseArgument, overrides: SetFlag = None) -> int:
    """Validate a case, and summarise what was read and what was not."""
    from hubplan.cases.problem import build_problem
    from hubplan.formulations.diagnose.necessary_conditions import infeasibility_causes
    from hubplan.harness.reporting.case_summary import summarise_case

    parsed = read_source(source)
    case = overridden(validated(parsed), parse_overrides(overrides or []))
    print(summarise_case(case))
    files = [unused_file(parsed, path.name) for path in parsed.other_files if not is_own_output(path)]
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
    source = read_source(case)
    print("\n".join(write_copy(case, source, Sheets.of(validated(source), source), Path(destination), force=force)))
    return SUCCESS


def candidates(
    case: CaseArgument,
    catalogue: Annotated[str | None, flag("FILE", CATALOGUE_HELP)] = None,
    most: Annotated[int, flag("N", "the most types for one site; more make a solve slower", int)] = 3,
    out: Annotated[str | None, flag("DEST", "a folder, or an .xlsx file  [default: change the case]")] = None,
    force: ForceFlag = False,
) -> int:
    """Give each existing asset the larger types of a catalogue."""
    from hubplan.cases.candidates import add_to, additions
    from hubplan.cases.catalogue import STANDARD, read_catalogue
    from hubplan.cases.editing import save_in_place
    from hubplan.harness.reporting.candidates import summarise_additions

    if most < 1:
        raise OptionError(f"most: expected a whole number from 1, got {most}")
    source, path = read_source(case), STANDARD if catalogue is None else Path(catalogue)
    found = additions(loaded := validated(source), read_catalogue(path), most, path.name)
    sheets, plain = Sheets.of(loaded, source), Sheets.of(loaded)
    for added in found:
        add_to(sheets.tables, added)
        add_to(plain.tables, added)
    if (raises_format := plain.format > source.format) and (names := format_2_names(source)):
        message = f"the catalogue's types need format 2, which would read your own {', '.join(names)}; rename that"
        raise CaseError.at(case, message)
    lines = list(summarise_additions(found, most))
    if raises_format:
        lines.append("The case is now in format 2, for the new types' capacitances, lifetimes or failure rates.")
    if catalogue is None:
        lines.append(f"The prices and lifetimes are placeholders. For your own, edit a copy of {STANDARD}.")
    if out is not None:
        sheets.case()  # Validates it.
        lines += write_copy(case, source, sheets, Path(out), force=force)
    elif any(added.candidates for added in found):
        save_in_place(case, source, sheets)
        lines.append(f"Changed {case}.")
    else:
        lines.append(f"Nothing to add, so {case} is as it was.")
    print("\n".join(lines))
    return SUCCESS


def write_copy(case: str, source: ParsedCase, sheets: Sheets, path: Path, *, force: bool) -> list[str]:
    """Returns the lines that say what was written, and what was not."""
    if any(_is_same_file(Path(case), own) for own in (path, path / SETTINGS)):
        raise CaseError.at(str(path), "expected another place than the case's own, which would lose its comments")
    check_destination(path, force=force)
    save(sheets, path)
    left = [*(file.name for file in source.other_files), *(f"sheet {title}" for title in source.other_sheets)]
    left += [f"the text beside the settings of {source.label}"] * bool(source.other_settings)
    left += [f"the text above the header of {table.label}" for table in source.tables.values() if table.above_header]
    return [f"Wrote {path}.", *[f"These are no part of a case, and were not copied: {', '.join(left)}."] * bool(left)]


def _is_same_file(one: Path, other: Path) -> bool:
    """Comparing paths would not do on a file system that ignores case."""
    try:
        return one.samefile(other)
    except OSError:
        return False
