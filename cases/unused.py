"""What a valid case's files hold that no plan depends on, so that a user does not take it to be applied."""

from collections.abc import Iterator

from hubplan.cases.cells import column_name, table_name
from hubplan.cases.columns import PROFILE_COLUMNS
from hubplan.cases.sources import ParsedCase
from hubplan.cases.specs import FORMAT_2_TABLES
from hubplan.cases.tables import ParsedTable
from hubplan.cases.usage import needed_profiles, used_paths, used_shapes

COMMENT = ("#", "sep=")
"""How a comment starts, and the line that tells Excel the delimiter."""
NEEDS_FORMAT_2 = "read only if the case says format = 2"


def format_2_names(source: ParsedCase) -> list[str]:
    """The files, sheets and columns of a case of format 1 that format 2 would read. They may be the user's own."""
    files = [path.name for path in source.other_files if _is_format_2_file(source, path.name)]
    sheets = [f"sheet {title}" for title in source.other_sheets if _is_format_2_sheet(source, title)]
    columns = [
        f"column {heading} of {table.label}"
        for table in source.tables.values()
        for heading in table.extra_columns
        if column_name(heading) in table.spec.later_columns
    ]
    return [*files, *sheets, *columns]


def _is_format_2_file(source: ParsedCase, name: str) -> bool:
    return source.format == 1 and name.lower() in (f"{table}.csv" for table in FORMAT_2_TABLES)


def _is_format_2_sheet(source: ParsedCase, title: str) -> bool:
    return source.format == 1 and table_name(title) in FORMAT_2_TABLES


def unused_file(source: ParsedCase, name: str) -> str:
    return f"{name}: {NEEDS_FORMAT_2 if _is_format_2_file(source, name) else 'not a file of a case'}"


def unused_contents(source: ParsedCase) -> Iterator[str]:
    """A line for each sheet, setting, table and column, with the reason. Whole files are left to the caller."""
    tables = source.tables
    for title in source.other_sheets:
        yield f"sheet {title}: {NEEDS_FORMAT_2 if _is_format_2_sheet(source, title) else 'not a table of a case'}"
    for text in source.other_settings:
        if not text.startswith(COMMENT):
            yield f"{source.label}: {text!r:.60} is not part of a setting with a value"
    if "gas" in (source.settings or {}) and not tables["gas_nodes"].rows:
        yield f"{source.label}, section gas: the case has no gas nodes"
    for name, table in tables.items():
        if table.rows and not tables[sites := _users_of(name)].rows:
            yield f"{table.label}: the case has no {sites.replace('_', ' ')}"
        else:
            yield from _unused_in(table)
    needed = needed_profiles(tables)
    needed["gas_price_per_mwh"] |= bool(tables["gas_nodes"].rows)  # The system objective buys their gas.
    for column in needed:
        if not needed[column] and any(row.values.get(column) for row in tables["profiles"].rows):
            yield f"{tables['profiles'].label}, column {column}: no gas load or hub uses it"
    shapes = used_shapes(tables)
    in_series = shapes | {column for column in PROFILE_COLUMNS if needed.get(column, True)}
    for name, used in (("shapes", shapes), ("growth", used_paths(tables)), ("series", in_series)):
        yield from _unused_columns(tables[name], used)


def _users_of(table: str) -> str:
    """The table whose rows refer to a table of types. For any other table, itself."""
    return table.replace("_types", "s")


def _unused_in(table: ParsedTable) -> Iterator[str]:
    for text in table.above_header:
        if not text.startswith(COMMENT):
            yield f"{table.label}: {text!r:.60} is above the header"
    for heading in table.extra_columns:
        reason = NEEDS_FORMAT_2 if column_name(heading) in table.spec.later_columns else "not a column of this table"
        yield f"{table.label}, column {' '.join(heading.split())}: {reason}"
    for number in table.unheaded_columns:
        yield f"{table.label}, column {number}: it has values and no heading"


def _unused_columns(table: ParsedTable, used: set[str]) -> Iterator[str]:
    for column in table.named_columns:
        is_zero_profile = column.name in PROFILE_COLUMNS and column.values and not any(column.values)
        if column.name and column.name not in used and not is_zero_profile:
            reason = "not a column of numbers from 0" if column.values is None else "no load or renewable uses it"
            yield f"{table.label}, column {' '.join(column.name.split())}: {reason}"
