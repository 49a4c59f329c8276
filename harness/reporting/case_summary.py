"""A case, for a person to read."""

from collections.abc import Iterator

from hubplan.cases.assets import KINDS, assets_of
from hubplan.cases.demands import demand_of
from hubplan.cases.horizon import budgets, stage_years
from hubplan.cases.periods import Array
from hubplan.cases.schema import Case
from hubplan.cases.series import steps_per_day
from hubplan.cases.wording import counted
from hubplan.harness.common.formatting import money, percent, plural, qualified, significant, table


def summarise_case(case: Case) -> str:
    return "\n\n".join(filter(None, ["\n".join(_overview(case)), _sites(case), _days(case), _stages(case)]))


def infeed_mw(case: Case, stage: int) -> Array:
    """What the renewables give, by bus and period."""
    buses = tuple(bus.model_copy(update={"peak_kw": 0.0}) for bus in case.buses)
    return abs(demand_of(case.model_copy(update={"buses": buses, "loads": (), "hubs": ()}), stage, {}).p_mw)


def _overview(case: Case) -> Iterator[str]:
    horizon = case.horizon
    yield f"{case.name} is a valid case."
    yield (
        f"Buses: {len(case.buses)}. Gas nodes: {len(case.gas_nodes)}. Hubs: {len(case.hubs)}. "
        f"Periods: {len(case.profiles)}. Stages: {horizon.stages}, of {horizon.years_per_stage} years."
    )
    counts = {
        "Loads": len(case.loads),
        "Gas loads": len(case.gas_loads),
        "Renewables": len(case.renewables),
        "Shapes": len(case.shapes),
        "Growth paths": len(case.growth),
    }
    if any(counts.values()):
        yield " ".join(f"{label}: {count}." for label, count in counts.items() if count)
    growth = f"{percent(horizon.load_growth)} a year" + ", where no growth path is named" * bool(case.growth)
    yield f"Load growth: {growth}. Discount rate: {percent(horizon.discount_rate)}."
    links = (*case.feeders, *case.pipes)
    counts = {
        "Links without a switch": sum(bool(link.existing_type) and not link.switchable for link in links),
        "Links open today": sum(link.open_today for link in links),
        "Substations that may export": sum(substation.may_export for substation in case.substations),
    }
    if any(counts.values()):
        yield " ".join(f"{label}: {count}." for label, count in counts.items() if count)
    if series := case.series:
        length = f"{significant(60 * series.hours)} min" if series.hours < 1 else f"{significant(series.hours)} h"
        days = counted(len(series.times) // steps_per_day(series), "day")
        yield f"Series: {counted(len(series.times), 'step')} of {length}, or {days}, from {series.times[0]}."


def _sites(case: Case) -> str:
    sites = assets_of(case).sites
    counts = [
        (plural(kind), len(group), sum(bool(s.existing) for s in group), sum(bool(s.candidates) for s in group))
        for kind in KINDS
        if (group := [site for site in sites if site.kind == kind])
    ]
    return table(["Kind", "Sites", "Existing", "With candidates"], counts, 1)


def _days(case: Case) -> str:
    rows = []
    for day in case.days:
        hours = [period.hours for period in case.profiles if period.day == day.name]
        weight = f"{day.days_per_year:.4g}" if day.days_per_year else "stress case"
        rows.append((day.name, weight, len(hours), f"{sum(hours):.4g}"))
    return table(["Day", "Days a year", "Periods", "Hours"], rows, 1) if rows else ""


def _stages(case: Case) -> str:
    """Each peak is the highest total of any period, stress cases included."""
    stages = range(case.horizon.stages)
    demands = [demand_of(case, stage, {}) for stage in stages]
    net = [demand.p_mw.sum(axis=0) for demand in demands]
    infeed = [infeed_mw(case, stage).sum(axis=0) for stage in stages]
    columns = {
        "Stage": [qualified(str(stage + 1), stage_years(case.horizon, stage)) for stage in stages],
        "Peak MW, hubs off": [f"{(net[stage] + infeed[stage]).max():.3f}" for stage in stages],
    }
    if case.renewables:
        columns["Peak in-feed MW"] = [f"{mw.max():.3f}" for mw in infeed]
        columns["Net MW"] = [f"{mw.min():.3f} to {mw.max():.3f}" for mw in net]
    columns["Peak m³/h, hubs off"] = [f"{demand.gas_m3h.sum(axis=0).max():,.0f}" for demand in demands]
    if limits := budgets(case.horizon):
        columns[qualified("Budget", case.horizon.currency)] = list(map(money, limits))
    return table(list(columns), zip(*columns.values(), strict=True), 1)
