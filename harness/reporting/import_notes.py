"""The notes on an imported network: what was changed, and how its state compares with the other tool's."""

from collections.abc import Iterator

from hubplan.cases.importers.networks import Imported
from hubplan.formulations.verify import verify_plan
from hubplan.harness.common.formatting import significant


def import_notes(imported: Imported) -> str:
    sections = {
        "Dropped": list(imported.findings.dropped.values()),
        "Approximated": imported.findings.approximated,
        "Placeholders, for you to replace": imported.findings.placeholders,
        "Checked, as it was switched": list(_checks(imported)),
    }
    return "\n\n".join("\n- ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines) + "\n"


def _checks(imported: Imported) -> Iterator[str]:
    result = verify_plan(imported.case, imported.plan, 0)
    exact = result.stages[0].exact
    tools = (
        ("Voltages", exact.voltage_pu, "pandapower's", "pu", ""),
        ("Pressures", exact.pressure_bar_abs, "pandapipes'", "bar", "gas-"),
    )
    for part, (quantity, ours, tool, unit, flag) in zip(imported.parts, tools, strict=False):
        if errors := [abs(ours[node][0] - theirs) for node, theirs in part.levels.items() if node in ours]:
            yield f"{quantity} are within {significant(max(errors))} {unit} of {tool} own, at {len(errors):,} nodes."
        else:
            yield f"{quantity} could not be compared with {tool} own, as one of the two flows has no solution."
        if part.meshed:
            yield f"That network has loops. A plan opens them, unless it is solved with --{flag}topology meshed."
    if result.exact and (violations := result.exact.violations):
        yield f"It breaks {len(violations)} of its limits. The first: {violations[0].message}."
