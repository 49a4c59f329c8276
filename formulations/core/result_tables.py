"""A plan's investments and exact state as flat tables, with a row for each element, stage and period."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from hubplan.formulations.core.result import PeriodLabel, Result, Series, StageResult

INVESTMENT_COLUMNS = ("kind", "site", "type", "stage", "years", "cost", "where", "replaces", "residual_value")
POWER_AND_FLOW = ("p_mw", "q_mvar", "flow_m3h", "loading_percent")

Element = tuple[tuple[str, ...], tuple[Series | None, ...]]
"""What names an element in its table, and a series for each of the table's quantities that it has."""


class Table(NamedTuple):
    """`rows` can be read once. A blank is None."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]


def investment_rows(result: Result) -> list[dict[str, object]]:
    return [
        dict(made) | {"years": result.stages[made.stage - 1].years, "reason": made.reason and made.reason.message}
        for made in result.investments
    ]


def result_tables(result: Result) -> dict[str, Table]:
    """A column is left out if the result has nothing for it, and an older result's periods are numbered."""
    periods = result.periods or _numbered_periods(result)
    filled = {
        "day": any(period.day for period in periods),
        "years": any(stage.years for stage in result.stages),
        "residual_value": any(made.residual_value for made in result.investments),
    }
    return tables_for(result, periods, {column for column, used in filled.items() if not used})


def tables_for(result: Result, periods: Sequence[PeriodLabel], unused: Collection[str]) -> dict[str, Table]:
    """By name: investments, flows, voltages, pressures and sources. Without a plan they have no rows."""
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
    loadings = {(str(kind), name): own for kind, sites in stage.loading_percent.items() for name, own in sites.items()}
    for kind, sites in (("substation", stage.substations), ("generator", stage.generators)):
        for name, power in sites.items():
            yield (kind, name), (power.p_mw, power.q_mvar, None, loadings.get((kind, name)))
    for name, flow in stage.city_gates_m3h.items():
        yield ("city_gate", name), (None, None, flow, loadings.get(("city_gate", name)))
