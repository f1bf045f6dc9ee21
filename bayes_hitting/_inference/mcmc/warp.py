"""The coordinates that NUTS moves in, in which all the components of a `Mixture` coincide.

A point z stands for one point y in each component. Its density is the sum of theirs, each times
the probability of that component at y. Choosing one of those points in proportion to its term in
the sum gives an exact draw of y, however poor the mixture, so a chain can change mode at any step.
This is the Warp-U map of Wang, Jones and Meng (2022). With one component it only whitens.

The mixture covers the named coordinates. The groups' coordinates are already whitened.
"""

import numpy as np

from ..._laws.numerics import Array
from ..._likelihood.objective import Objective
from .mixture import Mixture, log_sum


def points_of(z: Array, mixture: Mixture) -> Array:
    """Map each z to its y in each component: shape (points, p) to (components, points, p)."""
    named = mixture.centres.shape[1]
    y = np.tile(z, (len(mixture), 1, 1))
    y[..., :named] = mixture.centres[:, None] + z[:, :named] @ mixture.roots.mT
    return y


def _parts(density: Objective, z: Array, mixture: Mixture) -> tuple[Array, Array]:
    """Return the log of each component's term in the density of each z, and its gradient in z."""
    named = mixture.centres.shape[1]
    values = np.empty((len(mixture), len(z)))
    gradients = np.empty((len(mixture), *z.shape))
    with np.errstate(all="ignore"):
        for k, y in enumerate(points_of(z, mixture)):
            values[k], gradients[k] = density(y, np.zeros(len(z), dtype=np.int64))
            parts = mixture.log_parts(y[:, :named])
            log_responsibilities = parts - log_sum(parts)
            values[k] += log_responsibilities[k] + mixture.log_volumes[k]
            component_gradients = -mixture.scores(y[:, :named]) @ mixture.inverse_roots
            by_responsibility = component_gradients[k] - (
                np.exp(log_responsibilities)[..., None] * component_gradients
            ).sum(axis=0)
            by_y = gradients[k, :, :named] + by_responsibility
            gradients[k, :, :named] = by_y @ mixture.roots[k]
    is_finite = np.isfinite(values + gradients.sum(axis=-1))
    return np.where(is_finite, values, -np.inf), np.where(is_finite[..., None], gradients, 0.0)


def warped(density: Objective, mixture: Mixture, z: Array) -> tuple[float, Array]:
    """Return the log density of one z, and its gradient. `native` has a compiled version."""
    values, gradients = _parts(density, z[None], mixture)
    total = np.logaddexp.reduce(values[:, 0])
    if total == -np.inf:
        return total, np.zeros_like(z)
    return total, np.exp(values[:, 0] - total) @ gradients[:, 0]


def unwarped(density: Objective, mixture: Mixture, z: Array, rng: np.random.Generator) -> Array:
    """Draw a y for each draw of z."""
    flat = z.reshape(-1, z.shape[-1])
    points = points_of(flat, mixture)
    if len(mixture) == 1:
        return points.reshape(z.shape)
    values = _parts(density, flat, mixture)[0]
    chosen = np.argmax(values + rng.gumbel(size=values.shape), axis=0)
    return points[chosen, np.arange(len(flat))].reshape(z.shape)
