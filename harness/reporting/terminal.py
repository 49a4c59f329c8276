"""A result in the terminal. Its longest parts are shortened until it fits a screen."""

from collections.abc import Iterator, Sequence

from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.core.result import Exact, Result
from hubplan.harness.common.formatting import table
from hubplan.harness.reporting import summary
from hubplan.harness.reporting.summary import TableData

SCREEN_LINES, SCREEN_COLUMNS = 48, 120
MOST_ROWS = 5
SHORTENED = "This summary is shortened. --full prints all of it, and the page of --out has it too."

Part = tuple[str, str]
"""In full, and shortened."""


def summarise(case: Case, result: Result, *, full: bool = False) -> str:
    headline = f"{summary.headline(result)} ({result.seconds.total:.1f} s)"
    tables = [*_tables(case, result, result.exact)] if result.exact else []
    parts = [(headline, headline), *tables, *_remarks(case, result)]
    chosen = [whole for whole, _ in parts]

    def text() -> str:
        remarks = "\n".join(filter(None, chosen[1 + len(tables) :]))
        return "\n\n".join(filter(None, [*chosen[: 1 + len(tables)], remarks]))

    savings = [_lines(whole) - _lines(short) for whole, short in parts]
    for index in sorted(range(len(parts)), key=lambda own: -savings[own]):
        if full or savings[index] <= 0 or _lines(text()) <= SCREEN_LINES:
            break
        chosen[index] = parts[index][1]
        chosen[len(parts) :] = [SHORTENED]
    return text()


def _lines(text: str) -> int:
    """On a screen that wraps the long ones."""
    return sum(-(-len(line) // SCREEN_COLUMNS) or 1 for line in text.splitlines())


def _tables(case: Case, result: Result, exact: Exact) -> Iterator[Part]:
    if result.investments:
        by_stage = summary.investments_by_stage(result, result.currency)
        yield table(*summary.investments(result)), _few_rows(by_stage, keep_last=True, most=10)
    else:
        yield "Nothing is built.", "Nothing is built."
    for data in filter(None, (summary.costs(result, exact, result.currency), summary.spending(case, result))):
        yield table(*data), _last_column(data)
    if exact.extremes:
        yield table(*(data := summary.extremes(result, exact.extremes))), _few_rows(data)
    for name, data in summary.year_tables(result).items():
        yield table(*data), _last_column(data) if name == "year" else ""
    if indices := summary.reliability(result):
        yield table(*indices), _last_column(indices)
    if messages := [f"  {violation.message}" for violation in exact.violations]:
        yield "\n".join(["Violations", *messages]), "\n".join(["Violations", *_first(messages, "  ")])


def _remarks(case: Case, result: Result) -> Iterator[Part]:
    changes = sum(len(names) for stage in result.stages for _, links in stage.switching for names in links.values())
    yield "\n".join(summary.switching(result)), f"The plan has {counted(changes, 'switching operation')}."
    found = [*summary.conditions(result), *summary.conclusions(case, result), *summary.criteria_findings(result)]
    yield "\n".join(found), "\n".join(found)
    year = [*summary.year_findings(result)]
    yield "\n".join(year), "\n".join(_first(year, most=2))
    with_hubs = result.scenario == "ipdh" and any(stage.hubs for stage in result.stages)
    notes = "\n".join([*result.notes, *[summary.HUBS_ARE_FREE] * with_hubs])
    yield notes, notes


def _first(lines: Sequence[str], indent: str = "", most: int = MOST_ROWS) -> list[str]:
    return [*lines[:most], *[f"{indent}and {len(lines) - most:,} more"] * (len(lines) > most)]


def _few_rows(data: TableData, *, keep_last: bool = False, most: int = MOST_ROWS) -> str:
    header, rows, text_columns = data
    if len(rows) > most + 2:
        rows = [*rows[:most], *[["...", *[""] * (len(header) - 1)], rows[-1]] * keep_last]
    return table(header, rows, text_columns)


def _last_column(data: TableData) -> str:
    """Of a table with a column for each stage."""
    header, rows, _ = data
    return table([header[0], header[-1]], [[row[0], row[-1]] for row in rows], 1)
