"""Overrides of a case in memory: a new value for a setting, or a scale factor for a column."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

from hubplan.cases.errors import CaseError, Fault, suggestion
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Sheets
from hubplan.cases.specs import SECTIONS, SETTINGS, TABLES

Overrides = dict[str, str | int | float]

CURRENCY, BUDGET = "horizon.currency", "horizon.budget_per_stage"
KEYS = (
    *(f"{section}.{key}" for section, model in SECTIONS.items() for key in model.model_fields),
    *(
        f"{spec.name}.{column}.scale"
        for spec in TABLES
        for column in spec.columns
        if column in spec.numeric_columns and column != "first_stage"
    ),
)


def parse_overrides(texts: Iterable[str]) -> Overrides:
    """Parse the KEY=VALUE of each --set."""
    found: Overrides = {}
    for text in texts:
        key, equals, value = map(str.strip, text.partition("="))
        if not equals or key in found:
            wanted = "each key once" if equals else "KEY=VALUE, such as horizon.load_growth=0.08"
            raise CaseError.at("--set", f"expected {wanted}, got {text!r}")
        if key == BUDGET and value.startswith("["):
            message = f"expected one amount for all stages, got {value!r}; a list belongs in the case's settings"
            raise CaseError.at("--set", message, column=key)
        found[key] = value if key == CURRENCY else number_in(value, "--set", key)
    return found


def number_in(text: str, label: str, key: str) -> int | float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise CaseError.at(label, f"expected a number with a decimal point, got {text!r}", column=key)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def overridden(case: Case, overrides: Mapping[str, object], label: str = "--set") -> Case:
    """The case with the overrides applied, validated again. `label` says where the overrides came from."""
    if not overrides:
        return case
    sheets = Sheets.of(case)
    errors = {key: _apply(sheets, key, value) for key, value in overrides.items()}
    if faults := [Fault(label, message, column=key) for key, message in errors.items() if message]:
        raise CaseError(faults)
    _drop_later_stages(sheets, case.horizon.stages)
    try:
        return sheets.case()
    except CaseError as error:
        changes = ", ".join(f"{key}={value}" for key, value in overrides.items())
        raise CaseError(
            Fault(label, f.message, column=f.column) if f.file == SETTINGS else Fault(label, f"with {changes}: {f}")
            for f in error.problems
        ) from None


def _apply(sheets: Sheets, key: str, value: object) -> str | None:
    """Apply one override to `sheets`. Returns the error message if it is invalid."""
    named = [(table, column) for table in ("shapes", "growth") for row in sheets.tables[table][:1] for column in row]
    keys = [*KEYS, *(f"{table}.{column}.scale" for table, column in named if column not in ("period", "stage"))]
    if key not in keys:
        return "expected a setting such as horizon.load_growth, or TABLE.COLUMN.scale" + suggestion(key, keys)
    group, name = key.split(".", 1)
    if key == CURRENCY:
        sheets.settings[group][name] = value
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        return f"expected a number, got {value!r}"
    if group in SECTIONS:
        if group not in sheets.settings:
            return f"expected a case with a [{group}] section"
        sheets.settings[group][name] = int(float(value)) if float(value).is_integer() else float(value)
        return None
    name = name.removesuffix(".scale")
    if not any(name in row for row in sheets.tables[group]):
        return "expected a column in which this case has some value"
    measured = sheets.tables["series"] if group in ("profiles", "shapes") else []  # They stay consistent.
    factor = float(value)
    for row in (*sheets.tables[group], *measured):
        if name in row:
            row[name] = float(row[name] or 0) * factor
    return None


def _drop_later_stages(sheets: Sheets, former_stages: int) -> None:
    """A shorter horizon keeps the growth factors and the budgets of its own stages."""
    horizon = sheets.settings["horizon"]
    if (stages := horizon["stages"]) in range(1, former_stages):
        del sheets.tables["growth"][stages:]
        if isinstance(budget := horizon.get("budget_per_stage"), tuple):
            horizon["budget_per_stage"] = budget[:stages]
