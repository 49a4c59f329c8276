"""A case or a result, for a person to read."""

from collections.abc import Sequence

from hubplan.cases.assets import KINDS, assets_of
from hubplan.cases.demands import demand_of
from hubplan.cases.grouping import grouped
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Exact, Result
from hubplan.harness.common.formatting import assignments, money, percent, significant, table
from hubplan.harness.common.metrics import FEASIBLE, cost_of

TableData = tuple[Sequence[str], Sequence[Sequence[object]], int]
"""A table's header, its rows, and how many of its first columns are text."""

HUBS_ARE_FREE = "Hub equipment is taken as given, and its cost is not counted."
WHY_STOPPED = {
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "stalled": "the solvers' precision allows no closer proof",
    "error": "the solver failed",
}


def summarise_case(case: Case) -> str:
    horizon, sites = case.horizon, assets_of(case).sites
    counts = [
        (_plural(kind), len(group), sum(bool(s.existing) for s in group), sum(bool(s.candidates) for s in group))
        for kind in KINDS
        if (group := [site for site in sites if site.kind == kind])
    ]
    demands = [demand_of(case, stage, {}) for stage in range(horizon.stages)]
    peaks = [
        (stage + 1, f"{d.p_mw.sum(axis=0).max():.3f}", f"{d.gas_m3h.sum(axis=0).max():,.0f}")
        for stage, d in enumerate(demands)
    ]
    return "\n\n".join(
        [
            f"{case.name} is a valid case.\n"
            f"Buses: {len(case.buses)}. Gas nodes: {len(case.gas_nodes)}. Hubs: {len(case.hubs)}. "
            f"Periods: {len(case.profiles)}. Stages: {horizon.stages}, of {horizon.years_per_stage} years.\n"
            f"Load growth: {percent(horizon.load_growth)} a year. Discount rate: {percent(horizon.discount_rate)}.",
            table(["Kind", "Sites", "Existing", "With candidates"], counts, 1),
            table(["Stage", "Peak MW, hubs off", "Peak m³/h, hubs off"], peaks, 1),
        ]
    )


def summarise(result: Result) -> str:
    parts = [f"{headline(result)} ({result.seconds.total:.1f} s)"]
    if exact := result.exact:
        parts += [table(*investments(result)) if result.investments else "Nothing is built."]
        parts += [table(*costs(result, exact)), table(*extremes(exact)) if exact.extremes else ""]
        if exact.violations:
            parts.append("\n".join(["Violations", *(f"  {violation.message}" for violation in exact.violations)]))
    return "\n\n".join(filter(None, [*parts, "\n".join(remarks(result))]))


def headline(result: Result) -> str:
    run = filter(None, (result.case, result.scenario, result.formulation, result.method))
    return f"{', '.join(run)}: {result.status}"


def remarks(result: Result) -> list[str]:
    with_hubs = result.scenario == "ipdh" and any(stage.hubs for stage in result.stages)
    changed = assignments(result.overrides)
    asked = [f"The case is changed by {', '.join(changed)}."] * bool(changed)
    asked += ["The investments are held, so all that is proved is of plans that make just those."] * result.fixed
    return [*_opened(result), *asked, *_conclusions(result), *result.notes, *[HUBS_ARE_FREE] * with_hubs]


def _opened(result: Result) -> list[str]:
    return [
        f"Stage {stage.stage} opens the existing {kind}{'s' * (len(names) > 1)} {', '.join(names)}."
        for stage in result.stages
        for kind, names in stage.opened.items()
        if names
    ]


def _plural(kind: str) -> str:
    return f"{kind.replace('_', ' ')}s"


def investments(result: Result) -> TableData:
    rows = [
        (b.stage, b.kind.replace("_", " "), b.site, b.where, b.type, b.replaces or "", money(b.cost))
        for b in result.investments
    ]
    return ["Stage", "Build", "Site", "At", "Type", "Replaces", "Cost"], rows, 6


def costs(result: Result, exact: Exact) -> TableData:
    columns = [*(stage.costs for stage in result.stages), exact]
    rows = [[_plural(kind), *(money(c.investment[kind]) for c in columns)] for kind in KINDS if exact.investment[kind]]
    parts = {"losses": "losses"} if exact.energy is None else {"energy bought": "energy", "  of which losses": "losses"}
    parts["total"] = "total"
    rows += [[label, *(money(getattr(c, part)) for c in columns)] for label, part in parts.items()]
    return ["Present value", *(f"Stage {stage.stage}" for stage in result.stages), "All"], rows, 1


def extremes(exact: Exact) -> TableData:
    rows = []
    for quantity, group in grouped(exact.extremes, lambda extreme: extreme.quantity).items():
        worst = (min if quantity.startswith("lowest") else max)(group, key=lambda extreme: extreme.value)
        value = f"{worst.value:.1f}%" if worst.unit == "%" else f"{worst.value:.4f} {worst.unit}"
        place = f"{worst.element.replace('_', ' ')} {worst.name}, stage {worst.stage}, period {worst.period}"
        rows.append((quantity.replace("_", " "), place, value))
    return ["Worst", "Where and when", "Value"], rows, 2


def _conclusions(result: Result) -> list[str]:
    model, total = result.model, cost_of(result)
    why = WHY_STOPPED.get(model.status) if model else None
    lines = {
        **{status: [f"The plan is exactly feasible, and costs {money(total)}."] for status in FEASIBLE},
        "rejected": ["Exact physics rejects the plan: see its violations."],
        "infeasible": ["No plan can keep the limits. That is proved for the exact problem."],
        "no_solution": ["No plan was found, which does not show that there is none."] if model else [],
        "error": [],
    }[result.status]
    if result.lower_bound is not None:
        gap = "" if result.certified_gap is None else f": a certified gap of {percent(result.certified_gap)}"
        if gap and total is not None and result.objective == "system":
            gap += f", or {money(total - result.lower_bound)} dollars"
        lines.append(f"No feasible plan costs less than {money(result.lower_bound)}{gap}.")
    elif model and result.exact:
        lines.append("There is no valid lower bound, so the gap is unknown.")
    if why and result.status != "certified":
        lines.append(f"The search stopped as {why}.")
    if result.found_by == "start" and result.status != "certified":
        lines.append("This plan is from the start or the local search: the solver found no better one.")
    if model and model.total is not None and result.deviations:
        measured = {name: d.max for name, d in result.deviations.items() if d}
        name = max(measured, key=measured.__getitem__, default=None)
        line = f"The formulation itself puts the cost at {money(model.total)}"
        if name:
            line += f", and its solution is off by up to {significant(measured[name])}% ({name.replace('_', ' ')})"
        lines.append(f"{line}.")
    return lines
