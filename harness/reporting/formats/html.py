"""Pages as one HTML file that needs no script and fetches nothing."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from hubplan.harness.reporting.formats.document import Page, plain


def as_html(pages: Sequence[Page]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plain"] = plain
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment.get_template("page.html").render(pages=pages)
