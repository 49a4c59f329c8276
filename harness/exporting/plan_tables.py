"""A plan's investments and exact state as flat tables, with a row for each element, stage and period."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

from hubplan.cases.assets import KINDS
from hubplan.cases.files import csv_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import PeriodLabel, Result, Series, StageResult
from hubplan.formulations.describe import case_of_result, period_labels
from hubplan.harness.exporting.spreadsheets import cell

INVESTMENT_COLUMNS = ("kind", "site", "type", "stage", "years", "cost", "where", "replaces", "residual_value")
POWER_AND_FLOW = ("p_mw", "q_mvar", "flow_m3h", "loading_percent")

Element = tuple[tuple[str, ...], tuple[Series | None, ...]]
"""What names an element in its table, and a series for each of the table's quantities that it has."""


class Table(NamedTuple):
    """`rows` can be read once. A blank is None."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]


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


def investment_rows(result: Result) -> list[dict[str, object]]:
    return [
        dict(made) | {"years": result.stages[made.stage - 1].years, "reason": made.reason and made.reason.message}
        for made in result.investments
    ]


def result_tables(result: Result, case: Case | None = None) -> dict[str, Table]:
    """By name: investments, flows, voltages, pressures and sources. Without a plan they have no rows.

    Without `case`, a column is left out if the result has nothing for it, and an older result's periods are numbered.
    """
    if case:
        case = case_of_result(case, result)
        periods, unused = period_labels(case), {"day", "years", "residual_value"}
        unused -= set(columns_in_use([*unused], [case]))
    else:
        periods = result.periods or _numbered_periods(result)
        filled = {
            "day": any(period.day for period in periods),
            "years": any(stage.years for stage in result.stages),
            "residual_value": any(made.residual_value for made in result.investments),
        }
        unused = {column for column, used in filled.items() if not used}
    when = [column for column in ("stage", "years", "day", "period") if column not in unused]
    blank = (None,) * len(periods)

    def rows(elements: Callable[[StageResult], Iterable[Element]]) -> Iterator[tuple[object, ...]]:
        for stage in result.stages:
            found = [(names, [*zip(*(s or blank for s in series), strict=False)]) for names, series in elements(stage)]
            for index, period in enumerate(periods):
                labels = {"stage": stage.stage, "years": stage.years, "day": period.day, "period": period.name}
                leading = tuple(labels[column] for column in when)
                yield from (leading + names + values[index] for names, values in found)

    columns = [column for column in (*INVESTMENT_COLUMNS, "paid", "reason") if column not in unused]
    return {
        "investments": Table(columns, ([row[column] for column in columns] for row in investment_rows(result))),
        "flows": Table([*when, "kind", "site", *POWER_AND_FLOW], chain(rows(_feeders), rows(_pipes))),
        "voltages": Table([*when, "bus", "voltage_pu", "angle_deg"], rows(_buses)),
        "pressures": Table([*when, "gas_node", "pressure_bar_abs"], rows(_gas_nodes)),
        "sources": Table([*when, "kind", "site", *POWER_AND_FLOW], rows(_sources)),
    }


def plan_tables(case: Case | None, result: Result) -> dict[str, str]:
    """As CSV, by file name. Without a plan they have only their headers, so none is left over from an earlier one."""
    label = cache(cell)
    return {
        f"{name}.csv": csv_text(
            chain([header], ([f"{c:.10g}" if isinstance(c, float) else label(c) for c in row] for row in rows))
        )
        for name, (header, rows) in result_tables(result, case).items()
    }


def _numbered_periods(result: Result) -> tuple[PeriodLabel, ...]:
    states = ((stage.exact.voltage_pu, stage.exact.pressure_bar_abs) for stage in result.stages)
    count = max((len(series) for state in chain.from_iterable(states) for series in state.values()), default=0)
    return tuple(PeriodLabel(name=str(number + 1)) for number in range(count))


def _feeders(stage: StageResult) -> Iterator[Element]:
    loadings = stage.loading_percent.get("feeder", {})
    for name, p_mw in stage.exact.p_mw.items():
        yield ("feeder", name), (p_mw, stage.exact.q_mvar[name], None, loadings.get(name))


def _pipes(stage: StageResult) -> Iterator[Element]:
    loadings = stage.loading_percent.get("pipe", {})
    return ((("pipe", name), (None, None, flow, loadings.get(name))) for name, flow in stage.exact.flow_m3h.items())


def _buses(stage: StageResult) -> Iterator[Element]:
    return (((name,), (voltage, stage.exact.angle_deg[name])) for name, voltage in stage.exact.voltage_pu.items())


def _gas_nodes(stage: StageResult) -> Iterator[Element]:
    return (((name,), (pressure,)) for name, pressure in stage.exact.pressure_bar_abs.items())


def _sources(stage: StageResult) -> Iterator[Element]:
    loadings = {(kind, name): own for kind, sites in stage.loading_percent.items() for name, own in sites.items()}
    for kind, sites in (("substation", stage.substations), ("generator", stage.generators)):
        for name, power in sites.items():
            yield (kind, name), (power.p_mw, power.q_mvar, None, loadings.get((kind, name)))
    for name, flow in stage.city_gates_m3h.items():
        yield ("city_gate", name), (None, None, flow, loadings.get(("city_gate", name)))
