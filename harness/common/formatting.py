"""Numbers and tables as text, alike in summaries and reports."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate

NONE = "-"


def money(dollars: float | None) -> str:
    return NONE if dollars is None else f"{dollars:,.0f}"


def percent(fraction: float | None) -> str:
    return NONE if fraction is None else f"{significant(100 * fraction)}%"


def significant(value: float | None) -> str:
    """Three figures, with no exponent unless the value is tiny."""
    if value is None:
        return NONE
    if 0 < abs(value) < 0.001:
        return f"{value:.0e}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], names: int, style: str = "simple") -> str:
    """The first `names` columns are aligned left and the others right. Cells stay as given: 007 is a name."""
    body = [[str(cell) for cell in row] for row in rows]
    align = ["left"] * names + ["right"] * (len(header) - names)
    return tabulate(body, header, tablefmt=style, colalign=align if body else None, disable_numparse=True)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
