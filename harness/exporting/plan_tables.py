"""A plan's investments and exact state as CSV, with a row for each element, stage and period."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, repeat

from hubplan.cases.assets import KINDS
from hubplan.cases.files import csv_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.formulations.describe import case_of_result
from hubplan.harness.exporting.spreadsheets import as_csv, cell

FLOWS = {"feeder": ("p_mw", "q_mvar"), "pipe": ("flow_m3h",)}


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
    return columns_in_use(
        ("kind", "site", "type", "stage", "years", "cost", "where", "replaces", "residual_value"), cases
    )


def investment_rows(result: Result) -> list[dict[str, object]]:
    return [dict(made) | {"years": result.stages[made.stage - 1].years} for made in result.investments]


def plan_tables(case: Case, result: Result) -> dict[str, str]:
    """By file name. Without a plan they have only their headers, so none is left over from an earlier one."""
    case = case_of_result(case, result)
    when = columns_in_use(("stage", "years", "day", "period"), [case])

    def rows(own: Sequence[str], quantities: Sequence[str], *kind: str) -> Iterator[tuple[object, ...]]:
        """The rows of the elements that have the `own` quantities, with blanks for the other `quantities`."""
        for stage in result.stages:
            names = list(getattr(stage.exact, own[0]))
            cells, series = list(map(cell, names)), {q: [getattr(stage.exact, q)[n] for n in names] for q in own}
            for index, period in enumerate(case.profiles):
                labels = {"stage": stage.stage, "years": stage.years, "day": period.day, "period": period.name}
                leading = map(repeat, (*(cell(labels[column]) for column in when), *kind))
                values = ([cell(s[index]) for s in series[q]] if q in own else repeat("") for q in quantities)
                yield from zip(*leading, cells, *values, strict=False)

    flowing = [*chain.from_iterable(FLOWS.values())]
    flows = chain.from_iterable(rows(own, flowing, kind) for kind, own in FLOWS.items())
    voltage, pressure = ("voltage_pu", "angle_deg"), ("pressure_bar_abs",)
    return {
        "investments.csv": as_csv(investment_rows(result), investment_columns([case])),
        "flows.csv": csv_text(chain([(*when, "kind", "site", *flowing)], flows)),
        "voltages.csv": csv_text(chain([(*when, "bus", *voltage)], rows(voltage, voltage))),
        "pressures.csv": csv_text(chain([(*when, "gas_node", *pressure)], rows(pressure, pressure))),
    }
