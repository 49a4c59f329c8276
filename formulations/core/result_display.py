"""How a result is shown at the Python prompt and in a notebook."""

from hubplan.cases.display import html_table
from hubplan.cases.wording import counted
from hubplan.formulations.core.result import Result

MOST_INVESTMENTS, MOST_VIOLATIONS = 15, 5


def result_line(result: Result) -> str:
    facts: list[str] = [result.status]
    if (exact := result.exact) is not None:
        facts += [f"cost {_money(result, exact.total)}"] if exact.total is not None else []
        facts += [f"gap {result.certified_gap:.2%}"] if result.certified_gap is not None else []
        facts += [counted(len(result.investments), "investment")]
        facts += [counted(len(exact.violations), "violation")] if exact.violations else []
    return f"<Result {result.case!r} ({_run(result)}): {', '.join(facts)}{', interrupted' * result.interrupted}>"


def result_html(result: Result) -> str:
    total, violations = (result.exact.total, result.exact.violations) if result.exact else (None, ())
    facts = [
        ("status", result.status + ", interrupted" * result.interrupted),
        ("cost, present value", _money(result, total)),
        ("lower bound", _money(result, result.lower_bound)),
        ("certified gap", "" if result.certified_gap is None else f"{result.certified_gap:.2%}"),
        *(("violation", violation.message) for violation in violations[:MOST_VIOLATIONS]),
        ("more violations", max(len(violations) - MOST_VIOLATIONS, 0)),
        *(("note", note) for note in result.notes),
    ]
    summary = html_table(f"Result for {result.case} ({_run(result)})", (fact for fact in facts if fact[1]))
    built = [
        (made.stage, made.kind.replace("_", " "), made.site, made.type, _money(result, made.cost))
        for made in result.investments[:MOST_INVESTMENTS]
    ]
    shown = f": the first {len(built)} of {len(result.investments):,}" * (len(built) < len(result.investments))
    header = ("stage", "kind", "site", "type", "present value")
    return summary + (html_table(f"Investments{shown}", built, header) if built else "")


def _run(result: Result) -> str:
    held = "investments held" + (f" until stage {result.fixed_until}" if result.fixed_until else "")
    return ", ".join(filter(None, (result.scenario, result.formulation, result.method, held * result.fixed)))


def _money(result: Result, amount: float | None) -> str:
    return "" if amount is None else f"{amount:,.0f} {result.currency or ''}".rstrip()
