"""The tables, columns and settings of each version of the case format."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

from hubplan.cases import schema

SETTINGS = "case.toml"
SECTIONS: dict[str, type[schema.Frozen]] = {
    "horizon": schema.Horizon,
    "electricity": schema.Electricity,
    "gas": schema.Gas,
}
# A site may leave these blank, but a table without them is more likely misspelt than empty.
MAY_BE_BLANK = ("existing_type", "candidate_types")
FIRST_COLUMNS = ("day",)
SHAPE_COLUMNS = ("shape", "reactive_shape", "growth")
LAST_COLUMNS = (*MAY_BE_BLANK, "first_stage", "x_km", "y_km", "lifetime_years")
REQUIRED_TABLES = {"profiles", "buses", "feeders", "feeder_types", "substations", "substation_types"}

FORMAT_2_TABLES = ("days", "shapes", "growth", "series", "loads", "gas_loads", "renewables")
FORMAT_2_COLUMNS = (
    "day",
    "switchable",
    "open_today",
    "may_export",
    "c_nf_per_km",
    "lifetime_years",
    "customers",
    "failures_per_km_year",
    "repair_hours",
)
"""Those that it adds to the tables of format 1."""
FORMAT_2_SETTINGS = (
    "horizon.start_year",
    "horizon.currency",
    "horizon.budget_per_stage",
    "electricity.frequency_hz",
    "electricity.switching_hours",
)


@dataclass(frozen=True)
class TableSpec:
    """A table in one version of the case format. `key` is the column that names a row."""

    name: str
    key: str
    row_type: type[schema.Row] = schema.Row
    format: int = schema.FORMAT

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def has_named_columns(self) -> bool:
        """Whether its columns after the key are named by the user, and hold numbers."""
        return self.row_type is schema.Row

    @cached_property
    def columns(self) -> list[str]:
        return [self.key, *(name for name in self.row_type.model_fields if name not in ("name", *self.later_columns))]

    @cached_property
    def later_columns(self) -> list[str]:
        """The columns that only a later version has."""
        return [name for name in FORMAT_2_COLUMNS if self.format == 1 and name in self.row_type.model_fields]

    def requires(self, column: str) -> bool:
        return column in (self.key, *MAY_BE_BLANK) or self.row_type.model_fields[column].is_required()

    def in_order(self, columns: Iterable[str]) -> list[str]:
        """The key, where a row belongs, what it requires, and then its options. Names come before numbers."""

        def rank(column: str) -> tuple[bool, ...]:
            leading = column != self.key, column not in FIRST_COLUMNS, not self.requires(column)
            return *leading, column in LAST_COLUMNS, column in SHAPE_COLUMNS, column in self.numeric_columns

        return sorted(columns, key=rank)

    @cached_property
    def yes_no_columns(self) -> set[str]:
        return {name for name, info in self.row_type.model_fields.items() if info.annotation is bool}

    @cached_property
    def numeric_columns(self) -> set[str]:
        not_text = {name for name, info in self.row_type.model_fields.items() if "str" not in str(info.annotation)}
        return not_text - self.yes_no_columns


TABLES = (
    TableSpec("profiles", "period", schema.Period),
    TableSpec("days", "day", schema.Day),
    TableSpec("shapes", "period"),
    TableSpec("growth", "stage"),
    TableSpec("buses", "bus", schema.Bus),
    TableSpec("loads", "load", schema.Load),
    TableSpec("renewables", "renewable", schema.Renewable),
    TableSpec("feeders", "feeder", schema.Feeder),
    TableSpec("feeder_types", "type", schema.FeederType),
    TableSpec("substations", "substation", schema.Substation),
    TableSpec("substation_types", "type", schema.SubstationType),
    TableSpec("generators", "generator", schema.GeneratorRow),
    TableSpec("generator_types", "type", schema.GeneratorType),
    TableSpec("gas_nodes", "gas_node", schema.GasNode),
    TableSpec("gas_loads", "load", schema.GasLoad),
    TableSpec("pipes", "pipe", schema.Pipe),
    TableSpec("pipe_types", "type", schema.PipeType),
    TableSpec("city_gates", "city_gate", schema.CityGate),
    TableSpec("city_gate_types", "type", schema.CityGateType),
    TableSpec("hubs", "hub", schema.Hub),
    TableSpec("hub_types", "type", schema.HubType),
    TableSpec("series", "time"),
)


@cache
def tables_of(version: int) -> tuple[TableSpec, ...]:
    return tuple(replace(spec, format=version) for spec in TABLES if version > 1 or spec.name not in FORMAT_2_TABLES)


def case_files(version: int) -> set[str]:
    return {SETTINGS, *(spec.file for spec in tables_of(version))}


def stated_format(settings: Mapping[str, Any] | None) -> int:
    """The version in which to read a case's tables. It is the newest unless the settings say 1."""
    return 1 if settings and settings.get("format") == 1 else schema.FORMAT


def format_2_settings(settings: Mapping[str, Any]) -> list[str]:
    """The keys of format 2 that the settings have."""
    keys = (f"{name}.{key}" for name, section in settings.items() if isinstance(section, dict) for key in section)
    return [key for key in keys if key in FORMAT_2_SETTINGS]
