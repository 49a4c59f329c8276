"""Pages as one HTML file that fetches nothing. Only a plan's map has a script."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import jinja2

from hubplan.harness.reporting.formats.document import Page, PlanBlock, Verdict, plain, slug

TEMPLATES = Path(__file__).parent


def as_html(pages: Sequence[Page]) -> str:
    return _template("page.html").render(pages=pages)


def plan_as_html(title: str, verdict: Verdict, blocks: Sequence[PlanBlock]) -> str:
    """The page's security policy names the map's script by its hash, so no other can run."""
    script = (TEMPLATES / "map.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _template("plan.html").render(title=title, verdict=verdict, blocks=blocks, script=script, digest=digest)


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters |= {"plain": plain, "slug": slug, "kind": lambda block: type(block).__name__}
    environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
    return environment.get_template(name)
