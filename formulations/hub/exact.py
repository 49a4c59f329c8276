"""The `exact` hub model: SCIP on the bilinear problem, or HiGHS where a substitution makes it linear.

With a heat store and several days, it is the linear model's branch and bound on ν, to a finer gap.
"""

from collections.abc import Callable
from dataclasses import replace

from hubplan.cases.demands import HubDay, Imports
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.result import HubOperation
from hubplan.formulations.hub.linear import cheapest_by_intervals
from hubplan.formulations.hub.model import SAME_BILL, HubModel, optimum, too_small
from hubplan.formulations.hub.tie_break import BILL_SLACK, break_ties
from hubplan.formulations.solvers import scip
from hubplan.formulations.solvers.highs import Highs, least_squares
from hubplan.formulations.solvers.model import Expr
from hubplan.formulations.solvers.outcome import Solution, SolverOutcome, SolverRequest

PRECISE = SolverRequest(gap=SAME_BILL, tolerance=1e-7, full_presolve=True, early_spatial_branching=True)


def solve_exact(day: HubDay, budget: Budget) -> HubOperation:
    hub = HubModel(day, budget)
    if day.hourly:
        return break_ties(hub, None, _least_bill(hub, _solve_linear).objective, _flatten)
    if hub.heat_store and len(day.periods_by_day) > 1:  # SCIP can take minutes for four days of 24 periods.
        return break_ties(hub, *cheapest_by_intervals(hub, BILL_SLACK), _flatten_as_qp)
    if hub.heat_store:
        return break_ties(hub, *_cheapest_bilinear(hub), _flatten)
    return break_ties(hub, *_cheapest_linear(hub), _flatten_as_qp)


def distance_kw(day: HubDay, imports: Imports, budget: Budget) -> float:
    """The least change, in the period that changes most, that lets `imports` serve the hub's loads."""
    hub = HubModel(day, budget)
    if not day.hourly:
        (_define_factor if hub.heat_store else _define_substitute)(hub)
    stated = [kw / hub.unit_kw for kw in imports.electric_kw + imports.gas_kw]
    pairs = list(zip(hub.electric + hub.gas, stated, strict=True))
    change = hub.model.variable("change", 0, max(abs(value) + x.ub for x, value in pairs))
    for x, value in pairs:
        hub.model.require("change", x - value <= change, value - x <= change)
    hub.model.minimise(change)
    return optimum(scip.solve(hub.model, budget, SolverRequest(gap=1e-3, full_presolve=True))).objective * hub.unit_kw


def _define_factor(hub: HubModel) -> Expr:
    """The CHP burns ν · Pg."""
    factor = hub.model.variable("dispatch_factor", 0, 1)
    for gas, chp in zip(hub.gas, hub.chp_gas, strict=True):
        hub.model.require("dispatch", chp == factor * gas)
    return factor


def _define_substitute(hub: HubModel) -> Expr:
    """Without a heat store, the CHP burns s · heat load, where s = ν / (ν · η_chp,heat + (1 − ν) · η_boiler)."""
    substitute = hub.model.variable("chp_gas_per_heat", 0, 1 / hub.day.type.chp_heat_efficiency)
    for load, chp in zip(hub.heat_load, hub.chp_gas, strict=True):
        hub.model.require("dispatch", chp == load * substitute)
    return substitute


def _cheapest_bilinear(hub: HubModel) -> tuple[float, float]:
    """The smallest optimal ν, and the least bill."""
    factor = _define_factor(hub)
    cheapest = _least_bill(hub, lambda hub: scip.solve(hub.model, hub.model.budget, PRECISE))
    hub.cap_bill(cheapest.objective, SAME_BILL)
    hub.model.minimise(factor)
    known = replace(PRECISE, start=dict(enumerate(cheapest.values.tolist())))
    least = optimum(scip.solve(hub.model, hub.model.budget, known)).objective
    return min(max(least, 0.0), 1.0), cheapest.objective


def _cheapest_linear(hub: HubModel) -> tuple[float, float]:
    """The same without a heat store. ν rises with s, so the smallest s gives the smallest ν."""
    substitute, spec = _define_substitute(hub), hub.day.type
    bill = _least_bill(hub, _solve_linear).objective
    hub.cap_bill(bill, SAME_BILL)
    hub.model.minimise(substitute)
    chp_gas = max(optimum(_solve_linear(hub)).objective, 0.0)
    boiler_gas = max(1 - spec.chp_heat_efficiency * chp_gas, 0.0) / spec.boiler_efficiency
    return chp_gas / (chp_gas + boiler_gas), bill


def _least_bill(hub: HubModel, solve: Callable[[HubModel], SolverOutcome]) -> Solution:
    hub.model.minimise(hub.bill)
    outcome = solve(hub)
    if outcome.status == "infeasible":
        raise too_small()
    return optimum(outcome)


def _solve_linear(hub: HubModel) -> SolverOutcome:
    return hub.solve_with(Highs(hub.model))


def _flatten_as_qp(hub: HubModel, imports: list[Expr]) -> Solution:
    """The same as `_flatten`, but first with the stores' binaries relaxed, which seldom matter."""
    found = least_squares(hub.model, dict(zip(map(hub.model.column, imports), hub.day.hours.tolist(), strict=True)))
    return found if found and not hub.charges_while_discharging(found) else _flatten(hub, imports)


def _flatten(hub: HubModel, imports: list[Expr]) -> Solution:
    """The least Σ hours · import²."""
    squares = [hub.model.variable("square", 0, x.ub**2 / 100) for x in imports]
    for square, x in zip(squares, imports, strict=True):
        hub.model.require("square", x * x / 100 <= square)
    hub.model.minimise(sum(hours * square for hours, square in zip(hub.day.hours.tolist(), squares, strict=True)))
    return optimum(scip.solve(hub.model, hub.model.budget, PRECISE))
