"""The five kinds of asset in one form: a site has an optional existing asset, and candidates that may be built."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Generic, Literal, TypeVar

from hubplan.cases import schema

Kind = Literal["feeder", "substation", "generator", "pipe", "city_gate"]
KINDS: tuple[Kind, ...] = ("feeder", "substation", "generator", "pipe", "city_gate")
GAS_KINDS: tuple[Kind, ...] = ("pipe", "city_gate")
GAS_ELEMENTS = ("gas_node", *GAS_KINDS)

Spec = TypeVar("Spec", bound=schema.Row)
LinkSpec = TypeVar("LinkSpec", bound=schema.Row)


@dataclass(frozen=True, eq=False)
class Option(Generic[Spec]):
    """An asset type at one site. `rating` is in MVA or m³/h, and `cost` is the investment cost at that site."""

    spec: Spec
    rating: float
    cost: float
    lifetime_years: float | None = None
    charging_mvar: float = 0.0
    """The reactive power that a feeder gives at each of its ends, at 1 pu."""

    @property
    def name(self) -> str:
        return self.spec.name

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Site(Generic[Spec]):
    kind: Kind
    name: str
    existing: Option[Spec] | None
    candidates: tuple[Option[Spec], ...]

    @property
    def options(self) -> tuple[Option[Spec], ...]:
        return (self.existing, *self.candidates) if self.existing else self.candidates

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


@dataclass(frozen=True, eq=False)
class Link(Site[Spec]):
    """A feeder or pipe. `ends` are its from and to nodes, by index."""

    ends: tuple[int, int]
    length_km: float
    always_in_service: bool = False
    """It exists, and has no switch."""
    open_today: bool = False


@dataclass(frozen=True, eq=False)
class Source(Site[Any]):
    """A substation or city gate, which holds `node` at `set_point`: per-unit voltage, or bar absolute."""

    node: int
    set_point: float
    may_export: bool = False

    @property
    def level(self) -> float:
        """Another name for `set_point`, which plug-ins may use."""
        return self.set_point


@dataclass(frozen=True, eq=False)
class Generator(Site[schema.GeneratorType]):
    bus: int
    gas_node: int


@dataclass(frozen=True, eq=False)
class Network(Generic[LinkSpec]):
    """Electricity or gas. Supplied nodes keep their voltage or pressure between `low` and `high`."""

    node_kind: Literal["bus", "gas_node"]
    link_kind: Kind
    source_kind: Kind
    nodes: tuple[str, ...]
    links: tuple[Link[LinkSpec], ...]
    sources: tuple[Source, ...]
    low: float
    high: float
    meshed: bool = False
    """Whether it may be operated with loops, or with paths between sources."""


@dataclass(frozen=True, eq=False)
class Assets:
    """A case's two networks and the generators between them. A case without gas has an empty gas network."""

    electricity: Network[schema.FeederType]
    gas: Network[schema.PipeType]
    generators: tuple[Generator, ...]

    @property
    def networks(self) -> tuple[Network[Any], Network[Any]]:
        return self.electricity, self.gas

    @property
    def sites(self) -> tuple[Site[Any], ...]:
        electricity, gas = self.networks
        return (*electricity.links, *electricity.sources, *self.generators, *gas.links, *gas.sources)


def assets_of(case: schema.Case, topology: str = "radial", gas_topology: str = "radial") -> Assets:
    bus = {row.name: index for index, row in enumerate(case.buses)}
    node = {row.name: index for index, row in enumerate(case.gas_nodes)}
    feeder, substation, generator, pipe, gate = (
        partial(_site_fields, case, kind, {spec.name: spec for spec in getattr(case, f"{kind}_types")})
        for kind in KINDS
    )
    electricity = Network(
        "bus",
        "feeder",
        "substation",
        tuple(bus),
        tuple(Link(*feeder(r), (bus[r.from_bus], bus[r.to_bus]), *_link_fields(r)) for r in case.feeders),
        tuple(Source(*substation(r), bus[r.bus], r.voltage_pu, r.may_export) for r in case.substations),
        case.electricity.v_min_pu,
        case.electricity.v_max_pu,
        topology == "meshed",
    )
    gas = Network(
        "gas_node",
        "pipe",
        "city_gate",
        tuple(node),
        tuple(Link(*pipe(r), (node[r.from_node], node[r.to_node]), *_link_fields(r)) for r in case.pipes),
        tuple(Source(*gate(r), node[r.gas_node], r.pressure_bar_abs) for r in case.city_gates),
        case.gas.p_min_bar_abs if case.gas else 0.0,
        case.gas.p_max_bar_abs if case.gas else 1.0,
        gas_topology == "meshed",
    )
    generators = tuple(Generator(*generator(r), bus[r.bus], node[r.gas_node]) for r in case.generators)
    return Assets(electricity, gas, generators)


def _site_fields(
    case: schema.Case, kind: Kind, specs: Mapping[str, Any], row: schema.SiteRow
) -> tuple[Kind, str, Option[Any] | None, tuple[Option[Any], ...]]:
    """The fields of `Site`, from a table's row and the asset types of its kind."""
    rating = attrgetter("rating_m3h" if kind in GAS_KINDS else "rating_mva")

    def option(name: str, *, built: bool) -> Option[Any]:
        spec = specs[name]
        cost = _cost(row, spec) if built else 0.0
        return Option(spec, rating(spec), cost, spec.lifetime_years, _charging_mvar(case.electricity, row, spec))

    existing = option(row.existing_type, built=False) if row.existing_type else None
    return kind, row.name, existing, tuple(option(name, built=True) for name in row.candidate_types)


def _link_fields(row: schema.LinkRow) -> tuple[float, bool, bool]:
    return row.length_km, bool(row.existing_type) and not row.switchable, row.open_today


def _charging_mvar(settings: schema.Electricity, row: schema.SiteRow, spec: schema.Row) -> float:
    """Half of ω C V²."""
    if not (isinstance(row, schema.Feeder) and isinstance(spec, schema.FeederType)):
        return 0.0
    return math.pi * settings.frequency_hz * spec.c_nf_per_km * 1e-9 * row.length_km * settings.base_kv**2


def _cost(row: schema.SiteRow, spec: schema.Row) -> float:
    """The upgrade cost at a site with an existing asset, else the install cost. Links are costed per km."""
    column = "upgrade_cost" if row.existing_type else "install_cost"
    if isinstance(row, schema.LinkRow):
        return float(getattr(spec, f"{column}_per_km")) * row.length_km
    return float(getattr(spec, column))
