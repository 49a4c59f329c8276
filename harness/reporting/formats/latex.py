"""A table as LaTeX, for a paper's own caption and float. It needs booktabs, and a long one longtable."""

import re

from hubplan.harness.reporting.formats.document import ReportTable

LONG_ROWS = 45
WIDE_CHARACTERS = 40
ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # Bare, they would be read as part of a row's end.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "×": r"$\times$",
    "\ufffd": "?",
}
MARK = "% Written by hubplan."


def as_latex(table: ReportTable) -> str:
    kind = "longtable" if len(table.rows) > LONG_ROWS else "tabular"
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    aligned = ["l" if column < table.text_columns else "r" for column in range(len(widths))]
    columns = "".join("p{5cm}" if width > WIDE_CHARACTERS else a for width, a in zip(widths, aligned, strict=True))
    header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (table.header, *table.rows))
    head = [rf"\begin{{{kind}}}{{{columns}}}", r"\toprule", header, r"\midrule", *[r"\endhead"] * (kind == "longtable")]
    return "\n".join([MARK, *head, *rows, r"\bottomrule", rf"\end{{{kind}}}"]) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(ESCAPES.get(character, character) for character in text))
