"""A plan's investments and exact state as CSV, with a row for each element, stage and period."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat

from hubplan.cases.files import csv_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Built, Result
from hubplan.harness.exporting.spreadsheets import as_csv, cell

FLOWS = {"feeder": ("p_mw", "q_mvar"), "pipe": ("flow_m3h",)}
WHEN = ("stage", "period")


def plan_tables(case: Case, result: Result) -> dict[str, str]:
    """By file name. Without a plan they have only their headers, so none is left over from an earlier one."""

    def rows(own: Sequence[str], quantities: Sequence[str], *kind: str) -> Iterator[tuple[object, ...]]:
        """The rows of the elements that have the `own` quantities, with blanks for the other `quantities`."""
        for stage in result.stages:
            names = list(getattr(stage.exact, own[0]))
            cells, days = list(map(cell, names)), {q: [getattr(stage.exact, q)[n] for n in names] for q in own}
            for index, period in enumerate(case.profiles):
                when = map(repeat, (stage.stage, cell(period.name), *kind))
                values = ([cell(day[index]) for day in days[q]] if q in own else repeat("") for q in quantities)
                yield from zip(*when, cells, *values, strict=False)

    flowing = [*chain.from_iterable(FLOWS.values())]
    flows = chain.from_iterable(rows(own, flowing, kind) for kind, own in FLOWS.items())
    voltage, pressure = ("voltage_pu", "angle_deg"), ("pressure_bar_abs",)
    return {
        "investments.csv": as_csv(list(map(dict, result.investments)), list(Built.model_fields)),
        "flows.csv": csv_text(chain([(*WHEN, "kind", "site", *flowing)], flows)),
        "voltages.csv": csv_text(chain([(*WHEN, "bus", *voltage)], rows(voltage, voltage))),
        "pressures.csv": csv_text(chain([(*WHEN, "gas_node", *pressure)], rows(pressure, pressure))),
    }
