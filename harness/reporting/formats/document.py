"""The parts of a report. All their text is plain, and each format escapes it, so no name can become markup."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

FIGURE_CREATOR = "hubplan figure"


def plain(text: object) -> str:
    """On one line, and without the characters that control a terminal or the direction of writing."""
    words = " ".join(str(text).split())
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cf", "Cs", "Cn") else c for c in words)


def slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:40] or "unnamed"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class BulletList:
    items: Sequence[str]


@dataclass(frozen=True)
class Hyperlink:
    text: str
    address: str


Rows = Iterator[Sequence[object]]


class ReportTable:
    """`name` is the stem of its LaTeX file. The first `text_columns` are aligned left, and the others right."""

    def __init__(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
        self.name, self.header, self.text_columns = name, header, text_columns
        self.rows = [[plain(cell) for cell in row] for row in rows]


class Drawing(Protocol):
    def svg(self) -> str: ...

    def pdf(self) -> bytes: ...


@dataclass
class Chart:
    name: str
    caption: str
    draw: Callable[[], Drawing]

    @cached_property
    def drawing(self) -> Drawing:
        return self.draw()

    @cached_property
    def svg(self) -> str:
        return self.drawing.svg()


Block = Heading | Paragraph | BulletList | Hyperlink | ReportTable | Chart


@dataclass(frozen=True)
class Verdict:
    """What a plan's page says first."""

    tone: Literal["good", "caution", "bad"]
    title: str
    text: str


@dataclass(frozen=True)
class Subheading:
    text: str


@dataclass(frozen=True)
class Details:
    """Blocks that the reader opens with a click."""

    summary: str
    blocks: Sequence["PlanBlock"]


@dataclass(frozen=True)
class NetworkMap:
    """`data` is what map.js draws."""

    data: Mapping[str, object]


PlanBlock = Block | Subheading | Details | NetworkMap
"""A plan's page is only ever HTML, so it has more kinds."""


@dataclass(frozen=True)
class Page:
    """A Markdown file, or a part of the HTML page."""

    name: str
    title: str
    blocks: Sequence[Block]
