"""What a valid case's files hold that no plan depends on, so that a user does not take it to be applied."""

from collections.abc import Iterator

from hubplan.cases.sources import ParsedCase
from hubplan.cases.tables import ParsedTable
from hubplan.cases.validation import needed_profiles

COMMENT = ("#", "sep=")
"""How a comment starts, and the line that tells Excel the delimiter."""


def unused_contents(source: ParsedCase) -> Iterator[str]:
    """A line for each sheet, setting, table and column, with the reason. Whole files are left to the caller."""
    tables = source.tables
    yield from (f"sheet {title}: not a table of a case" for title in source.other_sheets)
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


def _users_of(table: str) -> str:
    """The table whose rows refer to a table of types. For any other table, itself."""
    return table.replace("_types", "s")


def _unused_in(table: ParsedTable) -> Iterator[str]:
    for text in table.above_header:
        if not text.startswith(COMMENT):
            yield f"{table.label}: {text!r:.60} is above the header"
    for heading in table.extra_columns:
        yield f"{table.label}, column {' '.join(heading.split())}: not a column of this table"
    for number in table.unheaded_columns:
        yield f"{table.label}, column {number}: it has values and no heading"
