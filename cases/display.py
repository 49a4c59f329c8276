"""How a case is shown at the Python prompt and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

from hubplan.cases.schema import Case
from hubplan.cases.specs import SECTIONS, TABLES
from hubplan.cases.wording import counted


def case_line(case: Case) -> str:
    sizes = {
        "bus": len(case.buses),
        "feeder": len(case.feeders),
        "gas node": len(case.gas_nodes),
        "hub": len(case.hubs),
        "stage": case.horizon.stages,
        "period": len(case.profiles),
    }
    return f"<Case {case.name!r}: {', '.join(counted(size, noun) for noun, size in sizes.items() if size)}>"


def case_html(case: Case) -> str:
    sections = {key: section.model_dump(exclude_none=True) for key in SECTIONS if (section := getattr(case, key))}
    settings = [(key, ", ".join(f"{name} = {value}" for name, value in own.items())) for key, own in sections.items()]
    sizes = {spec.name: len(getattr(case, spec.name)) for spec in TABLES if not spec.has_named_columns}
    tables = ", ".join(f"{name} ({size:,})" for name, size in sizes.items() if size)
    columns = {"shapes": case.shapes, "growth": case.growth}
    named = [(name, ", ".join(column.name for column in own)) for name, own in columns.items() if own]
    if case.series:
        named.append(("series", f"{len(case.series.times):,} steps of {case.series.hours:g} h"))
    return html_table(f"Case {case.name}", [*settings, ("tables (rows)", tables), *named])


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Every cell is shown as text. The classes keep Jupyter from reading what is between two dollar signs as TeX."""

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(str(c))}</{tag}>' for c in cells) + "</tr>"

    title = f'<caption style="caption-side:top;text-align:left;font-weight:bold">{escape(caption)}</caption>'
    lines = [line("th", header)] * bool(header) + [line("td", row) for row in rows]
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}{"".join(lines)}</table>'
