"""Writes pages to a folder: Markdown, one HTML page, and the tables and figures as files of their own."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.cases.files import write_texts
from hubplan.cases.sources import CASE_FILES, SETTINGS
from hubplan.harness.reporting.formats import latex
from hubplan.harness.reporting.formats.document import FIGURE_CREATOR, Chart, Page, ReportTable
from hubplan.harness.reporting.formats.html import as_html
from hubplan.harness.reporting.formats.markdown import FIGURES, as_markdown

PAGE_MARK = "<!-- Written by hubplan. -->"
MARKS = {
    f"{FIGURES}/*.svg": FIGURE_CREATOR,
    f"{FIGURES}/*.pdf": FIGURE_CREATOR,
    "tables/*.tex": latex.MARK,
    "case-*.md": PAGE_MARK,
}
"""A file left from an earlier report is removed only if it contains its pattern's mark, so a user's own is kept."""


def write_pages(pages: Sequence[Page], others: Mapping[str, str], folder: Path) -> Path:
    """The HTML file is named after the first page. Returns its path without the suffix."""
    files: dict[str, str | bytes] = dict(others)
    for page in pages:
        files[f"{page.name}.md"] = f"{PAGE_MARK}\n{as_markdown(page, [other for other in pages if other is not page])}"
        for chart in (block for block in page.blocks if isinstance(block, Chart)):
            files |= {f"{FIGURES}/{chart.name}.svg": chart.svg, f"{FIGURES}/{chart.name}.pdf": chart.drawing.pdf()}
        files |= {f"tables/{b.name}.tex": latex.as_latex(b) for b in page.blocks if isinstance(b, ReportTable)}
    files[f"{pages[0].name}.html"] = as_html(pages)
    if (shared := CASE_FILES & files.keys()) and (folder / SETTINGS).exists():
        message = f"expected a folder with no case, as a report has a {min(shared)} too"
        raise CaseError.at(str(folder), f"{message}; move results/ to another, and run hubplan report on that")
    write_texts({folder / name: text for name, text in files.items()})
    for pattern, mark in MARKS.items():
        for path in folder.glob(pattern):
            if path.relative_to(folder).as_posix() not in files and mark.encode() in path.read_bytes():
                path.unlink()
    return folder / pages[0].name
