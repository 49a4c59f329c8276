"""The case format: one frozen class for each table's row. A field's description appears in error messages."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from hubplan.cases import limits

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 2
ATMOSPHERE_BAR = 1.01325
NORMAL_K, STANDARD_K = 273.15, 288.15
AIR_KG_PER_M3 = 1.2929
"""The density of air at `NORMAL_K` and one atmosphere."""
# Far above any real value, and far enough below overflow that products of them stay finite.
LARGEST = 1e12
HOURS_A_YEAR = 8760
PROFILE_SHAPES = ("electric", "heat", "cooling")
"""The shapes that are columns of profiles.csv."""
PRICES = ("electricity_price_per_mwh", "gas_price_per_mwh")

Name = Annotated[str, Field(description="a name")]
Coordinate = Annotated[float | None, Field(description="a number")]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST, description="a number from 0 to 1e12")]
Positive = Annotated[float, Field(gt=0, le=LARGEST, description="a number above 0, up to 1e12")]
Cost = Annotated[float | None, Field(ge=0, le=LARGEST, description="a cost from 0 to 1e12, or a blank")]
Efficiency = Annotated[float, Field(gt=0, le=1, description="a fraction above 0, up to 1 (0.95 for 95%)")]
FailureRate = Annotated[float | None, Field(ge=0, le=1000, description="a number from 0 to 1000, or a blank")]
RepairHours = Annotated[float | None, Field(ge=0, le=HOURS_A_YEAR, description="hours from 0 to 8760, or a blank")]
YesNo = Annotated[bool, Field(description="yes or no")]
Stage = Annotated[int, Field(ge=1, description="a whole number from 1")]
PerUnit = Annotated[float, Field(ge=0.5, le=1.5, description="a per-unit voltage from 0.5 to 1.5")]
Pressure = Annotated[
    float, Field(ge=1, le=1000, description=f"an absolute pressure from 1 to 1000 bar (gauge plus {ATMOSPHERE_BAR})")
]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")


class Horizon(Frozen):
    stages: int = Field(ge=1, le=limits.STAGES, description=f"a whole number from 1 to {limits.STAGES}")
    years_per_stage: int = Field(ge=1, le=100, description="a whole number from 1 to 100")
    discount_rate: float = Field(ge=0, lt=1, description="a yearly fraction from 0 to below 1 (0.071 for 7.1%)")
    load_growth: float = Field(gt=-1, lt=1, description="a yearly fraction between -1 and 1 (0.06 for 6%)")
    start_year: int | None = Field(None, ge=1, le=9999, description="a year, such as 2031")
    currency: str | None = Field(None, min_length=1, max_length=20, description='a short label, such as "EUR"')
    budget_per_stage: NonNegative | tuple[NonNegative, ...] | None = Field(
        None, description="an amount from 0 to 1e12, or a list with one for each stage"
    )


class Electricity(Frozen):
    base_kv: float = Field(ge=0.1, le=1200, description="a line voltage from 0.1 to 1200 kV")
    v_min_pu: PerUnit
    v_max_pu: PerUnit
    power_factor: Efficiency
    frequency_hz: float = Field(50.0, ge=1, le=1000, description="a frequency from 1 to 1000 Hz")
    switching_hours: float = Field(1.0, ge=0, le=HOURS_A_YEAR, description="a number of hours from 0 to 8760")


class Gas(Frozen):
    p_min_bar_abs: Pressure
    p_max_bar_abs: Pressure
    heating_value_kwh_per_m3: Positive
    specific_gravity: Positive
    temperature_k: float = Field(ge=200, le=400, description="a temperature from 200 to 400 kelvin")


class Row(Frozen):
    """A table's row. `name` is read from the table's first column."""

    name: Name


class Period(Row):
    hours: float = Field(gt=0, le=24, description="a number of hours above 0, up to 24")
    electric: NonNegative
    electricity_price_per_mwh: NonNegative
    heat: NonNegative = 0.0
    cooling: NonNegative = 0.0
    gas_price_per_mwh: NonNegative = 0.0
    day: str | None = None


class Day(Row):
    """A typical day, or with 0 days a year a stress case."""

    days_per_year: float = Field(ge=0, le=366, description="a number of days from 0 to 366")


class Column(Frozen):
    """A column that the user names: a shape by period, a growth path by stage, or a measured series by step."""

    name: str
    values: tuple[float, ...]


class TimeSeries(Frozen):
    """A year in equal steps, of whole days. The columns are named as the shapes and prices that they measure."""

    times: tuple[str, ...]
    hours: float
    """Of one step."""
    columns: tuple[Column, ...]


class Node(Row):
    first_stage: Stage = 1
    x_km: Coordinate = None
    y_km: Coordinate = None


class Bus(Node):
    peak_kw: NonNegative
    peak_kvar: float | None = Field(None, ge=-LARGEST, le=LARGEST, description="a number, or a blank")
    customers: int = Field(default=0, ge=0, le=10**9, description="a whole number from 0 to 1e9")


class GasNode(Node):
    peak_m3h: NonNegative


class ShapedRow(Row):
    """Its power is its peak, times a growth path, times a shape."""

    shape: Name
    growth: str | None = None
    first_stage: Stage = 1


class PowerRow(ShapedRow):
    bus: Name
    peak_kw: NonNegative
    peak_kvar: float | None = Field(None, ge=-LARGEST, le=LARGEST, description="a number, or a blank")
    reactive_shape: str | None = None
    """The shape of `peak_kvar`, if it differs from that of `peak_kw`."""


class Load(PowerRow):
    shape: str = "electric"


class Renewable(PowerRow):
    """Its powers are injected."""


class GasLoad(ShapedRow):
    gas_node: Name
    peak_m3h: NonNegative
    shape: str = "heat"


class SiteRow(Row):
    existing_type: str | None = None
    candidate_types: tuple[str, ...] = ()


class LinkRow(SiteRow):
    length_km: Positive
    switchable: YesNo = True
    open_today: YesNo = False


class Feeder(LinkRow):
    from_bus: Name
    to_bus: Name


class Pipe(LinkRow):
    from_node: Name
    to_node: Name


class Substation(SiteRow):
    bus: Name
    voltage_pu: PerUnit
    may_export: YesNo = False


class CityGate(SiteRow):
    gas_node: Name
    pressure_bar_abs: Pressure


class GeneratorRow(SiteRow):
    bus: Name
    gas_node: Name


class AssetType(Row):
    lifetime_years: float | None = Field(None, gt=0, le=LARGEST, description="a number of years above 0, or a blank")


class LinkType(AssetType):
    install_cost_per_km: Cost = None
    upgrade_cost_per_km: Cost = None


class SupplyType(AssetType):
    install_cost: Cost = None
    upgrade_cost: Cost = None


class FeederType(LinkType):
    rating_mva: Positive
    r_ohm_per_km: NonNegative
    x_ohm_per_km: NonNegative
    c_nf_per_km: NonNegative = 0.0
    failures_per_km_year: FailureRate = None
    repair_hours: RepairHours = None


class PipeType(LinkType):
    diameter_mm: Positive
    rating_m3h: Positive


class SubstationType(SupplyType):
    rating_mva: Positive


class CityGateType(SupplyType):
    rating_m3h: Positive


class GeneratorType(SupplyType):
    rating_mva: Positive
    fuel_m3h_per_mw: NonNegative
    fuel_m3h_per_mw2: NonNegative


class Hub(Row):
    bus: Name
    gas_node: Name
    hub_type: Name
    first_stage: Stage = 1
    peak_electric_kw: NonNegative
    peak_heat_kw: NonNegative
    peak_cooling_kw: NonNegative
    transformer_kw: NonNegative
    chp_kw: NonNegative
    boiler_kw: NonNegative
    chiller_kw: NonNegative
    battery_kwh: NonNegative = 0.0
    battery_kw: NonNegative = 0.0
    heat_store_kwh: NonNegative = 0.0
    heat_store_kw: NonNegative = 0.0


class HubType(Row):
    transformer_efficiency: Efficiency
    chp_electric_efficiency: Efficiency
    chp_heat_efficiency: Efficiency
    boiler_efficiency: Efficiency
    absorption_cop: Positive
    electric_chiller_cop: Positive
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    standing_loss_per_hour: float = Field(ge=0, lt=1, description="a fraction from 0 to below 1")


class Case(Frozen):
    """A validated planning case. Each table is a tuple of rows, named after its file."""

    name: str
    horizon: Horizon
    electricity: Electricity
    gas: Gas | None
    profiles: tuple[Period, ...]
    buses: tuple[Bus, ...]
    feeders: tuple[Feeder, ...]
    feeder_types: tuple[FeederType, ...]
    substations: tuple[Substation, ...]
    substation_types: tuple[SubstationType, ...]
    generators: tuple[GeneratorRow, ...]
    generator_types: tuple[GeneratorType, ...]
    gas_nodes: tuple[GasNode, ...]
    pipes: tuple[Pipe, ...]
    pipe_types: tuple[PipeType, ...]
    city_gates: tuple[CityGate, ...]
    city_gate_types: tuple[CityGateType, ...]
    hubs: tuple[Hub, ...]
    hub_types: tuple[HubType, ...]
    days: tuple[Day, ...] = ()
    shapes: tuple[Column, ...] = ()
    """In the order of `profiles`."""
    growth: tuple[Column, ...] = ()
    loads: tuple[Load, ...] = ()
    gas_loads: tuple[GasLoad, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    series: TimeSeries | None = None

    # The methods import late, as what they call is built on this module, and pandas is slow to import.

    def tables(self) -> dict[str, "pd.DataFrame"]:
        """A new DataFrame for each table, indexed by the names of its rows. Editing one leaves the case as it is."""
        from hubplan.cases.frames import case_frames

        return case_frames(self)

    def replace(self, **changes: Any) -> "Case":
        """A new case with other tables or settings, as in `replace(buses=frame, horizon={"load_growth": 0.03})`.

        The keywords are those of `make_case`. A table is replaced whole, and None removes it.
        Raises `CaseError`, which lists everything that is wrong.
        """
        from hubplan.cases.from_frames import replaced

        return replaced(self, changes)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the case as a folder, or as a workbook if `path` ends in .xlsx, and return the path.

        `force` replaces a case that is there. Raises `CaseError` if that would lose anything else.
        """
        from hubplan.cases.overwriting import save_case

        return save_case(self, Path(path), force=force)

    def __repr__(self) -> str:
        from hubplan.cases.display import case_line

        return case_line(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from hubplan.cases.display import case_html

        return case_html(self)


def case_hash(case: Case) -> str:
    """A digest of the parsed case, so it does not depend on the files' encoding or formatting."""
    series = case.series and case.series.model_copy(update={"columns": _by_name(case.series.columns)})
    case = case.model_copy(update={"shapes": _by_name(case.shapes), "growth": _by_name(case.growth), "series": series})
    return hashlib.sha256(case.model_dump_json(exclude_defaults=True).encode()).hexdigest()


def _by_name(columns: tuple[Column, ...]) -> tuple[Column, ...]:
    return tuple(sorted(columns, key=lambda column: column.name))
