"""The shapes and growth paths that a case's rows use. It reads each row's valid cells, as validation does."""

from collections.abc import Mapping

from hubplan.cases.tables import ParsedTable

SHAPED_TABLES = {"loads": "electric", "gas_loads": "heat", "renewables": ""}
"""The tables whose rows name a shape and a growth path, each with its default shape."""
PEAKS = (
    ("buses", "peak_kw", "electric"),
    ("buses", "peak_kvar", "electric"),
    ("gas_nodes", "peak_m3h", "heat"),
    ("hubs", "peak_electric_kw", "electric"),
    ("hubs", "peak_heat_kw", "heat"),
    ("hubs", "peak_cooling_kw", "cooling"),
)
"""The peaks whose shape is fixed: table, column and shape."""


def used_shapes(tables: Mapping[str, ParsedTable]) -> set[str]:
    used = {shape for table, peak, shape in PEAKS if any(row.values.get(peak) for row in tables[table].rows)}
    for table, default in SHAPED_TABLES.items():
        for row in tables[table].rows:
            used |= {row.cells.get("shape", default), row.cells.get("reactive_shape", "")}
    return used - {""}


def used_paths(tables: Mapping[str, ParsedTable]) -> set[str]:
    return {row.cells["growth"] for table in SHAPED_TABLES for row in tables[table].rows if "growth" in row.cells}


def needed_profiles(tables: Mapping[str, ParsedTable]) -> dict[str, bool]:
    """For each optional column of the profiles, whether a load or a hub needs it."""
    used = used_shapes(tables)
    return {"heat": "heat" in used, "cooling": "cooling" in used, "gas_price_per_mwh": bool(tables["hubs"].rows)}
