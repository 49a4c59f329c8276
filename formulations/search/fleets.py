"""A quick dispatch of each plan's generators. With it given, the two networks are searched apart."""

import numpy as np

from hubplan.formulations.search.grids import Batch

ROUNDS = 4


def least_loss_outputs(reach: Batch, flows: Batch, resistance: Batch, ratings: Batch, most_active: Batch) -> Batch:
    """Each generator in turn takes the output that minimises Σ resistance · |flow|², within its limits.

    `reach` is the generators' columns of the path matrices, and `flows` are those without any generation.
    """
    outputs, flows = np.zeros((*ratings.shape, flows.shape[-1]), dtype=np.complex64), flows.copy()
    for unit in list(range(ratings.shape[-1])) * ROUNDS:
        path, rating = reach[..., unit, None], ratings[..., unit, None]
        weights = path * resistance
        wanted = outputs[:, :, unit] + (weights * flows).sum(axis=2) / ((weights * path).sum(axis=2) + 1e-12)
        active = np.maximum(wanted.real, 0) * np.minimum(rating / (np.abs(wanted) + 1e-12), 1)
        active = np.minimum(active, most_active[:, :, unit])
        room = np.sqrt(np.maximum(rating**2 - active**2, 0))
        output = active + 1j * np.clip(wanted.imag, -room, room)
        flows -= path * (output - outputs[:, :, unit])[:, :, None]
        outputs[:, :, unit] = output
    return outputs
