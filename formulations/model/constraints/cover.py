"""Cover inequalities on supply capacity. Every exactly feasible plan satisfies them, and the LP relaxation may not."""

from hubplan.cases.problem import Problem
from hubplan.formulations.model.constraints.investments import Investments, each_stage
from hubplan.formulations.model.parameters.ranges import RANGE_MARGIN
from hubplan.formulations.solvers.model import Model


def require_peak_cover(model: Model, problem: Problem, investments: Investments, overload: float = 0.0) -> None:
    """Σ min(added rating / shortfall, 1) · installed ≥ 1, where the shortfall is peak load less existing ratings.

    Capping the coefficients at 1 stops the LP from covering the peak with a small fraction of a large type.
    `overload` is the share by which the model lets an MVA rating be exceeded.
    """
    for stage in each_stage(model, problem):
        for (sites, loads), share in zip(problem.supply_needs(stage), (overload, 0.0), strict=True):
            existing = {site: site.existing.rating if site.existing else 0.0 for site in sites}
            peak = float(loads.max()) / (1 + share)
            shortfall = (1 - RANGE_MARGIN) * peak - sum(existing.values())
            if shortfall > RANGE_MARGIN * peak:
                covered = sum(
                    min((option.rating - existing[site]) / shortfall, 1) * investments.installed(site, option, stage)
                    for site in sites
                    for option in site.candidates
                    if option.rating > existing[site]
                )
                model.require("cover", covered >= 1)
