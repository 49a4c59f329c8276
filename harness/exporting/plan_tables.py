"""A plan's tables as CSV, with the columns that its case has data for."""

from collections.abc import Collection, Sequence
from functools import cache
from itertools import chain

from hubplan.cases.assets import KINDS
from hubplan.cases.files import csv_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.formulations.core.result_tables import INVESTMENT_COLUMNS, Table, result_tables, tables_for
from hubplan.formulations.describe import case_of_result, period_labels
from hubplan.harness.exporting.spreadsheets import cell


def columns_in_use(columns: Sequence[str], cases: Collection[Case]) -> list[str]:
    """The columns, without those for which none of the cases has the data."""
    types = (spec for case in cases for kind in KINDS for spec in getattr(case, f"{kind}_types"))
    used = {
        "day": any(case.days for case in cases),
        "years": any(case.horizon.start_year for case in cases),
        "residual_value": any(spec.lifetime_years for spec in types),
    }
    return [column for column in columns if used.get(column, True)]


def investment_columns(cases: Collection[Case]) -> list[str]:
    return columns_in_use(INVESTMENT_COLUMNS, cases)


def plan_tables(case: Case | None, result: Result) -> dict[str, str]:
    """As CSV, by file name. Without a plan they have only their headers, so none is left over from an earlier one."""
    label = cache(cell)
    return {
        f"{name}.csv": csv_text(
            chain([header], ([f"{c:.10g}" if isinstance(c, float) else label(c) for c in row] for row in rows))
        )
        for name, (header, rows) in (_tables(case, result) if case else result_tables(result)).items()
    }


def _tables(case: Case, result: Result) -> dict[str, Table]:
    case, optional = case_of_result(case, result), ("day", "years", "residual_value")
    return tables_for(result, period_labels(case), {*optional} - {*columns_in_use(optional, [case])})
