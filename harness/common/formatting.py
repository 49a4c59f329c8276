"""Numbers and tables as text, for summaries and reports."""

from collections.abc import Iterable, Mapping, Sequence

from tabulate import tabulate

from hubplan.formulations.core.result import StageResult

NONE = "-"


def money(amount: float | None, currency: str | None = None) -> str:
    return NONE if amount is None else f"{amount:,.0f}" + f" {currency}" * bool(currency)


def amount(value: float | None, currency: str | None) -> str:
    """A case that names no currency is in dollars."""
    return money(value, currency or "dollars")


def qualified(label: str, note: str | None) -> str:
    """A label with a stage's years or a currency, if the case gives it: "Stage 1 (2031–2035)", "Cost (EUR)"."""
    return f"{label} ({note})" if note else label


def percent(fraction: float | None) -> str:
    return NONE if fraction is None else f"{significant(100 * fraction)}%"


def significant(value: float | None) -> str:
    """Three significant digits, with no exponent unless the value is tiny."""
    if value is None:
        return NONE
    if 0 < abs(value) < 0.001:
        return f"{value:.0e}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def small_percent(value: float | None) -> str:
    """For a table of percentages, in which the solvers' noise is 0."""
    return "0" if value is not None and abs(value) < 0.001 else significant(value)


def stage_name(stage: StageResult) -> str:
    return qualified(f"Stage {stage.stage}", stage.years)


def words(name: str) -> str:
    return name.replace("_", " ")


def plural(kind: str) -> str:
    """Of a kind of asset: "city gates"."""
    return f"{words(kind)}s"


def assignments(values: Mapping[str, object]) -> list[str]:
    return [f"{key}={value}" for key, value in values.items()]


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> str:
    """For a terminal. The first columns are aligned left and the others right. No cell is parsed: 007 is a name."""
    body = [[str(cell) for cell in row] for row in rows]
    align = ["left"] * text_columns + ["right"] * (len(header) - text_columns)
    return tabulate(body, header, colalign=align if body else None, disable_numparse=True)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
