"""Randomised rounding of a relaxation's fractional solution."""

import math
from random import Random

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, PlanArrays
from hubplan.formulations.methods.search.encoding import PlanEncoding
from hubplan.formulations.methods.search.regions import SearchRegion
from hubplan.formulations.methods.search.supply_assets import SupplyAssets
from hubplan.formulations.methods.state import Hint

MIN_VALUE = 1e-3
"""An open site counts as in service by this much, so that every node can be reached."""


def rounded(
    encoding: PlanEncoding, supply: SupplyAssets, plan: PlanArrays, hint: Hint, region: SearchRegion, rng: Random
) -> PlanArrays:
    """A copy of `plan` that follows the hint, within the region and the hint's stage.

    Each candidate supply asset is installed with its value as the probability. Each node is fed by the path with the
    greatest product of in-service values.
    """
    plan, stage = plan.copy(), hint.stage
    for site in filter(supply.candidates.get, supply.within(region, gas=False) + supply.within(region, gas=True)):
        candidates = [option for option in encoding.sites[site].candidates if option in hint.installed]
        shares, (before, since) = [hint.installed[o] for o in candidates], plan.investments[site].tolist()
        [drawn] = rng.choices([*candidates, None], [*(max(s, 0) for s in shares), max(1 - sum(shares), 1e-9)])
        if drawn:
            supply.invest(plan, site, (encoding.option_index[drawn], stage if before == NONE else min(since, stage)))
        elif candidates and before != NONE and since <= stage:
            supply.invest(plan, site, (before, stage + 1) if stage + 1 < len(plan.branches) else (NONE, 0))
    branches, closed = plan.branches[stage], set(plan.branches[stage]["site"].tolist())
    values = {site: float(index in closed) for index, site in enumerate(encoding.sites)}
    for edge in map(encoding.sites.__getitem__, region.edges.tolist()):
        values[edge] = hint.in_service.get(edge, values[edge])
    forest = encoding.forest({site: -math.log(min(max(value, MIN_VALUE), 1)) for site, value in values.items()})
    np.copyto(branches, forest, where=forest["site"] != branches["site"])
    return plan
