"""The text of a table's cells, and the numbers and yes-or-no values that it stands for."""

import re
from collections.abc import Iterable

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,200 or 1.200: a decimal mark or a thousands separator?
YES_NO = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
DATE_OR_ERROR = " (the sheet holds a date or an error here; format the column as text)"

Cell = str | int | float | None


class NumericCell(str):
    """A cell that was stored as a number, so its decimal mark is unambiguous."""

    __slots__ = ()


class DateOrError(str):
    """A cell that a spreadsheet holds as a date or an error."""

    __slots__ = ()


def as_text(cell: Cell) -> str:
    """A cell as text. A number gets the shortest form that parses back to the same value."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return NumericCell(repr(float(cell)).removesuffix(".0"))


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().casefold())


def table_name(sheet_title: str) -> str:
    return column_name(sheet_title).removesuffix(".csv")


def split_types(cell: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in cell.split("|") if name.strip())


def decimal_mark(numbers: Iterable[str], delimiter: str) -> str:
    """A file's decimal mark, inferred from its unambiguous numbers. An empty string if it cannot be inferred."""
    comma = point = False
    for text in numbers:
        if not comma and "," in text:
            comma = bool(DECIMAL_COMMA.fullmatch(text)) and not AMBIGUOUS.fullmatch(text)
        elif not point and "." in text:
            point = bool(NUMBER.fullmatch(text)) and not AMBIGUOUS.fullmatch(text)
    if comma != point:
        return "," if comma else "."
    return "" if comma or delimiter == ";" else "."


def parse_number(text: str, mark: str) -> float:
    """`mark` is the file's decimal mark, if known. Raises `ValueError`, with text to append to the fault's message."""
    if not isinstance(text, NumericCell) and AMBIGUOUS.fullmatch(text) and text[-4] != mark:
        whole, decimal = text[:-4] + text[-3:], f"{text}0".replace(",", ".")
        raise ValueError(f", which is ambiguous: write {whole} or {decimal}")
    plain = text.replace(",", ".") if DECIMAL_COMMA.fullmatch(text) else text
    if not NUMBER.fullmatch(plain):
        raise ValueError(" (write digits only, with no unit or thousands separator)")
    return float(plain)
