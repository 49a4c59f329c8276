"""The sentences and tables of a result that the terminal and the page share."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from hubplan.cases.assets import KINDS
from hubplan.cases.grouping import grouped
from hubplan.cases.horizon import budgets, discount
from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.core.result import Built, Exact, Extreme, Result
from hubplan.harness.common.formatting import (
    assignments,
    money,
    percent,
    plural,
    qualified,
    significant,
    stage_name,
    words,
)
from hubplan.harness.common.metrics import FEASIBLE, cost_of

TableData = tuple[Sequence[str], Sequence[Sequence[object]], int]
"""A table's header, its rows, and how many of its first columns are text."""

HUBS_ARE_FREE = "Hub equipment is taken as given, and its cost is not counted."
CRITERIA_KINDS = {"reliability", "saidi", "n_minus_1"}
WHY_STOPPED = {
    "time_limit": "the time limit was reached",
    "interrupted": "it was interrupted",
    "stalled": "the solvers' precision allows no closer proof",
    "error": "the solver failed",
}


def headline(result: Result) -> str:
    run = filter(None, (result.case, result.scenario, result.formulation, result.method))
    return f"{', '.join(run)}: {result.status}"


def conditions(result: Result) -> list[str]:
    """What was asked beyond the case as it is written."""
    changed = assignments(result.overrides)
    asked = [f"The case is changed by {', '.join(changed)}."] * bool(changed)
    until, by_then = (f" until stage {result.fixed_until}", " by then") if result.fixed_until else ("", "")
    held = f"The investments are held{until}, so all that is proved is of plans that make just those{by_then}."
    asked += [held] * result.fixed
    return asked


def switching(result: Result) -> Iterator[str]:
    """What each stage changes, since the one before or since today."""
    for stage in result.stages:
        for verb, links in stage.switching:
            for kind, names in links.items():
                if names:
                    yield f"{stage_name(stage)} {verb} the existing {kind}{'s' * (len(names) > 1)} {', '.join(names)}."


def work(built: Iterable[Built], most_named: int = 0) -> str:
    """Such as "2 new feeders, 1 substation replaced (S1)". The sites of a small group are named."""
    groups, phrases = grouped(built, lambda made: (made.kind, bool(made.replaces))), []
    for kind, replaced in filter(groups.__contains__, product(KINDS, (False, True))):
        sites = [made.site for made in groups[kind, replaced]]
        phrase = counted(len(sites), "new " * (not replaced) + words(kind)) + " replaced" * replaced
        phrases.append(qualified(phrase, ", ".join(sites) if len(sites) <= most_named else None))
    return ", ".join(phrases) or "nothing"


def paid(built: Sequence[Built]) -> float | None:
    """None for an older result, which has only present values."""
    known = [made.paid for made in built if made.paid is not None]
    return sum(known) if len(known) == len(built) else None


def investments_by_stage(result: Result, currency: str | None, most_named: int = 0) -> TableData:
    """Its last row is of all stages."""
    stages = {stage_name(s): [made for made in result.investments if made.stage == s.stage] for s in result.stages}
    rows = [
        [when, work(built, most_named), money(paid(built)), money(sum(made.cost for made in built))]
        for when, built in (*stages.items(), ("All", result.investments))
    ]
    rows[-1][1] = counted(len(result.investments), "investment")
    return ["When", "What", qualified("As paid", currency), qualified("Present value", currency)], rows, 2


def investments(result: Result) -> TableData:
    stages = {stage.stage: qualified(str(stage.stage), stage.years) for stage in result.stages}
    rows = [
        (stages[b.stage], b.kind.replace("_", " "), b.site, b.where, b.type, b.replaces or "", money(b.cost))
        for b in result.investments
    ]
    return ["Stage", "Build", "Site", "At", "Type", "Replaces", qualified("Cost", result.currency)], rows, 6


def costs(result: Result, exact: Exact, currency: str | None) -> TableData:
    columns = [*(stage.costs for stage in result.stages), exact]
    rows = [[plural(kind), *(money(c.investment[kind]) for c in columns)] for kind in KINDS if exact.investment[kind]]
    if exact.residual_value:
        rows.append(["residual value", *(money(-c.residual_value or 0) for c in columns)])
    parts = {"losses": "losses"} if exact.energy is None else {"energy bought": "energy", "  of which losses": "losses"}
    parts["total"] = "total"
    rows += [[label, *(money(getattr(c, part)) for c in columns)] for label, part in parts.items()]
    return [qualified("Present value", currency), *map(stage_name, result.stages), "All"], rows, 1


def spending(case: Case, result: Result) -> TableData | None:
    """Each stage's investments against its budget, if the case has one."""
    if (limits := budgets(case.horizon)) is None:
        return None
    spent = [sum(s.costs.investment.values()) / discount(case.horizon, s.stage - 1) for s in result.stages]
    rows = [["invested", *map(money, spent)], ["budget", *map(money, limits)]]
    return [qualified("Undiscounted", result.currency), *map(stage_name, result.stages)], rows, 1


def extremes(result: Result, found: Iterable[Extreme], title: str = "Worst", when: str = "period ") -> TableData:
    rows = []
    for quantity, group in grouped(found, lambda extreme: extreme.quantity).items():
        worst = (min if quantity.startswith("lowest") else max)(group, key=lambda extreme: extreme.value)
        value = f"{worst.value:.1f}%" if worst.unit == "%" else f"{worst.value:.4f} {worst.unit}"
        stage = result.stages[worst.stage - 1].years or f"stage {worst.stage}"
        place = f"{words(worst.element)} {worst.name}, {stage}, {when}{worst.period}"
        rows.append((quantity.replace("_", " "), place, value))
    return [title, "Where and when", "Value"], rows, 2


def year_tables(result: Result) -> dict[str, TableData]:
    """By name: each stage in all steps of the series, the worst values in them, and the steps that a solve added."""
    tables: dict[str, TableData] = {}
    if years := {stage_name(stage): stage.year for stage in result.stages if stage.year}:
        rows = {
            "hours in violation": [f"{year.hours_in_violation:,g}" for year in years.values()],
            "losses, MWh a year": [significant(year.losses_mwh) for year in years.values()],
            "  by the typical days": [significant(year.typical_losses_mwh) for year in years.values()],
        }
        if any(year.redispatched_steps for year in years.values()):
            rows["steps with a new dispatch"] = [f"{year.redispatched_steps:,}" for year in years.values()]
        tables["year"] = ["The whole year", *years], [[label, *row] for label, row in rows.items()], 1
        if found := [extreme for year in years.values() for extreme in year.extremes]:
            tables["year-extremes"] = extremes(result, found, "Worst in the year", when="")
    if added := [(own.period, f"stage {own.stage}: {own.reason}") for own in result.added_steps]:
        tables["added-steps"] = ["Added as a stress case", "Where an earlier plan failed"], added, 2
    return tables


def reliability(result: Result) -> TableData | None:
    if not (stages := {stage_name(stage): stage.reliability for stage in result.stages if stage.reliability}):
        return None
    indices = {"SAIFI, a year": "saifi", "SAIDI, hours a year": "saidi_hours", "not supplied, MWh a year": "eens_mwh"}
    values = {label: [getattr(own, name) for own in stages.values()] for label, name in indices.items()}
    rows = [[label, *map(significant, row)] for label, row in values.items() if any(own is not None for own in row)]
    unserved = [[fault.unserved_kw for fault in own.n_minus_1] for own in stages.values()]
    rows.append(["faults that leave load unserved", *(f"{sum(map(bool, kw)):,} of {len(kw):,}" for kw in unserved)])
    rows.append(["the most unserved, kW", *(f"{max(kw, default=0):,.0f}" for kw in unserved)])
    return ["Reliability", *stages], rows, 1


def criteria_findings(result: Result) -> Iterator[str]:
    """Whether the plan meets them, and what they cost."""
    if not (criteria := result.criteria) or not result.exact:
        return
    limit = [f"a SAIDI of at most {criteria.max_saidi_hours:g} h"] if criteria.max_saidi_hours is not None else []
    asked, total = " and ".join([*["N-1 security"] * criteria.n_minus_1, *limit]), cost_of(result)
    if any(violation.kind in CRITERIA_KINDS for violation in result.exact.violations):
        nearest = " It is the nearest that the search found, which does not show that there is none."
        yield f"The plan lacks {asked} in some stage.{nearest * (criteria.cost_without is not None)}"
    elif total is not None and (before := criteria.cost_without) is not None:
        more = f"{money(total - before, result.currency)} more than" if total > before else "no more than"
        without = f"the best plan found without, at {money(before, result.currency)}"
        yield f"Every stage has {asked}. That costs {more} {without}."
        yield from ["The bound leaves these criteria out, so the gap includes their cost."] * (total > before)
    else:
        yield f"Every stage has {asked}."


def year_findings(result: Result) -> Iterator[str]:
    years = [(stage, stage.year) for stage in result.stages if stage.year]
    for stage, year in years:
        if worst := year.worst:
            what = worst.violation.message.removeprefix(f"stage {stage.stage}, ")
            yield f"{stage_name(stage)} fails in {year.hours_in_violation:,g} h of the year, and most at {what}."
    if years and not any(year.steps_in_violation for _, year in years):
        yield f"In every stage, the plan keeps every limit in all {years[0][1].steps:,} steps of the series."


def conclusions(case: Case | None, result: Result) -> list[str]:
    model, total, currency = result.model, cost_of(result), result.currency
    why = WHY_STOPPED.get(model.status) if model else None
    kinds = {violation.kind for violation in result.exact.violations} if result.exact else set()
    rejection = "The plan is over budget" if kinds == {"budget"} else "Exact physics rejects the plan"
    rejection = "The plan is not reliable enough" if kinds and kinds <= CRITERIA_KINDS else rejection
    limits = (
        "the limits"
        + " within the budget" * bool(case and budgets(case.horizon))
        + " and the criteria" * bool(result.criteria)
    )
    planless = model is not None and result.exact is None
    lines = {
        **{status: [f"The plan is exactly feasible, and costs {money(total, currency)}."] for status in FEASIBLE},
        "rejected": [f"{rejection}: see its violations."],
        "infeasible": [f"No plan can keep {limits}. That is proved for the exact problem."],
        "no_solution": ["No plan was found, which does not show that there is none."] * planless,
        "error": [],
    }[result.status]
    if result.lower_bound is not None:
        gap = "" if result.certified_gap is None else f": a certified gap of {percent(result.certified_gap)}"
        if gap and total is not None and result.objective == "system":
            gap += f", or {money(total - result.lower_bound, currency or 'dollars')}"
        lines.append(f"No feasible plan costs less than {money(result.lower_bound, currency)}{gap}.")
    elif model and result.exact:
        lines.append("There is no valid lower bound, so the gap is unknown.")
    if why and result.status != "certified":
        lines.append(f"The search stopped as {why}.")
    if result.found_by == "start" and result.status != "certified":
        lines.append("This plan is from the start or the local search: the solver found no better one.")
    if model and model.total is not None and result.deviations:
        measured = {name: d.max for name, d in result.deviations.items() if d}
        name = max(measured, key=measured.__getitem__, default=None)
        line = f"The formulation itself puts the cost at {money(model.total, currency)}"
        if name:
            line += f", and its solution is off by up to {significant(measured[name])}% ({name.replace('_', ' ')})"
        lines.append(f"{line}.")
    return lines
