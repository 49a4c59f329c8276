"""Gives each existing feeder, substation, pipe and city gate the larger types of a catalogue."""

import math
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from hubplan.cases.catalogue import TYPES, Product, at_voltage
from hubplan.cases.errors import CaseError
from hubplan.cases.schema import Case
from hubplan.cases.sheets import Rows

SAME_RATING = 1.001
"""A rating within this ratio of another differs only by rounding."""
WIDEST_STEP = 4
"""If a site cannot have all of its larger types, the largest that it gets has about this many times its rating."""
PRICE_COLUMNS = {"install_cost", "upgrade_cost", "install_cost_per_km", "upgrade_cost_per_km", "lifetime_years"}
FAILURE_COLUMNS = ("failures_per_km_year", "repair_hours")


@dataclass
class Additions:
    """What a catalogue adds for one kind of asset."""

    kind: str
    existing: int = 0
    """The number of sites that have an asset."""
    types: dict[str, Product] = field(default_factory=dict)
    """The types that are new to the case, by their names in it."""
    candidates: dict[str, list[str]] = field(default_factory=dict)
    """The new candidates of each site that has any."""
    without_larger: list[str] = field(default_factory=list)
    """The sites for which the catalogue has no larger type."""
    limited: bool = False
    """Whether some site was given only some of its larger types."""


def additions(case: Case, products: list[Product], most: int, label: str) -> list[Additions]:
    """For each kind that exists in the case. A site gets up to `most` types. `label` names the catalogue in faults."""
    found = [_of_kind(case, kind, at_voltage(products, kind, case.electricity.base_kv), most) for kind in TYPES]
    years = case.horizon.stages * case.horizon.years_per_stage
    for product in (product for added in found for product in added.types.values()):
        if (product.type.lifetime_years or years) < years:
            expected = f"a blank, or at least the horizon's {years} years, as nothing is replaced"
            got = f"{product.type.lifetime_years:g} for {product.type.name!r}"
            raise CaseError.at(label, f"expected {expected}; got {got}", column="lifetime_years")
    return [added for added in found if added.existing]


def add_to(tables: dict[str, Rows], added: Additions) -> None:
    """A product's note goes with it, in a column of that name."""
    for name, product in added.types.items():
        cells = product.type.model_dump(exclude={"name"}, exclude_defaults=True)
        tables[f"{added.kind}_types"].append({"type": name, **cells} | ({"note": product.note} if product.note else {}))
    for row in tables[f"{added.kind}s"]:
        if new := added.candidates.get(row[added.kind]):
            row["candidate_types"] = "|".join(filter(None, [row.get("candidate_types"), *new]))


def _of_kind(case: Case, kind: str, products: list[Product], most: int) -> Additions:
    types = {spec.name: spec for spec in getattr(case, f"{kind}_types")}
    products = sorted(products, key=lambda product: _rating(product.type))
    added = Additions(kind)
    for site in (site for site in getattr(case, f"{kind}s") if site.existing_type):
        existing = types[site.existing_type]
        larger = [product for product in products if _is_larger(product.type, existing)]
        added.existing += 1
        added.limited |= len(larger) > most
        if not larger:
            added.without_larger.append(site.name)
        for product in _spread(larger, most, _rating(existing)):
            name = _name_in_case(product, types)
            if name not in types:
                types[name], added.types[name] = product.type, product
            if name not in (*site.candidate_types, *added.candidates.get(site.name, ())):
                added.candidates.setdefault(site.name, []).append(name)
    if kind == "feeder":
        added.types = {name: _with_failure_rate(case, added, name) for name in added.types}
    return added


def _with_failure_rate(case: Case, added: Additions, name: str) -> Product:
    """A new type with no failure rate would never fail. It takes the worst of the types that it may replace."""
    product = added.types[name]
    replaced = {site.existing_type for site in case.feeders if name in added.candidates.get(site.name, ())}
    failing = [spec for spec in case.feeder_types if spec.name in replaced and spec.failures_per_km_year]
    if product.type.failures_per_km_year is not None or not failing:
        return product
    worst = max(failing, key=lambda spec: (spec.failures_per_km_year or 0) * (spec.repair_hours or 0))
    blank = (column for column in FAILURE_COLUMNS if getattr(product.type, column) is None)
    rated = product.type.model_copy(update={column: getattr(worst, column) for column in blank})
    return replace(product, type=rated, note="; ".join(filter(None, [product.note, f"failure rate of {worst.name}"])))


def _rating(spec: Any) -> float:
    return float(spec.rating_mva if hasattr(spec, "rating_mva") else spec.rating_m3h)


def _is_larger(spec: Any, existing: Any) -> bool:
    is_narrower = getattr(spec, "diameter_mm", 0) < getattr(existing, "diameter_mm", 0)
    return _rating(spec) > SAME_RATING * _rating(existing) and not is_narrower


def _spread(larger: list[Product], most: int, existing_rating: float) -> list[Product]:
    """From the next size up to the first with `WIDEST_STEP` times the rating, as near to equal ratios as they come."""
    if len(larger) <= most or most == 1:
        return larger[:most]
    below = sum(_rating(product.type) < WIDEST_STEP * existing_rating for product in larger)
    first, *between, last = larger[: max(most, below + 1)]
    low, high, chosen = _rating(first.type), _rating(last.type), [first, last]
    for step in range(1, most - 1):
        target = low * (high / low) ** (step / (most - 1))
        distances = [abs(math.log(_rating(product.type) / target)) for product in between]
        chosen.append(between.pop(distances.index(min(distances))))
    return [product for product in larger if product in chosen]


def _name_in_case(product: Product, types: dict[str, Any]) -> str:
    """Its own name, unless the case has another type of that name.

    A type that differs only in its prices or lifetime is the same, so that those that the user has corrected are kept.
    So is one that has a failure rate where the catalogue has none.
    """
    ignored, own = {"name", *PRICE_COLUMNS}, product.type
    ignored |= {column for column in FAILURE_COLUMNS if getattr(own, column, None) is None}

    def is_free_or_same(name: str) -> bool:
        if name not in types:
            return True
        has_price = any(cost is not None for column, cost in types[name] if column.startswith("upgrade_cost"))
        return has_price and bool(types[name].model_dump(exclude=ignored) == own.model_dump(exclude=ignored))

    return next(filter(is_free_or_same, (f"{own.name} ({n})" if n > 1 else own.name for n in count(1))))
