"""Reads a catalogue: one table of the feeders, substations, pipes and city gates that can be bought."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hubplan.cases import schema
from hubplan.cases.cells import column_name
from hubplan.cases.errors import CaseError
from hubplan.cases.loading import BUNDLED
from hubplan.cases.records import RawTable, read_csv
from hubplan.cases.saving import is_workbook
from hubplan.cases.sources import parsed
from hubplan.cases.specs import TableSpec
from hubplan.cases.tables import ParsedRow, ParsedTable
from hubplan.cases.validation import check_row

STANDARD = BUNDLED / "catalogues" / "standard.csv"
TYPES: dict[str, type[schema.AssetType]] = {
    "feeder": schema.FeederType,
    "substation": schema.SubstationType,
    "pipe": schema.PipeType,
    "city_gate": schema.CityGateType,
}
ELECTRIC_KINDS = ("feeder", "substation")
OVERVOLTAGE, UNDERVOLTAGE = 1.1, 0.5
"""Equipment for 10 kV is offered in networks of 5 to 11 kV."""

OptionalPositive = Annotated[float | None, Field(gt=0, le=schema.LARGEST, description="a number above 0, up to 1e12")]
OptionalNumber = Annotated[float | None, Field(ge=0, le=schema.LARGEST, description="a number from 0 to 1e12")]


class CatalogueRow(schema.LinkType, schema.SupplyType):
    """The columns of all four tables of types."""

    kind: str = Field(description=f"one of {', '.join(TYPES)}")
    base_kv: float | None = Field(None, ge=0.1, le=1200, description="a line voltage from 0.1 to 1200 kV, or a blank")
    rating_mva: OptionalPositive = None
    rating_m3h: OptionalPositive = None
    r_ohm_per_km: OptionalNumber = None
    x_ohm_per_km: OptionalNumber = None
    c_nf_per_km: OptionalNumber = None
    failures_per_km_year: schema.FailureRate = None
    repair_hours: schema.RepairHours = None
    diameter_mm: OptionalPositive = None
    note: str = ""


SPEC = TableSpec("catalogue", "type", CatalogueRow)


@dataclass(frozen=True)
class Product:
    """A type of a catalogue. Without `base_kv`, it suits any voltage."""

    kind: str
    type: Any
    base_kv: float | None
    note: str


def read_catalogue(path: Path) -> list[Product]:
    """Raises `CaseError`, which lists everything that is wrong with it."""
    table = parsed(SPEC, path.name, partial(_raw, path))
    if table.readable and not table.rows:
        table.add_fault("expected at least one row below the header")
    first: dict[tuple[object, ...], ParsedRow] = {}
    for row in table.rows:
        check_row(table, row, None)
        _check_kind(table, row)
        key = (_kind(row), row.cells.get("type"), row.values.get("base_kv"))
        if "type" in row.cells and first.setdefault(key, row) is not row:
            table.add_fault(
                f"expected a unique name, got {key[1]!r}, as in row {first[key].number}", row.number, "type"
            )
    if table.faults:
        raise CaseError(table.reported_faults())
    return [_product(row) for row in table.rows]


def at_voltage(products: list[Product], kind: str, kv: float) -> list[Product]:
    """The products of a kind for any voltage, and those of the lowest level that suits this one.

    A feeder keeps its rated current, so its rating in MVA follows the voltage.
    """
    own = [product for product in products if product.kind == kind]
    levels = {p.base_kv for p in own if p.base_kv and UNDERVOLTAGE <= kv / p.base_kv <= OVERVOLTAGE + 1e-9}
    suited = [product for product in own if product.base_kv in (None, min(levels, default=None))]
    return [_rated_at(product, kv) if kind == "feeder" else product for product in suited]


def _rated_at(product: Product, kv: float) -> Product:
    if product.base_kv in (None, kv):
        return product
    assert product.base_kv is not None
    rating = float(f"{product.type.rating_mva * kv / product.base_kv:.6g}")
    return Product(product.kind, product.type.model_copy(update={"rating_mva": rating}), kv, product.note)


def _raw(path: Path) -> RawTable:
    if is_workbook(path):
        from hubplan.cases.workbook import read_first_sheet

        return read_first_sheet(path, SPEC)
    return read_csv(path, SPEC, path.name)


def _kind(row: ParsedRow) -> str:
    return column_name(row.cells.get("kind", ""))


def _check_kind(table: ParsedTable, row: ParsedRow) -> None:
    """A row has the cells that its kind's table requires, an upgrade cost, and no number of another kind."""
    if (kind := _kind(row)) not in TYPES:
        if kind:
            message = f"expected one of {', '.join(TYPES)}, got {row.cells['kind']!r:.60}"
            table.add_fault(message + table.suggestion(kind, TYPES), row.number, "kind")
        return
    fields, noun = TYPES[kind].model_fields, kind.replace("_", " ")
    for column in filter(SPEC.numeric_columns.__contains__, SPEC.columns):
        if column in row.cells:
            if column not in fields and not (column == "base_kv" and kind in ELECTRIC_KINDS):
                table.add_fault(f"expected a blank for a {noun}, got {row.cells[column]!r:.60}", row.number, column)
        elif column in fields and (fields[column].is_required() or column.startswith("upgrade_cost")):
            table.add_fault(f"expected a number for a {noun}, got a blank", row.number, column)


def _product(row: ParsedRow) -> Product:
    values = dict(row.values)
    base_kv, kind = values.pop("base_kv", None), _kind(row)
    asset_type = TYPES[kind].model_validate({"name": str(row.cells["type"]), **values})
    return Product(kind, asset_type, base_kv, str(row.cells.get("note", "")))
