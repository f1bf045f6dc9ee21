"""The coordinates that NUTS moves in, in which all the components of a `Mixture` lie as one.

A point z stands for one point y in each component, and its density is the sum of theirs, each
times that component's share of the mixture there. Drawing one of those points by its part in that
sum gives an exact draw of y, however poor the mixture. So a chain changes mode at any step. This
is the Warp-U map of Wang, Jones and Meng (2022). With one component it only whitens.

The mixture covers the named coordinates. The groups' own are white already.
"""

import numpy as np

from ..._laws.numerics import Array
from ..._likelihood.objective import Objective
from .mixture import Mixture, log_sum


def points_of(z: Array, mixture: Mixture) -> Array:
    """From (points, p) to (components, points, p)."""
    named = mixture.centres.shape[1]
    y = np.tile(z, (len(mixture), 1, 1))
    y[..., :named] = mixture.centres[:, None] + z[:, :named] @ mixture.roots.mT
    return y


def _parts(density: Objective, z: Array, mixture: Mixture) -> tuple[Array, Array]:
    """Each component's part in the density of each z, in logs, and its gradient in z."""
    named = mixture.centres.shape[1]
    values = np.empty((len(mixture), len(z)))
    gradients = np.empty((len(mixture), *z.shape))
    with np.errstate(all="ignore"):
        for k, y in enumerate(points_of(z, mixture)):
            values[k], gradients[k] = density(y, np.zeros(len(z), dtype=np.int64))
            parts = mixture.log_parts(y[:, :named])
            log_shares = parts - log_sum(parts)
            values[k] += log_shares[k] + mixture.log_volumes[k]
            pulls = -mixture.scores(y[:, :named]) @ mixture.inverse_roots
            by_share = pulls[k] - (np.exp(log_shares)[..., None] * pulls).sum(axis=0)
            gradients[k, :, :named] = (gradients[k, :, :named] + by_share) @ mixture.roots[k]
    is_finite = np.isfinite(values + gradients.sum(axis=-1))
    return np.where(is_finite, values, -np.inf), np.where(is_finite[..., None], gradients, 0.0)


def warped(density: Objective, mixture: Mixture, z: Array) -> tuple[float, Array]:
    """The log density of one z, and its gradient. `native` has the same for compiled families."""
    values, gradients = _parts(density, z[None], mixture)
    total = np.logaddexp.reduce(values[:, 0])
    if total == -np.inf:
        return total, np.zeros_like(z)
    return total, np.exp(values[:, 0] - total) @ gradients[:, 0]


def unwarped(density: Objective, mixture: Mixture, z: Array, rng: np.random.Generator) -> Array:
    """A draw of y for each draw of z."""
    flat = z.reshape(-1, z.shape[-1])
    points = points_of(flat, mixture)
    if len(mixture) == 1:
        return points.reshape(z.shape)
    values = _parts(density, flat, mixture)[0]
    chosen = np.argmax(values + rng.gumbel(size=values.shape), axis=0)
    return points[chosen, np.arange(len(flat))].reshape(z.shape)
