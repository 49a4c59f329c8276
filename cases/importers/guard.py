"""An allowlist of the objects that a file may pass to pandapower's and pandapipes' readers.

Those readers import any module that a file names, and call what they find in it.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from hubplan.cases.errors import CaseError

AXIS_NAMES = {"index_name", "index_names", "column_name", "column_names"}
FRAME = {"orient", "dtype", "is_multiindex", "is_multicolumn", *AXIS_NAMES}
NUMBERS = r"bool_?|u?int(8|16|32|64)|float(16|32|64)|complex128"
ALLOWED: dict[str, set[str]] = {
    r"pandas(\.core\.frame)? DataFrame": FRAME,
    r"pandas(\.core\.series)? Series": FRAME | {"typ"},
    r"builtins (tuple|set|frozenset|complex)": set(),
    rf"numpy ({NUMBERS}|array)": {"dtype"},
    r"pandapipes\.properties\.fluids Fluid(Property(Constant|Linear|InterExtra|Polynominal|Sutherland))?": set(),
}
"""Patterns of "module class", each with the arguments that a file may give it."""
LIBRARIES = ("pandapower.", "pandapipes.")


def check(text: str, label: str, *, discarded: bool = False) -> None:
    """Raise `CaseError` if the JSON names an object that is not allowed.

    Invalid JSON is checked up to its first error, as a reader would already have acted on that much.
    A part that is `discarded` is never read, and may also name the libraries' own classes.
    """

    def inspect(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if "_module" in found or "_class" in found:
            name = f"{found.get('_module')} {found.get('_class')}"
            if len(found) < len(pairs) or not (_allowed(name, found) or (discarded and name.startswith(LIBRARIES))):
                message = f"expected only a network's tables, got the object {name.replace(' ', '.')!r:.80}"
                raise CaseError.at(label, f"{message}, which would run code when it is read")
        check_each((value for key, value in pairs if key == "_object"), label, discarded=discarded)
        return found

    try:
        json.loads(text, object_pairs_hook=inspect)
    except CaseError:
        raise
    except RecursionError:
        raise CaseError.at(label, "expected JSON that is less deeply nested") from None
    except ValueError:
        return


def check_each(values: Iterable[object], label: str, *, discarded: bool = False) -> None:
    for value in values:
        if isinstance(value, str) and "{" in value:
            check(value, label, discarded=discarded)


def _allowed(name: str, found: dict[str, Any]) -> bool:
    arguments = found.keys() - {"_module", "_class", "_object"}
    if not any(re.fullmatch(pattern, name) and arguments <= known for pattern, known in ALLOWED.items()):
        return False
    if name.startswith("numpy"):
        return bool(re.fullmatch(rf"{NUMBERS}|object|<U\d{{1,3}}", str(found.get("dtype", "bool"))))
    if name.startswith("pandas"):  # Other text would be taken for the path of a file, or read by a laxer parser.
        try:
            return isinstance(json.loads(found["_object"]), dict | list)
        except (KeyError, TypeError, ValueError):
            return False
    return True
