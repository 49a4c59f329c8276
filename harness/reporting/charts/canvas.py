"""What all figures share: their style, their legend, and their conversion to SVG and PDF."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hubplan.harness.reporting.formats.document import FIGURE_CREATOR, plain

Arguments = ParamSpec("Arguments")

BLUE, ORANGE, GREEN, RED, SKY, PINK, BLACK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#000000"
GREY, PALE = "#666666", "#BBBBBB"
COLOURS, MARKERS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK), "os^DvP<>hp*"
WIDTH_INCHES, LONGEST_NAME = 10.0, 24
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a name is a $.
    "pdf.fonttype": 42,  # Many journals refuse the default, Type 3 fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "hubplan",  # The same data gives the same file.
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}


@contextmanager
def _styled() -> Iterator[None]:
    """It ignores the user's matplotlibrc."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # In an SVG file, the reader's own fonts draw the text.
        yield


@dataclass(frozen=True)
class StyledFigure:
    """Neither file has a date, so the same data gives the same files."""

    figure: Figure

    def svg(self) -> str:
        return re.sub(r"<(?:path|use)\b[^>]*>", _shortened, self._saved("svg", "Date").decode())

    def pdf(self) -> bytes:
        return self._saved("pdf", "CreationDate")

    def _saved(self, kind: str, date: str) -> bytes:
        file = io.BytesIO()
        with _styled():
            self.figure.savefig(file, format=kind, metadata={date: None, "Creator": FIGURE_CREATOR})
        return file.getvalue()


def chart(draw: Callable[Arguments, Figure]) -> Callable[Arguments, StyledFigure]:
    """Decorates a function to draw in this style."""

    @wraps(draw)
    def styled(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> StyledFigure:
        with _styled():
            return StyledFigure(draw(*arguments, **keywords))

    return styled


def _shortened(shape: re.Match[str]) -> str:
    """An SVG element on one line, with its coordinates cut to a hundredth of a point."""
    return re.sub(r"(\.\d\d)\d+", r"\1", " ".join(shape[0].split()))


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[list[Axes]]]:
    """`height` is a row's, in inches. A single panel is narrower than a page."""
    width = WIDTH_INCHES * (0.8 if columns == 1 else 1)
    figure = Figure(figsize=(width, rows * height + 0.7), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).tolist()


def segments(axes: Axes, lines: Sequence[Sequence[Any]], **style: Any) -> None:
    """Lines of points, drawn as one path with breaks, which is far quicker than a path for each."""
    points = np.array([point for line in lines for point in (*line, (np.nan, np.nan))]).reshape(-1, 2)
    axes.plot(*points.T, solid_capstyle="butt", **style)


def name(text: str, longest: int = LONGEST_NAME) -> str:
    """A name from a case, as a label."""
    text = plain(text)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def currency(label: str | None) -> str:
    """A case that names none is in dollars."""
    return name(label or "$")


def series_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def handle(**style: Any) -> Line2D:
    return Line2D([], [], **style)


def legend(figure: Figure, entries: Iterable[tuple[str, Artist]], columns: int = 4) -> None:
    if found := dict(entries):
        figure.legend(
            list(found.values()), [plain(label) for label in found], loc="outside lower center", ncols=columns
        )


def logarithmic(axes: Axes, which: str, values: Sequence[float]) -> None:
    """Makes an axis logarithmic, labelled in plain numbers at each power of ten, or more often over a short range."""
    low, high = min(values, default=1) / 1.5, max(values, default=1) * 1.5
    getattr(axes, f"set_{which}lim")(low, high)
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
