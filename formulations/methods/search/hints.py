"""Rounds a relaxation's fractional solution into a design."""

import math
import random

import numpy as np

from hubplan.formulations.methods.search.arrays import NONE, State
from hubplan.formulations.methods.search.encoding import Encoding
from hubplan.formulations.methods.search.kernels import copied
from hubplan.formulations.methods.search.plant import Plant
from hubplan.formulations.methods.search.regions import Region
from hubplan.formulations.methods.state import Hint

LEAST = 1e-3
"""A site that the hint leaves open counts as in service by this share, so that every node can be reached."""


def rounded(encoding: Encoding, plant: Plant, state: State, hint: Hint, region: Region, rng: random.Random) -> State:
    """A copy of `state` that follows the hint within the region.

    Each candidate of the plant stands in the hint's stage with the chance that the hint gives it. The switching of that
    stage is the one whose paths have the greatest product of the hint's values.
    """
    state, stage = copied(state), hint.stage
    for site in plant.free_within(region):
        candidates = [option for option in encoding.sites[site].candidates if option in hint.installed]
        shares, (before, since) = [hint.installed[o] for o in candidates], state.investments[site].tolist()
        [drawn] = rng.choices([*candidates, None], [*(max(s, 0) for s in shares), max(1 - sum(shares), 1e-9)])
        if drawn:
            plant.set(state, site, (encoding.option_index[drawn], stage if before == NONE else min(since, stage)))
        elif candidates and before != NONE and since <= stage:
            plant.set(state, site, (before, stage + 1) if stage + 1 < len(state.feeds) else (NONE, 0))
    feeds = state.feeds[stage]
    shares_of = dict.fromkeys(encoding.sites, 0.0) | {
        encoding.sites[s]: 1.0 for s in feeds["site"].tolist() if s != NONE
    }
    for edge in map(encoding.sites.__getitem__, region.edges.tolist()):
        shares_of[edge] = hint.in_service.get(edge, shares_of[edge])
    forest = encoding.forest({site: -math.log(min(max(share, LEAST), 1)) for site, share in shares_of.items()})
    np.copyto(feeds, forest, where=forest["site"] != feeds["site"])
    return state
