"""The horizon and the growth that an import is told, as settings and as growth.csv."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hubplan.cases.importers.base import rounded
from hubplan.cases.sheets import Rows

LOAD_GROWTH, RENEWABLE_GROWTH, NO_GROWTH = "loads", "renewables", "unchanged"
"""The names of the growth paths."""
PLACEHOLDERS = {"stages": 1, "years_per_stage": 10, "discount_rate": 0.07, "load_growth": 0.0}


@dataclass(frozen=True)
class Outlook:
    """What is None was not given. Rates are yearly fractions."""

    stages: int | None = None
    years_per_stage: int | None = None
    discount_rate: float | None = None
    load_growth: float | None = None
    start_year: int | None = None
    renewable_growth: float | None = None

    @property
    def horizon(self) -> dict[str, Any]:
        """The [horizon] section."""
        given = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "renewable_growth"}
        return PLACEHOLDERS | {name: value for name, value in given.items() if value is not None}

    @property
    def placeholders(self) -> dict[str, float]:
        return {name: value for name, value in PLACEHOLDERS.items() if getattr(self, name) is None}

    def with_growth(self, tables: Mapping[str, Rows]) -> dict[str, Rows]:
        """The tables with the growth paths that their rows name. Renewables that do not grow need none."""
        renewables = [dict(row) for row in tables["renewables"]]
        for row in renewables:
            if row.get("growth") == RENEWABLE_GROWTH and not self.renewable_growth:
                del row["growth"]
        horizon, used = self.horizon, {row.get("growth") for row in (*tables["loads"], *renewables)}
        rates = {LOAD_GROWTH: horizon["load_growth"], RENEWABLE_GROWTH: self.renewable_growth or 0, NO_GROWTH: 0}
        rates = {name: rate for name, rate in rates.items() if name in used}
        growth: Rows = [
            {"stage": stage}
            | {name: rounded((1 + rate) ** (stage * horizon["years_per_stage"])) for name, rate in rates.items()}
            for stage in range(1, horizon["stages"] + 1)
        ]
        return {**tables, "renewables": renewables, "growth": growth if rates else []}
