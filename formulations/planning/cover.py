"""A row that every exactly feasible plan keeps anyway, and the LP relaxation would not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hubplan.cases.assets import Site
from hubplan.cases.problem import Problem
from hubplan.formulations.planning.investments import Investments
from hubplan.formulations.planning.ranges import ROOM
from hubplan.formulations.solvers.model import Model


def cover_peaks(model: Model, problem: Problem, investments: Investments, stage: int) -> None:
    """What is built makes up for what the existing plant lacks of the peak load.

    No site needs to count for more than all of that, which stops the LP from buying a sliver of a large one.
    """
    demand, assets = problem.demands[stage], problem.assets
    apparent = np.hypot(demand.p_mw.sum(axis=0), np.maximum(demand.q_mvar.sum(axis=0), 0))
    plants: list[tuple[Sequence[Site[Any]], float]] = [
        ((*assets.electricity.sources, *assets.generators), float(apparent.max())),
        (assets.gas.sources, float(demand.gas_m3h.sum(axis=0).max())),
    ]
    for sites, peak in plants:
        existing = {site: site.existing.rating if site.existing else 0.0 for site in sites}
        lacking = (1 - ROOM) * peak - sum(existing.values())
        if lacking > ROOM * peak:
            made_up = sum(
                min((option.rating - existing[site]) / lacking, 1) * investments.standing(site, option, stage)
                for site in sites
                for option in site.candidates
                if option.rating > existing[site]
            )
            model.require("cover", made_up >= 1)
