"""The notes on an imported network: what was changed, and how its state compares with the other tool's."""

from collections.abc import Iterator, Mapping

from hubplan.cases.extreme_steps import total_strains
from hubplan.cases.importers.base import ImportedNetwork, ImportedYear, ReferenceState, some_of
from hubplan.cases.importers.networks import Imported
from hubplan.cases.periods import shapes_of
from hubplan.cases.schema import Case, Column
from hubplan.cases.series import at_steps, step_name
from hubplan.cases.shape_powers import series_factors, shape_powers
from hubplan.cases.wording import counted
from hubplan.formulations.core.result import Result
from hubplan.formulations.verify import verify_plan
from hubplan.harness.common.formatting import significant
from hubplan.harness.reporting.import_states import electric_state, gas_state

LEVEL_TOLERANCE, SUPPLY_TOLERANCE, LOADING_TOLERANCE, LOAD_TOLERANCE = 0.01, 0.1, 0.1, 1e-3
"""Larger differences get a warning. They are shares of the highest level, the largest supply, a limit and the load."""


def import_notes(imported: Imported) -> str:
    notes, year = imported.findings, imported.parts[0].year
    sections = {
        "Dropped": notes.dropped,
        "Not applied": [f"{heading}: {', '.join(names)}." for heading, names in notes.unapplied.items()],
        "Approximated": notes.approximated,
        "Placeholders, for you to replace": notes.placeholders,
        "Checked, as it was switched, at the file's powers": list(_checks(imported)),
        "Checked in steps of the year, before any growth": list(_checks_in_steps(imported, year)) if year else [],
    }
    return "\n\n".join("\n- ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines) + "\n"


def _today(case: Case) -> Case:
    """One stage, with no growth."""
    horizon = case.horizon.model_copy(update={"stages": 1, "load_growth": 0.0})
    growth = tuple(Column(name=path.name, values=(1.0,)) for path in case.growth)
    return case.model_copy(update={"horizon": horizon, "growth": growth})


def _verified(imported: Imported, case: Case) -> Result:
    """`case` has one stage and one period."""
    plan = imported.plan | {"stages": imported.plan["stages"][:1]}
    return verify_plan(case.model_copy(update={"series": None}), plan, 0)


def _checks(imported: Imported) -> Iterator[str]:
    case, reference = _today(imported.case), imported.parts[0].reference
    result = compared = _verified(imported, case)
    if imported.held_pu is not None and reference:
        yield f"For this comparison, the substations are at the file's voltages, and not at {imported.held_pu:g} pu."
        compared = _verified(imported, _at_their_voltages(case, reference))
    carriers = (
        (electric_state(case, compared.stages[0].exact), ("Voltages", "pu", "MVA"), ""),
        (gas_state(case, compared.stages[0].exact), ("Pressures", "bar", "m³/h"), "gas-"),
    )
    for part, (ours, words, flag) in zip(imported.parts, carriers, strict=False):
        yield from _comparison(ours, part, *words)
        if not flag and ours.levels and part.reference:
            yield f"The losses are {_losses(ours)}, and {_losses(part.reference)} in {part.tool}."
        if part.meshed:
            yield f"That network has loops. A plan opens them, unless it is solved with --{flag}topology meshed."
    if result.exact and (violations := result.exact.violations):
        yield f"It breaks {len(violations)} of its limits. The first: {violations[0].message}."


def _checks_in_steps(imported: Imported, year: ImportedYear) -> Iterator[str]:
    today, tool, drifts = _today(imported.case), imported.parts[0].tool, False
    assert today.series is not None
    strains = list(total_strains(shape_powers(today, 0), series_factors(today, list(shapes_of(today))), 0))
    median = int(strains[0].values.argsort()[len(year.times) // 2])
    for step, what in ({median: "median net load"} | {s.step: s.what for s in reversed(strains[:2])}).items():
        case, theirs = at_steps(today, [step]), year.reference_at(step)
        when = f"the {what}, {step_name(today.series, step)}"
        ours = electric_state(case, _verified(imported, case).stages[0].exact)
        if theirs is None or not ours.levels:
            yield f"Warning: at {when}, {'hubplan' if theirs else tool}'s flow has no solution."
            continue
        yield (
            f"At {when}, voltages are within {_voltage_error(ours, theirs)} of {tool}'s. "
            f"The losses are {_losses(ours)}, and {_losses(theirs)} in {tool}."
        )
        moved = _at_their_voltages(case, theirs)
        pairs = zip(case.substations, moved.substations, strict=True)
        if any(abs(own.voltage_pu - other.voltage_pu) > 1e-6 for own, other in pairs):
            drifts, ours = True, electric_state(moved, _verified(imported, moved).stages[0].exact)
            yield f"With the substations at {tool}'s voltages there, all are within {_voltage_error(ours, theirs)}."
    if drifts and imported.held_pu is None:
        yield (
            f"A substation holds one voltage all year, while in {tool} that behind a transformer follows the load. "
            "If a tap changer holds it, give the set point as --substation-voltage. "
            "If not, add --transformer-impedance."
        )


def _at_their_voltages(case: Case, theirs: ReferenceState) -> Case:
    """With each substation at its bus's voltage in the other tool's flow."""
    voltages = ((site, theirs.levels.get(site.bus, site.voltage_pu)) for site in case.substations)
    substations = tuple(site.model_copy(update={"voltage_pu": pu}) for site, pu in voltages)
    return case.model_copy(update={"substations": substations})


def _voltage_error(ours: ReferenceState, theirs: ReferenceState) -> str:
    errors = (abs(ours.levels.get(bus, 0) - pu) for bus, pu in theirs.levels.items())
    return f"{significant(max(errors, default=0))} pu"


def _losses(state: ReferenceState) -> str:
    return f"{max(0, round(1e3 * (sum(state.supplies.values()) - state.load).real, 3)):.5g} kW"


def _comparison(ours: ReferenceState, part: ImportedNetwork, levels: str, unit: str, flow_unit: str) -> Iterator[str]:
    theirs, tool = part.reference, part.tool + ("'" if part.tool.endswith("s") else "'s")
    if theirs is None or not ours.levels:
        whose = tool if theirs is None else "hubplan's"
        yield f"Warning: {levels.lower()} and flows could not be compared, as {whose} flow has no solution."
        return
    if differing := sorted((ours.levels.keys() - set(part.added_nodes)) ^ theirs.levels.keys()):
        yield f"Warning: only one of the two flows supplies node {some_of(differing)}."
    shared = {node: level for node, level in theirs.levels.items() if node in ours.levels}
    supplies = dict.fromkeys(ours.supplies, 0j) | theirs.supplies
    loadings = _loadings(theirs)
    most_supplied, highest = max(map(abs, supplies.values())), max(theirs.levels.values(), default=0)
    for quantity, noun, own, other, in_unit, tolerance in (
        (levels, "node", ours.levels, shared, unit, LEVEL_TOLERANCE * highest),
        ("Supplies", "node", ours.supplies, supplies, flow_unit, SUPPLY_TOLERANCE * most_supplied),
        ("Loadings", "asset", _loadings(ours), loadings, "percentage points", 100 * LOADING_TOLERANCE),
    ):
        if errors := {name: own.get(name, 0) - value for name, value in other.items()}:
            error, count = f"{significant(max(map(abs, errors.values())))} {in_unit}", counted(len(errors), noun)
            yield f"{quantity} are within {error} of {tool} own, at {count}."
            worst = max(errors, key=lambda name: abs(errors[name]))
            if abs(errors[worst]) > tolerance + 1e-6:
                both = f"{_shown(own.get(worst, 0))} here, and {_shown(other[worst])} in {part.tool}"
                yield f"Warning: that is a large difference. At {worst} it is {both}."
    net = ", less the in-feed," * bool(part.tables.get("renewables"))
    warning = "Warning: the" if abs(ours.load - theirs.load) > LOAD_TOLERANCE * abs(theirs.load) + 1e-6 else "The"
    yield f"{warning} load served{net} is {_shown(ours.load)} {flow_unit}, and {_shown(theirs.load)} in {part.tool}."


def _loadings(state: ReferenceState) -> Mapping[str, float]:
    kinds = (("link", state.link_loadings), ("substation", state.source_loadings))
    return {f"{kind} {name}": 100 * share for kind, shares in kinds for name, share in shares.items()}


def _shown(value: complex) -> str:
    return f"{value.real:.4g}" + f" {'-' if value.imag < 0 else '+'} j{abs(value.imag):.4g}" * bool(value.imag)
