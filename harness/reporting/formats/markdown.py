"""A page as Markdown for a git host."""

import re
from collections.abc import Sequence

from hubplan.harness.reporting.formats.document import (
    Block,
    BulletList,
    Chart,
    Heading,
    Hyperlink,
    Page,
    Paragraph,
    ReportTable,
    plain,
)

FIGURES = "figures"
MARKUP = re.compile(r"[\\`*|<>\[\]&~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=[/a-z+-])|(?<=www)\.")
"""What starts emphasis, code, a tag, a link, mathematics, a mention or an emoji."""
LIST_MARK = re.compile(r"^(\d*)((?<=\d)[.)]|(?<!\d)[-+=])")


def as_markdown(page: Page, others: Sequence[Page] = ()) -> str:
    """It ends with links to the `others`."""
    blocks = [*page.blocks, *[Heading("Other pages")] * bool(others)]
    links = "\n".join(f"- [{_escaped(other.title)}]({other.name}.md)" for other in others)
    return "\n\n".join(filter(None, [f"# {_escaped(page.title)}", *map(_block, blocks), links])) + "\n"


def _escaped(text: str) -> str:
    return MARKUP.sub(r"\\\g<0>", plain(text))


def _line(text: str) -> str:
    return LIST_MARK.sub(r"\1\\\2", _escaped(text))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"## {_escaped(block.text)}"
        case Paragraph():
            return f"**{_line(block.text)}**" if block.strong else _line(block.text)
        case BulletList():
            return "\n".join(f"- {_line(item)}" for item in block.items)
        case Hyperlink():
            return f"[{_escaped(block.text)}]({block.address})"
        case Chart():
            alternative = _escaped(block.caption.partition(". ")[0])
            return f"![{alternative}]({FIGURES}/{block.name}.svg)\n\n{_line(block.caption)}"
        case ReportTable():
            rule = [":--" if column < block.text_columns else "--:" for column in range(len(block.header))]
            header, *rows = ([_escaped(cell) for cell in row] for row in (block.header, *block.rows))
            return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
