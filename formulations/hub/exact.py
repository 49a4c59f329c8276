"""The `exact` hub model: SCIP on the bilinear problem."""

from dataclasses import replace

from hubplan.cases.demands import HubDay, Imports
from hubplan.formulations.hub.model import SAME_BILL, HubModel, break_ties, optimum, too_small
from hubplan.formulations.result import HubOperation
from hubplan.formulations.solvers import scip
from hubplan.formulations.solvers.budget import Budget
from hubplan.formulations.solvers.model import Expr
from hubplan.formulations.solvers.outcome import Request, Solution

SHARP = Request(gap=SAME_BILL, tolerance=1e-7, split_early=True)


def solve_exact(day: HubDay, budget: Budget) -> HubOperation:
    hub, factor = _bilinear(day, budget)
    hub.model.minimise(hub.bill)
    outcome = scip.solve(hub.model, budget, SHARP)
    if outcome.status == "infeasible":
        raise too_small()
    cheapest = optimum(outcome)
    if day.hourly:
        return break_ties(day, None, cheapest.objective, budget, _flatten)
    hub.cap_bill(cheapest.objective, SAME_BILL)
    hub.model.minimise(factor)
    known = replace(SHARP, start=dict(enumerate(cheapest.values.tolist())))
    least = optimum(scip.solve(hub.model, budget, known)).objective
    return break_ties(day, min(max(least, 0.0), 1.0), cheapest.objective, budget, _flatten)


def distance_kw(day: HubDay, imports: Imports, budget: Budget) -> float:
    """The least change, in the period that changes most, that lets `imports` serve the hub's loads."""
    hub, _ = _bilinear(day, budget)
    stated = [kw / hub.unit_kw for kw in imports.electric_kw + imports.gas_kw]
    pairs = list(zip(hub.electric + hub.gas, stated, strict=True))
    change = hub.model.variable("change", 0, max(abs(value) + x.ub for x, value in pairs))
    for x, value in pairs:
        hub.model.require("change", x - value <= change, value - x <= change)
    hub.model.minimise(change)
    return optimum(scip.solve(hub.model, budget, Request(gap=1e-3))).objective * hub.unit_kw


def _bilinear(day: HubDay, budget: Budget) -> tuple[HubModel, Expr]:
    hub = HubModel(day, budget)
    if day.hourly:
        return hub, 0.0
    factor = hub.model.variable("dispatch_factor", 0, 1)
    for gas, chp in zip(hub.gas, hub.chp_gas, strict=True):
        hub.model.require("dispatch", chp == factor * gas)
    peak = max(hub.heat_load)
    if peak and not hub.heat_store:
        # Gas then follows the heat load. Saying so leaves SCIP one product to branch on, not one a period.
        at_peak = hub.gas[hub.heat_load.index(peak)]
        for gas, load in zip(hub.gas, hub.heat_load, strict=True):
            if gas is not at_peak:
                hub.model.require("follows_heat", gas == load / peak * at_peak)
    return hub, factor


def _flatten(hub: HubModel, imports: list[Expr]) -> Solution:
    """The least Σ hours · import²."""
    squares = [hub.model.variable("square", 0, x.ub**2 / 100) for x in imports]
    for square, x in zip(squares, imports, strict=True):
        hub.model.require("square", x * x / 100 <= square)
    hub.model.minimise(sum(hours * square for hours, square in zip(hub.day.hours.tolist(), squares, strict=True)))
    return optimum(scip.solve(hub.model, hub.model.budget, SHARP))
