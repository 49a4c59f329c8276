"""A plan's investments and exact state as CSV, with a row for each element, stage and period."""

from collections.abc import Iterator
from typing import Any

from hubplan.cases.schema import Case
from hubplan.formulations.result import Built, Result
from hubplan.harness.reporting.spreadsheets import as_csv

TABLES = {
    "voltages": ("bus", ("voltage_pu", "angle_deg")),
    "pressures": ("gas_node", ("pressure_bar_abs",)),
}
FLOWS = {"feeder": ("p_mw", "q_mvar"), "pipe": ("flow_m3h",)}
WHEN = ("stage", "period")


def plan_tables(case: Case, result: Result) -> dict[str, str]:
    """By file name. Without a plan they have only their headers, so none is left over from an earlier one."""

    def rows(key: str, quantities: tuple[str, ...]) -> Iterator[dict[str, Any]]:
        for stage in result.stages:
            series = [getattr(stage.exact, quantity) for quantity in quantities]
            for index, period in enumerate(case.profiles):
                for name in series[0]:
                    figures = {quantity: own[name][index] for quantity, own in zip(quantities, series, strict=True)}
                    yield {"stage": stage.stage, "period": period.name, key: name, **figures}

    flows = [row | {"kind": kind} for kind, quantities in FLOWS.items() for row in rows("site", quantities)]
    return {
        "investments.csv": as_csv(list(map(dict, result.investments)), list(Built.model_fields)),
        "flows.csv": as_csv(flows, [*WHEN, "kind", "site", *FLOWS["feeder"], *FLOWS["pipe"]]),
        **{f"{name}.csv": as_csv(list(rows(*table)), [*WHEN, table[0], *table[1]]) for name, table in TABLES.items()},
    }
