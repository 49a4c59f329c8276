"""The notes on an imported network: what was changed, and how its state compares with the other tool's."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from hubplan.cases.importers.base import ImportedNetwork, ReferenceState, some_of
from hubplan.cases.importers.networks import Imported
from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.core.result import NetworkState
from hubplan.formulations.verify import verify_plan
from hubplan.harness.common.formatting import significant

LEVEL_TOLERANCE, SUPPLY_TOLERANCE, LOADING_TOLERANCE, LOAD_TOLERANCE = 0.01, 0.1, 0.1, 1e-3
"""Larger differences get a warning. They are shares of the highest level, the largest supply, a limit and the load."""


def import_notes(imported: Imported) -> str:
    notes = imported.findings
    sections = {
        "Dropped": notes.dropped,
        "Not applied": [f"{heading}: {', '.join(names)}." for heading, names in notes.unapplied.items()],
        "Approximated": notes.approximated,
        "Placeholders, for you to replace": notes.placeholders,
        "Checked, as it was switched": list(_checks(imported)),
    }
    return "\n\n".join("\n- ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines) + "\n"


def _checks(imported: Imported) -> Iterator[str]:
    result = verify_plan(imported.case, imported.plan, 0)
    case, exact = imported.case, result.stages[0].exact
    carriers = (
        (_electric_state(case, exact), ("Voltages", "pu", "MVA"), ""),
        (_gas_state(case, exact), ("Pressures", "bar", "m³/h"), "gas-"),
    )
    for part, (ours, words, flag) in zip(imported.parts, carriers, strict=False):
        yield from _comparison(ours, part, *words)
        if part.meshed:
            yield f"That network has loops. A plan opens them, unless it is solved with --{flag}topology meshed."
    if result.exact and (violations := result.exact.violations):
        yield f"It breaks {len(violations)} of its limits. The first: {violations[0].message}."


def _comparison(ours: ReferenceState, part: ImportedNetwork, levels: str, unit: str, flow_unit: str) -> Iterator[str]:
    theirs, tool = part.reference, part.tool + ("'" if part.tool.endswith("s") else "'s")
    if theirs is None or not ours.levels:
        whose = tool if theirs is None else "hubplan's"
        yield f"Warning: {levels.lower()} and flows could not be compared, as {whose} flow has no solution."
        return
    if differing := sorted(ours.levels.keys() ^ theirs.levels.keys()):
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
            # Reactive power gets no warning, as it differs wherever line charging is left out.
            worst = max(errors, key=lambda name: abs(errors[name].real))
            if abs(errors[worst].real) > tolerance + 1e-6:
                both = f"{_shown(own.get(worst, 0))} here, and {_shown(other[worst])} in {part.tool}"
                yield f"Warning: that is a large difference. At {worst} it is {both}."
    warning = "Warning: the" if abs(ours.load - theirs.load) > LOAD_TOLERANCE * abs(theirs.load) + 1e-6 else "The"
    yield f"{warning} load served is {_shown(ours.load)} {flow_unit}, and {_shown(theirs.load)} in {part.tool}."


def _loadings(state: ReferenceState) -> Mapping[str, float]:
    kinds = (("link", state.link_loadings), ("substation", state.source_loadings))
    return {f"{kind} {name}": 100 * share for kind, shares in kinds for name, share in shares.items()}


def _shown(value: complex) -> str:
    return f"{value.real:.4g}" + f" {'-' if value.imag < 0 else '+'} j{abs(value.imag):.4g}" * bool(value.imag)


def _electric_state(case: Case, exact: NetworkState) -> ReferenceState:
    phasors = {bus: cmath.rect(pu[0], math.radians(exact.angle_deg[bus][0])) for bus, pu in exact.voltage_pu.items()}
    loads = {bus.name: complex(bus.peak_kw, bus.peak_kvar or 0) / 1e3 for bus in case.buses if bus.name in phasors}
    ratings = {spec.name: spec.rating_mva for spec in case.feeder_types}
    drawn, loadings = defaultdict(complex, loads), {}
    for feeder in case.feeders:
        if feeder.name in exact.p_mw and feeder.from_bus in phasors:
            sent = complex(exact.p_mw[feeder.name][0], exact.q_mvar[feeder.name][0])
            received = sent * phasors[feeder.to_bus] / phasors[feeder.from_bus]
            drawn[feeder.from_bus] += sent
            drawn[feeder.to_bus] -= received
            loadings[feeder.name] = max(abs(sent), abs(received)) / ratings[str(feeder.existing_type)]
    ratings = {spec.name: spec.rating_mva for spec in case.substation_types}
    return ReferenceState(
        {bus: abs(phasor) for bus, phasor in phasors.items()},
        {site.bus: drawn[site.bus] for site in case.substations},
        loadings,
        {site.name: abs(drawn[site.bus]) / ratings[str(site.existing_type)] for site in case.substations},
        sum(loads.values()),
    )


def _gas_state(case: Case, exact: NetworkState) -> ReferenceState:
    pressures = {node: bar[0] for node, bar in exact.pressure_bar_abs.items()}
    loads = {node.name: node.peak_m3h for node in case.gas_nodes if node.name in pressures}
    ratings = {spec.name: spec.rating_m3h for spec in case.pipe_types}
    drawn, loadings = defaultdict(float, loads), {}
    for pipe in case.pipes:
        flow = exact.flow_m3h.get(pipe.name, (0.0,))[0]
        drawn[pipe.from_node] += flow
        drawn[pipe.to_node] -= flow
        loadings[pipe.name] = abs(flow) / ratings[str(pipe.existing_type)]
    supplies = {gate.gas_node: complex(drawn[gate.gas_node]) for gate in case.city_gates}
    return ReferenceState(pressures, supplies, loadings, {}, sum(loads.values()))
