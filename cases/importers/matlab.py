"""The little of MATLAB's syntax that case files need: statements, matrices, text, and arithmetic. Nothing is run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
TEXT = r"'(?:[^'\n]|'')*'|\"[^\"\n]*\""
COMMENT = re.compile(rf"({TEXT})|^[ \t]*%\{{[ \t]*$(?s:.*?)^[ \t]*%\}}[ \t]*$|(\.\.\.).*|[%#].*", re.MULTILINE)
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line number. It ends at a semicolon, a comma or a line break outside brackets."""
    text = COMMENT.sub(lambda found: found[1] or found[2] or "\n" * found[0].count("\n"), text)
    line, start, depth = 1, 0, 0
    for mark in re.finditer(rf"{TEXT}|\.\.\.\n|[\[\]{{}}();,\n]|\Z", text):
        depth += (mark[0] in ("[", "{", "(")) - (mark[0] in ("]", "}", ")"))
        if (mark[0] in (";", ",", "\n") and depth <= 0) or not mark[0]:
            if statement := text[start : mark.start()].replace("...\n", " ").strip():
                yield line, statement
            line, start = line + text.count("\n", start, mark.end()), mark.end()


def is_balanced(statement: str) -> bool:
    """An unclosed bracket would make all that follows it a part of the statement."""
    code = re.sub(TEXT, "", statement)
    return all(code.count(opening) == code.count(closing) for opening, closing in ("[]", "{}", "()"))


def texts(source: str) -> list[str]:
    """The quoted texts in a cell array."""
    return [found[1:-1].replace("''", "'") for found in re.findall(TEXT, source)]


def matrix(source: str, variables: Mapping[str, Any]) -> list[list[float]]:
    """The rows between a matrix's brackets. As in MATLAB, `1 - 2` is one cell and `1 -2` is two."""
    source = re.sub(r"(?<![ \t])[ \t]+(?=[*/^)]|[+-][ \t])", "", source)
    source = re.sub(r"(?<=[-+*/^(])[ \t]+", "", source)
    rows = (row.replace(",", " ").split() for row in re.split(r"[;\n]", source))
    return [[float(c) if NUMBER.fullmatch(c) else evaluate(c, variables) for c in row] for row in rows if row]


def evaluate(expression: str, variables: Mapping[str, Any]) -> Any:
    """The value of arithmetic on numbers and `variables`. Raises `ValueError`, or `KeyError` for an unknown name."""
    wrong = ValueError(f"expected a number or arithmetic on numbers, got {expression.strip()!r:.40}")
    source = re.sub(r"\.(?=[*/^])", "", expression.strip()).replace("^", "**")

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant() if NUMBER.fullmatch(digits := source[node.col_offset : node.end_col_offset]):
                return float(digits)
            case ast.Name() | ast.Attribute():
                return {**CONSTANTS, **variables}[ast.unparse(node)]
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](value(operand))
            case ast.BinOp(_, ast.Pow(), right) if any(isinstance(part, ast.Pow) for part in ast.walk(right)):
                raise wrong  # MATLAB reads a^b^c from the left, and Python from the right.
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return FUNCTIONS[name](value(argument))
        raise wrong

    try:
        return value(ast.parse(source, mode="eval").body)
    except (ArithmeticError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        raise wrong from None
