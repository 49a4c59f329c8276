"""The summary of a case's new typical days: their stress cases, and their error in energy and in peak."""

from tabulate import tabulate

from hubplan.cases.aggregation_errors import Discrepancy, aggregation_errors
from hubplan.cases.extreme_steps import Strain
from hubplan.cases.grouping import grouped
from hubplan.cases.typical_days import Aggregation
from hubplan.cases.wording import counted

HEADINGS = ("stage", "", "year's energy", "typical days", "year's peak", "typical days", "with stress cases")
ALIGNMENT = ("right", "left", *["right"] * 5)


def summarise_days(aggregation: Aggregation) -> str:
    case = aggregation.case
    weights = [f"{day.days_per_year:g}" for day in case.days if day.days_per_year]
    typical = counted(len(weights), "typical day")
    stress, periods = counted(len(case.days) - len(weights), "stress case"), counted(len(case.profiles), "period")
    lines = [
        f"{typical} in periods of {case.profiles[0].hours:.3g} h, with {stress}: {periods}.",
        f"- Days a year: {', '.join(weights)}",
        *(f"- {name}: {_reasons(strains)}" for name, strains in aggregation.added.items()),
        *(f"- {name}: kept" for name in aggregation.kept),
    ]
    if rows := [_row(error) for error in aggregation_errors(case)]:
        lines += ["", tabulate(rows, HEADINGS, colalign=ALIGNMENT, disable_numparse=True)]
    return "\n".join(lines) + "\n"


def _reasons(strains: list[Strain]) -> str:
    reasons = grouped(strains, lambda strain: strain.what).items()
    return "; ".join(f"the {what} in stage {' and '.join(str(s.stage + 1) for s in own)}" for what, own in reasons)


def _row(error: Discrepancy) -> list[str]:
    energy, power = ("m³", "m³/h") if error.quantity == "gas" else ("MWh", "MW")
    return [
        str(error.stage + 1),
        error.quantity,
        f"{error.energy:,.0f} {energy}",
        _relative(error.typical_energy, error.energy),
        f"{error.peak:,.3f} {power}",
        _relative(error.typical_peak, error.peak),
        _relative(error.stress_peak, error.peak),
    ]


def _relative(value: float, reference: float) -> str:
    return f"{value / reference - 1:+z.1%}"
